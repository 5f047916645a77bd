"""The x-step, and the first μ, of a model whose x has orthonormal columns."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy import sparse

from admmkit._types import Array
from admmkit.engine.methods.first_mu import slope_of, suited_mu
from admmkit.engine.methods.x_steps import Subproblem, XStep, check_lift
from admmkit.linalg.frames import descend

#: The first μ, as a multiple of g(U)/‖U‖². Much below it, the dual turns the target round;
#: on 16 problems, 2 and 8 each took more iterations.
_FIRST_MU = 4.0
#: Where the penalty is too weak to set the scale of μ, this share of ∇f does.
_LOSS_SHARE = 1e-3
#: And this share from a start that breaks a hard limit. At 1, orthogonal NMF stays at its start;
#: at 0.001 it takes half as many steps again.
_LIMIT_SHARE = 0.03


class RiemannianDescent(XStep):
    """Barzilai–Borwein steps along the manifold, until the gradient has fallen tenfold."""

    statement: Any

    def solve(self, targets: Sequence[Array], mus: Sequence[float], x: Array) -> Array:
        """Return a point no higher than `x`."""
        manifold = self.statement.manifold
        subproblem, U = Subproblem(self.statement, targets, mus), manifold.retract(x)
        stiffness = subproblem.stiffness(U)
        curvatures = self._row_curvatures(U, stiffness)
        value, gradient = subproblem.value, subproblem.gradient
        return descend(value, gradient, U, 1 / stiffness, manifold.metric, curvatures)

    def check(self, x: Array) -> None:
        """Refuse a lift with no derivative, or a gradient of the wrong shape."""
        check_lift(self.statement, x)
        self.statement.gradient(x)

    def _row_curvatures(self, U: Array, stiffness: float) -> Array | None:
        """Return how the subproblem bends along each row, if an uneven metric makes that differ."""
        if (B := self.statement.manifold.metric) is None:
            return None
        diagonal = np.real(B.diagonal() if sparse.issparse(B) else np.diagonal(B))
        if diagonal.max() < 4 * diagonal.min():
            return None
        G = self.statement.gradient(U)  # UᵀG is the constraint's multiplier
        return 1 + (norm(G) / norm(U) + norm(U.conj().T @ G) * diagonal) / stiffness


def manifold_mu(statement: Any) -> list[float]:
    """Return a multiple of each penalty's slope, or else of the loss's."""
    U, mus = statement.initial_point(), []
    # ∇f may vanish at the start, so it is taken a little way off.
    noise = np.random.default_rng(0).standard_normal(U.shape)
    near = statement.manifold.retract(U + 0.01 * norm(U) / norm(noise) * noise)
    force = float(norm(statement.gradient(near)) * norm(U))
    for penalty, h in zip(statement.penalties, statement.lift(U), strict=True):
        pull = force / (float(norm(h)) ** 2 or 1.0)
        slope = slope_of(penalty, h, pull) if h.any() else 0.0
        share = _LIMIT_SHARE if math.isinf(penalty.value(h)) else _LOSS_SHARE
        mu = max(_FIRST_MU * slope, share * pull) if slope < math.inf else pull
        mus.append(suited_mu(mu if mu > 0 else 1.0, penalty, pull))
    return mus
