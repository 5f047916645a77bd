"""A stage of a run: one problem with fixed weights, its schedule and its acceleration."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from admmkit._checks import number
from admmkit.engine.anderson import Anderson
from admmkit.engine.blocks import Point
from admmkit.engine.first_mu import convex_share
from admmkit.engine.iterate import Iterate, Step, record
from admmkit.engine.model import (
    Model,
    check_penalties,
    has_several,
    is_convex,
    penalties_of,
    per_term,
    takes_convex_steps,
)
from admmkit.engine.momentum import Accelerator, Handover, Momentum
from admmkit.engine.run import Run, Settings
from admmkit.engine.schedules import Schedule, checked_schedule
from admmkit.engine.steps import with_duals
from admmkit.penalties.base import lipschitz_of, weak_convexity_of

#: An array with more entries is taken for data, which a run need not copy.
_SHARED = 1 << 20


class Stage:
    """What stays the same from one change of weights to the next. Most runs have one stage."""

    def __init__(self, problem: Model, run: Run, settings: Settings) -> None:
        self.problem, self.settings, penalties = problem, settings, penalties_of(problem)
        self.lipschitz = tuple(map(lipschitz_of, penalties))
        self.weak_convexity = tuple(map(weak_convexity_of, penalties))
        self.smooth, self.convex = math.isfinite(max(self.lipschitz)), is_convex(problem)
        self.balanced = convex_share(problem) < 1
        self.staged = problem._replaces("next_stage")
        # A copy is asked, since a model may change itself as it answers.
        unsolved = replace(run.current, stationarity=math.inf)
        self.last = not (self.staged and own_copy(problem).next_stage(unsolved))
        given = settings.schedule if self.last else None
        self.schedule: Schedule = given or checked_schedule(problem.default_schedule())
        self.accelerator = self._accelerator(run)

    def _accelerator(self, run: Run) -> Accelerator:
        problem, settings = self.problem, self.settings
        on = settings.momentum and (self.last or not getattr(problem, "_plain_steps", False))
        momentum = Momentum(problem, on)
        if on and takes_convex_steps(problem):
            return Anderson(problem, run.current, settings.tol)
        if on and problem._ends_like_a_linear_program():
            return Handover(momentum, Anderson(problem, run.current, settings.tol))
        return momentum

    def begin(self, run: Run) -> None:
        """Set the first μ of each term, and its bound."""
        views: list[Any] = [self.problem]
        if has_several(self.problem):
            mus = per_term(self.problem, self.problem.initial_mu())
            views = [_OneTerm(self.problem, i, mu) for i, mu in enumerate(mus)]
        bounds = [self.schedule.bounds(view) for view in views]
        run.mu = tuple(number("The first mu", mu, above=0) for mu, _ in bounds)
        run.mu_max = tuple(number("The largest mu", top, at_least=mu) for mu, top in bounds)

    def step(self, run: Run, after: Iterate, momentum: float, next_mu: Sequence[float]) -> Step:
        """Return the record of a step from the run's current iterate to `after`."""
        n_iter, before = run.n_iter, run.current
        fields = {
            "iteration": n_iter + 1,
            "before": before,
            "after": after,
            "mu": run.mu[0],
            "next_mu": next_mu[0],
            "momentum": momentum,
            "lipschitz": max(self.lipschitz),
            "weak_convexity": max(self.weak_convexity),
            "dual_was_gradient": self.smooth and (n_iter > 0 or not self.settings.paper),
            "_first": run.stage_steps == 0,
            "_balanced": self.balanced,
        }
        if has_several(self.problem):
            fields["_parts"] = tuple(
                replace(
                    record(Step, fields),
                    before=before._term(i),
                    after=after._term(i),
                    mu=run.mu[i],
                    next_mu=next_mu[i],
                    lipschitz=self.lipschitz[i],
                    weak_convexity=self.weak_convexity[i],
                )
                for i in range(len(run.mu))
            )
        return record(Step, fields)

    def retry_mu(self, run: Run) -> tuple[float, ...]:
        """Return the μ at which the schedule would take a step again."""
        return run.allowed([self.schedule.retry(mu) for mu in run.mu])

    def next_mu(self, step: Step, run: Run) -> tuple[float, ...]:
        """Run the schedule once for each term. To it, a stage is a whole run."""
        terms = step._terms
        if run.milestones:
            terms = tuple(replace(term, iteration=run.stage_steps + 1) for term in terms)
        return run.allowed(
            [self.schedule.advance(t, run.history_of(i)) for i, t in enumerate(terms)]
        )

    def following(self, run: Run) -> "Stage":
        """Ask the model whether it moves on. If it does, begin the next stage and return it.

        A model's ``_milestone(iterate)`` may cut an iterate down to what `next_stage` decides by.
        """
        last = run.current
        kept = getattr(self.problem, "_milestone", lambda whole: whole)(last)
        problem, self.last = moved_on(self.problem, last)
        if problem is None:
            return self
        if len(penalties_of(problem)) != len(run.mu):
            raise ValueError("next_stage must keep the number of penalties.")
        peaks = [term.memo.get("peaks") for term in last._terms]
        first = start_at(problem, last.x, kept.z, kept.y, peaks)
        run.milestones.append(kept)
        run.current = run.previous = run.best = first
        run.streak, run.stage_steps, run.memo = 0, 0, {}
        stage = Stage(problem, run, self.settings)
        stage.begin(run)
        return stage


