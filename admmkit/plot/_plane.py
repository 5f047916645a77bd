"""Places in the plane for the rows of a table."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.utils.extmath import randomized_svd

from admmkit._types import Array, Indices, Matrix
from admmkit.descriptions.groups import highest
from admmkit.descriptions.table import Table
from admmkit.descriptions.terms import Terms
from admmkit.descriptions.words import short
from admmkit.graphs.rows.table import dense, membership
from admmkit.plot._canvas import POINTS

#: The sample of a wide table has at most about this many cells.
_CELLS = 5_000_000
#: Pairs are tried among this many columns, and a plane is sought among this many components.
_COLUMNS, _COMPONENTS = 8, 30
#: Two columns are easier to read than two mixtures, so they may misplace this share more rows.
_READABLE = 0.03
#: A column with fewer values than this would pile its rows on a few lines.
_CONTINUOUS = 12


class Plane(NamedTuple):
    """Some rows, their places, and what the two axes are."""

    rows: Indices
    points: Array
    axes: list[str]
    own_units: bool


def plane(data: Table | Terms) -> Plane:
    """Return the two columns that show the clusters best, or a projection if that is clearer."""
    if isinstance(data, Terms):
        return _projection(data, data.groups.sample(POINTS))
    m = len(data.features)
    rows = data.groups.sample(min(POINTS, max(_CELLS // max(m, 1), 200)))
    values = data.values(rows)
    if m == 1 and data.is_number.all():
        points = np.column_stack([values, rows])
        return Plane(rows, points, [short(data.features[0]), "row"], True)
    if m == 2 and data.is_number.all():
        return Plane(rows, values, list(map(short, data.features)), True)

    projection, clusters, points = _projection(data, rows), data.groups.of[rows], data.points(rows)
    telling = sorted(highest(data.contrasts.explained() * data.is_number, _COLUMNS))
    usable = [j for j in telling if len(np.unique(values[:, j])) >= min(_CONTINUOUS, len(rows))]
    pairs = [list(pair) for pair in combinations(usable, 2) if data.is_number[list(pair)].all()]
    clarity = [_clarity(points[:, pair], clusters) for pair in pairs]
    if not pairs or max(clarity) < _clarity(projection.points, clusters) - _READABLE:
        return projection
    pair = pairs[np.argmax(clarity)]
    return Plane(rows, values[:, pair], [short(data.features[j]) for j in pair], True)


def _projection(data: Table | Terms, rows: Indices) -> Plane:
    """Return the plane, among the first principal components, in which the means spread most.

    The components know nothing of the labels. Among all directions of a wide table there would
    be one that parts any clusters, real or not.
    """
    X: Matrix = data.points(rows)
    clusters = data.groups.of[rows]
    used = np.unique(X.indices) if sparse.issparse(X) else np.arange(X.shape[1])
    if not len(used):
        return Plane(rows, np.zeros((len(rows), 2)), ["", ""], False)
    # A sparse matrix is not centred, so its mean takes up one more component.
    count = min(max(len(data.groups), 2) + sparse.issparse(X), _COMPONENTS)
    directions = randomized_svd(X[:, used], count, n_iter=4, random_state=0)[2].T
    directions = np.pad(directions, ((0, 0), (0, 1)))  # there may be only one
    scores = dense(X[:, used] @ directions)
    scores -= scores.mean(axis=0)
    means = _means(scores, clusters)[clusters]
    # The rows' own spread settles what the means leave open, as they do with two clusters.
    turn = np.linalg.eigh(means.T @ means + 1e-3 * scores.T @ scores)[1][:, [-1, -2]]
    names = []
    for loadings in (directions @ turn).T:
        top = highest(np.abs(loadings), 2)
        parts = (
            f"{'+' if loadings[j] > 0 else '−'} {short(data.features[used[j]], 24)}" for j in top
        )
        names.append(f"{'  '.join(parts)}{' …' * (len(used) > 2)}" if loadings.any() else "")
    return Plane(rows, scores @ turn, names, False)


def _clarity(points: Array, clusters: Indices) -> float:
    """Return the share of points that are nearest to their own cluster's mean."""
    return float(np.mean(cdist(points, _means(points, clusters)).argmin(axis=1) == clusters))


def _means(points: Matrix, clusters: Indices) -> Array:
    return membership(clusters).T @ points / np.bincount(clusters)[:, None]
