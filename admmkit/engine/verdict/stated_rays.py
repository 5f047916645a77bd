"""Proofs from a stated model's data that it has no solution.

The run only suggests a ray. Least squares then moves it onto the equations that a ray must meet,
and it counts only if it meets them to rounding. docs/convex.md states those equations.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.sparse.linalg import LinearOperator, lsqr

from admmkit._types import Array
from admmkit.engine.model.blocks import flatten, shaped_like
from admmkit.engine.model.iterate import Iterate
from admmkit.engine.model.statement import Statement
from admmkit.kernels.deadline import check_deadline
from admmkit.losses.logistic import Logistic
from admmkit.losses.quadratic import QuadraticLoss
from admmkit.operators.squares import squares_of
from admmkit.penalties.limits import plain_prox, projected, without_placeholders

#: A suggestion may miss the equations by the first share of its size, and a ray by the second.
_SUGGESTED, _EXACT = 0.1, 1e-14
#: A slope or a gap must be this share of the numbers that it is the sum of.
_CLEAR = 1e-10
#: The most rounds of least squares, and the most products in each.
_ROUNDS, _PRODUCTS = 8, 300
#: A prox at `_FAR` times w shows how g ends along w. Over that distance, a step of `_TO_LIMITS`
#: projects w onto the directions that stay within the limits, one of `_TO_LINEAR` onto those along
#: which g grows at most linearly, and one of `_TO_FLAT` onto those along which it does not grow.
_FAR, _TO_LIMITS, _TO_LINEAR, _TO_FLAT = 1e100, 1e-100, 1e70, 1e130


class Cone(NamedTuple):
    """The condition that ``apply(u)`` lies in a cone. That image has the unit `unit`."""

    apply: Callable[[Any], Array]
    adjoint: Callable[[Array], Any]
    unit: Array
    project: Callable[[Array], Array]


class Rays:
    """Looks for rays near the last step of a run, and near its whole way."""

    def __init__(self, statement: Statement, now: Iterate, then: Iterate) -> None:
        assert statement.parts is not None
        self.parts: Any = (parts := statement.parts)
        self.penalties = list(map(without_placeholders, statement.penalties))
        self.now, self.then = now, then
        self.sizes = parts.loss_sizes(now.x)
        columns, rows = parts.units(now.x, self.sizes)
        self.columns, self.rows = columns.reshape(now.x.shape), parts.split(rows)

    def separating(self) -> tuple[Array, ...] | None:
        """Return v with Kᵀv = 0 and ⟨v, z + d⟩ > 0 for every z within the limits."""
        ys, earlier = (tuple(term.y for term in each.terms) for each in (self.now, self.then))
        balance = Cone(self.parts.adjoint, self._images, self.columns, np.zeros_like)
        cones = [balance, *(self._bounded_below(i, ys) for i in range(len(ys)))]
        for guess in (tuple(map(np.subtract, ys, earlier)), ys):
            if (v := _polished(guess, [1 / rows for rows in self.rows], cones)) is None:
                continue
            normals, points = zip(*self._supports(v), strict=True)
            pairs = list(zip(points, self.parts.offsets, strict=True))
            products = flatten(normals) * flatten(
                tuple(z if d is None else z + d for z, d in pairs)
            )
            sizes = _joined(normals) @ (_joined(points) + self.parts.offset_sizes)
            pull = np.abs(self.parts.adjoint(normals) / self.columns).max()
            balanced = pull <= 10 * _EXACT * (_joined(normals) * _joined(self.rows)).max()
            if balanced and products.sum() > _CLEAR * sizes:
                return shaped_like(ys, flatten(normals) / norm(flatten(normals)))
        return None

    def descending(self) -> Array | None:
        """Return a ray of x that stays within all limits, and along which the objective falls."""
        loss, cones = self.parts.loss, self._of_terms(_TO_LINEAR)
        quadratic = isinstance(loss, QuadraticLoss)
        if quadratic and (curvature := self.sizes.curvature).any():
            unit = np.sqrt(curvature * (curvature / self.columns**2).max())
            times = loss.hessian_times
            cones.insert(0, Cone(times, times, np.where(unit > 0, unit, 1.0), np.zeros_like))
        for ray in self._rays_of_x(cones, self._may_fall):
            slopes = list(map(_slope, self.penalties, self._images(ray), self._noise(ray)))
            size = sum(map(abs, slopes))
            if not quadratic:
                slopes.append(float(np.maximum(-loss.y * loss.A.apply(ray), 0).sum()))
            elif not loss.bounded_below:
                slopes.append(float(np.vdot(self.parts.at_zero[1], ray).real))
                size += norm(self.sizes.data / self.columns) * norm(ray * self.columns)
            if sum(slopes) < -_CLEAR * size:
                return ray
        return None

    def separates_classes(self) -> bool:
        """Say whether some margins of a logistic loss can grow for ever, at no cost."""
        loss: Logistic = self.parts.loss
        A, y, shape = loss.A, loss.y, self.parts.shape
        rows = np.sqrt(squares_of(A, shape).apply(self.columns**-2.0))
        margins = Cone(
            lambda x: y * A.apply(x),
            lambda m: A.adjoint(y * m, shape),
            np.where(rows > 0, rows, 1.0),
            partial(np.maximum, 0.0),
        )
        rays = self._rays_of_x([margins, *self._of_terms(_TO_FLAT)])
        gains = (
            (margins.apply(ray) / margins.unit).max() / norm(ray * self.columns) for ray in rays
        )
        return any(gain > 1e3 * _CLEAR for gain in gains)

    def is_unseen(self) -> bool:
        """Say whether x has moved far, and hardly any term with it."""
        move = self.now.x - self.parts.init
        pairs = zip(self._images(move), self._noise(move), strict=True)
        return all(np.all(np.abs(w) < 1e6 * noise) for w, noise in pairs)

    def _rays_of_x(self, cones: Sequence[Cone], wanted: Any = None) -> Iterator[Array]:
        for guess in (self.now.x - self.then.x, self.now.x - self.parts.init):
            if wanted is None or (guess.any() and wanted(guess, cones[0])):
                ray = _polished(guess, 1 / self.columns, cones)
                yield from () if ray is None else (ray / norm(ray),)

    def _may_fall(self, guess: Array, first: Cone) -> bool:
        """Say whether the objective may fall along `guess`, by a look a little way along it.

        That spares most models the far points, at which a user's prox may not work.
        """
        guess = guess / np.abs(guess * self.columns).max()
        if (
            first.project is np.zeros_like
            and np.abs(first.apply(guess) / first.unit).max() > _SUGGESTED
        ):
            return False
        length = 100 * (np.abs(self.now.x * self.columns).max() or 1.0)
        falls = np.vdot(self.parts.at_zero[1], guess).real < 0 and not self.parts.loss.bounded_below
        terms = zip(self.penalties, self.now.terms, self._images(guess), self.rows, strict=True)
        for g, term, image, rows in terms:
            w = term.z + length * image
            inside = w if math.isfinite(value := g.value(w)) else projected(g, w)
            if np.abs((inside - w) / rows).max() > 3 * _SUGGESTED * length:
                return False
            falls = falls or value < min(g.value(term.z), 0)
        return bool(falls)

    def _images(self, x: Array) -> tuple[Array, ...]:
        return tuple(A.apply(x) for A in self.parts.operators)

    def _noise(self, ray: Array) -> list[Array]:
        """Return the size up to which each entry of the image of a ray counts as zero."""
        return [10 * _EXACT * np.abs(ray * self.columns).max() * rows for rows in self.rows]

    def _of_terms(self, step: float) -> list[Cone]:
        return [
            Cone(A.apply, partial(A.adjoint, shape=self.parts.shape), rows, partial(_end, g, step))
            for A, g, rows in zip(self.parts.operators, self.penalties, self.rows, strict=True)
        ]

    def _bounded_below(self, i: int, like: Sequence[Array]) -> Cone:
        """Return the cone of the v for which ⟨v, z⟩ is bounded below within term i's limits."""
        return Cone(
            lambda v: v[i],
            lambda w: tuple(w if j == i else np.zeros_like(Y) for j, Y in enumerate(like)),
            1 / self.rows[i],
            lambda w: w + _end(self.penalties[i], _TO_LIMITS, -w),
        )

    def _supports(self, v: Sequence[Array]) -> Iterator[tuple[Array, Array]]:
        """Yield for each term an exact inward normal of its limits near v, and where it is one."""
        zs, rows = [term.z for term in self.now.terms], _joined(self.rows)
        size = ((_joined(zs) + self.parts.offset_sizes) / rows).max() or 1.0
        length = 1e16 * size / (_joined(v) * rows).max()
        for g, z, normal, unit in zip(self.penalties, zs, v, self.rows, strict=True):
            far = z - (step := length * unit.max() ** 2) * normal
            yield ((point := projected(g, far)) - far) / step, point


