"""Opening a file, and telling its format from its first bytes."""

import gzip
import shutil
import sys
import tempfile
import zipfile
from contextlib import ExitStack
from typing import IO

from admmkit.files import arrays, excel, text
from admmkit.files.damage import refusing_damage
from admmkit.files.dataset import Dataset, Request
from admmkit.files.edges import as_graph
from admmkit.files.sheet import Sheet
from admmkit.files.table import as_table

_FOREIGN = {
    b"MATLAB 7.3": "a MATLAB 7.3 file. Save it again with save(..., '-v7')",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as plain xlsx, or as CSV",
    b"\x89HDF": "an HDF5 file. Save the matrix as .npy or CSV",
    b"PAR1": "a Parquet file. Save it as CSV or .npy",
}


def read(path: str, request: Request) -> Dataset:
    """Read a file, or standard input for "-". A refusal begins with the file's name."""
    name = "standard input" if path == "-" else path
    try:
        with ExitStack() as stack:
            return _parse(_open(path, stack), path, request)
    except OSError as error:
        raise ValueError(f"Cannot read {name}: {error.strerror or error}.") from None
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _open(path: str, stack: ExitStack) -> IO[bytes]:
    """Return the file's bytes, unzipped and seekable."""

    def spooled(source: IO[bytes] | gzip.GzipFile) -> IO[bytes]:
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(source, copy)
        copy.seek(0)
        return copy

    file: IO[bytes] = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))  # noqa: SIM115
    if path == "-" or not file.seekable():
        file = spooled(file)
    if _start(file).startswith(b"\x1f\x8b"):
        with refusing_damage("a gzip file"):
            file = spooled(gzip.GzipFile(fileobj=file, mode="rb"))
    return file


def _start(file: IO[bytes]) -> bytes:
    start = file.read(64)
    file.seek(0)
    return start


def _parse(file: IO[bytes], path: str, request: Request) -> Dataset:
    start = _start(file)
    for magic, advice in _FOREIGN.items():
        if start.startswith(magic):
            raise ValueError(f"It is {advice}.")
    members = []
    if zipped := start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with refusing_damage("an xlsx or .npz file"):
            members = zipfile.ZipFile(file).namelist()
        file.seek(0)

    if start.startswith(b"\x93NUMPY") or any(member.endswith(".npy") for member in members):
        return arrays.from_arrays(arrays.load_numpy(file), request)
    if start.startswith(b"MATLAB 5") or (path.lower().endswith(".mat") and b"\0" in start):
        return arrays.from_arrays(arrays.load_matlab(file), request)
    if b"%matrixmarket" in start.replace(b"\0", b"").lower():
        return arrays.from_arrays(arrays.load_matrix_market(text.decode(file, request)), request)
    if zipped and "xl/workbook.xml" not in members:
        raise ValueError("It is a zip archive, but not xlsx or .npz. Unpack it, or save it as CSV.")
    if not zipped and request.select is not None:
        raise ValueError("It is a text file, which has no sheets or arrays. Drop --select.")
    rows, decimal = (excel if zipped else text).read_rows(file, request)
    sheet = Sheet(rows, decimal, request)
    return (as_graph if request.graph else as_table)(sheet, request)
