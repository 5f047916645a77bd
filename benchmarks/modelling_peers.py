"""`Composite` beside two other libraries that state a model for ADMM: SCICO and MindOpt's admm.

Install them with ``pip install scico admm``. All times are CPU seconds, with compilation apart.
"""

import warnings

import numpy as np

from admmkit.losses import LeastSquares
from admmkit.operators import Convolution, Difference
from admmkit.penalties import L1
from admmkit.problems import Composite, Term
from benchmarks.composite import BLUR, WEIGHT, blurred, least_time, regression
from benchmarks.sections import row, table, timed

A, B = regression(400, 2000)
IMAGE, BETA = blurred(64), 0.1
MODELS = {
    "lasso, 400 x 2,000": lambda: Composite(LeastSquares(A, B), L1(BETA)),
    "deblurring, 64 x 64": lambda: Composite(
        LeastSquares(Convolution(BLUR), IMAGE), Term(L1(WEIGHT), Difference(periodic=True))
    ),
}


def by_mindopt(image: bool, tol: float) -> np.ndarray:
    import admm

    model = admm.Model()
    model.setOption(admm.Options.solver_verbosity_level, 3)
    model.setOption(admm.Options.termination_absolute_error_threshold, tol)
    model.setOption(admm.Options.termination_relative_error_threshold, tol)
    model.setOption(admm.Options.admm_max_iteration, 3000)
    if image:
        x = admm.Var("x", *IMAGE.shape)
        # It has no periodic convolution. The blur is separable, so two matrices can stand for it.
        eye = np.eye(len(IMAGE))
        C = sum(share * np.roll(eye, i - 4, 1) for i, share in enumerate(BLUR.sum(axis=0)))
        loss, D = admm.sum(admm.square(C @ x @ C.T - IMAGE)) / 2, np.roll(eye, 1, 1) - eye
        down, across = D @ x, x @ D.T
        model.setObjective(loss + WEIGHT * (admm.sum(admm.abs(down)) + admm.sum(admm.abs(across))))
    else:
        x = admm.Var("x", A.shape[1])
        model.setObjective(admm.sum(admm.square(A @ x - B)) / 2 + BETA * admm.norm(x, ord=1))
    model.optimize()
    return np.asarray(x.X)


def scico_solver(image: bool, rho: float):
    """Return SCICO's ADMM with the x-step that suits the model: a factorisation or an FFT."""
    import jax

    jax.config.update("jax_enable_x64", True)
    from scico import functional, linop, loss
    from scico.optimize import admm

    array, real = jax.numpy.asarray, {"input_dtype": np.float64}
    if image:
        blur = linop.CircularConvolve(array(BLUR), IMAGE.shape, h_center=(4, 4), **real)
        f, g = loss.SquaredL2Loss(array(IMAGE), blur), WEIGHT * functional.L1Norm()
        C = linop.FiniteDifference(IMAGE.shape, circular=True, **real)
        x_step = admm.CircularConvolveSolver()
    else:
        f, g = (
            loss.SquaredL2Loss(array(B), linop.MatrixOperator(array(A))),
            BETA * functional.L1Norm(),
        )
        C, x_step = linop.Identity(A.shape[1:], **real), admm.MatrixSubproblemSolver()
    return admm.ADMM(
        f, [g], [C], [rho], x0=array(np.zeros(C.input_shape)), subproblem_solver=x_step
    )


def by_scico(image: bool, rho: float, steps: int, is_enough=lambda x: False) -> int:
    """Take steps, and return the count at which x is first good enough."""
    solver = scico_solver(image, rho)
    for step in range(1, steps + 1):
        solver.step()
        if is_enough(np.asarray(solver.x)):
            return step
    return steps


def compare(name: str) -> None:
    """Time each to within 1e-4 of the best objective, with the loosest tolerance or the best ρ."""
    problem, image = MODELS[name](), "deblurring" in name
    least = problem.solve(tol=1e-5).objective

    def objective(x: np.ndarray) -> float:
        return problem.loss(x) + problem.penalty.value(problem.lift(x))

    def is_enough(x: np.ndarray) -> bool:
        return objective(x) <= (1 + 1e-4) * least

    def at_loosest(solve) -> str:
        for tol in 10.0 ** -np.arange(2, 8):
            x, seconds = timed(solve, tol)
            if is_enough(x):
                return f"{min(seconds, least_time(lambda t=tol: solve(t))[1]):.2f}"
            if seconds > 10:
                break
        return f"{objective(x) / least - 1:.0e} too high after {seconds:.0f}"

    steps, best = 1000, 1.0
    for rho in (0.125 if image else 2.0) * np.array([1, 0.5, 2, 0.25, 4]):
        if (count := by_scico(image, rho, steps, is_enough)) < steps:
            steps, best = count, rho
    scico = f"{timed(by_scico, image, best, steps)[1]:.2f} at ρ = {best:g}"
    ours = at_loosest(lambda tol: MODELS[name]().solve(tol=tol).x)
    row(name, ours, scico, at_loosest(lambda tol: by_mindopt(image, tol)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table("Model", "Composite", "SCICO", "MindOpt's admm")
    for model in MODELS:
        compare(model)
