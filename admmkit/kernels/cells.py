"""Chosen cells of a product of two thin matrices, and the fit of a factor to them."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from admmkit._types import Array
from admmkit.kernels.jit import kernel, plain_kernel
from admmkit.kernels.threads import run_all

#: The cells in a job: about a millisecond of work.
_JOB = 1 << 15
_TINY = 1e-300


@plain_kernel
def _fill(A: Array, B: Array, rows: Array, columns: Array, out: Array) -> None:
    for e in range(len(out)):
        a, b, total = A[rows[e]], B[columns[e]], 0.0
        for k in range(len(a)):
            total += a[k] * b[k]
        out[e] = total


def product_at(U: Array, s: Array, Vt: Array, rows: NDArray, columns: NDArray) -> Array:
    """Return the entries of U diag(s) Vt at these rows and columns, which must be in range."""
    A, B, out = np.ascontiguousarray(U * s), np.array(Vt.T, order="C"), np.empty(len(rows))
    parts = [slice(start, start + _JOB) for start in range(0, len(out), _JOB)]
    run_all(lambda part: _fill(A, B, rows[part], columns[part], out[part]), parts)
    return out


@kernel
def _refit(
    starts: Array, columns: Array, values: Array, A: Array, B: Array, ridge: Array, steps: int
) -> None:
    rank = len(ridge)
    r, p, q, diagonal = np.empty(rank), np.empty(rank), np.empty(rank), np.empty(rank)
    for i in range(len(A)):
        a = A[i]
        for k in range(rank):
            r[k], diagonal[k], p[k] = -ridge[k] * a[k], ridge[k] + _TINY, 0.0
        for e in range(starts[i], starts[i + 1]):
            b, miss = B[columns[e]], values[e]
            for k in range(rank):
                miss -= a[k] * b[k]
            for k in range(rank):
                r[k] += miss * b[k]
                diagonal[k] += b[k] * b[k]
        last = first = 0.0
        for step in range(steps):
            size = 0.0
            for k in range(rank):
                size += r[k] * r[k] / diagonal[k]
            if size <= 1e-12 * first:
                break
            for k in range(rank):
                p[k] = r[k] / diagonal[k] + (size / last * p[k] if step else 0.0)
                q[k] = ridge[k] * p[k]
            for e in range(starts[i], starts[i + 1]):
                b, along = B[columns[e]], 0.0
                for k in range(rank):
                    along += p[k] * b[k]
                for k in range(rank):
                    q[k] += along * b[k]
            curvature = 0.0
            for k in range(rank):
                curvature += p[k] * q[k]
            if not curvature > 1e-12 * size:
                break
            for k in range(rank):
                a[k] += size / curvature * p[k]
                r[k] -= size / curvature * q[k]
            last, first = size, max(first, size)


def refit_rows(S: Any, A: Array, B: Array, ridge: Array, steps: int) -> Array:
    """Return A after some steps of conjugate gradients on each of its rows.

    They lower Σ (ABᵀ − S)² over the stored entries of the CSR matrix S, plus Σₖ ridgeₖ ‖Aₖ‖².
    """
    A, B = np.array(A, order="C"), np.array(B, order="C")
    cuts = np.unique([0, *np.searchsorted(S.indptr, range(_JOB, S.nnz, _JOB)), len(A)])

    def run(rows: tuple[int, int]) -> None:
        top, end = rows
        _refit(S.indptr[top : end + 1], S.indices, S.data, A[top:end], B, ridge, steps)

    run_all(run, pairwise(cuts))
    return A
