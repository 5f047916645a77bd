"""Orthogonal models beside their specialised solvers: ``python -m benchmarks.orthogonal``."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.stats import gmean

from admmkit import OrthogonalProblem
from admmkit.penalties import L1
from admmkit.problems import CompressedModes, SparsePCA
from benchmarks.amanpg import amanpg, polar
from benchmarks.parts import chosen_parts
from benchmarks.sections import row, table, timed
from tests.planted import free_electron

#: Rows of U, its columns, and β.
MODES = [(128, 4, 0.05), (128, 8, 0.3), (256, 4, 0.1), (256, 12, 0.2), (500, 4, 0.3)]
MODES += [(500, 10, 0.05), (500, 20, 0.1), (1000, 4, 0.1), (1000, 10, 0.2)]
COMPONENTS = [(200, 5, 0.3), (200, 5, 1.0), (200, 10, 0.5), (500, 5, 0.5), (500, 20, 0.3)]
COMPONENTS += [(1000, 5, 0.5), (1000, 10, 1.0), (2000, 5, 1.0), (2000, 10, 0.5)]


class Case(NamedTuple):
    model: OrthogonalProblem
    loss: Callable
    gradient: Callable
    lipschitz: float
    beta: float

    def objective(self, U):
        return self.loss(U) + self.beta * np.abs(U).sum()


def modes_case(n, k, beta):
    H = sparse.csr_array(free_electron(n))
    functions = lambda U: np.vdot(U, H @ U), lambda U: 2 * (H @ U)
    return Case(CompressedModes(H, k, beta=beta), *functions, 4 * H.diagonal().max(), beta)


def unit_columns(n):
    A = np.random.default_rng(n).standard_normal((50, n))
    return (A := A - A.mean(axis=0)) / np.linalg.norm(A, axis=0)


def components_case(n, k, beta):
    A = unit_columns(n)
    functions = lambda U: -np.sum((A @ U) ** 2), lambda U: -2 * (A.T @ (A @ U))
    model = SparsePCA(A * np.sqrt(len(A) - 1), k, beta=beta)
    return Case(model, *functions, 2 * np.linalg.norm(A, 2) ** 2, beta)


GRIDS = {"Sparse PCA": (components_case, COMPONENTS), "Modes": (modes_case, MODES)}


def by_admmkit(case, start):
    result = case.model.solve(progress=False)
    return result.basis, result.converged


def by_amanpg(case, start):
    U, _, steps = amanpg(case.loss, case.gradient, case.lipschitz, case.beta, start, 3000)
    return U, steps < 3000


def by_slpg(case, start):
    from pystop.manifold import Stiefel
    from pystop.solver import SLPG

    goal, shrink = 1e-4 * start.size**0.5, L1(case.beta).prox
    both = lambda U: (case.loss(U), case.gradient(U))  # noqa: E731
    try:
        U, log = SLPG(both, Stiefel(*start.shape), start, 3000, shrink, goal, verbosity=0)
    except (ValueError, np.linalg.LinAlgError):  # it has run off to NaN
        return start, False
    return U, log["kkt"] < goal


def by_pymanopt(case, start):
    """Take conjugate gradients on the problem whose |u| is smoothed within 1e-3/√n."""
    import pymanopt

    manifold, knee = pymanopt.manifolds.Stiefel(*start.shape), 1e-3 / len(start) ** 0.5
    on_manifold, goal = pymanopt.function.numpy(manifold), 1e-4 * start.size**0.5
    cost = on_manifold(lambda U: case.loss(U) + case.beta * np.hypot(U, knee).sum())
    gradient = on_manifold(lambda U: case.gradient(U) + case.beta * U / np.hypot(U, knee))
    solver = pymanopt.optimizers.ConjugateGradient(min_gradient_norm=goal, verbosity=0)
    problem = pymanopt.Problem(manifold, cost, euclidean_gradient=gradient)
    found = solver.run(problem, initial_point=start)
    return found.point, found.gradient_norm < goal


def peers():
    solvers = {"AManPG": by_amanpg, "admmkit": by_admmkit, "SLPG": by_slpg, "Pymanopt": by_pymanopt}
    for make, grid in GRIDS.values():  # to compile
        make(*grid[0]).model.solve()
    table("Grid", "Solver", "Time beside AManPG's", "Objective above it", "Converged")
    for name, (make, grid) in GRIDS.items():
        cases = [(case := make(*sizes), polar(case.model.initial_point())) for sizes in grid]
        found = {}
        for solver, run in solvers.items():
            answers = [(case, *timed(run, case, start)) for case, start in cases]
            found[solver] = np.array([(t, case.objective(U), ok) for case, (U, ok), t in answers]).T
            (seconds, values, converged), (unit, level, _) = found[solver], found["AManPG"]
            gap = np.mean((values - level) / np.abs(level))
            cells = (
                f"{gmean(seconds / unit):.2f}",
                f"{gap:.3%}",
                f"{converged.sum():.0f}/{len(grid)}",
            )
            row(name, solver, *cells)


class Subclass(OrthogonalProblem):
    """What a user would write, from a random start."""

    def __init__(self, case):
        self.case, self.penalty = case, L1(case.beta)

    def initial_point(self):
        return np.random.default_rng(0).standard_normal(self.case.model.initial_point().shape)

    def loss(self, U):
        return self.case.loss(U)

    def gradient(self, U):
        return self.case.gradient(U)


def subclass():
    table("Grid", "tol", "Seconds", "Most steps", "Converged")
    for name, (make, grid) in GRIDS.items():
        cases = [make(*sizes) for sizes in grid if sizes[0] * sizes[1] <= 2500]
        for tol in (cases[0].model.default_tol, 1e-6):
            runs = [timed(Subclass(case).solve, tol=tol, progress=False) for case in cases]
            seconds, steps = gmean([t for _, t in runs]), max(run.n_iter for run, _ in runs)
            row(
                name,
                tol,
                f"{seconds:.2f}",
                steps,
                f"{sum(r.converged for r, _ in runs)}/{len(runs)}",
            )


def columns():
    components_case(200, 5, 0.5).model.solve()  # compiles
    table("Components", "β", "200 columns, seconds", "2,000 columns", "Ratio")
    for k, beta in ((5, 0.3), (5, 0.5), (10, 0.5), (20, 0.3)):
        few, many = (
            timed(
                lambda X, k=k, beta=beta: SparsePCA(X, k, beta=beta).solve(), 7 * unit_columns(n)
            )[1]
            for n in (200, 2000)
        )
        row(k, beta, f"{few:.3f}", f"{many:.3f}", f"{many / few:.0f}")


SECTIONS = {section.__name__: section for section in (peers, subclass, columns)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the tables count the runs that did not converge
    for part in chosen_parts(SECTIONS, __doc__):
        print(f"\n## {part}")
        SECTIONS[part]()
