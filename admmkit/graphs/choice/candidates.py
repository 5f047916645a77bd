"""The graphs that the automatic choice compares: several views, and several sizes in each."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from admmkit._types import Matrix
from admmkit.graphs.rows.table import NARROW
from admmkit.graphs.views.columns import View, Whitened, as_given
from admmkit.graphs.views.components import Components, Leading, Ridge

#: Only wide tables get the first size: in few dimensions it comes apart by chance.
SIZES, USUAL_SIZE = (5, 10, 20, 80), 10
#: Kernel ridge graphs are no candidates: the dearest to build, they won on none of 205 sets.
#: Narrow tables do without the middle one.
RIDGES = (0.03, 0.3, 3.0)
#: Directions tell little with fewer columns than this: in the plane, only an angle is left.
DIRECTION_COLUMNS = 20
#: Up to this many columns, the distances to the neighbours measure the density well.
DENSITY_COLUMNS = 3
#: A column with this share of the variance makes a line of the rows as given.
DOMINANT = 0.95
#: While the number of clusters is sought, the graphs have these sizes, and suit this number.
COUNTING_SIZES, COUNTING_CLUSTERS = (10, 30), 25


class Family(NamedTuple):
    """A view, and the numbers of neighbours to try in it, which share one search."""

    name: str
    view: View
    sizes: tuple[int, ...] = SIZES
    #: Whether a step in the density weakens an edge.
    contrast: bool = False


#: Learns the views that share their work.
Group = Callable[[], list[Family]]


class Candidates:
    """The views of a table of distinct rows, each learnt once and when it is first needed."""

    def __init__(self, X: Matrix, ridges: bool) -> None:
        self.X, self.ridges = X, RIDGES if ridges else ()

    def for_counting(self) -> list[Group]:
        """Return the few that the number of clusters is found on."""
        return self._groups(
            lambda: [self._as_given(COUNTING_SIZES)],
            lambda: [Family("whitened", self._whitened, COUNTING_SIZES)],
            lambda: self._directions(COUNTING_CLUSTERS, COUNTING_SIZES, self.ridges[-1:]),
        )

    def for_clusters(self, k: int) -> list[Group]:
        """Return those that compete for k clusters, the plainest first."""
        d = self.X.shape[1]
        sizes = SIZES if d > NARROW else SIZES[1:] if d > DENSITY_COLUMNS else (10, 20, 40)
        steps = [Family("density steps", as_given, sizes[:2], contrast=True)]
        return self._groups(
            lambda: [self._as_given(sizes)] + steps * (d <= DENSITY_COLUMNS and not self._is_line),
            lambda: [
                Family("equal ranges", self._whitened.ranges, sizes),
                Family("whitened", self._whitened, sizes),
            ],
            lambda: self._directions(k, sizes, self.ridges[:: 1 if d > NARROW else 2]),
        )

    def _as_given(self, sizes: tuple[int, ...]) -> Family:
        return Family("as given", as_given, sizes[1:] if self._is_line else sizes)

    @cached_property
    def _is_line(self) -> bool:
        """Whether one column drowns the others. Few neighbours then snap the line by chance."""
        variances = self.X.var(axis=0) if 1 < self.X.shape[1] <= NARROW else None
        return variances is not None and variances.max() > DOMINANT * variances.sum()

    def _groups(self, plain: Group, rescaled: Group, directions: Group) -> list[Group]:
        d = self.X.shape[1]
        return [plain] + [rescaled] * (1 < d <= NARROW) + [directions] * (d >= DIRECTION_COLUMNS)

    def _directions(
        self, k: int, sizes: tuple[int, ...], ridges: tuple[float, ...]
    ) -> list[Family]:
        count = max(2 * k, 10)
        leading = Family(f"{count} components", Leading(self._components, count), sizes)
        return [leading] * (count < self.X.shape[1]) + [
            Family(f"ridge {alpha:g}", Ridge(self._components, alpha), (USUAL_SIZE,))
            for alpha in ridges
        ]

    @cached_property
    def _whitened(self) -> Whitened:
        return Whitened(self.X)

    @cached_property
    def _components(self) -> Components:
        return Components(self.X, "linear", min(RIDGES))


def sizes_within(sizes: tuple[int, ...], n: int, k: int) -> tuple[int, ...]:
    """Drop the sizes above the rows of a cluster, which would tie all the clusters together."""
    most = max(n // k, min(USUAL_SIZE, n // 3), 2)
    return tuple(size for size in sizes if size <= most) or (most,)
