"""The fused lasso: three penalties, on x, on its differences, and on its sign."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

from admmkit import ADMMProblem
from admmkit.penalties import L1, NonNegative

rng = np.random.default_rng(0)
truth = np.repeat([0, 2, 0, 1, 3, 0], [20, 15, 25, 10, 10, 20])
A, D = rng.standard_normal((50, 100)), np.diff(np.eye(100), axis=0)
b = A @ truth + rng.standard_normal(50)


class FusedLasso(ADMMProblem):
    convex = True
    penalty = (L1(1.0), L1(10.0), NonNegative())

    def initial_point(self):
        return np.zeros(100)

    def loss(self, x):
        return np.sum((A @ x - b) ** 2) / 2

    def lift(self, x):
        return x, D @ x, x

    def minimize(self, target, mu, x):
        matrix = A.T @ A + (mu[0] + mu[2]) * np.eye(100) + mu[1] * D.T @ D
        pull = mu[0] * target[0] + mu[1] * D.T @ target[1] + mu[2] * target[2]
        return np.linalg.solve(matrix, A.T @ b + pull)


result = FusedLasso().solve()

x = cp.Variable(100, nonneg=True)
objective = cp.sum_squares(A @ x - b) / 2 + cp.norm1(x) + 10 * cp.norm1(D @ x)
cp.Problem(cp.Minimize(objective)).solve("CLARABEL")
assert result.converged and np.allclose(result.x, x.value, atol=1e-3)

ax = plt.subplots(figsize=(6, 2.6), layout="constrained")[1]
ax.step(range(100), truth, color="0.75", lw=4, label="planted")
ax.step(range(100), result.z[0], label="from 50 noisy sums")
ax.set(xlabel="entry", ylabel="x", ylim=(-0.2, 3.6))
ax.legend(frameon=False, loc="upper left")
plt.savefig("fused_lasso.png")
