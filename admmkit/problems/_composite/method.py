"""ADMM for a quadratic loss and compiled penalties, with whole steps in a kernel."""

import math
import time
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.linalg import norm

from admmkit._types import Array
from admmkit.engine.methods.admm import ADMM
from admmkit.engine.methods.base import Start, Trial
from admmkit.engine.model.iterate import EPS, Iterate, Step
from admmkit.engine.model.parts import Parts
from admmkit.engine.model.statement import Statement
from admmkit.engine.run.schedules import Adaptive, Constant, Schedule, most_growth
from admmkit.engine.run.settings import Settings
from admmkit.engine.run.state import Run, Unwatched
from admmkit.kernels.anderson import empty_memory
from admmkit.kernels.quadratic_steps import LAGRANGIAN, LEAST, N_TOTALS, WAITING, Y_MOVED
from admmkit.penalties.base import lipschitz_of
from admmkit.penalties.compiled import CompiledPenalty, compiled_penalty
from admmkit.problems._composite.growth import SLOW, Progress, review_after
from admmkit.problems._composite.iterates import State, first_state, history_of, iterate_of
from admmkit.problems._composite.linear_step import (
    LinearStep,
    can_share_solver,
    definite_factor,
)
from admmkit.problems._composite.preparation import Setup, setup_for
from admmkit.problems._composite.solvers import Factorised, Solver
from admmkit.problems._composite.stepper import Stepper

#: A convex run starts at this share of its natural μ, since μ can only grow.
_LOW_START = 1e-2
#: μ grows when Y/μ has moved this many times as far as z. The second limit is for a warm start in
#: which another μ would cost a new factorisation.
_IMBALANCE, _COSTLY_IMBALANCE = 2.0, 10.0
#: The fewest and the most steps in Anderson's memory.
_SHORTEST, _LONGEST = 2, 15
#: The entries that Anderson's memory may hold, beside a cheap x-step and beside a costly one.
_FEW_ENTRIES, _MANY_ENTRIES = 3e5, 1e7
#: `advance` returns after about this many seconds, so that time limits and Ctrl-C take effect.
_SECONDS = 0.4
_NO_MEMORY = empty_memory(0, 0)


