"""How unusual a row is beside the fitted ones."""

from functools import cached_property

import numpy as np

from admmkit._types import Array, Indices, Matrix
from admmkit.graphs.affinity.links import DistanceLinks, Links
from admmkit.graphs.rows.search import make_search
from admmkit.graphs.rows.table import NEIGHBORS


class Outliers:
    """A local outlier factor among distinct rows.

    A row's radius is the mean distance to its neighbours, and its factor is that radius over
    theirs, so the rows of a diffuse cluster are as usual as those of a tight one. The median
    radius is averaged in, or a row beside a clump of near copies would pass for an outlier.
    """

    def __init__(self, X: Matrix) -> None:
        self._search, self._count = make_search(X), min(NEIGHBORS, X.shape[0] - 1)
        squares, self._neighbors = self._search.query_self(self._count)
        self._radii = np.sqrt(squares).mean(axis=1)
        self._median = max(float(np.median(self._radii)), np.finfo(float).tiny)

    @cached_property
    def own_factors(self) -> Array:
        """The factor of each fitted row."""
        return self._radii / self._expected(self._neighbors)

    def factors(self, X: Matrix, excess: Array) -> Array:
        """Return the factors of rows, whose distances are each lengthened by their `excess`."""
        squares, indices = self._search.query(X, self._count + 1)
        # A fitted row is not its own neighbour, so that it compares with new ones.
        places = np.arange(self._count) + (squares[:, :1] == 0)
        squares = np.take_along_axis(squares, places, axis=1)
        indices = np.take_along_axis(indices, places, axis=1)
        return np.sqrt(squares + excess[:, None] ** 2).mean(axis=1) / self._expected(indices)

    def _expected(self, neighbors: Indices) -> Array:
        return (self._radii[neighbors].mean(axis=1) + self._median) / 2


def remoteness(links: Links, X: Matrix) -> Array:
    """Return the mean distance to the neighbours, or for affinities one over the degree."""
    with np.errstate(divide="ignore"):
        if not isinstance(links, DistanceLinks):
            return 1 / np.ravel(X.sum(axis=1)).astype(float)
    radii = np.full(X.shape[0], np.inf)
    for rows, distances, _ in links.nearest(X):
        if distances.size:  # a distance of 0 is that of a node to itself
            radii[rows] = distances.sum(axis=1) / np.maximum((distances > 0).sum(axis=1), 1)
    return radii
