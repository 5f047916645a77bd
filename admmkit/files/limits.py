"""The limit on what a file may unpack to, or declare: the memory budget."""

from typing import IO

from admmkit._memory import in_units, memory_budget, require_memory
from admmkit.files.damage import TooLarge
from admmkit.files.dataset import Request

#: The bytes that a row takes apart from its values, most of them for its name.
_ROW = 64
#: The bytes of a stream that are held at one time.
CHUNK = 1 << 22
_WAY_OUT = "Raise that limit with --memory."


def require_room(n_bytes: float, what: str, request: Request) -> None:
    """Refuse a file if `what` it holds takes more bytes than the budget."""
    require_memory(min(n_bytes, 1e30), what, _WAY_OUT, request.memory)


def require_table(n_rows: int, n_columns: int, request: Request, stored: int | None = None) -> None:
    """Refuse a table that is too large; a sparse one has `stored` entries."""
    values = 8 * n_rows * n_columns if stored is None else 12 * stored + 8 * n_columns
    require_room(values + _ROW * n_rows, f"A table of {n_rows:,} x {n_columns:,}", request)


def require_within(n_bytes: int, request: Request) -> None:
    """Refuse a stream of which the part so far takes more bytes than the budget."""
    if n_bytes > (budget := memory_budget(request.memory)):
        raise TooLarge(
            f"Unpacked, it needs more memory than the budget of {in_units(budget)}. {_WAY_OUT}"
        )


def require_unpacked(stream: IO[bytes], request: Request) -> None:
    """Refuse a stream that runs beyond the budget, without keeping any of it."""
    size = rows = 0
    while part := stream.read(CHUNK):
        size += len(part)
        if b"\0" not in (start := part[:4096]):  # short lines of text take more once they are read
            rows += start.count(b"\n") * len(part) // len(start)
        require_within(max(size, _ROW * rows), request)
