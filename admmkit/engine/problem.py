"""The base class of every model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, Literal

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from admmkit._checks import choice, integer, number
from admmkit._types import Array
from admmkit._warn import warn
from admmkit.engine.checkpoint import Checkpoint
from admmkit.engine.driver import drive
from admmkit.engine.iterate import Iterate, Step
from admmkit.engine.monitors import Descent, Monitor, as_monitors
from admmkit.engine.result import Result, Status
from admmkit.engine.run import Settings
from admmkit.engine.schedules import Adaptive, Geometric, Schedule
from admmkit.engine.steps import admm_step, estimate_mu, first_iterate
from admmkit.engine.storage import StrPath
from admmkit.kernels.threads import within_thread_limit
from admmkit.penalties.base import lipschitz_of


class ADMMProblem(ABC):
    """A problem ``minimise f(x) + g(z) subject to z = h(x)``, with constraints on x inside f.

    A model sets `penalty` and writes `initial_point`, `loss` and `minimize`, and `lift` unless
    h is the identity. Every other method has a default that it may replace.

    Attributes
    ----------
    penalty : Penalty
        g.
    bounded_below : bool or None
        Whether f is bounded below (assumption A1). None, the default, makes no claim.
    exact_steps : bool
        Set it to False if `minimize` only descends, so that results do not claim the theorem.
    default_tol : float
    default_max_iter : int
    default_momentum : bool
        What `solve` uses when it is not told.

    Examples
    --------
    >>> from admmkit.penalties import L1
    >>> class Denoise(ADMMProblem):
    ...     def __init__(self, signal, beta):
    ...         self.signal, self.penalty = signal, L1(beta)
    ...
    ...     def initial_point(self):
    ...         return self.signal
    ...
    ...     def loss(self, x):
    ...         return 0.5 * np.sum((x - self.signal) ** 2)
    ...
    ...     def minimize(self, target, mu, x):
    ...         return (self.signal + mu * target) / (1 + mu)
    >>> Denoise(np.array([3.0, 0.5, -2.0]), beta=1.0).solve().z.round(4)
    array([ 2.,  0., -1.])
    """

    penalty: Any
    bounded_below: bool | None = None
    exact_steps: bool = True
    default_tol: float = 1e-6
    default_max_iter: int = 10_000
    default_momentum: bool = True

    @abstractmethod
    def initial_point(self) -> Array:
        """Return the first x."""

    @abstractmethod
    def loss(self, x: Array) -> float:
        """Return f(x), without the indicator of the constraints."""

    def lift(self, x: Array) -> Array:
        """Return h(x), the penalty's argument; by default x."""
        return x

    @abstractmethod
    def minimize(self, target: Array, mu: float, x: Array) -> Array:
        """Return the minimiser of ``f + mu/2 ‖h − target‖²``; the last `x` is a warm start."""

    def initial_mu(self) -> float:
        """Return a first μ of this problem's scale; by default one estimated from f and g."""
        return estimate_mu(self)

    def default_schedule(self) -> Schedule:
        """Return the schedule for a solve that names none."""
        return Adaptive()

    def stationarity(self, iterate: Iterate) -> float:
        """Return the certificate; by default the larger of the two relative residuals."""
        primal = iterate.primal_residual / iterate.primal_scale
        return max(primal, iterate.dual_residual / iterate.dual_scale)

    def finish(self, result: Result) -> Result:
        """Return the result that the user gets. A model adds to ``result.outputs`` here.

        By default it only warns if the penalty has made all of z zero.
        """
        # The dual has moved only if the penalty is what holds z there.
        if result.z is not None and not result.z.any() and result.history["y_change"].any():
            warn(f"The penalty is so strong that z is all zero. Lower beta in {self.penalty!r}.")
        return result

    def start(self, zero_dual: bool) -> Iterate:
        """Return the first iterate: z = h(x), and Y = −∇g(z) if g is smooth and not `zero_dual`."""
        return first_iterate(self, zero_dual)

    def step(self, current: Iterate, previous: Iterate, mu: float, momentum: float) -> Iterate:
        """Take one iteration. Override this and `start` to fuse its parts or store them otherwise.

        Parameters
        ----------
        current, previous : Iterate
            The last two accepted iterates. The engine may take the step back, so leave
            `current` as it is. After that it asks for no momentum until it accepts another
            step, so a step may write over the arrays in ``previous.memo``.
        mu : float
            The step size.
        momentum : float
            Start from (z, Y) of `current`, plus this weight times their change from `previous`.

        Returns
        -------
        Iterate
            The new point and its measurements.
        """
        return admm_step(self, current, previous, mu, momentum)

    def fingerprint(self, x: Array) -> dict[str, float | str]:
        """Return values at `x` that tell this problem from another, for checkpoints.

        The default evaluates f, h and g near `x`. Add whatever only `minimize` knows, such as
        the data of a constraint.
        """
        rng = np.random.default_rng(0)
        x = x + 0.01 * (np.abs(x).max() or 1.0) * rng.random(x.shape)
        with np.errstate(all="ignore"):
            h = np.array(self.lift(x), dtype=float)
            weights = rng.random(h.shape)
            return {
                "shape of z": str(h.shape),
                "loss at a test point": float(self.loss(x)),
                "lift at a test point": float(np.vdot(weights, h * h)),
                "penalty at a test point": float(self.penalty.value(h)),
                "prox at a test point": float(np.vdot(weights, self.penalty.prox(h, 1.0) ** 2)),
            }

    def _automatic_settings(self) -> dict[str, Any]:
        """Return what the model has settled for itself, for a checkpoint to keep."""
        return {}

    @within_thread_limit()
    def solve(
        self,
        *,
        preset: Literal["paper"] | None = None,
        schedule: Schedule | None = None,
        monitors: Iterable[Monitor] = (),
        momentum: bool | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        max_time: float | None = None,
        callback: Callable[[Step], object] | None = None,
        progress: bool | Literal["auto"] = "auto",
        checkpoint: StrPath | None = None,
        checkpoint_every: float | None = None,
    ) -> Result:
        """Run ADMM. Ctrl-C ends the run and returns the iterate with the lowest objective.

        Parameters
        ----------
        preset : {None, "paper"}
            ``"paper"`` is Algorithm 1 to the letter: the geometric schedule, Y₀ = 0, no
            momentum, and the paper's stopping test, which often passes before the certificate.
        schedule : Schedule, optional
            The rule for μ; by default `default_schedule`.
        monitors : iterable of Monitor
            Checks to make at every iteration.
        momentum : bool, optional
            Whether to extrapolate, restarting when that does not help. The paper's proof does
            not cover it. On by default, except in the preset.
        tol : float, optional
            The run has converged when its certificate is at most this; by default `default_tol`.
        max_iter : int, optional
            The limit on accepted iterations, those before a checkpoint included.
        max_time : float, optional
            The limit on this call's iterations, in seconds, checked between steps.
        callback : callable, optional
            Called with each accepted `Step`. A true value stops the run.
        progress : bool or "auto"
            ``"auto"`` shows a bar on long runs in a terminal or notebook.
        checkpoint : str or path, optional
            A file to save the run in: now and then, on Ctrl-C, and at the end. If it exists, the
            run carries on from it. A damaged file, or another problem's, is refused.
        checkpoint_every : float, optional
            Seconds between saves. By default 10, or ten times what a save takes.

        Returns
        -------
        Result

        Warns
        -----
        ConvergenceWarning
            If the run ends without its certificate.
        """
        if not all(hasattr(getattr(self, "penalty", None), name) for name in ("value", "prox")):
            raise ValueError(
                f"{type(self).__name__}.penalty must be an object with value and prox."
            )
        paper = choice("preset", preset, (None, "paper")) == "paper"
        if schedule is None:
            schedule = Geometric() if paper else self.default_schedule()
        if not isinstance(schedule, Schedule):
            raise ValueError(f"schedule must be a Schedule, such as Constant(1), not {schedule!r}.")
        if callback is not None and not callable(callback):
            raise ValueError(f"callback must be a function of one step, not {callback!r}.")
        if progress not in (True, False, "auto"):
            raise ValueError(f"progress must be True, False or 'auto', not {progress!r}.")
        if checkpoint_every is not None:
            number("checkpoint_every", checkpoint_every)
        settings = Settings(
            paper=paper,
            schedule=schedule,
            momentum=self.default_momentum and not paper if momentum is None else bool(momentum),
            monitors=_checked_monitors(monitors, self.penalty),
            tol=number("tol", self.default_tol if tol is None else tol),
            max_iter=integer("max_iter", self.default_max_iter if max_iter is None else max_iter),
            max_time=math.inf if max_time in (None, math.inf) else number("max_time", max_time),
            callback=callback,
        )
        file = (
            None if checkpoint is None else Checkpoint(checkpoint, checkpoint_every, self, settings)
        )
        result = self.finish(drive(self, settings, file, progress))
        if result.status is Status.DIVERGED or not result.stationarity <= result.tol:
            warn(result.message, ConvergenceWarning)
        return result


def _checked_monitors(monitors: Iterable[Monitor], penalty: Any) -> tuple[Monitor, ...]:
    given = as_monitors(monitors)
    for monitor in given:
        if monitor.needs_smooth_penalty and math.isinf(lipschitz_of(penalty)):
            raise ValueError(
                f"{type(monitor).__name__} checks a claim about smooth penalties, and {penalty!r} "
                "has no Lipschitz gradient. Leave the monitor out, or smooth the penalty."
            )
    return (*given, Descent())
