"""Random samples that do not depend on the order of the rows."""

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import row_norms

from admmkit._types import Array, Indices, Matrix
from admmkit.graphs.rows.table import blocks

#: The size of the sample that stands in for a long table.
SAMPLE = 2000


def canonical_order(X: Matrix) -> Indices:
    """Order the rows by their distance from the mean, which no shuffle of X changes."""
    mean = X.mean(axis=0)
    if sparse.issparse(X):
        keys = row_norms(X, squared=True) - 2 * (X @ mean)
    else:
        parts = [row_norms(X[rows] - mean, squared=True) for rows in blocks(*X.shape)]
        keys = np.concatenate(parts)
    return np.argsort(keys, kind="stable")


def sample_rows(X: Matrix, size: int, seed: int, mass: Array | None = None) -> Indices:
    """Return up to `size` rows in random order. Each draw prefers the rows of greater mass."""
    order = canonical_order(X)
    # Sorting exponential keys, each divided by its row's mass, samples without replacement.
    keys = np.random.default_rng(seed).exponential(size=len(order))
    return order[np.argsort(keys if mass is None else keys / mass[order])[:size]]
