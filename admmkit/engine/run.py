"""The settings of a run, and all that changes during it."""

from collections.abc import Callable
from dataclasses import dataclass, field

from admmkit.engine.iterate import Iterate, Step
from admmkit.engine.monitors import Monitor, Violation
from admmkit.engine.schedules import Schedule

_MEASURED = (
    "objective",
    "stationarity",
    "primal_residual",
    "dual_residual",
    "z_change",
    "y_change",
    "largest_change",
)
COLUMNS = ("lagrangian", "mu", *_MEASURED, "momentum", "time")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The checked arguments of `ADMMProblem.solve`."""

    paper: bool
    schedule: Schedule
    momentum: bool
    monitors: tuple[Monitor, ...]
    tol: float
    max_iter: int
    max_time: float
    callback: Callable[[Step], object] | None


@dataclass(kw_only=True)
class Run:
    """A run between two iterations. A checkpoint is this object in a file."""

    current: Iterate
    previous: Iterate
    best: Iterate
    mu: float
    mu_max: float
    #: Steps accepted since the momentum last restarted.
    streak: int = 0
    n_rejected: int = 0
    elapsed: float = 0.0
    history: dict[str, list[float]] = field(default_factory=lambda: {c: [] for c in COLUMNS})
    violations: list[Violation] = field(default_factory=list)

    @property
    def n_iter(self) -> int:
        """The count of accepted steps."""
        return len(self.history["mu"])

    def allowed(self, mu: float) -> float:
        """Return a schedule's `mu`, held to never smaller and never above the bound."""
        return min(max(self.mu, float(mu)), self.mu_max)

    def reject(self, mu: float) -> None:
        """Take a step back, and go on with a plain one at `mu`."""
        self.mu, self.streak, self.n_rejected = mu, 0, self.n_rejected + 1

    def accept(self, step: Step) -> None:
        """Move to the end of `step`."""
        after = step.after
        row = {name: getattr(after, name) for name in _MEASURED}
        row |= {"lagrangian": after.lagrangian(step.next_mu), "mu": step.mu}
        row |= {"momentum": step.momentum, "time": self.elapsed}
        for name, column in self.history.items():
            column.append(float(row[name]))
        # The start is no candidate: it may be outside the constraints.
        if step.iteration == 1 or not after.objective > self.best.objective:
            self.best = after
        self.previous, self.current = self.current, after
        self.mu, self.streak = step.next_mu, self.streak + 1
