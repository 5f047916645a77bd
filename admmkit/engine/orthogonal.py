"""The base class of models whose variable has orthonormal columns."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from admmkit._arrays import real_matrix, symmetric_matrix
from admmkit._types import Array, Matrix
from admmkit._warn import warn
from admmkit.engine.adapter.stages import ProblemStage
from admmkit.engine.adapter.statement import default, has_several, statement_of
from admmkit.engine.methods.base import Method
from admmkit.engine.methods.choice import default_method
from admmkit.engine.methods.riemannian import RiemannianDescent, manifold_mu
from admmkit.engine.model.statement import Statement
from admmkit.engine.problem import ADMMProblem
from admmkit.engine.run.result import Result, RunRecord
from admmkit.engine.run.settings import Settings
from admmkit.engine.solve.driver import drive
from admmkit.engine.verdict.objective import with_zeros
from admmkit.linalg.frames import Frames
from admmkit.penalties.base import weight_advice

#: The most steps of the run that looks among the square matrices of the other determinant.
_LOOK = 1000


class OrthogonalProblem(ADMMProblem):
    """A problem ``minimise f(U) + g(h(U)) subject to UᵀBU = I``, with the U-step supplied.

    A model sets `penalty` and writes `initial_point`, `loss` and `gradient`, as if there were no
    constraint. The first point may be any n x k matrix with independent columns. If it is complex,
    the constraint is UᴴBU = I. A linear or affine `lift` needs ``adjoint(z)``, its transpose.

    ``result.x`` meets the constraint and ``result.z`` has the penalty's exact zeros.
    ``result.basis`` does both, or is ``result.x`` where there is a `lift`. It is the point that is
    certified and that has the objective, and once a run has converged ``result.x`` is that too.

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

    @default
    def minimize(self, target: Any, mu: Any, x: Array) -> Array:
        """Lower ``f + mu/2 ‖h − target‖²`` from `x`, until its gradient has fallen tenfold."""
        targets, mus = (target, mu) if has_several(self) else ((target,), (mu,))
        return RiemannianDescent(_statement(self)).solve(targets, mus, x)

    def initial_mu(self) -> Any:
        """Return a multiple of each penalty's slope, or else of the loss's."""
        statement = _statement(self)
        return statement.packed(manifold_mu(statement))

    def make_method(self, settings: Settings) -> Method:
        """Return ADMM, with descent along the manifold for its U-step."""
        return default_method(_statement(self), settings)

    def fingerprint(self, x: Array) -> dict[str, float | str]:
        """Return values at `x` that tell this problem from another, B among them."""
        probe = np.random.default_rng(0).standard_normal(len(x))
        image = probe if self.metric is None else self.metric @ probe
        return super().fingerprint(x) | {"metric at a test point": float(np.real(probe @ image))}

    def finish(self, result: Result) -> Result:
        """Add ``basis``, which meets the constraint to rounding and is zero wherever z is."""
        statement = _statement(self)
        # A certified x is such a point already. Where there is none, z is far from the constraint.
        basis = None if result.converged else with_zeros(statement, result.z)
        if basis is None:
            basis = result.x
        elif math.isfinite(value := statement.objective(basis)):
            result = replace(result, objective=value)
        n, k = basis.shape
        # A run that failed may have stopped anywhere, which is no evidence against its weight.
        if result.converged and n > k == np.count_nonzero(basis) and _is_spread(statement):
            warn(
                "The penalty is too strong: each column has collapsed onto a single entry. "
                + weight_advice(*statement.penalties)
            )
        if result.converged and n == k and basis.dtype.kind == "f":
            _look_at_mirror(self, statement, result)
        return replace(result, outputs=result.outputs | {"basis": basis})


def _statement(problem: OrthogonalProblem) -> Statement:
    manifold = Frames(problem.metric)

    def first_point() -> Array:
        U = _checked_start(problem.initial_point())
        if problem.metric is not None:
            _check_metric(problem.metric, len(U))
        try:
            return manifold.retract(U)
        except np.linalg.LinAlgError:
            raise ValueError(
                f"The initial point, of shape {U.shape}, must have linearly independent columns."
            ) from None

    return statement_of(problem, manifold, first_point)


def _is_spread(statement: Statement) -> bool:
    """Say whether some column of the first point has several entries that are more than dust."""
    sizes = np.abs(statement.initial_point())
    return bool(np.sum(sizes > 0.1 * sizes.max(axis=0)) > sizes.shape[1])


def _look_at_mirror(problem: OrthogonalProblem, statement: Statement, result: Result) -> None:
    """Warn if a square U does better with the other determinant, to which no path leads."""
    U = result.x
    mirrors = [U * np.where(np.arange(len(U)) == column, -1, 1) for column in range(len(U))]
    values, own = [statement.objective(mirror) for mirror in mirrors], statement.objective(U)
    noise = max(result.tol, 1e-9) * abs(result.objective)
    if min(abs(value - own) for value in values) <= 1e-3 * noise:
        return  # a column's sign does not matter
    mirror = replace(result, x=mirrors[int(np.argmin(values))], z=None, run_record=RunRecord())
    settings = Settings(
        momentum=problem.default_momentum, tol=result.tol, max_iter=_LOOK, start=mirror
    )
    other = drive(ProblemStage(problem, settings))[1]
    if other.objective < result.objective - 100 * noise and other.stationarity < 1e-2:
        warn(
            f"U is square, so a run keeps the sign of its first determinant. The other sign "
            f"reaches an objective of {other.objective:.6g}, below {result.objective:.6g}. "
            "Negate one column of the initial point."
        )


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
