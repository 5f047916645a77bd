"""What the pictures share: their axes, their colours and their limits."""

from typing import TYPE_CHECKING, Any

import numpy as np

from admmkit._extras import require
from admmkit._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A scatter plot shows about this many rows.
POINTS = 5000
#: With more clusters than this, their names would overlap.
NAMED_CLUSTERS = 20


def pyplot() -> Any:
    """Return ``matplotlib.pyplot``."""
    return require("matplotlib.pyplot", "plot")


def axes_or_new(ax: "Axes | None", size: tuple[float, float] | None = None) -> "Axes":
    """Return `ax`, or those of a new figure."""
    return pyplot().subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def palette(count: int) -> Array:
    """Return a colour for each cluster, as RGB: the style's own, if it has enough."""
    matplotlib, steps = require("matplotlib", "plot"), np.arange(count)
    cycle = matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", [])
    if count <= len(cycle):
        return matplotlib.colors.to_rgba_array(cycle[:count])[:, :3]
    shades = np.array([(0.85, 0.85), (0.5, 0.9), (0.9, 0.55)])[steps % 3]
    hues = (0.58 + np.sqrt(2) * steps) % 1  # irrational steps, so that none comes twice
    return matplotlib.colors.hsv_to_rgb(np.column_stack([hues, shades]))


def tints(shades: Array) -> Array:
    """Return RGB from blue at −1 through white to red at 1, all light enough under black text."""
    ends = np.where(shades[..., None] > 0, (0.94, 0.45, 0.36), (0.36, 0.62, 0.85))
    return 1 - np.abs(shades)[..., None] * (1 - ends)
