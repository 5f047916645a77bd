"""Views that drop, rescale or mix the columns."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse

from admmkit._types import Array, Matrix
from admmkit.graphs.rows.search import make_search
from admmkit.graphs.rows.table import NARROW, dense

#: A map of rows to the coordinates in which their neighbours are sought.
View = Callable[[Matrix], Matrix]

#: Neighbours whose differences show how a cluster is stretched.
WHITENING_NEIGHBORS = 10
#: Whitening adds this share of the mean variance to each, so that rounding is not blown up.
SHRINKAGE = 0.01
#: It adds this times d/n as well: variances estimated from few rows differ by chance.
SAMPLING_SHRINKAGE = 3.0


def as_given(X: Matrix) -> Matrix:
    """Return `X`: the view that changes nothing."""
    return X


class VaryingColumns:
    """The columns that are not constant, made dense if they are few."""

    def __init__(self, X: Matrix) -> None:
        self.kept = np.flatnonzero(dense(X.max(axis=0)) > dense(X.min(axis=0)))

    def __call__(self, X: Matrix) -> Matrix:
        """Return the rows in this view."""
        if len(self.kept) < X.shape[1]:
            X = X[:, self.kept] if sparse.issparse(X) else X.take(self.kept, axis=1)
        return dense(X) if len(self.kept) <= NARROW else X


class Chain:
    """One view of another."""

    def __init__(self, first: View, second: View) -> None:
        self.first, self.second = first, second

    def __call__(self, X: Matrix) -> Matrix:
        """Return the rows in this view."""
        return self.second(self.first(X))


class EqualRanges:
    """Each column divided by its range, for columns in different units.

    The range is widened at each end by the column's smallest step. That leaves a measurement
    as it is, and keeps a yes-or-no column from splitting the table in two by itself.
    """

    def __init__(self, X: Array) -> None:
        gaps = np.diff(np.sort(X, axis=0), axis=0)
        steps = np.where(gaps > 0, gaps, gaps.max(axis=0)).min(axis=0)
        self.low, spans = X.min(axis=0), np.ptp(X, axis=0) + 2 * steps
        self.spans = np.where(spans > 0, spans, np.inf)
        self.steps = steps / self.spans

    def __call__(self, X: Array) -> Array:
        """Return the rows in this view."""
        return (X - self.low) / self.spans


class Whitened:
    """Equal ranges, then a linear map that makes the differences between neighbours round.

    Neighbours mostly share a cluster, so their differences estimate the covariance within the
    clusters. This is the metric of discriminant analysis, without the labels.
    """

    def __init__(self, X: Array) -> None:
        self.ranges = EqualRanges(X)
        Z = self.ranges(X)
        indices = make_search(Z).query_self(WHITENING_NEIGHBORS)[1]
        differences = (Z[indices] - Z[:, None]).reshape(-1, Z.shape[1])
        # Neighbours may never differ in a coarse column, but its rounding has this variance.
        rounding = np.diag(self.ranges.steps**2 / 6)
        variances, axes = linalg.eigh(differences.T @ differences / len(differences) + rounding)
        variances += (SHRINKAGE + SAMPLING_SHRINKAGE * Z.shape[1] / len(Z)) * variances.mean()
        self.matrix = axes / np.sqrt(variances)

    def __call__(self, X: Array) -> Array:
        """Return the rows in this view."""
        return self.ranges(X) @ self.matrix
