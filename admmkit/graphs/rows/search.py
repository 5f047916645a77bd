"""Nearest-neighbour search, whose answers depend on neither the thread count nor the batch."""

from abc import ABC, abstractmethod
from importlib.util import find_spec

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from sklearn.utils.extmath import row_norms

from admmkit._extras import require
from admmkit._types import Array, Indices, Matrix
from admmkit._warn import warn
from admmkit.graphs.rows.table import blocks, dense, row_length
from admmkit.kernels.threads import run_all, serial_libraries

#: Up to this many columns a k-d tree beats comparing all pairs.
TREE_COLUMNS = 8
#: Up to this many rows all pairs are compared: about 10 s of one core at 32 columns.
EXACT_ROWS = 50_000
#: One core compares a pair of rows in about this many seconds, and this many more a column.
PAIR_SECONDS, COLUMN_SECONDS = 3e-9, 2e-11
#: An exact search is announced if it should take longer than the first, and refused beyond the
#: second (seconds of one core).
SLOW_SECONDS, HOPELESS_SECONDS = 60, 3000
#: The most rows in a group of `_shortlist`.
GROUP = 32
#: The approximate search visits this many cells of about this many rows, so that the cost of a
#: query hardly grows with the table.
PROBES, CELL_ROWS = 24, 200


class Search(ABC):
    """Finds the rows of a fixed table that are nearest to given rows."""

    def __init__(self, X: Matrix) -> None:
        self.X = X

    @abstractmethod
    def _query_block(self, Q: Matrix, count: int) -> tuple[Array, Indices]: ...

    def _blocks(self, n_queries: int, count: int) -> list[slice]:
        return blocks(n_queries, count * self.X.shape[1])

    def _order(self, Q: Matrix) -> Indices:
        return np.arange(Q.shape[0])

    def query(self, Q: Matrix, count: int) -> tuple[Array, Indices]:
        """Return the squared distances to, and the indices of, the nearest rows, nearest first."""
        Q = sparse.csr_array(Q) if sparse.issparse(self.X) else dense(Q)
        count = min(count, self.X.shape[0])
        squares, indices = np.empty((Q.shape[0], count)), np.empty((Q.shape[0], count), np.intp)

        def fill(rows: Indices) -> None:
            with serial_libraries():
                squares[rows], indices[rows] = self._query_block(Q[rows], count)

        order = self._order(Q)
        run_all(fill, [order[block] for block in self._blocks(Q.shape[0], count)])
        return squares, indices

    def query_self(self, count: int) -> tuple[Array, Indices]:
        """Query the table's own rows, none of which is its own neighbour."""
        squares, indices = self.query(self.X, count + 1)
        n = len(indices)
        others = indices != np.arange(n)[:, None]
        others[others.all(axis=1), -1] = False  # ties at distance zero can crowd a row itself out
        return squares[others].reshape(n, -1), indices[others].reshape(n, -1)


class _TreeSearch(Search):
    def __init__(self, X: Array) -> None:
        super().__init__(X)
        self._tree = KDTree(X)

    def _query_block(self, Q: Array, count: int) -> tuple[Array, Indices]:
        distances, indices = self._tree.query(Q, range(1, count + 1))
        return distances**2, indices


class _PairSearch(Search):
    """Shortlists by a float32 matrix product, and then measures the shortlist exactly."""

    def __init__(self, X: Matrix) -> None:
        super().__init__(X)
        self._coarse = _Coarse(X)
        self._rows = self._coarse(X)
        self._norms = row_norms(self._rows, squared=True)

    def _blocks(self, n_queries: int, count: int) -> list[slice]:
        # At least 64 queries a block, below which the product is held up by memory.
        return blocks(n_queries, min(self.X.shape[0], 2**15))

    def _query_block(self, Q: Matrix, count: int) -> tuple[Array, Indices]:
        near = _shortlist(self._coarse(Q), self._rows, self._norms, count)
        if len(near) > 20 * count * Q.shape[0]:  # float32 cannot tell these rows apart
            rows = self._coarse(self.X, np.float64)
            norms = row_norms(rows, squared=True)
            near = _shortlist(self._coarse(Q, np.float64), rows, norms, count)
        i, j = np.divmod(near, self.X.shape[0])
        squares = np.concatenate(
            [
                row_norms(self.X[j[part]] - Q[i[part]], squared=True)
                for part in blocks(len(i), 32 * row_length(self.X))  # parts that stay in cache
            ]
        )
        starts = np.searchsorted(i, np.arange(Q.shape[0]))
        best = np.lexsort((squares, i))[starts[:, None] + np.arange(count)]
        return squares[best], j[best]


