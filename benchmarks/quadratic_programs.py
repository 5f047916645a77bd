"""Quadratic programs as OSQP and SCS take them, and the public ones of Maros and Mészáros."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import cvxpy as cp
import numpy as np
import osqp
import scs
from scipy import sparse
from scipy.io import loadmat

from benchmarks.convex_models import stated


def conic_form(model, solver: str) -> tuple[dict, slice]:
    """Return CVXPY's translation of a model for a solver, and where that has x."""
    problem, x = stated(model)
    data = problem.get_problem_data(solver)[0]
    start = data["param_prob"].var_id_to_col[x.id]
    return data, slice(start, start + x.size)


def peer_call(solver: str, data: dict, place: slice) -> Callable[[float], tuple]:
    """Return a function of the tolerance that gives x, the steps and the solver's own seconds."""
    if solver == "OSQP":
        lower = np.r_[data["b"], np.full(len(data["G"]), -np.inf)]
        A, upper = sparse.vstack([data["A"], data["F"]]), np.r_[data["b"], data["G"]]
        program = Program(
            sparse.csc_matrix(data["P"]), data["q"], sparse.csc_matrix(A), lower, upper
        )
        return lambda tol: program.by_osqp(tol, place, check_termination=5)
    given = {name: data[name] for name in ("P", "A", "b", "c") if name in data}
    cones = {"z": data["dims"].zero, "l": data["dims"].nonneg}

    def by_scs(tol: float) -> tuple:
        found = scs.solve(given, cones, eps_abs=tol, eps_rel=tol, verbose=False)
        info = found["info"]
        return found["x"][place], info["iter"], (info["setup_time"] + info["solve_time"]) / 1e3

    return by_scs


@dataclass
class Program:
    """Minimise ½ xᵀPx + qᵀx + r subject to l ≤ Ax ≤ u."""

    P: sparse.csc_matrix
    q: np.ndarray
    A: sparse.csc_matrix
    l: np.ndarray  # noqa: E741
    u: np.ndarray
    r: float = 0.0

    @cached_property
    def _triangle(self) -> sparse.csc_matrix:
        return sparse.triu(self.P, format="csc")

    def by_osqp(self, tol: float = 1e-6, place: slice = slice(None), **options) -> tuple:
        """Return x, or None if it reaches a limit; the steps; and its own seconds."""
        solver, limits = osqp.OSQP(), {"max_iter": 10**6, "time_limit": 5, "verbose": False}
        arrays = self._triangle, self.q, self.A, self.l, self.u
        solver.setup(*arrays, eps_abs=tol, eps_rel=tol, **limits, **options)
        found = solver.solve(raise_error=False)
        decided = found.info.status in ("solved", "primal infeasible", "dual infeasible")
        return found.x[place] if decided else None, found.info.iter, found.info.run_time

    @cached_property
    def optimum(self) -> float:
        x, equal = cp.Variable(len(self.q)), self.l == self.u
        low, high, A = ~equal & (self.l > -np.inf), ~equal & (self.u < np.inf), self.A.tocsr()
        limits = [A[equal] @ x == self.l[equal]] if equal.any() else []
        limits += [A[low] @ x >= self.l[low]] if low.any() else []
        limits += [A[high] @ x <= self.u[high]] if high.any() else []
        problem = cp.Problem(
            cp.Minimize(cp.quad_form(x, cp.psd_wrap(self.P)) / 2 + self.q @ x), limits
        )
        return (
            problem.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10) + self.r
        )

    def is_right(self, x: np.ndarray) -> bool:
        """Say whether the objective and every row are right to 1e-3, relative or absolute."""
        x = np.asarray(x, float)
        h, objective = self.A @ x, x @ (self.P @ x) / 2 + self.q @ x + self.r
        broken = np.maximum(self.l - h, h - self.u) / np.maximum(1, abs(self.A) @ abs(x))
        error = abs(objective - self.optimum) / max(1, abs(self.optimum))
        return bool(error <= 1e-3 and broken.max() <= 1e-3)


def public_programs() -> Iterator[tuple[str, Program]]:
    """Yield those in the folder ``qp`` beside the one that ``ADMMKIT_DATA`` names."""
    files = sorted((Path(os.environ.get("ADMMKIT_DATA", "")).resolve().parent / "qp").glob("*.mat"))
    if not files:
        raise SystemExit("Set ADMMKIT_DATA to the folder of data sets, which has qp/ beside it.")
    for file in files:
        stored = loadmat(file)
        P, A = (sparse.csc_matrix(stored[name], dtype=float) for name in "PA")
        q, lower, upper, r = (stored[name].astype(float).ravel() for name in "qlur")
        lower[lower < -9e19], upper[upper > 9e19] = -np.inf, np.inf
        yield file.stem, Program(P, q, A, lower, upper, r[0])
