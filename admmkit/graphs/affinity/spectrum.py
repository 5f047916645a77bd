"""The smallest eigenpairs of a graph's Laplacian, computed one connected component at a time."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from admmkit._seeds import as_seed
from admmkit._types import Array, Indices, Matrix
from admmkit.graphs.affinity.laplacian import laplacian_of
from admmkit.kernels.threads import serial_libraries
from admmkit.linalg.eigen import smallest_eigenpairs
from admmkit.linalg.signs import peak_upward

#: Of the last eigenpair only the value is needed. Many other eigenvalues often lie just above it,
#: so an accurate vector would cost more than all the others. Its residual may be this share of the
#: value: the first in a final solve of up to `_LARGE` nodes, and the second otherwise.
_LAST_SHARE, _LARGE = (1e-5, 1e-2), 5000


def components(W: Matrix) -> tuple[Indices, Indices]:
    """Return each node's connected component, numbered from the largest down, and their sizes."""
    n = W.shape[0]
    if not sparse.issparse(W) and (W[0, 1:] > 0).all():
        return np.zeros(n, np.intp), np.array([n])
    edges = W if sparse.issparse(W) and W.data.all() else sparse.csr_array(W > 0)
    # In a symmetric graph the strong components are the components, and need no transpose.
    labels = connected_components(edges, connection="strong")[1]
    _, first, sizes = np.unique(labels, return_index=True, return_counts=True)
    order = np.lexsort((first, -sizes))
    return np.argsort(order)[labels], sizes[order]


def laplacian_spectrum(
    W: Matrix, n_pairs: int, *, tau: float = 0.0, tol: float = 1e-6, random_state: Any = 0
) -> tuple[Array, Array]:
    """Return the smallest eigenvalues of the Laplacian of a checked affinity, and their vectors.

    Each vector lives on one component, and of equal eigenvalues the larger component's comes
    first. A node with no edge has the eigenvalue 1. The last vector may be rough.
    """
    n, seed = W.shape[0], as_seed(random_state)
    labels, sizes = components(W)
    # Without tau each component with an edge has the eigenvalue 0, so fewer others are needed.
    zeros = 0 if tau else int(np.count_nonzero(sizes > 1))
    each = max(n_pairs - max(zeros - 1, 0), 1)
    visited = np.count_nonzero(sizes > 1) + n_pairs if tau else n_pairs
    groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes[:visited]))[:-1]

    found: list[tuple[float, Indices, Array]] = []
    with serial_libraries():
        for nodes in groups:
            block = W if len(nodes) == n else W[nodes][:, nodes]
            values, vectors = _connected(block, min(each, len(nodes)), tau, tol, seed)
            found += [(value, nodes, v) for value, v in zip(values, vectors.T, strict=True)]
    found = sorted(found, key=lambda pair: pair[0])[:n_pairs]
    U = np.zeros((n, len(found)))
    for column, (_, nodes, vector) in enumerate(found):
        U[nodes, column] = vector
    return np.array([pair[0] for pair in found]), peak_upward(U)


def _connected(W: Matrix, count: int, tau: float, tol: float, seed: int) -> tuple[Array, Array]:
    if W.shape[0] == 1:
        return np.ones(1), np.ones((1, 1))
    if count == 1 and not tau:
        degrees = W.sum(axis=1)
        return np.zeros(1), np.sqrt(degrees / degrees.sum())[:, None]
    share = _LAST_SHARE[W.shape[0] > _LARGE or tol > 1e-6]
    values, vectors = smallest_eigenpairs(laplacian_of(W, tau), count, tol, seed, share)
    values = np.maximum(values, np.finfo(float).tiny)
    if not tau:
        values[0] = 0.0
    return values, vectors
