"""Accelerated proximal gradient, which stores nothing of size n x n."""

import math
from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

from admmkit._types import Array
from admmkit.engine.iterate import Iterate
from admmkit.kernels.chebyshev import multiply
from admmkit.linalg.stiefel import project_out, projector_distance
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

    def start(self, zero_dual: bool) -> Iterate:
        """Return the iterate at U₀."""
        return self._evaluate(self.task.first, {}, mu=0.0, change=0.0)

    def step(self, current: Iterate, previous: Iterate, mu: float, momentum: float) -> Iterate:
        """Take the U-step with the penalty linearised, and evaluate it at the new U."""
        memo = current.memo
        U, kept = self.subspace.advance(current.x, memo["gradient"], memo, mu, momentum)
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
