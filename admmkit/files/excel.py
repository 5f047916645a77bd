"""From a sheet of an xlsx workbook to rows of cells."""

import warnings
from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from typing import IO, Any

from admmkit._extras import require
from admmkit.files.damage import refusing_damage
from admmkit.files.dataset import Request, listing
from admmkit.files.layout import SAMPLE_ROWS, Row
from admmkit.files.numbers import decimal_mark


def read_rows(file: IO[bytes], request: Request) -> tuple[Iterator[Row], str]:
    """Return the rows of the selected sheet, or else of the likeliest, and the decimal mark."""
    openpyxl = require("openpyxl", "excel")
    with refusing_damage("an xlsx workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if request.select is not None and request.select not in sheets:
        titles = listing(map(repr, sheets), 20)
        raise ValueError(f"It has no sheet {request.select!r}. Give --select one of {titles}.")
    title = request.select or max(sheets, key=lambda title: _merit(sheets[title]))
    if len(sheets) > 1 and request.select is None:
        request.note(f"Read {title!r}, one of {len(sheets)} sheets; --select picks another.")
    typed = (value.strip() for value in _first_values(sheets[title]) if isinstance(value, str))
    decimal = request.decimal or decimal_mark(typed)[0] or "."
    return _rows(sheets[title], decimal), decimal


def _first_values(sheet: Any) -> list[object]:
    sheet.reset_dimensions()  # some writers state too small a range, which would lose rows
    with refusing_damage("an xlsx workbook"):
        rows = islice(sheet.iter_rows(values_only=True), SAMPLE_ROWS)
        return [value for row in rows for value in row if value is not None]


def _merit(sheet: Any) -> tuple[bool, int, int]:
    """Prefer a sheet that is visible, and then the one with most numbers near its top."""
    values = _first_values(sheet)
    numbers = sum(isinstance(value, int | float) for value in values)
    return sheet.sheet_state == "visible", numbers, len(values)


def _rows(sheet: Any, decimal: str) -> Iterator[Row]:
    def as_text(value: object) -> str:
        if isinstance(value, float):
            return repr(value).removesuffix(".0").replace(".", decimal)
        if isinstance(value, datetime):  # a workbook has no dates without a time
            return str(value).removesuffix(" 00:00:00")
        return "" if value is None else str(value)

    with refusing_damage("an xlsx workbook"):
        for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            yield line, [as_text(value) for value in values]
