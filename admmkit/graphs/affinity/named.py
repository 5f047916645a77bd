"""From the name of an affinity to a graph, and to the links of new rows into that graph."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.metrics.pairwise import KERNEL_PARAMS, pairwise_kernels
from sklearn.neighbors import NearestNeighbors
from sklearn.utils.validation import check_non_negative

from admmkit._memory import require_memory
from admmkit._types import Array, Matrix
from admmkit.graphs.affinity.gaussian import gaussian_weights
from admmkit.graphs.affinity.graph import Graph, Links
from admmkit.graphs.affinity.l1 import l1_weights
from admmkit.graphs.affinity.neighbors import Neighborhood, neighbor_links
from admmkit.graphs.affinity.ridge import DEFAULT_ALPHA, ridge_view
from admmkit.graphs.rows.search import check_search_time
from admmkit.graphs.rows.table import blocks, dense

PRECOMPUTED = ("precomputed", "precomputed_nearest_neighbors")
_BUILT = ("auto", "nearest_neighbors", "ridge", "kernel_ridge", "l1")
AFFINITIES = (*_BUILT, *PRECOMPUTED, *sorted(KERNEL_PARAMS))


@dataclass(frozen=True)
class Affinity:
    """The estimator's parameters that describe a graph."""

    kind: str | Callable[..., float]
    n_neighbors: int
    gamma: float | None
    degree: float
    coef0: float
    params: dict[str, Any]
    memory: float | str | None

    def build(self, X: Matrix) -> tuple[Graph, Links]:
        """Return the graph and its links, from distinct rows or from a precomputed matrix."""
        match self.kind:
            case "precomputed":
                return Graph.of(X), partial(_given_links, self.n_neighbors)
            case "precomputed_nearest_neighbors":
                if X.shape[0] != X.shape[1]:
                    raise ValueError(
                        f"Precomputed distances must be a square matrix, not of shape {X.shape}. "
                        'For a table of features, use affinity="nearest_neighbors".'
                    )
                count = min(self.n_neighbors, X.shape[0])
                search = NearestNeighbors(n_neighbors=count, metric="precomputed").fit(X)
                one_way = _distance_links(search, X)
                graph = Graph.of((one_way + one_way.T) / 2, built=True)
                return graph, partial(_distance_links, search)
            case "nearest_neighbors":
                check_search_time(X)
                near = Neighborhood(X, self.n_neighbors)
                return Graph(near.graph()), near.links
            case "ridge" | "kernel_ridge":
                alpha = self._options(alpha=DEFAULT_ALPHA)["alpha"]
                near = self._ridge(X, alpha, "linear" if self.kind == "ridge" else "rbf")
                return Graph(near.graph()), near.links
            case "l1":
                options = self._options(alpha=20.0, outliers=False, affine=False)
                # Ridge coefficients find the same subspaces, without a lasso for each new row.
                W = l1_weights(X, memory=self.memory, **options)
                return Graph.of(W, built=True), self._ridge(X, DEFAULT_ALPHA, "linear").links
            case "rbf":
                near = Neighborhood(X, self.n_neighbors)
                return Graph(gaussian_weights(X, near.search, self.gamma, self.memory)), near.links
        n = X.shape[0]
        way_out = 'Use affinity="auto" or "nearest_neighbors".'
        require_memory(16 * n * n, f"A kernel matrix of {n:,} rows", way_out, self.memory)
        return Graph.of(self._kernel(X, X), built=True), partial(self._kernel_links, X)

    def _options(self, **defaults: Any) -> dict[str, Any]:
        if not self.params.keys() <= defaults.keys():
            raise ValueError(
                f"With affinity={self.kind!r}, kernel_params takes {', '.join(defaults)}, "
                f"not {', '.join(sorted(self.params.keys() - defaults.keys()))}."
            )
        return defaults | self.params

    def _ridge(self, X: Matrix, alpha: float, kernel: str) -> Neighborhood:
        return Neighborhood(X, self.n_neighbors, ridge_view(X, alpha, kernel, self.memory))

    def _kernel(self, A: Matrix, B: Matrix) -> Array:
        params = dict(self.params)
        if not callable(self.kind):
            named = {"gamma": self.gamma, "degree": self.degree, "coef0": self.coef0}
            params |= {name: value for name, value in named.items() if value is not None}
        K = dense(pairwise_kernels(A, B, metric=self.kind, filter_params=True, **params))
        # Rows that point away from each other are no more alike than rows at a right angle.
        return np.maximum(K, 0, out=K) if self.kind == "cosine" else K

    def _kernel_links(self, fitted: Matrix, X: Matrix) -> sparse.csr_array:
        parts = [
            _strongest(self._kernel(X[rows], fitted), self.n_neighbors)
            for rows in blocks(X.shape[0], fitted.shape[0])
        ]
        return sparse.vstack(parts, format="csr")


def _strongest(weights: Array, count: int) -> sparse.csr_array:
    """Keep each row's `count` largest weights and their ties; all would favour large clusters."""
    count = min(count, weights.shape[1])
    least = np.partition(weights, -count, axis=1)[:, [-count]]
    return sparse.csr_array(np.where(weights >= np.maximum(least, 0), weights, 0))


def _given_links(count: int, X: Matrix) -> sparse.csr_array:
    check_non_negative(X, "the affinities of the new rows")
    return sparse.vstack([_strongest(dense(X[rows]), count) for rows in blocks(*X.shape)], "csr")


def _distance_links(search: NearestNeighbors, X: Matrix) -> sparse.csr_array:
    distances, indices = search.kneighbors(X)
    return neighbor_links(distances**2, indices, X.shape[1])
