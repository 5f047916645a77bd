"""Finite differences."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from admmkit._checks import integer
from admmkit._types import Array
from admmkit.kernels.compressed import Rows, rows_of
from admmkit.operators.base import Operator, Shape


@dataclass(frozen=True)
class Difference(Operator):
    """Differences of neighbouring entries.

    Of a vector, or along `axis`, it is `numpy.diff`. Of any other array it has one row for each
    entry and one column for each axis, with zero past an edge, so that `GroupL1` of it is the
    isotropic total variation and `L1` of it the anisotropic.

    Parameters
    ----------
    order : int
        How many times to take the difference.
    axis : int, optional
        The only axis to take it along.
    periodic : bool
        Whether the first entry follows the last. An axis then keeps its length.

    Examples
    --------
    >>> Difference().apply(np.array([1.0, 4.0, 9.0]))
    array([3., 5.])
    >>> Difference().apply(np.array([[1.0, 2.0], [4.0, 8.0]]))
    array([[3., 1.],
           [6., 0.],
           [0., 4.],
           [0., 0.]])
    """

    order: int = 1
    axis: int | None = None
    periodic: bool = False

    def __post_init__(self) -> None:
        integer("order", self.order)
        if isinstance(self.axis, bool) or not isinstance(self.axis, Integral | None):
            raise ValueError(f"axis must be a whole number or None, not {self.axis!r}.")

    def apply(self, x: Array) -> Array:
        """Return the differences of `x`."""
        x = np.asarray(x)
        if not self._stacks(x.shape):
            return self._along(x, self.axis or 0)
        out = np.zeros((*x.shape, x.ndim), np.result_type(x, float))
        for axis in range(x.ndim):
            part = self._along(x, axis)
            out[..., axis][_cut(axis, None, part.shape[axis])] = part
        return out.reshape(x.size, x.ndim)

    def adjoint(self, z: Array, shape: Shape) -> Array:
        """Return the transpose applied to `z`, for an x of this shape."""
        out = np.zeros(shape, np.result_type(z, float))
        for axis in self._axes(shape):
            part = z.reshape(*shape, -1)[..., axis] if self._stacks(shape) else z
            if self._length(shape[axis]):
                self._add_transposed(part[_cut(axis, None, self._length(shape[axis]))], axis, out)
        return out

    def output_shape(self, shape: Shape) -> Shape:
        """Return the shape of the differences, or refuse an x of this shape."""
        if self._stacks(shape):
            return math.prod(shape), len(shape)
        if not -len(shape) <= (self.axis or 0) < len(shape):
            raise ValueError(
                f"{self!r} does not fit an x of shape {shape}, which has no such axis."
            )
        (axis,) = self._axes(shape)
        if not self._length(shape[axis]):
            raise ValueError(f"{self!r} needs over {self.order} entries, and x has shape {shape}.")
        return (*shape[:axis], self._length(shape[axis]), *shape[axis + 1 :])

    def input_shape(self, shape: Shape) -> Shape | None:
        """Return the shape of x, if that of its differences implies it."""
        if self._stacks(shape) or not -len(shape) <= (self.axis or 0) < len(shape):
            return None
        (axis,) = self._axes(shape)
        return (*shape[:axis], shape[axis] + self.order * (not self.periodic), *shape[axis + 1 :])

    def entries(self, shape: Shape) -> float:
        """Return about how many entries `rows` holds."""
        return (self.order + 1) * math.prod(self.output_shape(shape))

    def rows(self, shape: Shape) -> Rows:
        """Return the matrix that takes the flattened x to its flattened differences."""
        size, taps = math.prod(shape), np.arange(self.order + 1)
        stencil = np.diff(np.eye(self.order + 1), self.order)[:, 0]
        places = np.arange(size).reshape(shape)
        count = math.prod(self.output_shape(shape))
        numbers, row_indices, column_indices = np.arange(count), [], []
        for axis in self._axes(shape):
            kept = _cut(axis, None, self._length(shape[axis]))
            row = numbers.reshape(*shape, -1)[..., axis][kept] if self._stacks(shape) else numbers
            row_indices.append(row.ravel())
            shifted = [np.roll(places, -t, axis)[kept].ravel() for t in taps]
            column_indices.append(np.stack(shifted, axis=1))
        row, columns = np.concatenate(row_indices), np.concatenate(column_indices).ravel()
        values = np.tile(stencil, len(row))
        if not (self.periodic or self._stacks(shape)):  # already in order, and with no repeats
            starts = np.arange(0, len(values) + 1, len(taps), dtype=np.uint64)
            return Rows(starts, columns.astype(np.uint32), values)
        entries = values, (np.repeat(row, len(taps)), columns)
        return rows_of(sparse.coo_array(entries, shape=(count, size)).tocsr())

    def diagonalised_by(self, shape: Shape) -> set[str]:
        """Return the Fourier transform if it is periodic, and else the cosine one for order 1."""
        return {"Fourier"} if self.periodic else {"cosine"} if self.order == 1 else set()

    def spectrum(self, shape: Shape, transform: str) -> Any:
        """Return the eigenvalues of AᵀA, with the edges that the transform implies."""
        total: Any = 0.0
        for axis in self._axes(shape):
            n, fourier = shape[axis], transform == "Fourier"
            count = n // 2 + 1 if fourier and axis == len(shape) - 1 else n
            sines = 2 * np.sin(np.pi * np.arange(count) / (n if fourier else 2 * n))
            total = total + sines.reshape(-1, *[1] * (len(shape) - axis - 1)) ** (2 * self.order)
        return total

    def _stacks(self, shape: Shape) -> bool:
        """Say whether the differences along all axes stand side by side, as a gradient."""
        return self.axis is None and len(shape) > 1

    def _axes(self, shape: Shape) -> list[int]:
        return list(range(len(shape))) if self.axis is None else [self.axis % len(shape)]

    def _length(self, n: int) -> int:
        return n if self.periodic else max(n - self.order, 0)

    def _along(self, x: Array, axis: int) -> Array:
        if not self.periodic:
            return np.diff(x, self.order, axis)
        for _ in range(self.order):
            x = np.roll(x, -1, axis) - x
        return x

    def _add_transposed(self, z: Array, axis: int, out: Array) -> None:
        for _ in range(self.order - 1):
            ends = {"prepend": z[_cut(axis, -1, None)]} if self.periodic else _ZERO_ENDS
            z = -np.diff(z, 1, axis, **ends)
        out[_cut(axis, None, z.shape[axis])] -= z
        out[_cut(axis, 1, None)] += z[_cut(axis, None, out.shape[axis] - 1)]
        if self.periodic:
            out[_cut(axis, None, 1)] += z[_cut(axis, -1, None)]


class SquaredStencil(Difference):
    """The matrix of the squared entries of a `Difference`."""

    def _along(self, x: Array, axis: int) -> Array:
        kept = _cut(axis % x.ndim, None, self._length(x.shape[axis]))
        total: Any = sum(weight * np.roll(x, -tap, axis)[kept] for tap, weight in self._taps())
        return total

    def _add_transposed(self, z: Array, axis: int, out: Array) -> None:
        padded = np.zeros(out.shape)
        padded[_cut(axis, None, z.shape[axis])] = z
        for tap, weight in self._taps():
            out += weight * np.roll(padded, tap, axis)

    def _taps(self) -> list[tuple[int, int]]:
        return [(tap, math.comb(self.order, tap) ** 2) for tap in range(self.order + 1)]


_ZERO_ENDS: dict[str, Any] = {"prepend": 0.0, "append": 0.0}


def _cut(axis: int, start: int | None, stop: int | None) -> tuple[slice, ...]:
    return (slice(None),) * axis + (slice(start, stop),)
