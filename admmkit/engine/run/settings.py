"""The checked arguments of a solve."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from admmkit._checks import choice, integer, number
from admmkit._seeds import as_seed
from admmkit.engine.model.blocks import flatten, returned_point
from admmkit.engine.model.iterate import Step
from admmkit.engine.run.monitors import Monitor, as_monitors
from admmkit.engine.run.result import Result, RunRecord
from admmkit.engine.run.schedules import Geometric, Schedule, checked_schedule
from admmkit.storage.codec import StrPath


class Given(NamedTuple):
    """A start that is a point, in the form of a result that has nothing else."""

    x: Any
    z: None = None
    run_record: RunRecord = RunRecord()


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What `ADMMProblem.solve` was asked for, with the model's defaults filled in."""

    momentum: bool
    tol: float
    max_iter: int
    paper: bool = False
    #: None stands for the model's own.
    schedule: Schedule | None = None
    monitors: tuple[Monitor, ...] = ()
    max_time: float = math.inf
    callback: Callable[[Step], object] | None = None
    progress: bool | str = False
    checkpoint: StrPath | None = None
    checkpoint_every: float | None = None
    start: Result | Given | None = None
    n_starts: int = 1
    seed: int = 0
    #: When the solve was called, by `time.perf_counter`. `max_time` counts from then.
    began: float = field(default_factory=time.perf_counter, compare=False)

    @property
    def watched(self) -> bool:
        """Whether the user is to see every step."""
        return bool(self.monitors) or self.callback is not None


def checked_settings(
    defaults: Any,
    *,
    preset: str | None = None,
    schedule: Schedule | None = None,
    monitors: Iterable[Monitor] = (),
    momentum: bool | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    max_time: float | None = None,
    callback: Callable[[Step], object] | None = None,
    progress: bool | str = "auto",
    checkpoint: StrPath | None = None,
    checkpoint_every: float | None = None,
    start: Any = None,
    n_starts: int = 1,
    random_state: Any = 0,
) -> Settings:
    """Check the arguments of `ADMMProblem.solve`. `defaults` is the problem."""
    paper = choice("preset", preset, (None, "paper")) == "paper"
    if schedule is not None or paper:
        schedule = Geometric() if schedule is None else checked_schedule(schedule)
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function of one step, not {callback!r}.")
    if progress not in (True, False, "auto"):
        raise ValueError(f"progress must be True, False or 'auto', not {progress!r}.")
    if checkpoint_every is not None:
        number("checkpoint_every", checkpoint_every)
    return Settings(
        paper=paper,
        schedule=schedule,
        momentum=bool(defaults.default_momentum and not paper if momentum is None else momentum),
        monitors=as_monitors(monitors),
        tol=number("tol", defaults.default_tol if tol is None else tol),
        max_iter=integer("max_iter", defaults.default_max_iter if max_iter is None else max_iter),
        max_time=math.inf if max_time in (None, math.inf) else number("max_time", max_time),
        callback=callback,
        progress=progress,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
        start=checked_start(start),
        n_starts=integer("n_starts", n_starts),
        seed=0 if n_starts == 1 else as_seed(random_state),
    )


def checked_start(start: Any) -> Result | Given | None:
    """Return the argument `start`, with a point copied."""
    if start is None or isinstance(start, Result):
        return start
    try:
        x = returned_point("start", start)
    except ValueError:
        raise ValueError(
            "start must be the Result of an earlier solve, an array of numbers or a dict of them, "
            f"not {start!r:.60}."
        ) from None
    if not np.isfinite(flatten(x)).all():
        raise ValueError("start has NaN or infinity. Start from finite numbers.")
    return Given(x)
