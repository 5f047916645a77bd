"""How well each cluster comes back when the data are disturbed (Hennig, CSDA 2007)."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from admmkit._types import Array, Indices, Matrix
from admmkit.estimators._nodes import Nodes
from admmkit.graphs.rows.sample import canonical_order
from admmkit.graphs.rows.table import membership

#: Clusters the rows or the graph, whose nodes have these weights.
Refit = Callable[[Matrix, Array], Indices]

_ROUNDS = 8


def of_table(X: Matrix, nodes: Nodes, labels: Indices, refit: Refit, seed: int) -> Array:
    """Return the stability over random halves of the rows, each clustered from the start."""
    rng, order = np.random.default_rng(seed), canonical_order(X)
    copies, mass = np.bincount(nodes.of_row[nodes.of_row >= 0]), _mass(nodes)
    fewest = max(labels.max() + 1, 2)
    overlaps: list[Array] = []
    while len(overlaps) < _ROUNDS:
        drawn = rng.binomial(copies[order], 0.5)
        for counts in (drawn, copies[order] - drawn):  # both halves, so that every row is used
            # A half with fewer distinct rows than clusters is topped up.
            missing = max(fewest - np.count_nonzero(counts), 0)
            counts[rng.permutation(np.flatnonzero(counts == 0))[:missing]] = 1
            half = order[counts > 0]
            weights = mass[half] * counts[counts > 0] / copies[half]
            overlaps.append(_jaccard(labels, half, refit(X[half], weights), weights))
    return np.nansum(overlaps, axis=0) / np.maximum(np.isfinite(overlaps).sum(axis=0), 1)


def of_network(W: Matrix, nodes: Nodes, labels: Indices, refit: Refit, seed: int) -> Array:
    """Return the stability over Bayesian bootstraps of the edges.

    Half the nodes of a sparse network are not connected, so each edge gets a random weight instead.
    """
    rng, upper, overlaps = np.random.default_rng(seed), sparse.triu(W, 1, format="csr"), []
    for _ in range(_ROUNDS):
        drawn = upper.copy()
        drawn.data *= rng.exponential(size=drawn.nnz)
        found = refit(sparse.csr_array(drawn + drawn.T), np.ones(len(labels)))
        overlaps.append(_jaccard(labels, np.arange(len(labels)), found, _mass(nodes)))
    return np.mean(overlaps, axis=0)


def _mass(nodes: Nodes) -> Array:
    return np.ones(nodes.of_row.max() + 1) if nodes.mass is None else nodes.mass


def _jaccard(labels: Indices, drawn: Indices, found: Indices, weights: Array) -> Array:
    """Return each cluster's best Jaccard index with one that was found; NaN if none of it was."""
    shared = (
        membership(labels)[drawn].T @ sparse.diags_array(weights) @ membership(found)
    ).toarray()
    sizes = shared.sum(axis=1)
    either = np.maximum(sizes[:, None] + shared.sum(axis=0) - shared, np.finfo(float).tiny)
    return np.where(sizes > 0, (shared / either).max(axis=1), np.nan)
