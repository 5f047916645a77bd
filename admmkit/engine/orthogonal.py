"""The base class of models whose variable has orthonormal columns."""

import math
from abc import abstractmethod
from dataclasses import replace

import numpy as np
from numpy.linalg import norm
from scipy import sparse

from admmkit._arrays import real_matrix, symmetric_matrix
from admmkit._types import Array, Matrix
from admmkit._warn import warn
from admmkit.engine.iterate import Iterate
from admmkit.engine.problem import ADMMProblem
from admmkit.engine.result import Result
from admmkit.engine.steps import first_iterate, returned, suited_mu
from admmkit.linalg.frames import descend, retract, tangent, with_same_zeros

#: The first μ, as a multiple of g(U)/‖U‖². Much below it, the dual turns the target round;
#: on 16 problems, 2 and 8 each took more iterations.
_FIRST_MU = 4.0
#: Where the penalty is too weak to set the scale of μ and Y, this share of ∇f does.
_LOSS_SHARE = 1e-3


class OrthogonalProblem(ADMMProblem):
    """A problem ``minimise f(U) + g(U) subject to UᵀBU = I``, with the U-step supplied.

    A model sets `penalty` and writes `initial_point`, `loss` and `gradient`, as if there were no
    constraint. The first point may be any n x k matrix with independent columns.

    ``result.x`` meets the constraint and ``result.z`` has the penalty's exact zeros;
    ``result.basis`` does both.

    Attributes
    ----------
    metric : ndarray or sparse matrix of shape (n, n), optional
        B, symmetric and positive definite. None, the default, is the identity.

    Examples
    --------
    >>> from admmkit.penalties import L1
    >>> class SparseEigenvector(OrthogonalProblem):
    ...     def __init__(self, A, beta):
    ...         self.A, self.penalty = A, L1(beta)
    ...
    ...     def initial_point(self):
    ...         return np.ones((len(self.A), 1))
    ...
    ...     def loss(self, U):
    ...         return -np.vdot(U, self.A @ U)
    ...
    ...     def gradient(self, U):
    ...         return -2 * self.A @ U
    >>> A = np.array([[2.0, 1.0, 0.1], [1.0, 2.0, 0.0], [0.1, 0.0, 1.0]])
    >>> SparseEigenvector(A, beta=0.5).solve().basis.round(3).ravel()
    array([0.707, 0.707, 0.   ])
    """

    metric: Matrix = None
    bounded_below: bool | None = True  # a continuous f on a compact set
    exact_steps = False

    @abstractmethod
    def gradient(self, x: Array) -> Array:
        """Return ∇f(U), the ordinary gradient of `loss`, of the shape of U."""

    def minimize(self, target: Array, mu: float, x: Array) -> Array:
        """Lower ``f + mu/2 ‖U − target‖²`` from `x`, until its gradient has fallen tenfold."""
        return descend(
            lambda U: self.loss(U) + mu / 2 * norm(U - target) ** 2,
            lambda U: self.gradient(U) + mu * (U - target),
            retract(x, self.metric),
            1 / mu,
            self.metric,
        )

    def initial_mu(self) -> float:
        """Return a multiple of the penalty's slope, or else of the loss's."""
        U = self._feasible_start()
        slope = abs(self.penalty.value(U)) / norm(U) ** 2
        # ∇f may vanish at the start, so it is taken a little way off.
        noise = np.random.default_rng(0).standard_normal(U.shape)
        near = retract(U + 0.01 * norm(U) / norm(noise) * noise, self.metric)
        pull = norm(self.gradient(near)) / norm(U)
        mu = max(_FIRST_MU * slope, _LOSS_SHARE * pull) if slope < math.inf else pull
        return suited_mu(float(mu) if mu > 0 else 1.0, self.penalty)

    def stationarity(self, iterate: Iterate) -> float:
        """Return the larger of the relative ‖z − U‖, and ∇f(U) − Y along the constraint.

        Unlike the dual residual, this does not take it on trust that the U-step was exact.
        """
        G = self.gradient(iterate.x)
        residual = norm(tangent(iterate.x, G - iterate.y, self.metric))
        dual = residual / max(iterate.dual_scale, _LOSS_SHARE * norm(G))
        return float(max(dual, iterate.primal_residual / iterate.primal_scale))

    def start(self, zero_dual: bool) -> Iterate:
        """Check the model, and return the first iterate, moved onto the constraint."""
        if type(self).lift is not ADMMProblem.lift:
            raise ValueError(
                f"{type(self).__name__} replaces lift, but the U-step of an OrthogonalProblem is "
                "for a penalty on U itself. Subclass ADMMProblem and write minimize."
            )
        U = self._feasible_start()
        returned("gradient", self.gradient(U), U.shape)
        return first_iterate(self, zero_dual, U)

    def fingerprint(self, x: Array) -> dict[str, float | str]:
        """Return values at `x` that tell this problem from another, B among them."""
        probe = np.random.default_rng(0).standard_normal(len(x))
        image = probe if self.metric is None else self.metric @ probe
        return super().fingerprint(x) | {"metric at a test point": float(probe @ image)}

    def finish(self, result: Result) -> Result:
        """Add ``basis``, which meets the constraint to rounding and is zero wherever z is."""
        assert result.z is not None
        basis = with_same_zeros(result.z, self.metric)
        if basis is None:  # z is far from the constraint, and the status already says so
            basis = result.x
        if np.count_nonzero(basis) == basis.shape[1] < np.count_nonzero(self._loaded_start()):
            warn(
                "The penalty is too strong: each column has collapsed onto a single entry. "
                f"Lower beta in {self.penalty!r}."
            )
        return replace(result, outputs=result.outputs | {"basis": basis})

    def _loaded_start(self) -> Array:
        """Say which entries of the first point are more than dust."""
        sizes = np.abs(self._feasible_start())
        return sizes > 0.1 * sizes.max(axis=0)

    def _feasible_start(self) -> Array:
        U = real_matrix("The initial point", self.initial_point(), "Start from finite numbers.")
        if self.metric is not None:
            _check_metric(self.metric, len(U))
        try:
            return retract(U, self.metric)
        except np.linalg.LinAlgError:
            raise ValueError(
                f"The initial point, of shape {U.shape}, must have linearly independent columns."
            ) from None


def _check_metric(metric: Matrix, n: int) -> None:
    if np.shape(metric) != (n, n):
        raise ValueError(f"metric must have shape {(n, n)}, not {np.shape(metric)}.")
    B = symmetric_matrix("metric", metric, strict=True)
    try:
        # Factorising a sparse B could cost more than the solve, so only its diagonal is tried.
        np.linalg.cholesky(B.diagonal()[:, None, None] if sparse.issparse(B) else B)
    except np.linalg.LinAlgError:
        raise ValueError(
            "metric must be positive definite. Add a small multiple of the identity to it."
        ) from None
