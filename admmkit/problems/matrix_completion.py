"""Matrix completion: a penalty on the singular values of X, plus its error on the seen entries."""

import copy
import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike

from admmkit._arrays import real_matrix
from admmkit._checks import number
from admmkit._seeds import as_seed
from admmkit._types import Array
from admmkit._warn import warn
from admmkit.engine.first_mu import above_concavity
from admmkit.engine.iterate import Iterate
from admmkit.engine.result import Result
from admmkit.kernels.threads import within_thread_limit
from admmkit.penalties import MCP, MaskedSquaredError, SingularValues
from admmkit.penalties.base import checked_penalty
from admmkit.problems._low_rank import LowRankProblem

#: γ times the share of entries seen. That share is the error's curvature, which must beat 1/γ.
_GAMMA = 3.0
#: The least and the greatest automatic β, as shares of the largest singular value of the data.
_BETA_RANGE = (1e-4, 0.7)
#: The automatic β is this multiple of the noise. It has settled once a stage lowers it so little.
_MARGIN, _SETTLED = 1.1, 0.97
#: Beyond that β falls by this factor, to see whether the variance for each spare entry collapses
#: to this share. Fitting mere noise does not do that while this share of entries is spare.
_PROBE, _COLLAPSE, _LEAST_SPARE = 0.7, 0.15, 0.2
#: The share of the entries that is held out to choose between levels of noise.
_HELD_OUT = 0.05
#: The tol of each stage on the way to β, and its most steps.
_STAGE_TOL, _STAGE_STEPS = 0.05, 40


