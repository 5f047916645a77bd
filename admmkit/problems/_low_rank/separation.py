"""The stages of robust PCA: a convex one, a nonconvex one, and then some at the level of the noise.

The unit of an entry is M's median one, and that of a singular value is √max(m, n) times it.
"""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.linalg import norm

from admmkit._types import Array
from admmkit.engine.first_mu import above_concavity
from admmkit.engine.iterate import Iterate, Step
from admmkit.engine.problem import ADMMProblem
from admmkit.engine.schedules import History, Schedule
from admmkit.kernels.elementwise import error_step, without_errors
from admmkit.linalg.truncated import SPARE, Factors, no_factors, svd, sweep
from admmkit.penalties import L1, MCP, Smoothed, SmoothL1
from admmkit.penalties.base import formula_of
from admmkit.penalties.singular_values import shrunk_factors
from admmkit.problems._low_rank.base import (
    POLISH_TOL,
    SearchStage,
    block_width,
    is_large,
    spare_share,
)

#: The μ of each step of the convex stage. Without that stage, the large entries of X pass for
#: errors: 14 of 42 hard planted problems were lost that way, and none with it.
_CONVEX_MUS = 0.1 * 1.4 ** np.arange(15)
#: The μ of each step of the nonconvex stage. The thresholds fall like 1/μ, which sorts the errors
#: out from the largest down: slowly while that decides the rank, and then fast.
_NONCONVEX_MUS = np.cumprod([1.1] * 35 + [1.4] * 20)
#: Where that stage's penalties go flat: at this entry, and at this singular value.
_ENTRY_KNEE, _RANK_KNEE = 3.0, 2.0
#: An error stands this many deviations above the noise, and a component this far above the
#: largest singular value of the noise. Each penalty is flat from `_GAMMA` times its threshold.
_ERROR_MARGIN, _RANK_MARGIN, _GAMMA = 3.5, 1.15, 3.0
#: The least noise that is assumed. Exact data are fitted far more closely, since MCP has no bias.
LEAST_NOISE = 1e-4
#: The noise is estimated afresh, at most this often, until it changes by less than this share.
_STAGES, _STAGE_STEPS, _SETTLED = 30, 5, 0.05
_POLISH_STEPS = 40
#: With a smaller share of its entries to spare, any matrix could be fitted: the noise is higher.
_LEAST_SPARE = 0.15
#: A stage on a large matrix ends when a step near the noise changes it by only this share; or by
#: that one, if most components are as faint as the noise.
_STALL, _CREEP = 0.02, 0.1
#: The noise is estimated from about this many entries.
_SAMPLE = 40_000
#: A component is local if its median entry in one factor is below this share of the root mean
#: square. A normal factor has 0.67.
_LOCAL = 0.4
#: Local components give way to errors, at up to this many for each number in their factors. The
#: count includes the errors that there were anyway.
_WORTH = 3


def sharp_weights(whole: Any) -> dict[str, Any]:
    """Return the penalties of the nonconvex stage, which also go with one of the user's."""
    return {
        "rank_penalty": MCP(1.0, _RANK_KNEE * whole._unit),
        "penalty": MCP(whole._weight, _ENTRY_KNEE * whole._entry / whole._weight),
    }


class _Listed(Schedule):
    """A μ for each step."""

    def __init__(self, mus: Array) -> None:
        self.mus = mus

    def bounds(self, problem: Any) -> tuple[float, float]:
        return self.mus[0], self.mus[-1]

    def advance(self, step: Step, history: History) -> float:
        return self.mus[min(step.iteration, len(self.mus) - 1)]


