"""What the generic step measures: the Lagrangian, the residuals and the certificate.

docs/theory.md gives each formula. A term's memo keeps its last ``h``, the ``size`` of its first,
a ``mu`` of the problem's own scale, and the ``peaks`` of each entry of z and Y.
"""

import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.linalg import norm

from admmkit._types import Array
from admmkit.engine.blocks import Point, reals, returned_number
from admmkit.engine.iterate import ROUNDING, Iterate
from admmkit.kernels.dual import dual_pass, typical_size, typical_sizes

#: When z or Y tends to zero, its residual is relative to this share of the other, in the units
#: that the first μ gives, or to a smaller share of the first z.
_FLOOR, _START_FLOOR = 1e-4, 1e-6
#: The worst entry may be this many times `tol`, so on a well-scaled problem the norms decide.
_ENTRY_SLACK = 30.0
#: So may the duality gap, as a share of the objective.
_GAP_SLACK = 1e3
#: An objective that tends to zero counts as this share of the first loss; or that, if accelerated.
_LOSS_FLOOR, _CONVEX_LOSS_FLOOR = 1e-3, 1e-6
#: The typical z and Y may be this far from the ratio that the problem's own μ gives them.
_REACH = 10.0
#: The share of a typical entry that an entry near zero is judged against, in an accelerated run.
_CONVEX_FLOOR = 1e-3
#: A residual that changes by less than this share in a step counts for more, by up to its inverse.
_STEADY = 1e-4
_EPS = sys.float_info.epsilon


def dual_step(
    penalty: Any,
    last: Iterate,
    mu: float,
    origin: tuple[Array, Array],
    h: Array,
    v: Array,
    z: Array,
    strict: bool,
) -> dict[str, Any]:
    """Set Y = Y₀ + μ(z − h), in the place of v, and return the fields of one term's `Iterate`."""
    memo, (z0, Y0) = last.memo, origin
    peaks = memo.get("peaks")
    if peaks is None:
        peaks = np.zeros((2, reals(z).size))
    elif z0 is not last.z:  # an extrapolation that is taken back must leave no trace
        peaks = peaks.copy()
    arrays = tuple(map(reals, (v, z, h, z0, Y0, last.z, last.y, memo["h"])))
    spilt = 4 * _EPS * memo.get("reach", 0.0)
    # A few huge entries may be all that is not zero, and must not pass for typical.
    typical_z, typical_y = typical_sizes(arrays[1], arrays[0], mu)
    largest = memo.get("largest", memo["size"]) or float(norm(h))
    typical_z = min(
        typical_z, largest, _REACH * typical_y / memo["mu"], memo.get("offset", math.inf)
    )
    typical_y = min(typical_y, _REACH * typical_z * memo["mu"])
    sums = dual_pass(
        arrays, peaks, mu, _CONVEX_FLOOR if strict else 1.0, spilt, typical_z, typical_y
    )
    z_size, y_size = math.sqrt(sums.z_size), math.sqrt(sums.y_size)
    floor = _START_FLOOR * memo["size"]
    size = max(z_size, math.sqrt(sums.h_size), floor, sys.float_info.min)
    primal, dual = math.sqrt(sums.primal), mu * max(math.sqrt(sums.travelled), _EPS * z_size)

    value = returned_number("The penalty's value", penalty.value(z))
    at_h = float(penalty.value(h))
    # h meets a hard limit only in the end, and never has the exact zeros of z. Where g makes far
    # more of that than Y does, its value at z stands in.
    jumps = at_h - value > 100 * sums.primal_gap + 1e3 * ROUNDING * abs(value)
    # What rounding could hide of the gap. With no Y the objective may be zero, and is no scale.
    unseen = (
        (_EPS * sums.y_size / mu, _EPS * mu * sums.z_size) if y_size > 1e3 * mu * spilt else (0, 0)
    )
    old, new = mu / 2 * sums.old_miss, mu / 2 * sums.new_miss
    # Near a solution the terms can be far smaller than the numbers they were worked out from.
    noise = ROUNDING * (abs(value) + abs(sums.coupling) + old + y_size * size)
    return {
        "z": z,
        "y": v,
        "objective": value if jumps else at_h,
        "plain_lagrangian": value + sums.coupling,
        "rounding": noise + mu * (ROUNDING * size) * (ROUNDING * size),
        "ascent": new - old,
        "primal_residual": primal,
        # A huge μ can round the move to zero, which must not pass for a certificate.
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
                _entry_error(sums.primal_error, primal, last.primal_residual),
                _entry_error(sums.dual_error, dual, last.dual_residual),
            ),
            "largest": max(largest, size),
            "gaps": (sums.primal_gap + unseen[0], sums.dual_gap + unseen[1]),
            "motion": sums.motion / _ENTRY_SLACK if strict else 0.0,
            "worth": abs(value),
        },
    }


def _entry_error(worst: float, residual: float, last: float) -> float:
    """Return the worst entry's part in the certificate. A steady residual has far to go."""
    change = abs(residual - last) / (residual or 1.0)
    return min(worst * _STEADY / min(max(change, _STEADY**2), _STEADY), 1.0) / _ENTRY_SLACK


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
    fields["ascent"] = ascent if ascent > 1e3 * fields["rounding"] else 0.0
    return Iterate(x=x, **fields)


_NORMS = ("primal_residual", "dual_residual", "primal_scale", "dual_scale", "z_change", "y_change")
_JOINS: dict[str, Any] = {
    **dict.fromkeys(("z", "y"), tuple),
    **dict.fromkeys(("objective", "plain_lagrangian", "rounding", "ascent"), sum),
    **dict.fromkeys(_NORMS, lambda norms: math.hypot(*norms)),
    "largest_change": max,
}


def errors(iterate: Iterate) -> list[tuple[float, float]]:
    """Return the primal and the dual part of the certificate, for each term."""
    terms, memo = iterate._terms, iterate.memo
    worth = abs(memo.get("loss", 0.0)) + sum(term.memo.get("worth", 0.0) for term in terms)
    floor = _CONVEX_LOSS_FLOOR if memo.get("strict") else _LOSS_FLOOR
    worth = _GAP_SLACK * (worth + floor * memo.get("first_loss", 0.0)) or math.inf
    found = []
    for term in terms:
        # An iterate from a model's own step has only the norms.
        entries, gaps = term.memo.get("errors", (0.0, 0.0)), term.memo.get("gaps", (0.0, 0.0))
        primal = max(term.primal_residual / term.primal_scale, entries[0], gaps[0] / worth)
        dual = max(term.dual_residual / term.dual_scale, entries[1], gaps[1] / worth)
        found.append((primal, dual))
    return found


def certificate(iterate: Iterate) -> float:
    """Return the default certificate."""
    motion = max(term.memo.get("motion", 0.0) for term in iterate._terms)
    return max(motion, *map(max, errors(iterate)))


def gradient_error(residual: Array, sizes: Array, least: float) -> float:
    """Return the certificate of a gradient whose entries are sums of terms of these `sizes`.

    It is the norm of `residual` over that of `sizes` or over `least`, unless one entry vetoes.
    """
    scale = max(float(norm(sizes)), least, sys.float_info.min)
    typical = max(
        min(typical_size(sizes), scale), least / math.sqrt(sizes.size), sys.float_info.min
    )
    worst = np.max(np.abs(residual) / (sizes + typical))
    return float(max(norm(residual) / scale, worst / _ENTRY_SLACK))
