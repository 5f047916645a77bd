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
#: When z or Y tends to zero, its residual is relative to this share of the other, in the units
#: that the first μ gives, or to a smaller share of the first z.
_FLOOR, _START_FLOOR = 1e-4, 1e-6
#: μ can grow but never shrink, so with a convex penalty it may start at this share of the
#: curvature. Over 141 small problems, 0.02 took as many iterations and 0.2 took 5% more.
_LOW_START = 0.05
#: On a sphere, a μ below a few times the penalty's slope lets the dual turn the target round.
_CONCAVE_START = 4.0


def admm_step(
    problem: "ADMMProblem", current: Iterate, previous: Iterate, mu: float, momentum: float
) -> Iterate:
    """Take steps 1 to 3 of the paper's Algorithm 1; the schedule takes step 4."""
    z0, Y0 = (
        _extrapolate(current.z, previous.z, momentum),
        _extrapolate(current.y, previous.y, momentum),
    )
    target = z0 + Y0 / mu
    x = returned("minimize", problem.minimize(target.copy(), mu, current.x.copy()), current.x.shape)
    if not np.isfinite(x).all():
        return Iterate(x=x, objective=math.nan, plain_lagrangian=math.nan)
    h = returned("lift", problem.lift(x), z0.shape)
    z = returned("The penalty's prox", problem.penalty.prox(h - Y0 / mu, 1 / mu), h.shape)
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
    loss, penalty = _scalar("loss", problem.loss(x)), problem.penalty
    terms = (loss, _scalar("The penalty's value", penalty.value(z)), float(np.vdot(Y, gap)))
    # h(x) meets a hard limit only in the end, so there the penalty of z stands in for its own.
    at_h = float(penalty.value(h))
    old, new = (mu / 2 * norm(lifted - target) ** 2 for lifted in (memo["h"], h))
    ascent = loss + new - memo["loss"] - old
    z_size, y_size, z_change = norm(z), norm(Y), norm(move)
    size = max(z_size, norm(h), _START_FLOOR * memo["size"], np.finfo(float).tiny)
    # Near a solution the terms can be far smaller than the numbers they were worked out from.
    noise = _ROUNDING * (sum(map(abs, terms)) + old + y_size * size) + mu * (_ROUNDING * size) ** 2
    travelled = z_change if z0 is current.z else norm(z - z0)
    iterate = Iterate(
        x=x,
        z=z,
        y=Y,
        objective=loss + (terms[1] if at_h == math.inf else at_h),
        plain_lagrangian=sum(terms),
        rounding=float(noise),
        primal_residual=float(norm(gap)),
        # A huge μ can round the move to zero, which must not pass for a certificate.
        dual_residual=float(mu * max(travelled, np.finfo(float).eps * z_size)),
        primal_scale=float(max(size, _FLOOR * y_size / memo["mu"])),
        dual_scale=float(max(y_size, memo["mu"] * max(_FLOOR * size, _START_FLOOR * memo["size"]))),
        z_change=float(z_change),
        y_change=float(norm(Y - current.y)),
        largest_change=float(max(move.max(), -move.min(), gap.max(), -gap.min())),
        ascent=float(ascent) if ascent > 1e3 * noise else 0.0,
        memo=memo | {"h": h, "loss": loss},
    )
    return (
        replace(iterate, stationarity=problem.stationarity(iterate)) if iterate.finite else iterate
    )


def first_iterate(problem: "ADMMProblem", zero_dual: bool, x: Array | None = None) -> Iterate:
    """Return x₀ with z = h(x₀), and Y = −∇g(z) if there is a gradient and no `zero_dual`."""
    x = returned("initial_point", problem.initial_point() if x is None else x)
    if x.size == 0 or not np.isfinite(x).all():
        raise ValueError("initial_point returned an empty array, or one with NaN or infinity.")
    h = returned("lift", problem.lift(x))
    Y = np.zeros_like(h)
    if not zero_dual and math.isfinite(lipschitz_of(problem.penalty)):
        Y = -returned("The penalty's gradient", problem.penalty.gradient(h), h.shape)
    loss = _scalar("loss", problem.loss(x))
    objective = loss + _scalar("The penalty's value", problem.penalty.value(h))
    memo = {"h": h, "loss": loss, "size": float(norm(h)), "mu": float(problem.initial_mu())}
    return Iterate(x=x, z=h, y=Y, objective=objective, plain_lagrangian=objective, memo=memo)


def estimate_mu(problem: "ADMMProblem") -> float:
    """Return a μ in the problem's own units: objective over h squared.

    It is about the curvature of f. Where f has none, it is the slope of g, or else of f, over
    the size of h.
    """
    x = np.asarray(problem.initial_point(), dtype=float)
    with np.errstate(all="ignore"):
        h = np.asarray(problem.lift(x))
        curvature, tilt = _probe_loss(problem, x, h)
        slope = abs(problem.penalty.value(h)) / norm(h) ** 2
    weak, lipschitz = weak_convexity_of(problem.penalty), lipschitz_of(problem.penalty)
    if not 0 < abs(curvature) < math.inf:
        mu = next((s for s in (slope, tilt) if 0 < s < math.inf), 1.0)
    elif curvature < 0:  # so a constraint bounds x, and its size can be trusted
        mu = max(-curvature, _CONCAVE_START * slope if slope < math.inf else 0)
    elif weak == 0 and math.isinf(lipschitz):
        mu = min(curvature, max(_LOW_START * curvature, slope if slope > 0 else 0))
    else:
        mu = curvature
    return suited_mu(mu, problem.penalty)


def suited_mu(mu: float, penalty: Any) -> float:
    """Return the μ nearest to `mu` that suits a penalty. Above about l a run only gets slower."""
    return above_concavity(min(mu, lipschitz_of(penalty) or math.inf), penalty)


def above_concavity(mu: float, *penalties: Any) -> float:
    """Return `mu`, or three times the largest finite weak convexity if that is more.

    Where g has curvature −ρ, each iteration multiplies the error of Y by −ρ/(μ − ρ): at μ = 2ρ
    it swings for ever, and at 3ρ it halves.
    """
    floors = (3 * weak for weak in map(weak_convexity_of, penalties) if weak < math.inf)
    return float(max([mu, *floors]))


def _probe_loss(problem: "ADMMProblem", x: Array, h: Array) -> tuple[float, float]:
    """Return the curvature of f along a random direction, or 0, and its slope over ‖h‖."""
    direction = np.random.default_rng(0).standard_normal(x.shape)
    direction *= (norm(x) or 1.0) / norm(direction)
    middle, tilt = problem.loss(x), 0.0
    # From a start near zero, a short move changes f by less than its rounding.
    for length in (1e-2, 1e2, 1e6, 1e10):
        move = length * direction
        moved = np.asarray(problem.lift(x + move))
        up, down, distance = problem.loss(x + move), problem.loss(x - move), norm(moved - h)
        bend = up - 2 * middle + down
        if not abs(bend) <= 1e3 * _ROUNDING * (abs(up) + abs(down)):
            return bend / distance**2, tilt
        tilt = tilt or abs(up - down) / distance / norm(moved)
    return 0.0, tilt


def returned(method: str, value: Any, shape: tuple[int, ...] | None = None) -> Array:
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
    return float(returned(method, value, ()))
