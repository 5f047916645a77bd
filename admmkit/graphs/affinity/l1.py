"""The ℓ1-graph of Elhamifar and Vidal (Sparse Subspace Clustering, TPAMI 2013)."""

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import row_norms

from admmkit._checks import number
from admmkit._memory import require_memory
from admmkit._types import Array, Matrix
from admmkit.graphs.rows.distinct import DistinctRows
from admmkit.graphs.rows.table import NARROW, check_table, dense
from admmkit.kernels.threads import serial_libraries
from admmkit.linalg.sparse_codes import lasso_codes, robust_codes


def l1_coefficients(X: Matrix, alpha: float, outliers: bool, affine: bool) -> Array:
    """Return the coefficients C of `l1_graph`, with X ≈ CX and a zero diagonal."""
    if outliers:
        X = dense(X)
        lengths = np.sort(np.abs(X).sum(axis=1))
        # A tolerance of 0.01 left the objective 0.3% too high on faces, but 2 to 5% on narrow
        # tables, which are cheap to solve further.
        tolerance = 0.002 if X.shape[1] <= NARROW else 0.01
        return robust_codes(X, alpha / (lengths[-2] or lengths[-1]), affine, tolerance)
    G = dense(X @ X.T)
    closest = np.abs(G - np.diag(G.diagonal())).max(axis=1)
    # A row that is orthogonal to all others has no code at any alpha, so it sets no scale.
    scale = closest[closest > 0].min() if closest.any() else row_norms(X, squared=True).max()
    return lasso_codes(G, scale / alpha, affine)


def l1_graph(
    X: Matrix,
    alpha: float = 20.0,
    *,
    outliers: bool = False,
    affine: bool = False,
    memory: float | str | None = None,
) -> sparse.csr_array:
    """Join each row to the few others of which it is a combination: for unions of subspaces.

    Row j's coefficients c, with cⱼ = 0, minimise ‖c‖₁ + λ/2 ‖xⱼ − cX‖². They are divided by
    the largest of them, and the graph is |C| + |C|ᵀ.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n, n_features)
        The rows. Repeated rows count once, and their copies share the edges.
    alpha : float, default=20
        Above 1; a larger one gives more edges. λ = alpha / minⱼ maxᵢ |xᵢ·xⱼ| over i ≠ j, so
        that at 1 some row would have no coefficient. One very short row thus makes all the codes
        dense and slow to find: scale rows of very unequal length to length 1.
    outliers : bool, default=False
        Allow a few gross errors in each row, such as shadows on a face: minimise
        ‖c‖₁ + λ ‖xⱼ − cX‖₁ instead, with λ = alpha / minⱼ maxᵢ ‖xᵢ‖₁. This is solved to about
        1% of the objective, and the plain form exactly.
    affine : bool, default=False
        Make each row's coefficients sum to 1, for subspaces that miss the origin.
    memory : float or str, optional
        The memory budget, as in `SparseSpectral.solve`.

    Returns
    -------
    scipy.sparse.csr_array of shape (n, n)
        Symmetric, with a zero diagonal.

    Examples
    --------
    Two lines through the origin:

    >>> X = [[1.0, 0.0], [-2.0, 0.0], [0.0, 1.0], [0.0, 3.0]]
    >>> l1_graph(X).toarray()
    array([[0., 2., 0., 0.],
           [2., 0., 0., 0.],
           [0., 0., 0., 2.],
           [0., 0., 2., 0.]])
    """
    X = check_table(X)
    rows = DistinctRows(X)
    return rows.expand(l1_weights(rows.select(X), alpha, outliers, affine, memory))


def l1_weights(
    X: Matrix, alpha: float, outliers: bool, affine: bool, memory: float | str | None
) -> sparse.csr_array:
    """Return `l1_graph` of checked, distinct rows."""
    alpha = number("alpha", alpha, above=1)
    n, d = X.shape
    require_memory(
        32 * n * (n + (d if outliers else 0)),
        f"An l1-graph of {n:,} rows",
        "Use a nearest-neighbour graph.",
        memory,
    )
    with serial_libraries():
        C = np.abs(l1_coefficients(X, alpha, outliers, affine))
    largest = C.max(axis=1, keepdims=True)
    W = sparse.csr_array(C / np.where(largest > 0, largest, 1))
    return W + W.T
