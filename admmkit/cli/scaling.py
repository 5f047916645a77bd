"""Columns in different units, and categories beside them."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from sklearn.preprocessing import maxabs_scale

from admmkit._types import Matrix
from admmkit.estimators._columns import Column
from admmkit.estimators._inputs import fit_encoding
from admmkit.files.dataset import Dataset

#: Units differ when the widest column spans this many times what a narrow one (the lower
#: quartile) does. It is 2.5 for iris and 1.2 for the digits' pixels, and 580 for wine.
_UNLIKE = 10.0
#: Hundreds of columns are pixels, words or genes: one unit, in which a range says something.
_MANY_COLUMNS, _UNLIKE_OF_MANY = 100, 1000.0


def encode_categories(data: Dataset, n_clusters: int | str, note: Callable[[str], None]) -> Matrix:
    """Return the numbers and the categories as one matrix, as the estimator makes of a frame."""
    columns = [Column(j, values) for j, values in enumerate(data.values.T)]
    if width := len(columns):
        note("Standardised the numbers, to weigh them against the categories.")
    columns += [Column(name, cells) for name, cells in data.categories.items()]
    encoding = fit_encoding(columns, range(width), range(width, len(columns)), n_clusters)
    return encoding.encode(columns)


def scale_columns(X: Matrix, when: str, note: Callable[[str], None]) -> Matrix:
    """Return X with each column scaled to [0, 1], if `when` asks for it."""
    if when == "no" or (when == "auto" and sparse.issparse(X)):
        return X
    if sparse.issparse(X):
        note("Divided each column by its largest magnitude, which keeps the matrix sparse.")
        return maxabs_scale(X)
    ranges = np.ptp(X, axis=0)
    if not ranges.any():
        return X
    if when == "yes":
        note("Scaled each column to [0, 1].")
    else:
        varying = ranges[ranges > 0]
        unlike = _UNLIKE if len(varying) <= _MANY_COLUMNS else _UNLIKE_OF_MANY
        if varying.max() <= unlike * np.quantile(varying, 0.25, method="lower"):
            return X
        note(
            f"Scaled each column to [0, 1], as their ranges run from {varying.min():.4g} to "
            f"{varying.max():.4g}; --scale no keeps them."
        )
    X = X - X.min(axis=0)
    X /= np.where(ranges > 0, ranges, 1)
    return X
