"""A product of spheres."""

from typing import Any

import numpy as np

from admmkit._types import Array
from admmkit.manifolds.base import Manifold, finite_point, gaussian_like


class UnitRows(Manifold):
    """The constraint that each row has length 1.

    A row runs along the last axis, so a vector is one row, and a complex column is a set of phases.

    Examples
    --------
    >>> UnitRows().retract(np.array([[3.0, 4.0], [0.0, -2.0]]))
    array([[ 0.6,  0.8],
           [ 0. , -1. ]])
    """

    def checked(self, name: str, x: Any) -> Array:
        """Return the nearest point to one that a user gave, or refuse it under this name."""
        if not (x := finite_point(name, x)).ndim:
            raise ValueError(f"{name} must have rows, and is one number.")
        if not (largest := np.abs(x).max(axis=-1, keepdims=True)).all():
            raise ValueError(
                f"{name} has a row of zeros (row {largest.argmin()}), which has no direction. "
                "Start from random rows."
            )
        return self.retract(x / largest)

    def retract(self, x: Array) -> Array:
        """Return each row over its length."""
        return x / np.sqrt(_products(x, x))

    def has_polar_step(self, x: Array) -> bool:
        """Return True."""
        return True

    def nearest(self, M: Array) -> tuple[Array, float]:
        """Return each row over its length, and the least length. A row of zeros gives NaN."""
        lengths = np.sqrt(_products(M, M))
        with np.errstate(all="ignore"):
            return M / lengths, float(lengths.min())

    def tangent(self, x: Array, direction: Array, weights: Any = None) -> Array:
        """Return each row of `direction` without its part along that row of `x`."""
        return direction - x * _products(x, direction)

    def with_same_zeros(self, z: Array) -> Array | None:
        """Return each row over its length, or None if one is zero."""
        return self.retract(z) if _products(z, z).all() else None

    def random_like(self, x: Array, rng: np.random.Generator, far: bool) -> Array:
        """Return random rows."""
        return self.retract(gaussian_like(x, rng))


def _products(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i", a.conj(), b).real[..., None]
