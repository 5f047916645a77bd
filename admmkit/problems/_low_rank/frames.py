"""A frame of reference for a table: the offsets and units that are taken out before a fit."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from admmkit._types import Array
from admmkit.linalg.regression import medians
from admmkit.linalg.truncated import Factors, combination
from admmkit.problems._low_rank.entries import Entries

#: The most rounds in which the offsets of rows and of columns are fitted in turn.
_ROUNDS = 12
#: An offset of up to this many times the spread of the table can be left as one more component.
_LARGE = 100.0
#: An offset is also taken out if it exceeds `_STANDS_OUT` times the median offset by `_LEAST`
#: spreads. Left in, it would be a component in only a few columns, which is mistaken for gross
#: errors and is not determined in their gaps.
_STANDS_OUT, _LEAST = 5.0, 2.0
#: Squares of sizes between this and its inverse are safe. A table is rescaled beyond its root.
_EXTREME = 1e100
#: Medians of a whole table are taken of about this many entries.
_SAMPLE = 40_000


class Frame(NamedTuple):
    """Offsets and units: a table's entry is ``row[i] + column[j] + unit[j]·Z[i, j]``."""

    row: Array
    column: Array
    unit: Array
    #: A row's offset is the sum of its entries, divided by their count plus this.
    damping: float = np.inf
    #: The axes along which the offsets are only rough, so that the means of Z are not penalised.
    free: tuple[int, ...] = ()

    @property
    def is_plain(self) -> bool:
        """Whether Z is the table itself."""
        return not (self.row.any() or self.column.any() or (self.unit != 1).any())

    def then(self, fit: Callable[[Entries], "Frame"], entries: Entries) -> "Frame":
        """Return this frame, which has one unit, followed by one that is `fit` to what is left."""
        inner, unit = fit(replace(entries, values=self.reduce(entries))), self.unit[0]
        row, column = self.row + unit * inner.row, self.column + unit * inner.column
        free = self.free if inner.is_plain else ()
        return Frame(row, column, unit * inner.unit, min(self.damping, inner.damping), free)

    def reduce(self, entries: Entries) -> Array:
        """Return Z at some entries of the table."""
        i, j = entries.rows, entries.columns
        return (entries.values - self.row[i] - self.column[j]) / self.unit[j]

    def reduce_all(self, X: Array) -> Array:
        """Return Z, given the whole table."""
        return X if self.is_plain else (X - self.row[:, None] - self.column) / self.unit

    def restore_all(self, Z: Array) -> Array:
        """Return the whole table, given Z."""
        return Z if self.is_plain else Z * self.unit + self.row[:, None] + self.column

    def restore(self, Z: Factors) -> Factors:
        """Return factors of the table, given those of Z."""
        return combination(
            (1, Z._replace(Vt=Z.Vt * self.unit)), (1, _outer_sum(self.row, self.column))
        )

    def reduce_factors(self, X: Factors) -> Factors:
        """Return factors of Z, given those of the table."""
        Z = combination((1, X), (-1, _outer_sum(self.row, self.column)))
        return Z._replace(Vt=Z.Vt / self.unit)

    def centred(self, Z: Array) -> Array:
        """Return Z without its free means."""
        for axis in self.free:
            Z = Z - Z.mean(axis, keepdims=True)
        return Z

    def centred_factors(self, Z: Factors) -> Factors:
        """Return the SVD of Z without its free means, given the SVD of Z."""
        U = Z.U - Z.U.mean(axis=0) if 0 in self.free else Z.U
        Vt = Z.Vt - Z.Vt.mean(axis=1, keepdims=True) if 1 in self.free else Z.Vt
        return Factors(U, Z.s, Vt).orthonormal() if self.free else Z

    def means(self, Z: Any) -> Factors:
        """Return the free means of Z, which may be anything that multiplies like an array."""
        m, n = Z.shape
        column = Z.T @ np.full(m, 1 / m) if 0 in self.free else np.zeros(n)
        row = Z @ np.full(n, 1 / n) - column.mean() if 1 in self.free else np.zeros(m)
        return _outer_sum(row, column)


def _outer_sum(row: Array, column: Array) -> Factors:
    """Return factors of the matrix ``row[i] + column[j]``."""
    U, Vt = np.column_stack([row, np.ones_like(row)]), np.vstack([np.ones_like(column), column])
    used = np.array([row.any(), column.any()])
    return Factors(U[:, used], np.ones(used.sum()), Vt[used])


def as_given(table: Array | Entries) -> Frame:
    """Return no offsets, and the table's own units."""
    m, n = table.shape
    return Frame(np.zeros(m), np.zeros(n), np.ones(n))


def standardised(entries: Entries) -> Frame:
    """Return each column's mean and deviation. A column that has none takes the others'."""
    (m, n), j = entries.shape, entries.columns
    counts = np.bincount(j, minlength=n)
    means = np.bincount(j, entries.values, n) / np.maximum(counts, 1)
    means[counts == 0] = entries.values.mean()
    squares = np.bincount(j, (entries.values - means[j]) ** 2, n)
    varies = squares > 1e-24 * counts * means**2
    if not varies.any():
        return Frame(np.zeros(m), means, np.full(n, abs(means).max() or 1.0))
    # The log of a variance from k + 1 entries has a sampling variance of about 2/k. Each log is
    # shrunk toward their mean by the share of their spread that sampling explains.
    freedom = counts[varies] - 1
    logs, sampling = np.log(squares[varies] / freedom), 2 / freedom
    centre = np.average(logs, weights=freedom)
    spread = max(np.average((logs - centre) ** 2 - sampling, weights=freedom), 0.0)
    units = np.full(n, np.exp(centre / 2))
    units[varies] *= np.exp((logs - centre) * spread / (spread + sampling) / 2)
    units[~varies & (counts > 1)] = units.min()
    return Frame(np.zeros(m), means, units)


