"""From rows of cells to columns of numbers and of text, a block at a time to save memory."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from admmkit._types import Array
from admmkit.estimators._columns import IDENTIFIER, spell
from admmkit.files.dataset import Request, listing
from admmkit.files.layout import Row, find_layout
from admmkit.files.limits import require_table
from admmkit.files.numbers import UNCOMPUTED, parse, parse_plain

#: A column's cells: text, or numbers where the file has types.
Cells = Sequence[str] | np.ndarray
#: Some rows, as their lines in the file if it has any, and their columns.
Block = tuple[list[int] | None, Sequence[Cells]]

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

    def __init__(
        self,
        titles: list[str],
        blocks: Iterable[Block],
        request: Request,
        decimal: str = ".",
        first: int = 0,
    ) -> None:
        self.titles, self.first, self._decimal = titles, first, request.decimal or decimal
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

        self._uncomputed: dict[int, int] = {}

        lines: list[int] = []
        parts, n = [], 0
        for block_lines, columns in blocks:
            require_table(n + len(columns[0]), width, request)
            parts.append(self._convert(columns, start=n))
            lines += block_lines or []
            n += len(columns[0])
        self._has_lines = bool(lines)
        self.lines = np.array(lines) if lines else np.arange(1, n + 1)
        self.numbers = np.concatenate(parts)

    @classmethod
    def of_rows(cls, rows: Iterator[Row], decimal: str, request: Request) -> "Sheet":
        """Return the table that is among the rows of a text file or of a workbook."""
        layout = find_layout(rows, request)
        blocks = _blocks(layout.rows, len(layout.titles))
        return cls(layout.titles, blocks, request, decimal, layout.first)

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
        line = f" (line {self.lines[i]})" if self._has_lines else ""
        return f"Row {i + 1}{line}, column {self.label(j)}"

    def is_text(self, j: int) -> bool:
        """Say whether a column has more words than numbers."""
        return bool(self.n_words[j] and self.n_words[j] > np.sum(~np.isnan(self.numbers[:, j])))

    def is_empty(self, j: int) -> bool:
        """Say whether every cell of a column is missing."""
        return not self.n_words[j] and bool(np.isnan(self.numbers[:, j]).all())

    def refuse_words(self, j: int, or_else: str = "") -> None:
        """Refuse a word in a column of numbers."""
        for i, cell in enumerate(self.text(j) if self.n_words[j] else ()):
            if parse(cell) is None:
                raise ValueError(
                    f"{self.place(i, j)} is {cell[:40]!r}, in a column of numbers. Mend it, or "
                    f"leave the column out with --ignore {self.label(j)}.{or_else}"
                )

    def refuse_uncomputed(self, n_rows: int) -> None:
        """Refuse a formula that has no value, in the first rows of a column that is not ignored."""
        for j, i in self._uncomputed.items():
            if i < n_rows and j not in self.ignored:
                raise ValueError(
                    f"{self.place(i, j)} is a formula whose value was never computed. Recalculate "
                    f"the workbook in a spreadsheet and save it, or use --ignore {self.label(j)}."
                )

    def _convert(self, columns: Sequence[Cells], start: int) -> Array:
        numbers = np.empty((len(columns[0]), len(columns)))
        for j, cells in enumerate(columns):
            plain = cells if isinstance(cells, np.ndarray) else parse_plain(cells, self._decimal)
            if plain is None or j in self._spelled:
                words = map(spell, cells.tolist()) if isinstance(cells, np.ndarray) else cells
                # Interned, since an edge list or a column of classes repeats its names.
                texts = [sys.intern(word.strip()) for word in words]
            if plain is None:
                known = {cell: parse(cell, self._decimal) for cell in set(texts)}
                parsed = [known[cell] for cell in texts]
                self.n_words[j] += parsed.count(None)
                if UNCOMPUTED in known:
                    self._uncomputed.setdefault(j, start + texts.index(UNCOMPUTED))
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


def _blocks(rows: Iterator[Row], width: int) -> Iterator[Block]:
    while block := list(islice(rows, max(_BLOCK_CELLS // width, 16))):
        even = (cells if len(cells) == width else _fit(line, cells, width) for line, cells in block)
        yield [line for line, _ in block], list(zip(*even, strict=True))


def _fit(line: int, cells: list[str], width: int) -> list[str]:
    if any(map(str.strip, cells[width:])):
        raise ValueError(
            f"Line {line} has {len(cells)} cells, and the table has {width} columns. Put quotes "
            "around a cell that holds the separator, or remove the extra cells."
        )
    return cells[:width] + [""] * (width - len(cells))
