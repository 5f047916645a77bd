"""Parquet and Feather files, by pyarrow."""

import struct
from collections.abc import Iterator
from itertools import chain
from typing import IO, Any

import numpy as np

from admmkit._extras import require
from admmkit.estimators._columns import spell
from admmkit.files.damage import refusing_damage
from admmkit.files.dataset import Request, listing
from admmkit.files.layout import SAMPLE_ROWS
from admmkit.files.limits import require_room, require_table
from admmkit.files.numbers import decimal_mark
from admmkit.files.sheet import Cells, Sheet


def read_parquet(file: IO[bytes], request: Request) -> Sheet:
    """Return the table of a Parquet file."""
    parquet = require("pyarrow.parquet", "arrow")
    with refusing_damage("Parquet"):
        about = parquet.read_metadata(file)
        groups = map(about.row_group, range(about.num_row_groups))
        parts = [group.column(j) for group in groups for j in range(group.num_columns)]
    require_table(about.num_rows, about.num_columns, request)
    size = sum(max(part.total_uncompressed_size, 8 * part.num_values) for part in parts)
    require_room(size, "Unpacked, it", request)
    with refusing_damage("Parquet"):
        # As a dictionary, a text that many rows share is unpacked once.
        texts = {part.path_in_schema for part in parts if part.physical_type == "BYTE_ARRAY"}
        table = parquet.ParquetFile(file, read_dictionary=texts).read(use_threads=False)
    return _as_sheet(table, request)


def read_feather(file: IO[bytes], request: Request) -> Sheet:
    """Return the table of a Feather file, which is Arrow's own, or of an Arrow stream."""
    arrow = require("pyarrow", "arrow")
    content = file.read()
    if content.startswith(b"FEA1"):  # the first version, which has no compression
        with refusing_damage("Feather"):
            table = require("pyarrow.feather", "arrow").read_table(arrow.BufferReader(content))
        return _as_sheet(table, request)
    with refusing_damage("Feather"):
        is_file = content.startswith(b"ARROW1")
        reader = (arrow.ipc.open_file if is_file else arrow.ipc.open_stream)(content)
        size = sum(map(_unpacked_bytes, _messages(arrow, content, is_file)))
    require_room(size, "Unpacked, it", request)
    with refusing_damage("Feather"):
        table = reader.read_all()
        table.validate(full=True)
    return _as_sheet(table, request)


def _as_sheet(table: Any, request: Request) -> Sheet:
    if not (table.num_rows and table.num_columns):
        raise ValueError("It has no rows of data.")
    require_table(table.num_rows, table.num_columns, request)
    about = table.schema.pandas_metadata or {}
    index = [name for name in about.get("index_columns", []) if name in table.column_names]
    # A period is stored as a number, which would pass for a feature.
    types = {c.get("field_name"): str(c.get("numpy_type")) for c in about.get("columns", [])}
    periods = [name for name in table.column_names if types.get(name, "").startswith("period[")]
    asked = {request.truth, *request.ignore, *request.categorical}
    unused = {*periods, *(() if request.graph else index[1:])} - asked
    if unused:
        request.note(f"Left out as an index or dates: column {listing(map(repr, sorted(unused)))}.")
    named = zip(table.column_names, table.columns, strict=True)
    titles, columns = [], []
    for name, column in sorted(named, key=lambda pair: pair[0] not in index):
        for title, cells in () if name in unused else _columns(name, column, request):
            counts = name in index and isinstance(cells, np.ndarray) and not request.graph
            # With no title, the first column is taken for an index, as it is in a CSV file.
            untitled = (counts and name not in asked) or name.startswith("__index_level_")
            titles.append("" if untitled else title.strip())
            columns.append(cells)
    if not columns:
        raise ValueError("It has no column of data.")
    typed = (cells for cells in columns if not isinstance(cells, np.ndarray))
    decimal = decimal_mark(chain.from_iterable(cells[:SAMPLE_ROWS] for cells in typed))[0]
    return Sheet(titles, [(None, columns)], request, decimal or ".")


