"""What a manifold is."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from admmkit._arrays import number_array, refuse_where
from admmkit._types import Array


class Manifold(ABC):
    """A smooth constraint on x. Complex entries have the inner product Re⟨a, b⟩."""

    @abstractmethod
    def checked(self, name: str, x: Any) -> Any:
        """Return the nearest point to one that a user gave, or refuse it under this name."""

    @abstractmethod
    def retract(self, x: Any) -> Any:
        """Return the nearest point of the manifold."""

    @abstractmethod
    def tangent(self, x: Any, direction: Any, weights: Any = None) -> Any:
        """Return `direction` less a normal at `x`, so that `weights` times the rest is tangent."""

    @abstractmethod
    def with_same_zeros(self, z: Any) -> Any:
        """Return a point of the manifold near `z` that is zero wherever `z` is; None if none is."""

    @abstractmethod
    def random_like(self, x: Any, rng: np.random.Generator, far: bool) -> Any:
        """Return a random point in the connected part of `x`; unless `far`, one with its span."""

    def with_fill_in(self, z: Any, slack: float) -> Any:
        """Return `z`, with a few tiny entries more if `with_same_zeros` would go past `slack`."""
        return z

    def has_polar_step(self, x: Any) -> bool:
        """Say whether `nearest` can take the x-step for points like `x`.

        It can if they all have one norm, so that the nearest to M is the one with the largest
        ⟨M, U⟩, and if there is no sign of a determinant to keep.
        """
        return False

    def nearest(self, M: Array) -> tuple[Array, float]:
        """Return the point U that maximises ⟨M, U⟩, and the least curvature at that maximum."""
        raise NotImplementedError

    def row_curvatures(self, x: Any, gradient: Any) -> Any:
        """Return about the curvature that the constraint gives each row; 0 if all are alike."""
        return 0.0

    def fingerprint(self, x: Any) -> dict[str, float | str]:
        """Return values that tell it from another manifold, for checkpoints."""
        return {"manifold": type(self).__name__}

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def finite_point(name: str, x: Any) -> Array:
    """Return a copy of a real or complex array that has some entries, all of them finite."""
    if isinstance(x, dict):
        raise ValueError(f"{name} must be an array, not a dict.")
    array = number_array(name, x)
    if not array.size:
        raise ValueError(f"{name} is empty, with shape {array.shape}.")
    refuse_where(~np.isfinite(array), name, np.abs(array), "Start from finite numbers.")
    return array


def gaussian_like(x: Array, rng: np.random.Generator) -> Array:
    """Return standard normal entries of the shape and the kind of `x`."""
    noise = rng.standard_normal(x.shape)
    return (noise + 1j * rng.standard_normal(x.shape)) / 2**0.5 if x.dtype.kind == "c" else noise
