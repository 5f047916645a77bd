"""The generic ADMM step on plain arrays, made of a model's `loss`, `lift` and `minimize`."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.linalg import norm

from admmkit._types import Array
from admmkit.engine.iterate import Iterate
from admmkit.penalties.base import lipschitz_of, weak_convexity_of

if TYPE_CHECKING:
    from admmkit.engine.problem import ADMMProblem

#: The relative error allowed in a sum of floats that a user's function returns.
_ROUNDING = 1e-12
#: When z or Y tends to zero, its residual is relative to this share of the problem's own scale.
_FLOOR = 1e-6


def admm_step(
    problem: "ADMMProblem", current: Iterate, previous: Iterate, mu: float, momentum: float
) -> Iterate:
    """Take steps 1 to 3 of the paper's Algorithm 1; the schedule takes step 4."""
    z0, Y0 = (
        _extrapolate(current.z, previous.z, momentum),
        _extrapolate(current.y, previous.y, momentum),
    )
    target = z0 + Y0 / mu
    x = _returned(
        "minimize", problem.minimize(target.copy(), mu, current.x.copy()), current.x.shape
    )
    if not np.isfinite(x).all():
        return Iterate(x=x, objective=math.nan, plain_lagrangian=math.nan)
    h = _returned("lift", problem.lift(x), z0.shape)
    z = _returned("The penalty's prox", problem.penalty.prox(h - Y0 / mu, 1 / mu), h.shape)
    with np.errstate(all="ignore"):  # an overflow is reported as DIVERGED
        Y = Y0 + mu * (z - h)
        return _measure(problem, current, mu, target, z0, x, h, z, Y)


def _extrapolate(now: Any, before: Any, weight: float) -> Array:
    return now + weight * (now - before) if weight else now


def _measure(
    problem: "ADMMProblem",
    current: Iterate,
    mu: float,
    target: Array,
    z0: Array,
    x: Array,
    h: Array,
    z: Array,
    Y: Array,
) -> Iterate:
    """Return the iterate (x, z, Y), reached from `current` by way of `z0` and `target`."""
    memo, gap, move = current.memo, z - h, z - current.z
    loss = _scalar("loss", problem.loss(x))
    terms = (loss, _scalar("The penalty's value", problem.penalty.value(z)), float(np.vdot(Y, gap)))
    old, new = (mu / 2 * norm(lifted - target) ** 2 for lifted in (memo["h"], h))
    ascent = loss + new - memo["loss"] - old
    size = max(norm(z), norm(h), _FLOOR * memo["size"], np.finfo(float).tiny)
    # Near a solution the terms can be far smaller than the numbers they were worked out from.
    noise = _ROUNDING * (sum(map(abs, terms)) + old + norm(Y) * size) + mu * (_ROUNDING * size) ** 2
    iterate = Iterate(
        x=x,
        z=z,
        y=Y,
        objective=loss + float(problem.penalty.value(h)),
        plain_lagrangian=sum(terms),
        rounding=float(noise),
        primal_residual=float(norm(gap)),
        # A huge μ can round the move to zero, which must not pass for a certificate.
        dual_residual=float(mu * max(norm(z - z0), np.finfo(float).eps * norm(z))),
        primal_scale=float(size),
        dual_scale=float(max(norm(Y), _FLOOR * memo["mu"] * max(size, memo["size"]))),
        z_change=float(norm(move)),
        y_change=float(norm(Y - current.y)),
        largest_change=float(max(np.abs(move).max(), np.abs(gap).max())),
        ascent=float(ascent) if ascent > 1e3 * noise else 0.0,
        memo=memo | {"h": h, "loss": loss},
    )
    return (
        replace(iterate, stationarity=problem.stationarity(iterate)) if iterate.finite else iterate
    )


def first_iterate(problem: "ADMMProblem", zero_dual: bool) -> Iterate:
    """Return x₀ with z = h(x₀), and Y = −∇g(z) if there is a gradient and no `zero_dual`."""
    x = _returned("initial_point", problem.initial_point())
    if x.size == 0 or not np.isfinite(x).all():
        raise ValueError("initial_point returned an empty array, or one with NaN or infinity.")
    h = _returned("lift", problem.lift(x))
    Y = np.zeros_like(h)
    if not zero_dual and math.isfinite(lipschitz_of(problem.penalty)):
        Y = -_returned("The penalty's gradient", problem.penalty.gradient(h), h.shape)
    loss = _scalar("loss", problem.loss(x))
    objective = loss + _scalar("The penalty's value", problem.penalty.value(h))
    memo = {"h": h, "loss": loss, "size": float(norm(h)), "mu": float(problem.initial_mu())}
    return Iterate(x=x, z=h, y=Y, objective=objective, plain_lagrangian=objective, memo=memo)


def estimate_mu(problem: "ADMMProblem") -> float:
    """Return a μ in the problem's own units: objective over h squared.

    It is the curvature of f, from a second difference in a random direction, unless the
    penalty's slope or weak convexity asks for more.
    """
    x = np.asarray(problem.initial_point(), dtype=float)
    move = np.random.default_rng(0).standard_normal(x.shape)
    move *= 0.01 * (norm(x) or 1.0) / norm(move)
    with np.errstate(all="ignore"):
        h, moved = np.asarray(problem.lift(x)), np.asarray(problem.lift(x + move))
        up, middle, down = (problem.loss(x + sign * move) for sign in (1, 0, -1))
        bend = abs(up - 2 * middle + down)
        linear = not bend > _ROUNDING * (abs(up) + abs(down))
        curvature = (
            abs(up - down) / norm(moved - h) / norm(moved)
            if linear
            else bend / norm(moved - h) ** 2
        )
        slope = abs(problem.penalty.value(h)) / norm(h) ** 2
    mu = max((s for s in (curvature, slope) if 0 < s < math.inf), default=1.0)
    weak, lipschitz = weak_convexity_of(problem.penalty), lipschitz_of(problem.penalty)
    # Above about l a smooth run only gets slower; below its weak convexity a prox jumps.
    return float(max(min(mu, lipschitz or math.inf), 2 * weak if math.isfinite(weak) else 0))


def _returned(method: str, value: Any, shape: tuple[int, ...] | None = None) -> Array:
    """Return a copy of what a user's `method` gave, as a real array of the right shape."""
    try:
        array = np.asarray(value)
    except ValueError:  # a ragged list
        array = np.array(None)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{method} must return an array of real numbers, not {value!r:.60}.")
    if shape is not None and array.shape != shape:
        raise ValueError(f"{method} returned an array of shape {array.shape}, not {shape}.")
    return np.array(array, dtype=float, order="C")


def _scalar(method: str, value: Any) -> float:
    return float(_returned(method, value, ()))
