"""A Hessian in its cheapest form for products (sparse, dense or FᵀF), and its top eigenvalue."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy import sparse
from scipy.linalg.lapack import dpstrf

from admmkit._types import Array, Matrix
from admmkit.kernels.compressed import NO_ROWS, rows_of
from admmkit.kernels.polar_steps import QuadraticForm

#: Lanczos steps. They leave the largest eigenvalue of a Laplacian 1% short.
_STEPS = 12
_EMPTY = np.empty((0, 0))


def matrix_form(Q: Matrix, q: Array, constant: float = 0.0) -> QuadraticForm:
    """Return the form of ½⟨U, QU⟩ + ⟨q, U⟩ + constant, by rows or factors if that is cheaper."""
    if sparse.issparse(Q) or np.count_nonzero(Q) < 0.05 * Q.size:
        Q = sparse.csr_array(Q, dtype=float)
        return QuadraticForm(rows_of(Q), _EMPTY, _EMPTY, 0.0, _columns(q), constant)
    sign = -1.0 if Q.trace() < 0 else 1.0
    if (F := _thin_root(sign * Q)) is not None:
        return factored_form(F, sign, q, constant)
    return QuadraticForm(
        NO_ROWS, np.require(Q, float, ["C", "W"]), _EMPTY, 0.0, _columns(q), constant
    )


def factored_form(F: Array, factor: float, q: Array, constant: float = 0.0) -> QuadraticForm:
    """Return the form in which Q is `factor` times FᵀF."""
    if len(F) > F.shape[1]:
        return matrix_form(factor * (F.T @ F), q, constant)
    return QuadraticForm(
        NO_ROWS, _EMPTY, np.require(F, float, ["C", "W"]), factor, _columns(q), constant
    )


def largest_diagonal(f: QuadraticForm) -> float:
    """Return the largest entry on the diagonal of Q, which its top eigenvalue is not below."""
    if f.F.size or f.P.size:
        return float(np.max(f.factor * norm(f.F, axis=0) ** 2 if f.F.size else f.P.diagonal()))
    rows = np.repeat(np.arange(len(f.S.lengths)), f.S.lengths.astype(int))
    return float(np.bincount(rows, f.S.values * (rows == f.S.columns), len(f.q)).max())


def _columns(q: Array) -> Array:
    return np.array(q, float, order="C", ndmin=2)


def _thin_root(Q: Array) -> Array | None:
    """Return an F with FᵀF = Q and under half as many rows as columns, if there is one."""
    if (n := len(Q)) < 100:
        return None
    R, order, rank, _ = dpstrf(Q)
    if not 0 < 2 * rank < n:
        return None
    F = np.empty((rank, n))
    F[:, order - 1] = np.triu(R[:rank])
    probe = np.random.default_rng(0).standard_normal(n)
    # Entry by entry, since rows in small units would be lost in a norm.
    error, size = np.abs(F.T @ (F @ probe) - Q @ probe), np.sqrt(np.abs(Q.diagonal()))
    return F if np.all(error <= 1e-12 * size * norm(size)) else None


def largest_eigenvalue(times: Callable[[Any], Array], project: Any, start: Array) -> float:
    """Estimate from below, by Lanczos, the top eigenvalue of `times` on the range of `project`."""
    basis, images = [], []
    v = project(start)
    for _ in range(_STEPS):
        if not 0 < (length := norm(v)) < np.inf:
            break
        basis.append(v / length)
        images.append(v := times(basis[-1]))
        size, V = norm(v), np.array(basis)
        for _ in range(2):
            v = project(v - (V @ v) @ V)
        if not norm(v) > 1e-11 * size:
            break
    T = np.inner(basis, images) if basis else np.zeros((1, 1))
    return float(np.linalg.eigvalsh((T + T.T) / 2)[-1]) if np.isfinite(T).all() else 0.0
