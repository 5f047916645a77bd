"""Nearest-neighbour search, whose answers depend on neither the thread count nor the batch."""

from abc import ABC, abstractmethod
from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from sklearn.utils.extmath import row_norms

from admmkit._extras import require
from admmkit._types import Array, Indices, Matrix
from admmkit._warn import warn
from admmkit.graphs.rows.screening import Factors, Rescaling, Shortlists, tile_of
from admmkit.graphs.rows.table import blocks, dense, row_length
from admmkit.kernels.nearest import close_lists, keep_nearest, measure, screen
from admmkit.kernels.threads import run_all, serial_libraries

#: Up to this many columns a k-d tree beats comparing all pairs.
TREE_COLUMNS = 8
#: Up to this many rows all pairs are compared: about 2 s of one core at 32 columns.
EXACT_ROWS = 50_000
#: One core compares a pair of rows in at most about this many seconds, and this many more a column.
PAIR_SECONDS, COLUMN_SECONDS = 3e-9, 2e-11
#: An exact search is announced if it should take longer than the first, and refused beyond the
#: second (seconds of one core).
SLOW_SECONDS, REFUSED_SECONDS = 60, 3000
#: The side of a tile of distances.
TILE = 512
#: The approximate search visits this many cells of about this many rows, so that the cost of a
#: query hardly grows with the table.
PROBES, CELL_ROWS = 24, 200


class Search(ABC):
    """Finds the rows of a fixed table that are nearest to given rows."""

    def __init__(self, X: Matrix) -> None:
        self.X = X

    @abstractmethod
    def _query(self, Q: Matrix, count: int) -> tuple[Array, Indices]: ...

    def query(self, Q: Matrix, count: int) -> tuple[Array, Indices]:
        """Return the squared distances to, and the indices of, the nearest rows, nearest first."""
        if Q is not self.X:
            Q = sparse.csr_array(Q) if sparse.issparse(self.X) else dense(Q)
        with serial_libraries(), np.errstate(over="ignore", invalid="ignore"):
            squares, indices = self._query(Q, min(count, self.X.shape[0]))
        if not np.isfinite(squares).all():
            raise ValueError("The squared distances between rows overflow. Scale X down.")
        return squares, indices

    def query_self(self, count: int) -> tuple[Array, Indices]:
        """Query the table's own rows, none of which is its own neighbour."""
        squares, indices = self.query(self.X, count + 1)
        n = len(indices)
        if (indices[:, 0] == np.arange(n)).all():
            return squares[:, 1:], indices[:, 1:]
        others = indices != np.arange(n)[:, None]
        others[others.all(axis=1), -1] = False  # ties at distance zero can crowd a row itself out
        return squares[others].reshape(n, -1), indices[others].reshape(n, -1)

    def _nearest_of(self, Q: Matrix, i: Indices, j: Indices, count: int) -> tuple[Array, Indices]:
        """Measure the pairs Q[i] and X[j] exactly, and return the nearest for each row of Q."""
        squares, (i, j) = np.empty(len(i)), (np.require(a, np.intp, "C") for a in (i, j))
        if sparse.issparse(self.X):
            for part in blocks(len(i), 32 * row_length(self.X)):  # parts that stay in cache
                squares[part] = row_norms(self.X[j[part]] - Q[i[part]], squared=True)
        else:
            measure(_plain(Q), _plain(self.X), i, j, squares)
        best, indices = np.full((Q.shape[0], count), np.inf), np.zeros((Q.shape[0], count), np.intp)
        keep_nearest(i, j, squares, best, indices)
        return best, indices


def _plain(X: Array) -> Array:
    """Return X in the one layout that the kernels are compiled for, which a `Search` has."""
    return np.require(X, float, ["C", "W"])


def _joined(parts: list[tuple[Array, Indices]]) -> tuple[Array, Indices]:
    squares, indices = zip(*parts, strict=True)
    return np.concatenate(squares), np.concatenate(indices)


