"""What a reader is asked, and what it returns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from admmkit._types import Matrix


@dataclass(frozen=True, kw_only=True)
class Request:
    """The flags that say how to read a file, and where to tell what was assumed."""

    graph: bool = False
    transpose: bool = False
    truth: str | None = None
    ignore: Sequence[str] = ()
    categorical: Sequence[str] = ()
    select: str | None = None
    missing: str = "refuse"
    header: str = "auto"
    decimal: str | None = None
    encoding: str | None = None
    memory: str | None = None
    note: Callable[[str], None] = lambda message: None


@dataclass(frozen=True)
class Dataset:
    """A table of features or an affinity matrix, with a name for each row of the file.

    `values` has only the rows that are `kept`. A row with no known class has "" in `truth`.
    `columns` names the columns of `values`, if the file does, and `categories` holds the further
    features that are not numbers, each as text for the kept rows.
    """

    values: Matrix
    names: Sequence[str]
    kept: NDArray[np.bool_]
    truth: NDArray | None = None
    columns: Sequence[str] | None = None
    categories: Mapping[str, NDArray] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        values: Matrix,
        names: Sequence[str] | None = None,
        truth: Sequence[str] | None = None,
        kept: NDArray[np.bool_] | None = None,
        columns: Sequence[str] | None = None,
        categories: Mapping[str, NDArray] | None = None,
    ) -> "Dataset":
        """Return a data set; by default all rows are kept, and numbered from 1."""
        kept = np.ones(values.shape[0], bool) if kept is None else kept
        names = [str(row + 1) for row in range(len(kept))] if names is None else names
        classes = None if truth is None else np.array(truth, object)[kept]
        return cls(values, names, kept, classes, columns, categories or {})


def listing(items: Iterable[object], most: int = 6) -> str:
    """Return the first few items as a phrase."""
    words = list(map(str, items))
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def near_twins(names: Iterable[str]) -> str | None:
    """Return, as a phrase, two names that differ only in case, width or a full stop."""
    spelling: dict[str, str] = {}
    for name in names:
        other = spelling.setdefault(normalize("NFKC", name).casefold().rstrip("."), name)
        if other != name:
            return f"{name!r} and {other!r}"
    return None


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
