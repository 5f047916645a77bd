"""The graphs that the automatic choice compares: several views, and several sizes in each."""

from collections.abc import Callable
from typing import NamedTuple

from admmkit._types import Matrix
from admmkit.graphs.rows.table import NARROW
from admmkit.graphs.views.columns import View, Whitened, as_given
from admmkit.graphs.views.components import Components, Leading, Ridge

SIZES = (5, 10, 20, 40)
RIDGE_SIZES = (5, 10)
#: Kernel ridge graphs are no candidates: the dearest to build, they won on none of 205 sets.
RIDGES = (0.03, 0.3, 3.0)
#: Directions tell little with fewer columns than this: in the plane, only an angle is left.
DIRECTION_COLUMNS = 20
#: Added to the score of a view that evens out the variances of the columns. It keeps more
#: directions of noise, so its clusters look looser than they are. Fitted on the development sets.
EVENED = 1.0
#: Added for the rows as given, and for the usual number of neighbours. Scores differ by about this
#: much from one sample to the next, and so small a lead is no reason to leave the plain choice.
PLAIN, USUAL_SIZE = 0.25, 10
#: Stands in for a number of clusters that is still to be found.
TYPICAL_CLUSTERS = 10


class Family(NamedTuple):
    """A view, and the numbers of neighbours to try in it, which share one search."""

    name: str
    view: View
    sizes: tuple[int, ...] = SIZES
    bonus: float = 0.0


def families(X: Matrix, n_clusters: int | None, ridges: bool) -> list[Callable[[], list[Family]]]:
    """Return the candidates for a table of distinct rows, the plainest first.

    They come as functions, each of which learns the views that share their work.
    """
    d = X.shape[1]

    def plain() -> list[Family]:
        return [Family("as given", as_given, SIZES, PLAIN)]

    def rescaled() -> list[Family]:
        whitened = Whitened(X)
        return [
            Family("equal ranges", whitened.ranges),
            Family("whitened", whitened, SIZES, EVENED),
        ]

    def directions() -> list[Family]:
        components = Components(X, "linear", min(RIDGES))
        count = max(2 * (n_clusters or TYPICAL_CLUSTERS), 10)
        leading = [Family(f"{count} components", Leading(components, count))] if count < d else []
        return leading + [
            Family(f"ridge {alpha:g}", Ridge(components, alpha), RIDGE_SIZES, EVENED)
            for alpha in (RIDGES if ridges else ())
        ]

    return [plain] + [rescaled] * (1 < d <= NARROW) + [directions] * (d >= DIRECTION_COLUMNS)


def sizes_within(sizes: tuple[int, ...], n: int, n_clusters: int | None) -> tuple[int, ...]:
    """Drop the sizes above the rows of a cluster, which would tie all the clusters together."""
    most = max(n // (n_clusters or TYPICAL_CLUSTERS), min(USUAL_SIZE, n // 3), 2)
    return tuple(size for size in sizes if size <= most) or (most,)
