"""The paper's two solvers, whose U-steps are solved to full accuracy.

U moves by about its gradient over μ, so μ·ΔU changes slowly and the next U can be foreseen. Each
U-step starts from that forecast, which leaves it under one pass of its own on average.
"""

import numpy as np

from admmkit._types import Array
from admmkit.engine.iterate import Iterate
from admmkit.kernels.passes import Passes
from admmkit.linalg.stiefel import nearest_rotation, orthonormalize
from admmkit.problems._spectral.fused import FusedADMM
from admmkit.problems._spectral.subspace import SubspaceStep

#: The error at which a U-step stops. Over a whole run, UUᵀ then drifts by about 1e-8 in norm.
_EXACT = 4e-9
_MOST_REFINEMENTS = 500


class PaperSteps(FusedADMM):
    """Algorithm 1; or, with `proximal_gradient`, SSC-PG, whose P-step is P = UUᵀ."""

    def __init__(
        self, subspace: SubspaceStep, first: Array, passes: Passes, *, proximal_gradient: bool
    ) -> None:
        super().__init__(subspace, first, passes)
        self.proximal_gradient = proximal_gradient

    def start(self, zero_dual: bool) -> Iterate:
        """Return P₀ = U₀U₀ᵀ. SSC-PG has no dual that could be zero."""
        return super().start(zero_dual and not self.proximal_gradient)

    def step(self, current: Iterate, mu: float, momentum: float) -> Iterate:
        """Solve the U-step, foresee the next one, and take the other steps in one pass."""
        memo = current.memo
        U, rate = self._solve(memo, mu)
        U = U @ nearest_rotation(U.T @ current.x)  # so that U − current.x is a move, not a turn
        speed, next_mu = mu * (U - current.x), mu * (mu / memo.get("last_mu", mu))
        X = orthonormalize(U + (2 * speed - memo.get("speed", speed)) / next_mu)
        kept = {"X": X, "mu": next_mu, "last_mu": mu, "speed": speed, "rate": rate}
        step = 0.0 if self.proximal_gradient else 1 / mu
        return self._sweep(U, memo, kept, mu=mu, step=step, momentum=momentum)

    def _solve(self, memo: dict, mu: float) -> tuple[Array, float]:
        """Return the top eigenvectors of T − L, and the rate at which the corrections shrank."""
        U, gradient, last = memo["X"], self._ready(memo, mu), 0.0
        rate = memo.get("rate", 1.0) * memo.get("last_mu", mu) / mu  # it falls as 1/μ
        for _ in range(_MOST_REFINEMENTS):
            correction = self.subspace.correction(U, gradient, mu)
            U, size = orthonormalize(U - correction), float(np.linalg.norm(correction))
            rate = size / last if last else rate
            # The corrections still to come add up to size·rate / (1 − rate).
            if not (size > _EXACT / 1e3 and size * rate > _EXACT * (1 - rate)):
                break
            gradient, last = self._gradient(U, memo, mu), size
        return U, rate
