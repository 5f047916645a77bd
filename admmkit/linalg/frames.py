"""The manifold of n x k matrices with UᵀBU = I, and descent on it. None stands for B = I.

For complex matrices, every transpose is the conjugate one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from admmkit._types import Array, Matrix
from admmkit.linalg.stiefel import rotation_to_pivots

#: `descend` stops when the gradient has fallen to this share, or after this many trials.
_REDUCTION, _MOST_TRIALS = 0.1, 40


@dataclass(frozen=True, eq=False)
class Frames:
    """The manifold, as the engine asks of one."""

    metric: Matrix = None

    def retract(self, x: Array) -> Array:
        """Return the nearest point of the manifold."""
        return retract(x, self.metric)

    def tangent(self, x: Array, direction: Array) -> Array:
        """Return the part of `direction` along the manifold at `x`."""
        return tangent(x, direction, self.metric)

    def with_same_zeros(self, z: Array) -> Array | None:
        """Return a point of the manifold near `z` that is zero wherever `z` is, if there is one."""
        return with_same_zeros(z, self.metric)


def _t(A: Array) -> Array:
    return A.T.conj() if A.dtype.kind == "c" else A.T


def retract(X: Array, B: Matrix = None) -> Array:
    """Return X(XᵀBX)^-½, the point of the manifold nearest to X in the norm of B."""
    values, vectors = np.linalg.eigh(_t(X) @ (X if B is None else B @ X))
    if not values[0] > 1e-14 * values[-1]:
        raise np.linalg.LinAlgError("The columns are not independent.")
    U = X @ ((vectors / np.sqrt(values)) @ _t(vectors))
    return U if values[0] > 0.01 * values[-1] else retract(U, B)  # the Gram matrix lost digits


def tangent(U: Array, G: Array, B: Matrix = None) -> Array:
    """Return the part of G along the manifold at U. The rest is BUS for a symmetric S."""
    if B is None:
        S = _t(U) @ G
        return G - U @ ((S + _t(S)) / 2)
    N = B @ U
    values, vectors = np.linalg.eigh(_t(N) @ N)
    S = _t(vectors) @ (_t(N) @ G) @ vectors
    return G - N @ (vectors @ ((S + _t(S)) / np.add.outer(values, values)) @ _t(vectors))


def descend(
    value: Callable[[Array], float],
    gradient: Callable[[Array], Array],
    U: Array,
    step: float,
    B: Matrix = None,
    curvatures: Array | None = None,
) -> Array:
    """Return a point no higher than U, by Barzilai–Borwein steps from a first length `step`.

    Given the relative `curvatures` of the rows, it descends in units in which they are alike.
    """
    if curvatures is not None:
        w = 1 / np.sqrt(curvatures)[:, None]
        scaled = B.multiply(w).multiply(w.T) if sparse.issparse(B) else w * B * w.T
        return w * descend(
            lambda V: value(w * V), lambda V: w * gradient(w * V), U / w, step, scaled
        )
    ceiling, G = value(U), tangent(U, gradient(U), B)
    level, goal, slack = ceiling, _REDUCTION * norm(G), 1e-13 * abs(ceiling)
    for trial in range(_MOST_TRIALS):
        slope = float(norm(G))
        if not math.isfinite(ceiling + slope):
            return np.full_like(U, np.nan)
        if slope <= goal:
            break
        step = min(step, float(norm(U)) / slope)
        V = retract(U - step * G, B)
        new_level = value(V)
        # Only the start has to be beaten: these steps are quick because they need not all descend.
        if not new_level <= ceiling - 1e-4 * step * slope**2 + slack:
            fall = step * slope**2
            step *= min(0.5, max(0.01, fall / 2 / (abs(new_level - level) + fall)))
            continue
        H = tangent(V, gradient(V), B)
        s, y = V - U, H - G
        bend = float(np.vdot(s, y).real)
        step = 2 * step if bend <= 0 else norm(s) ** 2 / bend if trial % 2 else bend / norm(y) ** 2
        U, G, level = V, H, new_level
    return U


def localize(U: Array) -> Array:
    """Rotate orthonormal columns so that each peaks on a row of its own.

    The rows are those that a pivoted QR picks (Damle, Lin and Ying's selected columns).
    """
    return U @ rotation_to_pivots(U)


def with_same_zeros(Z: Array, B: Matrix = None) -> Array | None:
    """Return a point of the manifold near Z that is zero wherever Z is, or None if none is found.

    It takes Gauss–Newton steps on ZᵀBZ = I that move only the other entries.
    """
    k, free = Z.shape[1], Z != 0
    for _ in range(60):
        N = Z if B is None else B @ Z
        excess = _t(Z) @ N - np.eye(k)
        if (error := np.abs(excess).max()) < 1e-14 * k:
            return Z
        if not error < 0.9:
            return None
        # Scaling by the diagonal evens out columns that overlap much and little.
        overlap = (np.abs(N) ** 2).T @ free
        overlap += overlap.T
        # Columns that share only dust wait their turn: beside the rest, their equation would be
        # met by taking away a large entry.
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
