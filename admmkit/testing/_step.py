"""The check that an x-step minimises."""

from collections.abc import Iterator

import numpy as np
from numpy.linalg import norm

from admmkit._types import Array
from admmkit.engine.model.blocks import flatten, shaped_like
from admmkit.testing._flat import FlatModel
from admmkit.testing._probes import ROUNDING

#: A step that only descends is repeated up to this often, to see where it settles.
_REPEATS = 300
#: An exact step may be off by this share, which is a tenth of the default `tol`.
_LOOSE = 1e-7


def typical(array: Array) -> float:
    """Return the root mean square of the entries, or 1 if they are all zero."""
    return float(norm(array) / np.sqrt(array.size)) or 1.0


class Step:
    """A model's x-step at one μ for each term."""

    def __init__(self, model: FlatModel, mus: Array, rng: np.random.Generator) -> None:
        self.model, self.mus, self.mu, self.rng = model, mus, mus[0], rng
        self.name = f"{model.name}.minimize"
        self.exact = model.problem.exact_steps and model.statement.minimize is not None
        self.weights = np.repeat(mus, [h.nbytes // 8 for h in model.terms])

    def noise(self, like: Array) -> Array:
        """Return a random h with entries as large as those of `like`, term by term."""
        noises = []
        for h, part in zip(self.model.terms, shaped_like(self.model.terms, like), strict=True):
            N = shaped_like(h, typical(part) * self.rng.standard_normal(h.nbytes // 8))
            # A model whose h is symmetric may count on a symmetric target.
            symmetric = h.ndim == 2 and np.array_equal(h, h.T.conj())
            noises.append((N + N.T.conj()) / np.sqrt(2) if symmetric else N)
        return flatten(tuple(noises))

    def take(self, target: Array, x: Array, factor: float = 1.0) -> Array:
        """Return the model's answer at `factor` times μ."""
        return self.model.minimize(target, factor * self.mus, x)

    def cost(self, x: Array, target: Array) -> float:
        """Return what the step should minimise."""
        return float(self.model.loss(x) + self.weights @ (self.model.lift(x) - target) ** 2 / 2)

    def check(self, target: Array, start: Array) -> Array:
        """Return the step from `start`; raise an AssertionError unless it minimises."""
        x = self.take(target, start)
        size = abs(self.model.loss(x)) + abs(self.cost(x, target)) + float(self.weights @ target**2)
        slack = 100 * ROUNDING * size
        if not np.isfinite(slack):
            raise AssertionError(f"{self.name} returned a point at which the loss is infinite.")
        if not self.exact:
            x, slack = self._settle(target, x, slack)
        self._check_repeatable(target, x)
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
        return x

    def _check_repeatable(self, target: Array, x: Array) -> None:
        """Check that x also solves the step at 2μ toward (h(x) + target)/2, as a minimiser must.

        That step starts a little way from x, so a loose inner solver ends elsewhere.
        """
        if self.model.statement.minimize is None or not self.exact:
            return
        h = self.model.lift(x)
        nearby = self.take(target + 1e-3 * self.noise(target), x)
        again = self.model.lift(self.take((h + target) / 2, nearby, 2.0))
        miss, size = norm(again - h), norm(h) + norm(target)
        if miss > _LOOSE * size:
            raise AssertionError(
                f"{self.name} does not minimise: at mu={self.mu:.3g}, two calls that should agree "
                f"differ by {miss / size:.1e} of their size. If it has an inner solver, tighten "
                "its tolerance; if it is meant only to descend, set exact_steps = False."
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
        directions = (target, target - self.model.lift(x), self.noise(target))
        for size in (0.3, 1e-2, 1e-4) if self.exact else (1e-2, 1e-3):
            for change in (size, -size):
                yield self.take(target, x, 1 + change / 2)
                for direction in directions:
                    yield self.take(target + change * direction, x)
