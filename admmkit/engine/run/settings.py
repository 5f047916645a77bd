"""The checked arguments of a solve."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from admmkit._checks import choice, integer, number
from admmkit.engine.model.iterate import Step
from admmkit.engine.run.monitors import Monitor, as_monitors
from admmkit.engine.run.result import Result
from admmkit.engine.run.schedules import Geometric, Schedule, checked_schedule
from admmkit.storage.codec import StrPath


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
    start: Result | None = None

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
    start: Result | None = None,
) -> Settings:
    """Check the arguments of `ADMMProblem.solve`. `defaults` is the problem."""
    paper = choice("preset", preset, (None, "paper")) == "paper"
    if schedule is not None or paper:
        schedule = Geometric() if schedule is None else checked_schedule(schedule)
    if start is not None and not isinstance(start, Result):
        raise ValueError(f"start must be the Result of an earlier solve, not {start!r:.60}.")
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
        start=start,
    )
