"""A penalty on the singular values of a matrix."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from admmkit._types import Array
from admmkit.penalties.base import (
    Penalty,
    checked_penalty,
    checked_point,
    checked_step,
    lipschitz_of,
    weak_convexity_of,
)


class SingularValues(Penalty):
    """A penalty applied to the singular values of a matrix, largest first.

    With `L1` it is the nuclear norm, and with `L0` the rank. It is smooth if the penalty is.

    Parameters
    ----------
    penalty : Penalty
        One that treats its entries alike and whose prox keeps them from going negative; or a
        `WeightedL1` whose weights do not decrease.

    Examples
    --------
    >>> from admmkit.penalties import L1
    >>> SingularValues(L1(1.0)).prox([[3.0, 0.0], [0.0, 0.5]], step=1.0)
    array([[2., 0.],
           [0., 0.]])
    """

    def __init__(self, penalty: Any) -> None:
        self.penalty = checked_penalty("penalty", penalty)

    @property
    def weak_convexity(self) -> float:
        """The penalty's own, or infinity if it has weights: they put a kink where values meet."""
        uneven = np.ptp(getattr(self.penalty, "weights", 0)) > 0
        return math.inf if uneven else weak_convexity_of(self.penalty)

    @property
    def lipschitz(self) -> float:
        """The Lipschitz constant of the gradient; only a smooth penalty has one."""
        if math.isinf(constant := lipschitz_of(self.penalty)):
            raise AttributeError(f"{self!r} is not smooth, so it has no Lipschitz constant.")
        return constant

    @property
    def gradient(self) -> Callable[[ArrayLike], Array]:
        """The function z ↦ ∇g(z), which only a smooth penalty has."""
        slopes = self.penalty.gradient
        return lambda z: _map_values(slopes, _matrix(z))

    def value(self, z: ArrayLike) -> float:
        """Return g(z)."""
        Z = _matrix(z)
        if not np.isfinite(Z).all():
            return math.nan
        values = scipy.linalg.svdvals(Z, check_finite=False)
        # Rounding must neither count toward the rank nor break a limit that the prox has met.
        rounding = 4 * np.finfo(float).eps * max(Z.shape) * values[0]
        values[values <= rounding] = 0
        total = self.penalty.value(values)
        if math.isinf(total):
            allowed = self.penalty.prox(values, 1.0)
            if np.abs(allowed - values).max() <= rounding:
                total = self.penalty.value(allowed)
        return float(total)

    def prox(self, z: ArrayLike, step: float) -> Array:
        """Return the minimiser over p of ``step·g(p) + ½‖p − z‖²``."""
        step = checked_step(step)

        def shrink(values: Array) -> Array:
            shrunk = self.penalty.prox(values, step)
            # Von Neumann's inequality makes these optimal, if they can be singular values.
            if np.diff(shrunk, append=0.0).max() > 1e-12 * values[0]:
                raise ValueError(
                    f"The prox of {self.penalty!r} put the singular values out of order or below "
                    "zero. Use a penalty that treats them alike, or weights that do not decrease."
                )
            return shrunk

        return _map_values(shrink, _matrix(z))


def _matrix(z: ArrayLike) -> Array:
    Z = checked_point(z)
    if Z.ndim != 2 or Z.size == 0:
        raise ValueError(f"SingularValues needs a matrix, not an array of shape {Z.shape}.")
    return Z


def _map_values(function: Callable[[Array], Array], Z: Array) -> Array:
    """Return U function(s) Vᵀ, where Z = U s Vᵀ."""
    if not np.isfinite(Z).all():
        return np.full(Z.shape, np.nan, Z.dtype)
    try:
        U, values, Vt = scipy.linalg.svd(Z, full_matrices=False, check_finite=False)
    except np.linalg.LinAlgError:  # divide and conquer fails now and then where QR does not
        U, values, Vt = scipy.linalg.svd(Z, full_matrices=False, lapack_driver="gesvd")
    values = function(values)
    kept = values != 0
    return (U[:, kept] * values[kept]) @ Vt[kept]
