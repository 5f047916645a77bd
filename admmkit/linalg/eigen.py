"""The smallest eigenpairs of a normalised Laplacian, by whichever solver suits it.

Sparse matrices go to the filter. LAPACK takes small ones, Lanczos dense ones and whatever needs
more digits than float32 has, and an inverse those whose gaps are tiny.
"""

import warnings
from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh, lobpcg

from admmkit._extras import require
from admmkit._types import Array, Matrix
from admmkit.linalg.filtered import FLOOR, filtered_eigenpairs
from admmkit.linalg.inverses import exact_inverse, factorises_cheaply
from admmkit.linalg.stiefel import project_out

Pairs = tuple[Array, Array]

#: LAPACK is the quickest up to this size, and when more than one pair in 12 is wanted.
_LAPACK_SIZE, _LAPACK_SHARE = 300, 12
#: Lanczos gives way after this many products, or one for each row of a dense matrix over 8.
_LANCZOS_PRODUCTS = 3000
#: Above this size, a matrix that Lanczos gives up on goes to multigrid and is not factorised.
_MULTIGRID_SIZE = 20_000
_SHIFT = 1e-9


def smallest_eigenpairs(
    L: Matrix, count: int, tol: float, seed: int, last_share: float = 0.0
) -> Pairs:
    """Return the `count` smallest eigenvalues of L, copies included, and their vectors.

    The residuals are below `tol`, and small beside the last eigenvalue however tiny that is. A
    last pair that is wanted only for its value may keep a residual of `last_share` of that.
    """
    n, dense = L.shape[0], isinstance(L, np.ndarray)
    if n > max(_LAPACK_SIZE, _LAPACK_SHARE * count):
        tiny = False
        if not dense and tol >= FLOOR:
            found = filtered_eigenpairs(L, count, tol, last_share, np.random.default_rng(seed))
            if found.converged:
                return found.values, found.vectors
            tiny = found.values[-1] <= 100 * tol
        rng = np.random.default_rng(seed)
        if dense or not factorises_cheaply(L):
            if not tiny and (pairs := _plain_lanczos(L, count, tol, rng)):
                return pairs
            if not dense and n > _MULTIGRID_SIZE:
                return _multigrid(L, count, tol, rng)
        if not dense:
            return _shift_invert(L, count, tol, rng)
    return scipy.linalg.eigh(L if dense else L.toarray(), subset_by_index=[0, count - 1])


def _plain_lanczos(L: Matrix, count: int, tol: float, rng: np.random.Generator) -> Pairs | None:
    """Return the pairs, or None if the gaps are tiny, which only an inverse does not mind."""
    n = L.shape[0]
    budget = n // 8 if isinstance(L, np.ndarray) else _LANCZOS_PRODUCTS
    try:
        values, vectors = _lanczos(lambda x: 2 * x - L @ x, n, count, tol, budget, rng)
    except ArpackNoConvergence:
        return None
    return (2 - values, vectors) if 2 - values[-1] > 100 * tol else None


def _lanczos(
    apply: Callable[[Array], Array],
    n: int,
    count: int,
    tol: float,
    budget: int,
    rng: np.random.Generator,
    slack: Callable[[float], float] = lambda last: 0.01 * (2 - last),
) -> Pairs:
    """Return the largest eigenpairs of a positive operator, largest first, by ARPACK.

    One Lanczos run can miss the copies of a repeated eigenvalue. So we look again, outside what
    was found, until nothing there exceeds the last eigenvalue by more than `slack`.
    """

    def run(matvec: Callable[[Array], Array], wanted: int, tol: float) -> Pairs:
        basis = min(2 * wanted + 20, n - 1)
        operator = LinearOperator((n, n), matvec, dtype=float)
        limits = {"ncv": basis, "tol": tol / 2, "maxiter": budget // (basis - wanted) + 2}
        return eigsh(operator, wanted, which="LA", v0=rng.standard_normal(n), **limits)

    def outside(x: Array) -> Array:
        return project_out(vectors, apply(project_out(vectors, x)))

    values, vectors = run(apply, count, tol)
    for _ in range(count):
        last = values.min()
        margin = max(slack(last), tol * last)
        if run(outside, 1, 2 * margin / last)[0][0] <= last + margin:
            break
        missed = run(outside, 1, tol)
        place = values.argmin()
        values[place], vectors[:, place] = missed[0][0], missed[1][:, 0]
    order = np.argsort(-values, kind="stable")
    return values[order], vectors[:, order]


def _shift_invert(L: Matrix, count: int, tol: float, rng: np.random.Generator) -> Pairs:
    solve, n = exact_inverse(L, _SHIFT), L.shape[0]
    try:
        vectors = _lanczos(solve, n, count, tol, 1000 + 20 * count, rng, lambda last: last / 100)[1]
    except ArpackNoConvergence:  # a crowd of eigenvalues at zero, of which any will do
        vectors = rng.standard_normal((n, count))
        for _ in range(30):
            vectors = np.linalg.qr(solve(vectors))[0]
    values, rotation = np.linalg.eigh(vectors.T @ (L @ vectors))
    return values, vectors @ rotation


def _multigrid(L: Matrix, count: int, tol: float, rng: np.random.Generator) -> Pairs:
    pyamg = require("pyamg", "scale")
    shifted = L.copy()
    shifted.setdiag(L.diagonal() + 1e-7)
    # Local weights spare PyAMG an estimate that draws on NumPy's global random state.
    smooth = ("jacobi", {"weighting": "local"})
    M = pyamg.smoothed_aggregation_solver(shifted, smooth=smooth).aspreconditioner()
    start = rng.standard_normal((L.shape[0], count + 2))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the solve's certificate judges the start
        values, vectors = lobpcg(L, start, M=M, tol=min(tol, 1e-7), maxiter=60, largest=False)
    order = np.argsort(values)[:count]
    return values[order], vectors[:, order]
