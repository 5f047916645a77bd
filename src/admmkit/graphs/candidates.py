"""The graphs that the automatic choice compares: several views, and several sizes in each."""

from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

from admmkit._types import Matrix
from admmkit.graphs.neighbors import View, as_given
from admmkit.graphs.rows import NARROW
from admmkit.graphs.views import Components, EqualRanges, Leading, Ridge, Whitened
from admmkit.kernels.threads import run_all

SIZES = (5, 10, 20, 40)
RIDGE_SIZES = (5, 10)
RIDGES = {"linear": (0.03, 0.3, 3.0), "rbf": (0.3, 3.0)}
#: Directions tell little with fewer columns than this: in the plane, only an angle is left.
DIRECTION_COLUMNS = 20
#: Added to the score of a view that evens out the variances of the columns. It keeps more
#: directions of noise, so its clusters look looser than they are. Fitted on the development sets.
EVENED = 1.0
#: Stands in for a number of clusters that is still to be found.
TYPICAL_CLUSTERS = 10


class Family(NamedTuple):
    """A view, and the numbers of neighbours to try in it, which share one search."""

    name: str
    view: View
    sizes: tuple[int, ...] = SIZES
    bonus: float = 0.0


def families(X: Matrix, n_clusters: int | None, ridges: bool) -> list[Family]:
    """Return the candidates for a table of distinct rows, the plainest first."""
    (n, d), k = X.shape, n_clusters or TYPICAL_CLUSTERS

    def rescaled() -> list[Family]:
        return [
            Family("equal ranges", EqualRanges(X)),
            Family("whitened", Whitened(X), SIZES, EVENED),
        ]

    def ridge(components: Components, bonus: float = 0.0) -> list[Family]:
        kernel = components.kernel
        return [
            Family(f"{kernel} ridge {alpha:g}", Ridge(components, alpha), RIDGE_SIZES, bonus)
            for alpha in (RIDGES[kernel] if ridges else ())
        ]

    def linear() -> list[Family]:
        components, count = Components(X, "linear", min(RIDGES["linear"])), max(2 * k, 10)
        leading = [Family(f"{count} components", Leading(components, count))] if count < d else []
        return leading + ridge(components, EVENED)

    groups: list[tuple[bool, Callable[[], list[Family]]]] = [
        (1 < d <= NARROW, rescaled),
        (d >= DIRECTION_COLUMNS, linear),
        (ridges, lambda: ridge(Components(X, "rbf", min(RIDGES["rbf"])))),
    ]
    built = run_all(lambda build: build(), [build for wanted, build in groups if wanted])
    # More neighbours than a cluster has rows would tie all the clusters together.
    most = max(n // k, min(10, n // 3), 2)
    return [
        family._replace(sizes=tuple(size for size in family.sizes if size <= most) or (most,))
        for family in chain([Family("as given", as_given)], *built)
    ]
