"""An affinity matrix that needs no more checking."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy import sparse

from admmkit._types import Array, Matrix
from admmkit.graphs.affinity.validation import check_affinity


@dataclass(frozen=True, eq=False)
class Graph:
    """A matrix that was built or checked here. Whoever gets one neither checks nor copies it.

    Attributes
    ----------
    matrix : ndarray or csr_array
        Symmetric, finite, not negative and float64, with no stored zeros.
    origin : dict
        What was chosen on the way to it, in plain values that a checkpoint keeps.
    mass : ndarray or None
        How many rows each node stands for, unless that is the same for all. `matrix` is
        `weighted` by it.
    """

    matrix: Matrix
    origin: dict[str, Any] = field(default_factory=dict)
    mass: Array | None = None

    @classmethod
    def of(cls, affinity: Matrix, *, built: bool = False) -> Self:
        """Check and copy a matrix. One that was `built` here is not taken for distances."""
        return affinity if isinstance(affinity, cls) else cls(check_affinity(affinity, built))


def is_lattice(W: Matrix) -> bool:
    """Say whether most nodes have the same few neighbours and none has more, as pixels do."""
    counts = np.diff(W.indptr) if sparse.issparse(W) else np.count_nonzero(W, axis=1)
    return bool(np.median(counts) == counts.max() <= min(3**3, len(counts) / 10))


def weighted(W: Matrix, mass: Array | None) -> Matrix:
    """Return the graph of nodes that stand for several rows: each pair of rows has the edge."""
    if mass is None:
        return W
    if not sparse.issparse(W):
        return W * np.outer(mass, mass)
    factors = np.repeat(mass, np.diff(W.indptr)) * mass[W.indices]
    return sparse.csr_array((W.data * factors, W.indices, W.indptr), shape=W.shape)
