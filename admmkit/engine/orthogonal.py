"""The base class of models whose variable has orthonormal columns."""

import copy
import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy import sparse

from admmkit._arrays import real_matrix, symmetric_matrix
from admmkit._types import Array, Matrix
from admmkit._warn import warn
from admmkit.engine.blocks import arrays_of
from admmkit.engine.certificate import errors, gradient_error
from admmkit.engine.driver import drive
from admmkit.engine.first_mu import slope_of, suited_mu
from admmkit.engine.gradients import Subproblem, check_adjoint, gradient, least_pull, pulled_back
from admmkit.engine.iterate import Iterate
from admmkit.engine.model import is_smooth, lifted, packed, penalties_of
from admmkit.engine.problem import ADMMProblem
from admmkit.engine.result import Result
from admmkit.engine.run import Settings
from admmkit.engine.steps import first_iterate
from admmkit.linalg.frames import descend, retract, tangent, with_same_zeros
from admmkit.penalties.base import weak_convexity_of, weight_advice

#: The first μ, as a multiple of g(U)/‖U‖². Much below it, the dual turns the target round;
#: on 16 problems, 2 and 8 each took more iterations.
_FIRST_MU = 4.0
#: Where the penalty is too weak to set the scale of μ and Y, this share of ∇f does.
_LOSS_SHARE = 1e-3
#: And this share from a start that breaks a hard limit. At 1, orthogonal NMF stays at its start;
#: at 0.001 it takes half as many steps again.
_LIMIT_SHARE = 0.03
#: The most steps of the run that looks among the square matrices of the other determinant.
_LOOK = 1000


