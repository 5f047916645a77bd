"""The columns of a fitted table, and how they are recognised in another file."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from admmkit.files.dataset import Request, counted, folded, listing, plain
from admmkit.files.flags import Titles
from admmkit.files.numbers import LONG_NUMBER, parse
from admmkit.files.table import distinct_titles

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

    def label(self, feature: int) -> str:
        """Return what a message calls a feature."""
        return repr(self.titles[feature]) if self.titles else str(self.positions[feature] + 1)

    def find(self, titles: list[str], index: Sequence[int], request: Request) -> list[int]:
        """Return a file's column for each feature: by title if both have them, else by place."""
        if self.titles and any(titles):
            return _by_title(self.titles, titles)
        # pandas and R write their index with no title.
        index = index or ([0] if any(titles) and not titles[0] else [])
        data = list(range(len(titles)))
        if len(data) != self.width:
            data = [j for j in data if j not in index]
        if len(data) not in (self.width, len(self.positions)):
            needs = f": {listing(map(repr, self.titles), 20)}" if self.titles else ""
            raise ValueError(
                f"It has {counted(len(data), 'column')}, and the model needs "
                f"{len(self.positions):,}{needs}. {'It has' if needs else 'The model has'} no "
                "titles by which to find them."
            )
        if self.titles or any(titles):
            side = "The file" if self.titles else "The model"
            request.doubt(f"{side} has no titles, so the columns are taken in their fitted order.")
        if len(data) == self.width:
            return [data[j] for j in self.positions]
        return [data[j] for j in np.argsort(np.argsort(self.positions))]


def _by_title(wanted: list[str], titles: list[str]) -> list[int]:
    distinct, given = Titles(distinct_titles(titles)), Titles(titles)
    found = {title: distinct.matches(title) for title in wanted}
    for title, matches in found.items():
        if len(matches) > 1 or (not matches and given.matches(title)):
            raise ValueError(f"It has several columns {title!r}. Keep the one that is meant.")
    if absent := [repr(title) for title, matches in found.items() if not matches]:
        raise ValueError(
            f"It has no column {listing(absent, 20)}, which the model needs. Its columns are "
            f"{listing(map(repr, filter(None, titles)), 20)}."
        )
    columns = [found[title][0] for title in wanted]
    j, uses = Counter(columns).most_common(1)[0]
    if uses > 1:
        twins = listing(repr(title) for title in wanted if found[title] == [j])
        raise ValueError(f"The model needs the columns {twins}, and it has only {titles[j]!r}.")
    return columns


class Levels:
    """The fitted categories of a column, which another file may spell otherwise.

    Attributes
    ----------
    unknown : dict
        Its keys are the first few cells that were none of them.
    """

    def __init__(self, levels: Sequence[str]) -> None:
        self._exact = {plain(level): level for level in levels} | {level: level for level in levels}
        counts = Counter(map(_loose, levels))
        self._loose = {_loose(level): level for level in levels if counts[_loose(level)] == 1}
        self.unknown: dict[str, None] = {}

    def spell(self, cells: Sequence[str]) -> np.ndarray:
        """Return the cells as the fitted file spelled them."""
        spelling = {cell: cell and self._level(cell) for cell in dict.fromkeys(cells)}
        return np.array([spelling[cell] for cell in cells], object)

    def _level(self, cell: str) -> str:
        level = (
            self._exact.get(cell) or self._exact.get(plain(cell)) or self._loose.get(_loose(cell))
        )
        if level is None and len(self.unknown) < _NAMED:
            self.unknown[cell] = None
        return level or cell


def _loose(cell: str) -> str | float:
    """Return what "07" shares with 7, "TRUE" with 1, and "Yes." with "yes"."""
    value = parse(cell)
    return value if value is not None and abs(value) < LONG_NUMBER else folded(cell).rstrip(".")
