"""What the engine asks of a model, and how it sees the model's penalties as a row of terms.

Inside the engine, μ, z, Y and h are always sequences with an item for each term. A model with one
penalty, and its user, see that item alone.
"""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from admmkit._types import Array
from admmkit.engine.blocks import Point, returned, returned_point
from admmkit.engine.iterate import Iterate
from admmkit.penalties.base import is_compiled, is_penalty, lipschitz_of, weak_convexity_of


class Model(Protocol):
    """`ADMMProblem`, as the files below it know it. Its docstrings say what each member means."""

    penalty: Any
    convex: bool | None
    bounded_below: bool | None
    exact_steps: bool
    default_max_iter: int

    def initial_point(self) -> Point: ...
    def loss(self, x: Point) -> float: ...
    def lift(self, x: Point) -> Any: ...
    def minimize(self, target: Any, mu: Any, x: Point) -> Point: ...
    def initial_mu(self) -> Any: ...
    def default_schedule(self) -> Any: ...
    def stationarity(self, iterate: Iterate) -> float: ...
    def start(self, zero_dual: bool) -> Iterate: ...
    def step(self, current: Iterate, previous: Iterate, mu: Any, momentum: float) -> Iterate: ...
    def next_stage(self, iterate: Iterate) -> Any: ...
    def fingerprint(self, x: Point) -> dict[str, float | str]: ...
    def _replaces(self, method: str) -> bool: ...
    def _ends_like_a_linear_program(self) -> bool: ...
    def _automatic_settings(self) -> dict[str, Any]: ...


def has_several(problem: Model) -> bool:
    """Say whether the model has a tuple of penalties, and so speaks in tuples."""
    return isinstance(penalty := getattr(problem, "penalty", None), (tuple, list)) and not hasattr(
        penalty, "prox"
    )


def penalties_of(problem: Model) -> tuple[Any, ...]:
    """Return the penalty of each term."""
    return tuple(problem.penalty) if has_several(problem) else (problem.penalty,)


def packed(problem: Model, items: Sequence[Any]) -> Any:
    """Return an item for each term in the form that the model expects."""
    return tuple(items) if has_several(problem) else items[0]


def per_term(problem: Model, mu: Any) -> tuple[float, ...]:
    """Return a μ for each term, from as many or from one for all."""
    count = len(penalties_of(problem))
    if isinstance(mu, float):
        return (mu,) * count
    values = tuple(mu) if isinstance(mu, tuple | list) or np.ndim(mu) else (mu,) * count
    if len(values) != count:
        raise ValueError(f"mu must be one number or one for each of {count} penalties, not {mu}.")
    return values


def check_penalties(problem: Model) -> None:
    """Refuse a model whose `penalty` is not one, or a tuple of them."""
    given = penalties_of(problem) if hasattr(problem, "penalty") else ()
    if not given or not all(map(is_penalty, given)):
        raise ValueError(
            f"{type(problem).__name__}.penalty must be an object with value and prox, or a tuple "
            "of them."
        )


def is_smooth(problem: Model) -> bool:
    """Say whether every penalty has a Lipschitz gradient."""
    return all(math.isfinite(lipschitz_of(g)) for g in penalties_of(problem))


def is_convex(problem: Model) -> bool:
    """Say whether the model claims to be convex, and its penalties do too."""
    claim = getattr(problem, "convex", None)
    claimed = isinstance(claim, bool | np.bool_) and bool(claim)
    return claimed and not any(map(weak_convexity_of, penalties_of(problem)))


def takes_convex_steps(problem: Model) -> bool:
    """Say whether the engine may accelerate the model as a convex one: the step must be its own."""
    return is_convex(problem) and not problem._replaces("step")


def first_point(problem: Model) -> Point:
    """Return a checked copy of `initial_point`."""
    return returned_point("initial_point", problem.initial_point())


def lifted(problem: Model, x: Point, like: Sequence[Array] | None = None) -> list[Array]:
    """Return h(x) for each term: a checked copy, or x itself."""
    h = problem.lift(x)
    if isinstance(h, dict):
        raise ValueError(
            f"{type(problem).__name__}.lift returned a dict. Where x has named blocks, write a "
            "lift that returns the array on which each penalty acts."
        )
    if not has_several(problem):
        return [h if h is x else returned("lift", h, like[0] if like else None)]
    count = len(problem.penalty)
    if not isinstance(h, tuple | list) or len(h) != count:
        found = f"{len(h)} of them" if isinstance(h, tuple | list) else f"a {type(h).__name__}"
        raise ValueError(f"lift must return a tuple of {count} arrays, one a penalty, not {found}.")
    likes = like or (None,) * count
    return [a if a is x else returned("lift", a, b) for a, b in zip(h, likes, strict=True)]


def prox(penalty: Any, v: Array, step: float) -> Array:
    """Return a penalty's prox as a new, checked array, and leave `v` as it is."""
    if is_compiled(penalty):
        return penalty.prox(v, step)
    return returned("The penalty's prox", penalty.prox(v.copy(), step), v)
