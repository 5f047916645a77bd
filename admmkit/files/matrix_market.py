"""Matrix Market files. SciPy reads them, but it ends a number at the first odd character."""

import io
import re
from collections.abc import Iterable
from typing import Any

import scipy.io

from admmkit.files.damage import refusing_damage
from admmkit.files.dataset import Request, counted
from admmkit.files.limits import require_table
from admmkit.files.numbers import parse

_REAL = r"-?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|infinity|nan)"
#: Fortran marks an exponent with D or Q, and one of three digits with nothing but its sign.
_EXPONENT = re.compile(r"(?<=[\d.,])(?:[dq]|(?=[+-]\d{3}$))")


def load_matrix_market(lines: Iterable[str], request: Request) -> dict[str, Any]:
    """Return the matrix, after checking that each line is what the header says."""
    rows = ((line, text.lower().split()) for line, text in enumerate(lines, start=1))
    banner = next(words for _, words in rows if words)
    rows = ((line, words) for line, words in rows if words and not words[0].startswith("%"))
    _, sizes = next(rows, (0, []))
    head = f"%%MatrixMarket {' '.join(banner[1:])}\n{' '.join(sizes)}\n"
    with refusing_damage("Matrix Market"):
        n_rows, n_columns, stored, layout, field, _ = scipy.io.mminfo(io.BytesIO(head.encode()))
    require_table(n_rows, n_columns, request, stored if layout == "coordinate" else None)

    n_indices = 2 if layout == "coordinate" else 0
    n_values = {"pattern": 0, "complex": 2}.get(field, 1)
    plain = re.compile(" ".join([r"\d+"] * n_indices + [_REAL] * n_values), re.ASCII)
    content = io.BytesIO()
    # An integer file may hold fractions after all.
    content.write(re.sub("(unsigned-)?integer", "real", head).encode())
    for line, words in rows:
        if not plain.fullmatch(text := " ".join(words)):
            values = (_respelled(word, line, request) for word in words[n_indices:])
            if not plain.fullmatch(text := " ".join([*words[:n_indices], *values])):
                wanted = ["a row, a column"] * bool(n_indices) + [counted(n_values, "number")]
                raise ValueError(
                    f"It cannot be read as Matrix Market: line {line} is {text[:60]!r}, where its "
                    f"header calls for {' and '.join(wanted)}. Mend the one or the other."
                )
        content.write(f"{text}\n".encode())
    content.seek(0)
    with refusing_damage("Matrix Market"):
        return {"array": scipy.io.mmread(content, spmatrix=False)}


def _respelled(word: str, line: int, request: Request) -> str:
    """Return a number as SciPy reads it, and anything else as it is."""
    number = _EXPONENT.sub("e", word)
    value = parse(number, request.decimal or ".")
    if value is None or not any(map(str.isdecimal, number)):
        return word
    if request.decimal is None and "," in word and value != parse(number, ","):
        raise ValueError(
            f"The comma in {word!r}, on line {line}, may mark decimals or thousands. Give the "
            "decimal mark: --decimal , or --decimal ."
        )
    return repr(value)
