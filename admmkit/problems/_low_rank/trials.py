"""The stages of completion: trials that entries held out judge, and then a fit to all entries.

A trial lowers β a stage at a time, since a small β all at once would fit the zeros in the gaps.
The first takes the table as it is. The others take out offsets or units, and shrink more gently.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from admmkit._types import Array
from admmkit.engine.first_mu import above_concavity
from admmkit.engine.iterate import Iterate
from admmkit.engine.problem import ADMMProblem
from admmkit.engine.schedules import Adaptive, Schedule
from admmkit.linalg.truncated import Factors, largest_remaining, no_factors
from admmkit.penalties import MCP, LogSum, MaskedSquaredError
from admmkit.problems._low_rank.base import POLISH_TOL, SearchStage, is_large, spare_share
from admmkit.problems._low_rank.entries import Entries, Frame, as_given, standardised, two_way
from admmkit.problems._low_rank.factored import Fit

FRAMES: tuple[Callable[[Entries], Frame], ...] = (as_given, standardised, two_way)
#: γ times the share of entries seen. That share is the error's curvature, which must beat 1/γ.
_GAMMA = 3.0
#: The least and the greatest automatic β, as shares of the largest singular value of the data.
BETA_RANGE = (1e-4, 0.7)
#: β falls to this multiple of the noise, and by this factor at least.
_MARGIN, _FALL = 1.1, 0.75
#: The share of the entries that is held out, and the most of them.
_HELD_OUT, _MOST_HELD = 0.1, 100_000
#: A trial ends after this many stages that gain nothing, or a loss of this many standard errors.
_PATIENCE, _SIGNIFICANT = 3, 2.0
#: A stage gains if it leaves less than this share of the squared error.
_GAIN = 0.99
#: There is a gap if the weakest component stands this many times above the noise.
_GAP = 2.0
#: An error of this share of the columns' deviations, or of that with a gap, ends the trials.
_EXACT, _CLEAR = 1e-2, 0.5


def penalty_for(frame: int, beta: float, share: float) -> Any:
    """Return φ, with the slope β and the curvature −share/3 at zero.

    MCP soon goes flat, which suits a clear gap above the noise. Real tables have none, and there
    it is better to shrink every component a little, as a regression on the other columns would.
    """
    gamma = _GAMMA / share
    return LogSum(gamma * beta**2, gamma * beta) if frame else MCP(beta, gamma)


def largest_value(entries: Entries, values: Array) -> float:
    """Return about the largest singular value of the matrix with these values, and else zeros."""
    none = np.zeros((0, entries.shape[1]))
    return largest_remaining(entries.matrix(values), none, math.inf, 12, patient=True)[0]


class Split:
    """The entries that a run's trials fit, and those that judge them."""

    def __init__(self, entries: Entries, seed: Any, hold_out: bool) -> None:
        rng, count = np.random.default_rng(seed), len(entries)
        held = np.zeros(count, bool)
        if hold_out:
            held[rng.choice(count, min(int(_HELD_OUT * count), _MOST_HELD), replace=False)] = True
            # A row or column keeps two entries, unless hardly any has more.
            rich = [(np.bincount(at, ~held) >= 2)[at] for at in (entries.rows, entries.columns)]
            if 3 * np.count_nonzero(spared := held & rich[0] & rich[1]) >= np.count_nonzero(held):
                held = spared
        self.fitted, self.held = entries.where(~held) if hold_out else entries, entries.where(held)
        self.signs = rng.choice(np.array([-1, 1], np.int8), count)
        self.units = standardised(entries).unit
        #: Whether some row or column has too few entries for any of them to be held out.
        self.partial = any(
            np.bincount(at, minlength=size).min() < min(3, other)
            for at, size, other in zip(
                (entries.rows, entries.columns), entries.shape, entries.shape[::-1], strict=True
            )
        )

    def errors(self, frame: Frame, Z: Factors) -> Array:
        """Return the squared error at each entry held out, in its column's deviations."""
        held = self.held
        return ((held.of(frame.restore(Z)) - held.values) / self.units[held.columns]) ** 2

    def noise(self, entries: Entries, residual: Array) -> float:
        """Return a bound on the singular values of noise that is the size of a residual."""
        return _MARGIN * largest_value(entries, residual * self.signs[: len(residual)])