class _TreeSearch(Search):
    def __init__(self, X: Array) -> None:
        super().__init__(X)
        self._tree = KDTree(X)

    def _query(self, Q: Array, count: int) -> tuple[Array, Indices]:
        def query(rows: slice) -> tuple[Array, Indices]:
            distances, indices = self._tree.query(Q[rows], range(1, count + 1))
            return distances**2, indices

        return _joined(run_all(query, blocks(len(Q), 32 * count)))


class _ScreenedSearch(Search):
    """Shortlists by float32 matrix products, and then measures the shortlists exactly."""

    def __init__(self, X: Matrix, threaded: bool = True) -> None:
        super().__init__(X if sparse.issparse(X) else _plain(X))
        self._rescaled, self._run = Rescaling(self.X), partial(run_all, threaded=threaded)

    @abstractmethod
    def _query_finely(self, Q: Matrix, count: int) -> tuple[Array, Indices]:
        """Answer the queries that float32 could not shortlist, because of ties or overflow."""

    def _finish(
        self, Q: Matrix, lists: Shortlists, count: int, names: Indices | None = None
    ) -> tuple[Array, Indices]:
        """Return the nearest on each shortlist. `names` are the rows that its indices stand for."""

        def finish(top: int) -> tuple[Array, Indices]:
            rows = slice(top, min(top + TILE, Q.shape[0]))
            close_lists(tuple(lists), count, rows.start, rows.stop)
            i, places = np.nonzero(~np.isnan(lists.values[rows]))
            j = lists.indices[rows][i, places]
            squares, nearest = self._nearest_of(Q[rows], i, j if names is None else names[j], count)
            if len(unsure := np.flatnonzero(lists.filled[rows] < count)):
                squares[unsure], nearest[unsure] = self._query_finely(Q[top + unsure], count)
            return squares, nearest

        return _joined(self._run(finish, range(0, Q.shape[0], TILE)))


class _PairSearch(_ScreenedSearch):
    """Exact: screens every pair. Among the table's own rows, each tile is also used transposed."""

    def _query(self, Q: Matrix, count: int) -> tuple[Array, Indices]:
        own, theirs = Q is self.X, self._factors(self.X)
        ours = theirs if own else self._factors(Q)
        lists = Shortlists.empty(np.concatenate([part.norms for part in ours]), count)

        def run(job: list[tuple[int, int]]) -> None:
            for a, b in job:
                tile, rows = tile_of(ours[a].left, theirs[b].right), a * TILE + np.arange(TILE)
                screen(tile, rows[: len(tile)], b * TILE, own and a != b, tuple(lists), count)

        down = len(ours)
        if own:
            self._run(run, [[(a, a)] for a in range(down)])
            for turn in range(down):  # a round robin, so that no two threads write to one list
                self._run(run, [[(a, b)] for a in range(down) if a < (b := (turn - a) % down)])
        else:
            self._run(run, [[(a, b) for b in range(len(theirs))] for a in range(down)])
        return self._finish(Q, lists, count)

    def _factors(self, X: Matrix) -> list[Factors]:
        tops = range(0, X.shape[0], TILE)
        return self._run(lambda top: Factors(self._rescaled(X[top : top + TILE])), tops)

    def _query_finely(self, Q: Matrix, count: int) -> tuple[Array, Indices]:
        """Shortlist in float64 and with no limit on length, for rows that have many near ties."""
        X = self._rescaled(self.X, np.float64)
        norms = row_norms(X, squared=True)

        def query(rows: slice) -> tuple[Array, Indices]:
            part = self._rescaled(Q[rows], np.float64)
            scores = dense((-2 * part) @ X.T)
            scores += norms  # ‖q − x‖² − ‖q‖²
            limit = np.partition(scores, count - 1, axis=1)[:, count - 1]
            limit += 64 * np.finfo(float).eps * (np.abs(limit) + row_norms(part, squared=True))
            i, j = np.divmod(np.flatnonzero(~(scores > limit[:, None])), len(norms))
            return self._nearest_of(Q[rows], i, j, count)

        return _joined([query(rows) for rows in blocks(Q.shape[0], len(norms))])


