"""Solves with L + shift·I, for a normalised Laplacian L, whose eigenvalues lie in [0, 2]."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from admmkit._types import Array, Matrix
from admmkit.kernels.chebyshev import chebyshev_solve

Solver = Callable[[Array], Array]

#: The relative error of `rough_inverse`. A smaller one saved no dense passes.
_ERROR = 0.2
#: More products than this cost more than a solve with a factorisation: (dense, sparse).
_WORTH_FACTORISING = (4, 40)
_MOST_PRODUCTS = 1000


def factorises_cheaply(L: Matrix) -> bool:
    """Say whether a sparse L is small or nearly planar, so that its factors stay sparse."""
    if L.shape[0] <= 1000:
        return True
    position = np.argsort(reverse_cuthill_mckee(L, symmetric_mode=True))
    widths = position - np.minimum.reduceat(position[L.indices], L.indptr[:-1])
    return bool(np.mean(widths**2.0) <= 4 * L.nnz)


def exact_inverse(L: Matrix, shift: float) -> Solver:
    """Return B ↦ (L + shift·I)⁻¹B, by a factorisation."""
    n = L.shape[0]
    if isinstance(L, np.ndarray):
        shifted = L.copy()
        shifted.flat[:: n + 1] += shift
        factor = scipy.linalg.cho_factor(shifted.T, overwrite_a=True)
        return partial(scipy.linalg.cho_solve, factor, check_finite=False)
    shifted = (L + shift * sparse.eye_array(n)).tocsc()
    options = {"SymmetricMode": True}
    return splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve


def rough_inverse(L: Matrix, shift: float, lowest: float) -> Solver:
    """Return a positive definite stand-in for (L + shift·I)⁻¹, good from eigenvalue `lowest` up."""
    shift = max(shift, 1e-12)
    interval = (min(lowest, 1.0) + shift, 2 + shift)
    # Chebyshev's error after m products is 1 / cosh((m + 1)·rate).
    rate = math.acosh(2 * interval[1] / (2 - min(lowest, 1.0)) - 1)
    products = math.ceil(math.acosh(1 / _ERROR) / rate) - 1
    dense = isinstance(L, np.ndarray)
    if products > _WORTH_FACTORISING[not dense] and (dense or factorises_cheaply(L)):
        return exact_inverse(L, shift)
    return lambda B: chebyshev_solve(L, shift, B, interval, min(products, _MOST_PRODUCTS))
