"""Which columns of a sheet are features, and which name the rows."""

import re
from collections import Counter
from unicodedata import normalize

import numpy as np

from admmkit.estimators._columns import IDENTIFIER, LONG_RUN, could_be_categories
from admmkit.files.dataset import Dataset, Request, listing, near_twins
from admmkit.files.gaps import close_gaps, close_mixed_gaps
from admmkit.files.layout import names_the_ends
from admmkit.files.numbers import is_missing
from admmkit.files.sheet import Sheet

_CLASS_TITLES = {"class", "label", "labels", "target", "cluster", "species", "group", "truth"}
#: Under such a title, whole numbers that never repeat are ids.
_SERIAL = re.compile(
    r"sample|subject|patient|participant|case|record|obs|(.*[ _.-])?(no\.?|nr|number|key)", re.I
)
_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average"}
#: Two questions may share a scale of this many answers.
_MOST_ANSWERS = 7


def as_table(sheet: Sheet, request: Request) -> Dataset:
    """Return the features of a sheet, and tell of each column that is left out."""
    if request.transpose and sheet.truth is not None:
        raise ValueError("--truth scores the rows, and --transpose clusters the columns. Drop one.")
    total = _ends_in_a_total(sheet)
    n = len(sheet.lines) - total
    sheet.refuse_uncomputed(n)
    numbers, categories, named = _choose_columns(sheet, request)
    for j in numbers:
        sheet.refuse_words(j, " --categorical takes it as categories.")
    _doubt_features(sheet, [*numbers, *categories], request)

    X = sheet.numbers if len(numbers) == len(sheet.titles) else sheet.numbers.take(numbers, 1)
    if total:
        request.note(f"Line {sheet.lines[-1]} sums up the table, so it gets no cluster.")
    names, titles = None if named is None else sheet.text(named), _distinct_titles(sheet)
    if request.transpose:
        X, kept = close_gaps(X[:n].T.copy(), lambda j, i: sheet.place(i, numbers[j]), request)
        rows = [sheet.titles[j] or str(j + 1) for j in numbers]
        return Dataset.of(X, rows, kept=kept, columns=names and names[:n])
    features, texts = (
        [*numbers, *categories],
        {titles[j]: _answers(sheet, j, request)[:n] for j in categories},
    )
    X, filled, kept = close_mixed_gaps(
        X[:n], texts, lambda i, j: sheet.place(i, features[j]), request
    )
    kept = np.append(kept, False) if total else kept
    columns = [titles[j] for j in numbers] if any(sheet.titles) else None
    return Dataset.of(X, names, true_classes(sheet), kept, columns, filled)


def true_classes(sheet: Sheet) -> list[str] | None:
    """Return the column that --truth names, with "" for a missing class."""
    return None if sheet.truth is None else _classes(sheet, sheet.truth)


def _classes(sheet: Sheet, j: int) -> list[str]:
    # "None" and "-" are as likely to be classes as gaps.
    cells = sheet.text(j)
    gaps = {cell for cell in set(cells) if is_missing(cell) and cell.lower() not in ("none", "-")}
    return ["" if cell in gaps else cell for cell in cells]


def _answers(sheet: Sheet, j: int, request: Request) -> list[str]:
    """Return a column's categories, in one spelling where two look the same."""
    cells = _classes(sheet, j)
    first: dict[str, str] = {}
    spelling = {
        cell: first.setdefault(" ".join(normalize("NFKC", cell).split()), cell)
        for cell in dict.fromkeys(cells)
    }
    # Case may matter, as in the genotypes Aa and aa.
    if pair := near_twins(first.values()):
        request.note(f"In column {sheet.label(j)}, {pair} are different categories.")
    return [spelling[cell] for cell in cells]


def _choose_columns(sheet: Sheet, request: Request) -> tuple[list[int], list[int], int | None]:
    """Return the features that are numbers, those that are categories, and the column of names."""
    unused = {sheet.truth, *sheet.ignored}
    if both := sheet.categorical & unused:
        raise ValueError(
            f"--categorical makes column {sheet.label(min(both))} a feature, and --truth or "
            "--ignore leaves it out. Drop one."
        )
    columns = [j for j in range(len(sheet.titles)) if j not in unused | sheet.categorical]
    empty = {j for j in columns if sheet.is_empty(j)}
    words = {j for j in columns if sheet.is_text(j)}
    grouping = {j for j in words if could_be_categories(sheet.titles[j], _classes(sheet, j))}
    numbers = [j for j in columns if j not in empty and j not in words]
    others = len(numbers) > 1 or sheet.categorical or grouping
    indices = [j for j in numbers if _is_index(sheet, j)] if others else []
    numbers = [j for j in numbers if j not in indices]
    categories = sorted(sheet.categorical)
    if not numbers and not request.transpose and (categories or not _lists_edges(sheet, words)):
        categories = sorted(sheet.categorical | grouping)
    if not numbers and not categories:
        raise ValueError(
            "It has no rows of numbers or of categories. If it is an edge list, add --graph; if "
            "it has units beside its numbers, remove them; or name columns with --categorical."
        )

    words -= set(categories)
    named = _name_column(sheet, sorted(words), indices)
    if named is not None:
        request.note(f"Column {sheet.label(named)} names the rows, and is not a feature.")
    if categories:
        request.note(f"Taken as categories: column {listing(map(sheet.label, categories))}.")
    for reason, left, way_in in (
        ("text", words - {named}, " --categorical COLUMN brings one in."),
        ("an index", set(indices) - {named}, ""),
        ("empty", {j for j in empty if sheet.titles[j]}, ""),
    ):
        if left:
            labels = listing(map(sheet.label, sorted(left)))
            request.note(f"Left out of the features as {reason}: column {labels}.{way_in}")
    return numbers, categories, named


def _doubt_features(sheet: Sheet, features: list[int], request: Request) -> None:
    for j in (j for j in features if j not in sheet.categorical):
        label = sheet.label(j)
        if sheet.titles[j].lower() in _CLASS_TITLES:
            request.note(f"Column {label} is a feature; if it holds classes, use --truth {label}.")
        elif j == sheet.first and len(sheet.lines) >= LONG_RUN and _could_be_ids(sheet, j):
            request.note(f"Column {label} is a feature; if it holds ids, use --ignore {label}.")


def _lists_edges(sheet: Sheet, words: set[int]) -> bool:
    """Say whether the text is rather the two ends of edges, which share many names."""
    if names_the_ends(sheet.titles):
        return True
    if len(words) != 2:
        return False
    sources, targets = (set(sheet.text(j)) for j in words)
    return len(sources | targets) > _MOST_ANSWERS and not sources.isdisjoint(targets)


def _distinct_titles(sheet: Sheet) -> list[str]:
    """Return a name for each column; its number stands in, or tells namesakes apart."""
    counts = Counter(sheet.titles)
    return [
        title if title and counts[title] == 1 else f"{title or 'column'} {j + 1}"
        for j, title in enumerate(sheet.titles)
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
    first, long = j == sheet.first, len(values) >= LONG_RUN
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
