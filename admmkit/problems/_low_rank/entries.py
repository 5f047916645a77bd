"""The seen entries of a matrix, and the offsets and units in which they may be of low rank."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from admmkit._types import Array
from admmkit.kernels.cells import product_at
from admmkit.linalg.truncated import Factors, SparsePlusLowRank, combination

#: With a larger share of the entries seen, dense products are the faster.
_DENSE = 0.25
#: The rounds in which offsets, and the variances that shrink them, are fitted in turn.
_ROUNDS = 12


@dataclass(frozen=True, eq=False)
class Entries:
    """Some entries of a matrix, in the order of its rows."""

    shape: tuple[int, int]
    rows: NDArray[np.integer]
    columns: NDArray[np.integer]
    values: Array

    def __len__(self) -> int:
        return len(self.values)

    @property
    def share(self) -> float:
        """The share of the matrix that they make up."""
        return len(self) / self.shape[0] / self.shape[1]

    def where(self, chosen: NDArray[np.bool_]) -> "Entries":
        """Return those that a mask chooses."""
        return Entries(self.shape, self.rows[chosen], self.columns[chosen], self.values[chosen])

    def of(self, factors: Factors) -> Array:
        """Return a product of factors at these places."""
        if self.share > _DENSE:
            return factors.dense().ravel().take(self._flat)
        return product_at(*factors, self.rows, self.columns)

    def matrix(self, values: Array) -> sparse.csr_array:
        """Return the sparse matrix that has `values` at these places."""
        return sparse.csr_array((values, self.columns, self._starts), self.shape)

    def added_to(self, factors: Factors, values: Array) -> Any:
        """Return a product of factors plus `values` at these places, as something to multiply."""
        if self.share <= _DENSE:
            return SparsePlusLowRank(self.matrix(values), factors)
        total = factors.dense()
        total.ravel()[self._flat] += values
        return total

    @cached_property
    def _flat(self) -> NDArray[np.integer]:
        return self.rows.astype(np.intp) * self.shape[1] + self.columns

    @cached_property
    def _starts(self) -> NDArray[np.integer]:
        return np.searchsorted(self.rows, np.arange(self.shape[0] + 1)).astype(self.columns.dtype)


class Frame(NamedTuple):
    """Offsets and units: a table's entry is ``row[i] + column[j] + unit[j]·Z[i, j]``."""

    row: Array
    column: Array
    unit: Array
    #: A row's offset is its sum over this many entries more than it has.
    damping: float = np.inf

    @property
    def is_plain(self) -> bool:
        """Whether Z is the table itself."""
        return not (self.row.any() or self.column.any() or (self.unit != 1).any())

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
        return combination((1, Z._replace(Vt=Z.Vt * self.unit)), (1, self._offsets()))

    def reduce_factors(self, X: Factors) -> Factors:
        """Return factors of Z, given those of the table."""
        Z = combination((1, X), (-1, self._offsets()))
        return Z._replace(Vt=Z.Vt / self.unit)

    def _offsets(self) -> Factors:
        U = np.column_stack([self.row, np.ones_like(self.row)])
        Vt = np.vstack([np.ones_like(self.column), self.column])
        used = np.array([self.row.any(), self.column.any()])
        return Factors(U[:, used], np.ones(used.sum()), Vt[used])


def as_given(entries: Entries) -> Frame:
    """Return no offsets, and the table's own units."""
    m, n = entries.shape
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
    # The log of a variance from k + 1 entries is off by about 2/k in the square, so each is drawn
    # toward the rest by as much as that explains of their spread.
    freedom = counts[varies] - 1
    logs, doubt = np.log(squares[varies] / freedom), 2 / freedom
    centre = np.average(logs, weights=freedom)
    spread = max(np.average((logs - centre) ** 2 - doubt, weights=freedom), 0.0)
    units = np.full(n, np.exp(centre / 2))
    units[varies] *= np.exp((logs - centre) * spread / (spread + doubt) / 2)
    units[~varies & (counts > 1)] = units.min()
    return Frame(np.zeros(m), means, units)


def two_way(entries: Entries) -> Frame:
    """Return an offset for each row and column, shrunk by as much as its entries are few."""
    mean, places = entries.values.mean(), (entries.columns, entries.rows)
    residual, sizes = entries.values - mean, entries.shape[::-1]
    counts = [np.bincount(at, minlength=size) for at, size in zip(places, sizes, strict=True)]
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
