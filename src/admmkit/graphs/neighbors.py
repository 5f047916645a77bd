"""The nearest-neighbour graph with local scaling."""

import numpy as np
from scipy import sparse
from sklearn.neighbors import NearestNeighbors
from sklearn.utils import check_array

from admmkit._types import Matrix


def neighbors_graph(X: Matrix, n_neighbors: int = 10) -> sparse.csr_array:
    """Join each row of `X` to its nearest rows, with weights scaled to the local density."""
    X = check_array(X, accept_sparse="csr", dtype=np.float64, ensure_min_samples=2)
    n = X.shape[0]
    m = min(n_neighbors, n - 1)
    distances, indices = NearestNeighbors(n_neighbors=m).fit(X).kneighbors()
    scale = np.maximum(distances[:, -1], 1e-6 * distances.max())
    weights = np.exp(-(distances**2) / (scale[:, None] * scale[indices]))
    W = sparse.csr_array((weights.ravel(), indices.ravel(), np.arange(n + 1) * m), shape=(n, n))
    return (W + W.T) / 2
