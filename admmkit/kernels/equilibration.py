"""Scales for the rows and columns of K that make a problem's step sizes alike."""

import math

import numpy as np

from admmkit._types import Array
from admmkit.kernels.compressed import Rows
from admmkit.kernels.jit import kernel

_SWEEPS = 5


@kernel
def equilibrated(K: Rows, curvatures: Array) -> tuple[Array, Array]:
    """Return a squared scale for each column, and the weights that give the rows length 1.

    A column's scale is the loss's curvature along it. If some columns have no curvature, the scales
    come from Sinkhorn's equilibration of the rows with several entries. They are matched to the
    curvatures in geometric mean, and a column keeps its own curvature where that is larger.
    """
    m, n = K.starts.size - 1, curvatures.size
    scales, weights, sums = np.ones(n), np.ones(m), np.zeros(n)
    curved = 0
    for j in range(n):
        curved += curvatures[j] > 0
    sweeps = 0 if curved == n else _SWEEPS
    for sweep in range(sweeps + 1):
        if sweep == sweeps:
            shift = 0.0
            for j in range(n):
                shift += math.log(curvatures[j] / scales[j]) / curved if curvatures[j] > 0 else 0.0
            for j in range(n):
                floor = scales[j] * math.exp(shift) if sweeps else 0.0
                scales[j] = max(floor, curvatures[j])
        for j in range(n):
            scales[j], sums[j] = 1 / scales[j], 0.0
        for i in range(m):
            start, stop, square = K.starts[i], K.starts[i + 1], 0.0
            for p in range(start, stop):
                square += K.values[p] ** 2 * scales[K.columns[p]]
            weights[i] = 1 / square if square > 0 else 0.0
            if sweep < sweeps and stop - start > 1:
                for p in range(start, stop):
                    sums[K.columns[p]] += weights[i] * K.values[p] ** 2
        for j in range(n):
            scales[j] = sums[j] if sums[j] > 0 else 1 / scales[j]
    return scales, weights