class _CellSearch(_ScreenedSearch):
    """Approximate: screens only the nearest cells of a k-means partition, Faiss's IVF index."""

    def __init__(self, X: Array) -> None:
        super().__init__(X, threaded=False)  # the threads take whole batches
        rows, faiss = self._rescaled(X), require("faiss", "scale")
        n_cells = int(max(2 * np.sqrt(len(X)), min(len(X) / CELL_ROWS, 8 * np.sqrt(len(X)))))
        self._index = index = faiss.index_factory(X.shape[1], f"IVF{n_cells},Flat")
        # Rough cells will do: five times the training found no more of the true neighbours.
        index.cp.niter, index.nprobe = 4, PROBES
        index.cp.min_points_per_centroid, index.cp.max_points_per_centroid = 1, 20
        with serial_libraries():
            index.train(rows)
            self._centres = _PairSearch(index.quantizer.reconstruct_n(0, n_cells), threaded=False)
            cells = self._cells_of(X)
            require("faiss.contrib.ivf_tools", "scale").add_preassigned(index, rows, cells)
        self._order = cells.argsort(kind="stable")
        self._starts = np.searchsorted(cells[self._order], np.arange(n_cells + 1))
        self._rights = [
            Factors(rows[part]).right for part in np.split(self._order, self._starts[1:-1])
        ]

    def _cells_of(self, Q: Array) -> Indices:
        def nearest(rows: slice) -> Indices:
            return self._centres.query(self._rescaled(Q[rows], np.float64), 1)[1][:, 0]

        return np.concatenate(run_all(nearest, blocks(len(Q), 4 * Q.shape[1])))

    def _query(self, Q: Array, count: int) -> tuple[Array, Indices]:
        squares, indices = np.empty((len(Q), count)), np.empty((len(Q), count), np.intp)

        def fill(rows: Indices) -> None:
            squares[rows], indices[rows] = self._query_batch(Q[rows], count)

        # Queries from one cell visit much the same cells, so batching them gives large products.
        order = self._order if Q is self.X else self._cells_of(Q).argsort(kind="stable")
        run_all(fill, [order[batch] for batch in blocks(len(Q), 4 * count + 16)])
        return squares, indices

    def _query_batch(self, Q: Array, count: int) -> tuple[Array, Indices]:
        probes = self._centres.query(self._rescaled(Q, np.float64), PROBES)[1]
        ours = Factors(self._rescaled(Q))
        lists = Shortlists.empty(ours.norms, count)
        for wanted in np.split(probes, [1], axis=1):  # the own cell first: it sets a tight limit
            starts = wanted.shape[1] * np.arange(len(Q) + 1)
            visits = sparse.csr_array((np.ones(wanted.size, bool), wanted.ravel(), starts)).tocsc()
            for cell in np.flatnonzero(np.diff(visits.indptr)):
                rows = visits.indices[visits.indptr[cell] : visits.indptr[cell + 1]].astype(np.intp)
                right, left = self._rights[cell], self._starts[cell]
                for top in range(0, len(rows) if right.size else 0, TILE):
                    tile = tile_of(ours.left.take(rows[top : top + TILE], axis=0), right)
                    screen(tile, rows[top : top + TILE], left, False, tuple(lists), count)
        return self._finish(Q, lists, count, self._order)

    def _query_finely(self, Q: Array, count: int) -> tuple[Array, Indices]:
        """Let Faiss search, which is slower, but handles ties and cells with too few rows."""
        indices = self._index.search(self._rescaled(Q), count)[1]
        short = indices[:, -1] < 0  # the cells that were visited held too few rows
        if short.any():
            everywhere = require("faiss", "scale").SearchParametersIVF(nprobe=self._index.nlist)
            rows = self._rescaled(Q[short])
            indices[short] = self._index.search(rows, count, params=everywhere)[1]
        return self._nearest_of(Q, np.arange(len(Q)).repeat(count), indices.ravel(), count)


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
    if seconds > REFUSED_SECONDS:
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
