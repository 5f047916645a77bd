"""From numbers in any units, categories and gaps to the matrix whose rows are clustered."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from admmkit._types import Array, Indices, Matrix
from admmkit.graphs.choice.stray_columns import Rest, stray_columns
from admmkit.graphs.rows.distinct import DistinctRows
from admmkit.graphs.rows.sample import SAMPLE, sample_rows
from admmkit.graphs.rows.table import NARROW, dense
from admmkit.graphs.views.scaling import Scaling, needs_scaling, ranges_differ
from admmkit.graphs.views.view import View, without_constant_columns
from admmkit.kernels.threads import serial_libraries


class Cells(NamedTuple):
    """A table's finite numbers, and a column for each category, which numbers its levels from 0.

    A gap has the code −1, and a level that was never seen −2.
    """

    numbers: Matrix
    codes: Indices

    @classmethod
    def of_numbers(cls, X: Matrix) -> Self:
        """Return a table that has no categories."""
        return cls(X, np.zeros((X.shape[0], 0), np.intp))

    def take(self, rows: Indices) -> "Cells":
        """Return some of the rows."""
        return Cells(self.numbers[rows], self.codes[rows])


@dataclass(frozen=True, eq=False)
class Preparation:
    """The scaled numbers, and then an indicator for each level of each category.

    Columns are counted with the numbers first. Numbers alone get equal ranges. Beside categories
    they are standardised, and two levels lie two deviations apart, as do the two values of an even
    yes-or-no column. A gap or an unseen level has no indicator, so it is equally far from all.

    Attributes
    ----------
    n_numeric : int
    n_levels : ndarray of int
        Of each category.
    scaling : Scaling or None
        None if the numbers are used as they are.
    used : ndarray of int
        The columns that are not left out.
    """

    n_numeric: int
    n_levels: Indices
    scaling: Scaling | None
    used: Indices

    @classmethod
    @serial_libraries()
    def learn(
        cls, cells: Cells, weights: Array | None, scale: str, k: int | None, drop_strays: bool
    ) -> "Preparation":
        """Return the preparation of rows with these positive weights, for k clusters if known.

        `scale` is "auto", "yes", "no", or "if unlike": only if the ranges are far apart.
        """
        n_numeric, n_levels = cells.numbers.shape[1], cells.codes.max(axis=0) + 1
        whole = cls(n_numeric, n_levels, None, np.arange(n_numeric + len(n_levels)))
        if scale == "no" and not drop_strays:
            return whole
        rows = DistinctRows(whole(cells))
        cells = cells.take(rows.first) if rows.has_copies else cells
        mass = rows.mass_of(weights)
        whole = whole._scaled(cells, mass, scale)
        if not drop_strays or not 1 < len(whole.used) <= NARROW:
            return whole

        some = sample_rows(whole(cells), SAMPLE, 0)
        sample, counts = cells.take(some), np.ones(len(some)) if mass is None else mass[some]

        def without(columns: Sequence[int]) -> Preparation:
            rest = replace(whole, used=np.delete(whole.used, columns))
            return rest._scaled(cells, mass, scale)

        def rest(columns: list[int]) -> Rest:
            others = without(columns)
            return Rest(others(sample), counts, others.sources if others.categorical else None)

        numbers = whole.scaling(sample.numbers) if whole.scaling else sample.numbers
        X = np.hstack([dense(numbers), sample.codes.astype(float)])
        stray = stray_columns(X, n_numeric, counts / counts.min(), k, rest)
        if not stray or len(np.unique(np.delete(X, stray, 1), axis=0)) < max(k or 0, 2):
            return whole
        return without(stray)

    @property
    def categorical(self) -> bool:
        """Whether any category is in use."""
        return bool(np.any(self.n_levels[self._categories] > 1))

    @property
    def left_out(self) -> Indices:
        """The stray columns."""
        return np.setdiff1d(np.arange(self.n_numeric + len(self.n_levels)), self.used)

    @property
    def sources(self) -> Indices:
        """For each column of the result, the column of the table that it comes from."""
        widths = np.concatenate([np.ones(self.n_numeric, int), self.n_levels])
        return np.repeat(self.used, widths[self.used])

    def __call__(self, cells: Cells) -> Matrix:
        """Return the prepared rows."""
        X = self.scaling(cells.numbers) if self.scaling else cells.numbers
        if len(self._numbers) < self.n_numeric:
            X = View(self._numbers)(X)
        flags = [_indicators(cells.codes[:, j], self.n_levels[j]) for j in self._categories]
        if not flags:
            return X
        if sparse.issparse(X) or len(self.sources) > max(NARROW, 2 * X.shape[1]):
            return sparse.hstack([sparse.csr_array(X), *flags], format="csr")
        return np.hstack([X, *map(dense, flags)])

    def excess(self, cells: Cells) -> Array:
        """Return the distance that each row loses to clipping and to levels that are unseen."""
        squares = 4.0 * np.sum(cells.codes[:, self._categories] == -2, axis=1)
        if self.scaling:
            squares += np.sum(self.scaling.overshoot(cells.numbers).clip(max=1e100) ** 2, axis=1)
        return np.sqrt(squares)

    @property
    def _numbers(self) -> Indices:
        return self.used[self.used < self.n_numeric]

    @property
    def _categories(self) -> Indices:
        return self.used[self.used >= self.n_numeric] - self.n_numeric

    def _scaled(self, cells: Cells, mass: Array | None, scale: str) -> "Preparation":
        X, scaling = cells.numbers, None
        if not self.n_numeric:
            return self
        if sparse.issparse(X):
            scaling = Scaling.to_magnitudes(X) if scale == "yes" else None
        elif scale != "no" and self.categorical:
            scaling = Scaling.to_deviations(X, mass)
        elif scale == "auto":
            numbers = View(self._numbers)(X) if len(self._numbers) < self.n_numeric else X
            needed = needs_scaling(without_constant_columns(numbers)(numbers))
            scaling = Scaling.to_ranges(X) if needed else None
        elif scale == "yes" or (scale == "if unlike" and ranges_differ(X)):
            scaling = Scaling.to_ranges(X)
        return replace(self, scaling=scaling)


def _indicators(codes: Indices, n_levels: int) -> sparse.csr_array:
    rows = np.flatnonzero(codes >= 0)
    entries = np.full(len(rows), np.sqrt(2)), (rows, codes[rows])
    return sparse.csr_array(entries, shape=(len(codes), n_levels))