def _polished(guess: Any, unit: Any, cones: Sequence[Cone]) -> Any:
    """Return a point near `guess` that meets all conditions to rounding, or None.

    Each round holds the entries that have ever left their cone at its edge. For limits on single
    entries that ends in a few rounds.
    """
    unit = tuple(unit) if isinstance(guess, tuple) else unit
    held: list[Any] = [False] * len(cones)

    def scaled(point: Any, factor: Any, power: int = 1) -> Any:
        if isinstance(point, tuple):
            return tuple(a * b**power for a, b in zip(point, factor, strict=True))
        return point * factor**power

    def forward(u: Array) -> Array:
        check_deadline()
        point = scaled(shaped_like(guess, np.ascontiguousarray(u)), unit)
        return flatten(
            tuple(on * c.apply(point) / c.unit for c, on in zip(cones, held, strict=True))
        )

    def backward(w: Array) -> Any:
        each = zip(cones, held, shaped_like(tuple(misses), np.ascontiguousarray(w)), strict=True)
        return sum(flatten(scaled(c.adjoint(on * part / c.unit), unit)) for c, on, part in each)

    u = flatten(scaled(guess, unit, -1))
    for _ in range(_ROUNDS):
        if not 0 < (size := np.abs(u).max()) < math.inf:
            return None
        u = np.where(np.abs(u) > _EXACT / 10 * size, u / size, 0.0)
        point, misses, worst = scaled(shaped_like(guess, u), unit), [], 0.0
        for i, cone in enumerate(cones):
            image = cone.apply(point)
            image = image * (np.abs(image) > _EXACT / 10 * cone.unit)
            misses.append((image - cone.project(image)) / cone.unit)
            if not (worst := max(np.abs(misses[i]).max(), worst)) <= _SUGGESTED:
                return None
            held[i] = held[i] | (image == 0) | (np.abs(misses[i]) > _EXACT / 10)
        if worst <= _EXACT:
            return point
        right = flatten(tuple(on * miss for on, miss in zip(held, misses, strict=True)))
        system = LinearOperator((right.size, u.size), forward, backward, dtype=float)
        u = u - lsqr(system, right, atol=1e-12, btol=1e-12, conlim=1e12, iter_lim=_PRODUCTS)[0]
        if not np.abs(u).max() > _SUGGESTED / 10:  # no ray is near
            return None
    return None


def _end(penalty: Any, step: float, w: Array) -> Array:
    """Return what a prox leaves of the direction `w` when it is taken very far along it."""
    if not (size := np.abs(w).max()):
        return w
    return plain_prox(penalty, _FAR / size * w, step) * (size / _FAR)


def _slope(penalty: Any, w: Array, noise: Array) -> float:
    """Return the slope that a penalty has in the end along `w`, whose `noise` is left out."""
    if not (size := np.abs(w := w * (np.abs(w) > noise)).max()):
        return 0.0
    return float(penalty.value(plain_prox(penalty, _FAR / size * w, _TO_LINEAR))) * size / _FAR


def _joined(arrays: Sequence[Array]) -> Array:
    return np.abs(np.concatenate(arrays, axis=None))
