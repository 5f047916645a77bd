"""What a choice is asked for, and what is known of the nodes."""

from collections.abc import Callable
from dataclasses import dataclass

from admmkit._types import Array, Indices
from admmkit.graphs.evidence.base import Evidence


def _say_nothing(stage: str) -> None:
    pass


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
    announce: Callable[[str], None] = _say_nothing
    #: Whether the columns were scaled.
    scaled: bool = False
    #: If the table has categories, the column of the user's that each column comes from.
    sources: Indices | None = None
    #: The groups of columns that each get a graph of their own, if there are any.
    groups: list[Indices] | None = None
