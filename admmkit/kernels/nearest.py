"""Nearest rows: screening tiles of rough distances, and measuring the pairs that are left.

Each query has a *shortlist*: a row of rough squared distances, a row of indices, how many are
filled, and the limit below which a distance may still be among the nearest. A full list lowers
its limit and drops what lies above it.
"""

import numpy as np
from numba import uintp

from admmkit._types import Array, Indices
from admmkit.kernels.jit import inline, lean_kernel
from admmkit.kernels.simd import at_most, count_bits, item, load

#: Rows of tiles and of shortlists are padded with NaN to a multiple of this.
LANES = 32
#: The error of a rough distance, as a share of the squares that it was worked out from.
ROUNDING = 64 * float(np.finfo(np.float32).eps)


@lean_kernel
def _bound(values: Array, row: int, count: int, high: float) -> float:
    """Return a number up to `high` that `count` of a row's values do not exceed, and few more."""
    width = values.shape[1]
    low, trial = 0.0, 0.75 * high if high < np.inf else max(1e-6, values[row, 0] / 2)
    for _ in range(24):
        below = 0
        for at in range(row * width, (row + 1) * width, LANES):
            below += count_bits(at_most(load(values, at, LANES), trial))
        if below < count:
            low = trial
        else:
            high = trial
            if below <= count + count // 8 + 1:
                break
        trial = (low + high) / 2 if high < np.inf else 4 * low
    return high


@lean_kernel
def _tighten(lists: tuple, i: int, count: int) -> None:
    values, indices, filled, limits, noise = lists
    limit = min(limits[i], _bound(values, i, count, limits[i]) * (1 + ROUNDING) + noise[i])
    kept = 0
    for p in range(values.shape[1]):
        value = values[i, p]
        values[i, p] = np.nan
        values[i, uintp(kept)], indices[i, uintp(kept)] = value, indices[i, p]
        kept += value <= limit
    if kept > values.shape[1] - 4:  # float32 cannot tell so many rows apart, so the list gives up
        kept, limit = 0, -np.inf
    for p in range(kept, values.shape[1]):
        values[i, p] = np.nan
    filled[i], limits[i] = kept, limit


@inline
def _offer(lists: tuple, i: int, j: int, value: float, count: int) -> None:
    values, indices, filled, _, _ = lists
    row = uintp(i)
    place = uintp(filled[row])
    values[row, place], indices[row, place] = value, j
    filled[row] += 1
    if filled[row] == values.shape[1]:
        _tighten(lists, i, count)


@lean_kernel
def screen(
    tile: Array, queries: Indices, left: int, mirrored: bool, lists: tuple, count: int
) -> None:
    """Offer a tile of distances to the lists of its rows and, if `mirrored`, of its columns.

    Its rows are the `queries`, and its columns count from `left`.
    """
    limits, noise, width = lists[3], lists[4], tile.shape[1]
    for row, i in enumerate(queries):
        if limits[i] == np.inf:
            limits[i] = _bound(tile, row, count, np.float64(np.inf)) * (1 + ROUNDING) + noise[i]
        for start in range(0, width, LANES):
            at, j = row * width + start, left + start
            distances = load(tile, at, LANES)
            own = at_most(distances, item(limits, i))
            theirs = at_most(distances, load(limits, j, LANES)) if mirrored else 0
            bits = own | theirs << LANES
            while bits:
                place = count_bits((bits & -bits) - 1)
                bits &= bits - 1
                lane = place % LANES
                query, found = (i, j + lane) if place < LANES else (j + lane, i)
                _offer(lists, query, found, item(tile, at + lane), count)


@lean_kernel
def close_lists(lists: tuple, count: int, top: int, bottom: int) -> None:
    """Drop from these lists whatever is not among the nearest, or within rounding of it."""
    for i in range(top, bottom):
        _tighten(lists, i, count)


@lean_kernel
def measure(Q: Array, X: Array, i: Indices, j: Indices, squares: Array) -> None:
    """Set `squares` to the squared distances of the pairs Q[i] and X[j]."""
    for pair in range(len(i)):
        q, x, total = Q[i[pair]], X[j[pair]], 0.0
        for c in range(len(q)):
            total += (q[c] - x[c]) * (q[c] - x[c])
        squares[pair] = total


@lean_kernel
def keep_nearest(i: Indices, j: Indices, squares: Array, best: Array, indices: Indices) -> None:
    """Insert each pair into row i of the sorted `best`, and of equals the lower j first."""
    last = best.shape[1] - 1
    for pair in range(len(i)):
        row, values, square, place = indices[i[pair]], best[i[pair]], squares[pair], last + 1
        while place > 0:
            other = values[uintp(place - 1)]
            if other < square or (other == square and row[uintp(place - 1)] < j[pair]):
                break
            if place <= last:
                values[uintp(place)], row[uintp(place)] = other, row[uintp(place - 1)]
            place -= 1
        if place <= last:
            values[place], row[place] = square, j[pair]
