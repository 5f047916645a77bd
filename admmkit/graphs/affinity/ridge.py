"""The graph of ridge self-representation, linear or with a kernel."""

from scipy import sparse

from admmkit._checks import choice, integer, number
from admmkit._memory import require_memory
from admmkit._types import Matrix
from admmkit.graphs.affinity.neighbors import Neighborhood
from admmkit.graphs.rows.distinct import DistinctRows
from admmkit.graphs.rows.table import check_table
from admmkit.graphs.views.components import Components
from admmkit.kernels.threads import serial_libraries

DEFAULT_ALPHA = 0.3


def ridge_neighborhood(
    X: Matrix, n_neighbors: int, alpha: float, kernel: str, memory: float | str | None
) -> Neighborhood:
    """Return the neighbourhood in the ridge view that is learnt from all the rows of `X`."""
    n, d = X.shape
    rank = min(n, d) if kernel == "linear" else n
    require_memory(
        40 * n * rank, f"A ridge graph of {n:,} rows", "Use a nearest-neighbour graph.", memory
    )
    with serial_libraries():
        return Neighborhood(*Components(X, kernel, alpha).ridge(alpha), n_neighbors)


def ridge_graph(
    X: Matrix,
    n_neighbors: int = 10,
    *,
    alpha: float = DEFAULT_ALPHA,
    kernel: str = "linear",
    memory: float | str | None = None,
) -> sparse.csr_array:
    """Join each row to the rows that count most when ridge regression rebuilds it from all.

    The coefficients are C = (K + alpha I)⁻¹ K for a kernel matrix K. Each row is joined to
    those with the largest Cᵢⱼ / √(Cᵢᵢ Cⱼⱼ), which are weighed as in `neighbors_graph`. This
    discounts the few directions in which all rows vary most, such as the lighting of faces.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n, n_features)
        The rows. Repeated rows count once, and their copies share the edges.
    n_neighbors : int, default=10
        Coefficients kept for each row.
    alpha : float, default=0.3
        The ridge. Components of K with an eigenvalue under ``alpha / 100`` are dropped.
    kernel : {"linear", "rbf"}, default="linear"
        Inner products of the rows scaled to length 1, or the Gaussian kernel with the mean
        distance as its width.
    memory : float or str, optional
        The memory budget, as in `SparseSpectral.solve`.

    Returns
    -------
    scipy.sparse.csr_array of shape (n, n)
        Symmetric, with a zero diagonal.

    Examples
    --------
    Rows on the same line through the origin are joined, however far apart:

    >>> X = [[1.0, 0.1], [9.0, 1.0], [0.1, 1.0], [1.0, 9.0]]
    >>> ridge_graph(X, n_neighbors=1).toarray().argmax(axis=1).tolist()
    [1, 0, 3, 2]
    """
    n_neighbors, alpha = integer("n_neighbors", n_neighbors), number("alpha", alpha, above=0)
    choice("kernel", kernel, ("linear", "rbf"))
    X = check_table(X)
    rows = DistinctRows(X)
    X = rows.select(X)
    return rows.expand(ridge_neighborhood(X, n_neighbors, alpha, kernel, memory).graph())
