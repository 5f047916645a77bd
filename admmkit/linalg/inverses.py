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

#: The relative error of `RoughInverse`. A smaller one saved no dense passes.
_ERROR = 0.1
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


class RoughInverse:
    """Positive definite stand-ins for (L + shifts)⁻¹, good from the eigenvalue `lowest` up."""

    def __init__(self, L: Matrix, lowest: float) -> None:
        self.L, self.lowest, self._dense = L, min(lowest, 1.0), isinstance(L, np.ndarray)
        self._factor: tuple[float, Solver | None] = (math.nan, None)
        # Chebyshev's error after m products is 1 / cosh((m + 1)·rate), and rate² ≈ 2·shift.
        rate = math.acosh(1 / _ERROR) / _WORTH_FACTORISING[not self._dense]
        #: Shifts from here up need no factorisation, so they may differ from entry to entry.
        self.least_shift = rate * rate / 2 - self.lowest

    def __call__(self, B: Array, shifts: Array | float) -> Array:
        """Return about the X with LX + shifts∘X = B."""
        shift = max(float(np.min(shifts)), 1e-12)
        if np.ndim(shifts) == 0 and shift < self.least_shift:
            if self._factor[0] != shift:
                cheap = self._dense or factorises_cheaply(self.L)
                self._factor = shift, exact_inverse(self.L, shift) if cheap else None
            if self._factor[1] is not None:
                return self._factor[1](B)
        low, high = (self.lowest + shift) / (1 + shift), (2 + shift) / (1 + shift)
        rate = math.acosh((high + low) / max(high - low, 1e-16))
        products = min(math.ceil(math.acosh(1 / _ERROR) / rate) - 1, _MOST_PRODUCTS)
        return chebyshev_solve(self.L, shifts, B, (low, high), products)
