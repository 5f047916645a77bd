"""Robust PCA: split M into a matrix of low rank and a sparse one."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike

from admmkit._arrays import real_matrix, with_nan
from admmkit._checks import number
from admmkit._types import Array
from admmkit._warn import warn
from admmkit.engine.methods.first_mu import above_concavity
from admmkit.engine.model.iterate import Iterate
from admmkit.engine.run.result import Result
from admmkit.engine.run.schedules import Adaptive, Geometric, Schedule
from admmkit.engine.run.settings import Settings
from admmkit.penalties import Smoothed
from admmkit.penalties.base import (
    checked_penalty,
    lipschitz_of,
    refuse_two_weights,
    weak_convexity_of,
)
from admmkit.problems._low_rank.base import LowRankProblem, is_last
from admmkit.problems._low_rank.separation import LEAST_NOISE, Convex, Data, sharp_weights

#: With a user's non-smooth g, the growth of μ in each iteration and in all.
_GROWTH, _RANGE = 1.1, 25.0


class RobustPCA(LowRankProblem):
    """Split a matrix into one of low rank and a sparse one that holds its gross errors.

    Minimises Σ φ(σᵢ(X)) + g(M − X). By default φ is `MCP`, which stops growing once a value is
    clearly not zero, and so recovers more than the nuclear norm does. g is a `Smoothed` MCP,
    which is quadratic on dense noise and flat on gross errors. Both are set by the level of the
    noise, which the first stages of `solve` find. Reading `penalty`, `rank_penalty` or
    `initial_point` before a solve runs those stages.

    The result has ``low_rank``, which is X; its ``rank`` and ``factors``; and ``sparse``, with
    exact zeros. The rest of M is the noise.

    Parameters
    ----------
    M : array-like of shape (m, n)
        The data.
    beta : float or "auto"
        The weight of the errors beside that of the singular values. A larger one makes ``sparse``
        sparser and the rank higher. ``"auto"`` is 1/√max(m, n).
    penalty, rank_penalty : Penalty, optional
        Another g, in place of `beta`, and another φ. With either, no noise is estimated, and
        the other is a plain MCP. ``rank_penalty=L1(1)`` with ``penalty=L1(1 / sqrt(max(m, n)))``
        is principal component pursuit (Candès, Li, Ma and Wright, 2011).

    Examples
    --------
    >>> M = np.outer(np.linspace(1, 2, 10), np.linspace(1, 2, 10))
    >>> M[3, 4] += 50
    >>> result = RobustPCA(M).solve()
    >>> result.rank, np.argwhere(result.sparse).tolist()
    (1, [[3, 4]])
    """

    def __init__(
        self,
        M: ArrayLike,
        *,
        beta: float | Literal["auto"] = "auto",
        penalty: Any = None,
        rank_penalty: Any = None,
    ) -> None:
        if_nan = "Use MatrixCompletion for entries that were not seen."
        self.M = M = real_matrix("M", with_nan(M), if_nan)
        root = math.sqrt(max(M.shape))
        refuse_two_weights("penalty", penalty, beta)
        weight = 1 / root if beta == "auto" else number("beta", beta, above=0)
        for name, given in (("penalty", penalty), ("rank_penalty", rank_penalty)):
            if given is not None:
                checked_penalty(name, given)
        # The median is the size of a clean entry, however gross the errors are.
        sizes = np.abs(M)
        sizes = sizes[sizes > 1e-12 * sizes.max()]
        self._entry = float(np.median(sizes, overwrite_input=True)) if sizes.size else 1.0
        self._shape, self._weight, self._unit = M.shape, weight, self._entry * root

        stated = penalty is not None or rank_penalty is not None
        self._request = None if stated else f"beta={weight:.12g}"
        if stated:
            plain = sharp_weights(self._in_units())
            self.rank_penalty = rank_penalty or plain["rank_penalty"]
            self.penalty = penalty or plain["penalty"]

    def _in_units(self) -> Data:
        return Data(self.M, self._weight, self._entry, self._unit, self._request is not None)

    def _first_search(self, settings: Settings) -> Convex:
        return Convex(self, settings, self._in_units())

    def _data(self) -> tuple[Array, ...]:
        return (self.M,)

    def initial_mu(self) -> float:
        """Return the curvature of g or, if it has a kink, the scale of Y over that of X."""
        lipschitz = lipschitz_of(self.penalty)
        mu = lipschitz if 0 < lipschitz < math.inf else self._slope() / self._unit
        return above_concavity(mu, self.penalty, self.rank_penalty)

    def default_schedule(self) -> Schedule:
        """Return the usual one or, if g has a kink, a μ that grows steadily to a modest bound."""
        if lipschitz_of(self.penalty) < math.inf:
            return Adaptive()
        return Geometric(self.initial_mu(), _GROWTH, _RANGE * self.initial_mu())

    def lift(self, x: Array) -> Array:
        """Return the errors, M − X."""
        return self.M - x

    def minimize(self, target: Array, mu: float, x: Array) -> Array:
        """Return M − target with its singular values shrunk."""
        return self._shrink(self.M - target, mu, x)

    def stationarity(self, iterate: Iterate) -> float:
        """Return the larger residual. The primal one is relative to X: the errors may dwarf it."""
        size = max(float(norm(iterate.x)), self._entry, 1e-8 * iterate.primal_scale)
        dual = iterate.dual_residual / max(float(norm(iterate.y)), self._slope())
        return max(iterate.primal_residual / size, dual)

    def finish(self, result: Result) -> Result:
        """Add the sparse part."""
        result = super().finish(result)
        if result.rank == 0 and self.M.any() and is_last(result):
            warn(
                "low_rank is all zero: no component of M stands out from its errors and noise. "
                "Raise beta, or weaken rank_penalty."
            )
        errors = self._errors(result.x) if isinstance(self.penalty, Smoothed) else result.z
        return replace(result, outputs=result.outputs | {"sparse": errors})

    def _errors(self, X: Array) -> Array:
        """Return the part of M − X that a smoothed g does not count as noise."""
        return self.penalty.penalty.prox(self.M - X, self.penalty.sigma)

    def _slope(self) -> float:
        """Return the slope of φ near zero, which is the scale of Y."""
        values = np.full(min(self.M.shape), LEAST_NOISE * self._entry)
        smooth = weak_convexity_of(self.rank_penalty) < math.inf
        values = values if smooth else values / LEAST_NOISE
        return float(self.rank_penalty.value(values) / values.sum()) or 1.0
