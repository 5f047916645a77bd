"""The hard limits of a penalty, as its prox shows them."""

import copy
import math
from typing import Any

import numpy as np

from admmkit._types import Array
from admmkit.penalties.base import is_compiled
from admmkit.penalties.convex import Box

#: A step so short that a prox only projects onto the limits.
_NO_STEP = 1e-100


def projected(penalty: Any, z: Array) -> Array:
    """Return the nearest point to `z` at which a penalty is finite."""
    return plain_prox(penalty, z, _NO_STEP)


def plain_prox(penalty: Any, z: Array, step: float) -> Array:
    """Return the prox of a copy, since a user's penalty may keep a warm start for the run."""
    if is_compiled(penalty):
        return penalty.prox(z, step)
    return np.asarray(copy.copy(penalty).prox(z.copy(), step))


def without_placeholders(penalty: Any) -> Any:
    """Return a `Box` with infinity where it has a number that other solvers take for no limit.

    Those are 1e20, 1e30, and any above 1e100. Another penalty is returned as it is.
    """
    if not isinstance(penalty, Box):
        return penalty

    def opened(limit: Any) -> Any:
        stands_in = (abs(limit - 1e20) < 1e14) | (abs(limit - 1e30) < 1e24) | (limit >= 1e100)
        return np.where(stands_in, math.inf, limit)[()]

    twin = copy.copy(penalty)
    twin.lower, twin.upper = -opened(np.negative(penalty.lower)), opened(np.asarray(penalty.upper))
    return twin
