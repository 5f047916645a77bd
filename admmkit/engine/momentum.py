"""Nesterov's momentum, which any model may have, and the interface of all acceleration."""

import math
from typing import Protocol

from admmkit.engine.iterate import Iterate, Step
from admmkit.engine.model import Model, packed
from admmkit.engine.run import Run

#: A run has found its valley after this many steps, at a certificate below this.
_SETTLING, _NEAR = 100, 1e-2


class Accelerator(Protocol):
    """Takes the steps of a run. What it must remember goes into `Run.memo`."""

    def step(self, run: Run) -> tuple[Iterate, float]:
        """Return the next iterate, and a momentum that is 0 if the step was a plain one."""

    def approves(self, step: Step, run: Run) -> bool:
        """Say whether a step stands. A plain one always does."""

    def confirms(self, run: Run) -> bool:
        """Say whether the certificate of the last step is ground enough for a verdict."""


class Momentum:
    """Extrapolates by j/(j + 3) after j accepted steps, if it is `on` at all."""

    def __init__(self, problem: Model, on: bool) -> None:
        self.problem, self.on = problem, on

    def step(self, run: Run) -> tuple[Iterate, float]:
        """Return the model's own next iterate."""
        weight = run.streak / (run.streak + 3) if self.on else 0.0
        mu = packed(self.problem, run.mu)
        return self.problem.step(run.current, run.previous, mu, weight), weight

    def approves(self, step: Step, run: Run) -> bool:
        """Judge momentum by the Lagrangian where that is telling, and else by the residuals."""
        after = step.after
        if not (step.momentum and after.finite):
            return not step.momentum
        if step.dual_was_gradient and abs(step.rise) > after.rounding:
            return step.rise < 0
        if step.dual_was_gradient:
            return after.stationarity <= step.before.stationarity
        primal, dual = _residuals(after, run.mu)
        # Along a flat valley the residual grows with the speed, so there a new low is proof enough.
        if primal <= dual and after.objective < run.best.objective and step.rise < -after.rounding:
            return True
        # On a convex problem, plain ADMM never raises this.
        return math.hypot(primal, dual) <= math.hypot(*_residuals(step.before, run.mu))

    def confirms(self, run: Run) -> bool:
        """Return True: the residuals are of the point that the step began at."""
        return True


class Handover:
    """Momentum while a nonconvex run finds its valley, and then another accelerator within it."""

    def __init__(self, first: Accelerator, then: Accelerator) -> None:
        self.first, self.then = first, then

    def _present(self, run: Run) -> Accelerator:
        settled = run.stage_steps >= _SETTLING and run.current.stationarity < _NEAR
        return self.then if run.memo or settled else self.first

    def step(self, run: Run) -> tuple[Iterate, float]:
        """Return the step of whichever is in charge."""
        return self._present(run).step(run)

    def approves(self, step: Step, run: Run) -> bool:
        """Return its judgement."""
        return self._present(run).approves(step, run)

    def confirms(self, run: Run) -> bool:
        """Return its word on the certificate."""
        return self._present(run).confirms(run)


def _residuals(iterate: Iterate, mus: tuple[float, ...]) -> tuple[float, float]:
    """Return the primal and the dual residual in the norm in which ADMM contracts."""
    pairs = [(term, math.sqrt(mu)) for term, mu in zip(iterate._terms, mus, strict=False)]
    primal = math.hypot(*(term.primal_residual * root for term, root in pairs))
    return primal, math.hypot(*(term.dual_residual / root for term, root in pairs))
