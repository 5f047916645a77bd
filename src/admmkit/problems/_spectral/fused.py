"""ADMM on the fused kernel: one pass over the stored tiles of P for each iteration."""

import math
from dataclasses import replace

import numpy as np

from admmkit._types import Array
from admmkit.engine.iterate import Iterate
from admmkit.kernels.chebyshev import multiply
from admmkit.kernels.passes import Passes
from admmkit.kernels.tiles import zero_tiles
from admmkit.linalg.stiefel import project_out
from admmkit.problems._spectral.subspace import SubspaceStep, certificate, rounding


class FusedADMM:
    """The steps of one run that stores P.

    With `exact`, each U-step is solved to full accuracy. With `proximal_gradient`, the P-step
    becomes P = UUᵀ, which turns ADMM into the paper's SSC-PG.
    """

    def __init__(
        self,
        subspace: SubspaceStep,
        first: Array,
        passes: Passes,
        *,
        exact: bool,
        proximal_gradient: bool,
    ) -> None:
        self.subspace, self.L, self.first, self.passes = subspace, subspace.L, first, passes
        self.exact, self.proximal_gradient = exact, proximal_gradient

    def start(self, zero_dual: bool) -> Iterate:
        """Return P₀ = U₀U₀ᵀ, with Y₀ = −∇g(P₀) or 0."""
        U = self.first
        empty = {"P": zero_tiles(len(U)), "spare": zero_tiles(len(U)), "dual": 0.0}
        first = self._sweep(U, empty, {}, mu=0.0, step=0.0, momentum=0.0)
        if zero_dual and not self.proximal_gradient:
            first.memo.update(dual=0.0, gradient=project_out(U, multiply(self.L, U)))
        return replace(first, z_change=0.0, y_change=0.0, largest_change=0.0)

    def step(self, current: Iterate, mu: float, momentum: float) -> Iterate:
        """Take the U-step, and then the P-step and the dual step in one pass."""
        U, memo = current.x, current.memo

        def T(X: Array) -> Array:
            return self.passes.target(X, memo["P"], mu=mu, dual=memo["dual"])

        gradient = memo["gradient"]
        kept: dict = {}
        if self.exact:
            U = self.subspace.solve(U, gradient, mu, T)
        else:
            if memo["mu"] != mu and current.primal_residual:  # the last pass used another μ
                gradient = project_out(U, multiply(self.L, U) - T(U))
            U, kept = self.subspace.advance(U, gradient, memo, mu, momentum)
        step = 0.0 if self.proximal_gradient else 1 / mu
        return self._sweep(U, memo, kept, mu=mu, step=step, momentum=momentum)

    def _sweep(
        self, U: Array, memo: dict, kept: dict, *, mu: float, step: float, momentum: float
    ) -> Iterate:
        # The spare tiles hold the P before the current one, and the pass writes the next over it.
        P, spare = memo["P"], memo["spare"]
        sums, GU, EU = self.passes.admm(
            U, P, spare, mu=mu, step=step, dual=memo["dual"], momentum=momentum
        )
        LU, k = multiply(self.L, U), U.shape[1]
        loss = float(np.vdot(U, LU))
        memo = {"P": spare, "spare": P, "dual": 1.0, "mu": mu, **kept}
        return Iterate(
            x=U,
            objective=loss + sums.penalty,
            plain_lagrangian=loss + sums.coupled,
            rounding=rounding(k, sums.penalty),
            stationarity=certificate(project_out(U, LU + GU), LU, GU),
            primal_residual=sums.primal_residual,
            dual_residual=mu * sums.z_change,
            primal_scale=math.sqrt(k),
            dual_scale=float(np.linalg.norm(GU)) or 1.0,
            z_change=sums.z_change,
            y_change=sums.y_change,
            largest_change=sums.largest_change,
            memo=memo | {"gradient": project_out(U, LU - EU)},
        )
