"""Accelerated proximal gradient, which stores nothing of size n x n."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.linalg import norm

from admmkit._types import Array
from admmkit.engine.iterate import Iterate
from admmkit.kernels.products import multiply
from admmkit.linalg.stiefel import project_out, projector_distance
from admmkit.penalties.convex import SmoothL1
from admmkit.problems._spectral import bounds
from admmkit.problems._spectral.distributed import DistributedTerm
from admmkit.problems._spectral.path import KernelPath, Task
from admmkit.problems._spectral.subspace import certificate, rounding

#: U ↦ (g(UUᵀ), ∇g(UUᵀ)U): on this machine, on a cluster, or from representatives.
PenaltyTerm = Callable[[Array], tuple[float, Array]]


class ProximalGradient(KernelPath):
    """The steps of one run. P is UUᵀ and Y is −∇g(P), so the Lagrangian is the objective."""

    method, per_band = "pg", 0.7

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.term: PenaltyTerm = self.passes.gradient
        if task.client is not None:
            self.term = DistributedTerm(self.passes, task.client)
        elif type(task.penalty) is SmoothL1 and self.passes.n in bounds.ROWS:
            self.term = partial(bounds.bounded_gradient, self.passes)

    def start(self, zero_dual: bool) -> Iterate:
        """Return the iterate at U₀."""
        return self._evaluate(self.task.first, {}, mu=0.0, change=0.0)

    def _slope(self, current: Iterate) -> Array:
        return current.memo["gradient"]

    def _pull(self, current: Iterate, mu: float) -> Array:
        return self._slope(current)  # the U-step sees the penalty linearised

    def _arrive(
        self, current: Iterate, U: Array, kept: dict, mu: float, momentum: float | None
    ) -> Iterate:
        return self._evaluate(U, kept, mu=mu, change=projector_distance(current.x, U))

    def _evaluate(self, U: Array, kept: dict, *, mu: float, change: float) -> Iterate:
        penalty, GU = self.term(U)
        LU, k = multiply(self.L, U), U.shape[1]
        objective, gradient = float(np.vdot(U, LU)) + penalty, project_out(U, LU + GU)
        return Iterate(
            x=U,
            objective=objective,
            plain_lagrangian=objective,
            rounding=rounding(k, penalty),
            stationarity=certificate(gradient, LU, GU),
            dual_residual=mu * change,
            primal_scale=math.sqrt(k),
            dual_scale=float(norm(GU)) or 1.0,
            z_change=change,
            largest_change=change,  # an upper bound, since no entry is looked at twice
            memo={"gradient": gradient, **kept},
        )