class OrthogonalProblem(ADMMProblem):
    """A problem ``minimise f(U) + g(h(U)) subject to UᵀBU = I``, with the U-step supplied.

    A model sets `penalty` and writes `initial_point`, `loss` and `gradient`, as if there were no
    constraint. The first point may be any n x k matrix with independent columns. If it is complex,
    the constraint is UᴴBU = I. A linear or affine `lift` needs ``adjoint(z)``, its transpose.

    ``result.x`` meets the constraint and ``result.z`` has the penalty's exact zeros;
    ``result.basis`` does both, or is ``result.x`` where there is a `lift`.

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

    def minimize(self, target: Any, mu: Any, x: Array) -> Array:
        """Lower ``f + mu/2 ‖h − target‖²`` from `x`, until its gradient has fallen tenfold."""
        subproblem, U = Subproblem(self, target, mu), retract(x, self.metric)
        stiffness = subproblem.stiffness(U)
        return descend(
            subproblem.value,
            subproblem.gradient,
            U,
            1 / stiffness,
            self.metric,
            self._row_curvatures(U, stiffness),
        )

    def _row_curvatures(self, U: Array, stiffness: float) -> Array | None:
        """Return how the subproblem bends along each row, if an uneven metric makes that differ."""
        if self.metric is None:
            return None
        B = self.metric
        diagonal = np.real(B.diagonal() if sparse.issparse(B) else np.diagonal(B))
        if diagonal.max() < 4 * diagonal.min():
            return None
        G = gradient(self, U)  # UᵀG is the constraint's multiplier
        return 1 + (norm(G) / norm(U) + norm(U.conj().T @ G) * diagonal) / stiffness

    def initial_mu(self) -> Any:
        """Return a multiple of each penalty's slope, or else of the loss's."""
        U, mus = self._feasible_start(), []
        # ∇f may vanish at the start, so it is taken a little way off.
        noise = np.random.default_rng(0).standard_normal(U.shape)
        near = retract(U + 0.01 * norm(U) / norm(noise) * noise, self.metric)
        force = float(norm(self.gradient(near)) * norm(U))
        for penalty, h in zip(penalties_of(self), lifted(self, U), strict=True):
            pull = force / (float(norm(h)) ** 2 or 1.0)
            slope = slope_of(penalty, h, pull) if h.any() else 0.0
            share = _LIMIT_SHARE if math.isinf(penalty.value(h)) else _LOSS_SHARE
            mu = max(_FIRST_MU * slope, share * pull) if slope < math.inf else pull
            mus.append(suited_mu(mu if mu > 0 else 1.0, penalty, pull))
        return packed(self, mus)

    def stationarity(self, iterate: Iterate) -> float:
        """Return the larger of the relative z − h(U), and ∇f(U) − hᵀY along the constraint.

        Unlike the dual residual, this does not take it on trust that the U-step was exact.
        """
        U, terms = iterate.x, iterate._terms
        G, pull = gradient(self, U), pulled_back(self, [term.y for term in terms], U)
        sizes = np.maximum(np.abs(pull), _LOSS_SHARE * np.abs(G))
        dual = gradient_error(tangent(U, G - pull, self.metric), sizes, least_pull(self, iterate))
        return max(dual, *(primal for primal, _ in errors(iterate)))

    def start(self, zero_dual: bool) -> Iterate:
        """Check the model, and return the first iterate, moved onto the constraint."""
        check_adjoint(self)
        U = self._feasible_start()
        gradient(self, U)
        return first_iterate(self, zero_dual, U)

    def _ends_like_a_linear_program(self) -> bool:
        # Up close the constraint is flat, and a lift can put more kinks there than U has entries.
        kinked = not (is_smooth(self) or any(map(weak_convexity_of, penalties_of(self))))
        return kinked and self._replaces("lift") and not self._replaces("step")

    def fingerprint(self, x: Array) -> dict[str, float | str]:
        """Return values at `x` that tell this problem from another, B among them."""
        probe = np.random.default_rng(0).standard_normal(len(x))
        image = probe if self.metric is None else self.metric @ probe
        return super().fingerprint(x) | {"metric at a test point": float(np.real(probe @ image))}

    def finish(self, result: Result) -> Result:
        """Add ``basis``, which meets the constraint to rounding and is zero wherever z is."""
        basis = None
        if not self._replaces("lift"):
            first, *others = arrays_of(result.z)
            basis = with_same_zeros(np.where(np.all(others, axis=0), first, 0), self.metric)
        if basis is None:  # z is far from the constraint, and the status already says so
            basis = result.x
        k = basis.shape[1]
        # A run that failed may have stopped anywhere, which is no evidence against its weight.
        if result.converged and np.count_nonzero(basis) == k < self._loaded_start().sum():
            warn(
                "The penalty is too strong: each column has collapsed onto a single entry. "
                + weight_advice(*penalties_of(self))
            )
        if result.converged and len(basis) == k and basis.dtype.kind == "f":
            self._look_at_mirror(result)
        # Where g jumps between x and z, the value is that of the point which has the zeros of z.
        jumps = not math.isclose(self._objective(result.x), result.objective, rel_tol=1e-9)
        if jumps and math.isfinite(value := self._objective(basis)) and basis is not result.x:
            result = replace(result, objective=value)
        return replace(result, outputs=result.outputs | {"basis": basis})

    def _look_at_mirror(self, result: Result) -> None:
        """Warn if a square U does better with the other determinant, to which no path leads."""
        U = result.x
        mirrors = [U * np.where(np.arange(len(U)) == column, -1, 1) for column in range(len(U))]
        values = [self._objective(mirror) for mirror in mirrors]
        noise = max(result.tol, 1e-9) * abs(result.objective)
        if min(abs(value - self._objective(U)) for value in values) <= 1e-3 * noise:
            return  # a column's sign does not matter
        twin: Any = copy.copy(self)
        twin.initial_point = lambda: mirrors[int(np.argmin(values))]
        settings = Settings(momentum=self.default_momentum, tol=result.tol, max_iter=_LOOK)
        other = drive(twin, settings, None, None, progress=False)[1]
        if other.objective < result.objective - 100 * noise and other.stationarity < 1e-2:
            warn(
                f"U is square, so a run keeps the sign of its first determinant. The other sign "
                f"reaches an objective of {other.objective:.6g}, below {result.objective:.6g}. "
                "Negate one column of the initial point."
            )

    def _objective(self, U: Array) -> float:
        terms = zip(penalties_of(self), lifted(self, U), strict=True)
        return float(np.real(self.loss(U)) + sum(penalty.value(h) for penalty, h in terms))

    def _loaded_start(self) -> Array:
        """Say which entries of the first point are more than dust."""
        sizes = np.abs(self._feasible_start())
        return sizes > 0.1 * sizes.max(axis=0)

    def _feasible_start(self) -> Array:
        U = _checked_start(self.initial_point())
        if self.metric is not None:
            _check_metric(self.metric, len(U))
        try:
            return retract(U, self.metric)
        except np.linalg.LinAlgError:
            raise ValueError(
                f"The initial point, of shape {U.shape}, must have linearly independent columns."
            ) from None


def _checked_start(point: Any) -> Array:
    if isinstance(point, dict):
        raise ValueError(
            "The initial point of an OrthogonalProblem is one matrix. For named blocks, subclass "
            "ADMMProblem and write minimize."
        )
    name, advice = "The initial point", "Start from finite numbers."
    if np.iscomplexobj(point):
        return real_matrix(name, np.real(point), advice) + 1j * real_matrix(
            name, np.imag(point), advice
        )
    return real_matrix(name, point, advice)


def _check_metric(metric: Matrix, n: int) -> None:
    if np.shape(metric) != (n, n):
        raise ValueError(f"metric must have shape {(n, n)}, not {np.shape(metric)}.")
    if np.iscomplexobj(metric):  # Hermitian and positive definite exactly if its real form is
        real, imag = sparse.csr_array(metric).real, sparse.csr_array(metric).imag
        both = sparse.block_array([[real, -imag], [imag, real]])
        metric = both if sparse.issparse(metric) else both.toarray()
    B = symmetric_matrix("metric", metric, strict=True)
    try:
        # Factorising a sparse B could cost more than the solve, so only its diagonal is tried.
        np.linalg.cholesky(B.diagonal()[:, None, None] if sparse.issparse(B) else B)
    except np.linalg.LinAlgError:
        raise ValueError(
            "metric must be positive definite. Add a small multiple of the identity to it."
        ) from None
