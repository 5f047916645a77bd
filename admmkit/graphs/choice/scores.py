"""How clearly a graph falls into k clusters, judged without labels."""

from typing import NamedTuple

import numpy as np

from admmkit._types import Array, Indices
from admmkit.graphs.rows.table import membership, unit_rows
from admmkit.linalg.stiefel import rotation_to_pivots

#: `n_clusters="auto"` looks no further than this, nor at clusters that average fewer rows.
MOST_CLUSTERS, FEWEST_ROWS = 30, 3
#: A cut or a spread below this is as good as none: a stray edge should decide nothing.
NEGLIGIBLE = 0.01
#: A λₖ₊₁ well below this means that the graph has more than k pieces.
LOOSE = 1e-4
#: A clump of fewer rows closes off by chance or by a flaw, such as a dozen spoilt photographs.
CLUMP = 25
#: The power of the balance. At 1.5 real tables lost a point to loose pieces, and at 2.5 clear
#: clusters of very unequal size were lost more often.
BALANCE_WEIGHT = 2
#: Added to eigenvalues before their ratio is taken: below it, the differences are chance.
JUMP_FLOOR = 1e-3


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
        The geometric mean of the clusters' sizes over their plain mean, with mere clumps counted
        as smaller still. Only this tells a tiny loose piece from a cluster.
    cohesion : float
        λₖ₊₁ / (λₖ₊₁ + 1e-4): near 1, unless the clusters themselves fall apart.
    """

    cut: float
    spread: float
    balance: float
    cohesion: float

    @property
    def score(self) -> float:
        """The logarithm of balance² · cohesion / (cut · spread), kept finite."""
        merit = self.balance**BALANCE_WEIGHT * (self.cohesion + 1e-6)
        return float(np.log(merit / (self.cut + NEGLIGIBLE) / (self.spread + NEGLIGIBLE)))


def assess(values: Array, vectors: Array, k: int) -> Quality:
    """Return the quality of k clusters, from the first eigenpairs of a Laplacian."""
    rows = unit_rows(vectors[:, :k])
    labels = _quick_labels(vectors[:, :k], rows)
    spread = 1 - np.linalg.norm(membership(labels).T @ rows, axis=1).sum() / len(rows)
    sizes = np.maximum(np.bincount(labels, minlength=k), 0.5)
    counted = sizes * np.minimum(sizes / min(CLUMP, sizes.mean() / 2), 1)
    balance = np.exp(np.log(counted).mean()) / sizes.mean()
    cohesion = values[k] / (values[k] + LOOSE) if k < len(values) else 1.0
    return Quality(*(max(float(x), 0.0) for x in (values[:k].mean(), spread, balance, cohesion)))


def _quick_labels(U: Array, rows: Array) -> Indices:
    """Run k-means on the sphere from the pivots of a QR factorisation: quick, and not random."""
    labels = np.abs(U @ rotation_to_pivots(U)).argmax(axis=1)
    for _ in range(20):
        previous, labels = labels, (rows @ unit_rows(membership(labels).T @ rows).T).argmax(axis=1)
        if (labels == previous).all():
            break
    return labels


def eigenpairs_needed(n: int, n_clusters: int | None) -> int:
    """Return how many eigenpairs it takes to judge `n_clusters`, or to find it if it is None."""
    return min(n, (n_clusters or max(2, min(MOST_CLUSTERS, n // FEWEST_ROWS))) + 1)


def count_clusters(spectra: list[Array]) -> int:
    """Return the k ≥ 2 at which the eigenvalues of these graphs jump most, on average."""
    values = np.array(spectra)
    if values.shape[1] < 3:
        return 2
    jumps = np.diff(np.log(values[:, 1:] + JUMP_FLOOR))
    return int(jumps.mean(axis=0).argmax()) + 2
