"""Tables of features: the check of a user's input, and small operations on rows."""

import numpy as np
from scipy import sparse
from sklearn.utils import check_array
from sklearn.utils.extmath import row_norms
from sklearn.utils.sparsefuncs import mean_variance_axis

from admmkit._types import Array, Indices, Matrix

#: Values in one block of temporary work (16 MB of float64).
BLOCK_VALUES = 2**21
#: A table of up to this many columns is taken to hold measurements in various units, and is dense.
NARROW = 100
#: The default number of neighbours.
NEIGHBORS = 10


def blocks(n_rows: int, row_length: float) -> list[slice]:
    """Split rows into blocks of temporary work, in a way that no thread count changes."""
    step = max(1, int(BLOCK_VALUES / max(row_length, 1)))
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]


def row_length(X: Matrix) -> float:
    """Return the mean number of stored values in a row."""
    return X.nnz / X.shape[0] if sparse.issparse(X) else X.shape[1]


def dense(X: Matrix) -> Array:
    """Return `X` as a NumPy array."""
    return X.toarray() if sparse.issparse(X) else X


def as_floats(X: Matrix, min_columns: int = 0) -> Matrix:
    """Return a float64 array, or for many sparse columns a copy in canonical CSR form."""
    options = {"ensure_all_finite": False, "ensure_min_features": min_columns}
    X = check_array(X, accept_sparse="csr", dtype=np.float64, order="C", **options)
    if sparse.issparse(X):
        X = sparse.csr_array(X, copy=True)
        X.sum_duplicates()
        X.eliminate_zeros()
    return dense(X) if X.shape[1] <= NARROW else X


def check_table(X: Matrix) -> Matrix:
    """Return `as_floats` of a table whose cells are all finite. The input is not changed."""
    X = as_floats(X, min_columns=1)
    if not np.isfinite(X.data if sparse.issparse(X) else X).all():
        entries = sparse.coo_array(X)
        first = np.argmin(np.isfinite(entries.data))
        raise ValueError(
            f"X has {'NaN' if np.isnan(entries.data[first]) else 'infinity'} at row "
            f"{entries.row[first]}, column {entries.col[first]}. Drop such rows, or fill them in "
            "with sklearn.impute.SimpleImputer."
        )
    return X


def column_variances(X: Matrix) -> Array:
    """Return the variance of each column."""
    return mean_variance_axis(X, 0)[1] if sparse.issparse(X) else X.var(axis=0)


def unit_rows(X: Matrix) -> Matrix:
    """Return the rows scaled to length 1. A zero row stays zero."""
    lengths = row_norms(X)
    factors = 1 / np.where(lengths > 0, lengths, 1)
    return sparse.diags_array(factors) @ X if sparse.issparse(X) else X * factors[:, None]


def squared_distances(A: Matrix, B: Matrix) -> Array:
    """Return the squared distance from each row of `A` to each row of `B`."""
    if not (sparse.issparse(A) or sparse.issparse(B)):
        centre = B.mean(axis=0)  # or a large offset would cancel the digits that matter
        A, B = A - centre, B - centre
    squares = dense((-2 * A) @ B.T)
    squares += row_norms(A, squared=True)[:, None]
    squares += row_norms(B, squared=True)
    return np.maximum(squares, 0, out=squares)


def membership(labels: Indices) -> sparse.csr_array:
    """Return the matrix with a 1 where a row is in a cluster."""
    return sparse.csr_array((np.ones(len(labels)), labels, np.arange(len(labels) + 1)))


def cluster_means(X: Matrix, labels: Indices) -> Array:
    """Return the mean row of each cluster. None may be empty."""
    return dense(membership(labels).T @ X) / np.bincount(labels)[:, None]
