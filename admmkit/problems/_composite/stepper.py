"""The arrays that the kernels of `kernels/quadratic_steps.py` work on, and the calls to them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from admmkit._types import Array
from admmkit.engine.model.parts import Parts
from admmkit.kernels import quadratic_steps as kernels
from admmkit.kernels.anderson import Memory
from admmkit.kernels.deadline import check_deadline
from admmkit.linalg.pencils import Hessian
from admmkit.penalties.compiled import CompiledPenalty
from admmkit.problems._composite.solvers import Factorised, Solver

#: The operations in one call of a kernel, which take a few hundredths of a second.
_WORK_OF_A_CALL = 2e7
#: What the calls of an audit cost, however small the problem; and the most steps that wait for one.
_WORK_OF_AN_AUDIT, _MOST_PATIENCE = 2e6, 25
#: With this many operations on several columns, products of whole matrices are quicker.
_WORK_FOR_BLAS = 2e5


class Stepper:
    """Takes steps with one solver. A point is the flat array that the kernels describe."""

    def __init__(self, parts: Parts, solver: Solver, reference: tuple[float, ...]) -> None:
        """Take a `solver` whose μ is a multiple of `reference`, which has one for each term."""
        check_deadline()
        self.reference = reference
        self.parts, self.solver, (self.constant, self.linear) = parts, solver, parts.at_zero
        self.columns, n = solver.structure.columns, parts.init.size
        self.size = size = sum(map(math.prod, parts.shapes))
        self.weights, self.offsets = self._joined(solver.weights), self._joined(parts.offsets)
        self._vectors = np.empty((6, size))
        #: The factorisation, if the kernel takes the x-step too.
        self.pencil = solver.pencil if isinstance(solver, Factorised) else None
        if self.pencil and self.columns > 2 and self.pencil.dense_order * n > _WORK_FOR_BLAS:
            self.pencil = None
        if self.pencil:
            Q, K = self.pencil.hessian or Hessian(0), solver.structure.matrices[1]
            q = np.array(self.linear.reshape(-1, self.columns).T, order="C")
            self.matrices = kernels.Matrices(K, Q.P, Q.F, q, self.constant, Q.n == 0)

    def _joined(self, items: Sequence[Any]) -> Array:
        """Return one flat array from a number, an array or None (for zero) for each term."""
        flat = np.zeros(self.size)
        for view, item in zip(self.parts.split(flat), items, strict=True):
            if item is not None:
                view[...] = item
        return flat

    def set_penalties(
        self, compiled: Sequence[CompiledPenalty], convex: bool, monotone: bool
    ) -> None:
        """Lay the penalties out for the kernels."""
        layout, start, place = [], 0, 0
        for (address, width, table), shape in zip(compiled, self.parts.shapes, strict=True):
            stop, end = start + math.prod(shape), place + len(table)
            layout.append((address, width, start, stop, place, end))
            start, place = stop, end
        tables, (rho, roots, steps) = np.concatenate([g.table for g in compiled]), self._vectors[:3]
        self.terms = kernels.Terms(
            np.array(layout, np.intp), tables, self.offsets, rho, roots, steps, convex, monotone
        )

    def set_mu(self, mu: float, memory: Memory) -> bool:
        """Set the step sizes by the first term's μ. Say whether the x-step may have a minimum."""
        mu /= self.reference[0]
        self.mu, vectors, scratch = mu, self._vectors, 0
        np.multiply(self.weights, mu, out=vectors[0])
        np.sqrt(vectors[0], out=vectors[1])
        np.reciprocal(vectors[0], out=vectors[2])
        self.steps_of_a_call = 1
        if self.pencil:
            if (factor := self.pencil.factor(mu)) is None:
                return False
            self.factor, scratch = factor, self.parts.init.size + len(factor.scales)
            entries = sum(len(rows.values) for rows in (*self.matrices[:3], factor.lower))
            work = self.columns * (entries + factor.matrix.size) + 30 * self.size
            self.steps_of_a_call = int(_WORK_OF_A_CALL / work) + 1
            self._patience = min(int(_WORK_OF_AN_AUDIT / work), _MOST_PATIENCE)
        gram = np.empty(memory.gram.shape)
        self.work = kernels.Work(vectors[3], vectors[4], vectors[5], np.empty(scratch), gram)
        return True

    def point(
        self, x: Array, hs: Sequence[Array], zs: Sequence[Array], ys: Sequence[Array]
    ) -> Array:
        """Return the point that has these arrays."""
        rest = [x]
        if self.pencil:
            G = self.parts.loss.gradient(x) if x.any() else self.linear
            rest = [array.reshape(-1, self.columns).T for array in (x, G)]
        return np.concatenate([*hs, *zs, *ys, *rest], axis=None)

    def refitted(self, point: Array, x: Array) -> Array | None:
        """Return a stored point in this layout, if it is from a run with another x-step."""
        fits = point.size == 3 * self.size + x.size * (2 if self.pencil else 1)
        return None if fits else self.point(x, [point[: 3 * self.size]], [], [])

    def refresh(self, point: Array) -> None:
        """Work out afresh a gradient that the kernel only infers, whose errors would add up."""
        if self.pencil and self.matrices.implied:
            G = self.parts.loss.gradient(self.x_of(point))
            point[-G.size :] = G.reshape(-1, self.columns).T.ravel()

    def x_of(self, point: Array) -> Array:
        """Return the x of a point."""
        flat = point[3 * self.size : 3 * self.size + self.parts.init.size]
        if self.pencil and self.columns > 1:
            flat = np.ascontiguousarray(flat.reshape(self.columns, -1).T)
        return flat.reshape(self.parts.shape)

    def take_steps(
        self, points: tuple, memory: Memory, totals: Array, goal: float, rows: Array
    ) -> tuple[int, int, bool]:
        """Call the kernel's `take_steps`, or take one step whose x-step is outside the kernel."""
        terms, work = self.terms, self.work
        if self.pencil:
            arguments = self.matrices, self.factor, points, memory, totals, work
            return kernels.take_steps(terms, *arguments, goal, self._patience, rows)
        now, new, _ = points
        extrapolated, last = kernels.begin(terms, now, memory, work), totals[kernels.LAGRANGIAN]
        loss, row = self._x_step(now, new), rows[0]
        if not kernels.conclude(
            terms, now, new, memory, totals, work, loss, self.constant, extrapolated, row
        ):
            return 0, 1, False
        return 1, 0, kernels.needs_judging(terms, totals, row, last, goal, 1)

    def _x_step(self, now: Array, new: Array) -> float:
        """Fill in x and h, and return the loss."""
        check_deadline()
        parts = self.parts
        kernels.fill_pull(self.terms, self.work)
        right = parts.adjoint(parts.split(self.work.v)) - self.linear
        solved = self.solver.solve(right, self.mu, self.x_of(now))
        check_deadline()
        (x := self.x_of(new))[...] = np.nan if solved is None else solved
        for A, h in zip(parts.operators, parts.split(new), strict=True):
            h[...] = A.apply(x)
        along = kernels.subtract_offsets(self.terms, self.work, new)
        if not self.solver.exact:
            return parts.loss.value(x)
        return self.constant + (along + float(np.vdot(self.linear, x))) / 2
