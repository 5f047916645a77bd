"""The U-step and the certificate, which every path shares.

The U-step minimises ⟨L − T, UUᵀ⟩ for T = μP + Y. Since T is close to μUUᵀ, its Hessian is close
to L + μI, and one preconditioned step with that nearly solves it. The step needs T only through
TU, so it spends cheap sparse products with L to save dense passes.
"""

from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

from admmkit._types import Array, Matrix
from admmkit.kernels.chebyshev import multiply
from admmkit.linalg.inverses import Solver, rough_inverse
from admmkit.linalg.stiefel import orthonormalize, project_out

#: The error at which an exact U-step stops. A few hundred of them add up to less than 1e-7.
_EXACT = 1e-10
_MOST_REFINEMENTS = 500


class SubspaceStep:
    """The U-steps of one run, which keep a preconditioner for the current μ."""

    def __init__(self, L: Matrix, first: Array) -> None:
        self.L = L
        # The step is orthogonal to U, so the eigenvalues below λ_k hardly matter to it.
        self._lowest = float(np.einsum("ij,ij->j", first, multiply(L, first)).mean().clip(0))
        self._inverse: tuple[float, Solver] | None = None

    def correction(self, U: Array, gradient: Array, mu: float) -> Array:
        """Return what to take from U, given the Riemannian gradient (I − UUᵀ)(L − T)U."""
        if self._inverse is None or self._inverse[0] != mu:
            self._inverse = mu, rough_inverse(self.L, mu, self._lowest)
        return project_out(U, self._inverse[1](gradient))

    def solve(self, U: Array, gradient: Array, mu: float, T: Callable[[Array], Array]) -> Array:
        """Repeat the step to full accuracy. `gradient` serves the first one, and may be rough."""
        last = 0.0
        for count in range(_MOST_REFINEMENTS):
            D = self.correction(U, gradient, mu)
            U, size = orthonormalize(U - D), float(norm(D))
            # Each correction is a fraction size / last of the one before, and so is the error left.
            if count and not (size > _EXACT / 100 and size * size > _EXACT * (last - size)):
                break
            gradient, last = project_out(U, multiply(self.L, U) - T(U)), size
        return U


def extrapolate(point: Array, last_point: Array, momentum: float) -> Array:
    """Return the next U: where the U-step pointed, carried on from where the last one did."""
    return orthonormalize(point + momentum * (point - last_point) if momentum else point)


def certificate(gradient: Array, LU: Array, GU: Array) -> float:
    """Return ‖(I − UUᵀ)(L + G)U‖ / ‖GU‖; with no penalty, relative to ‖LU‖ instead."""
    return float(norm(gradient) / (norm(GU) or max(norm(LU), 1e-6)))


def rounding(k: int, penalty: float) -> float:
    """Return the noise in ⟨L, UUᵀ⟩ + g, whose first term cancels sums of size k."""
    return 2e-15 * k + 1e-13 * abs(penalty)
