"""Two ways to tell whether the force of f at an answer is Y: its gradient, and its x-step.

Each also measures a response R: the change of that force when every entry moves by its scale P.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.linalg import norm

from admmkit._types import Array
from admmkit.engine.model.blocks import Point, flatten, noise_like, shaped_like, typical_size
from admmkit.engine.model.iterate import EPS
from admmkit.engine.verdict.scales import SLACK, Answer, relative

#: An x-step that only descends is called up to this often, to return to x.
_CALLS = 4


class Probe(ABC):
    """Looks at f near an answer, with each entry of h shifted by the share `nudge` of its scale."""

    #: The dual residual in each entry of z, where that is measured; and the typical R of its term.
    z_residual: Array
    typical_response: Any = 0.0
    is_loose = False

    def __init__(self, answer: Answer, nudge: float) -> None:
        self.answer, self.nudge = answer, nudge
        self.statement: Any = answer.statement
        self.shift = nudge * np.minimum(answer.P, SLACK * answer.Z) * np.sign(noise_like(answer.z))

    @abstractmethod
    def error(self, B: Array, tol: float) -> float:
        """Return the relative dual residual, given each entry's share of B."""


class GradientProbe(Probe):
    """Works out ∇f(x) − hᵀY, along the manifold if there is one."""

    def __init__(self, answer: Answer, nudge: float) -> None:
        super().__init__(answer, nudge)
        self.z_residual = np.zeros_like(answer.z)
        self.residual, self.rounding = self._residual(answer.x)
        response = np.abs(self._residual(self._nudged(answer.x))[0] - self.residual) / nudge
        self.response = np.fmin(response, math.inf)  # outside the domain of f it is NaN
        if (answer.typical_b < (typical := typical_size(self.response, 0.5))).any():
            self.typical_response = answer.by_entry([typical / gain for gain in self._gains()])

    def error(self, B: Array, tol: float) -> float:
        """Return the relative dual residual, with its scale pulled back to x."""
        b = self.answer.b
        if self.statement.has_lift:
            scale = self._pulled(b + B)
            scale = np.where(scale > 0, scale, self.response)  # of entries that h does not see
        else:
            b, B = (each.reshape(-1, self.residual.size).sum(axis=0) for each in (b, B))
            scale = b + np.minimum(B, SLACK * self.response + B / SLACK**2)
        return relative(self.residual, scale, self.rounding)

    def _residual(self, x: Point) -> tuple[Array, Array]:
        statement, G = self.statement, flatten(self.statement.gradient(x))
        residual = G - flatten(statement.pullback(x, self.answer.terms(self.answer.Y)))
        if statement.manifold is not None:
            residual = flatten(statement.manifold.tangent(x, shaped_like(x, residual)))
            G = np.abs(G) + typical_size(G, 0.5)  # the projection spreads the rounding
        return residual, 16 * EPS * np.abs(G)

    def _nudged(self, x: Point) -> Point:
        """Return a point at which h has moved by about the shift."""
        statement, here = self.statement, flatten(x)
        if statement.has_lift:
            move = (np.abs(here) + (typical_size(here, 0.5) or 1.0)) * np.sign(noise_like(here))
            move *= self.nudge
            moved = (self.answer.lift(shaped_like(x, here + move)) - self.answer.h) / self.shift
            move /= max(typical_size(moved, 0.5), 1.0)
        else:
            move = self.shift[: here.size]
        nudged = shaped_like(x, here + move)
        return nudged if statement.manifold is None else statement.manifold.retract(nudged)

    def _pulled(self, sizes: Array, draws: int = 3) -> Array:
        """Return about the size in x of forces of these `sizes` in z, with random signs."""
        forces = (self.answer.terms(sizes * noise_like(sizes, seed)) for seed in range(draws))
        pulls = [np.abs(flatten(self.statement.pullback(self.answer.x, Y))) for Y in forces]
        return np.max(pulls, axis=0)

    def _gains(self) -> list[float]:
        """Return the typical force in x that a unit force in each term makes."""
        sizes = self.answer.sizes
        if not self.statement.has_lift:
            return [1.0] * len(sizes)
        units = (np.repeat(unit, sizes) for unit in np.eye(len(sizes)))
        return [typical_size(self._pulled(unit, 1), 0.5) or 1.0 for unit in units]


