"""From what a user holds to the description that suits it."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from admmkit._arrays import real_array
from admmkit._types import Matrix
from admmkit.descriptions.base import Description
from admmkit.descriptions.groups import Groups, highest
from admmkit.descriptions.network import Network
from admmkit.descriptions.table import Table
from admmkit.descriptions.terms import Terms
from admmkit.estimators._columns import has_only_numbers, split, titles, unwrapped
from admmkit.estimators._inputs import adjacency
from admmkit.graphs.affinity.validation import check_affinity
from admmkit.graphs.rows.table import NARROW

#: A sparse table that is not of counts is made dense in blocks, of only its largest columns.
_SPARSE_COLUMNS = 1000


def describe(
    X: Any, labels: ArrayLike, feature_names: Sequence[str] | None, graph: bool | None
) -> Description:
    """Check the arguments of a public function, and return the description."""
    matrix = adjacency(X, precomputed=True)
    if matrix is not X:
        return Network(Groups(labels, len(X)), list(X), check_affinity(matrix))
    numbers, columns, categories = _split(unwrapped(X), feature_names)
    n = numbers.shape[0]
    if not n or not (columns or categories):
        raise ValueError("X has no rows, or no column but identifiers: there is nothing to tell.")
    groups, names = Groups(labels, n), X.index.tolist() if hasattr(X, "iloc") else range(n)
    if graph is None:
        graph = feature_names is None and not categories and _is_affinity(numbers)
    if graph:
        return Network(groups, names, check_affinity(numbers))
    if np.isinf(numbers.data if sparse.issparse(numbers) else numbers).any():
        cells = sparse.coo_array(numbers)
        first = np.isinf(cells.data).argmax()
        raise ValueError(
            f"X has infinity at row {cells.row[first]}, in {columns[cells.col[first]]!r}. Replace "
            "it with a finite number, or with NaN to leave the cell out."
        )
    return of_table(groups, names, numbers, columns, categories)


def of_table(
    groups: Groups,
    names: Sequence[Any] | np.ndarray,
    X: Matrix,
    columns: Sequence[str],
    categories: Mapping[str, np.ndarray],
) -> Description:
    """Return the description of checked rows: as terms if they look like counts of them."""
    if sparse.issparse(X):
        X = sparse.csr_array(X)
    if not categories and _is_counts(X):
        return Terms(groups, names, sparse.csr_array(X).astype(float, copy=False), columns)
    if sparse.issparse(X) and X.shape[1] > _SPARSE_COLUMNS:
        kept = np.sort(highest(np.nan_to_num(X.power(2).sum(axis=0)), _SPARSE_COLUMNS))
        X, columns = X[:, kept], [columns[j] for j in kept]
    return Table(groups, names, X, columns, categories)


def _split(
    X: Any, feature_names: Sequence[str] | None
) -> tuple[Matrix, list[str], dict[str, np.ndarray]]:
    """Return the numbers, their names and the categories, as the estimator tells them apart."""
    shape = np.shape(X) if hasattr(X, "shape") else np.array(X, object).shape
    if len(shape) != 2:
        raise ValueError(f"X must have rows and columns, but its shape is {shape}.")
    given = (titles(X) or range(shape[1])) if feature_names is None else feature_names
    names = [f"column {name}" if isinstance(name, Integral) else str(name) for name in given]
    if len(names) != shape[1]:
        raise ValueError(f"feature_names has {len(names)} names, and X has {shape[1]} columns.")
    if hasattr(X, "iloc") and hasattr(X, "sparse"):
        X = X.sparse.to_coo()
    if sparse.issparse(X):
        # A copy, as SciPy sorts indices in place even where they are shared and the data are not.
        return sparse.csr_array(X, dtype=float, copy=True), names, {}
    if titles(X) is None and has_only_numbers(X):
        X = np.asarray(X)
        return X if X.dtype.kind in "iuf" else real_array("X", X), names, {}
    numbers, categories = split(X)
    values = np.reshape([column.numbers() for column in numbers.values()], (len(numbers), shape[0]))
    texts = {names[j]: column.texts() for j, column in categories.items()}
    return values.T, [names[j] for j in numbers], texts


def _is_affinity(X: Matrix) -> bool:
    """Tell whether X is nowhere negative, and symmetric or as sparse as directed links are."""
    if not 2 < X.shape[0] == X.shape[1] or not X.min() >= 0:
        return False
    if sparse.issparse(X) and not X.diagonal().any():
        return True
    return bool(abs(X - X.T).max() <= 1e-5 * X.max())


def _is_counts(X: Matrix) -> bool:
    """Tell whether X is sparse or wide, mostly zero, and nowhere negative."""
    if not sparse.issparse(X) and X.shape[1] <= NARROW:
        return False
    entries = X.data if sparse.issparse(X) else X
    return bool(0 < np.count_nonzero(entries) < X.shape[0] * X.shape[1] / 2 and entries.min() >= 0)