class _Descent(SearchStage):
    """Steps at one β, until they have roughly settled."""

    tol, most_steps = 0.02, 20

    def __init__(
        self, whole: Any, memo: dict, split: Split, fit: Fit, kind: int, beta: float
    ) -> None:
        super().__init__(whole, memo)
        self.split, self.kind, self.beta = split, kind, beta
        self.fit = fit.with_penalty(self._rank_penalty(fit))
        self.penalty = MaskedSquaredError([0.0])  # the engine reads only that it is smooth

    def _rank_penalty(self, fit: Fit) -> Any:
        return penalty_for(self.kind, self.beta, fit.entries.share)

    def _weights(self) -> dict[str, Any]:
        return {"rank_penalty": self.fit.penalty, "_frame": self.fit.frame}

    def _shape_of(self, x: Any) -> Any:
        return self._whole._shape_of(x)

    def initial_mu(self) -> float:
        share = max(self.fit.entries.share, self._inherited.get("mu", 0.0) / 2)
        return above_concavity(share, self.fit.penalty)

    def default_schedule(self) -> Schedule:
        return Adaptive()

    def start(self, zero_dual: bool) -> Iterate:
        Z = Factors(*self._inherited.get("onward") or no_factors(*self.fit.entries.shape))
        first = self.fit.start(Z)
        return replace(first, memo=self._inherited | first.memo | {"steps": 0, "done": False})

    def step(self, current: Iterate, previous: Iterate, mu: float, momentum: float) -> Iterate:
        after = self.fit.step(current, mu, self.beta)
        memo: dict[str, Any] = (
            current.memo | after.memo | {"steps": current.memo["steps"] + 1, "mu": mu}
        )
        # A new block takes a few sweeps to find what has come above the threshold.
        grows = len(memo["factors"][1]) > len(current.memo["factors"][1]) or memo["steps"] < 2
        settled = after.stationarity <= self.tol and not grows
        self._review(memo, settled or memo["steps"] >= self.most_steps)
        return replace(after, memo=memo)

    def _review(self, memo: dict[str, Any], done: bool) -> None:
        """Note in `memo` whether the stage is done, and if so what the next must know."""
        if done:
            noise = self.split.noise(self.fit.entries, memo["y"])
            memo.update(done=True, noise=noise, onward=memo["factors"])

    def _lower(self, memo: dict[str, Any]) -> float:
        """Return the next β."""
        return min(memo["noise"], _FALL * self.beta)


def first_stage(whole: Any) -> SearchStage:
    """Return the stage with which a completion begins."""
    split = Split(whole._entries, whole._seed, hold_out=whole._beta is None)
    if len(split.held):
        return Trial.first(whole, {}, split, 0)
    fit, top = _all_entries(whole, 0), whole._largest
    goal = whole._beta or BETA_RANGE[0] * top
    return Approach(whole, {"goal": goal}, split, fit, 0, max(BETA_RANGE[1] * top, goal))


def _all_entries(whole: Any, kind: int) -> Fit:
    return Fit(whole._entries, FRAMES[kind](whole._entries), whole._dense)


