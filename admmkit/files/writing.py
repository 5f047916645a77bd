"""The table of labels, and the check of every path before the work starts."""

import csv
import io
import os
import re
import sys
from pathlib import Path

from admmkit._atomic import check_writable, replacing
from admmkit._types import Array, Indices
from admmkit.files.dataset import Dataset

#: A spreadsheet would run a cell that begins so, unless it is only a number.
_FORMULA = re.compile(r"(?![+-]\d+\.?\d*\Z)\s*[=+\-@＝＋－＠]")
_OTHER_FORMATS = (".xlsx", ".xls", ".npy", ".npz", ".mat", ".mtx", ".gz")


def check_outputs(source: str, outputs: dict[str, str | None]) -> None:
    """Refuse outputs, given by their flags, that cannot be written or would replace each other."""
    taken = {} if source == "-" else {"the input file": source}
    for flag, path in outputs.items():
        if path is None or (flag == "-o" and _is_stream(path)):
            continue
        for owner, other in taken.items():
            if _same_file(path, other):
                raise ValueError(f"{flag} {path} would overwrite {owner}. Choose another path.")
        if flag == "-o" and path.lower().endswith(_OTHER_FORMATS):
            raise ValueError(f"-o writes text, so {path} would not open. End it in .csv or .tsv.")
        check_writable(path)
        taken[f"the file of {flag}"] = path


def write_labels(path: str, data: Dataset, labels: Indices, confidence: Array) -> None:
    """Write a row for each row of the input, to standard output if `path` is "-"."""
    table = io.StringIO()
    separator = "\t" if path.lower().endswith(".tsv") else ","
    writer = csv.writer(table, delimiter=separator, lineterminator="\n")
    writer.writerow(["name", "cluster", "confidence"])
    found = zip(labels.tolist(), map("{:.3f}".format, confidence.tolist()), strict=True)
    for name, kept in zip(data.names, data.kept.tolist(), strict=True):
        name = name.replace("\r\n", "\n").replace("\r", "\n")  # csv would not quote a lone CR
        cells = next(found) if kept else ("", "")
        writer.writerow([f"'{name}" if _FORMULA.match(name) else name, *cells])
    content = table.getvalue().encode(errors="replace")
    if path == "-":
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
    elif _is_stream(path):
        Path(path).write_bytes(content)
    else:
        with replacing(path) as file:
            file.write(content)


def _is_stream(path: str) -> bool:
    return path == "-" or Path(path).is_char_device() or Path(path).is_fifo()


def _same_file(a: str, b: str) -> bool:
    if os.path.exists(a) and os.path.exists(b):
        return os.path.samefile(a, b)
    return os.path.realpath(a) == os.path.realpath(b)
