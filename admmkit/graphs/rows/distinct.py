"""Repeated rows."""

import hashlib

import numpy as np
from scipy import sparse

from admmkit._types import Array, Indices, Matrix
from admmkit.graphs.rows.table import blocks
from admmkit.kernels.threads import run_all


def _fingerprints(X: Matrix) -> np.ndarray:
    """Return a 64-bit hash of each row. Zeros add nothing to it, so sparse and dense rows agree.

    Two of a million different rows share one with probability 3e-8.
    """
    odd = np.random.default_rng(0).integers(2**63, size=X.shape[1], dtype=np.uint64) * 2 + 1

    def scramble(values: Array, factors: np.ndarray) -> np.ndarray:
        bits = (values + 0.0).view(np.uint64)  # adding 0.0 turns -0.0 into 0.0
        for _ in range(3):
            bits ^= bits >> 32
            bits *= factors
        return bits

    if sparse.issparse(X):
        sums = np.concatenate([np.zeros(1, np.uint64), scramble(X.data, odd[X.indices]).cumsum()])
        return np.diff(sums[X.indptr])
    parts = blocks(len(X), 64 * X.shape[1])  # which stay in cache
    return np.concatenate(run_all(lambda rows: scramble(X[rows], odd).sum(axis=1), parts))


def digest(X: Matrix) -> str:
    """Return a short text that tells this table from any other."""
    return hashlib.sha256(_fingerprints(X.astype(float, copy=False)).tobytes()).hexdigest()


def as_mass(weights: Array) -> Array | None:
    """Return the weights of nodes scaled to a mean of 1, or None if they are all the same."""
    return weights / weights.mean() if np.ptp(weights) > 1e-12 * weights.max() else None


class DistinctRows:
    """Which rows of a table are equal.

    Graphs are built on the distinct rows: copies would fill each other's lists of neighbours,
    and make every local scale zero.

    Attributes
    ----------
    first : ndarray of shape (n_distinct,)
        Where each distinct row first occurs, in increasing order.
    inverse : ndarray of shape (n,)
        Which distinct row each row is.
    """

    def __init__(self, X: Matrix) -> None:
        self._keys, first, inverse = np.unique(
            _fingerprints(X), return_index=True, return_inverse=True
        )
        if len(first) == 1:
            cause = "X has 1 sample" if len(inverse) == 1 else "All rows of X are equal"
            raise ValueError(f"{cause}, so there is nothing to join. Pass rows that differ.")
        self._rank = np.argsort(np.argsort(first))
        self.first: Indices = np.sort(first)
        self.inverse: Indices = self._rank[inverse]

    @property
    def has_copies(self) -> bool:
        """Whether any row is repeated."""
        return len(self.first) < len(self.inverse)

    @property
    def mass(self) -> Array | None:
        """How often each distinct row occurs in the table, as `as_mass` gives it."""
        return self.mass_of(None)

    def mass_of(self, weights: Array | None) -> Array | None:
        """Return the total weight of each distinct row's copies, as `as_mass` gives it."""
        return as_mass(np.bincount(self.inverse, weights).astype(float))

    def select(self, X: Matrix) -> Matrix:
        """Return the distinct rows of the table."""
        return X[self.first] if self.has_copies else X

    def find(self, X: Matrix) -> Indices:
        """Return which distinct row each row of another table equals, or -1."""
        keys = _fingerprints(X)
        place = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[place] == keys, self._rank[place], -1)

    def expand(self, W: Matrix) -> Matrix:
        """Turn a graph of the distinct rows into one of all rows, with the same cuts."""
        return expand(W, self.first, self.inverse) if self.has_copies else W


def expand(W: Matrix, first: Indices, inverse: Indices) -> Matrix:
    """Return the graph in which row i is a copy of node `inverse[i]`, and row `first[j]` is node j.

    The copies of a node share each of its edges equally. In a sparse graph they lead only to the
    first copy at the other end, since all pairs of copies would make it dense.
    """
    n, share = len(inverse), 1 / np.bincount(inverse)[inverse]
    if not sparse.issparse(W):
        return W[np.ix_(inverse, inverse)] * np.outer(share, share)
    half = sparse.diags_array(share / 2) @ W[inverse]
    half = sparse.csr_array((half.data, first[half.indices], half.indptr), shape=(n, n))
    return sparse.csr_array(half + half.T)
