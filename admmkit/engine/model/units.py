"""The units that a stated model's data give each entry of x and of z."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from admmkit._types import Array
from admmkit.operators.base import Shape
from admmkit.operators.squares import Squares

#: Sinkhorn's sweeps end after this many, or once no squared length changes by this factor.
_SWEEPS, _SETTLED = 10, 2.0


class Units(NamedTuple):
    """The lengths of the columns and the rows of the stacked operators K.

    In the scaled model x is multiplied by `columns` and z divided by `rows`, and each row of K has
    length 1. Both are flat. A row of zeros has the length of the shortest in its term.
    """

    columns: Array
    rows: Array


def balanced_columns(squares: Sequence[Squares], shape: Shape) -> Array:
    """Return the squared lengths of the columns of K, by Sinkhorn's equilibration.

    Only rows with several entries tell how two columns compare. A column in none of them gets 0.
    """
    tying = [S for S in squares if np.any(S.ties)]
    scales, sums = np.ones(shape), np.zeros(shape)
    for _ in range(_SWEEPS if tying else 0):
        sums = np.zeros(shape)
        for S in tying:
            lengths = S.apply(1 / scales)
            sums += S.adjoint(S.ties / np.where(lengths > 0, lengths, np.inf))
        scales, last = np.where(sums > 0, sums, scales), scales
        if (change := scales / last).max() < _SETTLED * change.min():
            break
    return sums


def units_of(squares: Sequence[Squares], balanced: Array, curvature: Array) -> Units:
    """Return the units of a model whose loss has this `curvature` along each column.

    The `balanced` columns are matched to the mean curvature, and none is shorter than its own.
    """
    tied = balanced > 0
    factor = np.mean(curvature[tied] / balanced[tied]) if tied.any() else 0.0
    scales = np.maximum((factor or 1.0) * balanced, curvature)
    scales[scales == 0] = scales.mean() or 1.0
    rows = [np.sqrt(S.apply(1 / scales)).ravel() for S in squares]
    for lengths in rows:
        if not lengths.all():
            seen = lengths[lengths > 0]
            lengths[lengths == 0] = seen.min() if seen.size else scales.max() ** -0.5
    return Units(np.sqrt(scales).ravel(), np.concatenate(rows))
