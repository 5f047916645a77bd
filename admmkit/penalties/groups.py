"""Penalties on the lengths of rows."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from admmkit._checks import number
from admmkit._types import Array
from admmkit.kernels.jit import plain_kernel
from admmkit.kernels.rowwise import ROUNDING
from admmkit.penalties.base import Penalty, checked_penalty, checked_point, checked_step
from admmkit.penalties.sizes import prox_of_sizes, value_of_sizes, weak_convexity_of_sizes


class GroupL1(Penalty):
    """The sum of the lengths of the rows, β Σᵢ ‖zᵢ‖₂, which makes whole rows zero.

    Each entry of a vector is a row of its own.

    Parameters
    ----------
    beta : float
        The weight.

    Examples
    --------
    >>> GroupL1(2.5).prox([[3.0, 4.0], [1.0, 1.0]], step=1.0)
    array([[1.5, 2. ],
           [0. , 0. ]])
    """

    def __init__(self, beta: float) -> None:
        self.beta = number("beta", beta)

    def value(self, z: ArrayLike) -> float:
        """Return g(z)."""
        return self.beta * float(_lengths(_rows(z)).sum())

    def prox(self, z: ArrayLike, step: float) -> Array:
        """Return the minimiser over p of ``step·g(p) + ½‖p − z‖²``."""
        z = checked_point(z)
        rows = _rows(z)
        out = np.empty(rows.shape)
        _shrink_rows(rows, checked_step(step) * self.beta, out)
        return out.view(z.dtype).reshape(z.shape)


class RowNorms(Penalty):
    """A penalty applied to the lengths of the rows.

    With `L1` it is `GroupL1`, with `MCP` the group MCP, with `Cardinality` a limit on the count
    of rows, and with ``Box(1, 1)`` it asks for rows of length 1.

    Parameters
    ----------
    penalty : Penalty
        It gets a vector with one length for each row.

    Examples
    --------
    >>> from admmkit.penalties import Cardinality
    >>> RowNorms(Cardinality(1)).prox([[3.0, 4.0], [1.0, 1.0]], step=1.0)
    array([[3., 4.],
           [0., 0.]])
    """

    def __init__(self, penalty: Any) -> None:
        self.penalty = checked_penalty("penalty", penalty)

    @property
    def weak_convexity(self) -> float:
        """The penalty's own, or infinity if it keeps lengths from zero."""
        return weak_convexity_of_sizes(self.penalty)

    def value(self, z: ArrayLike) -> float:
        """Return g(z)."""
        lengths = _lengths(_rows(z))
        return value_of_sizes(self.penalty, lengths, ROUNDING * lengths)

    def prox(self, z: ArrayLike, step: float) -> Array:
        """Return the minimiser over p of ``step·g(p) + ½‖p − z‖²``."""
        z = checked_point(z)
        rows = _rows(z)
        lengths = _lengths(rows)
        wanted = prox_of_sizes(self.penalty, lengths.copy(), checked_step(step))
        if np.any(wanted < 0):
            raise ValueError(
                f"The prox of {self.penalty!r} made the length of a row negative. Use a penalty "
                "that allows no negative value, or treats z and −z alike."
            )
        out = rows * (wanted / np.where(lengths, lengths, 1))[:, None]
        out[lengths == 0, 0] = wanted[lengths == 0]  # every direction is as near
        return out.view(z.dtype).reshape(z.shape)


def _lengths(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def _rows(z: ArrayLike) -> Array:
    array = np.require(np.atleast_1d(checked_point(z)), None, ["C", "W"])  # compile only once
    return array.reshape(len(array), math.prod(array.shape[1:])).view(float)


@plain_kernel
def _shrink_rows(rows: Array, threshold: float, out: Array) -> None:
    for i in range(rows.shape[0]):
        square = 0.0
        for j in range(rows.shape[1]):
            square += rows[i, j] * rows[i, j]
        length = math.sqrt(square)
        factor = 0.0 if length <= threshold else 1 - threshold / length
        for j in range(rows.shape[1]):
            out[i, j] = factor * rows[i, j]
