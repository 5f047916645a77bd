"""Opening a file, and telling its format from its first bytes."""

import bz2
import gzip
import lzma
import re
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from typing import IO, Any

from admmkit.files import arrays, excel, text
from admmkit.files.damage import refusing_damage
from admmkit.files.dataset import Dataset, Request
from admmkit.files.edges import as_graph
from admmkit.files.sheet import Sheet
from admmkit.files.table import as_table

_PACKED: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file, mode="rb"),
    rb"BZh\d1AY&SY": bz2.BZ2File,
    rb"\xfd7zXZ": lzma.LZMAFile,
}
_AS_EDGES = "Save it as an edge list, or as Matrix Market"
#: Formats that are not read. Those that are text would pass for a table, and a wrong one.
_FOREIGN = {
    rb"MATLAB 7\.3": "a MATLAB 7.3 file. Save it again with save(..., '-v7')",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as plain xlsx, or as CSV",
    rb"\x89HDF": "an HDF5 file. Save the matrix as .npy or CSV",
    rb"PAR1[\x00-\x1f]": "a Parquet file. Save it as CSV or .npy",
    rb"\x80[\x02-\x05]": "a pickle, which could run code. Save it as CSV or .npy",
    rb"RD[AX][23]\n|X\n\0\0": "an R data file. Save it with write.csv",
    rb'\s*(\[\s*[\[{]|\{\s*")': "JSON. Save it as CSV",
    rb"\s*<(\?xml|!DOCTYPE|html|graphml|gexf)": "XML or HTML. Save it as CSV",
    rb"(?i)(%.*\n|\s)*@relation\s": "an ARFF file. Save it as CSV",
    rb"[+-]?\d+( [1-9]\d{0,6}:-?\d+\.\d+){2}": "an svmlight file. Save it as .npz or CSV",
    rb"(?i)(%.*\n|\s)*\*(vertices|network)\s": f"a Pajek file. {_AS_EDGES}",
    rb"(Creator .*\n)?\s*graph\s*\[": f"a GML file. {_AS_EDGES}",
    rb"(c\b.*\n)*p (edge|col|sp) \d+ \d+": f"a DIMACS file. {_AS_EDGES}",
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

    def spooled(source: IO[bytes]) -> IO[bytes]:
        copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(source, copy)
        copy.seek(0)
        return copy

    file: IO[bytes] = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))  # noqa: SIM115
    if path == "-" or not file.seekable():
        file = spooled(file)
    for magic, unpack in _PACKED.items():
        if re.match(magic, _start(file)):
            with refusing_damage("a compressed file"):
                return spooled(unpack(file))
    members = _members(file)
    if len(members) == 1 and not members[0].endswith(".npy"):
        with refusing_damage("a zip archive"):
            return spooled(zipfile.ZipFile(file).open(members[0]))
    return file


def _members(file: IO[bytes]) -> list[str]:
    """Return the files of a zip archive, less what macOS adds; none if it is no archive."""
    if not _start(file).startswith(b"PK\x03\x04"):
        return []
    with refusing_damage("an xlsx, .npz or zip file"):
        names = zipfile.ZipFile(file).namelist()
    file.seek(0)
    return [name for name in names if not name.endswith("/") and not name.startswith("__MACOSX")]


def _start(file: IO[bytes]) -> bytes:
    start = file.read(4096)
    file.seek(0)
    return start


def _parse(file: IO[bytes], path: str, request: Request) -> Dataset:
    start = _start(file)
    for magic, advice in _FOREIGN.items():
        if re.match(magic, start):
            raise ValueError(f"It is {advice}.")
    members = _members(file)
    zipped = start.startswith((b"PK\x03\x04", b"PK\x05\x06"))
    if start.startswith(b"\x93NUMPY") or any(member.endswith(".npy") for member in members):
        return arrays.from_arrays(arrays.load_numpy(file), request)
    if start.startswith(b"MATLAB 5") or (path.lower().endswith(".mat") and b"\0" in start):
        return arrays.from_arrays(arrays.load_matlab(file), request)
    if b"%matrixmarket" in start[:64].replace(b"\0", b"").lower():
        return arrays.from_arrays(arrays.load_matrix_market(text.decode(file, request)), request)
    if zipped and "xl/workbook.xml" not in members:
        raise ValueError("It is a zip archive, but not xlsx, .npz or one file. Save it as CSV.")
    if not zipped and request.select is not None:
        raise ValueError("It is a text file, which has no sheets or arrays. Drop --select.")
    rows, decimal = (excel if zipped else text).read_rows(file, request)
    sheet = Sheet(rows, decimal, request)
    return (as_graph if request.graph else as_table)(sheet, request)
