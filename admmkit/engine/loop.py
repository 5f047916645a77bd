"""The one loop."""

import time
from collections.abc import Callable

from admmkit.engine.iterate import Step
from admmkit.engine.monitors import inspect_step
from admmkit.engine.result import Status
from admmkit.engine.run import Run
from admmkit.engine.stages import Stage
from admmkit.engine.verdict import reason_to_stop


def iterate(stage: Stage, run: Run, between_steps: Callable[[Stage], None]) -> Status:
    """Advance `run` until there is a reason to stop: the paper's Algorithm 1, with its guards."""
    settings = stage.settings
    origin, deadline = time.perf_counter() - run.elapsed, run.elapsed + settings.max_time

    while True:
        if stage.staged and run.stage_steps > 0 and run.streak > 0:
            stage = stage.following(run)
        between_steps(stage)
        if (status := reason_to_stop(stage, run, deadline)) is not None:
            return status

        after, momentum = stage.accelerator.step(run)
        run.elapsed = time.perf_counter() - origin
        step = stage.step(run, after, momentum, run.mu)

        if not stage.accelerator.approves(step, run):
            run.reject(run.mu)
        elif _raises_lagrangian(step) and (larger_mu := stage.retry_mu(run)) != run.mu:
            run.reject(larger_mu)
        elif not after.finite:
            inspect_step(settings.monitors, step, run.violations)
            return Status.DIVERGED
        else:
            if (next_mu := stage.next_mu(step, run)) != run.mu:
                step = stage.step(run, after, momentum, next_mu)
            inspect_step(settings.monitors, step, run.violations)
            run.accept(step, next_mu)
            if settings.callback is not None and settings.callback(step):
                return Status.INTERRUPTED


def _raises_lagrangian(step: Step) -> bool:
    """Say whether a step broke the descent that a smooth penalty has at a large enough μ."""
    # The first x may be outside the constraints, and then no μ would give descent from it.
    infeasible_start = step._first and step.after.ascent > 0
    return step.dual_was_gradient and step.rise > step.after.rounding and not infeasible_start