def two_way(entries: Entries) -> Frame:
    """Return an offset for each row and column, shrunk toward 0 the more the fewer its entries."""
    mean, places = entries.values.mean(), (entries.columns, entries.rows)
    residual, sizes = entries.values - mean, entries.shape[::-1]
    counts = entries.counts()[::-1]
    offsets, dampings = [np.zeros(size) for size in sizes], [1.0, 1.0]
    for _ in range(_ROUNDS):
        for at, count, offset, side in zip(places, counts, offsets, range(2), strict=True):
            sums = np.bincount(at, residual, len(count)) + count * offset
            change = sums / (count + dampings[side]) - offset
            offset += change
            residual -= change[at]
            # The damping is the variance of the noise over that of the offsets, by EM.
            if noise := float(residual @ residual) / len(residual):
                dampings[side] = noise / np.mean(offset**2 + noise / (count + dampings[side]))
    return Frame(offsets[1], mean + offsets[0], np.ones(sizes[0]), dampings[1])


def first_frame(table: Array | Entries, automatic: bool) -> Frame:
    """Return a frame that takes out only huge offsets and an extreme unit, which would ruin a fit.

    For most tables it is plain, and always if the weights are not `automatic`, since the user's
    are meant for the table as it is. An array may have gross errors, and NaN in its gaps.
    """
    values = table.values if isinstance(table, Entries) else table
    largest = float(max(np.nanmax(values), -np.nanmin(values)))
    frame = as_given(table)
    if largest and not automatic and not 1 / _EXTREME < largest < _EXTREME:
        raise ValueError(
            f"The largest entry of M is {largest:.3g}, whose square is too near the limits of "
            "floating point. Rescale M and the weights, or leave the weights automatic."
        )
    if not (largest and automatic):
        return frame
    unit = 1.0 if _EXTREME**-0.5 < largest < _EXTREME**0.5 else 2.0 ** (math.frexp(largest)[1] - 1)
    values = values if unit == 1 else values / unit
    if isinstance(table, Entries):
        at, counts = (table.columns, table.rows), [np.maximum(c, 1) for c in table.counts()[::-1]]

        def means(values: Array, side: int) -> Array:
            return np.bincount(at[side], values, len(counts[side])) / counts[side]

        column, row = _large_offsets(values, at, means, counts[0])
    else:
        seen = np.maximum(np.sum(~np.isnan(values), axis=0), 1)
        column, row = _large_offsets(values, (np.s_[:], np.s_[:, None]), medians, seen)
    free = tuple(axis for axis, offsets in enumerate((column, row)) if np.any(offsets))
    row, column = frame.row + unit * row, frame.column + unit * column
    return Frame(row, column, unit * frame.unit, 0.0 if 1 in free else np.inf, free)


def _large_offsets(values: Array, at: Any, middles: Callable, counts: Array) -> Any:
    """Return the offsets of the columns and of the rows, with 0 for those that are not large.

    Side 0 is the columns and side 1 the rows. ``middles(values, side)`` is the middle value of each
    line, and ``[at[side]]`` spreads it over that line's entries. `counts` are of the columns.
    """
    size, column = _median_size(values), middles(values, 0)
    centred = rest = values - column[at[0]]
    offsets, spread = [column, 0.0], size
    for _ in range(_ROUNDS):  # with medians, this is Tukey's median polish
        offsets[1] = offsets[1] + (change := middles(rest, 1))
        rest = rest - change[at[1]]
        last, spread = spread, _median_size(rest, 1e-14 * size)
        if not 0 < spread < last / 2:
            break
        offsets[0] = offsets[0] + (change := middles(rest, 0))
        rest -= change[at[0]]
    # A few rows that are far from the rest are outliers, so it is the median row that decides.
    if 0 < _LARGE * spread < np.median(abs(offsets[1])):
        return offsets
    spread = _median_size(centred, 1e-14 * size)
    if not 0 < _LEAST * spread < abs(column).max():
        return 0.0, 0.0
    # In its own column's spread, so that large units are not taken for an offset.
    sizes = abs(column) / np.maximum(middles(abs(centred), 0), spread)
    usual = np.median(sizes) + 1 / np.sqrt(counts)  # 1/√count is an offset's sampling error
    limits = np.minimum(_LARGE, _STANDS_OUT * usual + _LEAST)
    return column if np.any(sizes > limits) else 0.0, 0.0


def _median_size(values: Array, rounding: float = 0.0) -> float:
    """Return the median size of the values that are above `rounding`, or 0 if none is."""
    sizes = abs(sample(values))
    return float(np.median(sizes)) if (sizes := sizes[sizes > rounding]).size else 0.0


def sample(values: Array) -> Array:
    """Return evenly spaced entries, at a stride that visits every column of a matrix."""
    stride = max(values.size // _SAMPLE, 1)
    while math.gcd(stride, values.shape[-1]) > 1:
        stride += 1
    return values.ravel()[::stride]
