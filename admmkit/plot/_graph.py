"""Pictures of a graph and of its embedding."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from admmkit._extras import require
from admmkit._types import Array, Indices, Matrix
from admmkit.descriptions.groups import Groups
from admmkit.graphs.rows.table import dense, unit_rows
from admmkit.plot._canvas import NAMED_CLUSTERS, POINTS, axes_or_new, palette

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The side of a heat map. A graph has fewer pixels, so that each gathers enough edges to be seen.
_PROJECTOR_PIXELS, _GRAPH_PIXELS = 600, 200


def affinity(W: Matrix, labels: ArrayLike | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw an affinity matrix with its nodes ordered by cluster. Darker is stronger.

    Parameters
    ----------
    W : array-like or sparse matrix of shape (n, n)
        With more than 200 nodes, each pixel is the mean of a block of weights.
    labels : array-like of shape (n,), optional
        The cluster of each node. By default the nodes keep their order.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes
    """
    W = W if sparse.issparse(W) else np.asarray(W)
    if W.ndim != 2 or W.shape[0] != W.shape[1]:
        raise ValueError(f"W must be a square matrix, not of shape {W.shape}.")
    n = W.shape[0]
    groups = Groups(labels, n)
    pixel = np.arange(n) * min(n, _GRAPH_PIXELS) // n
    order = np.concatenate(groups.members)
    mean = sparse.csr_array((1 / np.bincount(pixel)[pixel], (pixel, order)))
    return _heat_map(dense(mean @ W @ mean.T), groups, "Affinity W", ax)


def projector(U: ArrayLike, labels: ArrayLike | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the magnitudes of UUᵀ ordered by cluster. Ideal clusters are blocks on the diagonal.

    Parameters
    ----------
    U : array-like of shape (n, k)
        The embedding. Of more than 600 rows, an evenly spaced 600 are shown.
    labels : array-like of shape (n,), optional
        The cluster of each row. By default the rows keep their order.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes
    """
    U = _checked_embedding(U)
    groups = Groups(labels, len(U))
    rows = U[_evenly(np.concatenate(groups.members), _PROJECTOR_PIXELS)]
    return _heat_map(np.abs(rows @ rows.T), groups, "Projector |UUᵀ|", ax)


def spectrum(
    eigenvalues: ArrayLike, n_clusters: int | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Plot the smallest eigenvalues of a Laplacian. Clear clusters leave a gap after the k-th.

    Parameters
    ----------
    eigenvalues : array-like of shape (m,)
        Such as ``result.eigenvalues``.
    n_clusters : int, optional
        k. The first k are filled, and the gap after them is shaded.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes
    """
    if np.ndim(eigenvalues) != 1:
        raise ValueError("eigenvalues must be a list of numbers, such as result.eigenvalues.")
    values = np.sort(np.asarray(eigenvalues, dtype=float))
    ranks, k = np.arange(1, len(values) + 1), n_clusters or len(values)
    ax = axes_or_new(ax)
    (line,) = ax.plot(ranks[:k], values[:k], "o")
    if k < len(values):
        ax.plot(ranks[k:], values[k:], "o", color=line.get_color(), fillstyle="none")
        ax.axhspan(values[k - 1], values[k], color="0.9", zorder=0, label=f"gap after {k}")
        ax.legend(loc="lower right")
    ax.set(title="Spectrum of the Laplacian", xlabel="rank", ylabel="eigenvalue")
    ax.locator_params(axis="x", integer=True)
    return ax


def embedding(U: ArrayLike, labels: ArrayLike, *, ax: "Axes | None" = None) -> "Axes":
    """Scatter the rows of U in the plane, coloured by cluster.

    With three clusters or more, the rows are scaled to length 1 and put through the linear map
    that best takes each cluster to its own corner of a polygon, so a doubtful row lies between
    corners. With fewer, the axes are the rows' two main directions.

    Parameters
    ----------
    U : array-like of shape (n, k)
        The embedding. Of more than 5,000 rows, a share of each cluster is shown.
    labels : array-like of shape (n,)
        The cluster of each row.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes
    """
    U = _checked_embedding(U)
    groups = Groups(labels, len(U))
    shown = groups.sample(POINTS)
    clusters = groups.of[shown]
    points = _in_the_plane(U[shown], clusters)

    ax = axes_or_new(ax)
    size = np.clip(6000 / len(shown), 4, 30)
    colors = palette(len(groups))[clusters]
    ax.scatter(points[:, 0], points[:, 1], s=size, c=colors, alpha=0.6, linewidths=0)
    for cluster, name in enumerate(groups.labels if len(groups) <= NAMED_CLUSTERS else ()):
        x, y = 1.17 * np.median(points[clusters == cluster], axis=0)
        ax.text(x, y, str(name), ha="center", va="center", weight="bold", parse_math=False)
        ax.update_datalim([(x, y)])
    ax.margins(0.07)
    ax.set(title="Embedding", xticks=[], yticks=[])
    ax.set_aspect("equal", adjustable="datalim")
    return ax


def _in_the_plane(rows: Array, clusters: Indices) -> Array:
    count = clusters.max() + 1
    if count < 3:
        rows = np.pad(rows, ((0, 0), (0, 1)))  # U may have a single column
        return rows @ np.linalg.eigh(rows.T @ rows)[1][:, [-1, -2]]
    rows = unit_rows(rows)
    angles = 2 * np.pi * clusters / count
    return rows @ np.linalg.lstsq(rows, np.column_stack([np.sin(angles), np.cos(angles)]))[0]


def _heat_map(image: Array, groups: Groups, title: str, ax: "Axes | None") -> "Axes":
    ax, n = axes_or_new(ax), len(groups.of)
    # A few large entries would leave the rest white, and the root brings out the faint ones.
    darkest = np.quantile(image[image > 0], 0.99) if (image > 0).any() else 1.0
    scale = require("matplotlib.colors", "plot").PowerNorm(0.6, vmin=0, vmax=darkest, clip=True)
    ax.imshow(image, cmap="Blues", norm=scale, extent=(0, n, n, 0))
    ax.set_title(title)
    if 1 < len(groups) <= NAMED_CLUSTERS:
        sizes, names = groups.sizes, list(map(str, groups.labels))
        ends = np.cumsum(sizes)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_ticks(ends - sizes / 2, names, parse_math=False)
            axis.set_ticks(ends[:-1], minor=True)
        ax.tick_params(which="major", length=0)
        ax.tick_params(which="minor", length=4)
    return ax


def _checked_embedding(U: ArrayLike) -> Array:
    if np.ndim(U) != 2:
        raise ValueError("U must be an n x k array, such as result.embedding or embedding_.")
    return np.asarray(U, dtype=float)


def _evenly(rows: Indices, most: int) -> Indices:
    return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // most]
