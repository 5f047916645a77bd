"""Convex models with a planted optimum, or a planted proof that there is none, in any units.

Each is planted at unit scale. Then its rows, its columns and single entries are multiplied by
factors, which change the units but not what is known of the answer.
"""

from dataclasses import dataclass

import numpy as np

from admmkit import Status
from admmkit.penalties import Box, NonNegative, WeightedL1
from tests.toys import Quadratic


@dataclass
class Planted:
    problem: Quadratic
    status: Status
    #: The optimum, which is unique, and the natural unit of each of its coordinates.
    x: np.ndarray = None
    units: np.ndarray = None

    def error(self, x):
        """Return the worst coordinate's error, in its own unit."""
        return np.max(np.abs(x - self.x) / (np.abs(self.x) + self.units))

    def is_false(self, result, tolerance=1e-3):
        """Say whether a result claims something that is not so."""
        if result.status not in VERDICTS or result.status is not self.status:
            return result.status in VERDICTS
        if not result.converged:
            return False
        problem, z = self.problem, self.problem.lift(self.x)
        # What an error of one unit in every coordinate could do to each entry, and to the value.
        reach = np.abs(problem.H) @ (np.abs(self.x) + self.units) + np.abs(problem.d)
        slopes = np.abs(problem.F.T @ (problem.F @ self.x - problem.y) + problem.c)
        best = problem.loss(self.x) + problem.penalty.value(problem.penalty.prox(z, 0.0))
        return not (
            self.error(result.x) <= tolerance
            and np.isfinite(problem.penalty.value(result.z))
            and np.all(np.abs(result.z - problem.lift(result.x)) <= tolerance * reach)
            and abs(result.objective - best) <= tolerance * (abs(best) + slopes @ self.units)
        )


VERDICTS = (Status.CONVERGED, Status.INFEASIBLE, Status.UNBOUNDED)


