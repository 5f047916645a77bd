"""The normalised Laplacian."""

import numpy as np
from scipy import sparse

from admmkit._checks import number
from admmkit._types import Matrix
from admmkit.graphs.affinity.validation import check_affinity, compact


def normalized_laplacian(affinity: Matrix, tau: float = 0.0) -> Matrix:
    """Return L = I − D^-½ W D^-½, where D holds the degrees plus `tau`.

    Parameters
    ----------
    affinity : array-like or sparse matrix of shape (n, n)
        W, with weights that are not negative. A self-loop counts toward its node's degree.
    tau : float
        Added to every degree, which stops small loose pieces of a network from passing for
        clusters. The mean degree is the usual choice.

    Returns
    -------
    ndarray or csr_array
        Sparse if `affinity` is. A node with no edge has the row of the identity.

    Examples
    --------
    >>> normalized_laplacian([[0, 4], [4, 0]])
    array([[ 1., -1.],
           [-1.,  1.]])
    """
    return laplacian_of(check_affinity(affinity), number("tau", tau))


def laplacian_of(W: Matrix, tau: float = 0.0) -> Matrix:
    """Return `normalized_laplacian` of a matrix that is checked already."""
    degrees = W.sum(axis=1) + tau
    scale = np.where(degrees > 0, degrees, 1.0) ** -0.5
    if sparse.issparse(W):
        L = sparse.csr_array(W, copy=True)
        L.data *= np.repeat(scale, np.diff(L.indptr))
        L.data *= scale[L.indices]
        return compact(sparse.eye_array(len(scale), format="csr") - L)
    L = W * -scale
    L *= scale[:, None]
    L.flat[:: len(L) + 1] += 1
    return L
