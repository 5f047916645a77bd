"""Choosing among the neighbour graphs of a table."""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from admmkit._types import Matrix
from admmkit.graphs.affinity.graph import Graph, Links, weighted
from admmkit.graphs.affinity.neighbors import Neighborhood, join_neighbors
from admmkit.graphs.choice.brief import Brief
from admmkit.graphs.choice.candidates import USUAL_SIZE, Candidates, Family, Group, sizes_within
from admmkit.graphs.choice.counting import Count, count_clusters
from admmkit.graphs.choice.record import GraphChoice
from admmkit.graphs.choice.scores import NEGLIGIBLE
from admmkit.graphs.choice.stray_columns import stray_columns
from admmkit.graphs.choice.trials import Trial, rank, try_graph
from admmkit.graphs.evidence.tables import TableEvidence
from admmkit.graphs.rows.search import Search, check_search_time, make_search
from admmkit.graphs.rows.table import NARROW
from admmkit.graphs.views.columns import Chain, VaryingColumns, as_given
from admmkit.graphs.views.components import Ridge
from admmkit.kernels.threads import run_all

#: A table of up to `WHOLE` rows is judged whole, and a longer one on a sample of `SAMPLE` rows,
#: or of `ROWS_PER_CLUSTER` for each cluster if that is more.
WHOLE, SAMPLE, ROWS_PER_CLUSTER = 3000, 2000, 15
#: Up to this many rows, the sample only picks the view, and its sizes compete on all rows.
RETRIED_ROWS = 50_000
#: Ridge views have hundreds of columns, which is too many to search in more rows than this.
RIDGE_ROWS = 30_000
#: Beyond `RETRIED_ROWS` the rows share this many links. Each gets at least the second number,
#: which makes 300 MB for a million rows.
LARGE_LINKS, LEAST_LARGE_SIZE = 2_000_000, 15
#: No graph gets more neighbours than this.
LARGEST_SIZE = 80
#: A piece with less than this share of an average cluster's rows is tied to the rest.
CRUMB = 0.01
#: A cut is clearly cheaper at this share of another.
CHEAPER = 0.8

T = TypeVar("T")


class _Candidate(NamedTuple):
    family: Family
    size: int
    W: sparse.csr_array
    trial: Trial


