"""The inputs of `kernels.nearest`, which shortlists neighbours by rough distances in float32.

A tile is a block of the matrix of squared distances, and is computed as one matrix product.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import row_norms

from admmkit._types import Array, Indices, Matrix
from admmkit.graphs.rows.table import dense
from admmkit.kernels.nearest import LANES, ROUNDING


class Rescaling:
    """Centres and scales rows, so that float32 loses as little of them as it can."""

    def __init__(self, X: Matrix) -> None:
        self.centre = None if sparse.issparse(X) else np.median(X[:: 1 + len(X) // 64], axis=0)
        self.scale = max(X.max(), -X.min()) or 1.0

    def __call__(self, X: Matrix, dtype: type = np.float32) -> Matrix:
        """Return the rows in these coordinates."""
        return ((X if self.centre is None else X - self.centre) / self.scale).astype(dtype)


class Factors:
    """Some rows, as either factor of a tile: ‖q − x‖² is (−2q, ‖q‖², 1) times (x, 1, ‖x‖²)."""

    def __init__(self, X: Matrix) -> None:
        (n, d), self.norms = X.shape, row_norms(X, squared=True)
        ends = np.ones((n + -n % LANES, 2), np.float32)
        ends[:n, 1], ends[n:] = self.norms, np.nan
        if sparse.issparse(X):
            self.left = sparse.hstack([-2 * X, sparse.csr_array(ends[:n, ::-1])], "csr")
            X.resize((len(ends), d))
            self.right = sparse.hstack([X, sparse.csr_array(ends)], "csr").T.tocsr()
        else:
            self.left, right = (np.zeros((rows, d + 2), np.float32) for rows in (n, len(ends)))
            self.left[:, :d], self.left[:, d:] = -2 * X, ends[:n, ::-1]
            right[:n, :d], right[:, d:] = X, ends
            self.right = right.T


def tile_of(left: Matrix, right: Matrix) -> Array:
    """Return the rough squared distances. A row in which they overflow is searched again."""
    with np.errstate(over="ignore", invalid="ignore"):
        return dense(left @ right)


class Shortlists(NamedTuple):
    """The candidates of each query, as `kernels.nearest` describes them."""

    values: Array
    indices: Indices
    filled: Indices
    limits: Array
    #: The error of a rough distance from each query, however short the distance is.
    noise: Array

    @classmethod
    def empty(cls, norms: Array, count: int) -> Self:
        """Return the lists of queries with these squared norms, for `count` neighbours each."""
        shape = len(norms), LANES * -(-(2 * count + 10) // LANES)
        return cls(
            np.full(shape, np.nan, np.float32),
            np.zeros(shape, np.int32),
            np.zeros(len(norms), np.intp),
            np.full(len(norms) + LANES, np.inf, np.float32),
            (2 * ROUNDING * norms + 1e-35).astype(np.float32),
        )
