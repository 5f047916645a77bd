"""The graphs that the automatic choice compares: a few views, and a few sizes in each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from admmkit._types import Array, Indices, Matrix
from admmkit.graphs.affinity.neighbors import join_neighbors
from admmkit.graphs.evidence.columns import count_peaks
from admmkit.graphs.rows.sample import SAMPLE
from admmkit.graphs.rows.search import make_search
from admmkit.graphs.rows.table import NARROW, NEIGHBORS
from admmkit.graphs.views.components import Components, principal_directions
from admmkit.graphs.views.scaling import Scaling
from admmkit.graphs.views.view import View
from admmkit.graphs.views.whitening import whitened

#: The numbers of neighbours that compete. Few follow thin clusters, and many average out noise.
#: Some views try these and the others twice as many, so that few graphs cover four sizes.
SIZES = (10, 40)
#: The light ridge damps what all rows share, as lighting in faces, and the heavy one damps noise.
RIDGES = (0.1, 3.0)
#: Ridge views have hundreds of columns, which is too many to search in more rows than this.
#: Nor is a second graph of all rows then built.
RIDGE_ROWS = 30_000
#: While the number of clusters is sought, the graphs have these sizes.
COUNTING_SIZES = (10, 30)


@dataclass(frozen=True, eq=False)
class Points:
    """The rows in one view."""

    view: View
    X: Matrix
    #: The most neighbours that any graph of them takes, so that one search serves all.
    most: int

    @cached_property
    def nearest(self) -> tuple[Array, Indices]:
        """The squared distances to each row's neighbours, and which they are."""
        return make_search(self.X).query_self(self.most)


@dataclass(frozen=True)
class Family:
    """A view, and the numbers of neighbours to try in it."""

    name: str
    points: Points
    sizes: tuple[int, ...]
    #: Whether a step in the density weakens an edge.
    contrast: bool = False
    #: The ridge, if it is such a view.
    ridge: float | None = None

    def graph(self, size: int) -> sparse.csr_array:
        """Return the graph with this many neighbours."""
        (squares, indices), width = self.points.nearest, self.points.X.shape[1]
        return join_neighbors(squares[:, :size], indices[:, :size], width, self.contrast)


#: Learns one or more views, which share a factorisation or a search. Groups run in parallel.
Group = Callable[[], list[Family]]


