"""All that a fitted clusterer needs in order to place new rows, as plain values."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from admmkit._types import Array, Indices, Matrix
from admmkit.estimators._encoding import Encoding
from admmkit.estimators._table import Layout, Table
from admmkit.graphs.affinity.links import Links
from admmkit.graphs.labels.outliers import Outliers, remoteness
from admmkit.graphs.labels.placement import mean_embedding, vote
from admmkit.graphs.rows.distinct import DistinctRows
from admmkit.graphs.rows.table import dense


class Placed(NamedTuple):
    """The label of each row, its place in the embedding, and how sure the label is."""

    labels: Indices
    embedding: Array
    confidence: Array


@dataclass(frozen=True, eq=False)
class Placement:
    """The fitted nodes, what is known of each, and how new rows are tied to them.

    Its methods take a `Table`, or for a precomputed graph a checked matrix.

    Attributes
    ----------
    layout : Layout or None
        Where a frame has its numbers and its categories; None if it has only numbers.
    encoding : Encoding or None
        None for a precomputed graph.
    rows : ndarray, csr_array or None
        The encoded row of each node; None for a precomputed graph.
    columns : ndarray of int or None
        The columns of a precomputed matrix that are nodes, unless all are.
    remoteness : float
        For a precomputed graph, the median of `remoteness` over the nodes.
    links : Links
    labels, embedding, confidence : ndarray
        Of each node.
    """

    layout: Layout | None
    encoding: Encoding | None
    rows: Matrix | None
    columns: Indices | None
    remoteness: float
    links: Links
    labels: Indices
    embedding: Array
    confidence: Array

    def place(self, data: Table | Matrix) -> Placed:
        """Place rows by their links to the nodes. A fitted row is tied to itself alone."""
        X, excess = self._encode(data)
        links = self._link(X)
        confidence = mean_embedding(links, self.confidence[:, None])[:, 0]
        embedding = mean_embedding(links, self.embedding)
        return Placed(vote(links, self.labels), embedding, discounted(confidence, excess))

    def scores(self, data: Table | Matrix) -> Array:
        """Return about −1 for a usual row, and −r for one that is r times as remote."""
        X, excess = self._encode(data)
        if self.rows is None:
            return -remoteness(self.links, X) / self.remoteness
        return -self._outliers.factors(X, excess)

    @property
    def node_scores(self) -> Array:
        """The `scores` of a table's encoded rows, against which those of new rows can be read."""
        return -self._outliers.own_factors

    def _encode(self, data: Table | Matrix) -> tuple[Matrix, Array]:
        if isinstance(data, Table) and self.encoding:
            X, excess = self.encoding(data)
            return sparse.csr_array(X) if sparse.issparse(self.rows) else dense(X), excess
        W: Matrix = data
        return W if self.columns is None else W[:, self.columns], np.zeros(W.shape[0])

    def _link(self, X: Matrix) -> sparse.csr_array:
        if self.rows is None:
            return self.links(X)
        same = self._distinct.find(X)
        old, new = np.flatnonzero(same >= 0), np.flatnonzero(same < 0)
        shape = (len(old), len(self.labels))
        found = sparse.csr_array((np.ones(len(old)), same[old], np.arange(len(old) + 1)), shape)
        if len(new):
            found = sparse.vstack([found, self.links(X[new])], format="csr")
        return found[np.argsort(np.concatenate([old, new]))]

    @cached_property
    def _distinct(self) -> DistinctRows:
        return DistinctRows(self.rows)

    @cached_property
    def _outliers(self) -> Outliers:
        return Outliers(self.rows)


def discounted(confidence: Array, excess: Array) -> Array:
    """Lower the confidence of rows that were clipped: to 0 if that moved them by a whole unit."""
    return confidence * np.maximum(1 - excess, 0)
