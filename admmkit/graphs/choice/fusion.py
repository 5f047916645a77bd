"""One graph from several groups of columns, each weighed by how well the others bear it out."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from admmkit._types import Array, Indices, Matrix
from admmkit.graphs.affinity.graph import Graph, Links, weighted
from admmkit.graphs.affinity.named import Affinity
from admmkit.graphs.choice.brief import Brief
from admmkit.graphs.choice.counting import Count, count_clusters
from admmkit.graphs.choice.neighbors import NeighborChoice
from admmkit.graphs.choice.record import GraphChoice
from admmkit.graphs.choice.scores import Split
from admmkit.graphs.choice.trials import rank, spectrum, try_graph
from admmkit.graphs.evidence.base import SIGNIFICANCE
from admmkit.graphs.evidence.groups import GroupEvidence
from admmkit.graphs.evidence.tables import TableEvidence
from admmkit.graphs.rows.distinct import DistinctRows
from admmkit.graphs.rows.table import membership

#: Until the number of clusters is known, the graphs are chosen for this many.
_GUESS = 10
#: A new row is linked to at most this many nodes that are equal in a group's columns.
_COPIES = 20


@dataclass(frozen=True)
class _Part:
    """A group's graph of all the nodes, with a mean degree of 1."""

    name: str
    W: Matrix
    columns: Indices
    links: Links
    copies: sparse.csr_array


@dataclass(frozen=True)
class _FusedLinks:
    parts: list[tuple[float, Indices, Links, sparse.csr_array]]

    def __call__(self, X: Matrix) -> sparse.csr_array:
        found = []
        for weight, columns, links, copies in self.parts:
            own = links(X[:, columns])
            found.append(sparse.diags_array(weight / (own.sum(axis=1) + 1e-300)) @ own @ copies)
        return sparse.csr_array(sum(found[1:], found[0]))


class Fusion:
    """The choice of the number of clusters, and of a graph and a weight for each group."""

    def __init__(self, evidence: GroupEvidence, affinity: Affinity, brief: Brief) -> None:
        self.X, self.groups, self.affinity, self.brief = (
            evidence.X,
            evidence.groups,
            affinity,
            brief,
        )
        # Noise in few columns is as cheap to cut as clusters are, so it has no say at first.
        clear = evidence.pvalues <= SIGNIFICANCE
        self.start = clear / clear.sum() if clear.any() else np.full(len(clear), 1 / len(clear))

    def count(self) -> Count:
        """Return the number of clusters."""
        parts = [self._part(i, _GUESS) for i in range(len(self.groups))]
        return count_clusters([(self._sum(parts, self.start), 0.0)], self.brief)

    def choose(self, k: int) -> tuple[Graph, Links, GraphChoice]:
        """Return the fused graph for k clusters, its links and the record."""
        self.brief.announce("Choosing a graph for each view")
        parts, weights = [self._part(i, k) for i in range(len(self.groups))], self.start
        for _ in range(2):
            vectors = spectrum(self._sum(parts, weights), k, 0.0, self.brief.seed)[1]
            labels = Split.of(vectors[:, :k], self.brief.mass).labels
            support = np.array([_support(part.W, labels) for part in parts])
            weights = support / support.sum() if support.any() else weights
        W, pairs = self._sum(parts, weights), list(zip(weights, parts, strict=True))
        named = {"fused": W} | {f"{part.name}, weight {w:.2f}": part.W for w, part in pairs}
        record = rank([try_graph(*pair, k, self.brief) for pair in named.items()], k, np.inf)[1]
        links = _FusedLinks([(w, part.columns, part.links, part.copies) for w, part in pairs])
        return Graph(W), links, record

    def _part(self, i: int, k: int) -> _Part:
        X, name = self.X[:, self.groups[i]], f"view {i}"
        rows = DistinctRows(X)
        X, k = rows.select(X), min(k, len(rows.first))
        if self.affinity.kind == "auto":
            seed = self.brief.seed
            brief = Brief(k, seed, TableEvidence(X, rows.mass, seed), mass=rows.mass)
            graph, links, record = NeighborChoice(X, brief).choose(k)
            W, name = graph.matrix, f"{name}: {record.choice}"
        else:
            graph, links = self.affinity.build(X)
            W = weighted(graph.matrix, rows.mass)
        W = weighted(rows.spread(W), self.brief.mass)
        return _Part(name, W * (W.shape[0] / W.sum()), self.groups[i], links, _copies(rows))

    @staticmethod
    def _sum(parts: list[_Part], weights: Array) -> Matrix:
        terms = [w * part.W for w, part in zip(weights, parts, strict=True) if w]
        return sum(terms[1:], terms[0])


def _support(W: Matrix, labels: Indices) -> float:
    """Return the modularity: the share of the edges that is inside clusters, less chance's."""
    members = membership(labels)
    between = members.T @ W @ members / W.sum()
    return max(float(between.trace() - np.sum(between.sum(axis=1) ** 2)), 0.0)


def _copies(rows: DistinctRows) -> sparse.csr_array:
    """Return the matrix that shares a link to a distinct row among its first copies."""
    order = np.argsort(rows.inverse, kind="stable")
    owners = rows.inverse[order]
    kept = np.arange(len(order)) - np.searchsorted(owners, owners) < _COPIES
    shares = 1 / np.bincount(owners[kept])[owners[kept]]
    shape = len(rows.first), len(order)
    return sparse.csr_array((shares, (owners[kept], order[kept])), shape=shape)
