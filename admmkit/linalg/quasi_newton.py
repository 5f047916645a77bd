"""L-BFGS that can bring the gradient down to rounding.

SciPy's line search compares values, which stop falling while the gradient is still at the square
root of the rounding. An x-step must be more exact. So this search looks for a smaller slope along
the line, and uses the value only to refuse a step that clearly raises it.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

from admmkit._types import Array
from admmkit.kernels.deadline import check_deadline

#: It stops when the gradient has fallen to this share, or after this many steps.
_REDUCTION, _MOST_STEPS = 1e-6, 200
_MEMORY, _MOST_TRIALS = 20, 40

Function = Callable[[Array], tuple[float, Array]]


def minimize_smooth(
    evaluate: Function, x: Array, precondition: Callable[[Array], Array] = np.asarray
) -> Array:
    """Return a point no higher than `x`, but for rounding. `evaluate` gives value and gradient.

    `precondition` applies a guess at the inverse of the Hessian, whose scale does not matter.
    """
    value, G = evaluate(x)
    if not math.isfinite(value + norm(G)):
        return np.full_like(x, np.nan)
    goal = _REDUCTION * float(norm(G))
    if x.all() and not _is_defined(evaluate, -x):
        # A domain that ends at zero, as entropy's does, is out of reach in the square roots of x.
        # There the curvature 1/x is constant, too.
        signs = np.sign(x)

        def in_roots(roots: Array) -> tuple[float, Array]:
            value, G = evaluate(signs * roots * roots)
            return value, 2 * signs * roots * G

        roots = np.sqrt(np.abs(x))
        slope = 2 * signs * roots * G
        x = signs * _descend(in_roots, roots, value, slope, _REDUCTION * float(norm(slope))) ** 2
        value, G = evaluate(x)
    return _descend(evaluate, x, value, G, goal, precondition)


def _is_defined(evaluate: Function, x: Array) -> bool:
    try:
        return math.isfinite(evaluate(x)[0])
    except (ArithmeticError, ValueError, AssertionError):
        return False


def _descend(
    evaluate: Function,
    x: Array,
    value: float,
    G: Array,
    goal: float,
    precondition: Callable[[Array], Array] = np.asarray,
) -> Array:
    """Return where L-BFGS ends, from a point with this value and gradient."""
    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    for _ in range(_MOST_STEPS):
        if not norm(G) > goal:
            break
        direction = _direction(G, pairs, precondition)
        if not pairs:
            direction *= 1e-3 * (norm(x) or 1.0) / norm(direction)
        if (found := _search(evaluate, x, value, G, direction)) is None:
            break
        s, y = found[0] - x, found[2] - G
        x, value, G = found
        if not (bend := float(s @ y)) > 0 or norm(s) <= 1e-15 * norm(x):
            break
        pairs.append((s, y, bend))
    return x


def _direction(
    G: Array, pairs: deque[tuple[Array, Array, float]], precondition: Callable[[Array], Array]
) -> Array:
    """Return the quasi-Newton step, by the two-loop recursion."""
    d, weights = -G, []
    for s, y, bend in reversed(pairs):
        weights.append(s @ d / bend)
        d -= weights[-1] * y
    d = precondition(d)
    if pairs:
        _, y, bend = pairs[-1]
        d *= bend / (y @ precondition(y))
    for (s, y, bend), weight in zip(pairs, reversed(weights), strict=True):
        d += (weight - y @ d / bend) * s
    return d


def _search(
    evaluate: Function, x: Array, value: float, G: Array, direction: Array
) -> tuple[Array, float, Array] | None:
    """Return a point on the line at which the slope has halved, with its value and gradient."""
    slope, length, best = float(G @ direction), 1.0, None
    low, low_slope, high = 0.0, slope, math.inf
    for _ in range(_MOST_TRIALS if slope < 0 else 0):
        check_deadline()
        point = x + length * direction
        new_value, new_G = evaluate(point)
        new_slope = float(new_G @ direction) if math.isfinite(new_value) else math.nan
        # Near an exact fit, the change of the value over a very short step is all rounding.
        lower = new_value <= value + 1e-13 * abs(value) or (
            math.isfinite(new_value) and length * norm(direction) <= 1e-10 * norm(x)
        )
        if lower and abs(new_slope) <= -slope / 2:
            return point, new_value, new_G
        # The secant of the slope is exact on a quadratic.
        rise = new_slope - low_slope
        guess = low - low_slope * (length - low) / rise if rise > 0 else math.nan
        if lower and new_slope < 0:
            low, low_slope, best = length, new_slope, (point, new_value, new_G)
        else:
            high = length
        fallback = 10 * low if high == math.inf else (low + high) / 2
        length = guess if low < guess < min(high, 1e6 * length) else fallback
    return best
