"""The smallest eigenpairs of a sparse normalised Laplacian, by filtered subspace iteration.

A block of vectors, some more than are wanted, is multiplied by a Chebyshev polynomial in L that
is small above the block's last Ritz value and grows fast below it. A Rayleigh–Ritz step then
sorts the block out. Unlike Lanczos, a block finds every copy of a repeated eigenvalue.
"""

import math
from typing import NamedTuple

import numpy as np

from admmkit._types import Array, Matrix
from admmkit.kernels.chebyshev import LANES, SlicedMatrix
from admmkit.kernels.products import multiply
from admmkit.kernels.tiles import aligned_zeros

#: Float32 shows no residual below this, and tells no eigenvalues apart below the second.
FLOOR, _TINY = 1e-6, 2e-5
#: A round favours the first vector over the block's last by no more than this, or the last would
#: be lost in the first one's rounding.
_MOST_GROWTH = 3e4
#: It gives up when it would take more products than this.
_MOST_PRODUCTS = 5000


class Filtered(NamedTuple):
    """The Ritz pairs that were reached. The values are upper bounds, converged or not."""

    values: Array
    vectors: Array
    converged: bool


def filtered_eigenpairs(
    L: Matrix, count: int, tol: float, last_share: float, rng: np.random.Generator
) -> Filtered:
    """Return the `count` smallest eigenpairs, with residuals below `tol`.

    They are also small beside the last eigenvalue. The last pair's residual may be as large as
    `last_share` of its eigenvalue.
    """
    A, width = SlicedMatrix(L), LANES * math.ceil((count + max(3, count // 6)) / LANES)
    X = A.pack(rng.random((L.shape[0], width)) - 0.5)
    cut, degree, spent, expected = 0.3, 10, 0, math.inf
    while True:
        X, values, residuals = _rayleigh_ritz(A, A.recur(X, _filter(cut, degree)), count)
        last, spent = values[count - 1], spent + degree
        goals = np.full(count, min(tol, 100 * tol * last + tol / 1000, 0.03 * max(last, _TINY)))
        goals[-1] = max(goals[-1], last_share * last)
        # Below the floor, only the filter's known rate says how far the error has fallen.
        excess = np.where(
            residuals > FLOOR, residuals / goals, np.minimum(residuals / goals, expected)
        )
        if (excess <= 1).all() or last < _TINY:
            break
        # A cut at the last wanted value, as in a crowd of equal ones, would favour nothing.
        cut = min(max(values[-1], 1.05 * last), 1.9)
        rates = _rate(np.minimum(values[:count], 0.99 * cut), cut)
        needed = np.max(np.log(2 * np.maximum(excess, 0.5)) / rates)
        if spent + min(needed, 10 * spent) > _MOST_PRODUCTS:
            break
        # While the cut is still falling, a long round would be wasted on too wide an interval.
        degree = math.ceil(min(needed + 1, math.log(_MOST_GROWTH) / rates[0], 3 * spent))
        expected = excess / np.cosh(degree * rates)
    U = A.unpack(X, count)
    values, rotation = _ritz(U.T @ multiply(L, U), U.T @ U)
    return Filtered(values, U @ rotation, bool((excess <= 1).all() and last >= _TINY))


def _rate(values: Array, cut: float) -> Array:
    """Return the logarithm of what each product multiplies these eigenvalues' vectors by."""
    return np.arccosh((2 + cut - 2 * values) / (2 - cut))


def _filter(cut: float, degree: int) -> Array:
    """Return the recurrence of the Chebyshev polynomial that stays within ±1 from `cut` to 2."""
    radius = 1 - cut / 2
    weights = np.tile([2 / radius, cut / radius, -1.0], (degree, 1))
    weights[0] /= 2
    return weights


def _rayleigh_ritz(A: SlicedMatrix, blocks: Array, count: int) -> tuple[Array, Array, Array]:
    """Return the blocks of Ritz vectors, their values, and the first `count` residuals."""
    X = _columns(blocks).astype(float)
    blocks = _blocks(X @ _whitening(X.T @ X))
    X, LX = _columns(blocks), _columns(A.recur(blocks, np.array([[-1.0, 1.0, 0.0]])))
    values, rotation = np.linalg.eigh((X.T @ LX).astype(float))
    rotation = rotation.astype(np.float32)
    X = X @ rotation
    errors = LX @ rotation - X * values.astype(np.float32)
    return _blocks(X), values, np.sqrt(np.einsum("ij,ij->j", errors, errors)[:count])


def _ritz(H: Array, gram: Array) -> tuple[Array, Array]:
    basis = _whitening(gram)
    values, rotation = np.linalg.eigh(basis.T @ H @ basis)
    return values, basis @ rotation


def _whitening(gram: Array) -> Array:
    """Return the triangular matrix that makes columns with this Gram matrix orthonormal."""
    return np.linalg.inv(np.linalg.cholesky(gram + 1e-14 * np.diag(gram.diagonal()))).T


def _columns(blocks: Array) -> Array:
    return blocks.transpose(1, 0, 2).reshape(blocks.shape[1], -1)


def _blocks(X: Array) -> Array:
    blocks = aligned_zeros(X.shape[1] // LANES, len(X), LANES, dtype=np.float32)
    blocks[:] = X.reshape(len(X), -1, LANES).transpose(1, 0, 2)
    return blocks
