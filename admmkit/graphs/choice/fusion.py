"""One graph from several groups of columns, each weighed by how well the clusters bear it out."""

from dataclasses import dataclass
from typing import NamedTuple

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
from admmkit.graphs.views.groups import ScaledGroups

#: Until the number of clusters is known, the graphs are chosen for this many.
_GUESS = 10
#: Among the nodes that are equal in a group's columns, each is linked to those so far ahead.
_STRIDES = (1, 3, 9, 27, 81)
#: A group whose support is below this share of the best one's is left out.
_LEAST_SUPPORT = 0.1
#: The joined columns must score this much above the sum, in which every disagreement shows.
_MARGIN = float(np.log(2))


@dataclass(frozen=True)
class _GroupLinks:
    """Links from new rows to the distinct rows of a view, and from those to the nodes."""

    view: ScaledGroups
    links: Links
    nodes: sparse.csr_array

    def __call__(self, X: Matrix) -> sparse.csr_array:
        own = self.links(self.view(X))
        return sparse.diags_array(1 / (own.sum(axis=1) + 1e-300)) @ own @ self.nodes


@dataclass(frozen=True)
class _SummedLinks:
    terms: list[tuple[float, Links]]

    def __call__(self, X: Matrix) -> sparse.csr_array:
        found = [weight * links(X) for weight, links in self.terms]
        return sum(found[1:], found[0])


class _Option(NamedTuple):
    """A graph of all the nodes, with a mean degree of 1."""

    name: str
    W: Matrix
    links: Links


class Fusion:
    """The choice of the number of clusters, of a weight for each group, and of how to fuse them.

    A sum of the groups' graphs suits groups that each tell the same clusters roughly. Where each
    tells other clusters apart, only the graph of their joined columns shows them all.
    """

    def __init__(self, evidence: GroupEvidence, affinity: Affinity, brief: Brief) -> None:
        self.X, self.groups = evidence.X, evidence.groups
        self.affinity, self.brief = affinity, brief
        # Noise in few columns is as cheap to cut as clusters are, so it has no say at first.
        noise = evidence.pvalues > SIGNIFICANCE
        self.start = (~noise | noise.all()).astype(float)

    def count(self) -> Count:
        """Return the number of clusters."""
        options = self._fuse(self._each(_GUESS), self.start, _GUESS)
        summed, joined = (count_clusters([(option.W, 0.0)], self.brief) for option in options)
        return joined if joined.scores[joined.k] > summed.scores[summed.k] + _MARGIN else summed

    def choose(self, k: int) -> tuple[Graph, Links, GraphChoice]:
        """Return the fused graph for k clusters, its links and the record."""
        self.brief.announce("Choosing a graph for each view")
        each = self._each(k)
        W = self._best(self._fuse(each, self.start, k), k)[0].W
        labels = Split.of(spectrum(W, k, 0.0, self.brief.seed)[1][:, :k], self.brief.mass).labels
        weights = np.array([_support(option.W, labels) for option in each])
        weights = weights * (weights >= _LEAST_SUPPORT * weights.max())
        best, record = self._best(self._fuse(each, weights if weights.any() else self.start, k), k)
        return Graph(best.W), best.links, record

    def _each(self, k: int) -> list[_Option]:
        return [self._build(ScaledGroups(self.X, [group]), k) for group in self.groups]

    def _fuse(self, each: list[_Option], weights: Array, k: int) -> list[_Option]:
        weights, used = weights / weights.sum(), np.flatnonzero(weights)
        shares = " : ".join(f"{weight:.2f}" for weight in weights)
        terms = [weights[i] * each[i].W for i in used]
        links = _SummedLinks([(weights[i], each[i].links) for i in used])
        joined = self._build(ScaledGroups(self.X, [self.groups[i] for i in used], weights[used]), k)
        return [
            _Option(f"graphs summed {shares}", sum(terms[1:], terms[0]), links),
            joined._replace(name=f"columns joined {shares}, {joined.name}"),
        ]

    def _best(self, options: list[_Option], k: int) -> tuple[_Option, GraphChoice]:
        trials = [try_graph(option.name, option.W, k, self.brief) for option in options]
        place, record = rank(trials, k, _MARGIN)
        return options[place], record

    def _build(self, view: ScaledGroups, k: int) -> _Option:
        X, seed, name = view(self.X), self.brief.seed, str(self.affinity.kind)
        rows = DistinctRows(X)
        X, k = rows.select(X), min(k, len(rows.first))
        if self.affinity.kind == "auto":
            brief = Brief(k, seed, TableEvidence(X, rows.mass, seed), mass=rows.mass)
            graph, links, record = NeighborChoice(X, brief).choose(k)
            W, name = graph.matrix, record.choice
        else:
            graph, links = self.affinity.build(X)
            W = weighted(graph.matrix, rows.mass)
        W = weighted(_with_copies(W, rows, seed), self.brief.mass)
        nodes = sparse.diags_array(1 / np.bincount(rows.inverse)) @ membership(rows.inverse).T
        return _Option(name, W * (W.shape[0] / W.sum()), _GroupLinks(view, links, nodes.tocsr()))


def _support(W: Matrix, labels: Indices) -> float:
    """Return the modularity: the share of the edges that is inside clusters, less chance's."""
    members = membership(labels)
    between = members.T @ W @ members / W.sum()
    return max(float(between.trace() - np.sum(between.sum(axis=1) ** 2)), 0.0)


def _with_copies(W: Matrix, rows: DistinctRows, seed: int) -> Matrix:
    """Return the graph of all the rows, in which copies are each other's nearest neighbours."""
    if not rows.has_copies:
        return W
    shuffled = np.random.default_rng(seed).random(len(rows.inverse))  # the order must tell nothing
    W, order = rows.spread(W), np.lexsort((shuffled, rows.inverse))
    owners, n = rows.inverse[order], len(order)
    starts, counts = np.searchsorted(owners, owners), np.bincount(owners)[owners]
    ahead = order[starts + (np.arange(n) - starts + np.array(_STRIDES)[:, None]) % counts]
    # Each copy stands for one of about ten neighbours.
    weights = np.tile((counts - 1) * W.sum() / n / 10 / (2 * len(_STRIDES)), len(_STRIDES))
    ring = sparse.csr_array((weights, (np.tile(order, len(_STRIDES)), ahead.ravel())), (n, n))
    return W + ring + ring.T
