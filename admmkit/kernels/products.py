"""The product of a matrix with a block of columns, in float64.

A sparse matrix takes the columns eight at a time, so that each row of a block is one cache line
and one vector. Blocks are independent, and are what the threads share out.
"""

import numpy as np

from admmkit._types import Array, Matrix
from admmkit.kernels.jit import lean_kernel
from admmkit.kernels.simd import fma, item, load, store, zeros
from admmkit.kernels.threads import run_all
from admmkit.kernels.tiles import aligned_zeros

_LANES = 8
#: With fewer products of an entry and a block than this, 1 ms, a second thread gains nothing.
_THREADED_WORK = 700_000


@lean_kernel
def _multiply_block(A: tuple, start: int, block: Array, out: Array, X: Array) -> None:
    starts, columns, entries = A
    n, count = len(X), min(_LANES, X.shape[1] - start)
    for i in range(n):
        for c in range(count):
            block[i, c] = X[i, np.uintp(start + c)]
    for i in range(n):
        total = zeros(block, _LANES)
        for p in range(starts[i], starts[i + 1]):
            total = fma(item(entries, p), load(block, item(columns, p) * _LANES, _LANES), total)
        store(block, n * _LANES, total)
        for c in range(count):
            out[i, np.uintp(start + c)] = block[n, c]


def multiply(A: Matrix, X: Array) -> Array:
    """Return AX for a square matrix A, dense or CSR."""
    if isinstance(A, np.ndarray):
        return A @ X
    X, out = np.require(X, float, ["C", "W"]), np.empty(X.shape)

    def run(start: int) -> None:
        block = aligned_zeros(len(X) + 1, _LANES)
        _multiply_block((A.indptr, A.indices, A.data), start, block, out, X)

    blocks = range(0, X.shape[1], _LANES)
    run_all(run, blocks, threaded=A.nnz * len(blocks) >= _THREADED_WORK)
    return out
