"""The one loop."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from admmkit.engine.iterate import Iterate, Step
from admmkit.engine.monitors import inspect_step
from admmkit.engine.result import Status
from admmkit.engine.run import Run, Settings
from admmkit.engine.verdict import reason_to_stop
from admmkit.penalties.base import lipschitz_of, weak_convexity_of

if TYPE_CHECKING:
    from admmkit.engine.problem import ADMMProblem


def iterate(
    problem: "ADMMProblem", run: Run, settings: Settings, between_steps: Callable[[Run], None]
) -> Status:
    """Advance `run` until there is a reason to stop: the paper's Algorithm 1, with its guards."""
    lipschitz, weak_convexity = lipschitz_of(problem.penalty), weak_convexity_of(problem.penalty)
    smooth = math.isfinite(lipschitz)
    origin, deadline = time.perf_counter() - run.elapsed, run.elapsed + settings.max_time

    while (status := reason_to_stop(run, settings, deadline)) is None:
        momentum = run.streak / (run.streak + 3) if settings.momentum else 0.0
        after = problem.step(run.current, run.previous, run.mu, momentum)
        run.elapsed = time.perf_counter() - origin
        step = Step(
            iteration=run.n_iter + 1,
            before=run.current,
            after=after,
            mu=run.mu,
            next_mu=run.mu,
            momentum=momentum,
            lipschitz=lipschitz,
            weak_convexity=weak_convexity,
            dual_was_gradient=smooth and (run.n_iter > 0 or not settings.paper),
        )
        larger_mu = run.allowed(settings.schedule.retry(run.mu))

        if momentum > 0 and not _improves(step, run.best.objective):
            run.reject(run.mu)
        elif larger_mu > run.mu and step.dual_was_gradient and _raises_lagrangian(step):
            run.reject(larger_mu)
        elif not after.finite:
            inspect_step(settings.monitors, step, run.violations)
            return Status.DIVERGED
        else:
            step = replace(step, next_mu=run.allowed(settings.schedule.advance(step, run.history)))
            inspect_step(settings.monitors, step, run.violations)
            run.accept(step)
            if settings.callback is not None and settings.callback(step):
                return Status.INTERRUPTED
        between_steps(run)
    return status


def _raises_lagrangian(step: Step) -> bool:
    # The first x may be outside the constraints, and then no μ would give descent from it.
    infeasible_start = step.iteration == 1 and step.after.ascent > 0
    return step.rise > step.after.rounding and not infeasible_start


def _improves(step: Step, record: float) -> bool:
    """Judge a step with momentum: by the Lagrangian where that is telling, else by residuals."""
    if not step.after.finite:
        return False
    if step.dual_was_gradient and abs(step.rise) > step.after.rounding:
        return step.rise < 0
    if step.dual_was_gradient:
        return step.after.stationarity <= step.before.stationarity
    after = step.after
    # Along a flat valley the residual grows with the speed, so there a new low is proof enough.
    gliding = step.mu * after.primal_residual <= after.dual_residual
    if gliding and after.objective < record and step.rise < -after.rounding:
        return True
    return _residual(after, step.mu) <= _residual(step.before, step.mu)


def _residual(iterate: Iterate, mu: float) -> float:
    """Return the combined residual, which plain ADMM never raises on a convex problem."""
    return math.hypot(mu * iterate.primal_residual, iterate.dual_residual)
