"""A manifold for each named block of x."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from admmkit._types import Array
from admmkit.manifolds.base import Manifold, finite_point, gaussian_like

Blocks = dict[str, Any]


class Free(Manifold):
    """No constraint."""

    def checked(self, name: str, x: Any) -> Array:
        """Return a copy, or refuse it under this name."""
        return finite_point(name, x)

    def retract(self, x: Array) -> Array:
        """Return `x`."""
        return x

    def tangent(self, x: Array, direction: Array, weights: Any = None) -> Array:
        """Return `direction`."""
        return direction

    def with_same_zeros(self, z: Array) -> Array:
        """Return `z`."""
        return z

    def random_like(self, x: Array, rng: np.random.Generator, far: bool) -> Array:
        """Return `x` with noise of its own size, or if `far` of thrice that. It keeps symmetry."""
        noise = gaussian_like(x, rng)
        if x.ndim == 2 and x.shape[0] == x.shape[1] and np.allclose(x, x.conj().T, 1e-9, 0):
            noise = (noise + noise.conj().T) / 2**0.5
        size = np.linalg.norm(x) / x.size**0.5 or 1.0
        return np.asarray(x + (3 if far else 1) * size * noise)


class Product(Manifold):
    """Points are dicts, and each block lies on the manifold of its name. None leaves it free."""

    def __init__(self, factors: Mapping[str, Manifold | None]) -> None:
        self.factors = {name: factor or Free() for name, factor in factors.items()}

    def checked(self, name: str, x: Any) -> Blocks:
        """Return the nearest point to one that a user gave, or refuse it under this name."""
        if not isinstance(x, dict) or x.keys() != self.factors.keys():
            found = f"the blocks {list(x)}" if isinstance(x, dict) else "no blocks"
            raise ValueError(
                f"manifold names the blocks {list(self.factors)}, and {name.lower()} has {found}. "
                "Give each block a manifold, or None to leave it free."
            )
        return {b: self.factors[b].checked(f"{name}, in {b!r},", x[b]) for b in x}

    def retract(self, x: Blocks) -> Blocks:
        """Return the nearest point of the manifold."""
        return {b: self.factors[b].retract(x[b]) for b in x}

    def tangent(self, x: Blocks, direction: Blocks, weights: Any = None) -> Blocks:
        """Return `direction` less a normal at `x`, so that `weights` times the rest is tangent."""
        return {b: self.factors[b].tangent(x[b], direction[b], weights and weights[b]) for b in x}

    def with_same_zeros(self, z: Blocks) -> Blocks | None:
        """Return a point of the manifold near `z` that is zero wherever `z` is; None if none is."""
        point = {b: self.factors[b].with_same_zeros(z[b]) for b in z}
        return None if any(block is None for block in point.values()) else point

    def random_like(self, x: Blocks, rng: np.random.Generator, far: bool) -> Blocks:
        """Return a random point for each block."""
        return {b: self.factors[b].random_like(x[b], rng, far) for b in x}

    def row_curvatures(self, x: Blocks, gradient: Blocks) -> Blocks:
        """Return the curvatures of each block."""
        return {b: self.factors[b].row_curvatures(x[b], gradient[b]) for b in x}

    def fingerprint(self, x: Blocks) -> dict[str, float | str]:
        """Return the values of all blocks."""
        each = {b: self.factors[b].fingerprint(x[b]) for b in x}
        return {f"{name} of {b}": value for b in x for name, value in each[b].items()}


def is_manifold(item: Any) -> bool:
    """Say whether `item` is meant as one of admmkit's manifolds, or as a dict of them."""
    if isinstance(item, Mapping):
        return any(map(is_manifold, item.values())) or set(map(type, item.values())) == {type(None)}
    return isinstance(item, Manifold) or (isinstance(item, type) and issubclass(item, Manifold))


def manifold_for(x: Any, given: Any) -> Manifold:
    """Return the manifold of points like `x`, from one for all its blocks or a dict of them."""
    for item in given.values() if isinstance(given, Mapping) else (given,):
        if not (item is None or isinstance(item, Manifold)):
            raise ValueError(f"A manifold must be Stiefel(), UnitRows() or None, not {item!r:.60}.")
    if isinstance(given, Mapping):
        return Product(given)
    return Product(dict.fromkeys(x, given)) if isinstance(x, dict) else given or Free()
