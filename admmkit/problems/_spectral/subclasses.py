"""What a subclass of `SparseSpectral` has replaced that the kernels would never call."""

import copy
from typing import Any

import numpy as np

from admmkit._types import Array
from admmkit.engine.adapter.statement import overrides
from admmkit.linalg.stiefel import orthonormalize
from admmkit.problems._spectral.graph import ClusterGraph

#: An arbitrary μ for the trial call of `minimize`.
_MU = 0.7


class Probe:
    """The target of a trial call of `minimize`, in place of an n x n array.

    `SparseSpectral.minimize` answers it. A subclass that computes with it raises an error.
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        self.x, self.expected = np.random.default_rng(0).standard_normal((2, *shape))

    def answer(self, mu: float, x: Array) -> Array:
        """Return what is expected, if the other arguments came through unchanged."""
        return self.expected.copy() if mu == _MU and np.array_equal(x, self.x) else self.x


def changed(problem: Any, base: type, U: Array) -> list[str]:
    """Return which of `loss` and `lift` give other values at U than those of the class `base`."""

    def differs(name: str) -> bool:
        theirs, ours = getattr(problem, name)(U), getattr(base, name)(problem, U)
        return np.shape(theirs) != np.shape(ours) or not np.allclose(theirs, ours, 1e-10, 1e-14)

    return [name for name in ("loss", "lift") if overrides(problem, name, base) and differs(name)]


def replaced(problem: Any, base: type, graph: ClusterGraph) -> str | None:
    """Name what takes a subclass of `base` to the dense path. Refuse a broken U-step."""
    if overrides(problem, "minimize", base) and not _only_watches(problem, graph):
        return "minimize"
    if overrides(problem, "loss", base) or overrides(problem, "lift", base):
        U = orthonormalize(np.random.default_rng(0).standard_normal((graph.n, graph.k)))
        if names := changed(problem, base, U):
            raise ValueError(
                f"{type(problem).__name__} replaces {' and '.join(names)}, but the U-step of "
                "SparseSpectral is for ⟨L, UUᵀ⟩ and UUᵀ alone. Replace minimize too, or "
                "subclass ADMMProblem."
            )
    return None if problem.laplacian is graph.L else "laplacian"


def _only_watches(problem: Any, graph: ClusterGraph) -> bool:
    """Say whether `minimize` just hands its arguments on, and the answer back.

    It is tried on a copy, so that what it records of its calls is of real ones alone.
    """
    probe = Probe((graph.n, graph.k))
    try:
        twin = copy.deepcopy(problem, {id(graph): graph})
        return np.array_equal(twin.minimize(probe, _MU, probe.x.copy()), probe.expected)
    except Exception:  # it has used the target, or holds what cannot be copied
        return False
