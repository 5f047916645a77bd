"""The check of a model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.linalg import norm

from admmkit._types import Array
from admmkit.testing._penalty import check_penalty
from admmkit.testing._probes import ROUNDING, call, check_gradient

#: Multiples of the first μ. None is round, since μ = 1 hides many slips.
_MU_FACTORS = (1.3, 7.7, 61.0)
#: A step that only descends is repeated up to this often, to see where it settles.
_REPEATS = 300


def check_problem(problem: Any, *, random_state: Any = 0) -> None:
    """Check that a model's step minimises what it should, and check its penalty.

    The constraints are hidden inside ``minimize``, so its rivals are its own answers for other
    targets and step sizes: none of them may do better. If ``exact_steps`` is False, the step must
    descend and, when repeated, settle at a local minimum. The check calls ``minimize`` a few
    hundred times, so give it a small instance. A pass is evidence, not proof.

    Parameters
    ----------
    problem : ADMMProblem
        The model.
    random_state : int, Generator or None
        Seeds the targets.

    Raises
    ------
    AssertionError
        If the step does not minimise, the gradient of an `OrthogonalProblem` is not that of its
        loss, a method returns the wrong shape or NaN, or `check_penalty` fails.

    Examples
    --------
    >>> from admmkit.problems import RobustPCA
    >>> check_problem(RobustPCA(np.random.default_rng(0).standard_normal((5, 4))))
    """
    name, rng = type(problem).__name__, np.random.default_rng(random_state)
    x = call(f"{name}.initial_point", problem.initial_point, None)
    h = call(f"{name}.lift", problem.lift, None, x)
    call(f"{name}.loss", problem.loss, (), x)
    check_penalty(getattr(problem, "penalty", None), h.shape, random_state=rng)
    if hasattr(problem, "metric") and hasattr(problem, "gradient"):
        near = x + 0.1 * _typical(x) * rng.standard_normal(x.shape)
        G = call(f"{name}.gradient", problem.gradient, x.shape, near)
        for direction in (rng.standard_normal(x.shape), G if G.any() else near):
            check_gradient(f"{name}.gradient", problem.loss, G, near, direction)
    # A model whose h is symmetric may count on a symmetric target.
    symmetric = h.ndim == 2 and np.array_equal(h, h.T)
    for factor in _MU_FACTORS:
        step = _Step(problem, factor * problem.initial_mu(), symmetric, rng)
        for spread in (0.1, 1.0):
            step.check(h + spread * step.noise(h), x)


def _typical(array: Array) -> float:
    return float(norm(array) / np.sqrt(array.size)) or 1.0


class _Step:
    """A model's x-step at one μ."""

    def __init__(self, problem: Any, mu: float, symmetric: bool, rng: np.random.Generator) -> None:
        self.problem, self.mu, self.symmetric, self.rng = problem, mu, symmetric, rng
        self.name, self.exact = f"{type(problem).__name__}.minimize", problem.exact_steps

    def noise(self, like: Array) -> Array:
        """Return a random array with entries as large as those of `like`."""
        N = _typical(like) * self.rng.standard_normal(like.shape)
        return (N + N.T) / np.sqrt(2) if self.symmetric else N

    def take(self, target: Array, x: Array, factor: float = 1.0) -> Array:
        """Return the model's answer at `factor` times μ."""
        return call(self.name, self.problem.minimize, x.shape, target, factor * self.mu, x)

    def cost(self, x: Array, target: Array) -> float:
        """Return what the step should minimise."""
        return float(self.problem.loss(x) + self.mu / 2 * norm(self.problem.lift(x) - target) ** 2)

    def check(self, target: Array, start: Array) -> None:
        """Raise an AssertionError unless the step from `start` minimises for `target`."""
        x = self.take(target, start)
        loss = call("loss", self.problem.loss, (), x)
        slack = (
            100 * ROUNDING * (abs(loss) + abs(self.cost(x, target)) + self.mu * norm(target) ** 2)
        )
        if not np.isfinite(slack):
            raise AssertionError(f"{self.name} returned a point at which the loss is infinite.")
        if not self.exact:
            x, slack = self._settle(target, x, slack)
        rivals = list(self._rivals(target, x))
        far = self.take(-target, x, 100.0), self.take(3 * self.noise(target), x, 100.0)
        if all(np.array_equal(x, rival) for rival in (*rivals, *far)):
            raise AssertionError(f"{self.name} does not minimise: it ignores its target.")
        own, best = self.cost(x, target), min(self.cost(rival, target) for rival in rivals)
        if own > best + slack:
            advice = " If it is meant only to descend, set exact_steps = False." * self.exact
            raise AssertionError(
                f"{self.name} does not minimise: at mu={self.mu:.3g}, f(x) + mu/2 |h(x) - "
                f"target|^2 is {own:.9g} at its answer and {best:.9g} at another point.{advice}"
            )

    def _settle(self, target: Array, x: Array, slack: float) -> tuple[Array, float]:
        """Repeat the step; return where it ends, and a slack for what it has still to gain."""
        for _ in range(_REPEATS):
            following = self.take(target, x)
            x, gain = following, self.cost(x, target) - self.cost(following, target)
            if gain < -slack:
                raise AssertionError(
                    f"{self.name} does not minimise: at mu={self.mu:.3g} it raised f(x) + mu/2 "
                    f"|h(x) - target|^2 by {-gain:.3g}."
                )
            if gain < 1e-3 * slack:
                break
        return x, 10 * slack + _REPEATS * max(gain, 0.0)

    def _rivals(self, target: Array, x: Array) -> Iterator[Array]:
        """Yield feasible points near x, and for an exact step far ones too."""
        yield self.take(target, x)
        directions = (target, target - self.problem.lift(x), self.noise(target))
        for size in (0.3, 1e-2, 1e-4) if self.exact else (1e-2, 1e-3):
            for change in (size, -size):
                yield self.take(target, x, 1 + change / 2)
                for direction in directions:
                    yield self.take(target + change * direction, x)
