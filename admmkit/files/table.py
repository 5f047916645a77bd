"""Which columns of a sheet are features, and which name the rows."""

import re

import numpy as np

from admmkit.files.dataset import Dataset, Request, listing
from admmkit.files.gaps import close_gaps
from admmkit.files.numbers import is_missing
from admmkit.files.sheet import IDENTIFIER, Sheet

_CLASS_TITLES = {"class", "label", "labels", "target", "cluster", "species", "group", "truth"}
#: Under such a title, whole numbers that never repeat are ids.
_SERIAL = re.compile(
    r"sample|subject|patient|participant|case|record|obs|(.*[ _.-])?(no\.?|nr|number|key)", re.I
)
_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average"}
#: Consecutive numbers are an index only if there are this many, unless they open each row from 1.
_LONG_RUN = 10


def as_table(sheet: Sheet, request: Request) -> Dataset:
    """Return the features of a sheet, and tell of each column that is left out."""
    if request.transpose and sheet.truth is not None:
        raise ValueError("--truth scores the rows, and --transpose clusters the columns. Drop one.")
    columns = [j for j in range(len(sheet.titles)) if j not in {sheet.truth, *sheet.ignored}]
    empty = {j for j in columns if sheet.is_empty(j)}
    words = {j for j in columns if sheet.is_text(j)}
    features = [j for j in columns if j not in empty and j not in words]
    indices = [j for j in features if _is_index(sheet, j)] if len(features) > 1 else []
    features = [j for j in features if j not in indices]
    if not features:
        raise ValueError(
            "It has no rows of numbers. If it is an edge list, add --graph; if it has units "
            "beside its numbers, remove them."
        )
    for j in features:
        sheet.refuse_words(j)

    named = _name_column(sheet, sorted(words), indices)
    if named is not None:
        request.note(f"Column {sheet.label(named)} names the rows, and is not a feature.")
    for reason, left in (
        ("text", words - {named}),
        ("an index", set(indices) - {named}),
        ("empty", {j for j in empty if sheet.titles[j]}),
    ):
        if left:
            labels = listing(map(sheet.label, sorted(left)))
            request.note(f"Left out of the features as {reason}: column {labels}.")
    for j in features:
        if sheet.titles[j].lower() in _CLASS_TITLES:
            label = sheet.label(j)
            request.note(f"Column {label} is a feature; if it holds classes, use --truth {label}.")
        elif j == sheet.first and len(sheet.lines) >= _LONG_RUN and _could_be_ids(sheet, j):
            label = sheet.label(j)
            request.note(f"Column {label} is a feature; if it holds ids, use --ignore {label}.")

    X = sheet.numbers if len(features) == len(sheet.titles) else sheet.numbers.take(features, 1)
    total = _ends_in_a_total(sheet)
    if total:
        request.note(f"Line {sheet.lines[-1]} sums up the table, so it gets no cluster.")
    X = X[: len(X) - total]
    if request.transpose:
        X, kept = close_gaps(X.T.copy(), lambda j, i: sheet.place(i, features[j]), request)
        return Dataset.of(X, [sheet.titles[j] or str(j + 1) for j in features], kept=kept)
    X, kept = close_gaps(X, lambda i, j: sheet.place(i, features[j]), request)
    kept = np.append(kept, False) if total else kept
    return Dataset.of(X, None if named is None else sheet.text(named), true_classes(sheet), kept)


def true_classes(sheet: Sheet) -> list[str] | None:
    """Return the column that --truth names, with "" for a missing class."""
    if sheet.truth is None:
        return None
    # "None" and "-" are as likely to be classes as gaps.
    cells = sheet.text(sheet.truth)
    return [
        "" if is_missing(cell) and cell.lower() not in ("none", "-") else cell for cell in cells
    ]


def _ends_in_a_total(sheet: Sheet) -> bool:
    if not sheet.is_text(sheet.first):
        return False
    *others, last = sheet.text(sheet.first)
    return last.lower().rstrip(":") in _TOTALS and last not in others


def _is_index(sheet: Sheet, j: int) -> bool:
    values, title = sheet.numbers[:, j], sheet.titles[j]
    if not title and j == sheet.first and any(sheet.titles):
        return True
    if IDENTIFIER.fullmatch(title):
        return bool(sheet.n_words[j]) or not np.any(np.nan_to_num(values, posinf=0, neginf=0) % 1)
    if not _could_be_ids(sheet, j):
        return False
    if _SERIAL.fullmatch(title):
        return True
    first, long = j == sheet.first, len(values) >= _LONG_RUN
    if values[0] in (0, 1) and np.all(np.diff(values) == 1):
        return first or long
    # An index that starts elsewhere, or whose rows were sorted or shuffled since.
    return first and long and np.ptp(values) == len(values) - 1


def _could_be_ids(sheet: Sheet, j: int) -> bool:
    """Say whether a column has only whole numbers, none of them twice."""
    values = sheet.numbers[:, j]
    whole = np.isfinite(values).all() and not np.any(values % 1)
    return bool(whole) and len(np.unique(values)) == len(values)


def _name_column(sheet: Sheet, words: list[int], indices: list[int]) -> int | None:
    """Return the column that best tells the rows apart; one of classes does not."""
    titled = [j for j in words if IDENTIFIER.fullmatch(sheet.titles[j])]
    # A bare count says less than a name, but an id says more than a date or a remark.
    ids = [j for j in indices if sheet.titles[j].lower().endswith("id")]
    for j in (*titled, *ids, *words, *indices):
        if 2 * len(set(sheet.text(j))) > len(sheet.lines):
            return j
    return next(iter(titled), None)
