"""Two ways to tell whether the force of f at an answer is Y: its gradient, and its x-step.

Each also measures a response R: the change of that force when every entry moves by its own scale.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from admmkit._types import Array
from admmkit.engine.model.blocks import Point, flatten, noise_like, shaped_like, typical_size
from admmkit.engine.model.iterate import EPS, ROUNDING

#: One entry may be off by this many times `tol`, if the root mean square of all is within it.
SLACK = 30.0
#: An x-step that only descends is called up to this often to find its way back.
_CALLS = 4


def relative(residual: Array, rounding: Any, scale: Array) -> float:
    """Return the size of a residual beyond its rounding, with each entry over its own scale."""
    beyond = np.abs(residual) - rounding
    shares = np.where(beyond <= 0, 0.0, beyond / scale)
    return max(math.sqrt(shares @ shares / shares.size), float(shares.max()) / SLACK)


class Probe(ABC):
    """Looks at f near an `Answer`, with h moved by about `shift`."""

    #: The dual residual in each entry of z, where that is measured; and the typical R of its term.
    z_residual: Array
    typical_response: Any = 0.0
    is_loose = False

    def __init__(self, answer: Any, shift: Array) -> None:
        self.answer, self.statement, self.shift = answer, answer.statement, shift

    @abstractmethod
    def error(self, P: Array, b: Array, B: Array) -> float:
        """Return the relative dual residual, given each entry's P, its |Y| and its share of B."""

    def _lift(self, x: Point) -> Array:
        return flatten(tuple(self.statement.lift(x, self.answer.zs)))


class GradientProbe(Probe):
    """Works out ∇f(x) − hᵀY, along the manifold if there is one."""

    def __init__(self, answer: Any, shift: Array) -> None:
        super().__init__(answer, shift)
        x, self.z_residual = answer.x, np.zeros_like(answer.z)
        self.residual, self.rounding = self._residual(x)
        self.response = np.abs(self._residual(self._nudged(x))[0] - self.residual) / answer.nudge
        self.response = np.nan_to_num(self.response, nan=math.inf)
        self.typical_response = answer.by_entry(
            [typical_size(self.response, 0.5) / (gain or 1.0) for gain in self._gains()]
        )

    def error(self, P: Array, b: Array, B: Array) -> float:
        """Return the relative dual residual, with its scale pulled back to x."""
        if self.statement.has_lift:
            scale = self._pulled(b + B)
            scale = np.where(scale > 0, scale, self.response)  # of entries that h does not see
        else:
            b, B = (each.reshape(-1, self.residual.size).sum(axis=0) for each in (b, B))
            scale = b + np.minimum(B, SLACK * self.response + B / SLACK**2)
        return relative(self.residual, self.rounding, scale)

    def _residual(self, x: Point) -> tuple[Array, Array]:
        statement, Ys = self.statement, shaped_like(self.answer.zs, self.answer.Y)
        G = flatten(statement.gradient(x))
        residual = G - flatten(statement.pullback(x, Ys))
        if statement.manifold is not None:
            residual = flatten(statement.manifold.tangent(x, shaped_like(x, residual)))
        return residual, 16 * EPS * np.abs(G)

    def _nudged(self, x: Point) -> Point:
        """Return a point at which h has moved by about the shift."""
        statement, here = self.statement, flatten(x)
        if statement.has_lift:
            move = (np.abs(here) + (typical_size(here, 0.5) or 1.0)) * np.sign(noise_like(here))
            move *= self.answer.nudge
            moved = (self._lift(shaped_like(x, here + move)) - self.answer.h) / self.shift
            move /= max(typical_size(moved, 0.5), 1.0)
        else:
            move = self.shift[: here.size]
        nudged = shaped_like(x, here + move)
        return nudged if statement.manifold is None else statement.manifold.retract(nudged)

    def _pulled(self, sizes: Array) -> Array:
        """Return about the size in x of forces of these `sizes` in z, with random signs."""
        x, zs = self.answer.x, self.answer.zs
        forces = (shaped_like(zs, sizes * noise_like(sizes, seed)) for seed in range(4))
        return np.max([np.abs(flatten(self.statement.pullback(x, Y))) for Y in forces], axis=0)

    def _gains(self) -> list[float]:
        """Return the typical force in x that a unit force in each term makes."""
        count = len(self.answer.zs)
        if not self.statement.has_lift:
            return [1.0] * count
        return [typical_size(self._pulled(self.answer.by_entry(e)), 0.5) for e in np.eye(count)]


