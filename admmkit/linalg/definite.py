"""Whether a matrix is symmetric and semidefinite, and the sparse LDLᵀ that can show it."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh, splu

from admmkit._arrays import ASYMMETRY
from admmkit._memory import affordable
from admmkit._types import Array, Matrix
from admmkit.kernels.ordering import minimum_degree

#: With a unit diagonal, an eigenvalue this far below zero is rounding.
_ROUNDING = 1e-11
#: Up to this order a matrix is tested as a dense array.
_SMALL = 300
#: The random vectors on which an operator is compared with its adjoint.
_PROBES = 6
#: A factorisation of more operations than this would take a minute.
_MOST_WORK = 1e11
#: SuperLU's peak bytes for each entry of L, with the copies that are taken of its factors.
BYTES_OF_FILL = 60


def is_asymmetric_map(P: LinearOperator, precision: float) -> bool:
    """Say whether some row of an operator differs from its adjoint's by more than rounding."""
    probes = np.random.default_rng(0).standard_normal((_PROBES, P.shape[0]))
    own, mirrored = (np.array([f(x).copy() for x in probes]) for f in (P.matvec, P.rmatvec))
    sizes, gaps = np.abs(own).max(axis=0), np.abs(own - mirrored).max(axis=0)
    return bool(np.any(gaps > ASYMMETRY * sizes + 64 * precision * sizes.max()))


def convexity(P: Any, precision: float) -> tuple[bool | None, Array | None]:
    """Say whether a symmetric P is semidefinite but for rounding; None if that is too costly.

    In single precision, also return what its diagonal needs in order to be so exactly, if anything.
    Zero in place of each negative eigenvalue would not do: the rounding of a linear term would then
    leave the loss with no minimum.
    """
    if (n := P.shape[0]) <= _SMALL and not isinstance(P, np.ndarray):
        P = P.toarray() if sparse.issparse(P) else np.array([(P @ e).copy() for e in np.eye(n)]).T
        P = P.astype(np.result_type(P, float))
    if (found := _is_semidefinite(P, _ROUNDING)) is not False or precision < _ROUNDING:
        return found, None
    share = 16 * math.sqrt(n) * precision  # random errors of one size add up as √n
    if not (found := _is_semidefinite(P, share)) or isinstance(P, LinearOperator):
        return found, None
    while share > precision and _is_semidefinite(P, share / 4):
        share /= 4
    return True, 2 * share * P.diagonal().real


def _is_semidefinite(P: Any, rounding: float) -> bool | None:
    """Say whether P, scaled to a unit diagonal, has no eigenvalue below −`rounding`."""
    if isinstance(P, LinearOperator):
        return _by_lanczos(P, rounding)
    diagonal = P.diagonal().real
    if not (used := diagonal > 0).all():
        if abs(P[~used]).sum():
            return False
        P, diagonal = P[used][:, used], diagonal[used]
    if isinstance(P, np.ndarray):
        shifted = P.copy()
        shifted.flat[:: len(P) + 1] += rounding * diagonal
        return not (P.size and get_lapack_funcs("potrf", (P,))(shifted.T, overwrite_a=True)[1])
    if np.all(np.ravel(abs(P).sum(axis=1)) <= (2 + rounding) * diagonal):  # Gershgorin's discs
        return True
    shifted = sparse.csc_array(P + sparse.diags_array(rounding * diagonal))
    if not factorises_within_limits(shifted):
        return _by_lanczos(P, rounding)
    factor = symmetric_lu(shifted)
    return factor is not None and bool(np.all(factor.U.diagonal().real > 0))


def _by_lanczos(P: Any, rounding: float) -> bool | None:
    """Judge by the two ends of the spectrum, if the lower is clearly away from zero."""
    start, found = np.random.default_rng(0).standard_normal(P.shape[0]), {"return_eigenvectors": 0}
    try:
        size = abs(eigsh(P, 1, which="LM", v0=start, tol=1e-2, maxiter=20, **found)[0])
        shifted = LinearOperator(P.shape, lambda x: 2 * size * x - P @ x, dtype=P.dtype)
        lowest = (
            2 - eigsh(shifted, 1, which="LA", v0=start, tol=1e-4, maxiter=50, **found)[0] / size
        )
    except ArpackError:
        return None
    return False if lowest < -rounding else True if lowest > 1e-3 else None


def symmetric_lu(M: Matrix, order: str = "MMD_AT_PLUS_A") -> Any:
    """Return SuperLU's factors of a symmetric CSC matrix with U = DLᵀ, or None at a zero pivot."""
    options = {"SymmetricMode": True, "Equil": False}
    try:
        factor = splu(M, order, diag_pivot_thresh=0, relax=1, panel_size=1, options=options)
    except RuntimeError:
        return None
    return factor if np.array_equal(factor.perm_r, factor.perm_c) else None


def factorises_within_limits(M: Matrix) -> bool:
    """Say whether the factors of a symmetric CSC matrix with a full diagonal can be afforded."""
    most = affordable(BYTES_OF_FILL * M.shape[0] ** 2) / BYTES_OF_FILL
    pattern = abs(M) + abs(M.T)  # which is symmetric even if rounding has left M not quite so
    _, entries, work = minimum_degree(pattern.indptr, pattern.indices, most, _MOST_WORK)
    return entries <= most and work <= _MOST_WORK