class _Separation(SearchStage):
    """Plain steps at a list of μ, each with one sweep of subspace iteration in place of an SVD."""

    mus: Array
    #: The highest rank that X may take.
    most: float = math.inf

    @property
    def penalty(self) -> Any:  # type: ignore[override]
        """A penalty as smooth as the last stage's, which decides what monitors a run may have."""
        whole = self._whole
        return SmoothL1(whole._weight, whole._entry) if whole._request else whole.penalty

    def initial_mu(self) -> float:
        return self.mus[0]

    def default_schedule(self) -> Schedule:
        return _Listed(self.mus)

    def start(self, zero_dual: bool) -> Iterate:
        M, g = self._whole.M, self._weights()["penalty"]
        kept = self._origin()
        X = kept.dense()
        z = M - X
        Y = -g.gradient(z) if isinstance(g, Smoothed) else np.zeros_like(z)
        memo = self._inherited | {"factors": list(kept), "block": kept.Vt}
        memo |= {"steps": 0, "done": False, "noise": math.inf}
        return self._measured(X, z, Y, memo, [g.value(z), 0.0, 0.0])

    def _origin(self) -> Factors:
        return Factors(*self._inherited.get("factors", no_factors(*self._whole._shape)))

    def step(self, current: Iterate, previous: Iterate, mu: float, momentum: float) -> Iterate:
        M, memo, weights = self._whole.M, current.memo, self._weights()
        work = without_errors(M, current.z, current.y, mu)
        rank = len(memo["factors"][1])
        found = sweep(work, memo["block"], block_width(rank)) if is_large(M.shape) else svd(work)
        kept = shrunk_factors(weights["rank_penalty"], found, 1 / mu)
        kept = kept.first(int(min(len(kept.s), self.most)))
        X = kept.dense()
        z, Y = np.empty(M.shape), work
        formula, parameters = formula_of(weights["penalty"])
        sums = error_step(formula, parameters, (M, X, current.z, current.y, z, Y), mu)

        noise = deviation(_sample(M) - _sample(X))
        memo = memo | {"factors": list(kept), "block": found.Vt, "noise": noise}
        after = self._measured(X, z, Y, memo | {"steps": memo["steps"] + 1}, sums)
        if after.memo["steps"] == len(self.mus) or self._has_settled(current, after, mu):
            after.memo.update(self._review(X, kept), done=True)
        return after

    def _has_settled(self, before: Iterate, after: Iterate, mu: float) -> bool:
        """Say whether the fit is exact, or lower thresholds would only fit the noise."""
        whole, noise, values = self._whole, after.memo["noise"], after.memo["factors"][1]
        if max(noise, after.primal_residual / math.sqrt(whole.M.size)) < LEAST_NOISE * whole._entry:
            return True
        if not is_large(whole._shape):
            return False
        change, threshold = abs(noise - before.memo["noise"]), whole._weight / mu
        stalled = change < _STALL * noise
        if noise > whole._entry:  # little is fitted yet, so a stall may be that of a slow start
            return stalled and threshold < noise / 2
        faint = int(np.count_nonzero(values < self._edge(noise)))
        if SPARE <= faint < len(values) <= 2 * faint:  # fitting noise lowers it, but slowly
            return change < _CREEP * noise
        return stalled and (threshold < 2 * noise or faint >= SPARE or len(values) == self.most)

    def _measured(self, X: Array, z: Array, Y: Array, memo: dict, sums: list[float]) -> Iterate:
        """Return an iterate, with g at z. It is a start, and claims no descent or certificate."""
        at_z, primal, change = sums
        value = self._weights()["rank_penalty"].value(memo["factors"][1]) + at_z
        return Iterate(
            x=X,
            z=z,
            y=Y,
            objective=value,
            plain_lagrangian=value,
            rounding=math.inf,
            primal_residual=math.sqrt(primal),
            z_change=math.sqrt(change),
            memo=memo,
        )

    def _edge(self, noise: float) -> float:
        """Return a bound on the singular values of noise with this deviation."""
        return _RANK_MARGIN * noise * sum(map(math.sqrt, self._whole._shape))

    @abstractmethod
    def _review(self, X: Array, kept: Factors) -> dict[str, Any]:
        """Return what the next stage must know of the point at which this one ends."""


class Convex(_Separation):
    """Principal component pursuit, roughly."""

    def __init__(self, whole: Any) -> None:
        super().__init__(whole, {})
        self.mus = _CONVEX_MUS / whole._unit

    def _weights(self) -> dict[str, Any]:
        return {"rank_penalty": L1(1.0), "penalty": L1(self._whole._weight)}

    def _review(self, X: Array, kept: Factors) -> dict[str, Any]:
        noise = max(
            deviation(_sample(self._whole.M) - _sample(X)), LEAST_NOISE * self._whole._entry
        )
        U, s, Vt = kept.first(np.count_nonzero(kept.s > self._edge(noise) / 2))
        spread = np.minimum(*(np.median(abs(A), axis=0) * math.sqrt(len(A)) for A in (U, Vt.T)))
        wide = int(np.argmax(np.append(spread < _LOCAL, True)))
        return {"convex": list(kept), "wide": wide, "clear": len(s), "convex noise": noise}

    def _next(self, memo: dict[str, Any]) -> ADMMProblem:
        whole = self._whole
        if whole._request is None:
            return whole._hand_over({"_start": _factors(memo)})
        # An object that lingers in a video is of low rank too, but only in a few of the pixels.
        local = 0 < memo["wide"] < memo["clear"]
        return Nonconvex(whole, memo, memo["wide"] if local else math.inf)


