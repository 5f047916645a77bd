"""Sparse principal components: minimise −tr UᵀCU + g(U) over orthonormal U."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh
from sklearn.utils.sparsefuncs import mean_variance_axis

from admmkit._arrays import real_array, real_matrix, symmetric_matrix
from admmkit._checks import integer, number
from admmkit._memory import require_memory
from admmkit._seeds import as_seed
from admmkit._types import Array, Matrix
from admmkit._warn import warn
from admmkit.engine.methods.base import Method
from admmkit.engine.orthogonal import OrthogonalProblem
from admmkit.engine.run.result import Result
from admmkit.engine.run.settings import Settings
from admmkit.kernels.polar_steps import QuadraticForm
from admmkit.kernels.threads import within_thread_limit
from admmkit.linalg.forms import factored_form, matrix_form
from admmkit.linalg.frames import localize
from admmkit.linalg.signs import peak_upward
from admmkit.problems._columns import (
    checked_count,
    chosen_penalty,
    chosen_start,
    method_of,
    require_room,
    typical_entries,
)

#: The automatic β zeroes a loading below about this share of a typical one.
_CUT = 0.25
#: A component is one column if that has this share of it. Units differ if variances do this much.
_SINGLE, _UNEVEN = 0.95, 10.0
#: A sparse matrix of no more cells than this is simply made dense.
_SMALL = 100_000


class SparsePCA(OrthogonalProblem):
    """Sparse principal components, with loadings that are orthonormal and have exact zeros.

    Minimises −tr UᵀCU + β‖U‖₁ over p x k matrices with UᵀU = I, where C is the covariance. With
    more features than rows, C is never formed. Variances beyond 1e±50 are brought to unit scale
    for the run, whose objective and explained variances are then scaled back.

    The result has ``loadings``, p x k, and ``components``, its transpose; ``explained_variance``,
    uᵀCu for each, in decreasing order; ``explained_variance_ratio``; and the column ``mean``.
    The scores of orthonormal loadings can still be correlated, so ``adjusted_variance_ratio``
    leaves out of each share what the earlier components explain (Zou, Hastie and Tibshirani, 2006).

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n, p)
        The data, one sample to a row. The columns are centred, but not scaled. A large sparse
        matrix stays sparse.
    n_components : int
        k.
    beta : float or "auto"
        The weight of the ℓ1 penalty, in units of variance; 0 is PCA. ``"auto"`` zeroes the
        loadings below about a quarter of a typical one.
    penalty : Penalty, optional
        Another g, in place of `beta`. `GroupL1` drops a feature from all components at once.
    covariance : bool
        Whether `X` is C itself: a p x p covariance or correlation matrix.
    init : array-like of shape (p, k), optional
        The first U. By default the principal components, rotated to be sparse.
    random_state : int, RandomState, Generator or None
        Seeds a small nudge of the start.

    Examples
    --------
    >>> C = np.array([[2.0, 1.0, 0.1], [1.0, 2.0, 0.0], [0.1, 0.0, 1.0]])
    >>> result = SparsePCA(C, n_components=1, covariance=True).solve()
    >>> result.components.round(3), result.explained_variance.round(3)
    (array([[0.707, 0.707, 0.   ]]), array([3.]))
    """

    default_tol = 1e-4

    @within_thread_limit()
    def __init__(
        self,
        X: ArrayLike,
        n_components: int,
        *,
        beta: float | Literal["auto"] = "auto",
        penalty: Any = None,
        covariance: bool = False,
        init: ArrayLike | None = None,
        random_state: Any = 0,
    ) -> None:
        if sparse.issparse(X) and np.ndim(X) == 2:
            _require_room(np.shape(X), n_components, covariance)
        large = sparse.issparse(X) and not covariance and _worth_keeping_sparse(X, n_components)
        self._C = _SparseCovariance(X) if large else _Covariance(X, covariance)
        p = len(self._C.mean)
        k = checked_count("n_components", n_components, p, "features")
        require_room(p, k, "n_components")
        vectors = self._C.top_eigenvectors(k)
        # A loading is zero where 2|Cu| ≤ β, and Cu is about u times its variance.
        local = localize(vectors)
        automatic = 2 * _CUT * np.median(self._C.variances(local) * typical_entries(local))
        if (unit := self._C.unit) != 1 and penalty is not None:
            raise ValueError(f"The variances of X are near {unit:.0e}. Rescale X, and the penalty.")
        beta = beta if isinstance(beta, str) else number("beta", beta) / unit
        self.penalty = chosen_penalty(beta, penalty, max(automatic, 0.0))
        self._start = chosen_start(init, vectors, self.penalty, as_seed(random_state))

    def initial_point(self) -> Array:
        """Return the first U."""
        return self._start

    def loss(self, x: Array) -> float:
        """Return −tr UᵀCU."""
        return -float(self._C.variances(x).sum())

    def gradient(self, x: Array) -> Array:
        """Return −2CU."""
        return -2 * self._C.times(x)

    def make_method(self, settings: Settings) -> Method:
        """Return ADMM, with whole steps in a kernel unless the data stay sparse."""
        zeros = np.zeros_like(self.initial_point())
        return method_of(self, SparsePCA, settings, lambda: self._C.form(zeros))

    def finish(self, result: Result) -> Result:
        """Add the loadings and the variance that they explain."""
        result = super().finish(result)
        variances = self._C.variances(result.basis)
        order = np.argsort(-variances, kind="stable")
        loadings = peak_upward(result.basis[:, order])
        adjusted = _unexplained(loadings.T @ self._C.times(loadings))
        outputs = {
            "loadings": loadings,
            "components": loadings.T.copy(),
            "explained_variance": variances[order] * self._C.unit,
            "explained_variance_ratio": variances[order] / self._C.total,
            "adjusted_variance_ratio": adjusted / self._C.total,
            "mean": self._C.mean,
        }
        self._warn_of_units(outputs)
        unit, record = self._C.unit, result.run_record
        record = record._replace(start_objectives=result.start_objectives * unit)
        return replace(
            result,
            outputs=result.outputs | outputs,
            objective=result.objective * unit,
            run_record=record,
        )

    def _warn_of_units(self, outputs: dict[str, Array]) -> None:
        """Warn if the components are only the columns that have the largest units."""
        loadings, variances = outputs["loadings"], self._C.diagonal()
        single = (loadings**2).max(axis=0).min() > _SINGLE and (loadings == 0).any()
        if single and variances.max() > _UNEVEN * np.median(variances[variances > 0]):
            warn(
                "Each component is a single column of X, and the columns differ widely in "
                "variance, so the result mostly reflects their units. Standardise them first. The "
                f"components explain {outputs['explained_variance_ratio'].sum():.2%} of the "
                f"variance, or {outputs['adjusted_variance_ratio'].sum():.2%} adjusted for what "
                "they share."
            )


def _unexplained(covariance: Array) -> Array:
    """Return the variance of each score that the earlier ones do not explain."""
    rest = covariance.copy()
    for i in range(len(rest)):
        if rest[i, i] > 1e-12 * covariance[i, i]:
            rest[i + 1 :] -= np.outer(rest[i + 1 :, i] / rest[i, i], rest[i])
    return np.maximum(rest.diagonal(), 0)


def _unit(size: float) -> float:
    """Return 1, or the size of the data if its fourth power could leave the range of floats."""
    return 1.0 if not size or 1e-25 < size < 1e25 else float(size)


def _require_room(shape: tuple[int, ...], k: Any, dense: bool) -> None:
    """Refuse a sparse X whose loadings, scores or `dense` copy would not fit."""
    n, p = shape
    require_room(p + n // 10, checked_count("n_components", k, p, "features"), "n_components")
    require_memory(32.0 * n * p * dense, "A covariance matrix", "Pass the data in its place.")


class _Covariance:
    """C as a matrix or, for data with fewer rows than columns, as AᵀA."""

    def __init__(self, X: ArrayLike, given: bool) -> None:
        if given:
            self.matrix, self.factored = symmetric_matrix("X", real_matrix("X", X)), False
            self.mean = np.zeros(len(self.matrix))
            if self.matrix.diagonal().min() < 0:
                raise ValueError("X has a negative variance on its diagonal: it is no covariance.")
            self.unit = _unit(self.matrix.diagonal().max() ** 0.5) ** 2
            self.matrix /= self.unit
        else:
            A = real_matrix("X", X)
            if len(A) < 2:
                raise ValueError("X has 1 sample, and a variance takes at least 2.")
            # The mean of equal numbers can round, which would leave a constant column some dust.
            self.mean = A[0] + (A - A[0]).mean(axis=0)
            A -= self.mean
            unit = _unit(max(A.max(), -A.min()))
            A /= unit * np.sqrt(len(A) - 1)
            self.unit = unit * unit
            self.factored = A.shape[0] < A.shape[1]
            self.matrix = A if self.factored else A.T @ A
        M = self.matrix
        self.total = float(np.vdot(M, M) if self.factored else M.trace())
        self._check_total()

    def _check_total(self) -> None:
        if not 0 < (total := self.total * self.unit) < np.inf:
            raise ValueError(
                f"The total variance of X is {total:g}, so it has no components. Check that "
                "its rows differ, and that its entries can be squared."
            )

    def diagonal(self) -> Array:
        """Return the variance of each column."""
        M = self.matrix
        return np.einsum("ij,ij->j", M, M) if self.factored else M.diagonal()

    def times(self, U: Array) -> Array:
        """Return CU."""
        product = self.matrix @ U
        return (product.T @ self.matrix).T if self.factored else product

    def form(self, zeros: Array) -> QuadraticForm | None:
        """Return −tr UᵀCU as a kernel takes it."""
        if sparse.issparse(M := self.matrix):
            return None
        return factored_form(M, -2.0, zeros) if self.factored else matrix_form(-2 * M, zeros)

    def variances(self, U: Array) -> Array:
        """Return the diagonal of UᵀCU."""
        product = self.matrix @ U
        return np.einsum("ij,ij->j", product, product if self.factored else U)

    def top_eigenvectors(self, k: int) -> Array:
        """Return the first k principal components."""
        M = self.matrix
        gram, n = M @ M.T if self.factored else M, len(M)
        vectors = scipy.linalg.eigh(gram, subset_by_index=[max(n - k, 0), n - 1])[1][:, ::-1]
        if not self.factored:
            return np.ascontiguousarray(vectors)
        # Beyond the rank of the data, QR makes up columns that are orthogonal to the others.
        return np.linalg.qr(np.pad(M.T @ vectors, ((0, 0), (0, max(k - n, 0)))))[0]


def _worth_keeping_sparse(X: Matrix, k: int) -> bool:
    """Say whether a dense copy would be much larger than the scores and the loadings."""
    if X.ndim != 2 or (cells := X.shape[0] * X.shape[1]) <= _SMALL:
        return False
    if 2 * integer("n_components", k) < min(X.shape):
        return True
    require_memory(24.0 * cells, f"Finding {k:,} components", "Lower n_components.")
    return False


class _SparseCovariance(_Covariance):
    """C as AᵀA, where A is a sparse matrix less its mean, which is never formed."""

    def __init__(self, X: Matrix) -> None:
        self.matrix = A = sparse.csr_array(X, copy=True)
        A.data = real_array("X", A.data)
        A.sum_duplicates()
        if not (finite := np.isfinite(A.data)).all():
            place = ", ".join(str(axis[finite.argmin()]) for axis in A.tocoo().coords)
            raise ValueError(f"X has NaN or infinity at ({place}). Replace it or drop its row.")
        unit = _unit(np.abs(A.data).max(initial=0.0))
        A.data /= unit
        self._centre, variances = mean_variance_axis(A, axis=0)
        self.mean, self.unit = unit * self._centre, unit * unit
        self._degrees = A.shape[0] - 1
        self._diagonal = variances * A.shape[0] / self._degrees
        self.total = float(self._diagonal.sum())
        self._check_total()

    def diagonal(self) -> Array:
        """Return the variance of each column."""
        return self._diagonal

    def times(self, U: Array) -> Array:
        """Return CU."""
        scores = self.matrix @ U - self._centre @ U
        product = self.matrix.T @ scores - np.multiply.outer(self._centre, scores.sum(axis=0))
        return product / self._degrees

    def variances(self, U: Array) -> Array:
        """Return the diagonal of UᵀCU."""
        return np.var(self.matrix @ U, axis=0, ddof=1)

    def top_eigenvectors(self, k: int) -> Array:
        """Return the first k principal components."""
        p = len(self.mean)
        start = np.random.default_rng(0).standard_normal(p)
        vectors = eigsh(LinearOperator((p, p), self.times, dtype=float), k, v0=start)[1]
        return np.ascontiguousarray(vectors[:, ::-1])
