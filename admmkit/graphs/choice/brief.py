"""What a choice is asked for, and what is known of the nodes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from admmkit._types import Array, Indices
from admmkit.graphs.evidence.base import Evidence


@dataclass(frozen=True)
class Brief:
    """The terms of a choice. None stands for "auto", and for nodes that all weigh the same."""

    k: int | None
    seed: int
    evidence: Evidence
    tau: float | None = None
    #: How many rows each node stands for, scaled to a mean of 1.
    mass: Array | None = None
    fewest: int = 1
    announce: Callable[[str], None] = lambda stage: None

    def part(self, nodes: Indices) -> Self:
        """Return the brief for some of the nodes."""
        mass = None if self.mass is None else self.mass[nodes] / self.mass[nodes].mean()
        return replace(self, evidence=self.evidence.part(nodes), mass=mass)
