"""From rows of cells to columns of numbers and of text, a block at a time to save memory."""

import sys
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from admmkit._types import Array
from admmkit.estimators._columns import IDENTIFIER
from admmkit.files.dataset import Request, listing
from admmkit.files.layout import Row, find_layout
from admmkit.files.numbers import parse, parse_plain

#: Cells that are Python strings at one time: about 20 MB.
_BLOCK_CELLS = 250_000


class Sheet:
    """A table as it stands in a file.

    Attributes
    ----------
    titles : list of str
        One for each column; "" where there is none.
    first : int
        The first column that is not empty.
    lines : ndarray of shape (n,)
        The line of the file on which each row begins.
    numbers : ndarray of shape (n, n_columns)
        NaN where a cell is missing or is text.
    n_words : ndarray of shape (n_columns,)
        The cells of each column that are text.
    truth : int or None
    ignored, categorical : set of int
        The columns that the request names.
    """

    def __init__(self, rows: Iterator[Row], decimal: str, request: Request) -> None:
        layout = find_layout(rows, request)
        self.titles, self.first, self._decimal = layout.titles, layout.first, decimal
        self.truth = (
            None if request.truth is None else find_column(self.titles, request.truth, "--truth")
        )
        self.ignored = {find_column(self.titles, name, "--ignore") for name in request.ignore}
        self.categorical = {
            find_column(self.titles, name, "--categorical") for name in request.categorical
        }
        width = len(self.titles)
        # These keep their spelling even as numbers, so that 007 stays 007.
        self._spelled = {j for j, title in enumerate(self.titles) if IDENTIFIER.fullmatch(title)}
        self._spelled |= {
            self.first,
            *self.categorical,
            *([] if self.truth is None else [self.truth]),
        }
        if request.graph:
            self._spelled |= {self.first + 1, self.first + 2}
        self.n_words = np.zeros(width, int)
        self._texts: dict[int, list[tuple[int, list[str]]]] = {}

        lines: list[int] = []
        blocks = []
        while block := list(islice(layout.rows, max(_BLOCK_CELLS // width, 16))):
            blocks.append(self._convert(block, start=len(lines)))
            lines += [line for line, _ in block]
        self.lines, self.numbers = np.array(lines), np.concatenate(blocks)

    def text(self, j: int) -> list[str]:
        """Return the cells of a column."""
        cells: list[str] = []
        for start, block in [*self._texts.get(j, []), (len(self.lines), [])]:
            between = self.numbers[len(cells) : start, j]
            cells += ["" if np.isnan(value) else f"{value:.15g}" for value in between] + block
        return cells

    def label(self, j: int) -> str:
        """Return what a message calls a column."""
        return repr(self.titles[j]) if self.titles[j] else str(j + 1)

    def place(self, i: int, j: int) -> str:
        """Return what a message calls a cell."""
        return f"Row {i + 1} (line {self.lines[i]}), column {self.label(j)}"

    def is_text(self, j: int) -> bool:
        """Say whether a column has more words than numbers."""
        return bool(self.n_words[j] and self.n_words[j] > np.sum(~np.isnan(self.numbers[:, j])))

    def is_empty(self, j: int) -> bool:
        """Say whether every cell of a column is missing."""
        return not self.n_words[j] and bool(np.isnan(self.numbers[:, j]).all())

    def refuse_words(self, j: int) -> None:
        """Refuse a word in a column of numbers."""
        for i, cell in enumerate(self.text(j) if self.n_words[j] else ()):
            if parse(cell) is None:
                raise ValueError(
                    f"{self.place(i, j)} is {cell[:40]!r}, in a column of numbers. Mend it, "
                    f"leave the column out with --ignore {self.label(j)}, or take it as categories "
                    "with --categorical."
                )

    def _convert(self, block: list[Row], start: int) -> Array:
        width = len(self.titles)
        rows = (cells if len(cells) == width else _fit(line, cells, width) for line, cells in block)
        numbers = np.empty((len(block), width))
        for j, cells in enumerate(zip(*rows, strict=True)):
            plain = parse_plain(cells, self._decimal)
            if plain is None or j in self._spelled:
                # Interned, since an edge list or a column of classes repeats its names.
                texts = [sys.intern(cell.strip()) for cell in cells]
            if plain is None:
                known = {cell: parse(cell, self._decimal) for cell in set(texts)}
                parsed = [known[cell] for cell in texts]
                self.n_words[j] += parsed.count(None)
            numbers[:, j] = np.array(parsed, float) if plain is None else plain
            if j in self._spelled or (plain is None and self.n_words[j]):
                self._texts.setdefault(j, []).append((start, texts))
        return numbers


def find_column(titles: Sequence[str], name: str, flag: str) -> int:
    """Return the column that a flag gives by its title, or by its number from 1."""
    for matches in (
        [j for j, title in enumerate(titles) if title == name],
        [j for j, title in enumerate(titles) if title.lower() == name.strip().lower()],
    ):
        if len(matches) > 1:
            numbers = listing(j + 1 for j in matches)
            raise ValueError(f"Columns {numbers} are all {name!r}. Give {flag} the number.")
        if matches:
            return matches[0]
    if name.isdecimal() and 1 <= int(name) <= len(titles):
        return int(name) - 1
    titled = f"one of {listing(map(repr, filter(None, titles)), 20)}, or "
    raise ValueError(
        f"It has no column {name!r}. Give {flag} {titled if any(titles) else ''}"
        f"a number from 1 to {len(titles)}."
    )


def _fit(line: int, cells: list[str], width: int) -> list[str]:
    if any(map(str.strip, cells[width:])):
        raise ValueError(
            f"Line {line} has {len(cells)} cells, and the table has {width} columns. Put quotes "
            "around a cell that holds the separator, or remove the extra cells."
        )
    return cells[:width] + [""] * (width - len(cells))
