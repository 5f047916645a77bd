"""The x-step of a quadratic loss, as the engine's ADMM takes it."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from admmkit._types import Array
from admmkit.engine.methods.x_steps import XStep
from admmkit.engine.model.parts import Parts
from admmkit.engine.model.statement import Statement
from admmkit.problems._composite.solvers import Solver, solver_for
from admmkit.problems._composite.structure import Structure


class LinearStep(XStep):
    """The linear system of a quadratic loss, with one step size for each term.

    A solver serves every μ that keeps the ratios between the terms.
    """

    def __init__(self, statement: Statement, parts: Parts, earlier: Any = None) -> None:
        super().__init__(statement)
        usable = isinstance(earlier, Solver) and earlier.structure.is_like(parts)
        self.parts, self.structure = parts, earlier.structure if usable else Structure(parts)
        uniform = usable and all(isinstance(w, float) for w in earlier.weights)
        self.solver: Any = earlier if uniform else None
        self.exact = bool(self.structure.transform or self.structure.explicit)

    @property
    def reusable(self) -> Solver | None:  # type: ignore[override]
        """The last solver."""
        return self.solver

    def solve(self, targets: Sequence[Array], mus: Sequence[float], x: Array) -> Array:
        """Return the minimiser to rounding, or NaN if there is none."""
        return self._solved(targets, mus, x, refine=True)

    def __call__(
        self, targets: Sequence[Array], mus: Sequence[float], x: Array, state: Any
    ) -> tuple[Array, Any]:
        """Return the next x from one solve, whose small error the next step corrects."""
        return self._solved(targets, mus, x, refine=False), None

    def solver_at(self, mus: Sequence[float]) -> tuple[Solver, float]:
        """Return a solver, and the μ at which it has these step sizes."""
        solver = self.solver
        if solver is None or not can_share_solver(mus, solver.weights):
            make = solver.reweighted if solver else partial(solver_for, self.structure)
            solver = self.solver = make([float(mu) for mu in mus])
        return solver, mus[0] / solver.weights[0]

    def _solved(
        self, targets: Sequence[Array], mus: Sequence[float], x: Array, refine: bool
    ) -> Array:
        """Solve (Q + Σ μAᵀA)x = Σ μAᵀ(target + offset) − q."""
        terms = zip(mus, targets, self.parts.offsets, strict=True)
        right = self.parts.adjoint([mu * (t if d is None else t + d) for mu, t, d in terms])
        solver, mu = self.solver_at(mus)
        solve = solver.solve_exactly if refine else solver.solve
        solved = solve(right - self.parts.at_zero[1], mu, x)
        return np.full_like(x, np.nan) if solved is None else np.ascontiguousarray(solved)


def can_share_solver(mus: Sequence[float], others: Sequence[float]) -> bool:
    """Say whether a solver that was made for the step sizes `others` serves `mus` too.

    The ratios between the terms must agree. And the little that it has added to its diagonal must
    not have become nothing beside μ, or x would run off along a null space.
    """
    factor = mus[0] / others[0]
    pairs = zip(mus, others, strict=True)
    return factor < 1e9 and all(math.isclose(a, factor * b, rel_tol=1e-12) for a, b in pairs)


def definite_factor(solver: Solver, mu: float) -> float:
    """Return by how much `mu` must grow for the steps to contract beside an indefinite loss.

    They do from twice the least μ at which the x-step has a minimum.
    """
    for doublings in range(40):
        if solver.is_definite(2.0**doublings * mu / 3):
            return 2.0**doublings
    raise ValueError(
        "The loss has negative curvature in a direction that no term sees, so it has no minimum. "
        "Add a term that bounds x, such as a Box or a Ball."
    )
