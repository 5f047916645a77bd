"""The dense graph of the Gaussian kernel."""

import numpy as np

from admmkit._checks import number
from admmkit._memory import require_memory
from admmkit._types import Array, Matrix
from admmkit.graphs.rows.distinct import DistinctRows
from admmkit.graphs.rows.search import Search, make_search
from admmkit.graphs.rows.table import check_table, squared_distances
from admmkit.kernels.threads import serial_libraries

#: The automatic width is the median distance to this neighbour.
WIDTH_NEIGHBOR = 7
#: Weights that all differ from 1 by less than this are alike to the eigensolver.
FLAT = 1e-6


def gaussian_graph(
    X: Matrix, gamma: float | None = None, *, memory: float | str | None = None
) -> Array:
    """Join all pairs of rows with the weights exp(−gamma ‖xᵢ − xⱼ‖²).

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n, n_features)
        The rows.
    gamma : float, optional
        As in scikit-learn's ``rbf_kernel``. By default 1 / s², where s is the median distance
        from a distinct row to its seventh neighbour, so that the unit of `X` makes no difference.
    memory : float or str, optional
        The memory budget, as in `SparseSpectral.solve`.

    Returns
    -------
    ndarray of shape (n, n)
        Symmetric, with a zero diagonal.

    Raises
    ------
    ValueError
        If `gamma` leaves most rows without an edge or makes all weights alike, or if the matrix
        would not fit in memory.

    Examples
    --------
    >>> gaussian_graph([[0.0], [1.0], [3.0]], gamma=0.5).round(3)
    array([[0.   , 0.607, 0.011],
           [0.607, 0.   , 0.135],
           [0.011, 0.135, 0.   ]])
    """
    X = check_table(X)
    return gaussian_weights(X, make_search(DistinctRows(X).select(X)), gamma, memory)


def gaussian_weights(
    X: Matrix, search: Search, gamma: float | None, memory: float | str | None
) -> Array:
    """Return `gaussian_graph` of a checked table, given a search of its distinct rows."""
    n = X.shape[0]
    require_memory(
        16 * n * n, f"A Gaussian graph of {n:,} rows", "Use a nearest-neighbour graph.", memory
    )
    with serial_libraries():
        squares = search.query_self(WIDTH_NEIGHBOR)[0]
        automatic = 1 / np.median(squares[:, -1])
        gamma = automatic if gamma is None else number("gamma", gamma, above=0)
        # Beside the kernel's 1 on the diagonal, such a weight is lost in rounding.
        if np.exp(-gamma * np.median(squares[:, 0])) < np.finfo(float).eps:
            raise ValueError(
                f"gamma={gamma:g} empties the graph: most rows are too far from their nearest "
                f"neighbour for any weight. Use a gamma near {automatic:.2g}, or gamma=None."
            )
        W = squared_distances(X, X)
    if gamma * W.max() < FLAT:
        raise ValueError(
            f"gamma={gamma:g} gives every pair of rows the same weight. Use a gamma near "
            f"{automatic:.2g}, or gamma=None."
        )
    W += W.T
    W *= -gamma / 2
    np.exp(W, out=W)
    np.fill_diagonal(W, 0)
    return W
