"""Schedules for the step size μ. The loop holds each to non-decreasing and bounded values."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from admmkit._checks import number
from admmkit.engine.iterate import Step
from admmkit.penalties.base import lipschitz_of, weak_convexity_of

if TYPE_CHECKING:
    from admmkit.engine.problem import ADMMProblem

History = Mapping[str, Sequence[float]]

#: With no bound from A3, `Adaptive` lets μ grow this many times over.
_NON_SMOOTH_RANGE = 1e6
#: It judges such a run's progress over this many iterations.
_WINDOW = 20
#: It grows μ when the relative primal residual is this many times the dual one.
_IMBALANCE = 10.0


def safe_mu(penalty: Any, rho: float = 1.0) -> float:
    """Return 1.01 times the least μ that meets the paper's assumption A3.

    A3 asks for μγ > l²(ρ + 1), where l is the Lipschitz constant of ∇g and γ is μ less the weak
    convexity of g. For a convex g this gives the paper's 1.01·l·√(ρ + 1).

    Parameters
    ----------
    penalty : Penalty
        A smooth penalty.
    rho : float
        The largest factor by which μ grows in one iteration.

    Examples
    --------
    >>> from admmkit.penalties import SmoothL1
    >>> round(safe_mu(SmoothL1(0.01, sigma=0.01), rho=1.05), 2)
    144.61
    """
    lipschitz, weak = lipschitz_of(penalty), weak_convexity_of(penalty)
    if not 0 < lipschitz < math.inf:
        raise ValueError(
            f"Assumption A3 gives no step size for {penalty!r}, which has no gradient with a "
            "positive Lipschitz constant. Give the schedule its first mu, or use a smooth penalty."
        )
    return 1.01 * (weak + math.sqrt(weak**2 + 4 * lipschitz**2 * (rho + 1))) / 2


class Schedule(ABC):
    """A rule for μ. It keeps no state, so one object serves many runs and checkpoints."""

    @abstractmethod
    def bounds(self, problem: "ADMMProblem") -> tuple[float, float]:
        """Return the first μ and the largest."""

    def advance(self, step: Step, history: History) -> float:
        """Return the μ that follows `step`, which is accepted but not yet in `history`."""
        return step.mu

    def retry(self, mu: float) -> float:
        """Return a larger μ to take back a plain step that raised the Lagrangian; `mu` keeps it."""
        return mu


def _check_range(mu0: float | None, mu_max: float | None) -> None:
    if mu0 is not None:
        number("mu0", mu0, above=0)
    if mu_max is not None:
        number("mu_max", mu_max, above=0)
    if mu0 is not None and mu_max is not None and mu0 > mu_max:
        raise ValueError(f"mu0={mu0:g} is above mu_max={mu_max:g}, and mu never decreases.")


@dataclass(frozen=True)
class Constant(Schedule):
    """A fixed μ.

    Parameters
    ----------
    mu : float, optional
        By default `safe_mu`, which needs a smooth penalty.
    """

    mu: float | None = None

    def __post_init__(self) -> None:
        if self.mu is not None:
            number("mu", self.mu, above=0)

    def bounds(self, problem: "ADMMProblem") -> tuple[float, float]:
        """Return the first μ and the largest."""
        mu = self.mu or safe_mu(problem.penalty)
        return mu, mu


@dataclass(frozen=True)
class Geometric(Schedule):
    """The paper's schedule, μ ← min(ρμ, μ_max).

    The steps shrink like 1/μ and add up to a finite length, so a run may freeze before it is
    stationary. It then ends as ``STALLED``.

    Parameters
    ----------
    mu0 : float, optional
        By default `safe_mu`, which needs a smooth penalty.
    rho : float
        The growth in each iteration.
    mu_max : float
        The bound.
    """

    mu0: float | None = None
    rho: float = 1.05
    mu_max: float = 1e10

    def __post_init__(self) -> None:
        number("rho", self.rho, at_least=1)
        _check_range(self.mu0, self.mu_max)

    def bounds(self, problem: "ADMMProblem") -> tuple[float, float]:
        """Return the first μ and the largest."""
        return min(self.mu0 or safe_mu(problem.penalty, self.rho), self.mu_max), self.mu_max

    def advance(self, step: Step, history: History) -> float:
        """Return ρμ."""
        return self.rho * step.mu


@dataclass(frozen=True)
class Adaptive(Schedule):
    """The default: start low, and grow μ only when the run shows that it is too small.

    With a smooth penalty, a plain step that raises the Lagrangian is taken back and μ grows, up
    to `safe_mu`, from where the paper proves descent. With any other penalty the Lagrangian need
    not fall at any μ, so μ grows when the primal residual lags or the run goes round in circles.

    Parameters
    ----------
    mu0 : float, optional
        By default the model's `ADMMProblem.initial_mu`.
    rho : float
        The growth each time.
    mu_max : float, optional
        By default `safe_mu` for a smooth penalty, and a million times `mu0` for any other.
    """

    mu0: float | None = None
    rho: float = 2.0
    mu_max: float | None = None

    def __post_init__(self) -> None:
        number("rho", self.rho, above=1)
        _check_range(self.mu0, self.mu_max)

    def bounds(self, problem: "ADMMProblem") -> tuple[float, float]:
        """Return the first μ and the largest."""
        mu0 = self.mu0 or problem.initial_mu()
        if self.mu_max is not None:
            return min(mu0, self.mu_max), self.mu_max
        if 0 < lipschitz_of(problem.penalty) < math.inf:
            return mu0, max(mu0, safe_mu(problem.penalty, self.rho))
        return mu0, mu0 * _NON_SMOOTH_RANGE

    def retry(self, mu: float) -> float:
        """Return ρμ."""
        return self.rho * mu

    def advance(self, step: Step, history: History) -> float:
        """Return ρμ if the last iterations at this μ went badly, and else μ."""
        mu, iterate = step.mu, step.after
        if math.isfinite(step.lipschitz):  # `retry` alone drives a smooth run
            return mu
        if len(history["mu"]) < _WINDOW or history["mu"][-_WINDOW] < mu:
            return mu
        primal = iterate.primal_residual / iterate.primal_scale
        lagging = primal > _IMBALANCE * iterate.dual_residual / iterate.dual_scale

        def no_better(column: Sequence[float]) -> bool:
            earlier = column[-2 * _WINDOW : -_WINDOW]
            return len(earlier) == _WINDOW and min(column[-_WINDOW:]) >= min(earlier)

        circling = no_better(history["stationarity"]) and no_better(history["objective"])
        return self.rho * mu if lagging or circling else mu
