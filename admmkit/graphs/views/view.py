"""A change of coordinates, held as plain arrays so that it can be stored."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from admmkit._types import Array, Indices, Matrix
from admmkit.graphs.rows.table import NARROW, blocks, dense, squared_distances, unit_rows
from admmkit.kernels.threads import run_all


@dataclass(frozen=True, eq=False)
class View:
    """A map of rows to the coordinates in which their neighbours are sought.

    The steps are taken in the order of the fields, and one that is None is skipped.

    Attributes
    ----------
    columns : ndarray of int
        The columns to keep.
    factors : ndarray
        What to multiply each of them by.
    landmarks : ndarray or csr_array
        A row is replaced by its kernel with each of these rows.
    gamma : float
        The coefficient of a Gaussian kernel. Without it the kernel is the inner product.
    axes, offset : ndarray
        A row x becomes x @ axes − offset.
    unit : bool
        Whether the result is scaled to length 1.
    """

    columns: Indices | None = None
    factors: Array | None = None
    landmarks: Matrix | None = None
    gamma: float | None = None
    axes: Array | None = None
    offset: Array | None = None
    unit: bool = False

    def __call__(self, X: Matrix) -> Matrix:
        """Return the rows in this view."""
        if self.columns is not None:
            X = X[:, self.columns] if sparse.issparse(X) else X.take(self.columns, axis=1)
            X = dense(X) if len(self.columns) <= NARROW else X
        if self.factors is not None:
            X = sparse.csr_array(X * self.factors) if sparse.issparse(X) else X * self.factors
        if (axes := self.axes) is not None:
            parts = blocks(X.shape[0], 8 * len(axes))
            X = np.vstack(run_all(lambda rows: self._kernel(X[rows]) @ axes, parts))
        if self.offset is not None:
            X = X - self.offset
        return unit_rows(X) if self.unit else X

    def _kernel(self, X: Matrix) -> Matrix:
        if self.landmarks is None:
            return X
        if self.gamma is None:
            return dense(X @ self.landmarks.T)
        return np.exp(-self.gamma * squared_distances(X, self.landmarks))


def varying_columns(X: Matrix) -> Indices:
    """Return the columns that are not constant."""
    return np.flatnonzero(dense(X.max(axis=0)) > dense(X.min(axis=0)))


def without_constant_columns(X: Matrix) -> View:
    """Return the view that keeps the columns that vary."""
    kept = varying_columns(X)
    return View(kept if len(kept) < X.shape[1] else None)
