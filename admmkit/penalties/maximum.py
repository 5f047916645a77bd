"""A penalty on the largest entry."""

import numpy as np

from admmkit._checks import number
from admmkit._types import Array
from admmkit.kernels.selection import onto_simplex
from admmkit.penalties.rows import RowPenalty


class Max(RowPenalty):
    """β times the largest entry of the whole array, with its sign.

    For the largest size, take ``RowNorms(Max(beta))`` of a vector. ``SingularValues(Max(beta))``
    is the spectral norm.

    Parameters
    ----------
    beta : float
        The weight.

    Examples
    --------
    >>> Max(2.0).prox([4.0, 3.0, 0.0], step=1.0)
    array([2.5, 2.5, 0. ])
    """

    def __init__(self, beta: float) -> None:
        self.beta = number("beta", beta)

    def table(self) -> Array:
        """Return the parameters as a new vector."""
        return np.array([self.beta], float)

    @staticmethod
    def row_value(z: Array, table: Array) -> float:
        """Return the penalty of one row."""
        top = z[0]
        for e in range(z.size):
            top = max(top, z[e])
        return table[0] * top

    @staticmethod
    def row_prox(z: Array, step: float, out: Array, table: Array) -> None:
        """Fill `out` with the prox of one row: z, cut off where what lies above sums to step·β."""
        top = 0
        for e in range(z.size):
            out[e], top = z[e], e if z[e] > z[top] else top
        onto_simplex(out, step * table[0])
        level = z[top] - out[top]
        for e in range(z.size):
            out[e] = min(z[e], level)
