"""Pictures of the data and their clusters."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from admmkit._extras import require
from admmkit._types import Array, Indices
from admmkit.descriptions.base import Description
from admmkit.descriptions.groups import Groups, highest
from admmkit.descriptions.kinds import describe
from admmkit.descriptions.network import Network
from admmkit.descriptions.table import Table
from admmkit.descriptions.terms import Terms
from admmkit.descriptions.words import short
from admmkit.kernels.threads import within_thread_limit
from admmkit.plot._canvas import NAMED_CLUSTERS, axes_or_new, palette, tints
from admmkit.plot._plane import plane
from admmkit.plot._springs import layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINKS = 5000
#: A profile has at most this many features and clusters, and figures in its cells for fewer.
_FEATURES, _CLUSTERS, _WRITTEN_CLUSTERS = 24, 100, 12


@within_thread_limit()
def clusters(
    X: Any,
    labels: ArrayLike,
    *,
    feature_names: Sequence[str] | None = None,
    graph: bool | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Scatter the data in the plane, coloured by cluster.

    A table is drawn in the simplest way that shows its clusters: by two of its columns in their
    own units, by two mixtures of its principal components, or by t-SNE. A network is drawn with
    its links. Of many rows, a share of each cluster is shown.

    Parameters
    ----------
    X, labels, feature_names, graph
        As for `admmkit.describe_clusters`.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes
    """
    description, ax = describe(X, labels, feature_names, graph), axes_or_new(ax)
    draw_clusters(description, ax)
    return ax


def profile(
    X: Any,
    labels: ArrayLike,
    *,
    feature_names: Sequence[str] | None = None,
    graph: bool | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw each cluster's mean of the columns that set the clusters apart, in their own units.

    Red is above the mean of all rows, and blue below. It shows up to 24 columns, categories or
    terms of the 100 largest clusters; for a network, where the links of each cluster lead.

    Parameters
    ----------
    X, labels, feature_names, graph
        As for `admmkit.describe_clusters`.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes
    """
    description = describe(X, labels, feature_names, graph)
    shown = description.groups.largest(_CLUSTERS)
    grid, names = description.grid(shown, _FEATURES), description.groups.labels
    rows = len(grid.features)
    size = (3 + min(0.65 * len(shown), 8), 1.3 + 0.28 * min(rows, _FEATURES))
    ax = axes_or_new(ax, size)
    if rows:
        ax.imshow(tints(grid.shades), aspect="auto", interpolation="nearest")
    if len(shown) <= _WRITTEN_CLUSTERS:
        for i, j in np.ndindex(grid.shades.shape):
            ax.text(j, i, grid.cells[i][j], ha="center", va="center", size="small", color="black")
    across, down = _thinned(len(shown), NAMED_CLUSTERS), _thinned(rows, _FEATURES)
    ax.set_xticks(across, [short(names[shown[j]], 16) for j in across], parse_math=False)
    ax.set_yticks(down, [short(grid.features[i], 36) for i in down], parse_math=False)
    ax.tick_params(length=0)
    ax.set(title="Profile", xlabel="cluster")
    return ax


def draw_clusters(description: Description, ax: "Axes") -> str:
    """Draw what `clusters` does, of data that are described already, and return a caption."""
    if isinstance(description, Network):
        view = layout(description)
        _draw_links(description, view.rows, view.points, ax)
    else:
        assert isinstance(description, Table | Terms)
        view = plane(description)
    _draw_points(description.groups, view.rows, view.points, ax)
    shown, n, noun = len(view.rows), len(description.names), description.noun
    ax.set_title(f"{shown:,} of the {n:,} {noun}s" if shown < n else f"The {noun}s by cluster")
    ax.set_xlabel(view.axes[0], parse_math=False)
    ax.set_ylabel(view.axes[1], parse_math=False)
    if not view.own_units:
        ax.set(xticks=[], yticks=[])
    return f"Each dot is a {noun}, in the colour of its cluster. {view.caption}"


def _draw_points(groups: Groups, rows: Indices, points: Array, ax: "Axes") -> None:
    """Scatter the points, with one larger mark for equal ones, and name each cluster."""
    marks = np.column_stack([points, groups.of[rows]])
    marks = marks[np.isfinite(marks).all(axis=1)]
    distinct, copies = np.unique(marks, axis=0, return_counts=True)
    # In a random order, or the last cluster would hide the others.
    order = np.random.default_rng(0).permutation(len(distinct))
    (x, y, own), colors = distinct[order].T, palette(len(groups))
    areas = np.clip(10_000 / len(rows), 5, 40) * np.sqrt(copies[order])
    ax.scatter(x, y, s=areas, c=colors[own.astype(int)], alpha=0.75, linewidths=0, zorder=2)
    for cluster in groups.largest(NAMED_CLUSTERS) if len(groups) > 1 else ():
        if len(members := marks[marks[:, 2] == cluster, :2]):
            # On a member, for the middle of a ring is no part of it.
            distances = np.abs(members - np.median(members, axis=0)) / (
                np.ptp(marks[:, :2], axis=0) + 1e-300
            )
            x, y = members[distances.sum(axis=1).argmin()]
            box = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": colors[cluster], "alpha": 0.9}
            name = ax.annotate(
                short(groups.labels[cluster], 16), (x, y), (5, 5), "data", "offset points"
            )
            name.set(bbox=box, weight="bold", color="black", parse_math=False)


def _draw_links(network: Network, nodes: Indices, points: Array, ax: "Axes") -> None:
    """Draw the heaviest links among the nodes, and of equal ones a fair sample."""
    links = sparse.triu(sparse.coo_array(network.W[np.ix_(nodes, nodes)]), 1, format="coo")
    order = np.random.default_rng(0).permutation(links.nnz)
    drawn = order[highest(links.data[order], _LINKS)]
    ends = np.stack([points[links.row[drawn]], points[links.col[drawn]]], axis=1)
    alpha = float(np.clip(300 / max(len(drawn), 1), 0.12, 0.5))
    lines = require("matplotlib.collections", "plot").LineCollection
    ax.add_collection(lines(ends, colors="0.45", linewidths=0.6, alpha=alpha, zorder=1))


def _thinned(count: int, most: int) -> range:
    return range(0, count, max(-(-count // most), 1))
