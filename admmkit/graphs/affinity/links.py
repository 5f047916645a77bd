"""How new rows are linked to the nodes of a fitted graph.

Each kind is a dataclass of plain values, so that a fitted model can be stored. Called with new
rows, it returns their weights to the nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.utils.validation import check_non_negative

from admmkit._types import Array, Indices, Matrix
from admmkit.graphs.affinity.neighbors import Neighborhood, neighbor_links
from admmkit.graphs.rows.table import blocks, dense, membership
from admmkit.graphs.views.view import View


@dataclass(frozen=True, eq=False)
class AffinityLinks:
    """The new rows are affinities to the nodes, of which the `count` strongest are kept."""

    count: int

    def __call__(self, X: Matrix) -> sparse.csr_array:
        """Return the weights from each new row to the nodes."""
        check_non_negative(X, "the affinities of the new rows")
        parts = [_strongest(dense(X[rows]), self.count) for rows in blocks(*X.shape)]
        return sparse.vstack(parts, format="csr")


@dataclass(frozen=True, eq=False)
class DistanceLinks:
    """The new rows are distances to the nodes; if they are sparse, to some of them."""

    count: int

    def __call__(self, X: Matrix) -> sparse.csr_array:
        """Return the weights from each new row to its `count` nearest nodes, or to all it has."""
        groups = self.nearest(X)
        parts = [neighbor_links(D**2, indices, X.shape[1]) for _, D, indices in groups if D.size]
        rows = np.concatenate([rows for rows, D, _ in groups if D.size] or [np.zeros(0, int)])
        place = sparse.csr_array(
            (np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(X.shape[0], len(rows))
        )
        return place @ sparse.vstack(parts, format="csr") if parts else sparse.csr_array(X.shape)

    def nearest(self, X: Matrix) -> list[tuple[Indices, Array, Indices]]:
        """Return (rows, distances, neighbours) for each block of rows with equally long lists."""
        values = X.data if sparse.issparse(X) else X
        if not (np.isfinite(values) & (values >= 0)).all():
            raise ValueError("Distances must be finite and not negative. Replace the others.")
        lengths = np.diff(X.indptr) if sparse.issparse(X) else np.full(len(X), X.shape[1])
        groups = []
        for length in np.unique(lengths):
            alike = np.flatnonzero(lengths == length)
            for rows in (alike[part] for part in blocks(len(alike), length)):
                if sparse.issparse(X):
                    stored = X.indptr[rows, None] + np.arange(length)
                    D, nodes = X.data[stored], X.indices[stored]
                else:
                    D, nodes = X[rows], np.arange(length)[None]
                order = np.argsort(D, axis=1, kind="stable")[:, : self.count]
                D, nodes = (np.take_along_axis(A, order, axis=1) for A in (D, nodes))
                groups.append((rows, D.astype(float), nodes))
        return groups


@dataclass(frozen=True, eq=False)
class KernelLinks:
    """A kernel of scikit-learn's, or the user's function, between new rows and the fitted ones."""

    kernel: str | Callable[..., float]
    params: dict[str, Any]
    rows: Matrix
    count: int

    def weights(self, X: Matrix) -> Array:
        """Return the kernel between each row of `X` and each fitted row."""
        K = pairwise_kernels(X, self.rows, metric=self.kernel, filter_params=True, **self.params)
        K = dense(K)
        # Rows that point away from each other are no more alike than rows at a right angle.
        return np.maximum(K, 0, out=K) if self.kernel == "cosine" else K

    def __call__(self, X: Matrix) -> sparse.csr_array:
        """Return the `count` largest weights of each new row."""
        parts = blocks(X.shape[0], self.rows.shape[0])
        return sparse.vstack([_strongest(self.weights(X[r]), self.count) for r in parts], "csr")


@dataclass(frozen=True, eq=False)
class FusedLinks:
    """A weighted sum of the links into several graphs, each of some of the columns.

    Nodes that are equal in a graph's columns are one node there: `owners` says which.
    """

    weights: list[float]
    views: list[View]
    parts: list["Links"]
    owners: list[Indices]

    @cached_property
    def _shares(self) -> list[sparse.csr_array]:
        return [sparse.diags_array(1 / np.bincount(o)) @ membership(o).T for o in self.owners]

    def __call__(self, X: Matrix) -> sparse.csr_array:
        """Return the weights from each new row to the nodes."""
        total = sparse.csr_array((X.shape[0], len(self.owners[0])))
        terms = zip(self.weights, self.views, self.parts, self._shares, strict=True)
        for weight, view, links, shares in terms:
            own = links(view(X))
            total += sparse.diags_array(weight / (own.sum(axis=1) + 1e-300)) @ own @ shares
        return total


Links = Neighborhood | AffinityLinks | DistanceLinks | KernelLinks | FusedLinks


def _strongest(weights: Array, count: int) -> sparse.csr_array:
    """Keep each row's `count` largest weights, with ties. Keeping all favours large clusters."""
    count = min(count, weights.shape[1])
    least = np.partition(weights, -count, axis=1)[:, [-count]]
    return sparse.csr_array(np.where(weights >= np.maximum(least, 0), weights, 0))