class NeighborChoice:
    """The choice of the number of clusters, a view and a number of neighbours for distinct rows."""

    def __init__(self, X: Matrix, brief: Brief) -> None:
        check_search_time(X)
        self.X, self.n, self.brief, self.columns = X, X.shape[0], brief, VaryingColumns(X)
        self.judged, self.without = 0, ""
        if 1 < len(self.columns.kept) <= NARROW:
            some = np.random.default_rng(brief.seed).permutation(self.n)[:SAMPLE]
            stray = stray_columns(self.columns(X[some]), brief.seed)
            if len(stray):
                self.without = f" without column {', '.join(map(str, self.columns.kept[stray]))}"
                self.columns.kept = np.delete(self.columns.kept, stray)
        self._sample_for(brief.k or 0)

    def count(self) -> Count:
        """Return the number of clusters, from a sample that grows until it can show them."""

        def graphs(family: Family, search: Search) -> list[sparse.csr_array]:
            sizes = sizes_within(family.sizes, self.judged, 5)
            return _graphs(family._replace(sizes=sizes), search, self.local)

        while True:
            built = self._for_each(self.candidates.for_counting(), graphs)
            count = count_clusters([(W, 0.0) for W in built], self.local)
            if self.judged >= min(self.n, ROWS_PER_CLUSTER * count.k):
                return count
            self._sample_for(2 * count.k)

    def choose(self, k: int) -> tuple[Graph, Links, GraphChoice]:
        """Return the best graph for k clusters, its links and the record."""

        def trials(family: Family, search: Search) -> list[_Candidate]:
            return _try_sizes(self._suited(family, k), search, k, self.local)

        self.brief.announce("Choosing the graph")
        tried = self._for_each(self.candidates.for_clusters(k), trials)
        tried = _contenders(tried) if self.wide else tried
        place, record = rank([one.trial for one in tried], k)
        best = tried[place]

        self.brief.announce(f"Building the graph: {best.family.name}")
        if self.judged < self.n <= RETRIED_ROWS:
            finalists, plain = [(best.family, best.size)], tried[0].family
            if self.wide and plain.view is as_given and best.family.view is not as_given:
                finalists.insert(0, (plain, USUAL_SIZE))  # a sample flatters its own views
            best, near, final = self._final(finalists, k)
            record = record._followed_by(final)
        else:
            near = self._neighborhood(best.family, best.size)
        W = best.W if best.trial.rows == self.n else weighted(near.graph(), self.brief.mass)
        origin = {"view": best.family.name, "n_neighbors": best.size, "rows": self.judged}
        return Graph(near.tie_pieces(W, CRUMB * self.n / k), origin), near.links, record

    def repeat(self, origin: dict[str, Any]) -> tuple[Graph, Links] | None:
        """Return the graph of an earlier choice, or None if its view is no longer on offer."""
        k = origin["n_clusters"]
        self._draw(origin.get("rows", self.judged))
        for family in chain.from_iterable(learn() for learn in self.candidates.for_clusters(k)):
            if family.name + self.without == origin["view"]:
                near = self._neighborhood(family, origin["n_neighbors"])
                W = weighted(near.graph(), self.brief.mass)
                return Graph(near.tie_pieces(W, CRUMB * self.n / k), origin), near.links
        return None

    def _final(
        self, finalists: list[tuple[Family, int]], k: int
    ) -> tuple[_Candidate, Neighborhood, GraphChoice]:
        """Try each family on all rows, around its size on the sample, and return the winner."""
        tried: list[tuple[_Candidate, Neighborhood]] = []
        for family, size in finalists:
            near = self._neighborhood(family, size)
            sized = family._replace(
                sizes=_sizes_for_all_rows(size, self.n / self.judged, self.wide)
            )
            tried += [(one, near) for one in _try_sizes(sized, near.search, k, self.brief)]
        place, record = rank([one.trial for one, _ in tried], k)
        best, near = tried[place]
        near.n_neighbors = best.size
        return best, near, record

    def _sample_for(self, k: int) -> None:
        self._draw(self.n if self.n <= WHOLE else min(self.n, max(SAMPLE, ROWS_PER_CLUSTER * k)))

    def _draw(self, rows: int) -> None:
        """Take a sample, which its heaviest rows are the likeliest to enter."""
        if rows == self.judged:
            return
        self.judged, self.local, X = rows, self.brief, self.X
        if rows < self.n:
            rng, mass = np.random.default_rng(self.brief.seed), self.brief.mass
            some = (
                rng.permutation(self.n)[:rows]
                if mass is None
                else rng.choice(self.n, rows, replace=False, p=mass / mass.sum())
            )
            self.local, X = self.brief.part(some), X[some]
        self.sample = self.columns(X)
        if self.without:  # a stray column would also blur the evidence
            evidence = TableEvidence(self.sample, self.local.mass, self.brief.seed)
            self.local = replace(self.local, evidence=evidence)
        self.wide = self.sample.shape[1] > NARROW
        self.candidates = Candidates(self.sample, self.n <= RIDGE_ROWS and rows <= 2 * WHOLE)

    def _for_each(self, groups: list[Group], work: Callable[[Family, Search], list[T]]) -> list[T]:
        def of_group(learn: Group) -> list[T]:
            return list(
                chain(*run_all(lambda f: work(f, make_search(f.view(self.sample))), learn()))
            )

        # The dearest views come last, and are begun first.
        return list(chain(*run_all(of_group, groups[::-1])[::-1]))

    def _neighborhood(self, family: Family, size: int) -> Neighborhood:
        return Neighborhood(self.X, size, Chain(self.columns, family.view), family.contrast)

    def _suited(self, family: Family, k: int) -> Family:
        """Return the family with the sizes that suit this table."""
        large = (max(LARGE_LINKS // self.n, LEAST_LARGE_SIZE),)
        sizes = family.sizes if self.n <= RETRIED_ROWS else large
        sizes = sizes_within(sizes, self.judged, k)
        return family._replace(name=family.name + self.without, sizes=sizes)


def _contenders(tried: list[_Candidate]) -> list[_Candidate]:
    """Return only the ridge graphs if a light one is clearly cheaper to cut than the rows as given.

    The strong directions, which a ridge damps, then hide the clusters, as lighting does with
    faces. The other views cut along those directions, and can look clean all the same.
    """
    plain = min(
        (one for one in tried if one.family.view is as_given),
        key=lambda one: abs(one.size - USUAL_SIZE),
    )
    ridges = [one for one in tried if isinstance(one.family.view, Ridge)]
    limit = CHEAPER * plain.trial.quality.cut - NEGLIGIBLE / 10  # cuts near 0 differ by chance
    # The last ridge damps the weak directions instead, and is cheap to cut in any noisy table.
    return ridges if any(one.trial.quality.cut < limit for one in ridges[:-1]) else tried


def _graphs(family: Family, search: Search, brief: Brief) -> list[sparse.csr_array]:
    """Return a graph for each of the family's sizes, from one search."""
    squares, indices = search.query_self(max(family.sizes))

    def join(size: int) -> sparse.csr_array:
        W = join_neighbors(squares[:, :size], indices[:, :size], search.X.shape[1], family.contrast)
        return weighted(W, brief.mass)

    return run_all(join, family.sizes)


def _try_sizes(family: Family, search: Search, k: int, brief: Brief) -> list[_Candidate]:
    def try_size(pair: tuple[int, sparse.csr_array]) -> _Candidate:
        size, W = pair
        name = f"{family.name}, {size} neighbours"
        return _Candidate(family, size, W, try_graph(name, W, k, brief))

    return run_all(try_size, list(zip(family.sizes, _graphs(family, search, brief), strict=True)))


def _sizes_for_all_rows(best: int, growth: float, wide: bool) -> tuple[int, ...]:
    """Return the numbers of neighbours to try on `growth` times the rows of the sample.

    In few dimensions strands and clumps come loose, unless the neighbours reach about as far as
    the sample's `best` did. In many, little comes loose, and far neighbours are often wrong.
    """
    if wide:
        return tuple(sorted({min(best, USUAL_SIZE), USUAL_SIZE, 2 * USUAL_SIZE}))
    doubled = [best * 2**i for i in range(int(np.ceil(np.log2(growth))) + 1)]
    return tuple(size for size in doubled if size <= LARGEST_SIZE)[-2:]
