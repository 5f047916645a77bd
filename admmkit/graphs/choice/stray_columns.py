"""Columns of codes that have nothing to do with the rest, such as a postcode or a survey's year.

Rows with different codes are seldom neighbours, so such a column cuts any graph into clean pieces
whatever it means: penguins by sex, say, across their species. Real clusters make columns depend on
one another, and a column of codes that depends on none is left out.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from admmkit._types import Array
from admmkit.graphs.evidence.base import FEWEST
from admmkit.graphs.evidence.columns import FEW_VALUES, binned, count_peaks, related


def stray_columns(
    X: Array,
    n_numeric: int,
    counts: Array,
    k: int | None,
    clusters_without: Callable[[list[int], bool], int],
) -> list[int]:
    """Return the columns to leave out. Those after the first `n_numeric` number categories.

    `clusters_without(columns, count)` returns 1 if the table has no structure without those
    columns. Otherwise it returns the number of clusters if `count` is true, and else 2.
    """
    n, d = X.shape
    levels = np.array([len(np.unique(column)) for column in X.T])
    numeric, varies = np.arange(d) < n_numeric, levels > 1
    # Numbers that are codes repeat, and are few or spread evenly: a measurement thins out.
    repeats, flat = levels <= n / 2, X.std(axis=0) > np.ptp(X, axis=0) / 4
    coded = varies & (~numeric | (repeats & (flat | (levels <= FEW_VALUES))))
    if n < FEWEST or not coded.any():
        return []
    columns = [binned(X[:, j], 5) if numeric[j] else X[:, j].astype(int) for j in range(d)]
    telling = related(columns, counts)
    telling |= [numeric[j] and count_peaks(X[:, j], each_value_once=True) > 1 for j in range(d)]
    # If no column shows any structure, one of numbers is as good a guess as any.
    stray = np.flatnonzero(coded & ~telling & (~numeric | telling.any())).tolist()
    # Many such columns rather show that the test is too weak: each may tell a little.
    if len(stray) > max(3, varies.sum() / 4) or len(stray) == varies.sum():
        return []

    others = cache(lambda count: clusters_without(stray, count))

    def is_asked_for(j: int) -> bool:
        """Say whether splitting by the column gives the clusters that are wanted."""
        pieces = count_peaks(X[:, j]) if numeric[j] else levels[j]
        if k is None:
            return 1 < pieces <= 4 and others(False) == 1
        return pieces > 1 and k % pieces == 0 and others(k > pieces) == k // pieces

    return [j for j in stray if not is_asked_for(j)]
