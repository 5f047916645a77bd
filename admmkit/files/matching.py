"""Reading a file as a fitted one was read: the same columns by name, a part at a time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, pairwise

import numpy as np
from scipy import sparse

from admmkit._types import Matrix
from admmkit.files.dataset import Dataset, OwnColumns, Request, counted, listing, plain
from admmkit.files.flags import Asked, Titles
from admmkit.files.gaps import Place, refuse_infinity
from admmkit.files.grid import Block, Grid
from admmkit.files.ids import is_index
from admmkit.files.numbers import LONG_NUMBER, parse
from admmkit.files.reading import as_dataset, opened
from admmkit.files.sheet import Sheet, as_text
from admmkit.files.table import classes, distinct_titles, ends_in_a_total, name_column

#: The stored values of an array that make one part.
_PART_VALUES = 1_000_000
#: The unknown categories of a column that are remembered, in order to name them.
_NAMED = 6


@dataclass(frozen=True)
class Expected:
    """The features of a fitted table: its numbers, then its categories, then its free text.

    Attributes
    ----------
    titles : list of str or None
        None if the columns had none.
    positions : list of int
        Where each stood among the `width` columns.
    n_numbers : int
    levels : list of lists of str
        Of each category.
    fills : list or None
        The median of each column of numbers and the commonest level of each category, if known.
    named : str or int or None
        The title of the column that named the rows, or else its position.
    """

    titles: list[str] | None
    positions: list[int]
    width: int
    n_numbers: int
    levels: list[list[str]]
    fills: list[float | str] | None = None
    named: str | int | None = None


class Matcher:
    """Yields the rows of a file with the `expected` features, and counts what it had to mend."""

    def __init__(self, expected: Expected, request: Request) -> None:
        self.expected = expected
        titles = () if request.transpose else expected.titles or ()
        has_prose = len(expected.positions) > expected.n_numbers + len(expected.levels)
        self.request = replace(request, streamed=True, usual_titles=titles, usual_prose=has_prose)
        self._levels = [_Levels(levels) for levels in expected.levels]
        self._filled = self._dropped = 0

    def parts(self, path: str) -> Iterator[Dataset]:
        """Yield the file's rows in order, and then tell what was done to them."""
        request = self.request
        whole = replace(request, missing="keep")
        with opened(path, whole) as content:
            if isinstance(content, Grid) and request.transpose:
                content = as_dataset(content, whole)
            yield from (
                self._of_grid(content) if isinstance(content, Grid) else self._of_array(content)
            )
        if self._filled:
            request.note(
                f"Filled in {counted(self._filled, 'missing value')} from the fitted rows."
            )
        if self._dropped:
            request.note(f"Gave no cluster to {counted(self._dropped, 'row')} with missing values.")
        for i, levels in enumerate(self._levels, self.expected.n_numbers):
            if levels.unknown:
                request.doubt(
                    f"Column {self._label(i)} has categories that the fitted rows had not: "
                    f"{listing(map(repr, levels.unknown), _NAMED)}."
                )

    def _of_grid(self, grid: Grid) -> Iterator[Dataset]:
        request, n_numbers = self.request, self.expected.n_numbers
        columns = self._find(grid.titles, grid.index)
        texts = columns[n_numbers + len(self._levels) :]
        head = next(grid.blocks)
        named = self._name_column(grid, head, columns)
        spelled = {*columns[n_numbers:], *([] if named is None else [named])}
        asked = Asked(None, set(), set(), spelled, set(columns), False)
        titles, before = distinct_titles(grid.titles), 0
        for block, following in pairwise(chain([head], grid.blocks, [None])):
            assert block is not None
            sheet = Sheet(grid, [block], asked, request, before)
            n = len(sheet.lines)
            labelled = [j for j in (grid.first, named) if j is not None and j not in texts]
            total = following is None and any(ends_in_a_total(sheet, j) for j in labelled)
            if total:
                request.note(f"Line {sheet.lines[-1]} sums up the table, so it gets no cluster.")
            sheet.refuse_flaws(n - total)
            for j in columns[:n_numbers]:
                sheet.refuse_words(j, "as the model has numbers there.", n - total)
            yield self._part(
                sheet.numbers[: n - total].take(columns[:n_numbers], axis=1),
                [classes(sheet, j)[: n - total] for j in columns[n_numbers:]],
                _numbered(before, n) if named is None else sheet.text(named),
                lambda i, j, sheet=sheet: sheet.place(i, columns[j]),  # type: ignore[misc]
                OwnColumns(titles, sheet.own_cells(), named) if request.keep_columns else None,
            )
            before += n

    def _of_array(self, data: Dataset) -> Iterator[Dataset]:
        X, n_numbers = data.values, self.expected.n_numbers
        columns = self._find(list(data.columns or [""] * X.shape[1]), ())
        if self.request.usual_prose:
            raise ValueError("It holds only numbers, and the model needs a column of text.")
        step = max(
            _PART_VALUES * X.shape[0] // max(X.size, 1), 1
        )  # a sparse size is what is stored
        own = data.own and data.own._replace(rows=iter(data.own.rows))
        for start in range(0, X.shape[0], step):
            rows = X[start : start + step]
            codes = rows[:, columns[n_numbers:]]
            yield self._part(
                rows[:, columns[:n_numbers]],
                list(map(as_text, (codes.toarray() if sparse.issparse(codes) else codes).T)),
                data.names[start : start + step],
                lambda i, j, start=start: f"Row {start + i + 1}, column {self._label(j)}",  # type: ignore[misc]
                own and own._replace(rows=islice(own.rows, rows.shape[0])),
            )

    def _find(self, titles: list[str], index: Sequence[int]) -> list[int]:
        """Return the file's column for each feature: by title if both have them, else by place."""
        expected = self.expected
        if expected.titles and any(titles):
            lookup, own = Titles(distinct_titles(titles)), Titles(titles)
            found = [lookup.matches(title) for title in expected.titles]
            pairs = list(zip(expected.titles, found, strict=True))
            for title in (t for t, js in pairs if len(js) > 1 or (not js and own.matches(t))):
                raise ValueError(f"It has several columns {title!r}. Keep the one that is meant.")
            if absent := [repr(title) for title, matches in pairs if not matches]:
                raise ValueError(
                    f"It has no column {listing(absent, 20)}, which the model needs. Its columns "
                    f"are {listing(map(repr, filter(None, titles)), 20)}."
                )
            if len({matches[0] for matches in found}) < len(found):
                raise ValueError("Two of the model's columns differ only in case, and it has one.")
            return [matches[0] for matches in found]
        data = [j for j in range(len(titles)) if j not in index]
        if len(data) not in (expected.width, len(expected.positions)):
            needs = f": {listing(map(repr, expected.titles), 20)}" if expected.titles else ""
            raise ValueError(
                f"It has {counted(len(data), 'column')}, and the model needs "
                f"{len(expected.positions):,}{needs}. {'It has' if needs else 'The model has'} no "
                "titles by which to find them."
            )
        if expected.titles or any(titles):
            side = "The file" if expected.titles else "The model"
            self.request.doubt(f"{side} has no titles, so the columns are taken in fitted order.")
        if len(data) == expected.width:
            return [data[j] for j in expected.positions]
        return [data[j] for j in np.argsort(np.argsort(expected.positions))]

    def _name_column(self, grid: Grid, head: Block, features: list[int]) -> int | None:
        """Return the column that named the fitted rows, or else the best of the others."""
        named = self.expected.named
        if isinstance(named, str) and (
            found := Titles(distinct_titles(grid.titles)).matches(named)
        ):
            return found[0]
        if isinstance(named, int) and len(grid.titles) == self.expected.width:
            return named
        others = sorted(set(range(len(grid.titles))) - {*features, *grid.aside})
        if not others:
            return None
        sheet = Sheet(grid, [head], Asked(None, set(), set(), set(), None, False), self.request)
        words = list(filter(sheet.is_text, others))
        numbers = (j for j in others if j not in words and not sheet.is_empty(j))
        return name_column(
            sheet, words, [j for j in numbers if j in grid.index or is_index(sheet, j)]
        )

    def _part(
        self,
        X: Matrix,
        cells: Sequence[Sequence[str]],
        names: Sequence[str],
        place: Place,
        own: OwnColumns | None,
    ) -> Dataset:
        """Return rows whose gaps are closed. Any `names` beyond them get no cluster."""
        expected, n_numbers = self.expected, X.shape[1]
        categories = [levels.spell(own) for levels, own in zip(self._levels, cells, strict=False)]
        gaps = np.zeros((X.shape[0], 0), bool)
        if not sparse.issparse(X):  # whose reader refuses them
            refuse_infinity(X, place)
            gaps = np.column_stack([np.isnan(X), *(column == "" for column in categories)])
        kept = np.ones(X.shape[0], bool)
        if gaps.any() and self.request.missing == "drop":
            kept[gaps.any(axis=1)] = False
            self._dropped += int(np.sum(~kept))
        elif gaps.any() and self.request.missing == "impute" and expected.fills:
            X = np.where(gaps[:, :n_numbers], np.array(expected.fills[:n_numbers], float), X)
            for column, fill in zip(categories, expected.fills[n_numbers:], strict=True):
                column[column == ""] = fill
            self._filled += int(gaps.sum())
        elif gaps.any():
            ways = "--missing impute to fill it in as the fit would, or " if expected.fills else ""
            raise ValueError(
                f"{place(*np.argwhere(gaps)[0].tolist())} is missing. Use {ways}--missing drop to "
                "leave such rows out."
            )
        texts = cells[len(categories) :]
        return Dataset(
            X[np.flatnonzero(kept)],
            names,
            np.append(kept, np.zeros(len(names) - len(kept), bool)),
            categories={str(j): column[kept] for j, column in enumerate(categories)},
            texts={str(j): np.array(column, object)[kept] for j, column in enumerate(texts)},
            own=own,
        )

    def _label(self, feature: int) -> str:
        titles = self.expected.titles
        return repr(titles[feature]) if titles else str(self.expected.positions[feature] + 1)


class _Levels:
    """The fitted categories of a column, which another format may spell otherwise."""

    def __init__(self, levels: Sequence[str]) -> None:
        self._known = {plain(level): level for level in levels} | {level: level for level in levels}
        # A typed file has 7 for "07", and True for "TRUE".
        values = {level: value for level in levels if (value := parse(level)) is not None}
        counts = Counter(values.values())
        self._by_value = {value: level for level, value in values.items() if counts[value] == 1}
        self.unknown: dict[str, None] = {}

    def spell(self, cells: Sequence[str]) -> np.ndarray:
        """Return the cells as the fitted file spelled them."""
        spelling = {cell: cell and self._level(cell) for cell in dict.fromkeys(cells)}
        return np.array([spelling[cell] for cell in cells], object)

    def _level(self, cell: str) -> str:
        level = self._known.get(cell) or self._known.get(plain(cell))
        if level is None and (value := parse(cell)) is not None and abs(value) < LONG_NUMBER:
            level = self._by_value.get(value)
        if level is None and len(self.unknown) < _NAMED:
            self.unknown[cell] = None
        return level or cell


def _numbered(before: int, count: int) -> list[str]:
    return [str(before + i + 1) for i in range(count)]
