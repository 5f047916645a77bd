"""Convex models as their users write them, each with its optimum from another solver."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from numpy.linalg import norm
from sklearn.datasets import load_breast_cancer, load_diabetes, load_digits, load_wine
from sklearn.preprocessing import scale

from admmkit import ADMMProblem, losses
from admmkit.penalties import (
    L1,
    Box,
    ElasticNet,
    GroupL1,
    NonNegative,
    SingularValues,
    SmoothL1,
)
from admmkit.problems import Composite, Term
from tests.toys import GraphicalLasso, Quadratic


class Logistic(ADMMProblem):
    convex = True

    def __init__(self, A, signs, beta):
        self.A, self.penalty = signs[:, None] * A, L1(beta)

    def initial_point(self):
        return np.zeros(self.A.shape[1])

    def loss(self, x):
        return np.logaddexp(0, -self.A @ x).sum()

    def minimize(self, target, mu, x):
        def cost(x):
            return self.loss(x) + mu / 2 * norm(x - target) ** 2

        for _ in range(100):  # Newton's method
            p = np.exp(-np.logaddexp(0, self.A @ x))
            hessian = (self.A.T * p * (1 - p)) @ self.A + mu * np.eye(len(x))
            move = np.linalg.solve(hessian, self.A.T @ p - mu * (x - target))
            while cost(x + move) > cost(x) * (1 + 1e-13):
                move /= 2
            x = x + move
            if norm(move) <= 1e-9 * norm(x):
                break
        return x


class Pursuit(ADMMProblem):
    """Principal component pursuit."""

    convex, nuclear = True, SingularValues(L1(1.0))

    def __init__(self, M):
        self.M, self.penalty = M, L1(max(M.shape) ** -0.5)

    def initial_point(self):
        return np.zeros_like(self.M)

    def loss(self, X):
        return self.nuclear.value(X)

    def lift(self, X):
        return self.M - X

    def minimize(self, target, mu, X):
        return self.nuclear.prox(self.M - target, 1 / mu)


class Columns(ADMMProblem):
    """½‖w∘(AX − B)‖² + g(X) for a matrix X, where w is 1 unless A is the identity."""

    convex = True

    def __init__(self, A, B, penalty, seen=None):
        self.A, self.B, self.penalty, self.seen = A, B, penalty, seen

    def initial_point(self):
        return np.zeros((self.A.shape[1], self.B.shape[1]))

    def loss(self, X):
        return norm((1 if self.seen is None else self.seen) * (self.A @ X - self.B)) ** 2 / 2

    def minimize(self, target, mu, X):
        if self.seen is not None:
            return (self.seen * self.B + mu * target) / (self.seen + mu)
        A = self.A
        return np.linalg.solve(A.T @ A + mu * np.eye(len(X)), A.T @ self.B + mu * target)


def _regression(F, y, penalty):
    return Quadratic(penalty, F.shape[1], F=F - F.mean(axis=0), y=y - y.mean())


def models() -> dict[str, ADMMProblem]:
    rng = np.random.default_rng(0)
    normal, eye = rng.standard_normal, np.eye
    wine, cultivar = load_wine(return_X_y=True)
    cancer, benign = load_breast_cancer(return_X_y=True)
    diabetes, progress = load_diabetes(return_X_y=True, scaled=False)
    digits, digit = load_digits(return_X_y=True)
    wide, tall, sparse = normal((40, 120)), normal((120, 15)), normal(120) * (np.arange(120) < 8)
    steps = np.repeat(normal(6), 25) + 0.3 * normal(150)
    image = np.kron(normal((3, 3)), np.ones((5, 5))) + 0.3 * normal((15, 15))
    across = np.diff(eye(15), axis=0)
    edges = np.vstack([np.kron(across, eye(15)), np.kron(eye(15), across)])
    response = tall @ normal(15) + normal(120)
    low_rank = normal((25, 2)) @ normal((2, 20))
    A, G, factors = normal((15, 40)), normal((50, 20)), normal((8, 50))
    margins = (2 * benign[:150, None] - 1) * scale(cancer)[:150]
    with_one = np.c_[diabetes, np.ones(len(diabetes))]
    return {
        "lasso, wide": _regression(wide, wide @ sparse + 0.1 * normal(40), L1(2.0)),
        "lasso, tall": _regression(tall, response, L1(40.0)),
        "lasso, raw wine": _regression(wine, cultivar, L1(2.0)),
        "lasso, raw diabetes": _regression(diabetes, progress, L1(2000.0)),
        "lasso, raw breast cancer": _regression(cancer, benign, L1(1.0)),
        "elastic net, raw digits": _regression(digits[:300], digit[:300], ElasticNet(50.0)),
        "smoothed lasso": _regression(wide, wide @ sparse, SmoothL1(2.0, 0.01)),
        "non-negative least squares": _regression(np.cumsum(tall, 1), response, NonNegative()),
        "group lasso, raw wine": Columns(wine - wine.mean(0), eye(3)[cultivar], GroupL1(5.0)),
        "logistic lasso": Logistic(scale(cancer), 2.0 * benign - 1, 2.0),
        "logistic lasso, raw wine": Logistic(wine, 2.0 * (cultivar == 1) - 1, 1.0),
        "graphical lasso": GraphicalLasso(np.corrcoef(cancer.T), 0.1),
        "graphical lasso, raw wine": GraphicalLasso(np.cov(wine.T), 0.1),
        "total variation": Quadratic(L1(1.0), 150, F=eye(150), y=steps, H=np.diff(eye(150), 1, 0)),
        "image": Quadratic(L1(0.3), 225, F=eye(225), y=image.ravel(), H=edges),
        "trend filter": Quadratic(L1(5.0), 150, F=eye(150), y=steps, H=np.diff(eye(150), 2, 0)),
        "basis pursuit": Quadratic(L1(1.0), 120, A=wide, b=wide @ sparse),
        "least deviations": Quadratic(L1(1.0), 15, H=tall, d=response),
        "least deviations, raw diabetes": Quadratic(L1(1.0), 11, H=with_one, d=progress),
        "Huber, raw diabetes": Quadratic(SmoothL1(1.0, 10.0), 11, H=with_one, d=progress),
        "LP": Quadratic(NonNegative(), 40, c=rng.random(40), A=A, b=A @ rng.random(40)),
        "LP, inequalities": Quadratic(Box(-1, 1), 20, c=normal(20), H=G),
        "QP, inequalities": Quadratic(Box(-1, 1), 20, F=normal((30, 20)), y=9 * normal(30), H=G),
        "portfolio": Quadratic(
            NonNegative(),
            50,
            F=np.vstack([factors, np.diag(rng.uniform(0.2, 1, 50))]),
            y=np.zeros(58),
            c=-rng.random(50),
            A=np.ones((1, 50)),
            b=np.ones(1),
        ),
        "dual SVM": Quadratic(Box(0, 1), 150, F=margins.T, y=np.zeros(30), c=-1.0),
        "robust PCA": Pursuit(low_rank + 10 * normal((25, 20)) * (rng.random((25, 20)) < 0.1)),
        "completion": Columns(
            eye(25), low_rank, SingularValues(L1(0.5)), seen=rng.random((25, 20)) < 0.5
        ),
    }


def as_composite(model: Quadratic) -> Callable[[], Composite]:
    """Return a function that states one of the LPs and QPs from its arrays."""
    H = None if np.array_equal(model.H, np.eye(len(model.c))) else model.H
    d, F, linear = model.d if np.any(model.d) else None, model.F, model.c.any()

    def make() -> Composite:
        if linear:
            loss = losses.Quadratic(F.T @ F if len(F) else None, model.c - F.T @ model.y)
        else:
            loss = losses.LeastSquares(F, model.y) if len(F) else None
        term = Term(model.penalty, H, d)
        return Composite(
            loss, [term, Term(Box(model.b, model.b), model.A)] if len(model.A) else term
        )

    return make


def _penalty(penalty, z) -> tuple[cp.Expression, list]:
    if isinstance(penalty, Box):
        limits = [z >= penalty.lower] + ([z <= penalty.upper] if penalty.upper < np.inf else [])
        return 0, limits
    formulas: dict[type, Callable] = {
        L1: lambda g: g.beta * cp.sum(cp.abs(z)),
        ElasticNet: lambda g: g.beta * (cp.norm1(z) / 2 + cp.sum_squares(z) / 4),
        SmoothL1: lambda g: cp.sum(cp.huber(z, g.sigma * g.beta)) / (2 * g.sigma),
        GroupL1: lambda g: g.beta * cp.sum(cp.norm(z, axis=1)),
        SingularValues: lambda g: g.penalty.beta * cp.normNuc(z),
    }
    return formulas[type(penalty)](penalty), []


def stated(model: ADMMProblem) -> tuple[cp.Problem, cp.Variable]:
    """Return a model, other than the graphical lasso, in CVXPY's terms."""
    x = cp.Variable(np.shape(model.initial_point()))
    value, limits = _penalty(model.penalty, model.lift(x))
    if isinstance(model, Quadratic):
        value += model.c @ x + (cp.sum_squares(model.F @ x - model.y) / 2 if len(model.F) else 0)
        limits += [model.A @ x == model.b] if len(model.A) else []
    elif isinstance(model, Logistic):
        value += cp.sum(cp.logistic(-model.A @ x))
    elif isinstance(model, Pursuit):
        value += cp.normNuc(x)
    else:
        seen = 1.0 if model.seen is None else model.seen
        value += cp.sum_squares(cp.multiply(seen, model.A @ x - model.B)) / 2
    return cp.Problem(cp.Minimize(value), limits), x


def optimum(model: ADMMProblem) -> np.ndarray:
    """Return x from coordinate descent for the graphical lasso, and else from CVXPY."""
    if isinstance(model, GraphicalLasso):
        from sklearn.covariance import graphical_lasso

        limits = {"tol": 1e-11, "enet_tol": 1e-14, "max_iter": 5000}
        return graphical_lasso(model.S, model.penalty.beta, **limits)[1]
    problem, x = stated(model)
    if x.ndim == 2 and not isinstance(model.penalty, GroupL1):
        problem.solve("SCS", eps=1e-11, max_iters=200_000)
    else:
        problem.solve("CLARABEL", tol_gap_abs=1e-13, tol_gap_rel=1e-13, tol_feas=1e-13)
    return x.value