class Trial(_Descent):
    """A stage on the entries that are not held out."""

    @classmethod
    def first(cls, whole: Any, memo: dict[str, Any], split: Split, kind: int) -> "Trial":
        """Return the first stage in a frame."""
        fit = Fit(split.fitted, FRAMES[kind](split.fitted), whole._dense)
        top = largest_value(fit.entries, fit.seen) or 1.0
        fresh = {
            "onward": None,
            "mu": 0.0,
            "least": BETA_RANGE[0] * top,
            "lowest": math.inf,
            "idle": 0,
        }
        beta = min(BETA_RANGE[1] * top, split.noise(fit.entries, fit.seen) or top)
        zero = no_factors(*whole._shape)
        shifted = _beats(split.errors(fit.frame, zero), split.errors(as_given(fit.entries), zero))
        return cls(
            whole, memo | fresh | {"noise": beta, "shifted": shifted}, split, fit, kind, beta
        )

    def _review(self, memo: dict[str, Any], done: bool) -> None:
        Z = Factors(*memo["factors"])
        errors = self.split.errors(self.fit.frame, Z)
        error, below_noise = float(errors.mean()), self.beta < memo["noise"]
        # Below the noise the rank rises at every step, so a stage that goes wrong is cut short.
        lost = below_noise and "own" in memo and memo["lowest"] < math.inf
        lost = lost and memo["steps"] >= 3 and _beats(memo["own"], errors)
        super()._review(memo, done or lost)
        if not memo["done"]:
            return
        gained = error < _GAIN * memo["lowest"]
        if error < memo["lowest"]:
            memo.update(lowest=error, own=errors)
        memo.update(idle=0 if gained else memo["idle"] + 1, lost=bool(lost))
        if self._is_best(errors, memo, below_noise):
            memo.update(best=list(Z), errors=errors, error=error)
            pull = Z.s[-1] * self.fit.entries.share if len(Z.s) else 0.0
            flat = pull > _GAP * memo["noise"]
            # With MCP, a β above the noise only shrinks the weaker components for nothing.
            spare = spare_share(len(Z.s), self._whole._shape, len(self.fit.entries))
            enough = memo["noise"] / math.sqrt(spare) if spare > 0 and not self.kind else math.inf
            beta = max(min(self.beta, enough), memo["least"])
            memo.update({"best kind": self.kind, "best beta": beta, "gap": bool(flat)})

    def _is_best(self, errors: Array, memo: dict[str, Any], below_noise: bool) -> bool:
        """Say whether this stage takes the lead.

        The table as it is, with β above the noise, stands until something is clearly better. If it
        has offsets, it is that fit which must be clearly the better, unless it shows a gap and
        every row and column has a say: it pulls those with few entries to zero.
        """
        if "errors" not in memo:
            return True
        if memo["best kind"] > 0:
            return bool(errors.mean() < memo["error"])
        if self.kind == 0 and not below_noise:
            return bool(errors.mean() < _GAIN * memo["error"])
        if self.kind > 0 and memo["shifted"] and (self.split.partial or not memo["gap"]):
            return not _beats(memo["errors"], errors)
        return _beats(errors, memo["errors"])

    def _next(self, memo: dict[str, Any]) -> ADMMProblem:
        whole, split = self._whole, self.split
        if self.beta > memo["least"] and memo["idle"] < _PATIENCE and not memo["lost"]:
            beta = max(self._lower(memo), memo["least"])
            return Trial(whole, memo, split, self.fit, self.kind, beta)
        clear = math.sqrt(memo["error"]) < (_CLEAR if memo["gap"] else _EXACT)
        enough = self.kind == 0 and (clear or whole._keeps_units())
        if self.kind + 1 < len(FRAMES) and not enough:
            return Trial.first(whole, memo, split, self.kind + 1)
        kind, memo = memo["best kind"], memo | {"onward": memo.get("best")}
        # The singular values of noise grow with the root of the count of entries.
        beta = memo["best beta"] * math.sqrt(len(whole._entries) / len(split.fitted))
        return Approach(whole, memo | {"goal": beta}, split, _all_entries(whole, kind), kind, beta)


def _beats(errors: Array, others: Array) -> bool:
    """Say whether squared errors are lower than others at the same entries, beyond chance."""
    gain = others - errors
    return bool(gain.mean() > _SIGNIFICANT * gain.std() / math.sqrt(len(gain)))


class Approach(_Descent):
    """A stage on all the entries, at the last β or on the way down to it."""

    def _next(self, memo: dict[str, Any]) -> ADMMProblem:
        whole = self._whole
        if self.beta > memo["goal"]:
            beta = max(self._lower(memo), memo["goal"])
            return Approach(whole, memo, self.split, self.fit, self.kind, beta)
        if whole._dense and is_large(whole._shape):
            return Polish(whole, memo, self.split, self.fit, self.kind, self.beta)
        return _hand_over(self, memo)


class Polish(_Descent):
    """The last stage's problem on factors, so that few of its exact steps on arrays are needed."""

    tol, most_steps = POLISH_TOL, 500

    def _rank_penalty(self, fit: Fit) -> Any:
        return vars(self._whole).get("rank_penalty") or super()._rank_penalty(fit)

    def _next(self, memo: dict[str, Any]) -> ADMMProblem:
        return _hand_over(self, memo)


def _hand_over(stage: _Descent, memo: dict[str, Any]) -> ADMMProblem:
    start = Factors(*memo["onward"]) if memo.get("onward") else None
    return stage._whole._hand_over(stage._weights() | {"_start": start})
