"""A subclass's own `start` and `step`, around the method that it would otherwise have."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

from admmkit._types import Array
from admmkit.engine.adapter.statement import per_term, wrote
from admmkit.engine.methods.base import Method, Start, Trial
from admmkit.engine.methods.first_mu import natural_mu
from admmkit.engine.model.blocks import Point, arrays_of
from admmkit.engine.model.iterate import Iterate, Measured, Step
from admmkit.engine.run.schedules import Schedule
from admmkit.engine.run.state import Run


class OwnSteps(Method):
    """Calls the subclass, whose ``super().step`` comes back to the `inner` method.

    While each step is handed on as it came, the run is the inner method's, acceleration and all.
    Once one is not, the run goes on with Nesterov's momentum, which any step can take.
    """

    def __init__(self, problem: Any, inner: Method) -> None:
        super().__init__(inner.statement, inner.settings)
        self.problem, self.inner, self.name = problem, inner, inner.name
        self.state_type, self.memory_type = inner.state_type, inner.memory_type
        self.has_dual, self.exact, self.balancing = inner.has_dual, inner.exact, inner.balancing
        self.chooses_warm_mu = inner.chooses_warm_mu
        self._own_step, self._hands_on = wrote(problem, "step"), True
        #: Whether the subclass reports a certificate of its own, below the engine's.
        self._own_certificate = False

    def start(self, start: Start) -> Iterate:
        """Return the subclass's first iterate, or the inner method's."""
        if not wrote(self.problem, "start"):
            return self.inner.start(start)
        problem = self.problem
        if start.x is not None:  # `start` takes no point, so only `initial_point` can tell it one
            problem = copy.copy(problem)
            problem.initial_point, problem.initial_mu = lambda: start.x, self.problem.initial_mu
        first = problem.start(zero_dual=start.zero_dual)
        if first.state is None and self._own_step:
            return first
        if start.z is not None and first.z is not None:
            return self.inner.start(start._replace(x=first.x)).changed(memo=first.memo)
        return with_state(self.inner, first, start.zero_dual)

    def adopted(self, iterate: Iterate, start: Start) -> Iterate:
        """Return it as it is for a subclass's step, whose ``super().step`` adopts it if need be."""
        return iterate if self._own_step else self.inner.adopted(iterate, start)

    def step(
        self, current: Iterate, previous: Iterate, mus: tuple[float, ...], momentum: float
    ) -> Iterate:
        """Return the subclass's step."""
        return self._called(current, previous, mus, momentum, None)[0]

    def advance(self, run: Run, limit: int) -> Trial:
        """Take one step through the subclass."""
        if not self._own_step:
            return self.inner.advance(run, limit)
        if self._hands_on:
            # The inner method can read only an iterate of its own.
            readable, trials = _is_of(self.inner, run.current), []
            weight = self.inner.momentum(run) if readable else super().momentum(run)

            def planned() -> Iterate:
                run.current = with_state(self.inner, run.current)
                run.previous = with_state(self.inner, run.previous)
                trials.append(self.inner.advance(run, 1))
                return trials[0].after

            after, handed_on = self._called(run.current, run.previous, run.mu, weight, planned)
            if handed_on:
                return trials[0]._replace(after=after)
            mu = run.mu
            if self.balancing and self.settings.schedule is None:  # a low μ needs Anderson's method
                run.mu = run.allowed(natural_mu(self.statement))
            self._hands_on, self.balancing, run.memory = False, False, None
            if (mu, weight) == (run.mu, super().momentum(run)):
                return Trial(after, weight)
        return super().advance(run, limit)

    def _called(
        self,
        current: Iterate,
        previous: Iterate,
        mus: tuple[float, ...],
        momentum: float,
        planned: Callable[[], Iterate] | None,
    ) -> tuple[Iterate, bool]:
        """Return the subclass's step, and whether that was the `planned` one and no other."""
        steps: list[tuple[Iterate, bool]] = []

        def inherited(problem: Any, now: Iterate, then: Iterate, mu: Any, weight: float) -> Any:
            if problem is not self.problem:
                return None
            asked = per_term(len(mus), mu)
            same = not steps and _same_point(now, current) and (asked, weight) == (mus, momentum)
            if same and planned is not None:
                steps.append((planned(), True))
            else:
                steps.append((plain_step(self.inner, now, then, asked, weight), False))
            return steps[-1][0].changed(memo=dict(now.memo), inherited=inherited)

        packed = self.statement.packed(mus)
        after = self.problem.step(current.changed(inherited=inherited), previous, packed, momentum)
        if not steps and after.state is current.state:  # which `dataclasses.replace` carried over
            after = after.changed(state=None, parts=(), relaxed=False)
        if not steps and after.state is None:
            self.name = "custom"
        self._own_certificate = after.state is None or any(
            after.stationarity < theirs.stationarity for theirs, _ in steps[-1:]
        )
        handed_on = len(steps) == 1 and steps[0][1] and _same_point(after, steps[0][0])
        return _with_public_fields(after).changed(inherited=None), handed_on

    def _judge(self) -> Any:
        return self.inner if self._hands_on else super()

    def approves(self, step: Step, run: Run) -> bool:
        """Return the judgement of whichever acceleration is in charge."""
        return self._judge().approves(step, run)

    def at_rest(self, run: Run) -> bool:
        """Say whether the acceleration in charge would have the audit asked."""
        return self._judge().at_rest(run)

    def next_review(self, steps: int) -> int:
        """Return when the acceleration in charge has the schedule asked."""
        return self._judge().next_review(steps)

    def next_mu(self, schedule: Schedule, step: Step, run: Run) -> list[float]:
        """Return the μ that the acceleration in charge gets from the schedule."""
        return self._judge().next_mu(schedule, step, run)

    def solve_x(self, targets: Sequence[Array], mus: Sequence[float], x: Point) -> Point:
        """Return the inner method's x-step."""
        return self.inner.solve_x(targets, mus, x)

    @property
    def reusable(self) -> Any:  # type: ignore[override]
        """The inner method's."""
        return self.inner.reusable

    def first_mu(self) -> tuple[float, ...] | None:
        """Return the inner method's."""
        return self.inner.first_mu()

    def natural_mu(self, iterate: Iterate) -> tuple[float, ...]:
        """Return the inner method's."""
        return self.inner.natural_mu(iterate)

    def own_certificate(self, iterate: Iterate, mus: tuple[float, ...]) -> float | None:
        """Take a step that is wholly the subclass's at its word: its z and Y may mean anything."""
        if self._own_certificate or (self._own_step and iterate.state is None):
            return iterate.stationarity
        return self.inner.own_certificate(iterate, mus)


