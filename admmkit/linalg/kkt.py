"""A sparse KKT matrix, which is factorised again and again with other diagonals."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from admmkit._types import Array, Matrix
from admmkit.kernels.compressed import Rows
from admmkit.kernels.factors import SPARSE, Factor
from admmkit.kernels.ordering import minimum_degree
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
        # P may store a zero on one side only, and the ordering needs a symmetric pattern.
        rows, columns = np.append(self._rows, P.columns), np.append(self._columns, own)
        self._pattern = self._assembled(rows, columns, np.ones(rows.size, bool))

    def fill(self, most_entries: float, most_work: float) -> tuple[float, float]:
        """Return the entries of L and the operations to find it, or lower bounds beyond a limit.

        It finds the order of elimination too, so `factor` needs a call that was within the limits.
        """
        M = self._pattern
        self._sequence, entries, work = minimum_degree(M.indptr, M.indices, most_entries, most_work)
        return entries, work

    def _assembled(self, rows: Any, columns: Any, values: Array) -> Matrix:
        places = rows.astype(np.int32), columns.astype(np.int32)
        return sparse.csc_array((values, places), shape=(self.order, self.order))

    @cached_property
    def _ordered(self) -> tuple[Any, Matrix, Any]:
        """The place of each unknown, the matrix in that order, and where it has its diagonal."""
        places, every = np.argsort(self._sequence), np.arange(self.order)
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
