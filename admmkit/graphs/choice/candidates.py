"""The graphs that the automatic choice compares: a few views, and a few sizes in each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from admmkit._types import Array, Indices, Matrix
from admmkit.graphs.affinity.neighbors import join_neighbors
from admmkit.graphs.evidence.columns import count_peaks
from admmkit.graphs.rows.search import make_search
from admmkit.graphs.rows.table import NARROW, NEIGHBORS
from admmkit.graphs.views.components import Components, principal_directions
from admmkit.graphs.views.scaling import Scaling
from admmkit.graphs.views.view import View
from admmkit.graphs.views.whitening import whitened

#: The numbers of neighbours that compete. Few follow thin clusters, and many see through noise.
SIZES = (10, 20, 80)
#: The light ridge damps what all rows share, as lighting in faces, and the heavy one damps noise.
RIDGES = (0.1, 3.0)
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

    def graph(self, size: int) -> sparse.csr_array:
        """Return the graph with this many neighbours."""
        (squares, indices), width = self.points.nearest, self.points.X.shape[1]
        return join_neighbors(squares[:, :size], indices[:, :size], width, self.contrast)


#: Learns the views that share their work.
Group = Callable[[], list[Family]]


class Candidates:
    """The views of a table of distinct rows, each learnt once and when it is first needed."""

    def __init__(self, X: Matrix, scaled: bool, categorical: bool, ridges: bool) -> None:
        self.X, self.categorical, self.ridges = X, categorical, RIDGES if ridges else ()
        self.name = "standardised" if categorical else "equal ranges" if scaled else "as given"
        self.scaled, self.wide = scaled, X.shape[1] > NARROW
        # Distances in up to three columns measure the density well, and are little upset by noise.
        self.spatial = X.shape[1] <= 3 and not categorical
        self._most = 200 if categorical else SIZES[-1] // 2 if self.spatial else SIZES[-1]
        self.plain = Points(View(), X, self._most)

    def for_counting(self) -> list[Group]:
        """Return the few that the number of clusters is found on."""
        sizes = self._within(COUNTING_SIZES, 5)
        if self.categorical:
            return self._for_categories(5)
        return [
            lambda: [Family(self.name, self.plain, sizes)],
            lambda: self._directions(25, sizes, 1) if self.wide else self._whitened(sizes),
        ]

    def for_clusters(self, k: int) -> list[Group]:
        """Return those that compete for k clusters, the plainest first."""
        if self.categorical:
            return self._for_categories(k)
        sizes = self._within((*SIZES[:-1], self._most), k)
        if self.wide:
            # Images of one object in many poses form thin curves, which only few neighbours follow.
            plain = Family(self.name, self.plain, self._within((5, *SIZES), k))
            return [lambda: [plain], lambda: self._directions(k, sizes, 0)]
        plain = Family(self.name, self.plain, sizes)
        if self.spatial:
            steps = Family("density steps", self.plain, sizes[:2], contrast=True)
            return [lambda: [plain, steps], lambda: self._whitened(sizes) if self._peaked else []]
        return [lambda: [plain], lambda: self._whitened(sizes)]

    def named(self, name: str, k: int) -> Family | None:
        """Return the family of an earlier choice, which may no longer compete."""
        groups = [*self.for_clusters(k), *self.for_counting()]
        if not self.wide:
            groups.append(lambda: [Family("equal ranges", self._stretched(1.0), ())])
        return next((one for learn in groups for one in learn() if one.name == name), None)

    def _within(self, sizes: tuple[int, ...], k: int) -> tuple[int, ...]:
        """Drop the sizes above the rows of a cluster, which would tie all the clusters together."""
        n = self.X.shape[0]
        most = max(n // k, min(NEIGHBORS, n // 3), 2)
        return tuple(size for size in sizes if size <= most) or (most,)

    def _for_categories(self, k: int) -> list[Group]:
        """Return broad graphs, which join each row to half the rows of a cluster.

        The nearest rows agree in nearly every category, so a graph of few neighbours falls into
        one piece for each combination. Only a broad graph shows which categories go together.
        """
        half = self.X.shape[0] // (2 * k)
        sizes = (min(max(half, *self._within((NEIGHBORS,), k)), self._most),)
        return [lambda: [Family(self.name, self.plain, sizes)], lambda: self._leading(k, sizes)]

    def _whitened(self, sizes: tuple[int, ...]) -> list[Family]:
        return [Family("whitened", self._round, sizes)] if self.X.shape[1] > 1 else []

    def _leading(self, k: int, sizes: tuple[int, ...]) -> list[Family]:
        if k + 1 >= min(self.X.shape):
            return []
        view = principal_directions(self.X, k + 1)
        return [Family(f"{k + 1} components", Points(view, view(self.X), max(sizes)), sizes)]

    def _directions(self, k: int, sizes: tuple[int, ...], first_ridge: int) -> list[Family]:
        count = max(2 * k, 10)
        leading = Points(*self._components.leading(count), max(sizes))
        return [Family(f"{count} components", leading, sizes)] * (count < self.X.shape[1]) + [
            Family(f"ridge {alpha:g}", self._ridge(alpha), self._within((NEIGHBORS,), k))
            for alpha in self.ridges[first_ridge:]
        ]

    def _ridge(self, alpha: float) -> Points:
        return Points(*self._components.ridge(alpha), NEIGHBORS)

    def _stretched(self, ranges: Array | float) -> Points:
        view = View(factors=ranges / Scaling.to_ranges(self.X).unit)
        return Points(view, view(self.X), NEIGHBORS)

    @cached_property
    def _peaked(self) -> Points | None:
        """The rows with each column stretched by its number of peaks, if one has thrice another's.

        Equal ranges squeeze a column that holds several clusters, and let noise drown it.
        """
        peaks = np.array([count_peaks(column, each_value_once=True) for column in self.X.T], float)
        return self._stretched(peaks) if peaks.max() >= 3 * peaks.min() else None

    @cached_property
    def _round(self) -> Points:
        start = self._peaked or (self.plain if self.scaled else self._stretched(1.0))
        view = whitened(start.X, start.nearest[1][:, :NEIGHBORS])
        view = replace(view, factors=start.view.factors)
        return Points(view, view(self.X), self._most)

    @cached_property
    def _components(self) -> Components:
        return Components(self.X, "linear", min(RIDGES))
