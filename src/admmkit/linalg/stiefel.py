"""Matrices with orthonormal columns."""

import numpy as np

from admmkit._types import Array


def project_out(U: Array, A: Array) -> Array:
    """Return (I − UUᵀ)A."""
    return A - U @ (U.T @ A)


def orthonormalize(X: Array) -> Array:
    """Return an orthonormal basis for the columns of `X`, close to them if they nearly are one."""
    gram = X.T @ X
    if np.linalg.norm(gram - np.eye(len(gram))) < 0.9:  # well conditioned: Cholesky is exact
        return X @ np.linalg.inv(np.linalg.cholesky(gram)).T
    Q, R = np.linalg.qr(X)
    return Q * np.where(np.diag(R) < 0, -1.0, 1.0)
