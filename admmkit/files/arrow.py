"""Parquet and Feather files, by pyarrow: their batches of rows, within the memory budget."""

import mmap
import struct
from collections.abc import Iterator
from typing import IO, Any

from admmkit._extras import require
from admmkit.files.arrow_columns import as_grid
from admmkit.files.damage import refusing_damage
from admmkit.files.dataset import Request
from admmkit.files.grid import Grid
from admmkit.files.limits import CHUNK, require_room, require_table

#: A batch has at most this many rows, and of a Parquet file about this many values.
_ROWS, _VALUES = 16_384, 4_000_000


def read_parquet(file: IO[bytes], request: Request) -> Grid:
    """Return the table of a Parquet file."""
    parquet = require("pyarrow.parquet", "arrow")
    with refusing_damage("Parquet"):
        plain = parquet.ParquetFile(file)
        about, schema = plain.metadata, plain.schema_arrow
        groups = map(about.row_group, range(about.num_row_groups))
        parts = [[group.column(j) for j in range(group.num_columns)] for group in groups]
    sizes = [sum(max(p.total_uncompressed_size, 8 * p.num_values) for p in ps) for ps in parts]
    _require_batches(sizes, about.num_rows, about.num_columns, request)
    chunks = [part for group in parts for part in group]
    # As a dictionary, a text that many rows share is unpacked once. pyarrow cannot read the
    # delta encodings that way.
    texts = {part.path_in_schema for part in chunks if part.physical_type == "BYTE_ARRAY"}
    texts -= {part.path_in_schema for part in chunks if "DELTA" in "".join(part.encodings)}
    texts &= set(schema.names)  # and it cannot give a nested dictionary in batches
    width = sum(part.num_values for part in chunks) / max(about.num_rows, 1)

    def batches() -> Iterator[Any]:
        with refusing_damage("Parquet"):
            reader = parquet.ParquetFile(file, read_dictionary=texts, buffer_size=CHUNK)
            rows = int(min(_ROWS, _VALUES / max(width, 1) + 1))
            for group in range(about.num_row_groups):
                yield from reader.iter_batches(rows, [group], use_threads=False)

    return as_grid(schema, batches(), about.num_rows, request)


def read_feather(file: IO[bytes], request: Request) -> Grid:
    """Return the table of a Feather file, which is Arrow's own, or of an Arrow stream."""
    arrow = require("pyarrow", "arrow")
    content = arrow.py_buffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
    start = file.read(6)
    if start.startswith(b"FEA1"):  # the first version, which has no compression
        with refusing_damage("Feather"):
            table = require("pyarrow.feather", "arrow").read_table(arrow.BufferReader(content))
        return as_grid(table.schema, iter(table.to_batches(_ROWS)), len(table), request)
    with refusing_damage("Feather"):
        is_file = start == b"ARROW1"
        reader = (arrow.ipc.open_file if is_file else arrow.ipc.open_stream)(content)
        declared = list(map(_declared, _messages(arrow, content, is_file)))
    n_rows = sum(rows for rows, _ in declared)
    _require_batches([size for _, size in declared], n_rows, len(reader.schema), request)

    def batches() -> Iterator[Any]:
        with refusing_damage("Feather"):
            stored = map(reader.get_batch, range(reader.num_record_batches)) if is_file else reader
            for batch in stored:
                batch.validate(full=True)
                yield from (batch.slice(first, _ROWS) for first in range(0, len(batch), _ROWS))

    return as_grid(reader.schema, batches(), n_rows, request)


def _require_batches(sizes: list[int], n_rows: int, n_columns: int, request: Request) -> None:
    """Refuse a file that is too large; if it is streamed, only its largest part need fit."""
    if not request.streamed:
        require_table(n_rows, n_columns, request)
    require_room(max(sizes, default=0) if request.streamed else sum(sizes), "Unpacked, it", request)


def _messages(arrow: Any, content: Any, is_file: bool) -> Iterator[Any]:
    """Return the batches of rows and of dictionaries, still packed."""
    if not is_file:
        return (m for m in arrow.ipc.MessageReader.open_stream(content) if m.type != "schema")
    length = int.from_bytes(content[-10:-6].to_pybytes(), "little")
    footer = _Flat(content[-10 - length : -10].to_pybytes())
    blocks = footer.structs(2, "<qqq") + footer.structs(3, "<qqq")
    return (arrow.ipc.read_message(content.slice(offset)) for offset, _, _ in blocks)


def _declared(message: Any) -> tuple[int, int]:
    """Return the rows and the bytes of a batch, which pyarrow tells only once it is unpacked."""
    batch, is_dictionary = (
        _Flat(message.metadata.to_pybytes()).table(2),
        message.type == "dictionary",
    )
    batch = batch.table(1) if is_dictionary else batch
    lengths = [abs(length) for length, _ in batch.structs(1, "<qq")]
    # A compressed buffer begins with its true length.
    starts = [start for start, length in batch.structs(2, "<qq") if length and batch.field(3)]
    sizes = (struct.unpack_from("<q", message.body, start)[0] for start in starts)
    rows = lengths[0] if lengths and not is_dictionary else 0
    return rows, max(8 * sum(lengths), sum(map(abs, sizes)))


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
