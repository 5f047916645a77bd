"""Columns of a few values that have nothing to do with the rest, such as the year of a survey.

Rows that differ in one are seldom neighbours, so it cuts every cluster into clean pieces.
"""

import numpy as np

from admmkit._types import Array, Indices
from admmkit.graphs.evidence.base import SIGNIFICANCE
from admmkit.graphs.evidence.tables import TableEvidence
from admmkit.graphs.rows.search import make_search

#: A column is discrete with up to this many values. It cuts nothing if this share has one value.
_FEW, _NEARLY_ALL = 8, 0.9
#: It is borne out if it has this correlation with another discrete column, or with its own mean
#: over each row's neighbours in the other columns.
_RELATED = 0.3


def stray_columns(X: Array, seed: int) -> Indices:
    """Return the discrete columns that nothing bears out, if the rest has clusters without them."""
    counts = [np.unique(column, return_counts=True)[1] for column in X.T]
    few = np.array([len(count) <= min(_FEW, len(X) / 10) for count in counts])
    even = np.array([count.max() < _NEARLY_ALL * len(X) for count in counts])
    discrete = np.flatnonzero(few & even)
    if len(discrete) and not few.all():
        Z = (X - X.mean(axis=0)) / np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1)
        own = Z[:, discrete]
        near = own[make_search(Z[:, ~few]).query_self(10)[1]].mean(axis=1)
        by_rows = (own * near).mean(axis=0) / np.maximum(near.std(axis=0), 1e-9)
        by_columns = np.abs(own.T @ own / len(X) - np.eye(len(discrete))).max(axis=0)
        stray = discrete[np.maximum(by_rows, by_columns) < _RELATED]
        if len(stray) and TableEvidence(np.delete(X, stray, 1), None, seed).pvalue <= SIGNIFICANCE:
            return stray
    return discrete[:0]
