"""The three bounds of Theorem 2, on a run of Algorithm 1."""

import numpy as np

from admmkit import Result
from admmkit._types import Matrix
from admmkit.problems import SparseSpectral
from admmkit.schedules import Geometric
from benchmarks.paper.methods import SIGMA


def bounds(W: Matrix, k: int, beta: float) -> tuple[Result, dict[str, dict[str, tuple]]]:
    """Return a run and, for each K, each least squared change with the theorem's bound on it.

    They are given as the theorem is stated, from Y₀ = 0, and from the next iterate, where
    Y = −∇g(P) holds as its proof needs. The last Lagrangian stands in for the limit; as it is
    not below the limit, the bounds here are if anything too tight.
    """
    problem = SparseSpectral(W, k, beta=beta, sigma=SIGMA)
    result = problem.solve(preset="paper", progress=False)
    history, U = result.history, problem.initial_point()
    first = problem.loss(U) + problem.penalty.value(U @ U.T)
    lagrangian = np.append(first, history["lagrangian"])
    lipschitz, rho = problem.penalty.lipschitz, Geometric().rho

    def counted_from(start: int) -> dict[str, tuple]:
        mu = history["mu"][start:]
        # g is convex, so the P-step's modulus γ is μ.
        c = np.minimum.accumulate(mu / 2 - lipschitz**2 * (rho + 1) / (2 * mu))
        bound = (lagrangian[start] - lagrangian[-1]) / (np.arange(1, len(mu) + 1) * c)
        sides = {
            "‖ΔP‖²": ("z_change", bound),
            "‖ΔY‖²": ("y_change", lipschitz**2 * bound),
            "‖P − UUᵀ‖²": ("primal_residual", lipschitz**2 * bound / mu[0] ** 2),
        }
        # The theorem begins at K = 1, with two steps.
        return {
            name: (np.minimum.accumulate(history[column][start:] ** 2)[1:], limit[1:])
            for name, (column, limit) in sides.items()
        }

    return result, {"from Y₀ = 0": counted_from(0), "from the next iterate": counted_from(1)}