class _CellSearch(Search):
    """Approximate: looks only in the nearest cells of a k-means partition (Faiss's IVF index)."""

    def __init__(self, X: Array) -> None:
        super().__init__(X)
        self._coarse = _Coarse(X)
        rows = self._coarse(X)
        n_cells = int(max(2 * np.sqrt(len(X)), min(len(X) / CELL_ROWS, 8 * np.sqrt(len(X)))))
        self._index = require("faiss", "scale").index_factory(X.shape[1], f"IVF{n_cells},Flat")
        # Rough cells will do: five times the training found no more of the true neighbours.
        self._index.cp.niter, self._index.nprobe = 4, PROBES
        self._index.cp.min_points_per_centroid, self._index.cp.max_points_per_centroid = 1, 20
        with serial_libraries():
            self._index.train(rows)
            self._index.add(rows)

    def _order(self, Q: Array) -> Indices:
        # Queries from one cell visit the same cells, which then stay in cache.
        def nearest_cell(rows: slice) -> Indices:
            with serial_libraries():
                return self._index.quantizer.assign(self._coarse(Q[rows]), 1).ravel()

        return np.concatenate(run_all(nearest_cell, blocks(*Q.shape))).argsort(kind="stable")

    def _query_block(self, Q: Array, count: int) -> tuple[Array, Indices]:
        indices = self._index.search(self._coarse(Q), count)[1]
        short = indices[:, -1] < 0  # the cells that were visited held too few rows
        if short.any():
            everywhere = require("faiss", "scale").SearchParametersIVF(nprobe=self._index.nlist)
            indices[short] = self._index.search(self._coarse(Q[short]), count, params=everywhere)[1]
        squares = ((self.X[indices] - Q[:, None]) ** 2).sum(axis=2)
        order = np.argsort(squares, axis=1, kind="stable")
        return np.take_along_axis(squares, order, 1), np.take_along_axis(indices, order, 1)


class _Coarse:
    """Centres and scales rows, so that float32 loses as little of them as it can."""

    def __init__(self, X: Matrix) -> None:
        self.centre = None if sparse.issparse(X) else np.median(X[:: 1 + len(X) // 64], axis=0)
        self.scale = max(X.max(), -X.min()) or 1.0

    def __call__(self, X: Matrix, dtype: type = np.float32) -> Matrix:
        return ((X if self.centre is None else X - self.centre) / self.scale).astype(dtype)


def _shortlist(Q: Matrix, X: Matrix, norms: Array, count: int) -> Indices:
    """Return the flat indices of all pairs that are among the nearest, or within rounding of it."""
    scores = dense((-2 * Q) @ X.T)
    scores += norms  # ‖q − x‖² − ‖q‖²
    # The least of each group stands for it. That bounds the count-th score from above, nearly
    # exactly when the groups are many, and leaves far less to select from.
    n = scores.shape[1]
    size = int(np.clip(n // (8 * count), 1, GROUP))
    least = scores[:, : n - n % size].reshape(len(scores), size, -1).min(axis=1)
    limit = np.partition(least, count - 1, axis=1)[:, count - 1]
    rounding = 64 * np.finfo(scores.dtype).eps * (np.abs(limit) + row_norms(Q, squared=True))
    return np.flatnonzero(~(scores > (limit + rounding)[:, None]))


def check_search_time(X: Matrix) -> None:
    """Announce or refuse an exact search of all pairs that will take long."""
    n = X.shape[0]
    if _search_type(X) is not _PairSearch:
        return
    seconds = n * n * (PAIR_SECONDS + COLUMN_SECONDS * row_length(X))
    way_out = (
        "Reduce X to dense columns first, with sklearn.decomposition.TruncatedSVD."
        if sparse.issparse(X)
        else "Install the extra admmkit[scale], which brings an approximate search."
    )
    message = f"An exact neighbour search of {n:,} rows takes about {seconds / 60:.0f} min of CPU."
    if seconds > HOPELESS_SECONDS:
        raise ValueError(f"{message} {way_out}")
    if seconds > SLOW_SECONDS and n > EXACT_ROWS:
        warn(f"{message} {way_out}")


def _search_type(X: Matrix) -> type[Search]:
    if sparse.issparse(X):
        return _PairSearch
    if X.shape[1] <= TREE_COLUMNS:
        return _TreeSearch
    return _CellSearch if len(X) > EXACT_ROWS and find_spec("faiss") else _PairSearch


def make_search(X: Matrix) -> Search:
    """Return the search that suits the size and format of `X`."""
    return _search_type(X)(X)
