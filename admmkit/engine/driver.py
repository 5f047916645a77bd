"""A solve from end to end: start or resume, run the loop, and make the result."""

import math
from typing import TYPE_CHECKING

import numpy as np

from admmkit._checks import number
from admmkit.engine.assumptions import Assumptions, meets_a3
from admmkit.engine.checkpoint import Checkpoint
from admmkit.engine.iterate import Iterate
from admmkit.engine.loop import iterate
from admmkit.engine.result import Result, Status
from admmkit.engine.run import Run, Settings
from admmkit.engine.terminal import deferred_interrupt, progress_bar
from admmkit.engine.verdict import explain
from admmkit.penalties.base import lipschitz_of, weak_convexity_of

if TYPE_CHECKING:
    from admmkit.engine.problem import ADMMProblem


def drive(
    problem: "ADMMProblem", settings: Settings, checkpoint: Checkpoint | None, progress: bool | str
) -> Result:
    """Solve `problem`."""
    run = (checkpoint.load() if checkpoint else None) or _begin(problem, settings)
    with deferred_interrupt() as pressed, progress_bar(progress, run, settings.tol) as show:

        def between_steps(run: Run) -> None:
            show()
            if pressed.is_set():
                raise KeyboardInterrupt
            if checkpoint:
                checkpoint.save_if_due(run)

        try:
            status, last = iterate(problem, run, settings, between_steps), run.current
        except KeyboardInterrupt:
            status, last = Status.INTERRUPTED, run.best
        if checkpoint and status is not Status.DIVERGED:
            checkpoint.save(run)
    return _result(problem, run, settings, status, last)


def _begin(problem: "ADMMProblem", settings: Settings) -> Run:
    first = problem.start(zero_dual=settings.paper)
    mu, mu_max = settings.schedule.bounds(problem)
    mu = number("The first mu", mu, above=0)
    mu_max = number("The largest mu", mu_max, at_least=mu)
    return Run(current=first, previous=first, best=first, mu=mu, mu_max=mu_max)


def _result(
    problem: "ADMMProblem", run: Run, settings: Settings, status: Status, last: Iterate
) -> Result:
    history = {name: np.array(column) for name, column in run.history.items()}
    lipschitz, weak_convexity = lipschitz_of(problem.penalty), weak_convexity_of(problem.penalty)
    assumptions = Assumptions(
        bounded_below=problem.bounded_below,
        smooth_penalty=math.isfinite(lipschitz),
        large_mu=meets_a3(np.append(history["mu"], run.mu), lipschitz, weak_convexity),
        no_momentum=not history["momentum"].any(),
        exact_steps=problem.exact_steps and all(v.monitor != "Descent" for v in run.violations),
    )
    return Result(
        x=last.x,
        z=last.z,
        objective=float(last.objective),
        stationarity=float(last.stationarity),
        tol=settings.tol,
        status=status,
        message=explain(status, last.stationarity, run, settings),
        n_iter=run.n_iter,
        n_rejected=run.n_rejected,
        elapsed=run.elapsed,
        history=history,
        assumptions=assumptions,
        violations=tuple(run.violations),
    )
