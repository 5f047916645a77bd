"""Pictures of a run and of its clusters. They need the extra ``admmkit[plot]``.

Each function draws on the axes that it is given, or on a new figure, and returns them. None
forms an n x n array.
"""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from admmkit._extras import require
from admmkit._types import Array, Indices, Matrix

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from admmkit.engine.result import Result

__all__ = ["affinity", "convergence", "embedding", "projector", "spectrum"]

#: The side of a heat map. A graph has fewer pixels, so that each gathers enough edges to be seen.
_PROJECTOR_PIXELS, _GRAPH_PIXELS = 600, 200
#: A scatter plot shows about this many rows.
_POINTS = 5000
#: With more clusters than this, their names would overlap.
_NAMED_CLUSTERS = 20


def convergence(
    result: "Result", *, ax: "Sequence[Axes] | None" = None, label: str | None = None
) -> "list[Axes]":
    """Plot the Lagrangian, the residuals, the certificate and μ of any model's run.

    Each further penalty has a broken line for its μ, and a grey line marks each new stage.

    Parameters
    ----------
    result : Result
        What `solve` returned, or an estimator's ``result_``.
    ax : four matplotlib Axes, optional
        Pass those of an earlier call to compare runs.
    label : str, optional
        The run's name in the legend.

    Returns
    -------
    list of four matplotlib Axes
    """
    if ax is None:
        ax = _pyplot().subplots(2, 2, figsize=(8, 5.5), layout="constrained")[1]
    axes: list[Axes] = list(np.array(ax, dtype=object).flat)
    if len(axes) != 4:
        raise ValueError(f"ax must hold 4 axes, as plt.subplots(2, 2) makes, not {len(axes)}.")
    lagrangian, residuals, certificate, mu = axes
    history, steps = result.history, np.arange(1, result.n_iter + 1)
    style: dict[str, Any] = {"marker": "." if result.n_iter < 10 else ""}

    (line,) = lagrangian.plot(steps, history["lagrangian"], label=label, **style)
    style["color"] = line.get_color()
    first_run = not residuals.lines
    for kind, dashes in (("primal", "-"), ("dual", "--")):
        values = _positive(history[f"{kind}_residual"])
        # Proximal gradient has no primal residual, and its legend should not promise one.
        named = kind not in residuals.get_legend_handles_labels()[1] and np.isfinite(values).any()
        residuals.plot(steps, values, dashes, label=kind if named else None, **style)
    certificate.plot(steps, _positive(history["stationarity"]), **style)
    if result.tol > 0:
        certificate.axhline(result.tol, color="0.4", ls=":", label="tol" if first_run else None)
    mu.plot(steps, history["mu"], drawstyle="steps-mid", **style)
    further = [name for name in history if name.startswith("mu_")]
    for name, dashes in zip(further, cycle(("--", ":", "-."))):
        named_term = name if first_run else None
        mu.plot(steps, history[name], dashes, drawstyle="steps-mid", label=named_term, **style)
    for change in np.flatnonzero(np.diff(history.get("stage", ()))):
        for panel in axes:
            panel.axvline(change + 1.5, color="0.85", lw=0.8, zorder=0)

    titles = ("Augmented Lagrangian", "Residuals", "Certificate (stationarity)", "Step size μ")
    for panel, title in zip(axes, titles, strict=True):
        panel.set(title=title, xlabel="iteration")
        panel.locator_params(axis="x", integer=True, nbins=6, min_n_ticks=1)
        if panel is not lagrangian and any(
            np.any(np.greater(a.get_ydata(), 0)) for a in panel.lines
        ):
            panel.set_yscale("log")
        if panel.get_legend_handles_labels()[1]:
            panel.legend(frameon=False)
    return axes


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
    names, clusters = _clusters(labels, n)
    pixel = np.arange(n) * min(n, _GRAPH_PIXELS) // n
    order = np.argsort(clusters, kind="stable")
    mean = sparse.csr_array((1 / np.bincount(pixel)[pixel], (pixel, order)))
    image = mean @ W @ mean.T
    image = image.toarray() if sparse.issparse(image) else image
    return _heat_map(image, names, clusters, "Affinity W", ax)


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
    names, clusters = _clusters(labels, len(U))
    rows = U[_evenly(np.argsort(clusters, kind="stable"), _PROJECTOR_PIXELS)]
    return _heat_map(np.abs(rows @ rows.T), names, clusters, "Projector |UUᵀ|", ax)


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
    ax = _axes(ax)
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
    names, clusters = _clusters(labels, len(U))
    groups = [np.flatnonzero(clusters == cluster) for cluster in range(len(names))]
    # The floor keeps a small cluster in sight.
    shown = np.concatenate([_evenly(g, max(_POINTS * len(g) // len(U), 20)) for g in groups])
    clusters = clusters[shown]
    points = _in_the_plane(U[shown], clusters)

    ax = _axes(ax)
    size = np.clip(6000 / len(shown), 4, 30)
    colors = [f"C{cluster}" for cluster in clusters]
    ax.scatter(points[:, 0], points[:, 1], s=size, c=colors, alpha=0.6, linewidths=0)
    for cluster, name in enumerate(names if len(names) <= _NAMED_CLUSTERS else ()):
        x, y = 1.17 * np.median(points[clusters == cluster], axis=0)
        ax.text(x, y, name, ha="center", va="center", weight="bold", parse_math=False)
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
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    rows = rows / np.where(lengths > 0, lengths, 1)
    angles = 2 * np.pi * clusters / count
    return rows @ np.linalg.lstsq(rows, np.column_stack([np.sin(angles), np.cos(angles)]))[0]


def _heat_map(
    image: Array, names: list[str], clusters: Indices, title: str, ax: "Axes | None"
) -> "Axes":
    ax, n = _axes(ax), len(clusters)
    # A few large entries would leave the rest white, and the root brings out the faint ones.
    darkest = np.quantile(image[image > 0], 0.99) if (image > 0).any() else 1.0
    scale = require("matplotlib.colors", "plot").PowerNorm(0.6, vmin=0, vmax=darkest, clip=True)
    ax.imshow(image, cmap="Blues", norm=scale, extent=(0, n, n, 0))
    ax.set_title(title)
    if 1 < len(names) <= _NAMED_CLUSTERS:
        sizes = np.bincount(clusters)
        ends = np.cumsum(sizes)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_ticks(ends - sizes / 2, names, parse_math=False)
            axis.set_ticks(ends[:-1], minor=True)
        ax.tick_params(which="major", length=0)
        ax.tick_params(which="minor", length=4)
    return ax


def _clusters(labels: ArrayLike | None, n: int) -> tuple[list[str], Indices]:
    """Return the names of the clusters, and for each row the place of its name."""
    labels = np.zeros(n, int) if labels is None else np.asarray(labels)
    if labels.shape != (n,):
        raise ValueError(f"labels must have shape ({n},), one for each row, not {labels.shape}.")
    names, clusters = np.unique(labels, return_inverse=True)
    return [str(name) for name in names], clusters


def _checked_embedding(U: ArrayLike) -> Array:
    if np.ndim(U) != 2:
        raise ValueError("U must be an n x k array, such as result.embedding or embedding_.")
    return np.asarray(U, dtype=float)


def _evenly(rows: Indices, most: int) -> Indices:
    return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // most]


def _positive(values: Array) -> Array:
    """Return `values` with a gap for each that a log scale cannot show."""
    return np.where((values > 0) & np.isfinite(values), values, np.nan)


def _axes(ax: "Axes | None") -> "Axes":
    return _pyplot().subplots(layout="constrained")[1] if ax is None else ax


def _pyplot() -> Any:
    return require("matplotlib.pyplot", "plot")
