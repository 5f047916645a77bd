"""What a run reviews at fixed counts of steps: its step sizes, and whether to extrapolate.

The step sizes of a convex run grow all together at first, and later row by row.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from admmkit._types import Array
from admmkit.engine.run.schedules import most_growth
from admmkit.kernels.anderson import Memory
from admmkit.kernels.quadratic_steps import DUAL, LEAST, PRIMAL, Y_MOVED, Z_MOVED

#: Reviews are this many steps apart, and later this share of the steps so far.
_FIRST_REVIEW, _SPACING = 10, 0.25
#: A run that has taken this many steps is slow.
SLOW = 100
#: μ grows by at most this factor at a review.
_MOST_GROWTH = 100.0
#: μ does not grow while the relative primal residual is below this share of the dual one.
_SMALL_PRIMAL = 0.3
#: A row's weight grows by this factor, up to this many times what it was at first.
_ROW_GROWTH, _ROW_RANGE = 4.0, 1e6
#: A row's weight grows only if its Y/ρ has moved by this share of a typical move of z.
_NOTABLE = 0.03


def review_after(steps: int) -> int:
    """Return the count of steps at the review that follows one at `steps`."""
    return steps + max(_FIRST_REVIEW, int(_SPACING * steps))


@dataclass
class Progress:
    """What a run keeps between calls. Entry e of term t has the step size μₜ·weights[t][e]."""

    anderson: Memory
    totals: Array
    weights: list[Any]
    #: The μ of each term, of which the solver's μ is a multiple.
    reference: tuple[float, ...]
    #: The μ at which Anderson's memory was filled. Another μ empties it.
    mu: tuple[float, ...] = ()
    #: The count of steps at the next review.
    review: int = _FIRST_REVIEW
    #: At the last review: z and Y, the least squared residual, and how far Y/ρ and z had moved at
    #: the present μ.
    reviewed: Array | None = None
    least: float = math.inf
    moved: tuple[float, ...] = (0.0, 0.0)
    #: Whether steps are plain until the next review.
    plain: bool = False
    #: The factor by which each row's weight has grown.
    growths: Array | None = None

    def pause_if_steady(self) -> None:
        """Stop extrapolating until the next review if the residual has stopped falling.

        The model may have no solution, and the ray that proves it shows only in plain steps.
        """
        before, self.least = self.least, float(self.totals[LEAST])
        if self.plain or (self.review >= SLOW and 0.99 * before < self.least <= before):
            self.plain, self.anderson.seen[0] = not self.plain, 0

    def common_growth(self, imbalance: float) -> float:
        """Return the factor that would make Y/ρ move as far as z, if it is above `imbalance`."""
        totals = self.totals
        y, z = float(totals[Y_MOVED]), float(totals[Z_MOVED])
        totals[Y_MOVED] = totals[Z_MOVED] = 0.0
        self.moved = self.moved[0] + y, self.moved[1] + z
        # A Y that is not unique keeps moving after z has met h, which is no reason to raise μ.
        if totals[PRIMAL] <= _SMALL_PRIMAL * totals[DUAL] or not y > imbalance * z:
            return 1.0
        self.moved = 0.0, 0.0
        return _MOST_GROWTH if y > _MOST_GROWTH * z else y / z

    def balance(self) -> float:
        """Return how many times further Y/ρ has moved than z at the present μ."""
        y, z = self.moved[0] + self.totals[Y_MOVED], self.moved[1] + self.totals[Z_MOVED]
        return float(y / z) if z else math.inf

    def row_growth(self, z_and_y: Array, roots: Array, rounding: Array) -> Array | None:
        """Return a factor for each row, or None if no row is active.

        `roots` has √ρ, and `rounding` that of h. A row is active if a kink or a limit keeps its z
        still while its Y moves. Toward the end of a linear program these rows need a large step
        size, and the others a small one.
        """
        then, self.reviewed = self.reviewed, z_and_y.copy()
        if then is None:
            return None
        z_change, y_change = (z_and_y - then).reshape(2, -1)
        typical = np.linalg.norm(z_change * roots) / math.sqrt(roots.size)
        active = (z_change == 0) & (np.abs(y_change) > _NOTABLE * typical * roots)
        if not active.any():
            return None
        Y = np.abs(z_and_y[roots.size :])
        active &= most_growth(Y, np.abs(y_change), roots**2 * rounding) > 1
        growths = np.ones(roots.size) if self.growths is None else self.growths
        factors = np.where(active & (growths < _ROW_RANGE), _ROW_GROWTH, 1.0)
        self.growths = growths * factors
        return factors
