"""A solve from end to end: start or resume, run the loop, and make the result."""

import math
from itertools import product

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from admmkit._warn import warn
from admmkit.engine.methods.base import Start
from admmkit.engine.model.blocks import returned_point
from admmkit.engine.model.iterate import Iterate
from admmkit.engine.run.assumptions import Assumptions, meets_a3
from admmkit.engine.run.result import InMemory, Result, RunRecord, Status
from admmkit.engine.run.schedules import Adaptive
from admmkit.engine.run.state import Run
from admmkit.engine.solve.checkpoint import Checkpoint
from admmkit.engine.solve.loop import iterate
from admmkit.engine.solve.stage import Stage
from admmkit.engine.solve.terminal import deferred_interrupt, progress_bar
from admmkit.engine.verdict.advice import explain
from admmkit.engine.verdict.audit import audit
from admmkit.engine.verdict.objective import as_returned, objective_of
from admmkit.engine.verdict.stopping import Ending
from admmkit.penalties.base import lipschitz_of

_FAILURES = (Status.DIVERGED, Status.INFEASIBLE, Status.UNBOUNDED)


def solve(first: Stage) -> Result:
    """Run a model from its first stage, and warn if the result has no certificate."""
    for monitor, penalty in product(first.settings.monitors, first.statement.penalties):
        if monitor.needs_smooth_penalty and math.isinf(lipschitz_of(penalty)):
            raise ValueError(
                f"{type(monitor).__name__} checks a claim about smooth penalties, and {penalty!r} "
                "has no Lipschitz gradient. Leave the monitor out, or smooth the penalty."
            )
    stage, result = drive(first)
    result = stage.finish(result)
    if result.status in _FAILURES or not result.stationarity <= result.tol:
        warn(result.message, ConvergenceWarning)
    return result


def drive(stage: Stage) -> tuple[Stage, Result]:
    """Run a model from its first stage. Return the stage in which it ended, and the bare result."""
    settings = stage.settings
    checkpoint = None if settings.checkpoint is None else Checkpoint(stage)
    stage, run = (checkpoint and checkpoint.resume()) or (stage, _begun(stage))
    begun = run.n_iter + run.n_rejected

    with deferred_interrupt() as pressed, progress_bar(settings, run) as show:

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
            ending, last = iterate(stage, run, between_steps), run.current
        except KeyboardInterrupt:
            ending, last = Ending(Status.INTERRUPTED), run.best
        if checkpoint and ending.status is not Status.DIVERGED:
            checkpoint.save(run, _assumptions(stage, run), last=True)
    if pressed.is_set():  # also during the last audit or save, so that it is not lost
        ending = ending._replace(status=Status.INTERRUPTED)
    return stage, _result(stage, run, ending, last)


def _begun(stage: Stage) -> Run:
    settings, method, earlier = stage.settings, stage.method, stage.settings.start
    start = Start(zero_dual=settings.paper)
    if earlier is not None:
        like = stage.statement.initial_point()
        x = returned_point("start.x does not fit this problem: it", earlier.x, like)
        start = Start(x, earlier.z, earlier.run_record.y)
    first = method.start(start)
    run = Run(current=first, previous=first, best=first, left_start=earlier is not None)
    stage.begin_at(first)
    stage.set_first_mu(run)
    growths, units = earlier.run_record.mu_growth if earlier else (), method.natural_mu(first)
    fits = len(growths) == len(units) == len(run.mu) and not method.chooses_warm_mu
    if fits and stage.schedule == Adaptive():
        # A point may be at rest only from some μ up, so what the last run learnt of μ is kept.
        # Under other weights it is not at rest anyway, and may need less.
        moved = earlier and not math.isclose(first.objective, earlier.objective, rel_tol=1e-3)
        share = 0.5 if moved and not method.balancing else 1.0
        run.mu = run.allowed([share * a * b for a, b in zip(growths, units, strict=True)])
    return run


def _assumptions(stage: Stage, run: Run) -> Assumptions:
    """Return what holds of the present stage."""
    histories = [run.history_of(i) for i in range(len(run.mu))]
    mus = (np.append(history["mu"], mu) for history, mu in zip(histories, run.mu, strict=True))
    begun = run.n_iter - run.stage_steps
    ascended = any(v.monitor == "Descent" and v.iteration > begun for v in run.violations)
    return Assumptions(
        bounded_below=stage.statement.bounded_below,
        smooth_penalty=stage.smooth,
        large_mu=stage.smooth and all(map(meets_a3, mus, stage.lipschitz, stage.weak_convexity)),
        no_momentum=not any(histories[0]["momentum"]),
        exact_steps=stage.method.exact and not ascended,
        first_step=begun + 1,
        last_step=run.n_iter,
    )


def _result(stage: Stage, run: Run, ending: Ending, last: Iterate) -> Result:
    method, tol, status = stage.method, stage.settings.tol, ending.status
    # An earlier stage's certificate is not one of the problem that was asked, and a ray voids any.
    stationarity = last.stationarity if stage.last and run.descent is None else math.inf
    if ending.audit is None and stationarity <= tol:  # no estimate is reported as a certificate
        ending = ending._replace(audit=audit(method, last, run))
    stationarity = stationarity if ending.audit is None else ending.audit.error
    feasible = ending.audit.infeasibility <= tol if ending.audit else status is Status.UNBOUNDED
    answer = as_returned(stage.statement, last) if feasible else last
    objective = objective_of(stage.statement, answer, tol if feasible else None)
    history = {name: np.array(column) for name, column in run.history.items()}
    if ending.audit is not None and last is run.current:
        history["stationarity"][-1], history["objective"][-1] = stationarity, objective
    # While all of z is held at zero, a larger μ always seems better. That teaches nothing.
    growths = zip(run.mu, method.natural_mu(last), last.terms, strict=False)
    return Result(
        x=answer.x,
        z=last.z,
        objective=float(objective),
        stationarity=float(stationarity),
        tol=tol,
        status=status,
        message=explain(ending, stationarity, method, run, stage.last),
        n_iter=run.n_iter,
        n_rejected=run.n_rejected,
        elapsed=run.elapsed,
        history=history,
        assumptions=_assumptions(stage, run),
        violations=tuple(run.violations),
        run_record=RunRecord(
            y=last.y,
            direction={Status.INFEASIBLE: run.normal, Status.UNBOUNDED: run.descent}.get(status),
            method="+".join(run.methods) or method.name,
            mu_growth=tuple(float(mu / unit * np.any(term.z)) for mu, unit, term in growths),
            reusable=InMemory(method.reusable),
        ),
    )
