"""Any model as one whose x and h are real vectors, which is all that the checks know."""

from typing import Any

import numpy as np

from admmkit._types import Array
from admmkit.engine.adapter.statement import statement_of
from admmkit.engine.model.blocks import flatten, shaped_like
from admmkit.testing._probes import call


class FlatModel:
    """A model with its x, and its h, as one real vector each. Every call is checked."""

    def __init__(self, problem: Any) -> None:
        self.problem, self.name = problem, type(problem).__name__
        if not hasattr(problem, "penalty"):
            raise AssertionError(f"{self.name} must have a penalty, with value and prox.")
        self.first = call(f"{self.name}.initial_point", problem.initial_point, None)
        try:
            self.statement = statement_of(problem)
            if self.statement.manifold is not None:
                self.first = self.statement.initial_point()
            self.terms = tuple(self.statement.lift(self.first))
        except ValueError as error:
            raise AssertionError(f"In {self.name}, {error}") from None
        self.lift(flatten(self.first))

    def _call(self, method: str, like: Any, *args: Any) -> Any:
        return call(f"{self.name}.{method}", getattr(self.problem, method), like, *args)

    def _terms(self, h: Array) -> Any:
        return self.statement.packed(shaped_like(self.terms, h))

    def loss(self, x: Array) -> float:
        """Return f(x)."""
        return self._call("loss", (), shaped_like(self.first, x))

    def lift(self, x: Array) -> Array:
        """Return h(x)."""

        def lift(point: Any) -> Array:
            return flatten(tuple(self.statement.lift(point, self.terms)))

        return call(f"{self.name}.lift", lift, None, shaped_like(self.first, x))

    def gradient(self, x: Array) -> Array:
        """Return ∇f(x)."""
        return flatten(self._call("gradient", self.first, shaped_like(self.first, x)))

    def adjoint(self, h: Array) -> Array:
        """Return the adjoint of the lift at h."""
        return flatten(self._call("adjoint", self.first, self._terms(h)))

    def pullback(self, x: Array, h: Array) -> Array:
        """Return the transpose of the lift's derivative at x, applied to h."""
        point = shaped_like(self.first, x)
        return flatten(self._call("pullback", self.first, point, self._terms(h)))

    def minimize(self, target: Array, mus: Array, x: Array) -> Array:
        """Return the x-step."""
        mu, point = self.statement.packed(mus.tolist()), shaped_like(self.first, x)
        return flatten(self._call("minimize", self.first, self._terms(target), mu, point))


def on_reals(penalty: Any, h: Array) -> Any:
    """Return a penalty on complex arrays like `h` as one on their real and imaginary parts."""
    if not np.iscomplexobj(h):
        return penalty

    def method(name: str) -> Any:
        def function(self: Any, z: Array, *step: float) -> Any:
            answer = getattr(penalty, name)(shaped_like(h, np.ascontiguousarray(z)), *step)
            return answer if name == "value" else flatten(np.asarray(answer, complex))

        return function

    members = {
        name: method(name) for name in ("value", "prox", "gradient") if hasattr(penalty, name)
    }
    members |= {
        name: getattr(penalty, name)
        for name in ("lipschitz", "weak_convexity")
        if hasattr(penalty, name)
    }
    return type(type(penalty).__name__, (), members)()
