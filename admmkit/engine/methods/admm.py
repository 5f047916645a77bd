"""ADMM on plain arrays, made of a model's loss, lift and penalties, and an x-step."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.linalg import norm

from admmkit._types import Array
from admmkit.engine.methods.base import Method, Start, Trial
from admmkit.engine.methods.first_mu import natural_mu, starts_low
from admmkit.engine.methods.measures import (
    ADMMState,
    Shrunk,
    TermState,
    TermStep,
    assembled,
    dual_step,
    lift_rounding,
)
from admmkit.engine.methods.x_steps import XStep
from admmkit.engine.model.blocks import (
    Point,
    arrays_of,
    flatten,
    returned,
    returned_number,
    shaped_like,
    squared_norm,
    typical_size,
)
from admmkit.engine.model.iterate import Iterate, Measured
from admmkit.engine.model.statement import Statement, prox
from admmkit.engine.run.settings import Settings
from admmkit.engine.run.state import Run
from admmkit.kernels.elementwise import z_step
from admmkit.penalties.base import lipschitz_of, real_formula

#: The (z, Y) from which a step begins, for each term.
Origin = Sequence[tuple[Array, Array]]


def admm_step(
    statement: Statement, x_step: XStep, current: Iterate, origin: Origin, mus: Sequence[float]
) -> Iterate:
    """Take steps 1 to 3 of the paper's Algorithm 1; the schedule takes step 4."""
    # 1. x ← argmin f(x) + Σ μ/2 ‖h(x) − z − Y/μ‖²
    targets = [Y / mu + z for (z, Y), mu in zip(origin, mus, strict=True)]
    x, x_state = x_step(targets, mus, current.x, current.state.x_step)
    if not math.isfinite(size := squared_norm(x)):
        return Iterate(x=x, objective=math.nan, plain_lagrangian=math.nan)
    last = _with_lift_rounding(statement, current.state, x, size)
    hs, terms = statement.lift(x, targets), []

    with np.errstate(all="ignore"):  # an overflow is reported as DIVERGED
        for i, g in enumerate(statement.penalties):
            # 2. z ← prox of g/μ at h(x) − Y/μ
            z = _z_step(g, hs[i], origin[i][1], mus[i])
            # 3. Y ← Y + μ(z − h(x))
            terms.append(dual_step(g, current.parts[i], last.terms[i], mus[i], origin[i], hs[i], z))
        kept = tuple([term.state for term in terms])
        state = ADMMState(kept, statement.loss(x), last.rounding_measured_at, x_state)
        return assembled(statement, x, terms, state, last.loss)