def plain_step(
    method: Method, current: Iterate, previous: Iterate, mus: tuple[float, ...], momentum: float
) -> Iterate:
    """Return the method's step between iterates that a user may have made or changed."""
    current = with_state(method, current)
    previous = with_state(method, previous) if momentum else current
    return method.step(current, previous, mus, momentum).changed(memo=dict(current.memo))


def with_state(method: Method, iterate: Iterate, zero_dual: bool = False) -> Iterate:
    """Return an iterate as `method` needs it, whoever made it."""
    if _is_of(method, iterate):
        return _with_public_fields(iterate)
    return method.adopted(iterate, Start(iterate.x, iterate.z, iterate.y, zero_dual))


def _is_of(method: Method, iterate: Iterate) -> bool:
    return isinstance(iterate.state, method.state_type or type(None))


def _with_public_fields(iterate: Iterate) -> Iterate:
    """Return an iterate whose terms say what its public fields do, which a user may have set."""
    parts, zs, ys = iterate.parts, arrays_of(iterate.z), arrays_of(iterate.y)
    if not len(parts) == len(zs) == len(ys):
        return iterate.changed(parts=(), state=None) if parts else iterate
    if len(parts) == 1:
        parts = (Measured._make(getattr(iterate, name) for name in Measured._fields),)
    pairs = zip(parts, zs, ys, strict=True)
    return iterate.changed(parts=tuple(part._replace(z=z, y=y) for part, z, y in pairs))


def _same_point(a: Iterate, b: Iterate) -> bool:
    return a.x is b.x and a.z is b.z and a.y is b.y
