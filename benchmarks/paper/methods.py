"""The paper's four spectral methods, with its settings."""

from admmkit import Result
from admmkit._types import Matrix
from admmkit.problems import ConvexSparseSpectral, SparseSpectral

SIGMA = 0.01
#: The paper gives no stopping rule for convex SSC.
CONVEX_TOL = 1e-3


def solve(method: str, W: Matrix, k: int, beta: float, cap: int, **options: object) -> Result:
    """Run "sc", "convex", "pg" or "admm" for at most `cap` iterations."""
    options |= {"max_iter": cap, "progress": False}
    if method == "sc":
        return SparseSpectral(W, k, beta=0).solve(**options)
    if method == "convex":
        return ConvexSparseSpectral(W, k, beta=beta).solve(tol=CONVEX_TOL, **options)
    problem = SparseSpectral(W, k, beta=beta, sigma=SIGMA)
    return problem.solve(preset="paper", method=method, **options)


def outcome(result: Result) -> dict:
    return {
        "status": result.status.name,
        "n_iter": result.n_iter,
        "stationarity": result.stationarity,
        "objective": result.objective,
    }
