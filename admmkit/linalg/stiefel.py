"""Matrices with orthonormal columns."""

import numpy as np
import scipy.linalg

from admmkit._types import Array, Indices


def project_out(U: Array, A: Array) -> Array:
    """Return (I − UUᵀ)A."""
    return A - U @ (U.T @ A)


def projector_distance(U: Array, V: Array) -> float:
    """Return ‖UUᵀ − VVᵀ‖ for two matrices with orthonormal columns."""
    overlap = U.T @ V
    square = len(overlap) - np.vdot(overlap, overlap)
    if square < 1e-8:  # the short formula has lost its digits
        square = np.linalg.norm(V - U @ overlap) ** 2
    return float(np.sqrt(2 * square))


def orthonormalize(X: Array) -> Array:
    """Return an orthonormal basis for the columns of `X`, close to them if they nearly are one."""
    gram = X.T @ X
    if np.linalg.norm(gram - np.eye(len(gram))) < 0.9:  # well conditioned: Cholesky is exact
        return X @ np.linalg.inv(np.linalg.cholesky(gram)).T
    Q, R = np.linalg.qr(X)
    return Q * np.where(np.diag(R) < 0, -1.0, 1.0)


def rotation_to_pivots(U: Array) -> Array:
    """Return the rotation that lays U's most distinct rows, those of pivoted QR, along the axes."""
    pivots = scipy.linalg.qr(U.T, mode="r", pivoting=True)[1][: U.shape[1]]
    return nearest_rotation(U[pivots].T)


def rotation_to_peaks(U: Array) -> Array:
    """Return a rotation that makes U's columns more local: one step up its sum of fourth powers."""
    return nearest_rotation(U.T @ (U * U * U))


def order_by_peaks(U: Array) -> Indices:
    """Sort the rows by where their two largest entries stand, and then by the second one's size."""
    sizes, rows = np.abs(U), np.arange(len(U))
    first = sizes.argmax(axis=1)
    sizes[rows, first] = 0
    second = sizes.argmax(axis=1)
    return np.argsort(first * U.shape[1] + second + sizes[rows, second], kind="stable")


def nearest_rotation(A: Array) -> Array:
    """Return the orthogonal matrix nearest to a square one."""
    left, _, right = np.linalg.svd(A)
    return left @ right
