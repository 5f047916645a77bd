"""ADMM on the fused kernel: one pass over the stored tiles of P for each iteration.

The U-step needs T = μP + Y only through products. Each pass therefore also multiplies T by the
point X at which the next U-step will begin, and leaves the gradient there in the memo.
"""

import math
from dataclasses import replace

import numpy as np

from admmkit._types import Array
from admmkit.engine.iterate import Iterate
from admmkit.kernels.products import multiply
from admmkit.kernels.tiles import zero_tiles
from admmkit.linalg.stiefel import project_out
from admmkit.problems._spectral.path import KernelPath, Task
from admmkit.problems._spectral.subspace import certificate, rounding


class FusedADMM(KernelPath):
    """The steps of one run that stores P."""

    method, has_dual = "admm", True
    squares, per_band = 1, 1.4

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        # Below 0.4 l, μ only doubles. At l the Lagrangian is nearly the objective, on which a
        # rehearsal descends.
        self.first_mu = 1.0 if self.rehearsal else 0.5

    def start(self, zero_dual: bool) -> Iterate:
        """Return P₀ = U₀U₀ᵀ, with Y₀ = −∇g(P₀) or 0."""
        U = self.task.first
        empty = {"P": zero_tiles(len(U)), "spare": zero_tiles(len(U)), "dual": 0.0}
        first = self._sweep(U, empty, {"X": U, "mu": 0.0}, mu=0.0, step=0.0, momentum=None)
        # With P = UUᵀ, the U-step's gradient is the objective's at any μ.
        first.memo["gradient"] = first.memo["slope"]
        if zero_dual:
            first.memo.update(dual=0.0, gradient=project_out(U, multiply(self.L, U)))
        return replace(first, z_change=0.0, y_change=0.0, largest_change=0.0)

    def _slope(self, current: Iterate) -> Array:
        if "slope" in current.memo:
            return current.memo["slope"]
        U = current.x  # from a checkpoint of format 1
        return project_out(U, multiply(self.L, U) + self.passes.gradient(U)[1])

    def _pull(self, current: Iterate, mu: float) -> Array:
        return self._ready(current.memo, mu)

    def _arrive(
        self, current: Iterate, U: Array, kept: dict, mu: float, momentum: float | None
    ) -> Iterate:
        kept = kept | {"X": U, "mu": mu}
        return self._sweep(U, current.memo, kept, mu=mu, step=1 / mu, momentum=momentum)

    def _gradient(self, X: Array, memo: dict, mu: float) -> Array:
        """Return (I − XXᵀ)(L − T)X, at the cost of a pass."""
        TX = self.passes.target(X, memo["P"], mu=mu, dual=memo["dual"])
        return project_out(X, multiply(self.L, X) - TX)

    def _ready(self, memo: dict, mu: float) -> Array:
        """Return the gradient at the memo's X: the last pass's, if it has one for this μ."""
        if "gradient" in memo and (memo["mu"] == 0 or math.isclose(memo["mu"], mu, rel_tol=1e-12)):
            return memo["gradient"]
        return self._gradient(memo["X"], memo, mu)

    def _sweep(
        self, U: Array, memo: dict, kept: dict, *, mu: float, step: float, momentum: float | None
    ) -> Iterate:
        """Take the P-step and the dual step, and return the iterate at U.

        `kept` has the X and the μ that the next step should find. With None for `momentum`,
        that step will hardly need T, and the pass saves its product.
        """
        # The spare tiles hold the P before the current one, and the pass writes the next over it.
        P, spare, X = memo["P"], memo["spare"], None if momentum is None else kept["X"]
        sums, GU, EX = self.passes.admm(
            U, X, P, spare, mu=kept["mu"], step=step, dual=memo["dual"], momentum=momentum or 0.0
        )
        LU, k = multiply(self.L, U), U.shape[1]
        loss, slope = float(np.vdot(U, LU)), project_out(U, LU + GU)
        memo = {"P": spare, "spare": P, "dual": 1.0, "slope": slope, **kept}
        if X is not None:
            # T = E + μUUᵀ, whose second term the projection removes if X is U.
            pull = LU - EX if X is U else multiply(self.L, X) - EX - U @ (kept["mu"] * (U.T @ X))
            memo["gradient"] = project_out(X, pull)
        return Iterate(
            x=U,
            objective=loss + sums.penalty,
            plain_lagrangian=loss + sums.coupled,
            rounding=rounding(k, sums.penalty),
            stationarity=certificate(slope, LU, GU),
            primal_residual=sums.primal_residual,
            dual_residual=mu * sums.z_change,
            primal_scale=math.sqrt(k),
            dual_scale=float(np.linalg.norm(GU)) or 1.0,
            z_change=sums.z_change,
            y_change=sums.y_change,
            largest_change=sums.largest_change,
            memo=memo,
        )
