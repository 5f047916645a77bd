"""Solves with L + shift·I, for a normalised Laplacian L, whose eigenvalues lie in [0, 2]."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from admmkit._types import Array, Matrix
from admmkit.kernels.chebyshev import SlicedMatrix

Solver = Callable[[Array], Array]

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
    """Positive definite stand-ins for (L + shifts)⁻¹, within `error` from `lowest` up."""

    def __init__(self, L: Matrix, lowest: float, error: float = 0.1) -> None:
        self._decay = math.acosh(1 / error)
        self.L, self.lowest, self._dense = L, min(lowest, 1.0), isinstance(L, np.ndarray)
        self._factor: tuple[float, Solver | None] = (math.nan, None)
        # Chebyshev's error after m products is 1 / cosh((m + 1)·rate), and rate² ≈ 2·shift.
        rate = self._decay / _WORTH_FACTORISING[not self._dense]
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
        products = min(math.ceil(self._decay / rate) - 1, _MOST_PRODUCTS)
        return self._chebyshev(B, shifts, (low + high) / 2, (high - low) / 2, products)

    @cached_property
    def _sliced(self) -> SlicedMatrix:
        return SlicedMatrix(self.L)

    def _chebyshev(
        self, B: Array, shifts: Array | float, centre: float, radius: float, products: int
    ) -> Array:
        """Iterate on the system whose equations are divided by 1 + their shifts.

        Its eigenvalues lie within `radius` of `centre`.
        """
        S = 1 / (centre + centre * shifts)
        if products == 0:
            return S * B
        # X ← ω(X + S∘residual) + (1 − ω)·before, which is a·S∘(B + X − LX) + b·X + c·before.
        omegas = [2.0]
        for _ in range(products):
            omegas.append(1 / (1 - omegas[-1] * (radius / centre) ** 2 / 4))
        weights = np.array([(omega, omega - omega / centre, 1 - omega) for omega in omegas[1:]])

        if self._dense:
            X, before = S * B, np.zeros(B.shape)
            for a, b, c in weights:
                X, before = a * S * (B + X - self.L @ X) + b * X + c * before, X
            return X
        L, size = self._sliced, max(float(np.linalg.norm(B)), 1e-300)  # so that float32 holds it
        b = L.pack(B, 1 / size)
        s = L.pack(S) if isinstance(S, np.ndarray) else np.full_like(b, S)
        return L.unpack(L.recur(s * b, weights, b, s), B.shape[1], size)