def moved_on(problem: Model, iterate: Iterate) -> tuple[Model | None, bool]:
    """Return the problem of the next stage, or None to stay; and whether this one is the last."""
    before = _weights(problem)
    answer = problem.next_stage(iterate)
    if answer is problem or not answer:
        after = _weights(problem)
        if any(after.get(name) is not value for name, value in before.items()):
            raise ValueError(
                f"next_stage changed the penalty and returned {'self' if answer else answer}, "
                "which means that the stage goes on as it is. Return True after a change."
            )
        return None, not answer
    following = answer if hasattr(answer, "next_stage") else problem  # it has changed itself
    check_penalties(following)
    return following, False


def _weights(problem: Model) -> dict[Any, Any]:
    """Return the penalties that a model holds, and their attributes."""
    found: dict[Any, Any] = {}
    for i, penalty in enumerate(penalties_of(problem) if "penalty" in vars(problem) else ()):
        found[i] = penalty
        found |= {(i, name): value for name, value in getattr(penalty, "__dict__", {}).items()}
    return found


def own_copy(problem: Model) -> Model:
    """Return a copy whose weights `next_stage` may change in place. Large arrays are shared."""
    twin = copy.copy(problem)
    if hasattr(getattr(type(twin), "penalty", None), "prox") or has_several(type(twin)):  # type: ignore[arg-type]
        twin.penalty = problem.penalty
    vars(twin).update(_unshared(vars(twin), {}))
    return twin


def _unshared(item: Any, copies: dict[int, Any]) -> Any:
    """Return a copy of containers, penalties and small arrays, and any other item itself."""
    if id(item) in copies:
        return copies[id(item)]
    made = item
    if isinstance(item, np.ndarray):
        made = item.copy("K") if item.size <= _SHARED else item
    elif type(item) is dict:
        made = {name: _unshared(value, copies) for name, value in item.items()}
    elif type(item) in (list, tuple, set):
        made = type(item)(_unshared(value, copies) for value in item)
    elif hasattr(item, "prox") and hasattr(item, "__dict__") and not isinstance(item, type):
        made = copies[id(item)] = copy.copy(item)
        vars(made).update(_unshared(vars(item), copies))
    copies[id(item)] = made
    return made


def start_at(problem: Model, x: Point, z: Any, y: Any, peaks: Sequence[Any]) -> Iterate:
    """Return the model's first iterate at `x`, with z and Y too if its step can take them."""
    twin: Any = copy.copy(problem)
    twin.initial_point, twin.initial_mu = lambda: x, problem.initial_mu
    return with_duals(problem, twin.start(zero_dual=False), z, y, peaks)


class _OneTerm:
    """A problem with several penalties as a schedule sees it: with one, and its μ."""

    def __init__(self, problem: Model, i: int, mu: float) -> None:
        self._whole, self.penalty, self.initial_mu = problem, problem.penalty[i], lambda: mu

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)
