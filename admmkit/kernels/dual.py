"""The generic dual step, with all that is measured of it, in one pass over the entries."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from admmkit._types import Array
from admmkit.kernels.elementwise import CHUNK
from admmkit.kernels.jit import plain_kernel
from admmkit.kernels.threads import run_all

#: The typical size is the upper quartile of this many entries, which neither a few huge ones nor
#: a long tail can move. Those below this share of the largest are rounding, and left out.
_SAMPLE, _DUST = 63, 1e-13
#: An entry whose Y is over this many times the typical one is presumed to have a small z, and the
#: other way round.
_DISPARITY = 1e3
#: The typical z and Y may be this far from the ratio that the problem's own μ gives them.
_REACH = 10.0
#: A typical Y this far below that ratio has vanished, as in an exact fit, and sets no scale.
_VANISHED = 1e-12
_EPS = float(np.finfo(float).eps)


class DualSums(NamedTuple):
    """What the pass adds up. With s = μ(z₀ − z), the x-step has the dual Y + s."""

    coupling: float  #: ⟨Y, z − h⟩
    primal: float  #: ‖z − h‖²
    travelled: float  #: ‖z − z₀‖²
    z_change: float  #: ‖Δz‖²
    y_change: float  #: ‖ΔY‖²
    z_size: float  #: ‖z‖²
    h_size: float  #: ‖h‖²
    y_size: float  #: ‖Y‖²
    old_miss: float  #: ‖h − target‖² before the x-step
    new_miss: float  #: and after it
    primal_gap: float  #: Σ |Y|·|z − h|, beyond rounding, as is all but the next
    dual_gap: float  #: Σ |s|·|z|
    largest_change: float  #: max(‖Δz‖∞, ‖z − h‖∞)
    primal_error: float  #: the largest |z − h| over its entry's scale
    dual_error: float  #: the largest |s| over its entry's scale
    z_motion: float  #: the largest |Δz| over its entry's scale
    y_motion: float  #: and |ΔY|, or what rounding in z could hide of Y
    offset: float  #: the least |z|, if even that is large beside Y; else 0


def dual_pass(
    arrays: Sequence[Array],
    peaks: Array,
    mu: float,
    floor: float,
    noise: float,
    largest_z: float,
    own_mu: float,
    motions: bool = True,
    grain: float = 0.0,
) -> DualSums:
    """Turn v, the prox's argument, into Y = μ(z − v) in place, and return the sums.

    `arrays` are v, z, h, the z₀ and Y₀ that the step began at, and the last z, Y and h. All are
    flat and real. An entry near zero is judged against the share `floor` of a typical one, and
    residuals up to `noise` may be rounding; up to `grain` they are. Without `motions`, the two of
    that name are zero.
    """
    v, z = arrays[0], arrays[1]
    typical_z, typical_y, offset = _typical_sizes(z, v, mu, largest_z, own_mu, np.empty(_SAMPLE))
    weights = (motions, mu, floor, noise, grain, typical_z, typical_y)
    if z.size <= CHUNK:
        return DualSums._make((*_sweep(*arrays, peaks[0], peaks[1], *weights), offset))

    def run(start: int) -> tuple[float, ...]:
        return _sweep(*(a[start : start + CHUNK] for a in (*arrays, *peaks)), *weights)

    table = np.array(run_all(run, range(0, z.size, CHUNK)))
    sums, maxima = table[:, :-5].sum(axis=0).tolist(), table[:, -5:].max(axis=0).tolist()
    return DualSums._make((*sums, *maxima, offset))


def typical_size(array: Array) -> float:
    """Return the typical size of the entries that are not zero, or infinity if all are."""
    flat = np.abs(array).ravel()
    return _typical(flat, flat, 0.0, np.empty(_SAMPLE))


@plain_kernel
def _typical_sizes(
    z: Array, v: Array, mu: float, largest_z: float, own_mu: float, scratch: Array
) -> tuple[float, float, float]:
    """Return the typical z and Y, and the offset of z.

    Each caps the other, in case a few huge entries are all that is not zero.
    """
    typical_z = min(_typical(z, v, 0.0, scratch), largest_z)
    typical_y, offset = mu * _typical(z, v, 1.0, scratch), 0.0
    cap = _REACH * typical_y / own_mu
    if typical_y <= _VANISHED * typical_z * own_mu:
        typical_y = math.inf
    elif typical_z > cap:
        offset = _least_above(z, cap)
        typical_z = max(cap, min(offset, typical_z))
    return typical_z, min(typical_y, _REACH * typical_z * own_mu), offset


@plain_kernel
def _least_above(z: Array, limit: float) -> float:
    """Return the least |z| if it is above `limit`, and else 0."""
    least = math.inf
    for entry in z:
        least = min(least, abs(entry))
        if least <= limit:
            return 0.0
    return least


@plain_kernel
def _typical(a: Array, b: Array, weight: float, found: Array) -> float:
    """Return the typical |a − weight·b|, from its first non-zero in each of some blocks."""
    count, blocks = 0, min(len(found), len(a))
    for block in range(blocks):
        for e in range(block * len(a) // blocks, (block + 1) * len(a) // blocks):
            size = abs(a[e] - weight * b[e])
            if size > 0:
                place = count
                while place > 0 and found[place - 1] > size:
                    found[place] = found[place - 1]
                    place -= 1
                found[place] = size
                count += 1
                break
    dust = 0
    while dust < count and found[dust] < _DUST * found[count - 1]:
        dust += 1
    return found[dust + 3 * (count - dust - 1) // 4] if count else math.inf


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
    z_peak: Array,
    y_peak: Array,
    motions: bool,
    mu: float,
    floor: float,
    noise: float,
    grain: float,
    typical_z: float,
    typical_y: float,
) -> tuple[float, ...]:
    """Return the sums and maxima of `DualSums`. docs/theory.md has the scales, and the reasons."""
    coupling = primal = travelled = z_change = y_change = z_size = h_size = y_size = 0.0
    old_miss = new_miss = primal_gap = dual_gap = 0.0
    largest = worst_primal = worst_dual = most_z = most_y = np.int64(0)
    noise, both = min(noise, 1e-4 * typical_z), _DISPARITY * typical_z * typical_y
    grain += 1e-14 * typical_z
    # Two loops, since the sums of both would not fit in the registers.
    for e in range(len(z)):
        Y, gap, move, target = mu * (z[e] - v[e]), z[e] - h[e], z0[e] - z[e], z0[e] + y0[e] / mu
        v[e] = Y
        coupling += Y * gap
        primal += gap * gap
        travelled += move * move
        z_change += (z[e] - last_z[e]) ** 2
        y_change += (Y - last_y[e]) ** 2
        z_size += z[e] * z[e]
        h_size += h[e] * h[e]
        y_size += Y * Y
        old_miss += (last_h[e] - target) ** 2
        new_miss += (h[e] - target) ** 2
        largest = max(largest, np.float64(max(abs(z[e] - last_z[e]), abs(gap))).view(np.int64))

    for e in range(len(z)):
        Y, gap, move = v[e], z[e] - h[e], z0[e] - z[e]
        a, b = max(abs(z[e]), abs(h[e]), 1e-150), max(abs(Y), abs(Y + mu * move), 1e-150)
        z_top, y_top = max(z_peak[e], a), max(y_peak[e], b)
        z_peak[e], y_peak[e] = z_top, y_top
        z_scale = a + floor * min(z_top, typical_z, both / b)
        y_share = min(typical_y, both / a)
        y_scale = b + floor * min(y_top, y_share)
        # Rounding in one entry spills into another as far as their moves have been coupled.
        excused = min(noise, 64 * _EPS * z_top) + grain + 4 * _EPS * (a + b / mu)
        missed, moved = max(abs(gap) - excused, 0.0), mu * max(abs(move) - excused, 0.0)
        primal_gap += abs(Y) * missed
        dual_gap += abs(z[e]) * moved
        # Magnitudes order as their bits do, and only an integer maximum vectorises.
        worst_primal = max(worst_primal, np.float64(missed / z_scale).view(np.int64))
        worst_dual = max(worst_dual, np.float64(moved / y_scale).view(np.int64))
        if motions:
            z_motion = np.float64(max(abs(z[e] - last_z[e]) - excused, 0.0) / z_scale)
            # A μ so large that Y cannot register in z leaves the entry as good as unsettled.
            unseen = 0.1 * _EPS * mu * abs(z[e]) / (b + floor * y_share)
            y_motion = np.float64(max((abs(Y - last_y[e]) - mu * excused) / y_scale, unseen))
            most_z = max(most_z, z_motion.view(np.int64))
            most_y = max(most_y, y_motion.view(np.int64))
    return (
        *(coupling, primal, travelled, z_change, y_change, z_size, h_size, y_size),
        *(old_miss, new_miss, primal_gap, dual_gap),
        np.int64(largest).view(np.float64),
        np.int64(worst_primal).view(np.float64),
        np.int64(worst_dual).view(np.float64),
        np.int64(most_z).view(np.float64),
        np.int64(most_y).view(np.float64),
    )
