"""The certificate of a stated model: primal, dual and gap, each on the scale of the model's data.

docs/theory.md has the rule in NumPy, with the same letters. Here all terms are one flat vector,
and every size is in the scaled model, in which the rows of K have length 1.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from admmkit._types import Array
from admmkit.engine.model.iterate import EPS, Iterate
from admmkit.engine.model.statement import Statement, prox
from admmkit.engine.verdict.scales import FLOOR, SLACK, relative
from admmkit.penalties.base import weak_convexity_of
from admmkit.penalties.limits import projected

#: The relative rounding of the data, which is always excused.
_ROUNDING = 100 * EPS


class Condition(NamedTuple):
    """How far an answer is from meeting one condition, and where it is furthest."""

    error: float
    name: str
    #: The term, or None for the loss.
    term: int | None
    #: Whether the rounding that grows with x would alone break it.
    by_rounding: bool = False


class Certificate:
    """The three conditions at an answer (x, z, Y).

    Attributes
    ----------
    r, s : ndarray
        The sizes of the entries of Kx − d − z, and of ∇f(x) − KᵀY along the manifold.
    reach, forces : ndarray
        What Kx and KᵀY would be if nothing in them cancelled.
    Sp, Sd : float
        A typical distance of z from its nearest limit or from zero, and a typical force.
    Dp, Dd : float
        The same two for the data alone, on which the scales fall back where z or Y vanishes.
    """

    def __init__(
        self, statement: Statement, iterate: Iterate, mus: Sequence[float], tol: float
    ) -> None:
        parts: Any = statement.parts
        self.statement, self.parts, self.penalties = statement, parts, statement.penalties
        self.x, self.hs = (x := iterate.x), parts.lift(iterate.x)
        pairs = map(_on_graph, self.penalties, iterate.terms, mus)
        self.zs, self.ys, self.values = zip(*pairs, strict=True)
        self.floor, self.tol = max(FLOOR, _ROUNDING / tol) if tol else FLOOR, tol

        sizes = parts.loss_sizes(x)
        self.columns, self.rows = C, R = parts.units(x, sizes, statement.manifold)
        self.curvature, self.q = sizes.curvature.ravel() / C / C, sizes.data.ravel() / C
        self.position = np.abs(x).ravel() * C
        self.rounding = EPS * self.curvature * self.position
        self.residual = self._tangent(x, parts.loss.gradient(x) - parts.adjoint(self.ys))
        self.s = np.abs(self.residual).ravel() / C
        self.r = _flat([h - z for h, z in zip(self.hs, self.zs, strict=True)]) / R
        self.Y, squared = _flat(self.ys) * R, np.abs(x) ** 2
        self.reach = np.sqrt(_flat([S.apply(squared) for S in parts.squares])) / R
        pulls = (S.adjoint(np.abs(Y) ** 2) for S, Y in zip(parts.squares, self.ys, strict=True))
        self.forces = np.sqrt(sum(pulls)).ravel() / C

        each = map(_distances, self.penalties, self.zs, self.values)
        distances, limits, lends = (_flat(arrays) for arrays in zip(*each, strict=True))
        self.a = np.minimum(distances / R, self.reach)
        self.data = (limits + parts.offset_sizes) / R
        self.Sp, self.Sd = _typical(self.a * lends), _typical(self.forces)
        self.extent, self.seen_data = _rms(self.position), _rms(np.minimum(self.data, self.reach))
        if statement.manifold is not None:
            self._on_manifold()
        self.Dp, self.Dd = self._scales_of_data()

    def _on_manifold(self) -> None:
        """Take the size of x for data, and leave out the curvature that the constraint absorbs."""
        first = self.statement.initial_point()
        slope = np.abs(self._tangent(first, self.parts.loss.gradient(first))).ravel() / self.columns
        self.q = self.q + (self.rounding / EPS + _rms(self.rounding) / EPS) * (
            _ROUNDING / (self.floor * (self.tol or 1.0))
        )
        self.curvature = np.minimum(self.curvature, _rms(slope) / self.extent)
        self.Sp = max(self.Sp, _rms(self.reach) / SLACK)
        self.seen_data = self.extent

    def _tangent(self, x: Array, direction: Array) -> Array:
        manifold = self.statement.manifold
        return direction if manifold is None else manifold.tangent(x, direction)

    def _scales_of_data(self) -> tuple[float, float]:
        """Return a position and a force that the data imply. Each may have to come of the other."""
        force, curvature = _typical(self.q), float(self.curvature.mean())
        first = _rms(np.abs(self.parts.init).ravel() * self.columns)
        implied = [_typical(self.data), force / curvature if curvature else 0.0]
        position = min(filter(None, implied), default=self.seen_data or first or 1.0)
        position += self.seen_data + FLOOR * first
        return position, force + curvature * position or self._least_slope(position)

    def _least_slope(self, position: float) -> float:
        """Return that of the weakest penalty. If all are only limits, any force will do."""
        slopes = []
        for g, rows in zip(self.penalties, self.parts.split(self.rows), strict=True):
            with suppress(Exception):  # a user's penalty need not be defined there
                slopes += [abs(g.value(way * position * rows)) / rows.size for way in (1, -1)]
        return min((slope for slope in slopes if 0 < slope < math.inf), default=position) / position

    @cached_property
    def primal(self) -> Condition:
        """Kx − d is z."""
        curvature = float(self.curvature.mean())
        shared = min(self.Sp, self.Sd / curvature) if curvature else self.Sp
        scale = self.a + shared + self.floor * self.Dp
        rounding, excused = EPS * self.reach, _ROUNDING * self.data
        errors = [
            relative(r.ravel(), P.ravel(), e.ravel())
            for r, P, e in zip(
                *map(self.parts.split, (self.r + rounding, scale, excused)), strict=True
            )
        ]
        by_rounding = relative(rounding, scale, excused) > self.tol
        return Condition(max(errors), "primal", int(np.argmax(errors)), by_rounding)

    @property
    def violation(self) -> float:
        """The primal error where Y means nothing, as in the search for a feasible point."""
        scale = self.a + self.Sp + self.seen_data + (_typical(self.data) or self.extent)
        return relative(self.r + EPS * self.reach, scale)

    @cached_property
    def dual(self) -> Condition:
        """∇f(x) is KᵀY."""
        curvature = self.curvature
        shared = np.where(curvature > 0, np.minimum(self.Sd, SLACK * curvature * self.Sp), self.Sd)
        scale = self.forces + shared + self.floor * (self.q + self.Dd)
        scale += SLACK * FLOOR * curvature * min(self.extent, self.Sp or math.inf)
        error = relative(self.s + self.rounding, scale)
        term = self._strongest_at(int(np.argmax(self.s / scale))) if error > self.tol else None
        return Condition(error, "dual", term, relative(self.rounding, scale) > self.tol)

    @cached_property
    def gap(self) -> Condition:
        """What the two residuals are worth in the objective is small beside that objective."""
        parts, loss = self.parts, self.parts.loss.value(self.x)
        r = np.maximum(self.r + EPS * self.reach - _ROUNDING * self.data, 0)
        rises = map(_rise, self.penalties, self.zs, self.hs, self.values)
        shares = [a + float(b.sum()) for a, b in zip(rises, parts.split(self.Y * r), strict=True)]
        # Far from the origin, the rounding of z leaves Y uncertain too.
        noise = _ROUNDING * (self.q + self.forces * self.seen_data / (self.Sp + FLOOR * self.Dp))
        s = np.maximum(self.s + self.rounding - noise, 0)
        along = abs(np.vdot(self.residual, self.x).real) - noise @ self.position
        moves = np.fmin(s / self.curvature, self.position + _typical(self.position))
        shares.append(max(along, 0.0) + float(s @ moves))

        gap, of_terms = sum(shares), sum(map(abs, self.values))
        cancelled = of_terms + (0.0 if parts.loss.bounded_below else self.q @ self.position)
        scale = abs(loss + sum(self.values)) + cancelled / SLACK
        # An objective of zero gives no scale. Then it must vanish, with the gap, beside the data.
        of_data = self.position.size * self.Dp * self.Dd
        rest = of_terms + (
            math.sqrt(abs(loss) * of_data) if parts.loss.bounded_below else abs(loss)
        )
        error = min(gap / scale if scale else math.inf, (gap + rest) / (self.floor * of_data))
        worst = int(np.argmax(shares))
        term = worst if worst < len(self.zs) else None
        return Condition(error if error >= 0 else math.inf, "gap", term)

    @property
    def worst(self) -> Condition:
        """The condition that is furthest from being met. Its error is the certificate."""
        return max(self.primal, self.dual, self.gap, key=lambda condition: condition.error)

    def _strongest_at(self, entry: int) -> int | None:
        """Return the term with the largest force on an entry of x, or None if none has any."""
        pairs = zip(self.parts.operators, self.ys, strict=True)
        forces = [abs(A.adjoint(Y, self.x.shape).flat[entry]) for A, Y in pairs]
        return int(np.argmax(forces)) if any(forces) else None


def _on_graph(penalty: Any, term: Any, mu: float) -> tuple[Array, Array, float]:
    """Return a term's z, Y and g(z), once a prox has made sure that −Y is a subgradient there.

    The run's own step will do, unless it is so short that the slope of g is lost in rounding.
    """
    z, Y, value = term.z, term.y, float(penalty.value(term.z))
    size = norm(z)
    slope = (abs(value) if math.isfinite(value) else 0.0) + size * norm(Y)
    step = max(1 / mu, 1e-9 * size * size / slope if slope else 0.0)
    move = prox(penalty, z - step * Y, step) - z
    move *= ~(np.abs(move) <= 8 * EPS * (np.abs(z) + step * np.abs(Y)))
    if not move.any():
        return z, Y, value
    return z + move, Y + move / step, value if math.isfinite(value) else 0.0


def _distances(penalty: Any, z: Array, value: float) -> tuple[Array, Array, Array]:
    """Return how far each entry is from its nearest limit or zero, and the size of that limit.

    Limits that are symmetric about zero count as zero. The third array is false for an entry that
    the penalty leaves free, whose zero may be anywhere.
    """
    size, inner, outer = np.abs(z), -3 * z, 3 * z
    with suppress(Exception):  # a user's prox need not take such a step
        inner, outer = projected(penalty, inner), projected(penalty, outer)
    rounding = 1e-9 * size
    lopsided = np.abs(inner + outer) > rounding
    distance = np.where(lopsided, np.fmin(size, np.fmin(abs(z - inner), abs(z - outer))), size)
    free = ~lopsided & (np.abs(outer - 3 * z) <= rounding) & (value == 0)
    return distance, size - distance, ~free


def _rise(penalty: Any, z: Array, h: Array, value: float) -> float:
    """Return how much g differs between z and h within its limits, if it is convex between them."""
    if weak_convexity_of(penalty) == math.inf:
        return 0.0
    if not math.isfinite(rise := penalty.value(h) - value):
        with suppress(Exception):
            rise = penalty.value(h := projected(penalty, h)) - value
    if not math.isfinite(rise):
        return 0.0
    # A penalty that states no weak convexity may still jump, as a count of non-zeros does.
    jumps = rise > 0 and penalty.value((z + h) / 2) - value > 0.6 * rise
    return 0.0 if jumps else abs(rise)


def _flat(arrays: Sequence[Array]) -> Array:
    return np.abs(np.concatenate(arrays, axis=None))


def _rms(v: Array) -> float:
    return math.sqrt(v @ v / v.size)


def _typical(v: Array) -> float:
    """Return the geometric mean of the entries that are not rounding beside the largest."""
    kept = v[v > 1e-12 * v.max()]
    return math.exp(np.log(kept).sum() / kept.size) if kept.size else 0.0
