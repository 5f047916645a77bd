"""The base class of models whose variable has orthonormal columns, or unit rows."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from admmkit._types import Matrix
from admmkit._warn import warn
from admmkit.engine.adapter.stages import ProblemStage
from admmkit.engine.adapter.statement import DefaultStiefel, default, statement_of
from admmkit.engine.model.blocks import Point
from admmkit.engine.model.statement import Statement
from admmkit.engine.problem import ADMMProblem, descended
from admmkit.engine.run.result import Result
from admmkit.engine.run.settings import Given, Settings
from admmkit.engine.solve.driver import drive
from admmkit.engine.verdict.objective import with_zeros
from admmkit.manifolds.stiefel import Stiefel
from admmkit.penalties.base import weight_advice

#: The most steps of the run that looks among the square matrices of the other determinant.
_LOOK = 1000


class OrthogonalProblem(ADMMProblem):
    """A problem ``minimise f(x) + g(h(x))`` with x on a manifold, by default UᴴBU = I.

    A model sets `penalty`, which may be ``()``, and writes `initial_point`, `loss` and `gradient`
    as if there were no constraint. x is a matrix, a stack of them or a dict of blocks, real or
    complex, and the first is moved onto the manifold. An affine `lift` needs ``adjoint(z)``, its
    transpose, and any other ``pullback(x, z)``, the transpose of its derivative at x.

    ``result.x`` meets the constraint and ``result.z`` has the penalty's exact zeros.
    ``result.basis`` does both, in each block that a penalty acts on as it is. It is the point that
    is certified and that has the objective, and once a run has converged ``result.x`` is that too.

    Attributes
    ----------
    manifold : Stiefel, UnitRows, or a dict of them
        By default ``Stiefel(metric)``, for each block too. In a dict, None leaves a block free.
        Anything else of this name, such as another library's manifold, is left to the subclass.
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
    manifold: Any = DefaultStiefel()
    bounded_below: bool | None = True  # a continuous f on a compact set
    exact_steps = False
    default_max_iter = 100_000  # a step may be as little as one gradient

    @abstractmethod
    def gradient(self, x: Point) -> Point:
        """Return ∇f(x), the ordinary gradient of `loss`, in the form of x."""

    @default
    def minimize(self, target: Any, mu: Any, x: Point) -> Point:
        """Lower ``f + mu/2 ‖h − target‖²`` from `x`, until its gradient has fallen tenfold."""
        return descended(self, target, mu, x)

    def finish(self, result: Result) -> Result:
        """Add ``basis``, which meets the constraint to rounding and is zero wherever z is."""
        return with_basis(self, result)


def with_basis(problem: ADMMProblem, result: Result) -> Result:
    """Return a result on a manifold with its ``basis``, and warn of what looks wrong with that."""
    statement = statement_of(problem)
    # A certified x is such a point already. Where there is none, z is far from the constraint.
    basis = None if result.converged else with_zeros(statement, result.x, result.z)
    if basis is None:
        basis = result.x
    elif math.isfinite(value := statement.objective(basis)):
        result = replace(result, objective=value)
    # A run that failed may have stopped anywhere, which is no evidence against its weight.
    if result.converged and isinstance(statement.manifold, Stiefel) and basis.ndim == 2:
        n, k = basis.shape
        if n > k == np.count_nonzero(basis) and result.history["y_change"].any():
            _warn_of_collapse(statement)
        if n == k and basis.dtype.kind == "f":
            _look_at_mirror(problem, statement, result)
    return replace(result, outputs=result.outputs | {"basis": basis})


def _warn_of_collapse(statement: Statement) -> None:
    """Warn, unless no column of the first point had several entries of a like size."""
    sizes = np.abs(statement.initial_point())
    if np.sum(sizes > 0.1 * sizes.max(axis=0)) > sizes.shape[1]:
        warn(
            "The penalty is too strong: each column has collapsed onto a single entry. "
            + weight_advice(*statement.penalties)
        )


def _look_at_mirror(problem: ADMMProblem, statement: Statement, result: Result) -> None:
    """Warn if a square U does better with the other determinant, to which no path leads."""
    U = result.x
    mirrors = [U * np.where(np.arange(len(U)) == column, -1, 1) for column in range(len(U))]
    values, own = [statement.objective(mirror) for mirror in mirrors], statement.objective(U)
    noise = max(result.tol, 1e-9) * abs(result.objective)
    if min(abs(value - own) for value in values) <= 1e-3 * noise:
        return  # a column's sign does not matter
    mirror = Given(mirrors[int(np.argmin(values))])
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
