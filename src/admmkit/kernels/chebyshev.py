"""Products of a sparse matrix with a block of columns, and Chebyshev's iteration made of them."""

import numpy as np

from admmkit._types import Array, Matrix
from admmkit.kernels.jit import lean_kernel
from admmkit.kernels.simd import fma, load, store, zeros
from admmkit.kernels.threads import run_all
from admmkit.kernels.tiles import aligned_zeros

_LANES = 8
#: Entries times columns in a job: about 0.3 ms of work, which repays the waking of a thread.
_JOB = 1 << 22


@lean_kernel
def _recur(
    starts: Array,
    columns: Array,
    entries: Array,
    rows: tuple[int, int],
    weights: tuple[float, float, float, float],
    X: Array,
    B: Array,
    out: Array,
) -> None:
    """Set out ← a·AX + b·X + c·B + d·out on some rows, for A in CSR form."""
    a, b, c, d = weights
    width = X.shape[1]
    for i in range(*rows):
        for lane in range(0, width, _LANES):
            product = zeros(_LANES)
            for p in range(starts[i], starts[i + 1]):
                e = np.uintp(p)
                product = fma(entries[e], load(X, columns[e] * width + lane, _LANES), product)
            to = i * width + lane
            total = fma(a, product, fma(b, load(X, to, _LANES), zeros(_LANES)))
            store(out, to, fma(c, load(B, to, _LANES), fma(d, load(out, to, _LANES), total)))


def _padded(X: Array) -> Array:
    padded = aligned_zeros(len(X), X.shape[1] + -X.shape[1] % _LANES)
    padded[:, : X.shape[1]] = X
    return padded


def _apply(A: Matrix, weights: tuple[float, ...], X: Array, B: Array, out: Array) -> None:
    if isinstance(A, np.ndarray):
        a, b, c, d = weights
        out[:] = a * (A @ X) + b * X + c * B + d * out
        return
    size = max(len(X) * _JOB // max(A.nnz * X.shape[1], 1), 1)
    jobs = [(start, min(start + size, len(X))) for start in range(0, len(X), size)]
    run_all(lambda rows: _recur(A.indptr, A.indices, A.data, rows, weights, X, B, out), jobs)


def multiply(A: Matrix, X: Array) -> Array:
    """Return AX for a dense or CSR matrix A."""
    if isinstance(A, np.ndarray):
        return A @ X
    padded = _padded(X)
    out = aligned_zeros(*padded.shape)
    _apply(A, (1.0, 0.0, 0.0, 0.0), padded, padded, out)
    return np.ascontiguousarray(out[:, : X.shape[1]])


def chebyshev_solve(
    A: Matrix, shift: float, B: Array, interval: tuple[float, float], products: int
) -> Array:
    """Approximate (A + shift·I)⁻¹B with so many products; `interval` holds the eigenvalues."""
    centre, radius = (interval[1] + interval[0]) / 2, (interval[1] - interval[0]) / 2
    if products == 0:
        return B / centre
    padded = _padded(B)
    X, before = _padded(B / centre), aligned_zeros(*padded.shape)
    omega = 2.0
    for _ in range(products):
        # X ← ω(X + residual / centre) + (1 − ω)·before
        omega = 1 / (1 - omega * (radius / centre) ** 2 / 4)
        rate = omega / centre
        _apply(A, (-rate, omega - rate * shift, rate, 1 - omega), X, padded, before)
        X, before = before, X
    return X[:, : B.shape[1]]
