"""The graphs that the automatic choice compares: several views, and several sizes in each."""

from collections.abc import Callable
from typing import NamedTuple

from admmkit._types import Matrix
from admmkit.graphs.neighbors import View, as_given
from admmkit.graphs.rows import NARROW
from admmkit.graphs.views import Components, EqualRanges, Leading, Ridge, Whitened
from admmkit.kernels.threads import run_all

SIZES = (6, 10, 20, 40)
RIDGE_SIZES = (6, 10)
RIDGES = (0.03, 0.3, 3.0)
#: Directions tell little with fewer columns than this: in the plane, only an angle is left.
DIRECTION_COLUMNS = 20
#: Added to the score. A view that evens out the variances keeps more noise directions, so its
#: clusters look looser than they are; one that drops directions makes them look tighter.
EVENED, REDUCED = 0.6, -0.4


class Family(NamedTuple):
    """A view, and the numbers of neighbours to try in it, which share one search."""

    name: str
    view: View
    sizes: tuple[int, ...] = SIZES
    handicap: float = 0.0


def families(X: Matrix, n_clusters: int, ridges: bool) -> list[Family]:
    """Return the candidates for a table of distinct rows, the plainest first."""
    d = X.shape[1]

    def rescaled() -> list[Family]:
        return [
            Family("equal ranges", EqualRanges(X)),
            Family("whitened", Whitened(X), SIZES, EVENED),
        ]

    def ridge(components: Components) -> list[Family]:
        return [
            Family(f"{components.kernel} ridge {a:g}", Ridge(components, a), RIDGE_SIZES, EVENED)
            for a in (RIDGES if ridges else ())
        ]

    def linear() -> list[Family]:
        components, count = Components(X, "linear", min(RIDGES)), max(2 * n_clusters, 10)
        leading = Family(f"{count} components", Leading(components, count), SIZES, REDUCED)
        return [leading] * (count < d) + ridge(components)

    groups: list[tuple[bool, Callable[[], list[Family]]]] = [
        (1 < d <= NARROW, rescaled),
        (d >= DIRECTION_COLUMNS, linear),
        (ridges, lambda: ridge(Components(X, "rbf", min(RIDGES)))),
    ]
    built = run_all(lambda build: build(), [build for wanted, build in groups if wanted])
    return [Family("as given", as_given), *(family for group in built for family in group)]
