"""Matrix completion: a penalty on the singular values of X, plus its error on the seen entries."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike

from admmkit._arrays import real_matrix
from admmkit._checks import number
from admmkit._types import Array
from admmkit._warn import warn
from admmkit.engine.iterate import Iterate
from admmkit.engine.result import Result
from admmkit.graphs.spectrum import as_seed
from admmkit.penalties import MCP, MaskedSquaredError, SingularValues
from admmkit.penalties.base import checked_penalty, weak_convexity_of
from admmkit.problems._low_rank import LowRankProblem

#: γ times the share of entries seen. That share is the error's curvature, which must beat 1/γ.
_GAMMA = 2.0
#: The least and the greatest automatic β, as shares of the largest singular value of the data.
_BETA_RANGE = (1e-4, 0.7)
#: The automatic β is this multiple of the noise, and it is final once a stage lowers it so little.
_MARGIN, _SETTLED = 1.05, 0.97
#: The tol of each stage on the way to β.
_STAGE_TOL = 0.05


class MatrixCompletion(LowRankProblem):
    """Fill in a matrix of low rank from some of its entries.

    Minimises Σ φ(σᵢ(X)) + ½ Σ (X − M)² over the entries seen. By default φ is `MCP`, which
    unlike the nuclear norm does not shrink the large singular values.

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
        Seeds the signs.

    Examples
    --------
    >>> M = np.outer([1.0, 2.0, 3.0, 4.0], [1.0, 2.0, 3.0, 4.0])
    >>> M[0, 1] = np.nan
    >>> result = MatrixCompletion(M).solve()
    >>> result.rank, result.completed[0].round(3)
    (1, array([1., 2., 3., 4.]))
    """

    default_tol = 1e-4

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
        if rank_penalty is None:
            goal = None if beta == "auto" else number("beta", beta, above=0)
            self._lower_beta(goal, np.random.default_rng(as_seed(random_state)))
        elif beta == "auto":
            self.rank_penalty = checked_penalty("rank_penalty", rank_penalty)
        else:
            raise ValueError("Give either rank_penalty or beta: a penalty has its own weight.")

    def _lower_beta(self, goal: float | None, rng: np.random.Generator) -> None:
        """Set φ and the start. A small β all at once would fit the gaps' zeros, and stay there."""
        least, ceiling = (share * self._largest for share in _BETA_RANGE)
        least, previous = goal or least, np.inf
        while True:
            residual = self.penalty.gradient(self._start)
            noise = _MARGIN * norm(residual * rng.choice([-1.0, 1.0], residual.shape), 2)
            beta = max(min(noise, ceiling), least)
            self.rank_penalty = MCP(beta, _GAMMA / self._share)
            if beta == least or beta > _SETTLED * previous:
                return
            self._start = self.solve(tol=_STAGE_TOL, progress=False).x
            # The user's β has to be reached even if it is below the noise.
            previous, ceiling = beta, beta if goal is None else beta / 2

    def initial_point(self) -> Array:
        """Return the estimate from the stage before the last β, or zeros."""
        return self._start

    def initial_mu(self) -> float:
        """Return the curvature of the error, unless φ is more concave than that."""
        weak = weak_convexity_of(self.rank_penalty)
        return max(self._share, 2 * weak if weak < np.inf else 0)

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
