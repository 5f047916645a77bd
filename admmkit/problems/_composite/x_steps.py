"""The choice of an x-step for the engine's ADMM, and those of losses that are not quadratic."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy.linalg.lapack import dposv

from admmkit._types import Array
from admmkit.engine.methods.x_steps import QuasiNewton, Subproblem, XStep
from admmkit.engine.model.blocks import flatten, noise_like, shaped_like
from admmkit.engine.model.parts import Parts
from admmkit.engine.model.statement import Statement
from admmkit.kernels.compressed import as_dense
from admmkit.kernels.deadline import check_deadline
from admmkit.linalg.quasi_newton import minimize_smooth
from admmkit.losses.base import Loss
from admmkit.losses.logistic import Logistic
from admmkit.losses.quadratic import LeastSquares, QuadraticLoss
from admmkit.operators.base import Identity
from admmkit.problems._composite.linear_step import LinearStep

#: Newton's method is used where its Hessian takes at most this many operations.
_NEWTON_WORK, _NEWTON_STEPS = 3e8, 100


def x_step_for(statement: Statement, parts: Parts, earlier: Any = None) -> XStep:
    """Return the x-step that suits the loss. It may use the solver of an `earlier` solve."""
    loss, n, real = parts.loss, parts.init.size, parts.init.dtype.kind == "f"
    if isinstance(loss, QuadraticLoss):
        return LinearStep(statement, parts, earlier)
    if isinstance(loss, Logistic) and real:
        explicit = all(A.entries(parts.shape) < math.inf for A in (loss.A, *parts.operators))
        rows = sum(map(math.prod, (loss.A.output_shape(parts.shape), *parts.shapes)))
        if explicit and (rows + n) * n * n <= _NEWTON_WORK:
            return Newton(statement, parts, loss)
    if real and not all(isinstance(A, Identity) for A in parts.operators):
        linear = LinearStep(statement, replace(parts, loss=LeastSquares(None, 0.0)), earlier)
        if linear.exact:
            return Preconditioned(statement, loss, linear)
    return Scaled(statement, parts)


class Scaled(QuasiNewton):
    """L-BFGS, preconditioned by the diagonal of the Hessian at the initial point."""

    def __init__(self, statement: Statement, parts: Parts) -> None:
        super().__init__(statement)
        self.parts = parts

    def solve(self, targets: Sequence[Array], mus: Sequence[float], x: Array) -> Array:
        """Return about the minimiser, from `x`."""
        with np.errstate(all="ignore"):  # a trial may leave the domain of f
            diagonal = np.dot([1.0, *mus], self._diagonals)
            inverse = np.repeat(1 / np.where(diagonal > 0, diagonal, 1.0), x.itemsize // 8)
            evaluate = self.objective(targets, mus, x)
            return shaped_like(x, minimize_smooth(evaluate, flatten(x), lambda G: inverse * G))

    @cached_property
    def _diagonals(self) -> Array:
        parts = self.parts
        pairs = zip(parts.squares, parts.shapes, strict=True)
        each = [parts.loss_sizes(parts.init).curvature, *(S.adjoint(np.ones(s)) for S, s in pairs)]
        return np.reshape(each, (len(each), -1))


class Preconditioned(QuasiNewton):
    """L-BFGS, preconditioned by the x-step of a quadratic loss with about the same curvature.

    The terms' operators, such as differences, are often what makes the x-step ill-conditioned.
    """

    def __init__(self, statement: Statement, loss: Loss, linear: LinearStep) -> None:
        super().__init__(statement)
        self.loss, self.linear = loss, linear

    def solve(self, targets: Sequence[Array], mus: Sequence[float], x: Array) -> Array:
        """Return about the minimiser, from `x`."""

        def precondition(vector: Array) -> Array:
            solved = solver.correction(vector.reshape(x.shape), mu)
            return vector if solved is None else solved.ravel()

        with np.errstate(all="ignore"):  # a trial may leave the domain of f
            curvature = self._curvature(x)
            solver, mu = self.linear.solver_at([mu / curvature for mu in mus])
            if not solver.exact:
                return super().solve(targets, mus, x)
            evaluate = self.objective(targets, mus, x)
            return minimize_smooth(evaluate, x.flatten(), precondition).reshape(x.shape)

    def _curvature(self, x: Array) -> float:
        """Return the curvature of f along a random direction.

        It is rounded to a power of 16, so that the preconditioner is seldom factorised again.
        """
        gradient, here = self.loss.gradient, x.ravel()
        move = (1e-6 * (np.abs(here) if here.any() else 1.0) * noise_like(here)).reshape(x.shape)
        size = norm(gradient(x + move) - gradient(x)) / norm(move)
        return 16.0 ** round(math.log(size, 16)) if 0 < size < math.inf else 1.0


class Newton(XStep):
    """Newton's method for the logistic loss, with a dense Hessian."""

    exact = True

    def __init__(self, statement: Statement, parts: Parts, loss: Logistic) -> None:
        super().__init__(statement)
        self.loss = loss
        matrices = (A.rows(parts.shape) for A in (loss.A, *parts.operators))
        dense = [as_dense(R, np.ones(len(R.starts) - 1), parts.init.size) for R in matrices]
        self._A, self._grams = dense[0], [K.T @ K for K in dense[1:]]

    def solve(self, targets: Sequence[Array], mus: Sequence[float], x: Array) -> Array:
        """Return the minimiser, from `x`."""
        subproblem, x = Subproblem(self.statement, targets, mus), x.copy()
        fixed = sum(mu * gram for mu, gram in zip(mus, self._grams, strict=True))
        value = subproblem.value(x)
        for _ in range(_NEWTON_STEPS):
            check_deadline()
            scaled = np.sqrt(self.loss.curvatures(x)).reshape(-1, 1) * self._A
            H, G = scaled.T @ scaled + fixed, subproblem.gradient(x).ravel()
            H.flat[:: len(H) + 1] += 1e-13 * H.diagonal() + 1e-100
            _, move, failed = dposv(H, G)
            if failed or not math.isfinite(decrement := move @ G):
                break
            move = move.reshape(x.shape)
            if decrement <= 1e-14 * value:  # a line search could not tell this gain from rounding
                return x - move
            while (lower := subproblem.value(x - move)) > value and (x - move != x).any():
                move = move / 2
            if not lower < value:
                break
            x, value = x - move, lower
        return x
