"""The base class of every model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, Literal

import numpy as np

from admmkit._warn import warn
from admmkit.engine.adapter.own_steps import plain_step
from admmkit.engine.adapter.stages import ProblemStage
from admmkit.engine.adapter.statement import default, has_several, per_term, statement_of
from admmkit.engine.methods.base import Method, Start
from admmkit.engine.methods.choice import default_method, default_x_step, first_mu_of
from admmkit.engine.model.blocks import Point, arrays_of, flatten, returned_point, shaped_like
from admmkit.engine.model.iterate import Iterate, Step, relative_residuals
from admmkit.engine.model.statement import prox
from admmkit.engine.run.monitors import Monitor
from admmkit.engine.run.result import Result
from admmkit.engine.run.schedules import Adaptive, Schedule
from admmkit.engine.run.settings import Settings, checked_settings
from admmkit.engine.solve import driver
from admmkit.kernels.deadline import Deadline, OutOfTime, within
from admmkit.kernels.threads import within_thread_limit
from admmkit.manifolds.descent import blockwise
from admmkit.penalties.base import weight_advice
from admmkit.storage.codec import StrPath

#: The settings of a step that is taken outside a solve.
_BY_HAND = Settings(momentum=False, tol=0.0, max_iter=1)


class ADMMProblem(ABC):
    """A problem ``minimise f(x) + g(z) subject to z = h(x)``, with constraints on x inside f.

    A model sets `penalty` and writes `initial_point`, `loss` and `minimize`, and `lift` unless
    h is the identity. Every other method has a default that it may replace. Arrays may be complex.

    In place of `minimize`, a model with a smooth f may write ``gradient(x)``, and the engine then
    takes the x-step. With an affine `lift` it also writes ``adjoint(z)``, the transpose of the
    linear part, and with any other ``pullback(x, z)``, the transpose of the derivative at x.

    Attributes
    ----------
    penalty : Penalty or tuple of Penalty
        g. With a tuple each term has its own μ, and `lift`, `minimize` and the result have
        tuples as long. ``()`` is no penalty.
    convex : bool or None
        True claims that f is convex and `lift` affine. If the penalties are convex too, the run
        is accelerated, and can end as ``INFEASIBLE`` or ``UNBOUNDED``. None claims nothing.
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
    convex: bool | None = None
    bounded_below: bool | None = None
    exact_steps: bool = True
    default_tol: float = 1e-6
    default_max_iter: int = 10_000
    default_momentum: bool = True

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # A gradient stands in for `minimize`, wherever among the bases either comes from.
        if hasattr(cls, "gradient") and cls.minimize is ADMMProblem.minimize:
            cls.minimize = _minimize_by_gradient  # type: ignore[method-assign, assignment]

    @abstractmethod
    def initial_point(self) -> Point:
        """Return the first x: an array, or a dict of named arrays."""

    @abstractmethod
    def loss(self, x: Point) -> float:
        """Return f(x), without the indicator of the constraints."""

    @default
    def lift(self, x: Point) -> Any:
        """Return h(x), the argument of each penalty; by default x."""
        return (x,) * len(self.penalty) if has_several(self) else x

    @abstractmethod
    def minimize(self, target: Any, mu: Any, x: Point) -> Point:
        """Return the minimiser of ``f + mu/2 ‖h − target‖²``; the last `x` is a warm start."""

    @default
    def initial_mu(self) -> Any:
        """Return a first μ of this problem's scale, or one for each penalty.

        By default it is estimated from f and g.
        """
        statement = statement_of(self)
        return statement.packed(first_mu_of(statement))

    def default_schedule(self) -> Schedule:
        """Return the schedule for a solve that names none."""
        return Adaptive()

    @default
    def stationarity(self, iterate: Iterate) -> float:
        """Return the certificate. A model that replaces this is asked after each step.

        By default it is the larger relative residual, and in the audit that precedes a verdict it
        is the entrywise certificate of the manual.
        """
        if iterate.audited is not None:
            return iterate.audited()
        # A step that uses `dataclasses.replace` sets the residuals of the whole, not of its terms.
        return relative_residuals((*iterate.parts, iterate))

    @default
    def next_stage(self, iterate: Iterate) -> Any:
        """Say, after each step, whether to go on with other weights. By default there are none.

        A new stage starts from `iterate`, with a new μ and no momentum. Decide by `iterate` alone,
        since a resumed run asks again.

        Returns
        -------
        ADMMProblem or None
            The problem of the next stage, such as a copy with another `penalty`; ``self``, to stay
            in a stage that is not the last; or None, in the last. True says that the model has
            changed its own attributes, which is safe because a run works on a copy.
        """
        return None

    def finish(self, result: Result) -> Result:
        """Return the result that the user gets. A model adds to ``result.outputs`` here.

        By default it only warns if the penalty has made all of z zero.
        """
        zs = arrays_of(result.z)
        # The dual has moved only if the penalty is what holds z there.
        held = result.converged and zs and result.history["y_change"].any()
        if held and not any(z.any() for z in zs) and not _fits_data(self, result.x):
            advice = weight_advice(*statement_of(self).penalties)
            warn(f"The penalty is so strong that z is all zero. {advice}")
        return result

    def make_method(self, settings: Settings) -> Method:
        """Return the method of one solve: by default ADMM, with the x-step that the model implies.

        docs/development.md says how a model brings an x-step or a method of its own.
        """
        return default_method(statement_of(self), settings)

    @default
    def start(self, zero_dual: bool) -> Iterate:
        """Return the first iterate: z = h(x), and Y = −∇g(z) if g is smooth and not `zero_dual`."""
        return self.make_method(_BY_HAND).start(Start(zero_dual=zero_dual))

    @default
    def step(self, current: Iterate, previous: Iterate, mu: Any, momentum: float) -> Iterate:
        """Take one iteration. Override this and `start` to fuse its parts or store them otherwise.

        Parameters
        ----------
        current, previous : Iterate
            The last two accepted iterates. The engine may take the step back, so leave
            `current` as it is. After that it asks for no momentum until it accepts another
            step, so a step may write over the arrays in ``previous.memo``.
        mu : float or tuple of float
            The step size, or that of each penalty.
        momentum : float
            Start from (z, Y) of `current`, plus this weight times their change from `previous`.

        Returns
        -------
        Iterate
            The new point and its measurements.
        """
        after = current.inherited and current.inherited(self, current, previous, mu, momentum)
        if after is None:  # no solve is asking this very problem
            method = self.make_method(_BY_HAND)
            mus = per_term(len(method.statement.penalties), mu)
            after = plain_step(method, current, previous, mus, momentum)
        return after

    def fingerprint(self, x: Point) -> dict[str, float | str]:
        """Return values at `x` that tell this problem from another, for checkpoints.

        The default evaluates f, h and g near `x`. Add whatever only `minimize` knows, such as
        the data of a constraint.
        """
        values: dict[str, float | str] = {}
        rng, here, statement = np.random.default_rng(0), flatten(x), statement_of(self)
        x = shaped_like(x, here + 0.01 * (np.abs(here).max() or 1.0) * rng.random(here.size))
        with np.errstate(all="ignore"):
            for i, (penalty, h) in enumerate(
                zip(statement.penalties, statement.lift(x), strict=True)
            ):
                weights, term = rng.random(h.nbytes // 8), f" {i}" if i else ""
                values |= {
                    f"shape of z{term}": str(h.shape),
                    "loss at a test point": float(np.real(self.loss(x))),
                    f"lift{term} at a test point": float(weights @ flatten(h) ** 2),
                    f"penalty{term} at a test point": float(penalty.value(h)),
                    f"prox{term} at a test point": float(
                        weights @ flatten(prox(penalty, h, 1.0)) ** 2
                    ),
                }
        if statement.manifold is not None:
            values |= statement.manifold.fingerprint(x)
        return values | {"count of penalties": str(len(statement.penalties))}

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
        start: Any = None,
        n_starts: int = 1,
        random_state: Any = 0,
    ) -> Result:
        """Run ADMM. Ctrl-C ends the run and returns the iterate with the lowest objective.

        Parameters
        ----------
        preset : {None, "paper"}
            ``"paper"`` is Algorithm 1 to the letter: the geometric schedule, Y₀ = 0, no
            momentum, and the paper's stopping test, which often passes before the certificate.
        schedule : Schedule, optional
            The rule for μ; by default `default_schedule`, which any earlier stages keep.
        monitors : iterable of Monitor
            Checks to make at every iteration.
        momentum : bool, optional
            Whether to extrapolate, restarting when that does not help; for a convex model, by
            Anderson's method. The paper's proof does not cover it. On by default, except in the
            preset.
        tol : float, optional
            The run has converged when its certificate is at most this; by default `default_tol`.
        max_iter : int, optional
            The limit on accepted iterations, those before a checkpoint included. Of a run in
            stages, it counts the last.
        max_time : float, optional
            The limit on this call, with its set-up, in seconds. A model's own methods are never
            cut short.
        callback : callable, optional
            Called with each accepted `Step`. A true value stops the run.
        progress : bool or "auto"
            ``"auto"`` shows a bar on long runs in a terminal or notebook.
        checkpoint : str or path, optional
            A file to save the run in: now and then, on Ctrl-C, and at the end. If it exists, the
            run carries on from it. A damaged file, or another problem's, is refused.
        checkpoint_every : float, optional
            Seconds between saves. By default 10, or ten times what a save takes.
        start : Result, array-like or dict, optional
            A point, as `initial_point` gives. Or a result, whose z and Y are used too where it has
            them; it may be of the same problem with other weights. A checkpoint comes first.
        n_starts : int
            The number of runs. The first has the usual start and the others random ones, and the
            result is the lowest of those that converged. `max_iter` is for each run; `max_time`,
            the progress bar and the checkpoint are for all together.
        random_state : int, RandomState, Generator or None
            Seeds those starts. A checkpoint keeps the seed that it began with.

        Returns
        -------
        Result

        Warns
        -----
        ConvergenceWarning
            If the run ends without its certificate.
        """
        settings = checked_settings(
            self,
            preset=preset,
            schedule=schedule,
            monitors=monitors,
            momentum=momentum,
            tol=tol,
            max_iter=max_iter,
            max_time=max_time,
            callback=callback,
            progress=progress,
            checkpoint=checkpoint,
            checkpoint_every=checkpoint_every,
            start=start,
            n_starts=n_starts,
            random_state=random_state,
        )
        try:
            with within(Deadline(settings.began + settings.max_time)):
                return driver.solve(ProblemStage(self, settings))
        except OutOfTime:
            return self.finish(driver.out_of_time(statement_of(self), settings))


@default
def _minimize_by_gradient(self: ADMMProblem, target: Any, mu: Any, x: Point) -> Point:
    """Return about the minimiser of ``f + mu/2 ‖h − target‖²``, by descent from `x`."""
    return descended(self, target, mu, x)


def descended(problem: ADMMProblem, target: Any, mu: Any, x: Point) -> Point:
    """Return the x-step that the engine takes with a model's gradient, as `minimize` would."""
    statement, x = statement_of(problem, with_minimize=False), returned_point("x", x)
    targets, mus = (target, mu) if has_several(problem) else ((target,), (mu,))
    if not len(targets):  # there is no penalty
        targets, mus = statement.lift(x), first_mu_of(statement)
    return default_x_step(statement).solve(targets, mus, x)


def _fits_data(problem: ADMMProblem, x: Point) -> bool:
    """Say whether h is a misfit, so that z = 0 is an exact fit and not the loss of all of x."""
    try:
        with np.errstate(all="ignore"):
            return any(h.any() for h in statement_of(problem).lift(blockwise(np.zeros_like, x)))
    except Exception:  # a lift that is not affine need not be defined there
        return False