class Candidates:
    """The views of a table of distinct rows, each learnt once and when it is first needed.

    `X` is the table, which has `n_rows` rows, or a sample of it.
    """

    def __init__(self, X: Matrix, scaled: bool, sources: Indices | None, n_rows: int) -> None:
        self.sampled = X.shape[0] < n_rows > 1.5 * SAMPLE
        self.X, self.sources = X, sources
        self.categorical = categorical = sources is not None
        # A ridge needs all the components, which takes seconds, and does little for term counts.
        slow = min(X.shape) > 1000 and (X != 0).sum() < X.shape[0] * X.shape[1] / 2
        slow = slow or n_rows > RIDGE_ROWS or X.shape[0] > 3 * SAMPLE
        self.ridges = () if slow else RIDGES
        self.name = "standardised" if categorical else "equal ranges" if scaled else "as given"
        self.scaled, self.wide = scaled, X.shape[1] > NARROW
        # Distances in up to three columns measure the density well, and are little upset by noise.
        self.spatial = X.shape[1] <= 3 and not categorical
        self.plain = Points(View(), X, max(SIZES) * (2 if self.wide else 1))

    def for_counting(self) -> list[Group]:
        """Return the few candidates on which the number of clusters is sought."""
        sizes = self._within(COUNTING_SIZES, 5)
        if self.sources is not None:
            return self._for_categories(self.sources, 5)
        return [
            lambda: [Family(self.name, self.plain, sizes)],
            lambda: (
                self._directions(25, sizes, self.ridges[1:]) if self.wide else self._whitened(sizes)
            ),
        ]

    def for_clusters(self, k: int) -> list[Group]:
        """Return the candidates for k clusters. The simplest comes first, and wins a tie."""
        if self.sources is not None:
            return self._for_categories(self.sources, k)
        sizes, doubled = self._within(SIZES, k), self._within(tuple(2 * s for s in SIZES), k)
        if self.wide:
            both = tuple(sorted({sizes[0], *doubled}))
            # Images of one object in many poses form thin curves, which only few neighbours follow.
            thin = tuple(sorted({min(5, *sizes), *doubled}))
            plain = Family(self.name, self.plain, both if self.sampled else thin)
            return [lambda: [plain], lambda: self._directions(k, both, self.ridges)]
        plain = Family(self.name, self.plain, sizes)
        if self.spatial:
            steps = Family("density steps", self.plain, (sizes[0], doubled[0]), contrast=True)
            return [
                lambda: [plain, steps],
                lambda: self._whitened(doubled[:1]) if self._peaked else [],
            ]
        return [lambda: [plain], lambda: self._whitened(doubled)]

    def named(self, name: str, k: int) -> Family | None:
        """Return the family of an earlier choice, which may no longer compete."""
        groups = [*self.for_clusters(k), *self.for_counting()]
        if not self.wide:
            groups.append(lambda: [Family("equal ranges", self._stretched(1.0), ())])
        return next((one for learn in groups for one in learn() if one.name == name), None)

    def _within(self, sizes: tuple[int, ...], k: int) -> tuple[int, ...]:
        """Drop the numbers of neighbours above n / k, which would force edges between clusters."""
        n = self.X.shape[0]
        most = max(n // k, min(NEIGHBORS, n // 3), 2)
        return tuple(size for size in sizes if size <= most) or (most,)

    def _for_categories(self, sources: Indices, k: int) -> list[Group]:
        """Return broad graphs, which join each row to half the rows of a cluster.

        The nearest rows agree in nearly every category, so a graph of few neighbours falls into
        one piece for each combination. Only a broad graph shows which categories go together.
        """
        n, d = self.X.shape
        sizes = (min(max(n // (2 * k), *self._within((NEIGHBORS,), k)), SAMPLE // 4),)

        def seen(name: str, view: View) -> list[Family]:
            return [Family(name, Points(view, view(self.X), *sizes), sizes)]

        # At full weight each category would split the graph by itself. So indicators get half their
        # variance, except in the principal components, which mix them with the other columns.
        lighter = View(factors=np.where(np.bincount(sources)[sources] > 1, np.sqrt(0.5), 1.0))
        groups: list[Group] = [lambda: seen(self.name, lighter)]
        if k + 1 < min(n, d):
            groups.append(lambda: seen(f"{k + 1} components", principal_directions(self.X, k + 1)))
        local = self._within((NEIGHBORS,), k)
        if np.count_nonzero(np.bincount(sources) > 1) == 1:  # one category has no combinations
            groups.append(lambda: [Family("full weight", self.plain, local)])
        return groups

    def _whitened(self, sizes: tuple[int, ...]) -> list[Family]:
        return [Family("whitened", self._whitened_points, sizes)] if self.X.shape[1] > 1 else []

    def _directions(
        self, k: int, sizes: tuple[int, ...], ridges: tuple[float, ...]
    ) -> list[Family]:
        count, families = max(2 * k, 10), []
        if count < self.X.shape[1]:
            components = (
                self._components if self.ridges else Components(self.X, "linear", 1e-6, count)
            )
            leading = Points(*components.leading(count), max(sizes))
            families.append(Family(f"{count} components", leading, sizes))
        sizes = self._within((NEIGHBORS,), k)
        return families + [Family(f"ridge {a:g}", self._ridge(a), sizes, ridge=a) for a in ridges]

    def _ridge(self, alpha: float) -> Points:
        return Points(*self._components.ridge(alpha), NEIGHBORS)

    def _stretched(self, ranges: Array | float) -> Points:
        view = View(factors=ranges / Scaling.to_ranges(self.X).unit)
        return Points(view, view(self.X), NEIGHBORS)

    @cached_property
    def _peaked(self) -> Points | None:
        """The rows with each column stretched by its number of peaks, if one has thrice another's.

        At equal ranges, the clusters along a column with many peaks lie close together, and the
        noise of the other columns hides them.
        """
        peaks = np.array([count_peaks(column, each_value_once=True) for column in self.X.T], float)
        return self._stretched(peaks) if peaks.max() >= 3 * peaks.min() else None

    @cached_property
    def _whitened_points(self) -> Points:
        start = self._peaked or (self.plain if self.scaled else self._stretched(1.0))
        view = whitened(start.X, start.nearest[1][:, :NEIGHBORS])
        view = replace(view, factors=start.view.factors)
        return Points(view, view(self.X), 2 * max(SIZES))

    @cached_property
    def _components(self) -> Components:
        return Components(self.X, "linear", min(RIDGES))