class MatrixCompletion(LowRankProblem):
    """Fill in a matrix of low rank from some of its entries.

    Minimises Σ φ(σᵢ(X)) + ½ Σ (X − M)² over the entries seen. By default φ is `MCP`, which
    unlike the nuclear norm does not shrink the large singular values. The constructor finds
    the level of the noise and a start, in stages that do most of the work.

    The result has ``low_rank``, which is X; its ``rank``; and ``completed``, which is M with its
    gaps filled from X.

    Parameters
    ----------
    M : array-like of shape (m, n)
        The data, with NaN for each entry that was not seen.
    beta : float or "auto"
        The slope of φ at zero: a component is dropped if its singular value among the seen
        entries is below it. ``"auto"`` lowers it in stages to the level of the noise, which is
        the largest singular value of the residual with random signs.
    rank_penalty : Penalty, optional
        Another φ, in place of `beta`. `L1` gives the nuclear norm.
    random_state : int, RandomState, Generator or None
        Seeds the signs, and the entries that are held out if the noise has several levels.

    Examples
    --------
    >>> M = np.outer([1.0, 2.0, 3.0, 4.0], [1.0, 2.0, 3.0, 4.0])
    >>> M[0, 1] = np.nan
    >>> result = MatrixCompletion(M).solve()
    >>> result.rank, result.completed[0].round(3)
    (1, array([1., 2., 3., 4.]))
    """

    default_tol = 1e-4

    @within_thread_limit()
    def __init__(
        self,
        M: ArrayLike,
        *,
        beta: float | Literal["auto"] = "auto",
        rank_penalty: Any = None,
        random_state: Any = 0,
    ) -> None:
        self.penalty = MaskedSquaredError(real_matrix("M", M, if_nan=None))
        _check_coverage(self.penalty.mask)
        self._share = float(self.penalty.mask.mean())
        self._start = np.zeros_like(self.penalty.observed)
        self._largest = float(norm(self.penalty.observed, 2)) or 1.0
        if rank_penalty is not None:
            checked_penalty("rank_penalty", rank_penalty)
            if beta != "auto":
                raise ValueError("Give either rank_penalty or beta: a penalty has its own weight.")
        rng = np.random.default_rng(as_seed(random_state))
        if beta == "auto":
            plateaus = self._plateaus(rng)
            beta, self._start = plateaus[self._best(plateaus, rng) if len(plateaus) > 1 else 0]
        else:
            beta = number("beta", beta, above=0)
            self._descend(_BETA_RANGE[1] * self._largest, beta, rng)
        self.rank_penalty = rank_penalty or MCP(beta, _GAMMA / self._share)

    def _stage(self, beta: float) -> None:
        """Move the start to a rough solution. A small β all at once would fit the gaps' zeros."""
        self.rank_penalty = MCP(beta, _GAMMA / self._share)
        mus = [self.initial_mu()] * _STAGE_STEPS
        self._start = self._warm_up(mus, lambda iterate: iterate.stationarity <= _STAGE_TOL)

    def _descend(self, beta: float, goal: float, rng: np.random.Generator) -> None:
        """Take the stages from `beta` to `goal`, through any noise on the way."""
        while (beta := min(beta, self._noise(rng))) > goal:
            self._stage(beta)
            beta *= _PROBE

    def _plateaus(self, rng: np.random.Generator) -> list[tuple[float, Array]]:
        """Return each β at which the residual looks like noise, with its start.

        Components that are not yet fitted look like noise too, so the search goes on below a
        plateau. Below a false one the residual collapses; below a true one the rank just grows.
        """
        least, most = (share * self._largest for share in _BETA_RANGE)
        beta, found, level = min(most, self._noise(rng)), [], None
        while beta > least:
            self._stage(beta)
            noise, spare = self._noise(rng), self._spare(self._start, self.penalty.mask.sum())
            variance = noise**2 / max(spare, _LEAST_SPARE)
            if level is None and noise > _SETTLED * beta:
                found.append((max(beta, min(noise, most)), self._start))
                level = variance
            elif level and spare < _LEAST_SPARE:
                break
            elif level and variance < _COLLAPSE * level:
                level = None
            beta = min(noise, beta * (_PROBE if level else _SETTLED))
        return found if level else [*found, (least, self._start)]

    def _best(self, plateaus: list[tuple[float, Array]], rng: np.random.Generator) -> int:
        """Return the index of the β that best predicts entries which are hidden from it.

        The residual also collapses when X overfits the largest columns of an uneven table.
        """
        trial, whole = copy.copy(self), self.penalty
        seen, held = np.flatnonzero(whole.mask), np.zeros(whole.mask.shape, bool)
        held.flat[rng.choice(seen, math.ceil(_HELD_OUT * len(seen)), replace=False)] = True
        trial.penalty = MaskedSquaredError(whole.observed, whole.mask - held)
        trial._start, above, errors = np.zeros(held.shape), _BETA_RANGE[1] * self._largest, []
        for beta, _ in plateaus:
            trial._descend(above, beta, rng)
            trial._stage(above := beta)
            errors.append(norm((trial._start - whole.observed)[held]))
        return int(np.argmin(errors))

    def _noise(self, rng: np.random.Generator) -> float:
        """Return a bound on the singular values of noise that is the size of the residual."""
        residual = self.penalty.gradient(self._start)
        return _MARGIN * float(norm(residual * rng.choice([-1.0, 1.0], residual.shape), 2))

    def initial_point(self) -> Array:
        """Return the estimate from the stage before the last β, or zeros."""
        return self._start

    def initial_mu(self) -> float:
        """Return the curvature of the error, unless φ is more concave than that."""
        return above_concavity(self._share, self.penalty, self.rank_penalty)

    def minimize(self, target: Array, mu: float, x: Array) -> Array:
        """Return `target` with its singular values shrunk."""
        return SingularValues(self.rank_penalty).prox(target, 1 / mu)

    def stationarity(self, iterate: Iterate) -> float:
        """Return the larger residual over the size of Y, which an exact fit takes to zero."""
        scale = max(iterate.dual_scale, _BETA_RANGE[0] * self._largest)
        return max(iterate.dual_residual, iterate.primal_residual) / scale

    def finish(self, result: Result) -> Result:
        """Add the completed matrix."""
        result = super().finish(result)
        if result.rank == 0 and self.penalty.observed.any():
            warn(
                "The penalty is too strong: low_rank is all zero. Lower beta in "
                f"{self.rank_penalty!r}."
            )
        completed = np.where(self.penalty.mask, self.penalty.observed, result.x)
        return replace(result, outputs=result.outputs | {"completed": completed})


def _check_coverage(seen: Array) -> None:
    if not seen.any():
        raise ValueError("Every entry of M is NaN, so there is nothing to complete it from.")
    for axis, name in enumerate(("Columns", "Rows")):
        if len(empty := np.flatnonzero(~seen.any(axis=axis))):
            places = ", ".join(map(str, empty[:10])) + (", ..." if len(empty) > 10 else "")
            warn(
                f"{name} of M with no entry seen: {places} ({len(empty)} in all, counted from 0). "
                "The data say nothing of them, so they are filled with zeros."
            )
