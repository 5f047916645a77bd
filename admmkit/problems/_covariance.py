"""The covariance of dense or sparse data, as products and leading eigenvectors."""

from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh
from sklearn.utils.sparsefuncs import mean_variance_axis

from admmkit._arrays import precision_of, real_array, real_matrix, refuse_stored, symmetric_matrix
from admmkit._memory import require_memory
from admmkit._types import Array, Matrix
from admmkit.kernels.polar_steps import QuadraticForm
from admmkit.linalg.forms import factored_form, matrix_form
from admmkit.problems._columns import checked_count, require_room

#: A sparse matrix of no more cells than this is simply made dense.
_SMALL = 100_000


def covariance_of(X: Any, k: int, given: bool) -> "Covariance":
    """Return C in the form that suits the data and `k` components. If `given`, X is C itself."""
    if not (sparse.issparse(X) and np.ndim(X) == 2):
        return Covariance(X, given)
    n, p = X.shape
    require_room(p + n // 10, checked_count("n_components", k, p, "features"), "n_components")
    if given:
        require_memory(32.0 * n * p, "A covariance matrix", "Pass the data in its place.")
    elif n * p > _SMALL:
        if 2 * k < min(n, p):  # a dense copy would be much larger than the scores and loadings
            return _SparseCovariance(X)
        require_memory(24.0 * n * p, f"Finding {k:,} components", "Lower n_components.")
    return Covariance(X, given)


def _unit(size: float) -> float:
    """Return 1, or the size of the data if its fourth power could leave the range of floats."""
    return 1.0 if not size or 1e-25 < size < 1e25 else float(size)


class Covariance:
    """C/unit as a matrix or, for data with fewer rows than columns, as AᵀA."""

    def __init__(self, X: ArrayLike, given: bool) -> None:
        if given:
            self.matrix = symmetric_matrix("X", real_matrix("X", X), precision=precision_of(X))
            self.factored = False
            self.mean = np.zeros(len(self.matrix))
            if self.matrix.diagonal().min() < 0:
                raise ValueError("X has a negative variance on its diagonal: it is no covariance.")
            self.unit = _unit(self.matrix.diagonal().max() ** 0.5) ** 2
            self.matrix /= self.unit
        else:
            A = real_matrix("X", X)
            if len(A) < 2:
                raise ValueError("X has 1 sample, and a variance takes at least 2.")
            # Taken from the first row, the mean of a constant column is exact, so it centres to 0.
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


class _SparseCovariance(Covariance):
    """C as AᵀA, where A is a sparse matrix less its mean, which is never formed."""

    def __init__(self, X: Matrix) -> None:
        self.matrix = A = sparse.csr_array(X, copy=True)
        A.data = real_array("X", A.data)
        A.sum_duplicates()
        refuse_stored(~np.isfinite(A.data), "X", A, "Replace it or drop its row.")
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
