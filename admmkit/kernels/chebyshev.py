"""Products of a matrix with a block of columns, and Chebyshev's iteration made of them.

A sparse matrix takes the columns eight at a time, so that each row of a block is one cache line
and one vector. Blocks are independent, and are what the threads share out.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from admmkit._types import Array, Matrix
from admmkit.kernels.jit import inline, lean_kernel
from admmkit.kernels.simd import fma, item, load, store, zeros
from admmkit.kernels.threads import run_all
from admmkit.kernels.tiles import aligned_zeros

_LANES = 8
#: With fewer products of an entry and a block than this, 1 ms, a second thread gains nothing.
_THREADED_WORK = 700_000


@inline
def _row_product(A: tuple[Array, Array, Array], i: int, X: Array) -> Any:
    starts, columns, entries = A
    total = zeros(_LANES)
    for p in range(starts[i], starts[i + 1]):
        total = fma(item(entries, p), load(X, item(columns, p) * _LANES, _LANES), total)
    return total


@inline
def _copy_columns(target: Array, to: int, source: Array, start: int) -> None:
    count = min(_LANES, target.shape[1] - to, source.shape[1] - start)
    for i in range(len(source)):
        for c in range(count):
            target[i, np.uintp(to + c)] = source[i, np.uintp(start + c)]


@lean_kernel
def _multiply_block(A: tuple, start: int, scratch: Array, out: Array, X: Array) -> None:
    block, product = scratch[0], scratch[1]
    _copy_columns(block, 0, X, start)
    for i in range(len(X)):
        store(product, i * _LANES, _row_product(A, i, block))
    _copy_columns(out, start, product, 0)


@lean_kernel
def _solve_block(
    A: tuple, start: int, scratch: Array, out: Array, B: Array, S: Array, weights: Array
) -> None:
    b, s, X, before = scratch[0], scratch[1], scratch[2], scratch[3]
    _copy_columns(b, 0, B, start)
    _copy_columns(s, 0, S, start)
    _copy_columns(X, 0, out, start)
    for row in weights:
        for i in range(len(B)):
            at = i * _LANES
            x = load(X, at, _LANES)
            rest = fma(-1.0, _row_product(A, i, X), fma(1.0, x, load(b, at, _LANES)))
            kept = fma(row[1], x, fma(row[2], load(before, at, _LANES), zeros(_LANES)))
            store(before, at, fma(row[0], fma(load(s, at, _LANES), rest, zeros(_LANES)), kept))
        X, before = before, X
    _copy_columns(out, start, X, 0)


def _by_blocks(
    kernel: Callable[..., None], A: Matrix, arrays: int, products: int, out: Array, *args: Array
) -> Array:
    def run(start: int) -> None:
        scratch = aligned_zeros(arrays, len(out), _LANES)
        kernel((A.indptr, A.indices, A.data), start, scratch, out, *args)

    blocks = range(0, out.shape[1], _LANES)
    run_all(run, blocks, threaded=A.nnz * products * len(blocks) >= _THREADED_WORK)
    return out


def multiply(A: Matrix, X: Array) -> Array:
    """Return AX for a dense or CSR matrix A."""
    if isinstance(A, np.ndarray):
        return A @ X
    return _by_blocks(_multiply_block, A, 2, 1, np.empty(X.shape), np.require(X, float, ["C", "W"]))


def chebyshev_solve(
    L: Matrix, shifts: Array | float, B: Array, interval: tuple[float, float], products: int
) -> Array:
    """Approximate the X with LX + shifts∘X = B, by so many products with L.

    Each entry's equation is divided by 1 + its shift, and `interval` holds the eigenvalues of
    the system that this gives.
    """
    centre, radius = (interval[1] + interval[0]) / 2, (interval[1] - interval[0]) / 2
    S = 1 / (centre + centre * shifts)
    X = S * B
    if products == 0:
        return X
    # X ← ω(X + S∘residual) + (1 − ω)·before, which is a·S∘(B + X − LX) + b·X + c·before.
    omegas = [2.0]
    for _ in range(products):
        omegas.append(1 / (1 - omegas[-1] * (radius / centre) ** 2 / 4))
    weights = np.array([(omega, omega - omega / centre, 1 - omega) for omega in omegas[1:]])
    if not isinstance(L, np.ndarray):
        S = S if np.ndim(S) else np.full(B.shape, S)
        return _by_blocks(_solve_block, L, 4, products, X, B, np.asarray(S), weights)
    before = np.zeros(B.shape)
    for a, b, c in weights:
        X, before = a * S * (B + X - L @ X) + b * X + c * before, X
    return X
