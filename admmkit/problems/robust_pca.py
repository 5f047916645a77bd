"""Robust PCA: split M into a matrix of low rank and a sparse one."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike

from admmkit._arrays import real_matrix
from admmkit._checks import number
from admmkit._types import Array
from admmkit._warn import warn
from admmkit.engine.first_mu import above_concavity
from admmkit.engine.iterate import Iterate
from admmkit.engine.result import Result
from admmkit.engine.schedules import Adaptive, Geometric, Schedule
from admmkit.kernels.threads import within_thread_limit
from admmkit.penalties import L1, MCP, SingularValues, Smoothed
from admmkit.penalties.base import checked_penalty, lipschitz_of, weak_convexity_of
from admmkit.problems._low_rank import LowRankProblem

# The unit of an entry is M's median one, and that of a singular value is √max(m, n) times it.
#: The μ of each step of the convex stage. Without that stage, the large entries of X pass for
#: errors: 14 of 42 hard planted problems were lost that way, and none with it.
_CONVEX_MUS = 0.1 * 1.4 ** np.arange(15)
#: The μ of each step of the nonconvex stage. The thresholds fall like 1/μ, which sorts the errors
#: out from the largest down: slowly while that decides the rank, and then fast.
_NONCONVEX_MUS = np.cumprod([1.1] * 35 + [1.4] * 20)
#: Where that stage's penalties go flat: at this entry, and at this singular value.
_ENTRY_KNEE, _RANK_KNEE = 3.0, 2.0
#: With a user's non-smooth g, the growth of μ in each iteration and in all.
_GROWTH, _RANGE = 1.1, 25.0
#: An error stands this many deviations above the noise, and a component this far above the
#: largest singular value of the noise. Each penalty is flat from `_GAMMA` times its threshold.
_ERROR_MARGIN, _RANK_MARGIN, _GAMMA = 3.5, 1.15, 3.0
#: The least noise that is assumed. Exact data are fitted far more closely, since MCP has no bias.
_LEAST_NOISE = 1e-4
#: The noise is estimated afresh, at most this often, until it changes by less than this share.
_STAGES, _STAGE_STEPS, _SETTLED = 30, 5, 0.05
#: With a smaller share of its entries to spare, any matrix could be fitted: the noise is higher.
_LEAST_SPARE = 0.15


class RobustPCA(LowRankProblem):
    """Split a matrix into one of low rank and a sparse one that holds its gross errors.

    Minimises Σ φ(σᵢ(X)) + g(M − X). By default φ is `MCP`, which stops growing once a value is
    clearly not zero, and so recovers more than the nuclear norm does. g is a `Smoothed` MCP,
    which is quadratic on dense noise and flat on gross errors. Both are set by the level of the
    noise, and the constructor finds that level and a start, in stages that do most of the work.

    The result has ``low_rank``, which is X; its ``rank``; and ``sparse``, with exact zeros. The
    rest of M is the noise.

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

    default_tol = 1e-4

    @within_thread_limit()
    def __init__(
        self,
        M: ArrayLike,
        *,
        beta: float | Literal["auto"] = "auto",
        penalty: Any = None,
        rank_penalty: Any = None,
    ) -> None:
        self.M = M = real_matrix("M", M, "Use MatrixCompletion for entries that were not seen.")
        root = math.sqrt(max(M.shape))
        if penalty is not None and beta != "auto":
            raise ValueError("Give either penalty or beta: a penalty has its own weight.")
        weight = 1 / root if beta == "auto" else number("beta", beta, above=0)
        for name, given in (("penalty", penalty), ("rank_penalty", rank_penalty)):
            if given is not None:
                checked_penalty(name, given)
        # The median is the size of a clean entry, however gross the errors are.
        sizes = np.abs(M)[np.abs(M) > 1e-12 * np.abs(M).max()]
        self._entry = float(np.median(sizes)) if sizes.size else 1.0
        self._unit = self._entry * root

        self.rank_penalty, self.penalty, self._start = L1(1.0), L1(weight), np.zeros_like(M)
        self._start = self._warm_up(_CONVEX_MUS / self._unit, self._fits)
        self.rank_penalty = rank_penalty or MCP(1.0, _RANK_KNEE * self._unit)
        self.penalty = penalty or MCP(weight, _ENTRY_KNEE * self._entry / weight)
        if penalty is None and rank_penalty is None:
            self._start = self._warm_up(_NONCONVEX_MUS / self._unit, self._fits)
            self._fit_noise(_ERROR_MARGIN * weight * root)

    def _fits(self, iterate: Iterate) -> bool:
        """Say whether a stage has come within the least noise, so that `solve` can take over."""
        least = _LEAST_NOISE * self._entry
        return (
            iterate.primal_residual < least * math.sqrt(self.M.size)
            and _deviation(self.M - iterate.x) < least
        )

    def _fit_noise(self, margin: float) -> None:
        """Set both penalties just above the noise, which is estimated from what they leave."""
        m, n = self.M.shape
        least = _LEAST_NOISE * self._entry
        noise = max(_deviation(self.M - self._start), least)
        for _ in range(_STAGES):
            edge = _RANK_MARGIN * noise * (math.sqrt(m) + math.sqrt(n))
            self.rank_penalty = MCP(1.0, _GAMMA * edge)
            self.penalty = Smoothed(MCP(margin * noise / edge, _GAMMA * edge), sigma=edge)
            X = self._warm_up([self.initial_mu()] * _STAGE_STEPS, self._fits)
            rest = (self.M - X)[self._errors(X) == 0]
            # X takes up the noise in as many directions as it has degrees of freedom.
            spare = self._spare(X, rest.size)
            estimate = _deviation(rest) / math.sqrt(spare) if spare > _LEAST_SPARE else 3 * noise
            if abs(max(estimate, least) - noise) < _SETTLED * noise:
                return
            self._start, noise = X, max(estimate, least)

    def initial_point(self) -> Array:
        """Return the estimate from the last stage."""
        return self._start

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
        return SingularValues(self.rank_penalty).prox(self.M - target, 1 / mu)

    def stationarity(self, iterate: Iterate) -> float:
        """Return the larger residual. The primal one is relative to X: the errors may dwarf it."""
        size = max(float(norm(iterate.x)), self._entry, 1e-8 * iterate.primal_scale)
        dual = iterate.dual_residual / max(float(norm(iterate.y)), self._slope())
        return max(iterate.primal_residual / size, dual)

    def finish(self, result: Result) -> Result:
        """Add the sparse part."""
        result = super().finish(result)
        if result.rank == 0 and self.M.any():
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
        values = np.full(min(self.M.shape), _LEAST_NOISE * self._entry)
        smooth = weak_convexity_of(self.rank_penalty) < math.inf
        values = values if smooth else values / _LEAST_NOISE
        return float(self.rank_penalty.value(values) / values.sum()) or 1.0


def _deviation(residual: Array) -> float:
    """Return the standard deviation of normal noise from its median size, which errors spare."""
    return float(np.median(np.abs(residual))) / 0.6745 if residual.size else 0.0