class Nonconvex(_Separation):
    """The same with penalties that go flat, from the end of the convex stage."""

    def __init__(self, whole: Any, memo: dict[str, Any], most: float) -> None:
        super().__init__(whole, memo)
        self.mus, self.most = _NONCONVEX_MUS / whole._unit, most

    def _weights(self) -> dict[str, Any]:
        return sharp_weights(self._whole)

    def _origin(self) -> Factors:
        convex = Factors(*self._inherited["convex"])
        return convex.first(int(min(len(convex.s), self.most)))

    def _review(self, X: Array, kept: Factors) -> dict[str, Any]:
        return {}

    def _next(self, memo: dict[str, Any]) -> ADMMProblem:
        return AtNoise(self._whole, memo, memo["noise"], 1, self.most)


class AtNoise(_Separation):
    """A few steps with both penalties just above the noise, which is then estimated afresh."""

    def __init__(self, whole: Any, memo: dict, noise: float, number: int, most: float) -> None:
        super().__init__(whole, memo)
        self.noise = max(noise, LEAST_NOISE * whole._entry)
        self.number, self.most = number, most
        mu = above_concavity(1 / self._edge(self.noise), *self._weights().values())
        self.mus = np.full(_STAGE_STEPS, mu)

    def _weights(self) -> dict[str, Any]:
        whole, edge = self._whole, self._edge(self.noise)
        margin = _ERROR_MARGIN * whole._weight * math.sqrt(max(whole._shape))
        errors = MCP(margin * self.noise / edge, _GAMMA * edge)
        return {"rank_penalty": MCP(1.0, _GAMMA * edge), "penalty": Smoothed(errors, sigma=edge)}

    def _review(self, X: Array, kept: Factors) -> dict[str, Any]:
        g, residual = self._weights()["penalty"], _sample(self._whole.M) - _sample(X)
        rest = residual[g.penalty.prox(residual, g.sigma) == 0]
        clean = X.size * rest.size / residual.size
        # X takes up the noise in as many directions as it has degrees of freedom.
        spare = spare_share(len(kept.s), X.shape, clean)
        # Not the median, which on whole numbers can be far too low.
        estimate = 3 * self.noise
        if rest.size and spare > _LEAST_SPARE:
            estimate = float(norm(rest)) / math.sqrt(spare * rest.size)
        return {"estimate": max(estimate, LEAST_NOISE * self._whole._entry), "clean": clean}

    def _next(self, memo: dict[str, Any]) -> ADMMProblem:
        whole = self._whole
        if abs(memo["estimate"] / self.noise - 1) >= _SETTLED and self.number < _STAGES:
            return AtNoise(whole, memo, memo["estimate"], self.number + 1, self.most)
        if self.most < math.inf and not self._is_simpler(memo):
            return Nonconvex(whole, memo, math.inf)
        if is_large(whole._shape):
            return Polish(whole, memo, self.noise)
        return whole._hand_over(self._weights() | {"_start": _factors(memo)})

    def _is_simpler(self, memo: dict[str, Any]) -> bool:
        """Say whether errors stand in for the local components as well, and at no great cost."""
        m, n = self._whole._shape
        saved = _WORTH * (memo["clear"] - memo["wide"]) * (m + n)
        return m * n - memo["clean"] < saved and self.noise < 2 * memo["convex noise"]


class Polish(AtNoise):
    """The last stage's problem by sweeps, so that few of its exact steps are needed."""

    def __init__(self, whole: Any, memo: dict[str, Any], noise: float) -> None:
        super().__init__(whole, memo, noise, 0, math.inf)
        self.mus = np.full(_POLISH_STEPS, self.mus[0])

    def _has_settled(self, before: Iterate, after: Iterate, mu: float) -> bool:
        return mu * after.z_change <= POLISH_TOL * max(float(norm(after.y)), 1.0)

    def _next(self, memo: dict[str, Any]) -> ADMMProblem:
        return self._whole._hand_over(self._weights() | {"_start": _factors(memo)})


def _factors(memo: dict[str, Any]) -> Factors | None:
    return Factors(*memo["factors"]) if "factors" in memo else None


def _sample(matrix: Array) -> Array:
    """Return evenly spaced entries, at a stride that visits every column."""
    stride = max(matrix.size // _SAMPLE, 1)
    while math.gcd(stride, matrix.shape[1]) > 1:
        stride += 1
    return matrix.ravel()[::stride]


def deviation(residual: Array) -> float:
    """Return the standard deviation of normal noise from its median size, which errors spare."""
    return float(np.median(np.abs(residual))) / 0.6745 if residual.size else 0.0
