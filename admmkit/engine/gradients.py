"""The x-step, and its certificate, for a model that writes only the gradient of its loss."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.linalg import norm

from admmkit._types import Array
from admmkit.engine.blocks import Point, flatten, returned_number, returned_point, shaped_like
from admmkit.engine.certificate import gradient_error
from admmkit.engine.iterate import Iterate
from admmkit.engine.model import Model, has_several, lifted, packed
from admmkit.linalg.quasi_newton import minimize_smooth


def check_adjoint(problem: Model) -> None:
    """Refuse a `lift` that the engine's own x-step could not differentiate."""
    if problem._replaces("lift") and not hasattr(problem, "adjoint"):
        raise ValueError(
            f"{type(problem).__name__} replaces lift, and the engine takes its x-step. Write "
            "adjoint(z), the transpose of a linear or affine lift, or else write minimize."
        )


def gradient(problem: Any, x: Point) -> Point:
    """Return ∇f(x), checked."""
    return returned_point("gradient", problem.gradient(x), x)


def pulled_back(problem: Any, zs: Sequence[Array], x: Point) -> Point:
    """Return the adjoint of h at an array for each term."""
    if not problem._replaces("lift"):
        return sum(zs[1:], zs[0])
    return returned_point("adjoint", problem.adjoint(packed(problem, zs)), x)


class Subproblem:
    """f(x) + Σ μ/2 ‖h(x) − target‖²."""

    def __init__(self, problem: Model, target: Any, mu: Any) -> None:
        self.problem = problem
        self.targets: Sequence[Array] = target if has_several(problem) else (target,)
        self.mus: Sequence[float] = mu if has_several(problem) else (mu,)
        self.lifts = problem._replaces("lift")

    def _misses(self, x: Point) -> list[tuple[float, Array]]:
        hs = lifted(self.problem, x) if self.lifts else [x] * len(self.mus)
        terms = zip(self.mus, hs, self.targets, strict=True)
        return [(mu, h - target) for mu, h, target in terms]

    def stiffness(self, x: Array) -> float:
        """Return the curvature of its quadratic part along a random direction."""
        if not self.lifts:
            return float(sum(self.mus))
        move = np.random.default_rng(0).standard_normal(x.shape)
        move *= norm(x) / norm(move)
        pairs = zip(self._misses(x + move), self._misses(x), strict=True)
        return float(sum(mu * norm(a - b) ** 2 for (mu, a), (_, b) in pairs) / norm(x) ** 2)

    def value(self, x: Point) -> float:
        """Return its value."""
        loss = returned_number("loss", self.problem.loss(x))
        return float(loss + sum(mu / 2 * np.vdot(miss, miss).real for mu, miss in self._misses(x)))

    def gradient(self, x: Point) -> Point:
        """Return its gradient."""
        pull = pulled_back(self.problem, [mu * miss for mu, miss in self._misses(x)], x)
        G = gradient(self.problem, x)
        return {name: G[name] + pull[name] for name in G} if isinstance(G, dict) else G + pull


def gradient_step(problem: Model, target: Any, mu: Any, x: Point) -> Point:
    """Return about the minimiser of the subproblem, from `x`."""
    subproblem, x = Subproblem(problem, target, mu), returned_point("initial_point", x)

    def evaluate(vector: Array) -> tuple[float, Array]:
        point = shaped_like(x, vector)
        value = subproblem.value(point)
        return value, flatten(subproblem.gradient(point)) if np.isfinite(value) else vector

    with np.errstate(all="ignore"):  # a trial may leave the domain of f
        return shaped_like(x, minimize_smooth(evaluate, flatten(x)))


def steps_by_gradient(problem: Model) -> bool:
    """Say whether the x-step is `gradient_step`, which is never quite exact."""
    return getattr(problem.minimize, "__func__", None) is gradient_step


def step_error(problem: Model, iterate: Iterate) -> float:
    """Return how far ∇f(x) is from the adjoint of Y. It does not take the x-step on trust."""
    x, terms = iterate.x, iterate._terms
    G, pull = flatten(gradient(problem, x)), flatten(pulled_back(problem, [t.y for t in terms], x))
    return gradient_error(G - pull, np.abs(G) + np.abs(pull), least_pull(problem, iterate))


def least_pull(problem: Model, iterate: Iterate) -> float:
    """Return the scale of the dual residual as one for a gradient in x, where Y may be zero."""
    if not problem._replaces("lift"):
        return iterate.dual_scale
    terms, rng = iterate._terms, np.random.default_rng(0)
    duals = [
        t.dual_scale / t.y.size**0.5 * rng.standard_normal(t.y.shape).astype(t.y.dtype)
        for t in terms
    ]
    return float(norm(flatten(pulled_back(problem, duals, iterate.x))))
