"""A model with a penalty on singular values, and the stages that lead up to it.

The user's problem is never changed by a run. `solve` hands the engine the first `SearchStage`, each
of which names the next, and the last names a copy of the problem that has its weights and start.
"""

import copy
import functools
import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any, Self

import numpy as np

from admmkit._types import Array
from admmkit.engine.checkpoint import stored_settings
from admmkit.engine.driver import drive
from admmkit.engine.iterate import Iterate
from admmkit.engine.problem import ADMMProblem
from admmkit.engine.result import Result, Status
from admmkit.engine.run import Settings
from admmkit.engine.schedules import Constant, Schedule
from admmkit.kernels.threads import within_thread_limit
from admmkit.linalg.truncated import SMALL, SPARE, Factors, exact_factors, svd
from admmkit.penalties import SingularValues
from admmkit.penalties.singular_values import prox_near

#: On a large matrix, cheap steps come this near to rest before the last stage's exact ones.
POLISH_TOL = 5e-5


class Found:
    """An attribute that the stages find when it is first read, unless it has been set."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, problem: Any, owner: type | None = None) -> Any:
        return self if problem is None else problem._finding(self.name)


class LowRankProblem(ADMMProblem):
    """A problem whose f is `rank_penalty` on the singular values of x."""

    penalty: Any = Found()
    rank_penalty: Any = Found()
    #: The factors of the start.
    _start: Any = Found()
    bounded_below = True
    default_tol = 1e-4

    _shape: tuple[int, int]
    #: The arguments that the user gave, in words, if they leave any weight to be found.
    _request: str | None
    #: What the stages found, once a run has been through them. Every run finds the same.
    _found: dict[str, Any] | None = None
    #: Whether this is the copy that ends a run in stages.
    _staged = False

    @abstractmethod
    def _first_stage(self) -> "SearchStage":
        """Return the stage with which the search begins."""

    @abstractmethod
    def _data(self) -> tuple[Array, ...]:
        """Return the arrays that the user gave."""

    def _last_stage(self, found: dict[str, Any]) -> Self:
        """Return a copy with what the stages `found`, except where the user has set it."""
        last = copy.copy(self)
        vars(last).update(found | vars(self), _staged=True)
        return last

    def _hand_over(self, found: dict[str, Any]) -> Any:
        """Return the last stage of a run, and keep its findings for whoever asks."""
        if found["_start"] is not None:  # which a resumed run does not recall
            self._found = found
        return self._last_stage(found)

    def _finding(self, name: str) -> Any:
        """Return a weight or the start, running every stage but the last if need be."""
        if self._found is None:
            settings = Settings(momentum=False, tol=self.default_tol, max_iter=0)
            with within_thread_limit():
                result = drive(self._first_stage(), settings, None, None, False)[1]
            if result.status is Status.INTERRUPTED:
                raise KeyboardInterrupt
            if self._found is None:
                raise ValueError(f"The search for weights and a start failed. {result.message}")
        return self._found[name]

    @functools.wraps(ADMMProblem.solve)
    def solve(self, **options: Any) -> Result:
        if options.get("momentum") is None and options.get("preset") is None:
            options["momentum"] = self.default_momentum
        for name, default in (("tol", self.default_tol), ("max_iter", self.default_max_iter)):
            options[name] = default if options.get(name) is None else options[name]
        run = copy.copy(self)
        run.default_tol = options["tol"]
        first = run._entry_point(options)
        try:
            return ADMMProblem.solve(first, **options)
        finally:
            self._found = self._found or run._found

    def _entry_point(self, options: dict[str, Any]) -> ADMMProblem:
        """Return the stage at which a run begins: the last, if it has its start from elsewhere."""
        if (stored := stored_settings(options.get("checkpoint"))) is None:
            own_start = type(self).initial_point is not LowRankProblem.initial_point
            direct = options.get("start") is not None or own_start or "initial_point" in vars(self)
        elif stored.automatic is None:  # a file of the first format is of the last stage
            direct = self._request is None
        else:
            direct = "start" not in stored.automatic
        return self._alone(options) if direct else self._first_stage()

    def _alone(self, options: dict[str, Any]) -> ADMMProblem:
        """Return the last stage as a whole run."""
        return self

    def _automatic_settings(self) -> dict[str, Any]:
        left_open = {"weights": "automatic"} if self._request else {}
        return left_open | ({"start": "automatic"} if self._staged else {})

    def fingerprint(self, x: Any) -> dict[str, float | str]:
        """Return values that tell what the user gave, which are the same in every stage."""
        if self._request is None and not isinstance(x, dict):
            return super().fingerprint(x)
        rng, values = np.random.default_rng(0), {}
        for i, array in enumerate(self._data()):
            values[f"sum {i} over the data"] = float(rng.random(array.size) @ array.ravel())
        given = self._request or repr(self.rank_penalty)
        return {"choice of weights": given, "shape of M": str(self._shape), **values}

    def initial_point(self) -> Any:
        """Return the estimate with which the last stage begins."""
        return self._point(self._start)

    def _point(self, factors: Factors) -> Any:
        return factors.dense()

    def loss(self, x: Array) -> float:
        """Return the penalty on the singular values."""
        return SingularValues(self.rank_penalty).value(x)

    def _shrink(self, Z: Array, mu: float, near: Array) -> Array:
        """Return Z with its singular values shrunk, which will be much like `near`."""
        guess = exact_factors(near) if np.shape(near) == Z.shape else None
        rows = guess.Vt[guess.s > 1e-12 * guess.s[0]] if guess else Z[:0]
        return prox_near(self.rank_penalty, Z, 1 / mu, rows)

    def finish(self, result: Result) -> Result:
        """Add the low-rank matrix, its factors and its rank."""
        if isinstance(result.x, dict):
            factors, outputs = Factors(**result.x).orthonormal(), {}
        else:
            factors, outputs = factors_of(result.x), {"low_rank": result.x}
        return replace(result, outputs=outputs | {"rank": len(factors.s)}, _factors=tuple(factors))


class SearchStage(ADMMProblem):
    """A stage on the way to a model's weights and start, with a step of its own on factors.

    The step leaves ``done`` in the memo, with the numbers by which `_next` decides. A resumed run
    asks again with the numbers alone, so the arrays there may serve only to start the next stage.
    """

    exact_steps = False
    #: What the search finds must not depend on the options of a solve.
    _plain_steps = True

    def __init__(self, whole: Any, memo: dict[str, Any]) -> None:
        self._whole, self._inherited = whole, memo

    @abstractmethod
    def _next(self, memo: dict[str, Any]) -> ADMMProblem:
        """Return the stage that follows one which ended with this memo."""

    @abstractmethod
    def _weights(self) -> dict[str, Any]:
        """Return the attributes with which the model would be the problem of this stage."""

    def next_stage(self, iterate: Iterate) -> ADMMProblem:
        """Return the next stage, once this one is done."""
        return self._next(iterate.memo) if iterate.memo["done"] else self

    def _milestone(self, iterate: Iterate) -> Iterate:
        numbers = {name: item for name, item in iterate.memo.items() if np.isscalar(item)}
        return replace(iterate, x=None, z=None, y=None, memo=numbers)

    def _as_model(self) -> Any:
        return self._whole._last_stage(self._weights())

    def initial_point(self) -> Any:
        """Return zeros, with which the search begins."""
        return np.broadcast_to(0.0, self._whole._shape)

    def loss(self, x: Any) -> float:
        """Return the model's loss at the weights of this stage."""
        return self._as_model().loss(x)

    def minimize(self, target: Any, mu: float, x: Any) -> Any:
        """Return the model's exact x-step, which `step` approximates."""
        return self._as_model().minimize(target, mu, x)

    def default_schedule(self) -> Schedule:
        """Return a fixed μ."""
        return Constant(self.initial_mu())

    def fingerprint(self, x: Any) -> dict[str, float | str]:
        """Return the model's."""
        return self._whole.fingerprint(x)

    def _automatic_settings(self) -> dict[str, Any]:
        return self._whole._automatic_settings() | {"start": "automatic"}

    def finish(self, result: Result) -> Result:
        """Return the model's outputs at the point where the run was stopped."""
        return self._as_model().finish(result)


def factors_of(X: Array) -> Factors:
    """Return the SVD of a matrix, at its numerical rank."""
    return (exact_factors(X) or svd(X)).trimmed()


def is_large(shape: tuple[int, int]) -> bool:
    """Say whether a matrix is worth sparing its full SVDs."""
    return math.prod(shape) >= SMALL**2


def block_width(rank: int) -> int:
    """Return the directions that a step works in. The rank can grow to that many."""
    return rank + max(SPARE, rank // 3)


def spare_share(rank: int, shape: tuple[int, ...], count: float) -> float:
    """Return the share of `count` entries that is left over by a matrix's degrees of freedom."""
    return 1 - rank * (sum(shape) - rank) / max(count, 1)


def is_last(result: Result) -> bool:
    """Say whether a result is of the problem that was asked, and not of a stage before it."""
    return math.isfinite(result.stationarity)
