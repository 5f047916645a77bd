"""What an ADMM step measures: the Lagrangian, the norms of the residuals, and their scales."""

import math
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from admmkit._types import Array
from admmkit.engine.model.blocks import Point, flatten, noise_like, reals, shaped_like
from admmkit.engine.model.iterate import (
    EPS,
    ROUNDING,
    Iterate,
    Measured,
    record,
    relative_residuals,
)
from admmkit.engine.model.statement import Statement
from admmkit.kernels.dual import dual_pass
from admmkit.penalties.base import weak_convexity_of

#: When z or Y tends to zero, its residual is relative to this share of the other, in the units
#: that the natural μ gives, or to a smaller share of the first z.
_FLOOR, _START_FLOOR = 1e-4, 1e-6
_TINY, _NORMS = sys.float_info.min, Measured._fields[2:]


class TermState(NamedTuple):
    """What a step keeps of one term, beside z and Y."""

    h: Array
    #: A μ in the term's own units, and the norms of its first z and of its largest.
    natural_mu: float
    first_size: float
    largest_size: float
    #: The typical rounding in an entry of h.
    lift_rounding: float = 0.0


class ADMMState(NamedTuple):
    """What an ADMM step hands to the next."""

    terms: tuple[TermState, ...]
    loss: float
    #: The ‖x‖² at which the lift's rounding was last measured.
    rounding_measured_at: float = 0.0
    #: What the x-step keeps for itself.
    x_step: Any = None


class TermStep(NamedTuple):
    """One term after a step, with its shares of the sums of an `Iterate`."""

    measured: Measured
    state: TermState
    objective: float
    plain_lagrangian: float
    rounding: float = 0.0
    ascent: float = 0.0
    relaxed: bool = False


#: The z-step of a term: v = h − Y/μ, its prox z, and the penalty's values at z and at h.
Shrunk = tuple[Array, Array, float, float]


def dual_step(
    penalty: Any,
    last: Measured,
    kept: TermState,
    mu: float,
    origin: tuple[Array, Array],
    h: Array,
    shrunk: Shrunk,
) -> TermStep:
    """Set Y = Y₀ + μ(z − h), in the place of v, and measure the term."""
    v, z, at_z, at_h = shrunk
    arrays: Sequence[Array] = (v, z, h, *origin, last.z, last.y, kept.h)
    sums = dual_pass(arrays if z.ndim == 1 and z.dtype.kind == "f" else [*map(reals, arrays)], mu)
    _, natural_mu, first_size, largest, lift_rounding = kept

    z_size, y_size = math.sqrt(sums.z_size), math.sqrt(sums.y_size)
    # Where z and Y both tend to zero, only the first z and the rounding of h give a scale.
    noise = (lift_rounding + EPS**1.5 * first_size) * math.sqrt(z.size)
    floor = max(_START_FLOOR * first_size, noise / math.sqrt(EPS))
    size = max(z_size, math.sqrt(sums.h_size), floor, _TINY)
    measured = Measured(
        z,
        v,
        math.sqrt(sums.primal),
        # A huge μ can round the move to zero, which must not pass for rest.
        mu * max(math.sqrt(sums.dual), EPS * z_size),
        max(size, min(_FLOOR * y_size / natural_mu, largest or size)),
        max(y_size, natural_mu * max(_FLOOR * size, floor), _TINY),
        math.sqrt(sums.z_change),
        math.sqrt(sums.y_change),
        sums.largest_change,
    )
    relaxed = at_h != at_z and (at_h == math.inf or weak_convexity_of(penalty) == math.inf)
    old, new = mu / 2 * sums.old_miss, mu / 2 * sums.new_miss
    # Near a solution the terms can be far smaller than the numbers they were worked out from.
    rounding = ROUNDING * (abs(at_z) + abs(sums.coupling) + old + y_size * size)
    return TermStep(
        measured,
        TermState(h, natural_mu, first_size, max(largest, size), lift_rounding),
        at_z if relaxed else at_h,
        at_z + sums.coupling,
        rounding + mu * ((ROUNDING * size) * (ROUNDING * size) + noise * noise),
        new - old,
        relaxed,
    )


def assembled(
    statement: Statement, x: Point, terms: Sequence[TermStep], state: ADMMState, last_loss: float
) -> Iterate:
    """Return the iterate that has these terms."""
    loss = state.loss
    whole, _, objective, lagrangian, rounding, ascent, relaxed = terms[0]
    parts = tuple([term.measured for term in terms])
    if len(terms) > 1:
        _, _, *norms, largest = zip(*parts, strict=True)
        whole = Measured._make((None, None, *(math.hypot(*each) for each in norms), max(largest)))
        objective, lagrangian, rounding, ascent = map(sum, list(zip(*terms, strict=True))[2:-1])
        relaxed = any(term.relaxed for term in terms)
    rounding, ascent = rounding + ROUNDING * abs(loss), ascent + loss - last_loss
    # At the low μ of a convex start, a sound formula for the x-step can lose four more digits.
    excused = rounding * (1e7 if statement.convex_loss else 1e3)
    fields = {
        "x": x,
        "z": statement.packed([part.z for part in parts]),
        "y": statement.packed([part.y for part in parts]),
        "objective": loss + objective,
        "plain_lagrangian": loss + lagrangian,
        "rounding": rounding,
        "ascent": ascent if ascent > excused else 0.0,
        "stationarity": relative_residuals(parts),
        "memo": {},
        "parts": parts,
        "state": state,
        "relaxed": relaxed,
    }
    fields.update(zip(_NORMS, whole[2:], strict=False))
    return record(Iterate, fields)


def lift_rounding(statement: Statement, x: Point) -> list[Array]:
    """Return about the rounding in each entry of each h.

    An h such as Ax − b may be far smaller than what it is the sum of. A nudge of x shows that size.
    """
    nudge, nudged = 1e-7, flatten(x)
    nudged *= 1 + nudge * noise_like(nudged)
    pairs = zip(statement.lift(shaped_like(x, nudged)), statement.lift(x), strict=True)
    return [4 * EPS / nudge * np.abs(flatten(a - b)) for a, b in pairs]
