"""The certificate of an answer (x, z, Y), worked out afresh from the model alone.

docs/theory.md states the rule, in the same order and with the same letters.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from admmkit._types import Array
from admmkit.engine.methods.base import Method
from admmkit.engine.methods.measures import lift_rounding
from admmkit.engine.model.blocks import flatten, noise_like, shaped_like, typical_size
from admmkit.engine.model.iterate import EPS, Iterate
from admmkit.engine.model.statement import prox
from admmkit.engine.verdict.objective import as_returned
from admmkit.engine.verdict.probes import SLACK, GradientProbe, MinimizeProbe, Probe, relative

#: Where z or Y vanishes, its scale is this share of what the other, or the start, would give it.
FLOOR = 1e-6
#: A residual that changes by less than this share in a step has further to go than its size says.
STEADY = 1e-3


class Audit(NamedTuple):
    """What an audit found."""

    #: The certificate, and its part that measures z − h(x).
    error: float
    infeasibility: float = 0.0
    #: Whether the x-step, asked again, ends far from where the run's own residuals put it.
    loose_x_step: bool = False


def audit(method: Method, iterate: Iterate, mus: Sequence[float], tol: float) -> Audit:
    """Return the certificate of an iterate that a step ended at."""
    if (own := method.own_certificate(iterate, tuple(mus))) is not None:
        return Audit(own, iterate.primal_residual / iterate.primal_scale)
    statement = method.statement
    with np.errstate(all="ignore"):
        answer = Answer(method, as_returned(statement, iterate), mus, tol)
        if statement.certificate is None:
            error = answer.error()
        else:  # it may read the residuals, or ask for the default certificate
            error = statement.certificate(answer.remeasured())
        loose = not error <= tol and answer.probe.is_loose
        infeasibility = 0.0 if error <= tol else answer.infeasibility
    return Audit(error if error >= 0 else math.inf, infeasibility, loose)


class Answer:
    """The residuals and scales of an answer. All terms are one real vector here."""

    def __init__(self, method: Method, iterate: Iterate, mus: Sequence[float], tol: float) -> None:
        self.statement = statement = method.statement
        self.iterate, self.x, self.method, self.tol = iterate, iterate.x, method, tol
        self.mus, self.natural_mus = mus, method.natural_mu(iterate) or mus
        self.zs = tuple(term.z for term in iterate.terms)
        self.z, self.Y = flatten(self.zs), flatten(tuple(term.y for term in iterate.terms))
        self.h = flatten(tuple(statement.lift(self.x, self.zs)))
        self.sizes = [z.nbytes // 8 for z in self.zs]
        self.mu = self.by_entry(mus)
        if statement.convex:  # then any μ will do, and one far above B/Z would round forces away
            share = np.fmin(
                self.typical(self.Y) / (self.mu * self.typical(self.distances)), 1
            ).max()
            if 0 < share < 1 / SLACK:
                share = max(float(share), FLOOR)
                self.mus, self.mu = [share * mu for mu in mus], share * self.mu
        self.nudge = min(max(SLACK * tol, FLOOR), 1 / SLACK)

    def by_entry(self, values: Sequence[float]) -> Array:
        """Return a number for each term as one for each entry."""
        return np.repeat(values, self.sizes)

    def typical(self, vector: Array) -> Array:
        """Return, for each entry, the median size of its term's entries that are not zero."""
        return self.by_entry([typical_size(part, 0.5) for part in shaped_like(self.zs, vector)])

    def error(self) -> float:
        """Return the certificate."""
        return max(self.infeasibility, self.nonstationarity())

    @cached_property
    def infeasibility(self) -> float:
        """How far z is from h(x), and from the prox at which −Y is a subgradient of g."""
        P, _ = self.primal_scales
        again = self._prox(self.z - self.Y / self.mu)
        return relative(np.abs(self.z - self.h) + np.abs(self.z - again), self.rounding, P)

    def _prox(self, vector: Array) -> Array:
        terms = zip(self.statement.penalties, shaped_like(self.zs, vector), self.mus, strict=True)
        return flatten(tuple(prox(g, v, 1 / mu) for g, v, mu in terms))

    def nonstationarity(self) -> float:
        """Return how far the force of f is from Y, and how far Y has still to move."""
        (P, Z), a, b = self.primal_scales, self.distances, np.abs(self.Y)
        vanished = np.maximum(self.by_entry(self.natural_mus) * Z, self.probe.typical_response)
        B = np.maximum(self.typical(b), FLOOR * vanished)
        scale = np.minimum(P, (b + B) / self.mu)
        error = max(
            relative(self.z - self.h, self.rounding, scale),
            self.probe.error(P, b, B * np.minimum(1, Z / a)),
        )
        return error if error > self.tol else max(error, self._drift(scale))

    def _drift(self, scale: Array) -> float:
        """Return how far the entries that plain steps move at a steady pace have still to go."""
        moves = self.method.plain_moves(self.iterate, self.mus) or self._plain_moves()
        last, steadiness, error = next(moves), np.full_like(scale, np.inf), 0.0
        for move in islice(moves, 2):  # at a turning point any entry seems steady, but only once
            size = np.maximum(np.abs(move) - SLACK * self.rounding, 0)
            change = np.maximum(np.abs(move - last) - self.rounding, EPS * size)
            steadiness, last = np.fmin(steadiness, np.nan_to_num(STEADY * size / change)), move
            if (error := relative(size * steadiness * (steadiness > 1), 0.0, scale)) <= self.tol:
                break
        return min(error, 1.0)

    def _plain_moves(self) -> Iterator[Array]:
        """Yield the moves of v = z − Y/μ in plain steps from the answer."""
        x, z, v = self.x, self.z, self.z - self.Y / self.mu
        while True:
            x = self.method.solve_x(shaped_like(self.zs, 2 * z - v), self.mus, x)
            yield (move := flatten(tuple(self.statement.lift(x, self.zs))) - z)
            z = self._prox(v := v + move)

    @cached_property
    def distances(self) -> Array:
        """a: the size of each entry of z, from zero or from the penalty's own origin or limit."""
        parts = []
        for g, z in zip(self.statement.penalties, self.zs, strict=True):
            size = np.abs(flat := flatten(z))
            for far in (1e50, -1e50):
                with suppress(Exception):  # a user's prox need not work so far out
                    origin = flatten(prox(g, np.full_like(z, far), 1e100))
                    size = np.fmin(size, np.abs(flat - origin))
            parts.append(size)
        return np.concatenate(parts)

    @cached_property
    def primal_scales(self) -> tuple[Array, Array]:
        """P for each entry, and the typical Z of its term."""
        statement, a, b = self.statement, self.distances, np.abs(self.Y)
        B, Z = self.typical(b), self.typical(a)
        if statement.has_lift:  # a few huge entries may be all that is not zero
            widest = self.by_entry(lift_rounding(statement, self.x, quantile=1)) / EPS
            Z = np.minimum(Z, np.where(widest > 0, widest, Z))
        first = flatten(tuple(statement.lift(statement.initial_point(), self.zs)))
        by_dual = B / np.maximum(self.mu, self.by_entry(self.natural_mus))
        by_dual = np.minimum(by_dual, np.where((size := self.typical(self.z)) > 0, size, np.inf))
        others = np.maximum(by_dual, self.lift_rounding / EPS)
        Z = np.maximum(Z, FLOOR * np.maximum(others, FLOOR**0.5 * self.typical(first)))
        Z = np.where(Z > 0, Z, 1.0)  # all is exactly zero, and so has no units
        return a + Z * np.fmin(1, B / b), Z

    @cached_property
    def lift_rounding(self) -> Any:
        """The rounding that the lift adds to each entry of h."""
        statement = self.statement
        return self.by_entry(lift_rounding(statement, self.x)) if statement.has_lift else 0.0

    @cached_property
    def rounding(self) -> Array:
        """The rounding in each entry of z and h."""
        own = np.abs(self.z) + np.abs(self.Y) / self.mu
        return 16 * EPS * (own + self.primal_scales[1]) + self.lift_rounding

    @cached_property
    def probe(self) -> Probe:
        """What tells the force of f: its gradient if there is one, and else `minimize`."""
        kind = MinimizeProbe if self.statement.gradient is None else GradientProbe
        return kind(self, self.nudge * self.primal_scales[0] * np.sign(noise_like(self.z)))

    def remeasured(self) -> Iterate:
        """Return the iterate with the residuals that the audit finds, for a model's own rule."""
        gaps, moves = (shaped_like(self.zs, v) for v in (self.z - self.h, self.probe.z_residual))
        parts = tuple(
            part._replace(
                primal_residual=float(np.linalg.norm(gap)),
                dual_residual=max(part.dual_residual, float(np.linalg.norm(move))),
            )
            for part, gap, move in zip(self.iterate.parts, gaps, moves, strict=True)
        )
        return self.iterate.changed(
            primal_residual=math.hypot(*(part.primal_residual for part in parts)),
            dual_residual=math.hypot(*(part.dual_residual for part in parts)),
            parts=parts,
            audited=self.error,
        )
