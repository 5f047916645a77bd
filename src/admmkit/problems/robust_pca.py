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
from admmkit.engine.iterate import Iterate
from admmkit.engine.result import Result
from admmkit.engine.schedules import Geometric, Schedule
from admmkit.penalties import MCP, SingularValues
from admmkit.penalties.base import checked_penalty, weak_convexity_of
from admmkit.problems._low_rank import LowRankProblem

# These were set on 12 planted problems, with M's median entry as the unit and N its longer side.
#: β√N. At 1, the nuclear norm's choice, dense noise raises the rank; at 0.5 high ranks are lost.
_BETA = 0.7
#: Where the penalties go flat: at this entry, and at this singular value over √N.
_ENTRY_KNEE, _RANK_KNEE = 4.0, 3.0
#: The first μ√N, its growth in each iteration, and its growth in all. The thresholds fall like
#: 1/μ, which sorts the errors out from the largest down; a range of 300 was slower on noisy data.
_FIRST_MU, _GROWTH, _RANGE = 0.35, 1.1, 70.0


class RobustPCA(LowRankProblem):
    """Split a matrix into one of low rank and a sparse one that holds its gross errors.

    Minimises Σ φ(σᵢ(X)) + g(M − X). By default φ and g are both `MCP`, which stops growing once
    a value is clearly not zero, and so recovers more than the nuclear and ℓ1 norms do.

    The result has ``low_rank``, which is X; its ``rank``; and ``sparse``, with exact zeros.

    Parameters
    ----------
    M : array-like of shape (m, n)
        The data.
    beta : float or "auto"
        The slope of g at zero, where that of φ is 1. A larger one makes ``sparse`` sparser and
        the rank higher. ``"auto"`` is 0.7/√max(m, n).
    penalty : Penalty, optional
        Another g, in place of `beta`.
    rank_penalty : Penalty, optional
        Another φ. ``L1(1)``, with ``penalty=L1(1 / sqrt(max(m, n)))``, is principal component
        pursuit (Candès, Li, Ma and Wright, 2011).

    Examples
    --------
    >>> M = np.outer(np.linspace(1, 2, 10), np.linspace(1, 2, 10))
    >>> M[3, 4] += 50
    >>> result = RobustPCA(M).solve()
    >>> result.rank, np.argwhere(result.sparse).tolist()
    (1, [[3, 4]])
    """

    default_momentum = False  # with a growing μ it cost iterations

    def __init__(
        self,
        M: ArrayLike,
        *,
        beta: float | Literal["auto"] = "auto",
        penalty: Any = None,
        rank_penalty: Any = None,
    ) -> None:
        self.M = M = real_matrix("M", M, "Use MatrixCompletion for entries that were not seen.")
        if penalty is not None and beta != "auto":
            raise ValueError("Give either penalty or beta: a penalty has its own weight.")
        # The median is the size of a clean entry, however gross the errors are.
        sizes = np.abs(M)[np.abs(M) > 1e-12 * np.abs(M).max()]
        self._entry, root = float(np.median(sizes)) if sizes.size else 1.0, math.sqrt(max(M.shape))
        if penalty is None:
            slope = _BETA / root if beta == "auto" else number("beta", beta, above=0)
            penalty = MCP(slope, _ENTRY_KNEE * self._entry / slope)
        if rank_penalty is None:
            rank_penalty = MCP(1.0, _RANK_KNEE * self._entry * root)
        self.penalty = checked_penalty("penalty", penalty)
        self.rank_penalty = checked_penalty("rank_penalty", rank_penalty)

    def initial_point(self) -> Array:
        """Return zeros: at first, all of M counts as error."""
        return np.zeros_like(self.M)

    def initial_mu(self) -> float:
        """Return the μ whose threshold is about a small singular value of the clean matrix."""
        size = self._entry * math.sqrt(max(self.M.shape))
        return max(_FIRST_MU * self._slope() / size, self._concavity())

    def default_schedule(self) -> Schedule:
        """Return a μ that grows steadily up to a modest bound."""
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
        return replace(result, outputs=result.outputs | {"sparse": result.z})

    def _slope(self) -> float:
        """Return the slope of φ up to a typical entry, which is the scale of Y."""
        values = np.full(min(self.M.shape), self._entry)
        return float(self.rank_penalty.value(values) / values.sum()) or 1.0

    def _concavity(self) -> float:
        """Return the larger weak convexity of the two penalties, of those that have one."""
        both = map(weak_convexity_of, (self.penalty, self.rank_penalty))
        return 1.01 * max((weak for weak in both if weak < math.inf), default=0.0)
