"""Whether clusters lie apart in the data, and whether they are anything more than one column."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from admmkit._types import Indices, Matrix
from admmkit.graphs.evidence.columns import binned, information, source_values
from admmkit.graphs.rows.sample import SAMPLE, sample_rows
from admmkit.graphs.rows.search import make_search
from admmkit.graphs.rows.table import NARROW, cluster_means

#: Clusters are compared on this many rows of each. In a large sample, few rows lie near any border.
_ROWS = 100
#: This many pairs of clusters, those with the nearest centres, are examined one by one.
_PAIRS = 10


class SingleColumn(NamedTuple):
    """The column that makes the clusters, and whether one of them is mostly one of its values."""

    column: int
    tied: bool


def mixing(X: Matrix, labels: Indices) -> float:
    """Return the largest share, over the clusters, of rows that are next to another cluster.

    Such a row has one of another cluster among its three nearest. Cutting one cloud in two gives a
    tenth or more, and a gap between the clusters gives none.
    """
    order = sample_rows(X, X.shape[0], 0)
    rows = np.concatenate([order[labels[order] == c][:_ROWS] for c in range(labels.max() + 1)])
    own = labels[rows]
    neighbors = make_search(X[rows]).query_self(3)[1]
    # A cluster of fewer than four rows cannot fill its lists.
    counted = np.arange(neighbors.shape[1]) < np.bincount(own)[own, None] - 1
    mixed = ((own[neighbors] != own[:, None]) & counted).any(axis=1)
    return float(np.max(np.bincount(own, mixed) / np.bincount(own)))


def single_column(X: Matrix, sources: Indices, labels: Indices) -> SingleColumn | None:
    """Return the one column that determines the clusters, if no other is related to them.

    Column j of `X` comes from the column `sources[j]`. Several from one source are indicators.
    """
    columns = np.unique(sources)
    if not 1 < len(columns) <= NARROW or len(sources) < X.shape[1]:
        return None
    rows = sample_rows(X, SAMPLE, 0)
    values, labels = source_values(X[rows], sources), labels[rows]
    bins, entropy = min(len(rows) // 10 + 2, 30), information(labels, labels)
    if entropy <= 0:
        return None
    shares = np.array([information(labels, binned(own, bins)) / entropy for own in values])
    second, best = np.argsort(shares)[-2:]
    if shares[best] < 0.75 or shares[second] > 0.1:
        return None
    own = values[best]
    commonest = (np.unique(own[labels == c], return_counts=True)[1] for c in np.unique(labels))
    tied = any(2 * counts.max() > counts.sum() > 1 for counts in commonest)
    return SingleColumn(int(columns[best]), tied)


def pair_split_by_codes(
    X: Matrix, sources: Indices, labels: Indices
) -> tuple[int, int, int] | None:
    """Return two clusters that differ only in their value of one column, and that column.

    The gaps between a column's few values separate any group of rows, so they show no clusters.
    """
    if labels.max() < 2 or len(np.unique(sources)) > NARROW:
        return None
    centres = cluster_means(X, labels)
    pairs = np.transpose(np.triu_indices(len(centres), 1))
    for a, b in pairs[np.argsort(pdist(centres), kind="stable")[:_PAIRS]]:
        rows = np.flatnonzero((labels == a) | (labels == b))
        if (single := single_column(X[rows], sources, labels[rows])) and single.tied:
            return int(a), int(b), single.column
    return None
