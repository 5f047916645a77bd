"""The evidence for communities in a network."""

from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from admmkit._types import Array, Indices, Matrix
from admmkit.graphs.affinity.laplacian import laplacian_of
from admmkit.graphs.evidence.base import COMPARED, Evidence
from admmkit.linalg.eigen import smallest_eigenpairs

#: A larger network is judged on random nodes that have about this many edges among them.
_EDGES = 100_000


class NetworkEvidence(Evidence):
    """A network against random ones with the same degrees and the same weights."""

    def __init__(self, W: Matrix) -> None:
        self.W = W

    def part(self, nodes: Indices) -> Self:
        """Return the evidence for communities among some of the nodes."""
        return type(self)(self.W[nodes][:, nodes])

    @property
    def size(self) -> int:
        """The nodes in the sample."""
        return len(np.unique(self._sample[0]))

    @property
    def model_error(self) -> float:
        """About the deviation among random networks of this size."""
        return 0.01 + 2 / self.size

    @cached_property
    def _sample(self) -> tuple[Indices, Array]:
        """Return the two ends of each edge, numbered without gaps, and the weights."""
        W, n = self.W, self.W.shape[0]
        edges = (W.nnz if sparse.issparse(W) else np.count_nonzero(W)) / 2
        if edges > _EDGES:
            nodes = np.random.default_rng(0).permutation(n)
            nodes = nodes[: int(n * np.sqrt(_EDGES / edges))]
            W = W[nodes][:, nodes]
        upper = sparse.triu(sparse.coo_array(W), 1)
        ends = np.unique(np.concatenate([upper.row, upper.col]), return_inverse=True)[1]
        return ends.reshape(2, -1), upper.data

    def _statistics(self, rng: np.random.Generator | None) -> Array:
        ends, weights = self._sample
        n = int(ends.max()) + 1
        if rng:
            ends, weights = rewired(ends, n, rng), rng.permutation(weights)
        W = sparse.csr_array((weights, tuple(ends)), shape=(n, n))
        # Any sparse graph has small groups attached by one edge. With the mean degree as tau, they
        # give no small eigenvalues.
        L = laplacian_of(W + W.T, 2 * weights.sum() / n)
        values = smallest_eigenpairs(L, max(COMPARED) + 1, 1e-2, 0)[0]
        return -np.log(np.maximum(1 - values[COMPARED], 0.01))


def rewired(ends: Indices, n: int, rng: np.random.Generator, rounds: int = 8) -> Indices:
    """Turn random pairs of edges a-b, c-d into a-d, c-b, unless that makes a loop or a repeat."""
    half = ends.shape[1] // 2

    def keys(ends: Indices) -> Indices:
        return ends.min(axis=0) * n + ends.max(axis=0)

    for _ in range(rounds):
        ends = rng.permuted(ends[:, rng.permutation(ends.shape[1])], axis=0)
        pairs = ends[:, : 2 * half]
        offered = np.array([pairs[0], np.roll(pairs[1], half)])
        both = np.concatenate([keys(offered), keys(ends)])
        _, which, counts = np.unique(both, return_inverse=True, return_counts=True)
        free = (counts[which[: 2 * half]] == 1) & (offered[0] != offered[1])
        pairs[...] = np.where(free & np.roll(free, half), offered, pairs)
    return ends
