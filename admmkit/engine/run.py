"""The settings of a run, and all that changes during it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

from admmkit.engine.iterate import Iterate, Step
from admmkit.engine.monitors import Monitor, Violation
from admmkit.engine.schedules import History, Schedule

#: What is measured of each term. Of several, term i has the columns "primal_residual_i" and so on,
#: and the plain name is for all together. The first term's μ is "mu", and the others' "mu_i".
_OF_A_TERM = ("primal_residual", "dual_residual", "z_change", "y_change", "largest_change")
_MEASURED = ("objective", "stationarity", *_OF_A_TERM)
COLUMNS = ("lagrangian", "mu", *_MEASURED, "momentum", "time", "stage")
_measured = attrgetter(*_MEASURED)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The checked arguments of `ADMMProblem.solve`."""

    paper: bool = False
    #: None stands for the model's own.
    schedule: Schedule | None = None
    momentum: bool
    monitors: tuple[Monitor, ...] = ()
    tol: float
    max_iter: int
    max_time: float = math.inf
    callback: Callable[[Step], object] | None = None


@dataclass(kw_only=True)
class Run:
    """A run between two iterations. A checkpoint is this object in a file."""

    current: Iterate
    previous: Iterate
    best: Iterate
    #: Each term's μ, and its bound.
    mu: tuple[float, ...] = ()
    mu_max: tuple[float, ...] = ()
    #: Steps accepted since the momentum last restarted, and since the stage began.
    streak: int = 0
    stage_steps: int = 0
    n_rejected: int = 0
    elapsed: float = 0.0
    history: dict[str, list[float]] = field(default_factory=lambda: {c: [] for c in COLUMNS})
    violations: list[Violation] = field(default_factory=list)
    #: What the acceleration remembers.
    memo: dict[str, Any] = field(default_factory=dict)
    #: The iterate at which each earlier stage ended, from which a resumed run makes the next.
    milestones: list[Iterate] = field(default_factory=list)
    #: The rays that have been found: one that separates h from the limits, and one of descent.
    normal: Any = None
    descent: Any = None

    @property
    def n_iter(self) -> int:
        """The count of accepted steps."""
        return len(self.history["mu"])

    def allowed(self, mus: list[float]) -> tuple[float, ...]:
        """Return a schedule's `mus`, held to never smaller and never above the bound."""
        return tuple(map(min, map(max, self.mu, map(float, mus)), self.mu_max))

    def reject(self, mu: tuple[float, ...]) -> None:
        """Take a step back, and go on at `mu`."""
        self.mu, self.streak, self.n_rejected = mu, 0, self.n_rejected + 1

    def accept(self, step: Step, next_mu: tuple[float, ...]) -> None:
        """Move to the end of `step`."""
        after, history = step.after, self.history
        row = (after.lagrangian(next_mu), step.mu, *_measured(after), step.momentum, self.elapsed)
        for column, value in zip(history.values(), (*row, len(self.milestones)), strict=False):
            column.append(float(value))
        for i, term in enumerate(step._parts if len(next_mu) > 1 else ()):
            own = {f"{name}_{i}": getattr(term.after, name) for name in _OF_A_TERM}
            for name, value in (own | ({_mu_column(i): term.mu} if i else {})).items():
                history.setdefault(name, []).append(float(value))
        # The start is no candidate: it may be outside the constraints.
        if self.stage_steps == 0 or not after.objective > self.best.objective:
            self.best = after
        self.previous, self.current, self.mu = self.current, after, next_mu
        self.streak, self.stage_steps = self.streak + 1, self.stage_steps + 1

    def history_of(self, i: int) -> History:
        """Return the history as a schedule sees it: that of one term, in this stage."""
        history = self.history
        if len(self.mu) > 1:
            own = {name: f"{name}_{i}" for name in _OF_A_TERM} | {"mu": _mu_column(i)}
            history = {name: history.get(own.get(name, name), []) for name in COLUMNS}
        if self.milestones:
            start = self.n_iter - self.stage_steps
            history = {name: column[start:] for name, column in history.items()}
        return history


def _mu_column(i: int) -> str:
    return f"mu_{i}" if i else "mu"
