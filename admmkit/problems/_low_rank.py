"""What the models with a penalty on singular values share."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from admmkit._types import Array
from admmkit.engine.iterate import Iterate
from admmkit.engine.problem import ADMMProblem
from admmkit.engine.result import Result
from admmkit.penalties import SingularValues


class LowRankProblem(ADMMProblem):
    """A problem whose f is `rank_penalty` on the singular values of x."""

    rank_penalty: Any
    bounded_below = True

    def loss(self, x: Array) -> float:
        """Return the penalty on the singular values."""
        return SingularValues(self.rank_penalty).value(x)

    def finish(self, result: Result) -> Result:
        """Add the low-rank matrix and its rank."""
        outputs = {"low_rank": result.x, "rank": int(np.linalg.matrix_rank(result.x))}
        return replace(result, outputs=outputs)

    @staticmethod
    def _spare(X: Array, count: float) -> float:
        """Return the share of `count` entries that is left over by the degrees of freedom of X."""
        rank = int(np.linalg.matrix_rank(X))
        return 1 - rank * (sum(X.shape) - rank) / max(count, 1)

    def _warm_up(self, mus: Iterable[float], done: Callable[[Iterate], bool]) -> Array:
        """Return x after a plain step at each μ, or when `done`. It is a start: no certificate."""
        iterate = self.start(zero_dual=False)
        for mu in mus:
            iterate = self.step(iterate, iterate, mu, 0.0)
            if done(iterate):
                break
        return iterate.x