class CompiledADMM(ADMM):
    """ADMM with a step size for each row, and with Anderson's acceleration.

    Under a schedule of the user's, all rows of a term have the μ that it names.
    """

    state_type: Any = State
    memory_type, chooses_warm_mu = Progress, True

    def __init__(
        self,
        statement: Statement,
        settings: Settings,
        parts: Parts,
        compiled: Sequence[CompiledPenalty],
        schedule: Schedule,
        earlier: Any,
    ) -> None:
        """`earlier` is the `reusable` of the solve that this one starts from, if any."""
        self.parts, self.compiled, self.schedule = parts, compiled, schedule
        self.scaled, self.convex = schedule == Adaptive(), statement.convex
        self.setup = setup = setup_for(parts, statement.penalties, compiled, self.scaled, earlier)
        super().__init__(statement, settings, LinearStep(statement, parts, setup.solver))
        self.exact = setup.solver.exact
        #: Whether the reviews set μ, in place of the schedule.
        self._sets_mu = self.scaled and self.balancing
        costly = setup is earlier and setup.solver.depends_on_mu
        self._imbalance = _COSTLY_IMBALANCE if costly else _IMBALANCE
        self._progress: Progress | None = None
        self._use(setup.solver, setup.weights, setup.natural_mu)

    def _use(self, solver: Solver, weights: list[Any], reference: tuple[float, ...]) -> None:
        self.stepper, self._weights = Stepper(self.parts, solver, reference), weights
        self.stepper.set_penalties(self.compiled, self.convex, self.statement.smooth)
        #: The μ at which the stepper has its factors, or () if it has none.
        self._ready_for: tuple[float, ...] = ()

    @property
    def reusable(self) -> Setup:  # type: ignore[override]
        """The solver, and the μ at which a solve that starts from this one should begin."""
        if (progress := self._progress) is None or not progress.mu:
            return self.setup
        share, balance = progress.mu[0] / self.setup.natural_mu[0], progress.balance()
        if balance == math.inf:  # while z is held still, a larger μ always seems better
            return self.setup
        # μ never falls within a run. If it was too high, the next run starts lower, unless that
        # takes a new factorisation and this run was quick anyway.
        worth_it = progress.review > 2 * SLOW or not self.setup.solver.depends_on_mu
        lower = self.balancing and worth_it and balance * _IMBALANCE < 1
        return self.setup._replace(suggested=share * balance if lower else share)

    def natural_mu(self, iterate: Iterate) -> tuple[float, ...]:
        """Return the μ at which the step sizes suit the curvature of the loss."""
        return self.setup.natural_mu

    def first_mu(self) -> tuple[float, ...] | None:
        """Return a low μ for a convex model, and for any other one at which the steps contract."""
        return self._first_mu if self.statement.initial_mu is None else None

    @cached_property
    def _first_mu(self) -> tuple[float, ...]:
        statement, setup = self.statement, self.setup
        share = _LOW_START if self.balancing else 1.0
        if statement.smooth:  # above about the Lipschitz constant a run only gets slower
            pairs = zip(statement.penalties, setup.natural_mu, strict=True)
            share = min(1.0, *((lipschitz_of(g) or math.inf) / mu for g, mu in pairs))
        share = max(share, setup.suggested if self.scaled else 0.0)
        if not statement.convex_loss:
            share *= definite_factor(setup.solver, share)
        return tuple(share * mu for mu in setup.natural_mu)

    def start(self, start: Start) -> Iterate:
        """Return x₀ with z = h(x₀) and Y = −∇g(z), or with the z and Y of an earlier run."""
        mus = self._first_mu
        return self._iterate(first_state(self.stepper, super().start(start), mus), mus)

    def step(
        self, current: Iterate, previous: Iterate, mus: tuple[float, ...], momentum: float
    ) -> Iterate:
        """Take one plain step, apart from any run."""
        run = Run(current=current, previous=current, best=current, mu=mus, mu_max=mus)
        return self.advance(run, 1).after

    def advance(self, run: Run, limit: int) -> Trial:
        """Take up to `limit` steps, with a review at each of the fixed counts."""
        if run.memory is None:
            run.memory = self._new_progress(run.stage_steps)
        if self.settings.watched:  # a callback may have changed a penalty
            self._compile_again()
        state = run.current.state
        if (point := self.stepper.refitted(state.point, run.current.x)) is not None:
            run.current = self._iterate(State(point, state.row, state.mu), run.mu)
        progress, mus, first = run.memory, run.mu, run.current.state
        goal, deadline = float(run.goal(self.settings.tol)), time.perf_counter() + _SECONDS
        rows, points = np.empty((limit, first.row.size)), [first.point, first.point]
        # The kernel fills these by turns, and leaves the point of `run.current` as it is.
        buffers = [np.empty(first.point.size) for _ in range(min(limit, 2))]
        used: list[tuple[float, ...]] = []
        rejected, ended = 0, False
        while not ended:
            done = len(used)
            last = State(points[1], rows[done - 1], used[-1][0]) if done else first
            if run.stage_steps + done >= progress.review:
                self._prepare(progress, mus, last)
                self.stepper.refresh(last.point)
                mus = run.allowed(self._review(progress, last.point, mus))
            if not self._prepare(progress, mus, last):
                failed = Iterate(x=run.current.x, objective=math.nan, plain_lagrangian=math.nan)
                return Trial(failed, needs_larger_mu=True)
            stop = min(
                limit, done + self.stepper.steps_of_a_call, progress.review - run.stage_steps
            )
            kept, taken_back, ended = self.stepper.take_steps(
                (last.point, buffers[done % 2], buffers[done % 2 - 1]),
                _NO_MEMORY if progress.plain else progress.anderson,
                progress.totals,
                goal,
                rows[done:stop],
            )
            used, rejected = used + [mus] * kept, rejected + taken_back
            if kept:
                newest = (len(used) - 1) % 2
                points = [buffers[newest - 1], buffers[newest]]
                ended = ended or len(used) == limit or time.perf_counter() > deadline
        return self._trial(run, points, rows, used, rejected)

    def _trial(
        self,
        run: Run,
        points: list[Array],
        rows: Array,
        used: list[tuple[float, ...]],
        rejected: int,
    ) -> Trial:
        """Return the last of the steps that were taken, and those before it."""
        count, mus, before = len(used) - 1, used[-1], run.current
        after = self._iterate(State(points[1], rows[count].copy(), mus[0]), mus)
        if count or before.state.mu != mus[0]:
            state = State(points[0], rows[count - 1], used[-2][0]) if count else before.state
            before = self._iterate(state.at(mus[0]), mus)
        earlier = None
        if rejected or before is not run.current:
            history = history_of(rows[:count], used[:count], len(mus))
            earlier = Unwatched(history, before, mus, rejected)
        # Conjugate gradients can tell only by failing that the x-step has no minimum.
        unbounded = not (after.finite or self.exact or self.statement.convex_loss)
        return Trial(after, after.state.momentum, earlier, unbounded)

    def at_rest(self, run: Run) -> bool:
        """Say whether the kernel has stopped waiting for a smaller estimate."""
        return run.memory is None or not run.memory.totals[WAITING]

    def approves(self, step: Step, run: Run) -> bool:
        """Return True: the kernel has taken back each extrapolation that failed."""
        return True

    def next_review(self, steps: int) -> int:
        """Return when the engine is next to ask the schedule, and to look for rays."""
        count = 0
        if self._sets_mu or type(self.schedule) is Constant:
            while count <= max(steps, 2 * SLOW):
                count = review_after(count)
        elif type(self.schedule) is Adaptive:  # which acts at multiples of 5
            while count <= steps:
                count += 5 * (count // 40 + 1)
        return count or steps + 1

    def next_mu(self, schedule: Schedule, step: Step, run: Run) -> list[float]:
        """Return what the schedule says. The default lets all terms grow by the same factor."""
        if self._sets_mu:
            return list(run.mu)
        mus = super().next_mu(schedule, step, run)
        factor = max(new / old for new, old in zip(mus, run.mu, strict=True))
        return [factor * mu for mu in run.mu] if self.scaled else mus

    def _compile_again(self) -> None:
        compiled: list[Any] = list(
            map(compiled_penalty, self.statement.penalties, self.parts.shapes)
        )
        if [g and g.width for g in compiled] != [g.width for g in self.compiled]:
            raise ValueError("During a run, a penalty may be replaced only by one of its own kind.")
        self.compiled = compiled
        self.stepper.set_penalties(compiled, self.convex, self.statement.smooth)

    def _new_progress(self, steps: int) -> Progress:
        size = self.stepper.size
        entries = _FEW_ENTRIES if self.stepper.solver.is_cheap else _MANY_ENTRIES
        length = min(max(int(entries / size), _SHORTEST), _LONGEST, size + 1)
        memory = empty_memory(length if self.settings.momentum else 0, size)
        progress = Progress(memory, np.zeros(N_TOTALS), self._weights, self.stepper.reference)
        while progress.review <= steps:
            progress.review = review_after(progress.review)
        return progress

    def _prepare(self, progress: Progress, mus: tuple[float, ...], last: State) -> bool:
        """Ready the stepper for these step sizes. Say whether its x-step may have a minimum."""
        if progress is self._progress and mus == progress.mu == self._ready_for:
            return True
        if not can_share_solver(mus, progress.reference):
            progress.reference = mus
        weights, reference = progress.weights, progress.reference
        alike = weights is self._weights or all(map(np.array_equal, weights, self._weights))
        if not alike or reference != self.stepper.reference:
            step_sizes = [mu * w for mu, w in zip(reference, weights, strict=True)]
            self._use(self.stepper.solver.reweighted(step_sizes), weights, reference)
        if progress.mu != mus:
            progress.mu, progress.anderson.seen[0] = mus, 0
            progress.totals[LEAST] = math.inf
            progress.totals[LAGRANGIAN] = last.at(mus[0]).lagrangian
        ready = self.stepper.set_mu(mus[0], progress.anderson)
        self._progress, self._ready_for = progress, mus if ready else ()
        return ready

    def _review(self, progress: Progress, point: Array, mus: tuple[float, ...]) -> Sequence[float]:
        """Return the next μ of a convex run, or else raise the weights of some of its rows."""
        if self.convex:
            progress.pause_if_steady()
        progress.review, size = review_after(progress.review), self.stepper.size
        if not self._sets_mu:
            return mus
        moved, roots = progress.totals[Y_MOVED], self.stepper.terms.roots
        factor, by_row = progress.common_growth(self._imbalance), self._rows_grow_from
        if factor == 1 and progress.review < by_row:
            return mus
        rounding = EPS * self.parts.image_sizes(self.stepper.x_of(point))
        room = most_growth(norm(point[2 * size : 3 * size] / roots), moved, norm(roots * rounding))
        factor = max(min(factor, float(room)), 1.0)
        if progress.review >= by_row:
            factors = progress.row_growth(point[size : 3 * size], roots, rounding)
            if factors is not None and factors.max() > 1:
                pairs = zip(progress.weights, self.parts.split(factors), strict=True)
                progress.weights, progress.mu = [w * f for w, f in pairs], ()
            factor = factor if factors is None else 1.0
        return [factor * mu for mu in mus]

    @cached_property
    def _rows_grow_from(self) -> float:
        """The count of steps from which a new factorisation at each review is worth its cost."""
        solver = self.setup.solver
        entrywise = solver.structure.columns == 1 and all(g.width == 1 for g in self.compiled)
        if not (entrywise and isinstance(solver, Factorised)):
            return math.inf
        return max(SLOW, 10 * solver.pencil.dense_order) * self._imbalance / _IMBALANCE

    def _iterate(self, state: State, mus: Sequence[float]) -> Iterate:
        return iterate_of(self.statement, self.stepper, state, mus)
