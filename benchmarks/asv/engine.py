"""The generic step, and the acceleration of convex models."""

import warnings

import numpy as np

from admmkit import ADMMProblem
from admmkit.penalties import L1


class Lasso(ADMMProblem):
    """A lasso whose columns are orthogonal, and of very unequal length."""

    penalty = L1(0.1)

    def __init__(self, n, convex):
        self.lengths, self.convex = np.geomspace(0.1, 10, n), convex
        self.b = np.random.default_rng(0).standard_normal(n)

    def initial_point(self):
        return np.zeros(len(self.b))

    def loss(self, x):
        return np.sum((self.lengths * x - self.b) ** 2) / 2

    def minimize(self, target, mu, x):
        return (self.lengths * self.b + mu * target) / (self.lengths**2 + mu)


class Engine:
    params = ([20, 100_000], [None, True])
    param_names = ["unknowns", "convex"]

    def setup(self, n, convex):
        warnings.simplefilter("ignore")
        self.problem = Lasso(n, convex)
        self.problem.solve(max_iter=5)

    def time_plain_steps(self, n, convex):
        self.problem.solve(momentum=False, max_iter=100, tol=0)

    def time_solve(self, n, convex):
        self.problem.solve()

    def track_steps(self, n, convex):
        result = self.problem.solve()
        return result.n_iter + result.n_rejected

    track_steps.unit = "steps"
