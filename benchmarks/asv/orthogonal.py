"""Each kind of step on a manifold. `setup` solves once, which compiles it."""

import numpy as np

from admmkit.losses import Quadratic, Smooth
from admmkit.manifolds import Stiefel, UnitRows
from admmkit.penalties import L1
from admmkit.problems import Composite, Term


def _model(kind, rng):
    A, U = rng.standard_normal((50, 500)) / 7, rng.standard_normal((500, 5))
    if kind == "dictionary":
        Y = rng.standard_normal((500, 10)) * (rng.random((500, 10)) < 0.2)
        Y = Y @ np.linalg.qr(rng.standard_normal((10, 10)))[0]
        Y += 0.05 * rng.standard_normal(Y.shape)
        return Composite(None, Term(L1(1.0), Y), manifold=Stiefel(), init=np.eye(10))
    if kind == "unit rows":
        W = np.triu(rng.random((200, 200)) < 0.04, 1) * 1.0
        return Composite(Quadratic(W + W.T), manifold=UnitRows(), init=rng.normal(size=(200, 12)))
    loss = Quadratic(-2 * A.T @ A)
    if kind != "compiled":
        loss = Smooth(lambda U: -np.sum((A @ U) ** 2), lambda U: -2 * A.T @ (A @ U))
    metric = np.diag(rng.uniform(1, 2, 500)) if kind == "metric" else None
    return Composite(loss, L1(0.5), manifold=Stiefel(metric), init=U)


class Manifolds:
    params, param_names = ["compiled", "gradient", "metric", "unit rows", "dictionary"], ["kind"]

    def setup(self, kind):
        self.problem = _model(kind, np.random.default_rng(0))
        self.result = self.problem.solve(tol=1e-4)

    def time_solve(self, kind):
        self.problem.solve(tol=1e-4)

    def track_iterations(self, kind):
        return self.result.n_iter

    track_iterations.unit = "iterations"
