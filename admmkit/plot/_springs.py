"""Places in the plane for the nodes of a network."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from admmkit._types import Array, Matrix
from admmkit.descriptions.network import Network
from admmkit.graphs.rows.table import dense
from admmkit.plot._canvas import POINTS
from admmkit.plot._plane import Plane

#: Springs act between all pairs, which for this many nodes takes about a second.
_MOST_NODES, _STEPS = 1500, 80


def layout(network: Network) -> Plane:
    """Return some nodes and their places.

    A node begins at the mean of its neighbours' clusters, so one with mixed ties lies between
    them. In a small network, the links then pull each node to its own place.
    """
    groups, k = network.groups, len(network.groups)
    anchors = _springs(network.links - sparse.diags_array(network.links.diagonal()), _disc(k))
    nodes = groups.sample(POINTS)
    ties, clusters = network.ties[nodes], groups.of[nodes]
    degrees = ties.sum(axis=1)[:, None]
    points = np.where(
        degrees > 0, ties @ anchors / np.where(degrees > 0, degrees, 1), anchors[clusters]
    )
    room = KDTree(anchors).query(anchors, [2])[0][:, 0]
    radii = 0.5 * np.minimum(np.sqrt(groups.sizes / groups.sizes.sum()), room)
    points += radii[clusters, None] * np.vstack([_disc(count) for count in np.bincount(clusters)])
    if len(groups.of) > _MOST_NODES:
        caption = "Each cluster is given a disc, and a node is drawn toward those that it links to."
        return Plane(nodes, points, caption)
    points = _springs(network.W[nodes][:, nodes], points)
    return Plane(nodes, points, "Each lies near the nodes that it is linked to.")


def _disc(count: int) -> Array:
    """Return points that fill the unit disc evenly: a spiral with steps of the golden angle."""
    steps = np.arange(count)
    angles = np.pi * (3 - np.sqrt(5)) * steps
    return np.sqrt((steps + 0.5) / count)[:, None] * np.column_stack(
        [np.cos(angles), np.sin(angles)]
    )


def _springs(W: Matrix, points: Array) -> Array:
    """Return the points once links have pulled them together, and all have pushed each other away.

    A link pulls in proportion to its length, divided by the roots of its ends' degrees so that hubs
    do not collapse onto each other. Every pair repels by the inverse of its distance, and attracts
    weakly, which keeps separate components in the picture.
    """
    n = len(points)
    if not 2 < n <= _MOST_NODES or not W.max() > 0:
        return points
    pull = dense(W / W.max()).astype(np.float32)
    degrees = pull.sum(axis=1)
    roots = np.sqrt(degrees + degrees.mean())
    pull /= np.outer(roots, roots)
    pull += 0.05 / n
    points = points.astype(np.float32)
    for step in np.linspace(0.15, 0.005, _STEPS, dtype=np.float32):
        x, y = points.T
        squares = np.subtract.outer(x, x) ** 2 + np.subtract.outer(y, y) ** 2
        weights = (0.1 / n) / (squares + 0.01 / n) - pull
        force = weights.sum(axis=1)[:, None] * points - weights @ points
        points += step * force / np.maximum(np.linalg.norm(force, axis=1, keepdims=True), 1e-12)
    points -= points.mean(axis=0)
    return points.astype(float) / np.linalg.norm(points, axis=1).max()
