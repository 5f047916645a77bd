"""How clearly a graph falls into k clusters, judged without labels."""

from typing import NamedTuple

import numpy as np

from admmkit._types import Array, Indices
from admmkit.graphs.rows.table import unit_rows
from admmkit.linalg.stiefel import rotation_to_pivots

#: A cut or a spread below this is as good as none: a stray edge should decide nothing.
NEGLIGIBLE = 0.01
#: The power of the cohesion. It is small since eigenvalues compare poorly between graphs: they
#: grow with the number of neighbours, and with the directions of noise that a view keeps.
COHESION_WEIGHT = 0.15


class Quality(NamedTuple):
    """Four measures of a graph's k clusters.

    Attributes
    ----------
    cut : float
        The mean of the first k eigenvalues: about the share of edges that leave a cluster.
    spread : float
        The mean of 1 − cos(angle) from a row of the embedding to its cluster's centre. It is 0
        for separate clusters, and large when a smooth trend has been cut into pieces.
    balance : float
        The geometric mean of the clusters' sizes over their plain mean. It is small when a
        few weakly connected rows pass for a cluster, which no other measure shows.
    cohesion : float
        λₖ₊₁ / (cut + 0.01): how many more edges one more cluster would cut. It is 0 if the clusters
        themselves fall apart.
    """

    cut: float
    spread: float
    balance: float
    cohesion: float

    @property
    def score(self) -> float:
        """The logarithm of balance · cohesion^0.15 / spread, kept finite."""
        merit = self.balance * (self.cohesion + 1e-7) ** COHESION_WEIGHT
        return float(np.log(merit / (self.spread + NEGLIGIBLE)))


class Split(NamedTuple):
    """The clusters of k eigenvectors, with each one's share of the rows."""

    labels: Indices
    shares: Array
    spread: float

    @classmethod
    def of(cls, U: Array, mass: Array | None = None) -> "Split":
        """Run k-means on the sphere from the pivots of a QR factorisation: quick, not random."""
        rows, labels = unit_rows(U), np.abs(U @ rotation_to_pivots(U)).argmax(axis=1)
        weighted = rows if mass is None else rows * mass[:, None]
        for _ in range(20):
            sums = (labels == np.arange(U.shape[1])[:, None]).astype(float) @ weighted
            previous, labels = labels, (rows @ _directions(sums).T).argmax(axis=1)
            if (labels == previous).all():
                break
        sizes = np.bincount(labels, mass, U.shape[1])
        spread = 1 - np.linalg.norm(sums, axis=1).sum() / sizes.sum()
        return cls(labels, np.maximum(sizes, 0.5) / sizes.sum(), max(float(spread), 0.0))

    @property
    def balance(self) -> float:
        """The geometric mean of the shares over their plain mean."""
        return float(np.exp(np.log(self.shares).mean()) * len(self.shares))


def _directions(sums: Array) -> Array:
    return sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), np.finfo(float).tiny)


def assess(values: Array, split: Split) -> Quality:
    """Return the quality of a split, given the first eigenvalues of the Laplacian."""
    k = len(split.shares)
    cut = max(float(values[:k].mean()), 0.0)
    cohesion = max(float(values[k]), 0.0) / (cut + NEGLIGIBLE) if k < len(values) else 1.0
    return Quality(cut, split.spread, split.balance, cohesion)
