"""The generic dual step, with the norms that the history records, in one pass over the entries."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from admmkit._types import Array
from admmkit.kernels.elementwise import CHUNK
from admmkit.kernels.jit import plain_kernel
from admmkit.kernels.threads import run_all


class DualSums(NamedTuple):
    """What the pass adds up. The step began at z₀, and Δ is the change from the last iterate."""

    coupling: float  #: ⟨Y, z − h⟩
    primal: float  #: ‖z − h‖²
    dual: float  #: ‖z − z₀‖²
    z_change: float  #: ‖Δz‖²
    y_change: float  #: ‖ΔY‖²
    z_size: float  #: ‖z‖²
    h_size: float  #: ‖h‖²
    y_size: float  #: ‖Y‖²
    old_miss: float  #: ‖h − target‖² before the x-step
    new_miss: float  #: and after it
    largest_change: float  #: max(‖Δz‖∞, ‖z − h‖∞)


def dual_pass(arrays: Sequence[Array], mu: float) -> DualSums:
    """Turn v, the prox's argument, into Y = μ(z − v) in place, and return the sums.

    `arrays` are v, z, h, the z₀ and Y₀ that the step began at, and the last z, Y and h. All are
    flat and real.
    """
    if (size := arrays[0].size) <= CHUNK:
        return DualSums._make(_sweep(*arrays, mu))

    def run(start: int) -> tuple[float, ...]:
        return _sweep(*(a[start : start + CHUNK] for a in arrays), mu)

    table = np.array(run_all(run, range(0, size, CHUNK)))
    return DualSums._make((*table[:, :-1].sum(axis=0).tolist(), float(table[:, -1].max())))


@plain_kernel
def _sweep(
    v: Array,
    z: Array,
    h: Array,
    z0: Array,
    y0: Array,
    last_z: Array,
    last_y: Array,
    last_h: Array,
    mu: float,
) -> tuple[float, ...]:
    coupling = primal = dual = z_change = y_change = z_size = h_size = y_size = 0.0
    old_miss = new_miss = 0.0
    largest = np.int64(0)
    for e in range(len(z)):
        Y, gap, move, target = mu * (z[e] - v[e]), z[e] - h[e], z0[e] - z[e], z0[e] + y0[e] / mu
        v[e] = Y
        coupling += Y * gap
        primal += gap * gap
        dual += move * move
        z_change += (z[e] - last_z[e]) ** 2
        y_change += (Y - last_y[e]) ** 2
        z_size += z[e] * z[e]
        h_size += h[e] * h[e]
        y_size += Y * Y
        old_miss += (last_h[e] - target) ** 2
        new_miss += (h[e] - target) ** 2
        # Magnitudes order as their bits do, and only an integer maximum vectorises.
        largest = max(largest, np.float64(max(abs(z[e] - last_z[e]), abs(gap))).view(np.int64))
    return (
        *(coupling, primal, dual, z_change, y_change, z_size, h_size, y_size, old_miss, new_miss),
        np.int64(largest).view(np.float64),
    )
