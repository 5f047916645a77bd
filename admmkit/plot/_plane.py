"""Places in the plane for the rows of a table."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.manifold import TSNE
from sklearn.utils.extmath import randomized_svd

from admmkit._types import Array, Indices, Matrix
from admmkit.descriptions.groups import Groups, highest
from admmkit.descriptions.table import Table
from admmkit.descriptions.terms import Terms
from admmkit.descriptions.words import short
from admmkit.graphs.rows.table import membership
from admmkit.kernels.threads import serial_libraries
from admmkit.plot._canvas import POINTS

#: The sample of a wide table has at most about this many cells.
_CELLS = 5_000_000
#: Pairs are tried among this many columns, and a plane is sought among this many components.
_COLUMNS, _COMPONENTS = 8, 30
#: A view that is harder to read must put this share more rows nearest to their own cluster's mean.
_MIXTURE_GAIN, _MAP_GAIN = 0.03, 0.15
#: The rows of a map, which take a few seconds.
_MAPPED = 1500
#: A column with fewer values than this would pile its rows on a few lines.
_CONTINUOUS = 12


class Plane(NamedTuple):
    """Some rows and their places. `caption` says how to read them."""

    rows: Indices
    points: Array
    caption: str
    axes: Sequence[str] = ("", "")
    own_units: bool = False


def plane(data: Table | Terms) -> Plane:
    """Return the simplest view that shows the clusters: two columns, two mixtures, or a map."""
    m = len(data.features)
    about = POINTS if isinstance(data, Terms) else min(POINTS, max(_CELLS // max(m, 1), 200))
    rows = data.groups.sample(about)
    if isinstance(data, Table) and m in (1, 2) and data.is_number.all():
        return _columns(data, rows, range(m))

    clusters = data.groups.of[rows]
    scores, directions, used = _components(data.points(rows))
    projection = _projection(scores, directions, [data.features[j] for j in used], rows, clusters)
    clarity = _clarity(projection.points, clusters)
    if _clarity(scores[:, : len(data.groups)], clusters) > clarity + _MAP_GAIN:
        return _map(scores, rows, clusters)
    if isinstance(data, Table):
        points = data.points(rows)
        telling = sorted(highest(data.contrasts.explained()[data.is_number], _COLUMNS))
        fine = [j for j in telling if len(np.unique(points[:, j])) >= min(_CONTINUOUS, len(rows))]
        pairs = {pair: _clarity(points[:, pair], clusters) for pair in combinations(fine, 2)}
        if pairs and max(pairs.values()) >= clarity - _MIXTURE_GAIN:
            return _columns(data, rows, max(pairs, key=pairs.__getitem__))
    return projection


def _columns(data: Table, rows: Indices, columns: Sequence[int]) -> Plane:
    """Return two columns, or one against the order of the rows."""
    across, up = [*(short(data.features[j]) for j in columns), "the row's position"][:2]
    points = np.column_stack([data.values(rows)[:, list(columns)], rows])[:, :2]
    return Plane(rows, points, f"Across is {across}, and up is {up}.", (across, up), True)


def _components(X: Matrix) -> tuple[Array, Array, Indices]:
    """Return the first principal scores, their directions, and the columns that those are in.

    They know nothing of the labels. Among all directions of a wide table there would be one
    that parts any clusters, real or not.
    """
    used = np.unique(X.indices) if sparse.issparse(X) else np.arange(X.shape[1])
    X = X[:, used]
    directions = np.zeros((len(used), 2))  # a plane needs two, and there may be fewer
    if len(used):
        found = randomized_svd(X, _COMPONENTS, n_iter=4, random_state=0)[2].T
        directions = np.hstack([found, directions])
    scores = X @ directions
    return scores - scores.mean(axis=0), directions, used


def _projection(
    scores: Array, directions: Array, names: list[str], rows: Indices, clusters: Indices
) -> Plane:
    """Return the plane in which the means spread most, among as many components as clusters."""
    count = max(clusters.max() + 1, 2)
    scores, directions = scores[:, :count], directions[:, :count]
    means = _means(scores, clusters)[clusters]
    # The rows' own spread settles what the means leave open, as they do with two clusters.
    turn = np.linalg.eigh(means.T @ means + 1e-3 * scores.T @ scores)[1][:, [-1, -2]]
    axes = []
    for column, loadings in zip(turn.T, (directions @ turn).T, strict=True):
        top = highest(np.abs(loadings), 2)
        sign = -1 if loadings[top[:1]].sum() < 0 else 1
        column *= sign
        parts = [
            f"{'more' if sign * loadings[j] > 0 else 'less'} {short(names[j], 22)}" for j in top
        ]
        axes.append(", ".join(parts + ["…"] * (len(names) > 2)) if loadings.any() else "")
    caption = (
        "Each axis mixes columns, and names the weightiest. Clusters that overlap here may be "
        "apart in other directions."
    )
    return Plane(rows, scores @ turn, caption, axes)


def _map(scores: Array, rows: Indices, clusters: Indices) -> Plane:
    """Return a t-SNE of some of the rows."""
    kept = Groups(clusters, len(rows)).sample(_MAPPED)
    # With more neighbours than a cluster has rows, each cluster would shrink to a dot.
    neighbors = min(max(len(kept) / (clusters.max() + 1) / 3, 2), 30)
    tsne = TSNE(perplexity=neighbors, max_iter=350, angle=0.8, random_state=0)
    with serial_libraries():  # on a busy machine its threads take several times as long as one
        points = tsne.fit_transform(scores[kept])
    caption = "Similar rows lie together (by t-SNE). The axes and the long distances mean nothing."
    return Plane(rows[kept], points, caption)


def _clarity(points: Array, clusters: Indices) -> float:
    """Return the share of points that are nearest to their own cluster's mean."""
    return float(np.mean(cdist(points, _means(points, clusters)).argmin(axis=1) == clusters))


def _means(points: Matrix, clusters: Indices) -> Array:
    return membership(clusters).T @ points / np.bincount(clusters)[:, None]
