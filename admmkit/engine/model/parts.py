"""The data of a model that is stated from parts: its loss, operators and offsets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from admmkit._types import Array
from admmkit.losses.base import Loss
from admmkit.operators.base import Operator, Shape


@dataclass(frozen=True, eq=False)
class Parts:
    """All of a `Composite` but its penalties, which may be replaced."""

    loss: Loss
    operators: tuple[Operator, ...]
    offsets: tuple[Array | None, ...]
    init: Array
    #: The shape of each term.
    shapes: tuple[Shape, ...]

    @property
    def shape(self) -> Shape:
        """The shape of x."""
        return self.init.shape

    @cached_property
    def at_zero(self) -> tuple[float, Array]:
        """The value and the gradient of the loss at zero: c and q, if it is quadratic."""
        zeros = np.zeros_like(self.init)
        return self.loss.value(zeros), self.loss.gradient(zeros)

    def lift(self, x: Array) -> list[Array]:
        """Return Ax − offset for each term."""
        pairs = zip(self.operators, self.offsets, strict=True)
        return [A.apply(x) if d is None else A.apply(x) - d for A, d in pairs]

    def adjoint(self, zs: Sequence[Array]) -> Array:
        """Return Σ Aᴴz."""
        images = [A.adjoint(z, self.shape) for A, z in zip(self.operators, zs, strict=True)]
        return sum(images[1:], images[0]) if images else np.zeros_like(self.init)

    def split(self, flat: Array) -> list[Array]:
        """Return the start of a flat array as a view for each term."""
        views, start = [], 0
        for shape in self.shapes:
            views.append(flat[start : (start := start + math.prod(shape))].reshape(shape))
        return views
