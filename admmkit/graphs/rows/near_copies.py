"""Rows that are almost equal to another: a reposted text, or a second scan of one image."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from admmkit._types import Array, Indices


def near_copies(squares: Array, neighbors: Indices, factor: float) -> Indices | None:
    """Return each row's group of near copies, given its nearest rows; None if few have copies.

    A row's sorted distances jump by `factor` or more between its last copy and the next row. They
    also jump at the edge of a tight cluster, so groups count as copies only if most groups are
    single rows.
    """
    n, count = squares.shape
    if count < 5:
        return None
    jumps = squares[:, 1:] > factor**2 * squares[:, :-1]
    copies = np.where(jumps.any(axis=1), count - 1 - jumps[:, ::-1].argmax(axis=1), 0)
    # Groups of up to four rows arise by chance, and are too small to fill a list of neighbours.
    # A group of over a twentieth of the table is a cluster, however tight.
    copies[(copies < 4) | (copies > n / 20)] = 0
    rows, places = np.nonzero(np.arange(count) < copies[:, None])
    links = sparse.csr_array((np.ones(len(rows)), (rows, neighbors[rows, places])), shape=(n, n))
    groups = connected_components(links * links.T, directed=False)[1]
    sizes = np.bincount(groups)
    return groups if len(sizes) < 0.9 * n and np.median(sizes) == 1 else None
