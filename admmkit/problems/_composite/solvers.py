"""Solvers of (Q + μ Σ AᵀWA)x = r, for fixed weights W and any μ."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy import fft

from admmkit._types import Array
from admmkit.engine.methods.x_steps import PROXIMAL
from admmkit.kernels.deadline import check_deadline, interruptible
from admmkit.kernels.threads import thread_count
from admmkit.linalg.costs import GATHER, STEPS, Plan, Plans
from admmkit.linalg.pencils import BandedPencil, solve_columns
from admmkit.problems._composite.structure import Structure

#: Conjugate gradients stop when the residual of the warm start has fallen to this share.
_REDUCTION, _MOST_PRODUCTS = 1e-4, 500
#: The products in a step that a factorisation is weighed against, in turn. Those beyond
#: `_MOST_PRODUCTS` stand for the further steps of a run whose x-steps are left unsolved.
_PRODUCTS = (6, 18, 55, 165, _MOST_PRODUCTS, 30 * _MOST_PRODUCTS)
#: The corrections after which `Solver.solve_exactly` gives up.
_MOST_CORRECTIONS = 8


class Solver(ABC):
    """One way to solve the system. `weights` has a number or an array for each term."""

    name: str
    #: Whether `solve` is exact but for rounding.
    exact = True
    #: Whether it costs no more than some passes over x.
    is_cheap = False
    #: Whether another μ takes another factorisation.
    depends_on_mu = False

    def __init__(self, structure: Structure, weights: Sequence[Any]) -> None:
        self.structure, self.weights = structure, weights

    @abstractmethod
    def correction(self, residual: Array, mu: float) -> Array | None:
        """Return about the solution for a `residual`; None if the matrix is not definite."""

    def solve(self, right: Array, mu: float, x: Array) -> Array | None:
        """Return the solution, from the warm start `x`; None if the matrix is not definite."""
        change = self.correction(right - self.times(x, mu), mu)
        return None if change is None else x + change

    def solve_exactly(self, right: Array, mu: float, x: Array) -> Array | None:
        """Return the solution after iterative refinement, which ends when it stops gaining."""
        last = math.inf
        for _ in range(_MOST_CORRECTIONS):
            if (better := self.solve(right, mu, x)) is None:
                return None
            x, moved = better, float(norm(better - x))
            if not 1e-10 * norm(x) < moved < last / 2:
                break
            last = moved
        return x

    def reweighted(self, weights: Sequence[Any]) -> "Solver":
        """Return a solver of the same kind for other weights."""
        return type(self)(self.structure, weights)

    def is_definite(self, mu: float) -> bool:
        """Say whether the x-step has a minimum at `mu`."""
        probe = np.random.default_rng(0).standard_normal(self.structure.parts.shape)
        return self.correction(probe.astype(self.structure.parts.init.dtype), mu) is not None

    def times(self, x: Array, mu: float) -> Array:
        """Return the product of the matrix with `x`."""
        parts: Any = self.structure.parts
        pairs = zip(parts.operators, self.weights, strict=True)
        return parts.loss.hessian_times(x) + mu * parts.adjoint([w * A.apply(x) for A, w in pairs])


def solver_for(structure: Structure, weights: Sequence[Any]) -> Solver:
    """Return the solver with which a run should be quickest, within the memory budget.

    A factorisation's time follows from the pattern of the matrices. That of conjugate gradients
    depends on their values, so it is tried, at a small share of what the factorisation would cost.
    """
    if structure.transform:
        return Transform(structure, weights)
    iterative, plans = ConjugateGradients(structure, weights), None
    for products in _PRODUCTS if structure.possible else ():
        # Matrices that are far larger than the data are a last resort.
        if structure.explicit or products > _MOST_PRODUCTS:
            if plans is None:
                Q, K = interruptible(lambda: structure.matrices, 50 * GATHER * structure.entries)
                plans = Plans(Q, K, structure.columns, structure.held)
            seconds = STEPS * products * structure.iteration_seconds
            if plan := plans.best(seconds) or plans.best(seconds * iterative.slowdown):
                return Factorised(structure, weights, plan)
        if products <= _MOST_PRODUCTS and iterative.converges_within(products):
            break
    return iterative


def _by_row(structure: Structure, weights: Sequence[Any]) -> Array:
    """Return the weight of each row of the stacked matrices."""
    pairs = zip(weights, structure.parts.shapes, strict=True)
    return np.concatenate([np.full(shape, w).ravel()[:: structure.columns] for w, shape in pairs])


class Factorised(Solver):
    """A diagonal, banded, dense or sparse factorisation, or one of the small side."""

    def __init__(self, structure: Structure, weights: Sequence[Any], plan: Plan) -> None:
        super().__init__(structure, weights)
        pencil = plan.pencil(_by_row(structure, weights))
        self.plan, self.pencil, self.name = plan, pencil, pencil.name
        self.is_cheap = isinstance(pencil, BandedPencil)
        self.depends_on_mu = not pencil.dense_order and pencil.name != "diagonal"

    def reweighted(self, weights: Sequence[Any]) -> Solver:
        """Return a solver for other weights. A sparse one keeps its pattern and its order."""
        return Factorised(self.structure, weights, self.plan)

    def correction(self, residual: Array, mu: float) -> Array | None:
        """Return the solution with the factors."""
        if (factor := self.pencil.factor(mu)) is None:
            return None
        solved = solve_columns(factor, residual.reshape(-1, self.structure.columns))
        return solved.reshape(residual.shape)


class Transform(Solver):
    """A division between a Fourier or cosine transform and its inverse."""

    is_cheap = True

    def __init__(self, structure: Structure, weights: Sequence[Any], name: str = "") -> None:
        super().__init__(structure, weights)
        self.name = name or str(structure.transform)
        self._of_loss, *of_terms = structure.spectra(self.name) or []
        self._of_terms = sum(np.mean(w) * s for w, s in zip(weights, of_terms, strict=True))
        self._last: tuple[float, Any] = (math.nan, None)

    def correction(self, residual: Array, mu: float) -> Array:
        """Return the solution of least norm: frequencies in the matrix's null space get zero."""
        if (last := self._last)[0] != mu:
            values = np.asarray(self._of_loss + mu * self._of_terms)
            nonzero = (self._of_terms > 0) | (values > 1e-28 * np.max(self._of_loss))
            last = self._last = mu, nonzero / np.where(nonzero, values, 1.0)
        there, back = (fft.rfftn, fft.irfftn) if self.name == "Fourier" else (fft.dctn, fft.idctn)
        workers = thread_count() if residual.size > 1e5 else 1
        coefficients = there(residual, workers=workers)
        coefficients *= last[1]
        return back(coefficients, s=residual.shape, overwrite_x=True, workers=workers)

    def solve(self, right: Array, mu: float, x: Array) -> Array | None:
        """Return the solution, which needs no warm start unless the matrix is singular."""
        return self.correction(right, mu) if self._regular else super().solve(right, mu, x)

    @cached_property
    def _regular(self) -> bool:
        return bool(np.all((self._of_terms > 0) | (self._of_loss > 1e-28 * np.max(self._of_loss))))


