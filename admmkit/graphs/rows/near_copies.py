"""Rows that repeat another but for a trace: a reposted text, or a second scan of one image."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from admmkit._types import Array, Indices


def near_copies(squares: Array, neighbors: Indices, leap: float) -> Indices | None:
    """Return each row's group of near copies, given its nearest rows; None if few have copies.

    A row has copies if its distances grow by the factor `leap` after them. Tight clusters look
    the same, but then most groups are large. Copies are told by the many rows that stand alone.
    """
    n, count = squares.shape
    if count < 5:
        return None
    leaps = squares[:, 1:] > leap**2 * squares[:, :-1]
    copies = np.where(leaps.any(axis=1), count - 1 - leaps[:, ::-1].argmax(axis=1), 0)
    # Pairs and triples arise by chance, and are too small to fill a list of neighbours.
    # A twentieth of the table is a cluster, however tight.
    copies[(copies < 4) | (copies > n / 20)] = 0
    rows, places = np.nonzero(np.arange(count) < copies[:, None])
    links = sparse.csr_array((np.ones(len(rows)), (rows, neighbors[rows, places])), shape=(n, n))
    groups = connected_components(links * links.T, directed=False)[1]
    sizes = np.bincount(groups)
    return groups if len(sizes) < 0.9 * n and np.median(sizes) == 1 else None
