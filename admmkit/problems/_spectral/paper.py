"""The paper's two solvers, whose U-steps are solved to full accuracy.

U moves by about its gradient over μ, so μ·ΔU changes slowly and the next U can be foreseen. Each
U-step starts from that forecast, which leaves it under one pass of its own on average.
"""

from typing import Any

import numpy as np

from admmkit._types import Array
from admmkit.engine.iterate import Iterate
from admmkit.engine.schedules import Constant
from admmkit.linalg.stiefel import nearest_rotation, orthonormalize
from admmkit.penalties.base import lipschitz_of
from admmkit.problems._spectral.fused import FusedADMM
from admmkit.problems._spectral.path import Task

#: The error at which a U-step stops. Over a whole run, UUᵀ then drifts by about 1e-8 in norm.
_EXACT = 4e-9
_MOST_REFINEMENTS = 500


class PaperADMM(FusedADMM):
    """Algorithm 1."""

    exact_steps, may_rehearse, inverse_error = True, False, 0.1
    #: μ times the step of the prox.
    prox_share = 1.0

    def step(self, current: Iterate, previous: Iterate, mu: float, momentum: float) -> Iterate:
        """Solve the U-step, foresee the next one, and take the other steps in one pass."""
        memo = current.memo
        U, rate = self._solve(memo, mu)
        U = U @ nearest_rotation(U.T @ current.x)  # so that U − current.x is a move, not a turn
        speed, next_mu = mu * (U - current.x), mu * (mu / memo.get("last_mu", mu))
        X = orthonormalize(U + (2 * speed - memo.get("speed", speed)) / next_mu)
        kept = {"X": X, "mu": next_mu, "last_mu": mu, "speed": speed, "rate": rate}
        return self._sweep(U, memo, kept, mu=mu, step=self.prox_share / mu, momentum=momentum)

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


class PaperGradient(PaperADMM):
    """SSC-PG, whose P-step is P = UUᵀ."""

    method, exact_steps, has_dual = "pg", False, False
    per_band, prox_share = 0.7, 0.0

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.first_mu = 1.0

    def options(self, given: dict[str, Any]) -> dict[str, Any]:
        """Hold μ at the penalty's Lipschitz constant, unless there is a schedule."""
        if given.get("schedule") is not None:
            return given
        return given | {"schedule": Constant(lipschitz_of(self.task.penalty))}

    def start(self, zero_dual: bool) -> Iterate:
        """Return P₀ = U₀U₀ᵀ. There is no dual that could be zero."""
        return super().start(False)
