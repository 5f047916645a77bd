"""A solve from end to end: start or resume, run the loop, and make the result."""

from typing import Any

import numpy as np

from admmkit.engine.advice import explain
from admmkit.engine.assumptions import Assumptions, meets_a3
from admmkit.engine.blocks import returned_point
from admmkit.engine.checkpoint import Checkpoint
from admmkit.engine.gradients import steps_by_gradient
from admmkit.engine.iterate import Iterate
from admmkit.engine.loop import iterate
from admmkit.engine.model import Model, first_point
from admmkit.engine.result import Result, Status
from admmkit.engine.run import Run, Settings
from admmkit.engine.schedules import Adaptive
from admmkit.engine.stages import Stage, moved_on, own_copy, start_at
from admmkit.engine.terminal import deferred_interrupt, progress_bar


def drive(
    problem: Model,
    settings: Settings,
    start: Result | None,
    checkpoint: Checkpoint | None,
    progress: bool | str,
) -> tuple[Any, Result]:
    """Solve `problem`. Return the problem of the stage in which the run ended, and the result."""
    if problem._replaces("next_stage"):
        problem = own_copy(problem)  # it may change its weights, which are this run's alone
    if checkpoint and (run := checkpoint.load()):
        stage = _resume(problem, run, settings)
    else:
        run, stage = _begin(problem, settings, start)
    begun = run.n_iter + run.n_rejected

    with deferred_interrupt() as pressed, progress_bar(progress, run, settings.tol) as show:

        def between_steps(present: Stage) -> None:
            nonlocal stage
            stage = present
            if run.n_iter + run.n_rejected > begun:
                show()
                if pressed.is_set():
                    raise KeyboardInterrupt
                if checkpoint and checkpoint.is_due():
                    checkpoint.save(run, _assumptions(stage, run), last=False)

        try:
            status, last = iterate(stage, run, between_steps), run.current
        except KeyboardInterrupt:
            status, last = Status.INTERRUPTED, run.best
        if checkpoint and status is not Status.DIVERGED:
            checkpoint.save(run, _assumptions(stage, run), last=True)
    return stage.problem, _result(stage, run, status, last)


def _begin(problem: Model, settings: Settings, start: Result | None) -> tuple[Run, Stage]:
    if start is None:
        first = problem.start(zero_dual=settings.paper)
    else:
        x = returned_point("start.x does not fit this problem: it", start.x, first_point(problem))
        first = start_at(problem, x, start.z, start._y, start._warmth.get("peaks", ()))
    run = Run(current=first, previous=first, best=first)
    stage = Stage(problem, run, settings)
    stage.begin(run)
    growths = start._warmth.get("growth", ()) if start else ()
    if stage.schedule == Adaptive() and len(growths) == len(run.mu):
        # A point may be at rest only from some μ up, so what the last run learnt of μ is kept.
        scales = [term.memo.get("mu", 0.0) for term in first._terms]
        run.mu = run.allowed([a * b for a, b in zip(growths, scales, strict=False)])
    return run, stage


def _resume(problem: Model, run: Run, settings: Settings) -> Stage:
    """Lead the model through the stages that the run has left behind."""
    for number, milestone in enumerate(run.milestones):
        if (following := moved_on(problem, milestone)[0]) is None:
            raise ValueError(
                f"The checkpoint is past stage {number}, but next_stage does not move on from the "
                "iterate at which that stage ended. It must decide by the iterate alone."
            )
        problem = following
    return Stage(problem, run, settings)


def _assumptions(stage: Stage, run: Run) -> Assumptions:
    """Return what holds of the present stage."""
    histories = [run.history_of(i) for i in range(len(run.mu))]
    mus = [np.append(history["mu"], mu) for history, mu in zip(histories, run.mu, strict=True)]
    begun = run.n_iter - run.stage_steps
    ascended = any(v.monitor == "Descent" and v.iteration > begun for v in run.violations)
    return Assumptions(
        bounded_below=stage.problem.bounded_below,
        smooth_penalty=stage.smooth,
        large_mu=all(map(meets_a3, mus, stage.lipschitz, stage.weak_convexity)),
        no_momentum=not any(histories[0]["momentum"]),
        exact_steps=stage.problem.exact_steps
        and not (ascended or steps_by_gradient(stage.problem)),
    )


def _result(stage: Stage, run: Run, status: Status, last: Iterate) -> Result:
    warmth = {}
    if all("peaks" in term.memo for term in last._terms):
        warmth["peaks"] = [term.memo["peaks"] for term in last._terms]
        # While all of z is held at zero, a larger μ always seems better. That teaches nothing.
        pairs = zip(run.mu, last._terms, strict=False)
        warmth["growth"] = [mu / term.memo["mu"] * term.z.any() for mu, term in pairs]
    # An earlier stage's certificate is not one of the problem that was asked, and a ray voids any.
    stationarity = float(last.stationarity) if stage.last and run.descent is None else np.inf
    return Result(
        x=last.x,
        z=last.z,
        objective=float(last.objective),
        stationarity=stationarity,
        tol=stage.settings.tol,
        status=status,
        message=explain(status, stationarity, stage, run),
        n_iter=run.n_iter,
        n_rejected=run.n_rejected,
        elapsed=run.elapsed,
        history={name: np.array(column) for name, column in run.history.items()},
        assumptions=_assumptions(stage, run),
        violations=tuple(run.violations),
        _y=last.y,
        _direction={Status.INFEASIBLE: run.normal, Status.UNBOUNDED: run.descent}.get(status),
        _warmth=warmth,
    )
