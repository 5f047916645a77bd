"""The one loop."""

import math
import time
from collections.abc import Callable

from admmkit.engine.methods.base import Start
from admmkit.engine.model.iterate import Step
from admmkit.engine.run.monitors import Descent, inspect_step
from admmkit.engine.run.result import Status
from admmkit.engine.run.state import Run
from admmkit.engine.solve.stage import Stage
from admmkit.engine.verdict.objective import objective_of
from admmkit.engine.verdict.stopping import Ending, verdict


def iterate(
    stage: Stage, run: Run, between_steps: Callable[[Stage], None], seconds: float
) -> Ending:
    """Advance `run` until there is a reason to stop: the paper's Algorithm 1, with its guards."""
    settings, monitors = stage.settings, (*stage.settings.monitors, Descent())
    origin, deadline = time.perf_counter() - run.elapsed, run.elapsed + seconds

    while True:
        if stage.may_move_on and run.stage_steps > 0 and run.streak > 0:
            stage = _moved_on(stage, run)
        between_steps(stage)
        method = stage.method
        if stage.last and run.stage_steps > 0 and (ending := verdict(method, run)):
            return ending
        if (left := (settings.max_iter if stage.last else stage.most_steps) - run.stage_steps) <= 0:
            return Ending(Status.MAX_ITER)
        if run.elapsed >= deadline:
            return Ending(Status.MAX_TIME)

        review = method.next_review(run.stage_steps)
        limit = 1 if settings.watched or stage.may_move_on else min(left, review - run.stage_steps)
        trial = method.advance(run, limit)
        run.elapsed = time.perf_counter() - origin
        if trial.earlier is not None:
            run.accept_unwatched(trial.earlier)
        step = stage.step(run, trial, run.mu)

        if not method.approves(step, run):
            run.reject(run.mu)
        elif (trial.needs_larger_mu or _raises_lagrangian(step)) and run.mu != (
            larger_mu := run.allowed([stage.schedule.retry(mu) for mu in run.mu])
        ):
            run.reject(larger_mu)
        elif not trial.after.finite:
            inspect_step(monitors, step, run.violations)
            return Ending(Status.DIVERGED)
        else:
            due = run.stage_steps + 1 == review
            next_mu = run.allowed(method.next_mu(stage.schedule, step, run)) if due else run.mu
            if next_mu != run.mu:
                step = stage.step(run, trial, next_mu)
            inspect_step(monitors, step, run.violations)
            _keep_if_best(stage, run, step)
            run.accept(step, next_mu)
            if method.name not in run.methods[-1:]:
                run.methods.append(method.name)
            if settings.callback is not None and settings.callback(step):
                return Ending(Status.INTERRUPTED)


def _raises_lagrangian(step: Step) -> bool:
    """Say whether a step broke the descent that a smooth penalty has at a large enough μ."""
    # The first x may be outside the constraints, and then no μ would give descent from it.
    infeasible_start = step.first and step.after.ascent > 0
    return step.dual_was_gradient and step.rise > step.after.rounding and not infeasible_start


def _keep_if_best(stage: Stage, run: Run, step: Step) -> None:
    """Keep the iterate with the lowest objective, and of equal ones the last."""
    after = step.after
    if not after.objective > run.best_objective:  # which a relaxed one can only understate
        objective = objective_of(stage.statement, after) if after.relaxed else after.objective
        if not objective > run.best_objective:
            run.best, run.best_objective = after, objective


def _moved_on(stage: Stage, run: Run) -> Stage:
    """Begin the next stage and return it, if the model moves on; else return this one."""
    if (following := stage.following(run.current)) is None:
        return stage
    if len(following.lipschitz) != len(run.mu):
        raise ValueError("next_stage must keep the number of penalties.")
    kept = stage.milestone(run.current)
    first = following.method.start(Start(kept.x, kept.z, kept.y))
    run.milestones.append(kept)
    run.restart_at(first)
    run.best, run.best_objective, run.lowest = first, math.inf, math.inf
    run.stage_steps, run.left_start = 0, True
    following.begin_at(first)
    following.set_first_mu(run)
    return following