class MinimizeProbe(Probe):
    """Asks `minimize` for the target h + Y/μ, whose answer is x if x is stationary.

    It starts from its own answer for a shifted target, so a solver that is content with whatever
    start it gets does not come back. Neither shifted answer may do better than x does.
    """

    def __init__(self, answer: Any, shift: Array) -> None:
        super().__init__(answer, shift)
        x, h, mu = answer.x, answer.h, answer.mu
        self.target = h + answer.Y / mu
        self.rivals = [self._solved(self.target + way * shift, x) for way in (1, -1)]
        (_, ahead), (_, behind) = self.rivals
        resisted = np.maximum(np.abs(ahead - h - shift), np.abs(behind - h + shift))
        self.response = mu * resisted / answer.nudge
        self.move = self._way_back()
        self.z_residual = mu * self.move
        expected = answer.iterate.dual_residual + np.linalg.norm(mu * answer.rounding)
        self.is_loose = bool(np.linalg.norm(self.z_residual) > SLACK * expected)

    def error(self, P: Array, b: Array, B: Array) -> float:
        """Return the move of h, as a distance and as a force, or the slope toward a rival."""
        answer, D = self.answer, b + np.minimum(B, SLACK * self.response)
        error = relative(self.move, answer.rounding, np.minimum(P, D / answer.mu))
        # Rounding is excused entry by entry, but must not be so coarse that it hides every force.
        hidden = answer.typical(EPS * answer.mu * answer.z) / (answer.typical(b + B) + 1e-300)
        slope = self._slope(b + B)
        self.is_loose |= slope > error
        return max(error, float(np.max(hidden, where=B > 0, initial=0.0)) / SLACK, slope)

    def _solved(self, target: Array, start: Point) -> tuple[Point, Array]:
        targets = shaped_like(self.answer.zs, target.copy())
        x = self.statement.minimize(targets, self.answer.mus, start)
        return x, self._lift(x)

    def _way_back(self) -> Array:
        """Return how far from h the x-step ends."""
        answer, (x, h) = self.answer, self.rivals[0]
        if np.array_equal(h, answer.h):  # held by constraints, or content with its start
            here = flatten(x)
            size = np.abs(here) if here.any() else 1.0
            x = shaped_like(x, here + answer.nudge * size * noise_like(here))
            h = self._lift(x)
        moves: list[float] = []
        for _ in range(_CALLS):
            (x, h), last = self._solved(self.target, x), h
            moves.append(float(np.linalg.norm((h - last) / self.shift)))
            if not moves[-1] > moves[0] / SLACK**2:
                return h - answer.h
        # It is still on its way, so its move from x itself is the first of a geometric series.
        rate = min(moves[-1] / moves[-2], 1 - 1 / SLACK)
        return (self._solved(self.target, answer.x)[1] - answer.h) / (1 - rate)

    def _slope(self, D: Array) -> float:
        """Return the relative slope at which the x-step's objective falls toward a rival."""
        answer, slope = self.answer, 0.0
        loss = self.statement.loss(answer.x)
        for x, h in self.rivals:
            move, other = h - answer.h, self.statement.loss(x)
            gain = loss - other + answer.Y @ move - answer.mu @ (move * move) / 2
            noise = 1e3 * ROUNDING * (abs(loss) + abs(other) + np.abs(answer.Y) @ np.abs(answer.h))
            if gain > noise and move.any():
                slope = max(slope, float((gain - noise) / (D @ np.abs(move))))
        return slope
