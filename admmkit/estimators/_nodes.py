"""From the rows that a user gives to the nodes of a graph, and back."""

from typing import Any

import numpy as np
from scipy import sparse

from admmkit._types import Array, Indices, Matrix
from admmkit.graphs.rows.distinct import DistinctRows, as_mass


class Nodes:
    """Equal rows of a table are one node, and a row of no weight is none.

    Attributes
    ----------
    of_row : ndarray of int
        The node of each row, or -1.
    mass : ndarray or None
        The weight of each node's rows, scaled to a mean of 1; None if it is the same for all.
    """

    def __init__(self, X: Matrix, weights: Array, precomputed: bool) -> None:
        self.n_rows = X.shape[0]
        self._kept = np.flatnonzero(weights)
        self._all = len(self._kept) == self.n_rows
        self._rows = None if precomputed else DistinctRows(X if self._all else X[self._kept])
        self.of_row: Indices = np.full(self.n_rows, -1)
        self.of_row[self._kept] = self._rows.inverse if self._rows else range(len(self._kept))
        self.mass = as_mass(np.bincount(self.of_row[self._kept], weights[self._kept]).astype(float))

    def select(self, X: Matrix) -> Matrix:
        """Return the nodes' part of the table or of the precomputed matrix."""
        X = X if self._all else X[self._kept]
        if self._rows:
            return self._rows.select(X)
        return X if self._all or X.shape[1] != self.n_rows else X[:, self._kept]

    @property
    def columns(self) -> Indices | None:
        """The columns of a precomputed matrix that are nodes, unless all are."""
        return None if self._all or self._rows else self._kept

    def expand(self, W: Matrix) -> Matrix:
        """Turn a graph of the nodes into one of all rows."""
        W = self._rows.expand(W) if self._rows else W
        if self._all:
            return W
        place = sparse.eye_array(self.n_rows, format="csr")[self._kept]
        return place.T.tocsr() @ W @ place


def checked_weights(sample_weight: Any, n: int) -> Array:
    """Return a weight for each of n rows, of which the largest is 1."""
    try:
        weights = np.asarray(1.0 if sample_weight is None else sample_weight, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"sample_weight must hold numbers ({error}).") from None
    if weights.shape not in ((), (n,)):
        raise ValueError(f"sample_weight must have shape {(n,)}, not {weights.shape}.")
    weights = np.broadcast_to(weights, n)
    if (bad := ~np.isfinite(weights) | (weights < 0)).any():
        raise ValueError(
            f"sample_weight is {weights[bad][0]} at row {bad.argmax()}. Weights must be finite "
            "and not negative."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero for every row. Give some rows a weight.")
    return weights / weights.max()
