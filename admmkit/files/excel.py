"""From a sheet of an xlsx workbook to rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from typing import IO, Any
from xml.etree.ElementTree import iterparse

from admmkit._extras import require
from admmkit.files.damage import refusing_damage
from admmkit.files.dataset import Request, listing
from admmkit.files.layout import SAMPLE_ROWS, Row
from admmkit.files.limits import CHUNK
from admmkit.files.numbers import UNCOMPUTED, decimal_mark

_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_FORMULA = re.compile(rb"[<:]f[\s>/]")
#: The namespaces and the settings of a workbook are within this many bytes of a part's start.
_HEAD = 1 << 16
_MOST_ROWS = 1 << 20


def read_rows(file: IO[bytes], request: Request) -> tuple[Iterator[Row], str]:
    """Return the rows of the selected sheet, or else of the likeliest, and the decimal mark."""
    openpyxl = require("openpyxl", "excel")
    with refusing_damage("an xlsx workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
        archive = zipfile.ZipFile(file)
        parts = [name for name in archive.namelist() if name.endswith((".xml", ".rels"))]
        heads = [archive.open(name).read(_HEAD) for name in parts]
        if any(_STRICT.search(head) for head in heads):
            file = _transitional(archive)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if not sheets:
        raise ValueError("It has no sheet of cells.")
    if request.select is not None and request.select not in sheets:
        titles = listing(map(repr, sheets), 20)
        raise ValueError(f"It has no sheet {request.select!r}. Give --select one of {titles}.")
    title = request.select or max(sheets, key=lambda title: _merit(sheets[title]))
    if len(sheets) > 1 and request.select is None:
        request.note(f"Read {title!r}, one of {len(sheets)} sheets; --select picks another.")
    typed = (value.strip() for value in _first_values(sheets[title]) if isinstance(value, str))
    decimal = request.decimal or decimal_mark(typed)[0] or "."
    stale = any(re.search(rb'fullCalcOnLoad="(1|true)"', head) for head in heads)
    with refusing_damage("an xlsx workbook"):
        uncomputed = _uncomputed(sheets[title], stale)
    return _rows(sheets[title], decimal, uncomputed), decimal


def _transitional(archive: zipfile.ZipFile) -> IO[bytes]:
    """Return a strict workbook in the usual namespaces, which alone openpyxl knows."""

    def usual(found: re.Match[bytes]) -> bytes:
        return b"http://schemas.openxmlformats.org/%s/2006/" % found[1]

    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, _STRICT.sub(usual, archive.read(name)))
    return content


def _uncomputed(sheet: Any, stale: bool) -> dict[int, list[int]]:
    """Return the columns of each line whose formulas have no value, which openpyxl does not tell.

    Some programs write none. Others write 0, and mark the workbook as `stale`.
    """
    with sheet._get_source() as source:
        if not any(map(_FORMULA.search, iter(lambda: source.read(CHUNK), b""))):
            return {}
    place = require("openpyxl.utils", "excel").coordinate_to_tuple
    absent: dict[int, list[int]] = {}
    formulas: dict[int, list[int]] = {}
    line = 0
    with sheet._get_source() as source:
        for row in (item for _, item in iterparse(source) if item.tag == f"{_MAIN}row"):
            line, column = int(float(row.get("r", line + 1))), 0
            for cell in row:
                column = place(cell.get("r"))[1] if cell.get("r") else column + 1
                if cell.find(f"{_MAIN}f") is None:
                    continue
                value = cell.findtext(f"{_MAIN}v")
                if value is None or (not value and cell.get("t") != "str"):
                    absent.setdefault(line, []).append(column - 1)
                stale = stale and value in (None, "", "0")
                formulas.setdefault(line, []).append(column - 1)
            row.clear()
    return formulas if stale else absent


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


def _rows(sheet: Any, decimal: str, uncomputed: dict[int, list[int]]) -> Iterator[Row]:
    def as_text(value: object) -> str:
        if isinstance(value, float):
            return repr(value).removesuffix(".0").replace(".", decimal)
        if isinstance(value, datetime):  # a workbook has no dates without a time
            return str(value).removesuffix(" 00:00:00")
        return "" if value is None else str(value)

    with refusing_damage("an xlsx workbook"):
        for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            if line > _MOST_ROWS:  # openpyxl would make up every row before it
                raise ValueError(f"it declares a row beyond the last, {_MOST_ROWS:,}")
            cells = [as_text(value) for value in values]
            for j in uncomputed.get(line, ()):
                cells[j] = UNCOMPUTED
            yield line, cells
