"""A penalty on whole rows."""

import math

import numpy as np
from numpy.typing import ArrayLike

from admmkit._checks import number
from admmkit._types import Array
from admmkit.kernels.jit import plain_kernel
from admmkit.penalties.base import Penalty, checked_point, checked_step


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
        rows = _rows(z)
        return self.beta * float(np.sqrt(np.einsum("ij,ij->i", rows, rows)).sum())

    def prox(self, z: ArrayLike, step: float) -> Array:
        """Return the minimiser over p of ``step·g(p) + ½‖p − z‖²``."""
        z = checked_point(z)
        rows = _rows(z)
        out = np.empty(rows.shape)
        _shrink_rows(rows, checked_step(step) * self.beta, out)
        return out.view(z.dtype).reshape(z.shape)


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
