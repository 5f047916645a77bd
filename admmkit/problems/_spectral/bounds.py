"""The smoothed ℓ1 norm and its gradient, exactly, but skipping the tiles where g has one formula.

Once rows are ordered by cluster, the rows of a panel lie in a small box, and two boxes bound all
the entries of a tile. If these lie within the knee, ∇g is Z/σ on the whole tile, and if they lie
beyond it, ±β. Either way the tile's sums follow from those of its two panels.
"""

import numpy as np

from admmkit._types import Array
from admmkit.kernels.passes import Passes
from admmkit.kernels.tiles import AREA, TILE, count_panels
from admmkit.linalg.stiefel import order_by_peaks

#: With fewer rows the bounds cost what they save, and with more their tables take too much room.
ROWS = range(5000, 70_000)


def bounded_gradient(passes: Passes, U: Array) -> tuple[float, Array]:
    """Return g(UUᵀ) and ∇g(UUᵀ)U for a `SmoothL1`."""
    (n, k), (beta, sigma), order = U.shape, passes.parameters, order_by_peaks(U)
    V, whole = U.take(order, axis=0), n // TILE
    panels = V[: whole * TILE].reshape(whole, TILE, k)
    inside, signs = _settled(panels, sigma * beta)
    visited = np.ones((count_panels(n),) * 2, bool)
    visited[:whole, :whole] = np.logical_not(inside) & (signs == 0)
    value, GV = passes.gradient(V, visited)

    grams = (panels.transpose(0, 2, 1) @ panels).reshape(whole, k * k)
    quadratic = (inside / sigma) @ grams
    sums = panels.sum(axis=1)
    linear = beta * (signs @ sums)
    GV[: whole * TILE] += (panels @ quadratic.reshape(whole, k, k) + linear[:, None]).reshape(-1, k)
    value += np.vdot(grams, quadratic) / 2 + np.vdot(sums, linear)
    value -= np.count_nonzero(signs) * AREA * sigma * beta**2 / 2
    GU = np.empty_like(GV)
    GU[order] = GV
    return float(value), GU


def _settled(panels: Array, knee: float) -> tuple[Array, Array]:
    """Return which tiles lie within the knee, and the sign of those that lie beyond it, or 0."""
    high, low = panels.max(axis=1), panels.min(axis=1)
    centres, radii = (high + low) / 2, (high - low) / 2
    # By interval arithmetic, each entry of a tile is within `radius` of `middle`.
    middle, radius = centres @ centres.T, (np.abs(centres) + radii / 2) @ radii.T
    middle, radius = (middle + middle.T) / 2, radius + radius.T  # symmetric to the last bit
    size = np.abs(middle)
    return size + radius <= knee, np.sign(middle) * (size - radius > knee)
