"""The geometry of n x k matrices with UᵀBU = I, and of stacks of them. None stands for B = I.

For complex matrices, every transpose is the conjugate one.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from admmkit._types import Array, Matrix
from admmkit.linalg.stiefel import rotation_to_pivots

#: The trials of `balancing_normal`, and the factors by which its steps grow and shrink.
_TRIALS, _GROW, _SHRINK = 80, 1.3, 0.4


def transposed(A: Array) -> Array:
    """Return the transpose of a matrix, or of each in a stack."""
    A = A.swapaxes(-1, -2)
    return A.conj() if A.dtype.kind == "c" else A


_t = transposed


def times(B: Matrix, X: Array) -> Array:
    """Return BX, for a matrix X or each in a stack."""
    if B is None:
        return X
    return B @ X if X.ndim < 3 else np.array([times(B, matrix) for matrix in X])


def retract(X: Array, B: Matrix = None) -> Array:
    """Return X(XᵀBX)^-½, the point of the manifold nearest to X in the norm of B."""
    values, vectors = np.linalg.eigh(_t(X) @ times(B, X))
    with np.errstate(all="ignore"):
        spread = (values[..., 0] / values[..., -1]).min()
    if not spread > 1e-14:
        raise np.linalg.LinAlgError("The columns are not independent.")
    U = X @ ((vectors / np.sqrt(values)[..., None, :]) @ _t(vectors))
    return U if spread > 0.01 else retract(U, B)  # the Gram matrix lost digits


def polar(M: Array) -> tuple[Array, float]:
    """Return the polar factor of any M, and its least singular value; NaN if M is not finite."""
    with np.errstate(all="ignore"):
        gram = _t(M) @ M
    if np.isfinite(gram).all():
        values, vectors = np.linalg.eigh(gram)
        if (values[..., 0] > 1e-4 * values[..., -1]).all():
            roots = np.sqrt(values)
            return M @ ((vectors / roots[..., None, :]) @ _t(vectors)), float(roots.min())
    if not np.isfinite(M).all():
        return np.full_like(M, np.nan), np.nan
    left, values, right = np.linalg.svd(M, full_matrices=False)
    return left @ right, float(values.min())


def tangent(U: Array, G: Array, B: Matrix = None, weights: Any = None) -> Array:
    """Return G − BUS, with the symmetric S at which `weights` times that is tangent at U."""
    if B is None and weights is None:
        S = _t(U) @ G
        return G - U @ ((S + _t(S)) / 2)
    N = times(B, U)
    weighted = _t(N if weights is None else weights * N)
    values, vectors = np.linalg.eigh(weighted @ N)
    S, sums = _t(vectors) @ (weighted @ G) @ vectors, values[..., None] + values[..., None, :]
    return G - N @ (vectors @ ((S + _t(S)) / sums) @ _t(vectors))


def balancing_normal(U: Array, v: Array, prox: Callable[[Array], Array]) -> Array:
    """Return about the US, with S symmetric, at which prox(v − US) − U is tangent at U.

    Each entry of S has its own step, which grows while its equation errs on one side and shrinks
    when that changes (Riedmiller's Rprop). So it soon crosses a range where the prox is flat.
    """

    def excess(S: Array) -> Array:
        E = _t(U) @ (prox(v - U @ S.view(U.dtype)) - U)
        return np.ascontiguousarray((E + _t(E)) / 2).view(float)

    S = np.zeros_like(_t(U) @ U).view(float)
    E = excess(S)
    best, least, steps = S, np.linalg.norm(E), np.abs(E)
    for _ in range(_TRIALS):
        S, last = S + np.sign(E) * steps, E
        E = excess(S)
        steps = np.where(E * last > 0, _GROW * steps, _SHRINK * steps)
        if (size := np.linalg.norm(E)) < least:
            best, least = S, size
    return U @ best.view(U.dtype)


def localize(U: Array) -> Array:
    """Rotate orthonormal columns so that each peaks on a row of its own.

    The rows are those that a pivoted QR picks (Damle, Lin and Ying's selected columns).
    """
    return U @ rotation_to_pivots(U)


def with_fill_in(Z: Array, slack: float, B: Matrix = None) -> Array:
    """Return Z, or else a point of the manifold with a few more non-zeros, all of them tiny.

    Where only the tails of two columns overlap, making them orthogonal could move those tails by
    far more than `slack`. An entry beside the other column's peak does it at the size of their
    product, and an exact stationary point has such entries too.
    """
    N, free = times(B, Z), Z != 0
    overlap, sizes = (np.abs(N) ** 2).T @ free, np.abs(N)
    overlap += overlap.T
    weak = np.triu(overlap < 0.25 * sizes.max(axis=0)[:, None] ** 2, 1)
    if not (weak & (np.abs(_t(N) @ Z) > slack * np.sqrt(overlap) + 1e-14)).any():
        return Z
    i, j = np.nonzero(weak)
    free[sizes.argmax(axis=0)[i], j] = True
    U = with_same_zeros(Z, B, free)
    return Z if U is None else np.where((Z != 0) | (np.abs(U) > 1e-15 * np.abs(U).max()), U, 0)


def with_same_zeros(Z: Array, B: Matrix = None, free: Any = None) -> Array | None:
    """Return a point of the manifold near Z that is zero wherever Z is, or None if none is found.

    It takes Gauss–Newton steps on ZᵀBZ = I that move only the other entries, or the `free` ones.
    """
    k, free = Z.shape[1], Z != 0 if free is None else free
    for _ in range(60):
        N = times(B, Z)
        excess = _t(Z) @ N - np.eye(k)
        if (error := np.abs(excess).max()) < 1e-14 * k:
            return Z
        if not error < 0.9:
            return None
        # Scaling by the diagonal evens out columns that overlap much and little.
        overlap = (np.abs(N) ** 2).T @ free
        overlap += overlap.T
        # Pairs of columns that overlap only in tiny entries are left to later steps. Solved with
        # the others, their equation would be met by removing a large entry.
        least = min(error * overlap.max(), overlap.flat[np.abs(excess).argmax()])
        scale = 1 / np.sqrt(np.where((overlap > 0) & (overlap >= least), overlap, np.inf))

        def change(S: Array, N: Array = N, scale: Array = scale) -> Array:
            product = _t(N) @ (free * (N @ (scale * S.view(N.dtype).reshape(k, k))))
            return (scale * (product + _t(product))).ravel().view(float) + 1e-12 * S

        wanted = (scale * (excess + _t(excess)) / 2).ravel().view(float)
        operator = LinearOperator((wanted.size,) * 2, change, dtype=float)
        S = cg(operator, wanted, rtol=1e-6, maxiter=200)[0]
        Z = Z - free * (N @ (scale * S.view(N.dtype).reshape(k, k)))
    return Z if error < 1e-10 else None
