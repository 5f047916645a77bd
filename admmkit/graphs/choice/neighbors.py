"""Choosing among the neighbour graphs of a table."""

from collections.abc import Callable
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from admmkit._types import Matrix
from admmkit.graphs.affinity.graph import Graph
from admmkit.graphs.affinity.neighbors import Neighborhood, join_neighbors
from admmkit.graphs.choice.candidates import (
    PLAIN,
    SIZES,
    USUAL_SIZE,
    Family,
    families,
    sizes_within,
)
from admmkit.graphs.choice.record import GraphChoice
from admmkit.graphs.choice.trials import Trial, rank, try_graph
from admmkit.graphs.rows.search import Search, check_search_time, make_search
from admmkit.graphs.rows.table import NARROW
from admmkit.graphs.views.columns import Chain, VaryingColumns, as_given
from admmkit.kernels.threads import run_all

#: A table of up to `WHOLE` rows is judged whole, and a longer one on a sample of `SAMPLE` rows,
#: or of `ROWS_PER_CLUSTER` for each cluster if that is more.
WHOLE, SAMPLE, ROWS_PER_CLUSTER = 3000, 2000, 15
#: Up to this many rows, the sample only picks the view, and its sizes compete on all rows.
RETRIED_ROWS = 50_000
#: Ridge views have hundreds of columns, which is too many to search in more rows than this.
RIDGE_ROWS = 30_000
#: Beyond `RETRIED_ROWS` the rows share this many links, within the usual sizes. Each gets at least
#: the second number, which makes 300 MB for a million rows.
LARGE_LINKS, LEAST_LARGE_SIZE = 2_000_000, 15
#: No graph gets more neighbours than this.
LARGEST_SIZE = 80
#: A piece with less than this share of an average cluster's rows is tied to the rest.
CRUMB = 0.01
#: The cut of one and the same partition grows about as this power of the number of neighbours,
#: which the score gives back.
SIZE_WEIGHT = 0.7


class _Candidate(NamedTuple):
    family: Family
    size: int
    W: sparse.csr_array
    trial: Trial


class NeighborChoice:
    """The choice of a view and a number of neighbours for distinct rows; k=None finds k."""

    def __init__(self, X: Matrix, k: int | None, seed: int) -> None:
        check_search_time(X)
        self.X, self.k, self.seed, n = X, k, seed, X.shape[0]
        self.n, self.columns = n, VaryingColumns(X)
        self.judged = n if n <= WHOLE else min(n, max(SAMPLE, ROWS_PER_CLUSTER * (k or 0)))
        some = np.random.default_rng(seed).permutation(n)[: self.judged]
        self.sample = self.columns(X[some] if self.judged < n else X)
        self.wide = self.sample.shape[1] > NARROW
        self.groups = families(self.sample, k, n <= RIDGE_ROWS and self.judged <= 2 * WHOLE)

    def choose(self, announce: Callable[[str], None]) -> tuple[Graph, Neighborhood, GraphChoice]:
        """Return the best graph, its neighbourhood and the record."""
        announce("Choosing the graph")
        # The dearest views come last, and are begun first.
        tried = list(chain(*run_all(self._try_group, self.groups[::-1])[::-1]))
        place, record = rank([one.trial for one in tried], self.k)
        best, k = tried[place], record.n_clusters

        announce(f"Building the graph: {best.family.name}")
        near = self._neighborhood(best.family, best.size)
        if self.judged < self.n <= RETRIED_ROWS:
            sizes = _sizes_for_all_rows(best.size, self.n / self.judged, self.wide)
            tried = self._try_sizes(best.family._replace(sizes=sizes), near.search, k)
            place, final = rank([one.trial for one in tried], k)
            best, record = tried[place], record._followed_by(final)
            near.n_neighbors = best.size
        W = near.graph() if self.n > RETRIED_ROWS else best.W
        origin = {"view": best.family.name, "n_neighbors": best.size}
        return Graph(near.tie_pieces(W, CRUMB * self.n / k), origin), near, record

    def repeat(self, origin: dict[str, Any]) -> tuple[Graph, Neighborhood] | None:
        """Return the graph of an earlier choice, or None if its view is no longer on offer."""
        for family in chain.from_iterable(learn() for learn in self.groups):
            if family.name == origin["view"]:
                near = self._neighborhood(family, origin["n_neighbors"])
                least = CRUMB * self.n / origin["n_clusters"]
                return Graph(near.tie_pieces(near.graph(), least), origin), near
        return None

    def _neighborhood(self, family: Family, size: int) -> Neighborhood:
        return Neighborhood(self.X, size, Chain(self.columns, family.view))

    def _try_group(self, learn: Callable[[], list[Family]]) -> list[_Candidate]:
        def try_family(family: Family) -> list[_Candidate]:
            search = make_search(family.view(self.sample))
            return self._try_sizes(self._suited(family), search, self.k)

        return list(chain(*run_all(try_family, learn())))

    def _suited(self, family: Family) -> Family:
        """Return the family with the sizes and the bonus that suit this table."""
        if family.view is as_given and self.wide and self.judged < self.n:
            # Components are learnt from the sample, and so flatter it.
            family = family._replace(bonus=2 * PLAIN)
        if self.n <= RETRIED_ROWS:
            return family._replace(sizes=sizes_within(family.sizes, self.judged, self.k))
        most = max(sizes_within(SIZES, self.judged, self.k))
        return family._replace(sizes=(min(max(LARGE_LINKS // self.n, LEAST_LARGE_SIZE), most),))

    def _try_sizes(self, family: Family, search: Search, k: int | None) -> list[_Candidate]:
        """Return a candidate for each of the family's sizes, from one search."""
        squares, indices = search.query_self(max(family.sizes))

        def try_size(size: int) -> _Candidate:
            W = join_neighbors(squares[:, :size], indices[:, :size], search.X.shape[1])
            bonus = SIZE_WEIGHT * np.log(size / USUAL_SIZE) + PLAIN * (size == USUAL_SIZE)
            name = f"{family.name}, {size} neighbours"
            return _Candidate(
                family, size, W, try_graph(name, W, family.bonus + bonus, k, self.seed)
            )

        return run_all(try_size, family.sizes)


def _sizes_for_all_rows(best: int, growth: float, wide: bool) -> tuple[int, ...]:
    """Return the numbers of neighbours to try on `growth` times the rows of the sample.

    In few dimensions strands and clumps come loose, unless the neighbours reach about as far as
    the sample's `best` did. In many, little comes loose, and far neighbours are often wrong.
    """
    if wide:
        return tuple(sorted({min(best, USUAL_SIZE), USUAL_SIZE, 2 * USUAL_SIZE}))
    doubled = [best * 2**i for i in range(int(np.ceil(np.log2(growth))) + 1)]
    return tuple(size for size in doubled if size <= LARGEST_SIZE)[-2:]
