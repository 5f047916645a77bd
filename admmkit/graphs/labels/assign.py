"""From an embedding to clusters."""

from typing import Any

import numpy as np
from sklearn.cluster import KMeans
from sklearn.cluster._spectral import cluster_qr, discretize

from admmkit._seeds import as_seed
from admmkit._types import Array, Indices
from admmkit._warn import warn
from admmkit.graphs.rows.sample import SAMPLE
from admmkit.graphs.rows.table import membership, unit_rows
from admmkit.kernels.threads import run_all, serial_libraries

METHODS = ("kmeans", "discretize", "cluster_qr")


def assign_labels(
    U: Array,
    method: str = "kmeans",
    random_state: Any = 0,
    n_init: int = 1,
    mass: Array | None = None,
) -> Indices:
    """Return a cluster for each row of U, numbered as by `renumber`.

    A zero row, such as that of a node with no edge, joins the largest cluster.
    """
    (n, k), seed = U.shape, as_seed(random_state)
    if k == 1:
        return np.zeros(n, np.intp)
    lengths = np.linalg.norm(U, axis=1)
    known = lengths > 0
    with serial_libraries():
        if method == "kmeans":
            weights = None if mass is None else mass[known]
            found = _kmeans(U[known], lengths[known], weights, n_init, seed)
        elif method == "discretize":
            found = discretize(U[known], random_state=seed)
        else:
            found = cluster_qr(U[known])
    labels = np.full(n, np.bincount(found).argmax())
    labels[known] = found
    labels = renumber(labels, mass)
    if labels.max() + 1 < k:
        warn(
            f"The embedding gave only {labels.max() + 1} clusters, fewer than n_clusters={k}. "
            "Ask for fewer, or try another assign_labels."
        )
    return labels


def regroup(U: Array, k: int, n_init: int, seed: int, mass: Array | None) -> Indices:
    """Return k clusters of an embedding that has another number of columns."""
    # No start comes from cluster_qr here, and one random start is too few.
    kmeans = KMeans(k, n_init=max(n_init, 10), random_state=seed)
    return renumber(kmeans.fit_predict(unit_rows(U), sample_weight=mass), mass)


def renumber(labels: Indices, mass: Array | None = None) -> Indices:
    """Return the same partition, numbered from 0 in the order of first appearance.

    With masses the heaviest comes first, so that weights and copies agree in any order of rows.
    """
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    heavy = [] if mass is None else [-np.bincount(inverse, mass**p).round(9) for p in (2, 1)]
    return np.argsort(np.lexsort([first, *heavy]))[inverse]


def _kmeans(U: Array, lengths: Array, mass: Array | None, n_init: int, seed: int) -> Indices:
    """Cluster the unit rows of U, from `cluster_qr` and from n_init − 1 draws of k-means++.

    One start is the default: on 28 embeddings of real data its inertia was never 5% above the
    best of nine draws, and was up to 8% below it where there were many clusters.
    """
    (n, k), rng = U.shape, np.random.default_rng(seed)
    rows = U / lengths[:, None]

    def fit(start: Any, data: Array, seed: int = seed) -> KMeans:
        with serial_libraries():
            model = KMeans(k, init=start, n_init=1, random_state=seed)
            return model.fit(data, sample_weight=mass if data is rows else None)

    first = cluster_qr(U)
    counts = np.bincount(first, minlength=k)
    sums = membership(first).T @ rows
    fits = [fit(sums / counts[:, None] if counts.all() else "k-means++", rows)]
    if n_init > 1:
        most = 10 * SAMPLE  # the starts compete on these rows, and the winner then sees them all
        sample = rows if n <= most else rows[rng.choice(n, most, replace=False)]
        seeds = rng.integers(2**31, size=n_init - 1).tolist()
        draws = run_all(lambda seed: fit("k-means++", sample, seed), seeds)
        fits.append(fit(min(draws, key=lambda model: model.inertia_).cluster_centers_, rows))
    return min(fits, key=lambda model: model.inertia_).labels_
