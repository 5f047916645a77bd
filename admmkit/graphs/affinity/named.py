"""From the name of an affinity to a graph, and to the links of new rows into that graph."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sklearn.metrics.pairwise import KERNEL_PARAMS

from admmkit._memory import require_memory
from admmkit._types import Matrix
from admmkit.graphs.affinity.gaussian import gaussian_weights
from admmkit.graphs.affinity.graph import Graph
from admmkit.graphs.affinity.l1 import l1_weights
from admmkit.graphs.affinity.links import AffinityLinks, DistanceLinks, KernelLinks, Links
from admmkit.graphs.affinity.neighbors import Neighborhood
from admmkit.graphs.affinity.ridge import DEFAULT_ALPHA, ridge_neighborhood
from admmkit.graphs.rows.search import check_search_time

PRECOMPUTED = ("precomputed", "precomputed_nearest_neighbors")
AFFINITIES = (
    *("auto", "nearest_neighbors", "ridge", "kernel_ridge", "l1"),
    *PRECOMPUTED,
    *sorted(KERNEL_PARAMS),
)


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
                return Graph.of(X), AffinityLinks(self.n_neighbors)
            case "precomputed_nearest_neighbors":
                if X.shape[0] != X.shape[1]:
                    raise ValueError(
                        f"Precomputed distances must be a square matrix, not of shape {X.shape}. "
                        'For a table of features, use affinity="nearest_neighbors".'
                    )
                by_distance = DistanceLinks(self.n_neighbors)
                one_way = by_distance(X)
                return Graph.of((one_way + one_way.T) / 2, built=True), by_distance
            case "nearest_neighbors":
                check_search_time(X)
                near = Neighborhood.of(X, self.n_neighbors)
                return Graph(near.graph()), near
            case "ridge" | "kernel_ridge":
                alpha = self._options(alpha=DEFAULT_ALPHA)["alpha"]
                near = self._ridge(X, alpha, "linear" if self.kind == "ridge" else "rbf")
                return Graph(near.graph()), near
            case "l1":
                options = self._options(alpha=20.0, outliers=False, affine=False)
                # Ridge coefficients find the same subspaces, without a lasso for each new row.
                W = l1_weights(X, memory=self.memory, **options)
                return Graph.of(W, built=True), self._ridge(X, DEFAULT_ALPHA, "linear")
            case "rbf":
                near = Neighborhood.of(X, self.n_neighbors)
                return Graph(gaussian_weights(X, near.search, self.gamma, self.memory)), near
        n = X.shape[0]
        way_out = 'Use affinity="auto" or "nearest_neighbors".'
        require_memory(16 * n * n, f"A kernel matrix of {n:,} rows", way_out, self.memory)
        params = dict(self.params)
        if not callable(self.kind):
            named = {"gamma": self.gamma, "degree": self.degree, "coef0": self.coef0}
            params |= {name: value for name, value in named.items() if value is not None}
        by_kernel = KernelLinks(self.kind, params, X, self.n_neighbors)
        return Graph.of(by_kernel.weights(X), built=True), by_kernel

    def _options(self, **defaults: Any) -> dict[str, Any]:
        if not self.params.keys() <= defaults.keys():
            raise ValueError(
                f"With affinity={self.kind!r}, kernel_params takes {', '.join(defaults)}, "
                f"not {', '.join(sorted(self.params.keys() - defaults.keys()))}."
            )
        return defaults | self.params

    def _ridge(self, X: Matrix, alpha: float, kernel: str) -> Neighborhood:
        return ridge_neighborhood(X, self.n_neighbors, alpha, kernel, self.memory)
