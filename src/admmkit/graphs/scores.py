"""How clearly a graph falls into k clusters, judged without labels."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from admmkit._types import Array, Indices
from admmkit.graphs.views import unit_rows

#: `n_clusters="auto"` looks no further than this, nor at clusters that average fewer rows.
MOST_CLUSTERS, FEWEST_ROWS = 30, 3
#: Eigenvalues and spreads below these are as good as zero: a stray edge should decide nothing.
ZERO_EIGENVALUE, ZERO_SPREAD = 1e-4, 3e-3
#: The powers of the gap and the balance in the score, beside -1 for the spread.
GAP_WEIGHT, BALANCE_WEIGHT = 0.5, 1.0


class Quality(NamedTuple):
    """Three measures of a graph's k clusters.

    Attributes
    ----------
    gap : float
        The relative eigengap (λₖ₊₁ − m) / m, where m is the mean of the first k eigenvalues
        (Fan, Tu, Zhang, Zhao and Zhang, NeurIPS 2022).
    spread : float
        The mean of 1 − cos(angle) from a row of the embedding to its cluster's centre. It is 0
        for separate clusters, and large when a smooth trend has been cut into pieces.
    balance : float
        The geometric mean of the clusters' sizes over their plain mean. A tiny loose piece
        has a fine gap and no spread, and only this tells it from a cluster.
    """

    gap: float
    spread: float
    balance: float

    @property
    def score(self) -> float:
        """The logarithm of √gap · balance / spread."""
        return float(
            GAP_WEIGHT * np.log(self.gap + 1e-6)
            + BALANCE_WEIGHT * np.log(self.balance)
            - np.log(self.spread + ZERO_SPREAD)
        )


def membership(labels: Indices) -> sparse.csr_array:
    """Return the matrix with a 1 where a row is in a cluster."""
    return sparse.csr_array((np.ones(len(labels)), labels, np.arange(len(labels) + 1)))


def assess(values: Array, vectors: Array, k: int) -> Quality:
    """Return the quality of k clusters, from the first eigenpairs of a Laplacian."""
    mean = values[:k].mean()
    gap = (values[k] - mean) / (mean + ZERO_EIGENVALUE) if k < len(values) else 0.0
    rows = unit_rows(vectors[:, :k])
    labels = _quick_labels(vectors[:, :k], rows)
    spread = 1 - np.linalg.norm(membership(labels).T @ rows, axis=1).sum() / len(rows)
    sizes = np.maximum(np.bincount(labels, minlength=k), 0.5)
    balance = np.exp(np.log(sizes).mean()) / sizes.mean()
    return Quality(max(float(gap), 0.0), max(float(spread), 0.0), float(balance))


def _quick_labels(U: Array, rows: Array) -> Indices:
    """Run k-means on the sphere from the pivots of a QR factorisation: quick, and not random."""
    k = U.shape[1]
    pivots = linalg.qr(U.T, mode="r", pivoting=True)[1][:k]
    left, _, right = np.linalg.svd(U[pivots].T)
    labels = np.abs(U @ (left @ right)).argmax(axis=1)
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
    jumps = np.log(values[:, 2:] + 1e-3) - np.log(values[:, 1:-1] + 1e-3)
    return int(jumps.mean(axis=0).argmax()) + 2
