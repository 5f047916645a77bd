"""Which columns of a sheet are features, and which name the rows."""

import numpy as np

from admmkit.files.dataset import Dataset, Request, listing
from admmkit.files.gaps import close_gaps
from admmkit.files.numbers import is_missing
from admmkit.files.sheet import IDENTIFIER, Sheet

_CLASS_TITLES = {"class", "label", "labels", "target", "cluster", "species", "group", "truth"}
_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average"}
#: Beyond the first column, 1, 2, 3 … is taken for an index only if it goes on this long.
_LONG_RUN = 10


def as_table(sheet: Sheet, request: Request) -> Dataset:
    """Return the features of a sheet, and tell of each column that is left out."""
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

    X = sheet.numbers if len(features) == len(sheet.titles) else sheet.numbers.take(features, 1)
    total = _ends_in_a_total(sheet)
    if total:
        request.note(f"Line {sheet.lines[-1]} sums up the table, so it gets no cluster.")
    X, kept = close_gaps(X[: len(X) - total], lambda i, j: sheet.place(i, features[j]), request)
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
    counts = values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(len(values)))
    return counts and (j == sheet.first or len(values) >= _LONG_RUN)


def _name_column(sheet: Sheet, words: list[int], indices: list[int]) -> int | None:
    """Return the column that best tells the rows apart; one of classes does not."""
    titled = [j for j in words if IDENTIFIER.fullmatch(sheet.titles[j])]
    # A bare count says less than a name, but an id says more than a date or a remark.
    ids = [j for j in indices if sheet.titles[j].lower().endswith("id")]
    for j in (*titled, *ids, *words, *indices):
        if 2 * len(set(sheet.text(j))) > len(sheet.lines):
            return j
    return next(iter(titled), None)