class Draw:
    """The random parts of one problem."""

    def __init__(self, seed, factor):
        self.rng, self.factor = np.random.default_rng(seed), factor
        self.n = int(self.rng.integers(4, 21))

    def normal(self, *shape):
        return self.rng.standard_normal(shape)

    def positive(self, count):
        return self.rng.uniform(0.2, 2, count)

    def signed(self, count):
        return self.positive(count) * self.rng.choice([-1, 1], count)

    def chosen(self, count, among):
        return self.rng.permutation(among) < count

    def units(self, count):
        """Return factors for rows or columns: none, one, a few or all, and all up or all down."""
        scaled = self.chosen(self.rng.choice([0, 1, max(count // 4, 1), count]), count)
        return self.factor ** (scaled * self.rng.choice([-1, 1]) * self.rng.random(count) ** 0.5)

    def single(self, count):
        """Return factors that blow up one entry, half the time."""
        return self.factor ** (self.chosen(self.rng.integers(2), count) * self.rng.random() ** 0.5)


def standard_lp(draw, status):
    """Minimise cᵀx subject to Ax = b and x ≥ 0."""
    n, m = draw.n, draw.n // 2
    A, basis = draw.normal(m, n), draw.chosen(m, n)
    x, slack = draw.positive(n) * basis, draw.positive(n) * ~basis * draw.single(n)
    if status is Status.INFEASIBLE:  # the first row has no negative entry, and a negative sum
        A[0] = draw.positive(n) * draw.chosen(n - 1, n)
    ray = draw.positive(n) * draw.chosen(m + 1, n)
    if status is Status.UNBOUNDED:  # A ray = 0, and the cost falls along it
        A -= np.outer(A @ ray, ray) / (ray @ ray)
        slack = np.where(ray > 0, -draw.positive(n), slack)
    b, c = A @ x, A.T @ draw.normal(m) + slack
    if status is Status.INFEASIBLE:
        b[0] = -draw.positive(1)[0]
    mixing = draw.units(m)[:, None] * np.linalg.qr(draw.normal(m, m))[0]
    units = draw.units(n)
    problem = Quadratic(NonNegative(), n, c=c / units, A=mixing @ A / units, b=mixing @ b)
    return Planted(problem, status, x * units, units)


def inequality_lp(draw, status):
    """Minimise cᵀx subject to Hx ≥ d."""
    n, m = draw.n // 2, draw.n + 2
    H, x, active = draw.normal(m, n), draw.normal(n), draw.chosen(n, m)
    slack, y = draw.positive(m) * ~active * draw.single(m), draw.positive(m) * active
    if status is Status.INFEASIBLE:  # a positive sum of rows is zero, and of their limits is not
        proof = draw.positive(m) * draw.chosen(n + 1, m)
        H -= np.outer(proof, proof @ H) / (proof @ proof)
        slack = np.where(proof > 0, -draw.positive(m), slack)
    c = H.T @ y
    if status is Status.UNBOUNDED:  # no row falls along a ray, and the cost does
        ray = draw.normal(n)
        H *= np.sign(H @ ray)[:, None]
        c -= (c @ ray / (ray @ ray) + 0.5) * ray
    rows, units = draw.units(m), draw.units(n)
    parts = {"c": c / units, "H": rows[:, None] * H / units, "d": rows * (H @ x - slack)}
    return Planted(Quadratic(NonNegative(), n, **parts), status, x * units, units)


def box_qp(draw, status):
    """Minimise ½‖Fx‖² + cᵀx over a box, with a sum that it cannot meet or a side that is open."""
    n, units = draw.n, draw.units(draw.n)
    F, side = draw.normal(2 * n, n) / n**0.5, draw.rng.integers(-1, 2, n)
    x = np.where(side, side, draw.rng.uniform(-0.8, 0.8, n))
    c, upper, parts = -F.T @ F @ x - side * draw.positive(n) * draw.single(n), np.ones(n), {}
    if status is Status.INFEASIBLE:
        row = draw.signed(n)
        parts = {"A": row[None] / units, "b": np.abs(row).sum() + draw.positive(1)}
    if status is Status.UNBOUNDED:
        ray = draw.positive(n) * draw.chosen(2, n)
        F -= np.outer(F @ ray, ray) / (ray @ ray)
        c[ray > 0], upper[ray > 0] = -draw.positive(2), np.inf
    parts |= {"F": F / units, "y": np.zeros(2 * n), "c": c / units}
    return Planted(Quadratic(Box(-units, upper * units), n, **parts), status, x * units, units)


def lasso(draw, status):
    """Minimise ½‖Fx − y‖² + Σ w|x|."""
    n, units = draw.n, draw.units(draw.n)
    F, support = draw.normal(3 * n, n) / n**0.5, draw.chosen(n // 2, n)
    x = draw.signed(n) * support * draw.single(n)
    pull = np.where(support, np.sign(x), draw.rng.uniform(-0.8, 0.8, n))
    y = F @ (x + np.linalg.solve(F.T @ F, pull))
    weights = np.where(support, 1, draw.single(n)) / units
    problem = Quadratic(WeightedL1(1.0, weights), n, F=F / units, y=y)
    return Planted(problem, status, x * units, units)


def deviations(draw, status):
    """Minimise Σ w|Hx − d|, where n of the rows are met exactly."""
    n, m = draw.n // 2, 2 * draw.n
    H, x, met = draw.normal(m, n), draw.normal(n), draw.chosen(n, m)
    misses = draw.signed(m) * ~met * draw.single(m)
    pull = np.where(met, draw.rng.uniform(-0.8, 0.8, m), np.sign(misses))
    H -= np.outer(pull, pull @ H) / (pull @ pull)
    rows, units = draw.units(m), draw.units(n)
    parts = {"H": rows[:, None] * H / units, "d": rows * (H @ x - misses)}
    return Planted(Quadratic(WeightedL1(1.0, 1 / rows), n, **parts), status, x * units, units)


KINDS = [
    *((make, Status.CONVERGED) for make in (standard_lp, inequality_lp, box_qp, lasso, deviations)),
    *((make, status) for make in (standard_lp, inequality_lp, box_qp) for status in VERDICTS[1:]),
]


def planted(seed, factor):
    """Return one of `KINDS` in turn, with factors up to `factor`; a third start far from zero."""
    make, status = KINDS[seed % len(KINDS)]
    case = make(Draw(seed, factor), status)
    case.problem.start_at += seed % 3 == 0
    return case
