"""Descent along a manifold, for a point that is an array or a dict of them."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from admmkit.manifolds.base import Manifold

#: `descend` stops when the gradient has fallen to this share, or after this many trials.
_REDUCTION, _MOST_TRIALS = 0.1, 40


def blockwise(function: Callable[..., Any], *points: Any) -> Any:
    """Return `function` of some arrays, or a dict of its value for each block of some dicts."""
    if not isinstance(points[0], dict):
        return function(*points)
    return {name: function(*(point[name] for point in points)) for name in points[0]}


def inner(a: Any, b: Any) -> float:
    """Return the real inner product of two points."""
    if isinstance(a, dict):
        return sum(inner(a[name], b[name]) for name in a)
    return float(np.vdot(a, b).real)


def descend(
    manifold: Manifold,
    value: Callable[[Any], float],
    gradient: Callable[[Any], Any],
    x: Any,
    weights: Any,
    step: float = 1.0,
) -> tuple[Any, float]:
    """Return a point no higher than `x`, by Barzilai–Borwein steps, and the next step's length.

    `weights` are about one over the curvature: of x, of each block, or of each of their rows.
    """

    def slopes(point: Any) -> tuple[Any, Any]:
        residual = manifold.tangent(point, gradient(point), weights)
        return residual, blockwise(operator.mul, weights, residual)

    first, (G, D) = value(x), slopes(x)
    level, goal, slack = first, _REDUCTION**2 * inner(G, D), 1e-13 * abs(first)
    for trial in range(_MOST_TRIALS):
        slope = inner(G, D)
        if not math.isfinite(first + slope):
            return blockwise(lambda block: np.full_like(block, np.nan), x), 1.0
        if slope <= goal:
            break
        step = min(step, math.sqrt(inner(x, x) / inner(D, D)) or step)
        try:
            moved = manifold.retract(blockwise(lambda a, d, t=step: a - t * d, x, D))
            new_level = value(moved)
        except np.linalg.LinAlgError:  # one block has gone much too far
            new_level = math.inf
        # Barzilai–Borwein steps are quick only if they may rise, so Armijo's test is against the
        # first value and not the last.
        if not new_level <= first - 1e-4 * step * slope + slack:
            fall = step * slope
            step *= min(0.5, max(0.01, fall / 2 / (abs(new_level - level) + fall)))
            continue
        H, E = slopes(moved)
        s, y = blockwise(operator.sub, moved, x), blockwise(operator.sub, H, G)
        if (bend := inner(s, y)) <= 0:
            step *= 2
        elif trial % 2:
            step = inner(s, blockwise(operator.truediv, s, weights)) / bend
        else:
            step = bend / inner(y, blockwise(operator.mul, y, weights))
        x, G, D, level = moved, H, E, new_level
    return x, step
