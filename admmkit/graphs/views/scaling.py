"""Scaling columns to a common unit, after clipping wild cells: a few values far from the rest."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from admmkit._types import Array, Matrix
from admmkit.graphs.rows.table import NARROW, dense
from admmkit.graphs.views.view import View

#: Scaled values are multiples of this, far finer than any cluster. The rounding errors of a
#: change of units then leave no trace, and so cannot reorder neighbours that are equally far.
_GRID = 2.0**-24


@dataclass(frozen=True, eq=False)
class Scaling:
    """Each column is clipped to [low, high], centred, and divided by its `unit`.

    The limits are those of the cells that are not wild. A constant column has an infinite unit.
    With infinite limits the columns are only divided, which keeps a sparse matrix sparse.
    """

    low: Array
    high: Array
    unit: Array

    @classmethod
    def to_ranges(cls, X: Array) -> Self:
        """Return the scaling that gives the columns equal ranges.

        A range is widened at each end by the column's smallest step. That leaves a measurement
        as it is, and keeps a yes-or-no column from splitting the table in two by itself.
        """
        ordinary = (_without_wild_cells(np.sort(column)) for column in X.T)
        ends = [(values[0], values[-1], smallest_step(values)) for values in ordinary]
        low, high, step = np.reshape(ends, (-1, 3)).T
        return cls(low, high, np.where(high > low, high - low + 2 * step, np.inf))

    @classmethod
    def to_deviations(cls, X: Array, mass: Array | None) -> Self:
        """Return the scaling that gives the columns a standard deviation of 1."""
        ranges = cls.to_ranges(X)
        Z = ranges(X)
        variances = np.average((Z - np.average(Z, 0, mass)) ** 2, 0, mass)
        return cls(ranges.low, ranges.high, ranges.unit * np.sqrt(variances + (variances == 0)))

    @classmethod
    def to_magnitudes(cls, X: Matrix) -> Self:
        """Return the scaling that only divides each column by its largest magnitude."""
        largest, limit = dense(abs(X).max(axis=0)), np.full(X.shape[1], np.inf)
        return cls(-limit, limit, np.where(largest > 0, largest, 1))

    def __call__(self, X: Matrix) -> Matrix:
        """Return the scaled rows."""
        if np.isinf(self.high).all():
            return View(factors=1 / self.unit)(X)
        Z = dense(X).clip(self.low, self.high)
        Z -= self.low / 2 + self.high / 2
        Z /= self.unit * _GRID
        np.rint(Z, out=Z)
        Z *= _GRID
        return Z

    def overshoot(self, X: Matrix) -> Array:
        """Return how far clipping moves each cell, in scaled units."""
        if np.isinf(self.high).all():
            return np.zeros((X.shape[0], 0))
        X = dense(X)
        return np.abs(X - X.clip(self.low, self.high)) / self.unit


def needs_scaling(X: Matrix) -> bool:
    """Say whether the columns, none of them constant, must be taken to differ in their units.

    A few columns are assumed to, unless they are principal components. Those are recognised by
    correlations far below the 1/√n that independent columns have by chance. Hundreds of columns
    are assumed to share a unit, as pixels, words or genes do, unless their ranges are far apart.
    """
    n, d = X.shape
    if d > NARROW:
        return isinstance(X, np.ndarray) and ranges_differ(X)
    if not 3 < d < n:
        return True
    some = X[:, :10] - X[0, :10]
    correlations = np.corrcoef(some / np.abs(some).max(axis=0), rowvar=False)
    return bool(n * np.mean(correlations[np.triu_indices_from(correlations, 1)] ** 2) > 1e-3)


def ranges_differ(X: Array) -> bool:
    """Say whether the widest column spans 10 times the lower quartile; of many, 1,000 times."""
    ranges = np.ptp(X, axis=0)
    ranges = ranges[ranges > 0]
    ratio = 10 if len(ranges) <= NARROW else 1000
    return len(ranges) > 1 and ranges.max() > ratio * np.quantile(ranges, 0.25, method="lower")


def smallest_step(values: Array) -> float:
    """Return the least difference between sorted values that differ, or 0 if none do."""
    gaps = np.diff(values)
    return float(gaps[gaps > 0].min()) if gaps.any() else 0.0


def _without_wild_cells(values: Array) -> Array:
    """Return sorted values without the few at either end that lie far beyond all the others."""
    n, (below, above) = len(values), _count_wild_cells(values)
    # Wild cells at one end widen the range by which those at the other end are judged.
    if above:
        below = max(below, _count_wild_cells(values[: n - above])[0])
    if below:
        above = max(above, _count_wild_cells(values[below:])[1])
    return values[below : n - above]


def _count_wild_cells(values: Array) -> tuple[int, int]:
    """Return how many sorted values are wild at the low end, and how many at the high end.

    One or two cells are wild beyond a gap as wide as the range of the rest. The more there are,
    the likelier they are a cluster, so m of them need a gap of m²/8 times that range.
    """
    m = np.arange(1, len(values) // 20 + 1)
    rest = values[-1 - m] - values[m]
    needed = np.where(rest > 0, rest * np.maximum(m**2 / 8, 1), np.inf)
    below = m[values[m] - values[m - 1] > needed].max(initial=0)
    above = m[values[-m] - values[-1 - m] > needed].max(initial=0)
    return int(below), int(above)