class ConjugateGradients(Solver):
    """Conjugate gradients, preconditioned by a transform that nearly fits, or by the diagonal."""

    name, exact = "conjugate gradients", False

    def correction(self, residual: Array, mu: float) -> Array | None:
        """Return about the solution; None at negative curvature, which SciPy's `cg` ignores.

        As a factorisation does, it adds a little to the diagonal, so that there is one solution.
        """
        return self._iterated(residual, mu, _MOST_PRODUCTS)[0]

    @property
    def slowdown(self) -> float:
        """How many times the steps of a factorisation a run should take with this solver.

        Where the loss has no curvature, the end of a run is like a linear program. That needs a
        larger step size on the active rows, which conjugate gradients cannot afford.
        """
        return 1.0 if self._diagonals[0].all() else 10.0

    def converges_within(self, products: int) -> bool:
        """Say whether so many solve for a random target, at a high μ and at a low one."""
        parts, rng = self.structure.parts, np.random.default_rng(0)
        pairs = zip(self.weights, parts.shapes, strict=True)
        right = parts.adjoint([np.sqrt(w) * rng.standard_normal(shape) for w, shape in pairs])
        of_loss, of_terms = map(np.mean, self._diagonals)
        balanced = of_loss / of_terms if of_loss and of_terms else 1.0
        high, low = max(30 * balanced, 1.0), balanced / 10
        mus = (high, low) if of_loss and parts.loss.convex else (high,)
        with np.errstate(all="ignore"):
            return all(self._iterated(right, mu, products)[1] for mu in mus)

    def _iterated(self, residual: Array, mu: float, most: int) -> tuple[Array | None, bool]:
        """Return the correction after at most so many products, and whether it met the goal."""
        precondition, diagonal = self._preconditioner(mu), self._diagonal(mu)
        # In the units of each column, so that the largest does not hide the others.
        units, shift = diagonal**-0.5, PROXIMAL * diagonal
        goal = _REDUCTION * norm(units * residual)
        x, direction = np.zeros_like(residual), precondition(residual)
        product = np.vdot(residual, direction).real
        for _ in range(most):
            check_deadline()
            image = self.times(direction, mu) + shift * direction
            if not (curvature := np.vdot(direction, image).real) > 0:
                indefinite = curvature < 0 and not self.structure.parts.loss.convex
                return None if indefinite else x, not goal
            x += product / curvature * direction
            residual = residual - product / curvature * image
            if not norm(units * residual) > goal:
                return x, True
            preconditioned, last = precondition(residual), product
            product = np.vdot(residual, preconditioned).real
            direction = preconditioned + product / last * direction
        return x, False

    def _preconditioner(self, mu: float) -> Callable[[Array], Array]:
        if (transform := self._nearest_transform) is not None:
            return lambda r: transform.correction(r, mu)
        inverse = 1 / self._diagonal(mu)
        return lambda r: inverse * r

    def _diagonal(self, mu: float) -> Array:
        diagonal = self._diagonals[0] + mu * self._diagonals[1]
        return np.where(diagonal > 0, diagonal, 1.0)

    @cached_property
    def _nearest_transform(self) -> Transform | None:
        for name in ("cosine", "Fourier"):
            if self.structure.spectra(name):
                return Transform(self.structure, self.weights, name)
        return None

    @cached_property
    def _diagonals(self) -> tuple[Array, Array]:
        parts = self.structure.parts
        terms = zip(parts.squares, self.weights, parts.shapes, strict=True)
        of_terms: Any = sum(S.adjoint(np.full(shape, w)) for S, w, shape in terms)
        return parts.loss_sizes(parts.init).curvature, of_terms
