"""What the models with a penalty on singular values share."""

from dataclasses import replace
from typing import Any

import numpy as np

from admmkit._types import Array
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
