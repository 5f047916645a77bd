"""Planted problems, changed in ways that should not matter, each with a judge in its own units.

The changes are of the origin, a constant in the loss, H + cI, the units of rows, columns and the
objective, the order of the entries, and the tolerance of an inner solver.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.linalg import norm
from scipy import sparse
from scipy.sparse.linalg import cg, splu

from admmkit import ADMMProblem, OrthogonalProblem, Status
from admmkit.penalties import L1, MCP, Box, WeightedL1
from tests.convex import KINDS, VERDICTS, Draw

#: An answer is wrong if it is off by this much in the units in which the problem was planted.
WRONG = 1e-3


@dataclass
class Case:
    kind: str
    problem: ADMMProblem
    status: Status
    #: The error of a converged result.
    error: Callable

    def is_false(self, result):
        if result.status not in VERDICTS or result.status is not self.status:
            return result.status in VERDICTS
        return result.converged and not self.error(result) <= WRONG


class Moved:
    """scale·g, for entries in another order and measured from another origin."""

    def __init__(self, penalty, scale, order, origin):
        self.penalty, self.scale, self.order, self.origin = penalty, scale, order, origin
        self.weak_convexity, self.back = scale * penalty.weak_convexity, np.argsort(order)

    def value(self, z):
        z = (z - self.origin)[self.back]
        rounded = self.penalty.prox(z, 0.0)  # the shift may round an entry over its limit
        near = np.abs(rounded - z) <= 4e-16 * np.abs(self.origin[self.back])
        return self.scale * self.penalty.value(np.where(near, rounded, z))

    def prox(self, z, step):
        return (
            self.penalty.prox((z - self.origin)[self.back], self.scale * step)[self.order]
            + self.origin
        )


class Disguised(ADMMProblem):
    """Another model, with other origins, orders and units of its objective, and a constant."""

    def __init__(self, plain, draw, units, convex):
        rng, n = draw.rng, len(units)
        self.plain, self.convex, rows = plain, convex, len(plain.lift(np.zeros(n)))
        self.scale = draw.factor ** rng.uniform(-1, 1)
        self.constant = self.scale * min(draw.factor**2, 1e6) * rng.integers(2)
        far = min(draw.factor, 1e6) * rng.integers(2)
        self.origin, self.rows = (
            far * units * rng.choice([1, draw.signed(1)[0]], n),
            rng.permutation(rows),
        )
        # The new origin is in the penalty's limits, or else in the lift.
        self.offset = (plain.lift(self.origin) - plain.lift(0 * units))[self.rows] * rng.integers(2)
        self.penalty = Moved(plain.penalty, self.scale, self.rows, self.offset)
        self.start_at = self.origin * rng.integers(2)

    def initial_point(self):
        return self.start_at

    def loss(self, x):
        return self.scale * self.plain.loss(x - self.origin) + self.constant

    def lift(self, x):
        return self.plain.lift(x - self.origin)[self.rows] + self.offset

    def minimize(self, target, mu, x):
        target = (target - self.offset)[self.penalty.back]
        return self.plain.minimize(target, mu / self.scale, x - self.origin) + self.origin


class Banded(ADMMProblem):
    """½xᵀQx + cᵀx + g(x) for a sparse Q, whose x-step may be conjugate gradients."""

    def __init__(self, Q, c, penalty, rtol=None, warm=True):
        self.Q, self.c, self.penalty, self.rtol, self.warm = Q, c, penalty, rtol, warm
        self.mu = None

    def initial_point(self):
        return np.zeros(len(self.c))

    def loss(self, x):
        return x @ (self.Q @ x) / 2 + self.c @ x

    def minimize(self, target, mu, x):
        if mu != self.mu:
            self.mu, self.matrix = mu, sparse.csc_array(self.Q + mu * sparse.eye_array(len(x)))
            self.solve_with = None if self.rtol else splu(self.matrix).solve
        if self.solve_with:
            return self.solve_with(mu * target - self.c)
        scaling = sparse.diags_array(1 / self.matrix.diagonal())
        return cg(self.matrix, mu * target - self.c, x * self.warm, rtol=self.rtol, M=scaling)[0]


class ByGradient(ADMMProblem):
    """`Banded`, in its own coordinates and with the x-step left to the engine."""

    __init__, initial_point, loss = Banded.__init__, Banded.initial_point, Banded.loss

    def gradient(self, x):
        return self.Q @ x + self.c


def _banded(draw, lowest):
    """Return a symmetric matrix with five diagonals and eigenvalues from about `lowest` to 4."""
    n = draw.n
    off = sparse.diags_array([draw.rng.uniform(-0.5, 0.5, n - k) for k in (1, 2)], offsets=[1, 2])
    off = sparse.csr_array(off + off.T)
    return off + sparse.diags_array(abs(off).sum(axis=1) + lowest + draw.rng.random(n))


def _in_units(Q, c, units):
    return sparse.csr_array(Q * np.outer(1 / units, [1]) * (1 / units)), c / units


def _sparse_answer(draw, kind, units):
    """Plant the one optimum of a lasso, of a box QP, or of MCP on a loss that outweighs it."""
    n, Q = draw.n, _banded(draw, 0.6 if kind == "mcp" else 0.02)
    free, inside = draw.chosen(n // 2, n), draw.rng.uniform(-0.8, 0.8, n)
    x = draw.signed(n) * free
    if kind == "box":
        x = np.where(free, inside, np.sign(inside))
        pull, penalty = ~free * x * draw.positive(n) * draw.single(n), Box(-units, units)
    elif kind == "lasso":
        pull, penalty = np.where(free, np.sign(x), inside), WeightedL1(1.0, 1 / units)
    else:
        pull, penalty = (
            np.where(free, np.sign(x) * np.maximum(1 - abs(x) / 2, 0), inside),
            MCP(1, 2),
        )
    return *_in_units(Q, -Q @ x - pull, units), penalty, x


def banded(draw, kind, step, convex):
    """A problem of any size, with an exact step, an inner solver or a gradient."""
    units = np.ones(draw.n) if kind == "mcp" else draw.units(draw.n)
    Q, c, penalty, x = _sparse_answer(draw, kind, units)
    if step == "gradient":
        origin = units * min(draw.factor, 1e6) * draw.rng.integers(2) * (kind == "box")
        penalty = Box(origin - units, origin + units) if kind == "box" else penalty
        problem = ByGradient(Q, c - Q @ origin, penalty)
        problem.convex = convex
    else:
        rtol = 10.0 ** -draw.rng.integers(2, 15) if step == "inner solver" else None
        plain = Banded(Q, c, penalty, rtol, warm=draw.rng.integers(2))
        problem = Disguised(plain, draw, units, convex)
        origin = problem.origin

    def error(result):
        return np.max(np.abs((result.x - origin) / units - x) / (1 + np.abs(x)))

    return Case(f"{kind}, {step}", problem, Status.CONVERGED, error)


def dense(draw, convex):
    """One of the small convex problems, or of those with no solution if it is called convex."""
    make, status = KINDS[draw.rng.integers(len(KINDS) if convex else 5)]
    planted = make(draw, status)
    problem = Disguised(planted.problem, draw, planted.units, convex)
    kind = make.__name__ if status is Status.CONVERGED else "no solution"
    return Case(kind, problem, status, lambda result: planted.error(result.x - problem.origin))


def indefinite(draw):
    """A box QP with many local minima, of which any will do."""
    n, units, scale = draw.n, draw.units(draw.n) ** 0.5, draw.factor ** draw.rng.uniform(-1, 1)
    Q, c = _banded(draw, -1.5), draw.normal(n)
    problem = ByGradient(*(scale * part for part in _in_units(Q, c, units)), Box(-units, units))

    def error(result):
        x = result.x / units
        return np.abs(x - np.clip(x - Q @ x - c, -1, 1)).max()

    return Case("indefinite", problem, Status.CONVERGED, error)


class Modes(OrthogonalProblem):
    def __init__(self, H, first, beta, constant):
        self.H, self.first, self.penalty, self.constant = H, first, L1(beta), constant

    def initial_point(self):
        return self.first

    def loss(self, U):
        return np.vdot(U, self.H @ U) + self.constant

    def gradient(self, U):
        return 2 * (self.H @ U)


def orthogonal(draw):
    """tr UᵀHU + β‖U‖₁, judged by its first-order conditions."""
    rng, k = draw.rng, int(draw.rng.integers(1, 4))
    n, scale = max(draw.n // k, k + 2), draw.factor ** draw.rng.uniform(-1, 1)
    draw.n = n
    H, order = _banded(draw, 0.0), rng.permutation(n)
    H, shift = H[order][:, order], min(draw.factor**2, 1e6) * rng.integers(2) * sparse.eye_array(n)
    constant = scale * min(draw.factor**2, 1e6) * rng.integers(2)
    problem = Modes(sparse.csr_array(scale * (H + shift)), draw.normal(n, k), 0.1 * scale, constant)

    def error(result):
        U, pull = result.basis, -result.y / scale
        wanted = np.where(U != 0, 0.1 * np.sign(U), pull.clip(-0.1, 0.1))
        G = 2 * (H @ U) + wanted
        slope = G - U @ (U.T @ G + G.T @ U) / 2
        return max(np.abs(slope).max() / 0.1, norm(U.T @ U - np.eye(k)))

    return Case("orthogonal", problem, Status.CONVERGED, error)


def case(seed, factor, large=True):
    """Return a problem with factors up to `factor`. If `large`, one in four has over 200."""
    draw, convex = Draw(seed, factor), True if seed // 20 % 2 else None
    if large and seed % 4 == 3:
        draw.n = int(201 * 9.95 ** draw.rng.random())
    place, pick = seed % 20, lambda *kinds: kinds[draw.rng.integers(len(kinds))]
    if place in (0, 1, 2, 4, 5, 6, 8, 9):
        return dense(draw, convex)
    if place in (10, 11):
        return indefinite(draw)
    if place in (14, 15):
        return orthogonal(draw)
    step = {12: "inner solver", 19: "inner solver", 13: "gradient", 7: "gradient"}.get(
        place, "exact"
    )
    return banded(draw, pick("lasso", "box", "mcp"), step, convex)
