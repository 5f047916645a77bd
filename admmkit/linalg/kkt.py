"""A sparse KKT matrix, which is factorised again and again with other diagonals."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from admmkit._types import Array, Matrix
from admmkit.kernels.compressed import Rows
from admmkit.kernels.factors import SPARSE, Factor
from admmkit.linalg.definite import symmetric_lu


class KKTMatrix:
    """[[P, Sᵀ], [S, 0]] plus a diagonal, for the rows of S that have several entries.

    Each of those rows gets an unknown of its own, since a long one would fill SᵀS.
    """

    def __init__(self, P: Rows, S: Rows, n: int) -> None:
        lengths = S.lengths.astype(int)
        long = lengths > 1
        self.order = n + int(np.count_nonzero(long))
        kept, every = np.repeat(long, lengths), np.arange(self.order)
        extra, columns, values = (
            np.repeat(every[n:], lengths[long]),
            S.columns[kept],
            S.values[kept],
        )
        own = np.repeat(every[: len(P.starts) - 1], P.lengths.astype(int))
        self._rows = np.concatenate([own, extra, columns, every])
        self._columns = np.concatenate([P.columns, columns, extra, every])
        self._values = np.concatenate([P.values, values, values, np.zeros(self.order)])
        self.pattern = self._assembled(self._rows, self._columns, self._values)

    def _assembled(self, rows: Any, columns: Any, values: Array) -> Matrix:
        places = rows.astype(np.int32), columns.astype(np.int32)
        return sparse.csc_array((values, places), shape=(self.order, self.order))

    @cached_property
    def _ordered(self) -> tuple[Any, Matrix, Any]:
        """The place of each unknown, the matrix in that order, and where it has its diagonal.

        The order is by minimum degree. Dense rows go last, since they would slow that search.
        """
        M, every = self.pattern, np.arange(self.order)
        degrees = np.diff(M.indptr)
        dense, owners = degrees > 20 + 2 * math.sqrt(self.order), np.repeat(every, degrees)
        kept = (M.indices == owners) | ~(dense[M.indices] | dense[owners])
        dominant = np.where(M.indices == owners, self.order, -0.5)[kept]
        starts = np.append(0, np.cumsum(kept))[M.indptr].astype(np.int32)
        found = symmetric_lu(sparse.csc_array((dominant, M.indices[kept], starts), M.shape)).perm_c
        places = np.argsort(np.argsort(found + self.order * dense))
        M = self._assembled(places[self._rows], places[self._columns], self._values)
        return places, M, np.flatnonzero(M.indices == np.repeat(every, np.diff(M.indptr)))[places]

    def factor(self, diagonal: Array) -> Factor | None:
        """Return LDLᵀ of the matrix with this diagonal added, or None at a zero pivot."""
        places, fixed, on_diagonal = self._ordered
        data = fixed.data.copy()
        data[on_diagonal] += diagonal
        lu = symmetric_lu(
            sparse.csc_array((data, fixed.indices, fixed.indptr), fixed.shape), "NATURAL"
        )
        if lu is None:
            return None
        L, every = lu.L, np.arange(self.order + 1)
        below = L.indices != np.repeat(every[:-1], np.diff(L.indptr))
        lower = Rows(
            (L.indptr - every).astype(np.uint64), L.indices[below].astype(np.uint32), L.data[below]
        )
        places = lu.perm_c[places].astype(np.uint32)
        return Factor(SPARSE, 1 / lu.U.diagonal(), lower=lower, places=places)
