"""The parts of an xlsx file that hold values (ECMA-376, part 1, section 18).

openpyxl's loader checks every font, filter and page setting, and refuses a workbook for one that
it does not know. So the parts are read here, and openpyxl only tells what is a date.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime
from typing import IO, NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element, fromstring, iterparse

from admmkit._extras import require
from admmkit.files.limits import CHUNK
from admmkit.files.numbers import UNCOMPUTED

#: The values of a row, by their columns from 0.
Values = dict[int, object]

_MOST_ROWS, _MOST_COLUMNS = 1 << 20, 1 << 14
_CELL = rb"\$?([A-Z]+)\$?(\d+)"
_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s[^<>]*?ref=["']%s:%s["']""" % (_CELL, _CELL))
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")


class Merge(NamedTuple):
    """A range of merged cells, whose first holds the value. Lines count from 1, columns from 0."""

    lines: range
    columns: range


class Workbook:
    """The sheets of a workbook, in the usual namespaces or the strict ones.

    Attributes
    ----------
    sheets : dict
        The part of the archive that holds each sheet of cells, by its title.
    hidden : set of str
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._archive = zipfile.ZipFile(file)
        self._parts = {name.lower().replace("\\", "/"): name for name in self._archive.namelist()}
        self._dates = require("openpyxl.utils.datetime", "excel")
        self._column = require("openpyxl.utils", "excel").column_index_from_string
        main = next(part for kind, part in self._related("").values() if kind == "officeDocument")
        root, related = self._tree(main), self._related(main)
        by_kind = dict(related.values())

        self.sheets: dict[str, str] = {}
        self.hidden: set[str] = set()
        for sheet in root.iterfind("{*}sheets/{*}sheet"):
            key = next((value for name, value in sheet.items() if name.endswith("}id")), "")
            kind, part = related.get(key, ("", ""))
            if kind == "worksheet":
                self.sheets[title := sheet.get("name", "")] = part
                self.hidden |= set() if sheet.get("state", "visible") == "visible" else {title}
        from_1904 = _is_set(root, "workbookPr", "date1904")
        self._epoch = self._dates.MAC_EPOCH if from_1904 else self._dates.WINDOWS_EPOCH
        self._is_stale = _is_set(root, "calcPr", "fullCalcOnLoad")
        self._strings = [_text(item) for item in self._elements(by_kind.get("sharedStrings"), "si")]
        self._times = self._time_styles(by_kind.get("styles"))

    def rows(self, title: str, mark_uncomputed: bool = False) -> Iterator[tuple[int, Values]]:
        """Yield the number and the values of each row that a sheet stores."""
        zeros_are_stale = mark_uncomputed and self._has_stale_formulas(title)
        line = 0
        for row in self._elements(self.sheets[title], "row"):
            line, before = int(float(row.get("r", line + 1))), line
            if not before < line <= _MOST_ROWS:
                raise ValueError(f"its row {line:,} is out of order, or beyond the last")
            space = row.tag.removesuffix("row")
            values: Values = {}
            column = 0
            for cell in row.findall(f"{space}c"):
                letters = cell.get("r", "").rstrip("0123456789").replace("$", "")
                column = self._column(letters) if letters else column + 1
                value, kind = cell.findtext(f"{space}v"), cell.get("t", "n")
                absent = value is None or (not value and kind != "str")
                if (absent or zeros_are_stale) and cell.find(f"{space}f") is not None:
                    values[column - 1] = UNCOMPUTED
                elif kind == "inlineStr" and (inline := cell.find(f"{space}is")) is not None:
                    values[column - 1] = _text(inline)
                elif value:
                    values[column - 1] = self._value(value, kind, cell.get("s"))
            yield line, values

    def merges(self, title: str) -> list[Merge]:
        """Return the merged ranges, which a sheet lists after its last row."""
        ranges = {found.groups() for part in self._chunks(title) for found in _MERGE.finditer(part)}
        return [
            Merge(
                range(int(top), min(int(bottom), _MOST_ROWS) + 1),
                range(self._column(a.decode()) - 1, min(self._column(b.decode()), _MOST_COLUMNS)),
            )
            for a, top, b, bottom in ranges
        ]

    def _value(self, text: str, kind: str, style: str | None) -> object:
        match kind:
            case "s":
                return self._strings[int(text)]
            case "b":
                return text.strip().lower() in ("1", "true")
            case "d":
                return self._dates.from_ISO8601(text)
            case "n":
                number = int(text) if text.lstrip("-").isdecimal() else float(text)
                if style not in self._times:
                    return number
                try:
                    return self._dates.from_excel(number, self._epoch, self._times[style])
                except (OverflowError, ValueError):
                    return f"after {datetime.max.year}" if number > 0 else "before the year 1"
        return text

    def _has_stale_formulas(self, title: str) -> bool:
        """Say whether the writer left 0 for every formula, and asked that they be computed."""
        if not (self._is_stale and any(map(_FORMULA.search, self._chunks(title)))):
            return False
        rows = self._elements(self.sheets[title], "row")
        formulas = (cell for row in rows for cell in row if cell.find("{*}f") is not None)
        return all(cell.findtext("{*}v") in (None, "", "0") for cell in formulas)

    def _time_styles(self, part: str | None) -> dict[str | None, bool]:
        """Return the styles that show a number as a time, and whether each is a duration."""
        if part is None:
            return {}
        root, formats = self._tree(part), require("openpyxl.styles.numbers", "excel")
        codes = {str(number): code for number, code in formats.BUILTIN_FORMATS.items()}
        # The built-in dates of Chinese, Japanese and Korean, which openpyxl does not list.
        codes |= dict.fromkeys(map(str, [*range(27, 37), *range(50, 59)]), "yyyy-mm-dd")
        own = root.iterfind("{*}numFmts/{*}numFmt")
        codes |= {item.get("numFmtId", ""): item.get("formatCode") for item in own}
        styles = (codes.get(xf.get("numFmtId", "0")) for xf in root.iterfind("{*}cellXfs/{*}xf"))
        return {
            str(i): formats.is_timedelta_format(code)
            for i, code in enumerate(styles)
            if formats.is_date_format(code)
        }

    def _related(self, part: str) -> dict[str, tuple[str, str]]:
        """Return the kind and the name of each part that `part` refers to, by its key."""
        folder, name = posixpath.split(part)
        related = {}
        for item in self._tree(posixpath.join(folder, "_rels", f"{name}.rels")):
            target = posixpath.join(folder, unquote(item.get("Target", "")).replace("\\", "/"))
            target, kind = posixpath.normpath(target).lstrip("/").lower(), item.get("Type", "")
            if target in self._parts or kind.endswith("/worksheet"):
                related[item.get("Id", "")] = kind.rpartition("/")[2], target
        return related

    def _open(self, part: str) -> IO[bytes]:
        return self._archive.open(self._parts.get(part, part))

    def _tree(self, part: str) -> Element:
        with self._open(part) as source:
            return fromstring(source.read())

    def _elements(self, part: str | None, name: str) -> Iterator[Element]:
        """Yield the elements of a part that have this name, and forget each afterwards."""
        if part is not None:
            with self._open(part) as source:
                ending = f"}}{name}"
                for _, element in iterparse(source):
                    if element.tag.endswith(ending) and "drawing" not in element.tag.lower():
                        yield element
                        element.clear()

    def _chunks(self, title: str) -> Iterator[bytes]:
        """Yield the text of a sheet in parts that overlap by more than the length of a tag."""
        with self._open(self.sheets[title]) as source:
            tail = b""
            while part := source.read(CHUNK):
                yield tail + part.replace(b"\0", b"")  # it may be UTF-16
                tail = part[-512:].replace(b"\0", b"")


def _is_set(root: Element, tag: str, attribute: str) -> bool:
    return any(item.get(attribute) in ("1", "true") for item in root.iterfind(f"{{*}}{tag}"))


def _text(item: Element) -> str:
    """Return a string, which may be in runs of several fonts, without its phonetic reading."""
    runs = (run if run.tag.endswith("}r") else [run] for run in item)
    text = "".join(part.text or "" for run in runs for part in run if part.tag.endswith("}t"))
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text) if "_x" in text else text
