"""Telling a subclass's `minimize` that only watches from one that does something else."""

import copy
from typing import Any

import numpy as np

from admmkit._types import Array
from admmkit.problems._spectral.graph import ClusterGraph

_MU = 0.7


class Probe:
    """Stands in for the n x n target. Only `SparseSpectral.minimize` knows what to do with it."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.x, self.expected = np.random.default_rng(0).standard_normal((2, *shape))

    def answer(self, mu: float, x: Array) -> Array:
        """Return what is expected, if the other arguments came through unchanged."""
        return self.expected.copy() if mu == _MU and np.array_equal(x, self.x) else self.x


def only_watches(problem: Any, graph: ClusterGraph) -> bool:
    """Say whether `minimize` just hands its arguments on, and the answer back.

    It is tried on a copy, so that what it records of its calls is of real ones alone.
    """
    probe = Probe((graph.n, graph.k))
    try:
        twin = copy.deepcopy(problem, {id(graph): graph})
        return np.array_equal(twin.minimize(probe, _MU, probe.x.copy()), probe.expected)
    except Exception:  # it has used the target, or holds what cannot be copied
        return False
