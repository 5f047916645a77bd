"""Where a row stands among fitted clusters: its embedding, its label and how sure that is."""

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from admmkit._types import Array, Indices, Matrix
from admmkit._warn import warn
from admmkit.graphs.affinity.laplacian import laplacian_of
from admmkit.graphs.rows.table import membership, unit_rows
from admmkit.linalg.signs import peak_upward


def confidence(embedding: Array, labels: Indices) -> Array:
    """Return 1 − a/b, or 0 if that is less: a is the distance to the own centre, b to the next."""
    rows = unit_rows(embedding)
    centres = unit_rows(membership(labels).T @ rows)
    if len(centres) == 1:
        return np.ones(len(labels))
    cosines, each = rows @ centres.T, np.arange(len(labels))
    own = cosines[each, labels]
    cosines[each, labels] = -1
    squares = np.maximum(1 - own, 0) / np.maximum(1 - cosines.max(axis=1), np.finfo(float).eps)
    return np.maximum(1 - np.sqrt(squares), 0)


def one_column(U: Array, W: Matrix) -> Array:
    """Return the smoothest direction in U that is orthogonal to the trivial one, √degree."""
    if U.shape[1] == 1:
        return U
    rest = U @ null_space(np.sqrt(W.sum(axis=1))[None] @ U)
    column = rest @ np.linalg.eigh(rest.T @ (laplacian_of(W) @ rest))[1][:, :1]
    return peak_upward(column)


def mean_embedding(links: sparse.csr_array, embedding: Array) -> Array:
    """Return the weighted mean of the rows that each new row is linked to; zero for no link."""
    totals = links.sum(axis=1)
    return links @ embedding / np.where(totals > 0, totals, 1)[:, None]


def vote(links: sparse.csr_array, labels: Indices) -> Indices:
    """Return the cluster that has most of each new row's weight; the largest for no link."""
    votes = (links @ membership(labels)).toarray()
    alone = np.flatnonzero(~votes.any(axis=1))
    if len(alone):
        warn(
            f"{len(alone)} new row(s), the first being row {alone[0]}, have no affinity to any "
            "fitted row. They are put in the largest cluster."
        )
        votes[alone] = np.bincount(labels)
    return votes.argmax(axis=1)
