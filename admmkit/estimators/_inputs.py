"""From a table or a graph as its user keeps it, to the matrix that is clustered."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from admmkit._types import Array, Indices, Matrix
from admmkit._warn import warn
from admmkit.estimators._columns import (
    Column,
    are_names,
    columns_of,
    could_be_categories,
    find_columns,
    has_only_numbers,
)
from admmkit.estimators._lone_categories import needless_categories
from admmkit.graphs.rows.table import NARROW
from admmkit.graphs.views.columns import VaryingColumns

#: Two categories lie two standard deviations apart, as do the two values of an even yes-or-no
#: column once it is standardised.
_INDICATOR = np.sqrt(2)


def adjacency(X: Any, precomputed: bool) -> Any:
    """Return a networkx graph as its matrix, in the order of its nodes; anything else as it is."""
    networkx = sys.modules.get("networkx")  # nobody has such a graph without it
    if networkx is None or not isinstance(X, networkx.Graph):
        return X
    if not precomputed:
        raise ValueError('X is a networkx graph. Give affinity="precomputed" to cluster its nodes.')
    if len(X) == 0:
        raise ValueError("The graph has no nodes, so there is nothing to cluster.")
    for source, target, weight in X.edges(data="weight", default=1):
        if not (hasattr(weight, "__float__") and 0 <= weight < np.inf):
            raise ValueError(
                f"The edge from {source!r} to {target!r} has the weight {weight!r}. Give it a "
                "finite number of at least 0."
            )
    return networkx.to_scipy_sparse_array(X, dtype=float)


def split(X: Any, categorical_features: Any = None) -> tuple[dict[int, Column], dict[int, Column]]:
    """Return the columns of numbers and those of categories, by position, without identifiers."""
    columns = columns_of(X)
    given = () if categorical_features is None else categorical_features
    declared = find_columns(given, [column.name for column in columns], "categorical_features")
    numbers, categories = {}, {}
    for j, column in enumerate(columns):
        if j not in declared and not column.is_categorical():
            numbers[j] = column
        elif j in declared or _groups_the_rows(column):
            categories[j] = column
    if len(numbers) < len(columns):  # a table of nothing but numbers is taken at its word
        numbers = {j: column for j, column in numbers.items() if not column.is_index()}
    return numbers, categories


def _groups_the_rows(column: Column) -> bool:
    texts = column.texts()
    return not are_names(texts) if column.typed else could_be_categories(column.name, texts)


class Encoding:
    """Numbers in standard deviations, and then an indicator for each category of each column.

    A gap or a category that was never seen has no indicator, so it is equally far from all.
    Where there are no categories, the numbers stay in their own units.

    Attributes
    ----------
    sources : ndarray of int
        For each column of the result, the position of the column of X that it came from.
    """

    def __init__(
        self,
        columns: Sequence[Column],
        numbers: Sequence[int],
        categories: Sequence[int],
        unused: Sequence[int],
    ) -> None:
        self._numeric = numbers
        self._levels = {
            j: sorted(set(columns[j].texts()) - {""}) for j in categories if j not in unused
        }
        widths = [1] * len(numbers) + [len(levels) for levels in self._levels.values()]
        self.sources: Indices = np.repeat([*numbers, *self._levels], widths)
        self._centres, self._units = np.zeros(len(numbers)), np.ones(len(numbers))
        for i, j in enumerate(numbers if categories else ()):
            if np.ptp(values := _finite(columns[j])):
                self._centres[i], self._units[i] = values.mean(), values.std()

    def __call__(self, X: Any) -> Matrix:
        """Return the rows of a table that has the same columns, as numbers."""
        return self.encode(columns_of(X))

    def encode(self, columns: Sequence[Column]) -> Matrix:
        """Return the rows that these columns make, as numbers."""
        n = len(columns[0].cells)
        values = np.reshape([_finite(columns[j]) for j in self._numeric], (len(self._numeric), n))
        values = (values.T - self._centres) / self._units
        parts = [_indicators(columns[j], levels) for j, levels in self._levels.items()]
        if len(self.sources) > max(NARROW, 2 * len(self._numeric)):
            return sparse.hstack([sparse.csr_array(values), *parts], format="csr")
        return np.hstack([values, *(part.toarray() for part in parts)])


def learn_encoding(X: Any, categorical_features: Any, n_clusters: Any) -> Encoding | None:
    """Return the encoding of a table, or None if it holds only numbers and needs none."""
    if categorical_features is None and has_only_numbers(X):
        return None
    columns = columns_of(X)
    numbers, categories = split(X, categorical_features)
    if not numbers and not categories:
        raise ValueError(
            "X has no rows, or only columns that identify them. List those that hold categories "
            "in categorical_features."
        )
    used = {*numbers, *categories}
    if left := [column.name for j, column in enumerate(columns) if j not in used]:
        warn(
            f"Left out as dates or identifiers: column {_listed(left)}. Drop them, or list "
            "them in categorical_features."
        )

    return fit_encoding(columns, list(numbers), list(categories), n_clusters)


def fit_encoding(
    columns: Sequence[Column], numbers: Sequence[int], categories: Sequence[int], n_clusters: Any
) -> Encoding:
    """Return the encoding of the columns at these positions, less any needless category."""

    def rest(unused: Sequence[int]) -> Matrix:
        return Encoding(columns, numbers, categories, unused).encode(columns)

    texts = {j: columns[j].texts() for j in categories}
    needless = needless_categories(texts, rest, n_clusters) if numbers else []
    if needless:
        warn(
            f"Left out column {_listed([columns[j].name for j in needless])}: no other category "
            "bears it out, and it would cut across the clusters of the rest. To split by it too, "
            "ask for more clusters."
        )
    return Encoding(columns, numbers, categories, needless)


def view_columns(
    views: Any, names: Sequence[Any], encoding: Encoding | None, X: Matrix
) -> list[Indices]:
    """Return the columns of the encoded table `X` that each view has."""
    if isinstance(views, str | Mapping) or not np.iterable(views) or not len(views := list(views)):
        raise ValueError('views must be a list of groups of columns, such as [["a", "b"], ["c"]].')
    sources, groups = encoding.sources if encoding else np.arange(len(names)), []
    for i, view in enumerate(views):
        keys = range(len(names))[view] if isinstance(view, slice) else view
        groups.append(np.flatnonzero(np.isin(sources, find_columns(keys, names, "views"))))
        if not len(groups[-1]) or not VaryingColumns(X[:, groups[-1]]).kept.size:
            raise ValueError(f"View {i} has no column in use that varies. Drop it from views.")
    return groups


def _finite(column: Column) -> Array:
    values = column.numbers()
    if not np.isfinite(values).all():
        row = np.isfinite(values).argmin()
        raise ValueError(
            f"X has {'NaN' if np.isnan(values[row]) else 'infinity'} at row {row}, column "
            f"{column.name!r}. Drop such rows, or fill them in."
        )
    return values


def _indicators(column: Column, levels: list[str]) -> sparse.csr_array:
    number = {level: i for i, level in enumerate(levels)}
    codes = np.array([number.get(text, -1) for text in column.texts()], int)
    rows = np.flatnonzero(codes >= 0)
    entries = np.full(len(rows), _INDICATOR), (rows, codes[rows])
    return sparse.csr_array(entries, shape=(len(codes), len(levels)))


def _listed(names: Sequence[str | int]) -> str:
    return ", ".join(map(repr, names))
