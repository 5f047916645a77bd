"""The limit on what a file may unpack to, or declare: the memory budget."""

import re
import shutil
import sys
import tempfile
from typing import IO

from admmkit._memory import in_units, memory_budget, require_memory
from admmkit.files.damage import TooLarge
from admmkit.files.dataset import Request

#: The bytes that a row takes apart from its values, most of them for its name.
_ROW = 64
#: The bytes that a character of a line takes while its cells are Python strings.
_SPLIT = 32
_NUMBER = re.compile(rb"[\s,;|]-?\d")
#: The bytes of a stream that are held at one time.
CHUNK = 1 << 22
_WAY_OUT = "Raise that limit with --memory."


def require_room(n_bytes: float, what: str, request: Request) -> None:
    """Refuse a file if `what` it holds takes more bytes than the budget."""
    require_memory(min(n_bytes, 1e30), what, _WAY_OUT, request.memory)


def require_table(
    n_rows: int, n_columns: int, request: Request, stored: int | None = None, as_text: bool = False
) -> None:
    """Refuse a table that is too large. A sparse one has `stored` entries."""
    cell = 8 + _ROW * as_text  # a cell that is kept as text takes as much as a name
    values = cell * n_rows * n_columns if stored is None else 12 * stored + 8 * n_columns
    require_room(values + _ROW * n_rows, f"A table of {n_rows:,} x {n_columns:,}", request)


def too_large(what: str, request: Request) -> TooLarge:
    """Return the refusal of something that was not read to its end."""
    budget = in_units(memory_budget(request.memory))
    return TooLarge(f"{what} needs more memory than the budget of {budget}. {_WAY_OUT}")


def longest_line(request: Request) -> int:
    """Return the number of characters at which a line is too long to be split into cells."""
    return int(min(memory_budget(request.memory) / _SPLIT + 1, sys.maxsize))


def require_within(n_bytes: int, request: Request) -> None:
    """Refuse a stream of which the part so far takes more bytes than the budget."""
    if n_bytes > memory_budget(request.memory):
        raise too_large("Unpacked, it", request)


def require_unpacked(stream: IO[bytes], request: Request) -> None:
    """Refuse a stream that runs beyond the budget or the disk, without keeping any of it."""
    size, parsed, is_table = 0, 0, True
    while part := stream.read(CHUNK):
        size, start = size + len(part), part[:4096]
        is_table &= b"%matrixmarket" not in start.lower()  # which declares its size
        if is_table and b"\0" not in start:  # short cells of text take more once they are read
            cost = _ROW * start.count(b"\n") + 8 * len(_NUMBER.findall(start))
            parsed += cost * len(part) // len(start)
        require_within(max(size, parsed), request)
    folder = tempfile.gettempdir()
    if size > (free := shutil.disk_usage(folder).free):
        raise TooLarge(
            f"Unpacked, it takes {in_units(size)}, and {folder} has {in_units(free)} free. Set "
            "TMPDIR to a folder with more room."
        )