def _columns(name: str, column: Any, request: Request) -> Iterator[tuple[str, Cells]]:
    """Yield a column's title and cells; vectors of one length, as of an embedding, give several."""
    types, compute = require("pyarrow.types", "arrow"), require("pyarrow.compute", "arrow")
    kind = column.type
    if types.is_integer(kind) or types.is_floating(kind):
        yield name, column.to_numpy()
        return
    if types.is_decimal(kind):
        yield name, column.cast("float64").to_numpy() if kind.scale else _texts(column)
        return
    if types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        lengths = compute.list_value_length(column).drop_null().unique().to_pylist()
        numeric = types.is_floating(kind.value_type) or types.is_integer(kind.value_type)
        if numeric and len(lengths) == 1 and lengths[0] and name not in request.ignore:
            require_table(len(column), lengths[0], request)
            vectors = np.full((len(column), lengths[0]), np.nan)
            entries = compute.list_flatten(column).to_numpy()
            vectors[column.is_valid().to_numpy()] = entries.reshape(-1, lengths[0])
            yield from ((f"{name} {j + 1}", values) for j, values in enumerate(vectors.T))
            return
    cells: list[str] = []
    for chunk in column.chunks:
        if types.is_dictionary(kind):
            levels = [*_texts(chunk.dictionary), ""]
            cells += [levels[-1 if code is None else code] for code in chunk.indices.to_pylist()]
        else:
            cells += _texts(chunk)
    require_room(sum(map(len, cells)), f"The text of column {name!r}", request)
    yield name, cells


def _texts(array: Any) -> list[str]:
    with refusing_damage("an Arrow table"):
        return ["" if cell is None else spell(cell) for cell in array.to_pylist()]


def _messages(arrow: Any, content: bytes, is_file: bool) -> Iterator[Any]:
    """Return the batches of rows and of dictionaries, still packed."""
    buffer = arrow.py_buffer(content)
    if not is_file:
        return (m for m in arrow.ipc.MessageReader.open_stream(buffer) if m.type != "schema")
    length = int.from_bytes(content[-10:-6], "little")
    footer = _Flat(content[-10 - length : -10])
    blocks = footer.structs(2, "<qqq") + footer.structs(3, "<qqq")
    return (arrow.ipc.read_message(buffer.slice(offset)) for offset, _, _ in blocks)


def _unpacked_bytes(message: Any) -> int:
    """Return the size that a batch declares, which pyarrow tells only once it has unpacked it."""
    batch = _Flat(message.metadata.to_pybytes()).table(2)
    batch = batch.table(1) if message.type == "dictionary" else batch
    cells = sum(abs(length) for length, _ in batch.structs(1, "<qq"))
    # A compressed buffer begins with its true length.
    starts = [start for start, length in batch.structs(2, "<qq") if length and batch.field(3)]
    sizes = (struct.unpack_from("<q", message.body, start)[0] for start in starts)
    return max(8 * cells, sum(map(abs, sizes)))


class _Flat:
    """A table of a FlatBuffer. Arrow's Message.fbs and File.fbs number the fields."""

    def __init__(self, data: bytes, pointer: int = 0) -> None:
        self.data = data
        self.start = pointer + self._read("<I", pointer)

    def field(self, number: int) -> int:
        """Return where a field is, or 0 if it is absent."""
        index, entry = self.start - self._read("<i", self.start), 4 + 2 * number
        offset = self._read("<H", index + entry) if entry < self._read("<H", index) else 0
        return offset and self.start + offset

    def table(self, number: int) -> "_Flat":
        """Return a field that is a table."""
        return _Flat(self.data, self.field(number))

    def structs(self, number: int, form: str) -> list[tuple[int, ...]]:
        """Return a field that is a vector of structs."""
        if not self.field(number):
            return []
        start = self.table(number).start
        end = start + 4 + self._read("<I", start) * struct.calcsize(form)
        return list(struct.iter_unpack(form, self.data[start + 4 : end]))

    def _read(self, form: str, place: int) -> int:
        return struct.unpack_from(form, self.data, place)[0]
