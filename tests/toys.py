"""Small problems that several test files share."""

import numpy as np
import scipy.linalg
from numpy.linalg import norm
from scipy import sparse
from sklearn.datasets import make_blobs
from sklearn.neighbors import kneighbors_graph

from admmkit import ADMMProblem
from admmkit.penalties import L1, WeightedL1

SIGNAL = np.random.default_rng(0).standard_normal(50)


class Denoise(ADMMProblem):
    def __init__(self, signal, beta):
        self.signal, self.penalty = signal, L1(beta)

    def initial_point(self):
        return self.signal

    def loss(self, x):
        return 0.5 * np.sum((x - self.signal) ** 2)

    def lift(self, x):
        return x

    def minimize(self, target, mu, x):
        return (self.signal + mu * target) / (1 + mu)


class Regression(ADMMProblem):
    """scale·½‖Ax − b‖² + g(x), with columns of unequal size so that it takes some iterations."""

    def __init__(self, penalty, scale=1.0, seed=0):
        rng = np.random.default_rng(seed)
        self.A = rng.standard_normal((40, 25)) * np.geomspace(0.1, 1, 25) * scale**0.5
        self.b = rng.standard_normal(40) * scale**0.5
        self.penalty = penalty

    def initial_point(self):
        return np.ones(25)

    def loss(self, x):
        return 0.5 * np.sum((self.A @ x - self.b) ** 2)

    def minimize(self, target, mu, x):
        return np.linalg.solve(self.A.T @ self.A + mu * np.eye(25), self.A.T @ self.b + mu * target)


class Fused(ADMMProblem):
    """½‖x − signal‖² + 0.3‖x‖₁ + 0.5‖Dx‖₁, for a real or complex signal."""

    def __init__(self, signal, convex=None):
        self.signal, self.D = signal, np.diff(np.eye(len(signal)), axis=0)
        self.penalty, self.convex = (L1(0.3), L1(0.5)), convex

    def initial_point(self):
        return np.zeros_like(self.signal)

    def loss(self, x):
        return np.linalg.norm(x - self.signal) ** 2 / 2

    def lift(self, x):
        return x, self.D @ x

    def minimize(self, target, mu, x):
        D = self.D
        matrix = (1 + mu[0]) * np.eye(D.shape[1]) + mu[1] * D.T @ D
        return np.linalg.solve(matrix, self.signal + mu[0] * target[0] + mu[1] * D.T @ target[1])


class Continuation(Denoise):
    """Halves its weight, stage by stage, down to 0.4."""

    def next_stage(self, iterate):
        if self.penalty.beta <= 0.4:
            return None
        settled = iterate.stationarity < 1e-3
        return Continuation(self.signal, self.penalty.beta / 2) if settled else self


class Quadratic(ADMMProblem):
    """½‖Fx − y‖² + cᵀx + g(Hx − d) subject to Ax = b. Any part may be left out."""

    convex = True

    def __init__(self, penalty, n, *, F=None, y=None, c=0.0, H=None, d=0.0, A=None, b=None):
        self.penalty, self.start_at, self.c, self.d = penalty, np.zeros(n), c + np.zeros(n), d
        self.F, self.y = (np.zeros((0, n)), np.zeros(0)) if F is None else (F, y)
        self.A, self.b = (np.zeros((0, n)), np.zeros(0)) if A is None else (A, b)
        self.H, self.factored = np.eye(n) if H is None else H, (None, None)

    def initial_point(self):
        return self.start_at

    def loss(self, x):
        return norm(self.F @ x - self.y) ** 2 / 2 + self.c @ x

    def lift(self, x):
        return self.H @ x - self.d

    def minimize(self, target, mu, x):
        F, H, A = self.F, self.H, self.A
        if (factored := self.factored)[0] != mu:
            matrix = F.T @ F / mu + H.T @ H
            matrix = np.block([[matrix, A.T], [A, np.zeros((len(A), len(A)))]])
            factored = self.factored = mu, scipy.linalg.lu_factor(matrix, check_finite=False)
        right = np.r_[(F.T @ self.y - self.c) / mu + H.T @ (target + self.d), self.b]
        return scipy.linalg.lu_solve(factored[1], right, check_finite=False)[: len(x)]


class GraphicalLasso(ADMMProblem):
    convex = True

    def __init__(self, S, beta):
        self.S, self.penalty = S, WeightedL1(beta, 1 - np.eye(len(S)))

    def initial_point(self):
        return np.diag(1 / self.S.diagonal())

    def loss(self, X):
        return np.vdot(self.S, X) - np.linalg.slogdet(X).logabsdet

    def minimize(self, target, mu, X):
        values, V = np.linalg.eigh(mu * target - self.S)
        root = np.sqrt(values**2 + 4 * mu)
        return V * np.where(values > 0, (values + root) / (2 * mu), 2 / (root + abs(values))) @ V.T


def knn(X, n_neighbors=10):
    A = kneighbors_graph(X, n_neighbors)
    return sparse.csr_array(A + A.T) / 2


def blob_graph(n=150, k=3, spread=3.5, seed=0):
    """The neighbour graph of overlapping blobs, and the blob of each point."""
    X, y = make_blobs(n, 5, centers=k, cluster_std=spread, center_box=(-6, 6), random_state=seed)
    return knn(X), y
