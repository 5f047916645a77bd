"""A rule for the signs of eigenvectors, which a solver leaves to chance."""

import numpy as np

from admmkit._types import Array


def peak_upward(U: Array) -> Array:
    """Return U with the largest entry of each column positive."""
    return U * np.sign(U[np.abs(U).argmax(axis=0), np.arange(U.shape[1])]) + 0.0  # no −0.0
