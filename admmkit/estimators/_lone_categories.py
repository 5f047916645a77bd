"""Categories that no other bears out.

Rows with different categories are seldom neighbours, so one such column cuts a graph into clean
pieces whatever it means: penguins by sex, say, across their species. Several that agree are
evidence of clusters. One alone is used only if the rest of the table does not show them.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from admmkit._types import Indices, Matrix
from admmkit.graphs.choice.settle import choose_graph
from admmkit.graphs.rows.table import membership

#: Rows on which this is judged.
_SAMPLE = 1500
#: The chance that an unrelated column is taken to be borne out.
_LEVEL = 1e-3
#: Clusters are clear below this spread. Twelve kinds of noise gave 0.04 or more, and planted
#: clusters whose centres lie four deviations apart 0.015 or less.
_CLEAR = 0.02
#: A column that differs along less than this share of the edges only confirms the clusters.
_FEW_EDGES = 0.05


def needless_categories(
    texts: dict[int, NDArray], rest: Callable[[Sequence[int]], Matrix], n_clusters: Any
) -> list[int]:
    """Return the lone columns that would cut up clear clusters in the `rest` of the table."""
    codes = {j: np.unique(cells, return_inverse=True)[1] for j, cells in texts.items()}
    lone = {j for j in codes if codes[j].any()}
    for a, b in combinations(sorted(lone), 2):
        if lone & {a, b} and _independence(codes[a], codes[b]) < _LEVEL / len(codes):
            lone -= {a, b}
    if not lone:
        return []
    X = rest(sorted(lone))
    sample = np.sort(np.random.default_rng(0).permutation(X.shape[0])[:_SAMPLE])
    try:
        graph, record = choose_graph(X[sample], n_clusters)
    except ValueError:  # it has too few distinct rows for so many clusters
        return []
    spread = record.table["spread"][record.table["chosen"].index(True)]
    if record.n_clusters == 1 or spread >= _CLEAR:
        return []
    i, j = (sample[ends] for ends in graph.nonzero())
    return [c for c in sorted(lone) if np.mean(codes[c][i] != codes[c][j]) > _FEW_EDGES]


def _independence(a: Indices, b: Indices) -> float:
    """Return the p-value of Pearson's test, from the cells of the table that are not empty."""
    counts = (membership(a).T @ membership(b)).tocoo()
    margins = np.bincount(a)[counts.row] * np.bincount(b)[counts.col]
    statistic = len(a) * (np.sum(counts.data**2 / margins) - 1)
    return float(stats.chi2.sf(statistic, a.max() * b.max()))