class MinimizeProbe(Probe):
    """Asks `minimize` for the target h + Y/μ, whose answer is x if x is stationary.

    It starts from its own answer for a shifted target, so a solver that is content with whatever
    start it gets does not come back. Its answers for the two shifted targets are x's neighbours,
    and neither may have a lower objective of the x-step than x has.
    """

    def __init__(self, answer: Answer, nudge: float) -> None:
        super().__init__(answer, nudge)
        # A solution stays one at a larger μ, while the error of an inner solver changes with it.
        factor = 2.0 if answer.mu_is_free and answer.mu_share == 1 else 1.0
        self.mus, self.mu = [factor * mu for mu in answer.mus], factor * answer.mu
        h, mu, shift = answer.h, self.mu, self.shift
        self.target = h + answer.Y / mu
        self.neighbors = [self._solved(self.target + way * shift, answer.x) for way in (1, -1)]
        (_, ahead), (_, behind) = self.neighbors
        # The part of the shift that h did not follow. It grows with the curvature of f.
        self.resisted = np.maximum(np.abs(ahead - h - shift), np.abs(behind - h + shift))
        self.move = self._returned_move()
        self.z_residual = mu * self.move
        expected = answer.iterate.dual_residual + norm(mu * answer.rounding)
        self.is_loose = bool(norm(self.z_residual) > SLACK * expected)

    def error(self, B: Array, tol: float) -> float:
        """Return the move of h, as a distance and as a force, or the slope toward a neighbour."""
        answer = self.answer
        b, mu, rounding = answer.b, self.mu, answer.rounding
        D = b + np.minimum(B, SLACK * mu * self.resisted / self.nudge)
        scale, slope = np.minimum(answer.P, D / mu), self._slope(b + B)
        if self.is_loose:  # where Y vanishes, no inner solver is as exact as the floor of B
            scale = np.maximum(scale, (answer.typical_b < B) * answer.P / SLACK)
        error = relative(self.move, scale, rounding)
        self.is_loose |= slope > error
        # Rounding is excused, unless μ is so large that it could hide the force itself.
        error = max(error, slope, relative(mu * rounding / SLACK**2, b + B))
        free = (self.resisted <= rounding) & (b == 0)
        due = error <= tol and answer.mu_is_free and free.any()
        return max(error, self._long_step(free)) if due else error

    def _solved(self, target: Array, start: Point, share: float = 1.0) -> tuple[Point, Array]:
        mus = [share * mu for mu in self.mus]
        x = self.statement.minimize(self.answer.terms(target.copy()), mus, start)
        return x, self.answer.lift(x)

    def _returned_move(self) -> Array:
        """Return how far from h the x-step ends, when it starts from a neighbour."""
        answer, (x, h) = self.answer, self.neighbors[0]
        if np.array_equal(h, answer.h):  # held by constraints, or content with its start
            here = flatten(x)
            size = np.abs(here) if here.any() else 1.0
            x = shaped_like(x, here + self.nudge * size * noise_like(here))
            h = answer.lift(x)
        moves: list[float] = []
        for _ in range(_CALLS):
            (x, h), last = self._solved(self.target, x), h
            moves.append(float(norm((h - last) / self.shift)))
            if not moves[-1] > moves[0] / SLACK**2:
                return h - answer.h
        # It is still on its way, so its move from x itself is the first of a geometric series.
        rate = min(moves[-1] / moves[-2], 1 - 1 / SLACK)
        return (self._solved(self.target, answer.x)[1] - answer.h) / (1 - rate)

    def _slope(self, D: Array) -> float:
        """Return the relative slope at which the x-step's objective falls toward a neighbour."""
        answer, slope = self.answer, 0.0
        loss = self.statement.loss(answer.x)
        for x, h in self.neighbors:
            move, other = h - answer.h, self.statement.loss(x)
            bend = self.mu @ (move * move) / 2
            gain = loss - other + answer.Y @ move - bend
            noise = 32 * EPS * (abs(loss) + abs(other)) + answer.b @ answer.rounding
            if min(gain, bend) > noise:  # a shorter move is lost in the rounding of the loss
                slope = max(slope, float((gain - noise) / (D @ np.abs(move))))
        return slope

    def _long_step(self, free: Array) -> float:
        """Return the move, at a far smaller μ, of the entries that f seems not to depend on."""
        answer = self.answer
        try:
            _, h = self._solved(answer.h + answer.Y / (EPS * self.mu), answer.x, EPS)
        except (ArithmeticError, ValueError, RuntimeError):  # it need not work there
            return 0.0
        return min(relative(np.nan_to_num(free * (h - answer.h)), answer.P, answer.rounding), 1.0)