class ADMM(Method):
    """The default method: `admm_step`, with Nesterov's momentum."""

    name, state_type, has_dual = "admm", ADMMState, True

    def __init__(self, statement: Statement, settings: Settings, x_step: XStep) -> None:
        super().__init__(statement, settings)
        self.x_step, self.exact, self.balancing = x_step, x_step.exact, starts_low(statement)

    @property
    def reusable(self) -> Any:  # type: ignore[override]
        """What the x-step has factorised."""
        return self.x_step.reusable

    def start(self, start: Start) -> Iterate:
        """Return x₀ with z = h(x₀) and Y = −∇g(z), or with the z and Y of an earlier run."""
        statement = self.statement
        x = statement.initial_point() if start.x is None else start.x
        if not all(block.size and np.isfinite(block).all() for block in arrays_of(x)):
            raise ValueError("initial_point returned an empty array, or one with NaN or infinity.")
        x = x if statement.manifold is None or start.x is None else statement.manifold.retract(x)
        self.x_step.check(x)
        hs = statement.lift(x)
        zs, ys = hs if start.z is None else arrays_of(start.z), arrays_of(start.y)
        if [np.shape(z) for z in zs] != [h.shape for h in hs]:
            raise ValueError(
                f"start has a z of shapes {[np.shape(z) for z in zs]}, and this problem's lift "
                f"gives {[h.shape for h in hs]}."
            )
        terms, loss = [], statement.loss(x)
        for i, (g, mu) in enumerate(zip(statement.penalties, self._natural_mu(), strict=True)):
            h, size = hs[i], float(norm(hs[i]))
            z = h if start.z is None else returned("start.z", zs[i], h)
            Y = returned("start.y", ys[i], h) if ys and start.z is not None else np.zeros_like(h)
            if not start.zero_dual and math.isfinite(lipschitz_of(g)):  # as the lemmas need
                Y = np.asarray(-returned("The penalty's gradient", g.gradient(z), z))
            value = returned_number("The penalty's value", g.value(z))
            coupled = value + float(np.vdot(Y, z - h).real)
            measured = Measured(z, Y, float(norm(z - h)))
            terms.append(TermStep(measured, TermState(h, mu, size, size), value, coupled))
        state = ADMMState(tuple(term.state for term in terms), loss)
        return assembled(statement, x, terms, state, loss).changed(stationarity=math.inf)

    def first_mu(self) -> tuple[float, ...] | None:
        """Return the x-step's, if it has one and the model names none."""
        return self._x_step_mu

    @cached_property
    def _x_step_mu(self) -> tuple[float, ...] | None:
        return None if self.statement.initial_mu else tuple(self.x_step.default_mu() or ()) or None

    def _natural_mu(self) -> Sequence[float]:
        return self.first_mu() or natural_mu(self.statement)

    def natural_mu(self, iterate: Iterate) -> tuple[float, ...]:
        """Return the μ in each term's own units, which was estimated at the start."""
        return tuple(term.natural_mu for term in iterate.state.terms) if iterate.state else ()

    def step(
        self, current: Iterate, previous: Iterate, mus: tuple[float, ...], momentum: float
    ) -> Iterate:
        """Step from (z, Y), plus `momentum` times their last change."""
        return self.step_from(current, extrapolated(current, previous, momentum), mus)

    def solve_x(self, targets: Sequence[Array], mus: Sequence[float], x: Point) -> Point:
        """Return the x-step alone."""
        return self.x_step.solve(targets, mus, x)

    def step_from(self, current: Iterate, origin: Origin, mus: Sequence[float]) -> Iterate:
        """Step from any (z, Y), and estimate the certificate as the model wishes."""
        after = admm_step(self.statement, self.x_step, current, origin, mus)
        if (certificate := self.statement.certificate) is None or not after.finite:
            return after
        with np.errstate(all="ignore"):
            return after.changed(stationarity=certificate(after))

    def advance(self, run: Run, limit: int) -> Trial:
        """Take one step, and notice if μ is below the negative curvature of f."""
        weight = self.momentum(run)
        after = self.step(run.current, run.previous, run.mu, weight)
        return Trial(after, weight, None, not weight and self._is_concave(run, after))

    def _is_concave(self, run: Run, after: Iterate) -> bool:
        """Say whether a step that went wrong ran along a line on which f bends down by over μ/2.

        There each step enlarges the error of Y, if the x-step has a minimum at all.
        """
        runs_away = after.primal_residual > after.primal_scale / 2
        if after.finite and not (runs_away or (after.ascent > 0 and run.stage_steps)):
            return False
        statement, before = self.statement, run.current
        if statement.convex_loss or statement.manifold is not None:
            return False
        if not after.finite:  # the engine's own x-step has followed such a line to its end
            return statement.minimize is None
        old, new = flatten(before.x), flatten(after.x)
        if not (after.ascent > 0 or new @ new > 1.5 * (old @ old)):
            return False
        moves = zip(run.mu, before.state.terms, after.state.terms, strict=True)
        stiffness = sum(mu * squared_norm(now.h - then.h) for mu, then, now in moves)
        with np.errstate(all="ignore"):
            middle = statement.loss(shaped_like(after.x, (old + new) / 2))
        return -math.inf < 4 * (before.state.loss + after.state.loss - 2 * middle) < -stiffness / 2


def extrapolated(current: Iterate, previous: Iterate, weight: float) -> Origin:
    """Return (z, Y) of `current`, plus `weight` times their change from `previous`."""
    if not weight:
        return [(now.z, now.y) for now in current.terms]
    return [
        (now.z + weight * (now.z - then.z), now.y + weight * (now.y - then.y))
        for now, then in zip(current.terms, previous.terms, strict=True)
    ]


def _z_step(penalty: Any, h: Array, Y: Array, mu: float) -> Shrunk:
    if h.dtype.kind == "f" and (formula := real_formula(penalty)):
        return z_step(*formula, h, Y, 1 / mu)
    v = np.asarray(h - Y / mu)
    z = prox(penalty, v, 1 / mu)
    at_z = returned_number("The penalty's value", penalty.value(z))
    return v, z, at_z, float(penalty.value(h))


def _with_lift_rounding(statement: Statement, state: ADMMState, x: Point, size: float) -> ADMMState:
    """Measure the rounding in h again, if the squared `size` of x has changed much."""
    measured_at = state.rounding_measured_at
    if not statement.has_lift or measured_at / 16 <= size <= 16 * measured_at:
        return state
    pairs = zip(state.terms, map(typical_size, lift_rounding(statement, x)), strict=True)
    terms = tuple(term._replace(lift_rounding=rounding) for term, rounding in pairs)
    return state._replace(terms=terms, rounding_measured_at=size)
