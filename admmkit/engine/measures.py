"""What the generic step measures: the Lagrangian, the residuals and their scales.

A term's memo has from the start a ``mu`` of the problem's own scale, the ``size`` of its first h,
and the typical ``offset`` of h at x = 0. Each step leaves its ``h``, the ``largest`` norm and the
``peaks`` of each entry so far, the ``reach`` of its rounding, and what `certificate` reads. A lift
adds the ``grain`` of its own rounding, and the ‖x‖² at which that was ``probed``.
"""

import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.linalg import norm

from admmkit._types import Array
from admmkit.engine.blocks import Point, reals
from admmkit.engine.certificate import entry_error
from admmkit.engine.iterate import ROUNDING, Iterate, record
from admmkit.kernels.dual import dual_pass

#: When z or Y tends to zero, its residual is relative to this share of the other, in the units
#: that the first μ gives, or to a smaller share of the first z.
_FLOOR, _START_FLOOR = 1e-4, 1e-6
#: The share of a typical entry that an entry near zero is judged against, in an accelerated run
#: of at most so many entries. There the acceleration ends a run all at once, so this costs little.
_CONVEX_FLOOR, _SMALL = 1e-3, 200
#: Y has not settled while a step changes it by more than this many times `tol`, as a share.
_DRIFT_SLACK = 1e4
_EPS = sys.float_info.epsilon


#: The z-step of a term: v = h − Y/μ, its prox z, and the penalty's values at z and at h.
Shrunk = tuple[Array, Array, float, float]


def dual_step(
    last: Iterate, mu: float, origin: tuple[Array, Array], h: Array, shrunk: Shrunk, strict: bool
) -> dict[str, Any]:
    """Set Y = Y₀ + μ(z − h), in the place of v, and return the fields of one term's `Iterate`."""
    memo, (z0, Y0), (v, z, value, at_h) = last.memo, origin, shrunk
    peaks = memo.get("peaks")
    if peaks is None:
        peaks = np.zeros((2, reals(z).size))
    elif z0 is not last.z:  # an extrapolation that is taken back must leave no trace
        peaks = peaks.copy()
    arrays: Sequence[Array] = (v, z, h, z0, Y0, last.z, last.y, memo["h"])
    if z.ndim != 1 or z.dtype.kind == "c":
        arrays = list(map(reals, arrays))
    # Where z and Y both tend to zero, only the first z gives a scale.
    grain = memo.get("grain", 0.0) + _EPS**1.5 * memo["size"]
    spilt = 4 * _EPS * memo.get("reach", 0.0)
    largest = memo.get("largest", memo["size"]) or float(norm(h))
    ceiling, exacting = min(largest, memo.get("offset", math.inf)), strict and z.size <= _SMALL
    sums = dual_pass(
        arrays,
        peaks,
        mu,
        _CONVEX_FLOOR if exacting else 1.0,
        spilt,
        ceiling,
        memo["mu"],
        strict,
        grain,
    )
    z_size, y_size = math.sqrt(sums.z_size), math.sqrt(sums.y_size)
    blur = grain * math.sqrt(z.size)
    floor = max(_START_FLOOR * memo["size"], blur / math.sqrt(_EPS))
    size = max(z_size, math.sqrt(sums.h_size), floor, sys.float_info.min)
    # A huge μ can round the move to zero, which must not pass for a certificate.
    primal, dual = math.sqrt(sums.primal), mu * max(math.sqrt(sums.travelled), _EPS * z_size)

    # h meets a hard limit only in the end, and never has the exact zeros of z. Where g makes far
    # more of that than Y does, its value at z stands in.
    jumps = at_h - value > 100 * sums.primal_gap + 1e3 * ROUNDING * abs(value)
    # What rounding could hide of the gap. With no Y the objective may be zero, and is no scale.
    unseen = (0.0, 0.0)
    if y_size > 1e3 * mu * spilt:
        spread = max(sums.z_size - z.size * sums.offset * sums.offset, 0.0)
        unseen = (_EPS * sums.y_size / mu, _EPS * mu * spread)
    # Beside a large offset any primal residual looks small, but not beside Y, which it moves.
    drift = max(primal - 64 * _EPS * size - blur, 0.0) / (
        _DRIFT_SLACK * y_size / min(mu, memo["mu"]) + _START_FLOOR * size
    )
    old, new = mu / 2 * sums.old_miss, mu / 2 * sums.new_miss
    # Near a solution the terms can be far smaller than the numbers they were worked out from.
    noise = ROUNDING * (abs(value) + abs(sums.coupling) + old + y_size * size)
    return {
        "z": z,
        "y": v,
        "objective": value if jumps else at_h,
        "plain_lagrangian": value + sums.coupling,
        "rounding": noise + mu * ((ROUNDING * size) * (ROUNDING * size) + blur * blur),
        "ascent": new - old,
        "primal_residual": primal,
        "dual_residual": dual,
        "primal_scale": max(size, min(_FLOOR * y_size / memo["mu"], largest)),
        "dual_scale": max(y_size, memo["mu"] * max(_FLOOR * size, floor), sys.float_info.min),
        "z_change": math.sqrt(sums.z_change),
        "y_change": math.sqrt(sums.y_change),
        "largest_change": sums.largest_change,
        "memo": memo
        | {
            "h": h,
            "peaks": peaks,
            "reach": size + y_size / mu,
            "errors": (
                max(entry_error(sums.primal_error, primal, last.primal_residual), drift),
                entry_error(sums.dual_error, dual, last.dual_residual),
            ),
            "largest": max(largest, size),
            "gaps": (sums.primal_gap + unseen[0], sums.dual_gap + unseen[1]),
            "motion": max(sums.z_motion, exacting * sums.y_motion),
            "worth": abs(value),
        },
    }


def assembled(
    x: Point, loss: float, terms: Sequence[dict[str, Any]], memo: dict[str, Any] | None
) -> Iterate:
    """Return the iterate that has these terms. Several have a `memo` beside their own."""
    if memo is None:
        fields = terms[0]
    else:
        parts = tuple(Iterate(x=None, **term) for term in terms)
        fields = {"_parts": parts, "memo": dict(memo)}
        for name, join in _JOINS.items():
            fields[name] = join([getattr(part, name) for part in parts])
    before = fields["memo"].get("loss", loss)
    fields["memo"]["loss"] = loss
    fields["objective"] += loss
    fields["plain_lagrangian"] += loss
    fields["rounding"] = fields.get("rounding", 0.0) + ROUNDING * abs(loss)
    ascent = fields.get("ascent", 0.0) + loss - before
    # At the low μ of a convex start, a sound formula for the x-step can lose four more digits.
    excused = fields["rounding"] * (1e7 if fields["memo"].get("strict") else 1e3)
    fields["ascent"] = ascent if ascent > excused else 0.0
    fields["x"] = x
    return record(Iterate, fields)


_NORMS = ("primal_residual", "dual_residual", "primal_scale", "dual_scale", "z_change", "y_change")
_JOINS: dict[str, Any] = {
    **dict.fromkeys(("z", "y"), tuple),
    **dict.fromkeys(("objective", "plain_lagrangian", "rounding", "ascent"), sum),
    **dict.fromkeys(_NORMS, lambda norms: math.hypot(*norms)),
    "largest_change": max,
}
