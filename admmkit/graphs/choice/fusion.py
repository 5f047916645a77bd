"""One graph from several groups of columns, each weighed by its agreement with the clusters."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from admmkit._types import Array, Indices, Matrix
from admmkit.graphs.affinity.graph import Graph, weighted
from admmkit.graphs.affinity.links import FusedLinks, Links
from admmkit.graphs.affinity.named import Affinity
from admmkit.graphs.choice.context import Context
from admmkit.graphs.choice.counting import Count, count_clusters
from admmkit.graphs.choice.neighbors import NeighborChoice
from admmkit.graphs.choice.record import GraphChoice
from admmkit.graphs.choice.trials import rank, try_graph
from admmkit.graphs.evidence.base import SIGNIFICANCE
from admmkit.graphs.evidence.tables import TableEvidence
from admmkit.graphs.rows.distinct import DistinctRows
from admmkit.graphs.rows.table import NEIGHBORS, column_variances, membership
from admmkit.graphs.views.view import View

#: The graph of the joined columns must score this much above the sum of the groups' graphs. The sum
#: keeps every edge on which the groups disagree, which lowers its score even if its clusters are
#: as good.
_MARGIN = float(np.log(2))


class _Option(NamedTuple):
    """A graph of all the nodes, with a mean degree of 1."""

    name: str
    W: Matrix
    links: FusedLinks


class Fusion:
    """The choice of the number of clusters, of a weight for each group, and of how to fuse them.

    A sum of the groups' graphs suits groups that each tell the same clusters roughly. Where each
    tells other clusters apart, only the graph of their joined columns shows them all.
    """

    def __init__(
        self, X: Matrix, groups: list[Indices], affinity: Affinity, context: Context
    ) -> None:
        self.X, self.groups, self.affinity, self.context = X, groups, affinity, context
        # Noise in few columns has eigenvalues as small as clusters do. So a group in which the test
        # finds no structure has the weight 0 in the first clustering.
        noise = context.evidence.pvalues > SIGNIFICANCE
        self.start = (~noise | noise.all()).astype(float)

    def count(self) -> Count:
        """Return the number of clusters."""
        guess = 10  # the graphs must be chosen for some number
        options = self._fuse(self._each(guess), self.start, guess)
        summed, joined = (count_clusters([(option.W, 0.0)], self.context) for option in options)
        return joined if joined.scores[joined.k] > summed.scores[summed.k] + _MARGIN else summed

    def choose(self, k: int) -> tuple[Graph, Links, GraphChoice]:
        """Return the fused graph for k clusters, its links and the record."""
        self.context.announce("Choosing a graph for each view")
        each = self._each(k)
        labels = self._best(self._fuse(each, self.start, k), k)[1]
        weights = np.array([_modularity(option.W, labels) for option in each])
        weights = weights * (weights >= weights.max() / 10)  # less than that is chance
        options = self._fuse(each, weights if weights.any() else self.start, k)
        best, _, record = self._best(options, k)
        return Graph(best.W), best.links, record

    def _each(self, k: int) -> list[_Option]:
        return [self._build(View(group), k) for group in self.groups]

    def _fuse(self, each: list[_Option], weights: Array, k: int) -> list[_Option]:
        weights, used = weights / weights.sum(), np.flatnonzero(weights)
        shares = " : ".join(f"{weight:.2f}" for weight in weights)
        terms, singles = [weights[i] * each[i].W for i in used], [each[i].links for i in used]
        links = FusedLinks(
            weights[used].tolist(),
            [one.views[0] for one in singles],
            [one.parts[0] for one in singles],
            [one.owners[0] for one in singles],
        )
        joined = self._build(_joined(self.X, [self.groups[i] for i in used], weights[used]), k)
        return [
            _Option(f"graphs summed {shares}", sum(terms[1:], terms[0]), links),
            joined._replace(name=f"columns joined {shares}, {joined.name}"),
        ]

    def _best(self, options: list[_Option], k: int) -> tuple[_Option, Indices, GraphChoice]:
        """Return the better option, its clusters and the record."""
        trials = [try_graph(option.name, option.W, k, self.context) for option in options]
        place, record = rank(trials, k, _MARGIN)
        return options[place], trials[place].split.labels, record

    def _build(self, view: View, k: int) -> _Option:
        X, seed, name = view(self.X), self.context.seed, str(self.affinity.kind)
        rows = DistinctRows(X)
        X, k = rows.select(X), min(k, len(rows.first))
        links: Links
        if self.affinity.kind == "auto":
            evidence, scaled = TableEvidence(X, rows.mass), self.context.scaled
            context = Context(k, seed, evidence, mass=rows.mass, scaled=scaled)
            graph, links, record = NeighborChoice(X, context).choose(k)
            W, name = graph.matrix, record.choice
        else:
            graph, links = self.affinity.build(X)
            W = weighted(graph.matrix, rows.mass)
        W = weighted(_with_copies(W, rows, seed), self.context.mass)
        fused = FusedLinks([1.0], [view], [links], [rows.inverse])
        return _Option(name, W * (W.shape[0] / W.sum()), fused)


def _joined(X: Matrix, groups: list[Indices], weights: Array) -> View:
    """Return the view of the groups side by side, each with its weight as its total variance."""
    if len(groups) == 1:
        return View(groups[0])
    variances = column_variances(X)
    factors = np.sqrt(weights / [variances[group].sum() for group in groups])
    return View(np.concatenate(groups), np.repeat(factors, [len(group) for group in groups]))


def _modularity(W: Matrix, labels: Indices) -> float:
    """Return the share of the edges inside clusters, less that in a random graph; at least 0."""
    members = membership(labels)
    between = members.T @ W @ members / W.sum()
    return max(float(between.trace() - np.sum(between.sum(axis=1) ** 2)), 0.0)


def _with_copies(W: Matrix, rows: DistinctRows, seed: int) -> Matrix:
    """Return the graph of all the rows, in which copies are each other's nearest neighbours."""
    if not rows.has_copies:
        return W
    shuffled = np.random.default_rng(seed).random(len(rows.inverse))  # the order must tell nothing
    W, order = rows.expand(W), np.lexsort((shuffled, rows.inverse))
    owners, n = rows.inverse[order], len(order)
    starts, counts = np.searchsorted(owners, owners), np.bincount(owners)[owners]
    strides = np.array([1, 3, 9, 27, 81])  # each copy is linked to those so far ahead
    ahead = order[starts + (np.arange(n) - starts + strides[:, None]) % counts]
    # Together a row's links to its copies weigh as much as one ordinary neighbour for each copy.
    weights = np.tile((counts - 1) * W.sum() / n / NEIGHBORS / (2 * len(strides)), len(strides))
    ring = sparse.csr_array((weights, (np.tile(order, len(strides)), ahead.ravel())), (n, n))
    return W + ring + ring.T
