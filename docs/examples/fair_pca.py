"""Fair PCA: one subspace that minimises the most variance that any group loses to it."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

from admmkit import OrthogonalProblem
from admmkit.penalties import Max

rng, k = np.random.default_rng(0), 3
groups = [rng.standard_normal((size, 10)) * rng.uniform(0.3, 2, 10) for size in (900, 100)]
C = np.array([np.cov(group.T) for group in groups])
own_best = np.linalg.eigvalsh(C)[:, -k:].sum(axis=1)
pca = np.linalg.eigh(np.cov(np.vstack(groups).T))[1][:, -k:]


class FairPCA(OrthogonalProblem):
    penalty = Max(1.0)

    def initial_point(self):
        return pca

    def loss(self, U):
        return 0.0

    def gradient(self, U):
        return np.zeros_like(U)

    def lift(self, U):
        return own_best - np.sum(U * (C @ U), axis=(1, 2))

    def pullback(self, U, z):
        return -2 * np.tensordot(z, C, 1) @ U


problem = FairPCA()
result = problem.solve()

P = cp.Variable((10, 10), PSD=True)  # with two groups, the semidefinite relaxation is tight
losses = cp.hstack([best - cp.trace(each @ P) for best, each in zip(own_best, C, strict=True)])
bound = cp.Problem(cp.Minimize(cp.max(losses)), [np.eye(10) >> P, cp.trace(P) == k])
assert result.converged and np.isclose(result.objective, bound.solve(cp.CLARABEL), rtol=1e-5)

ax = plt.subplots(figsize=(5, 2.6), layout="constrained")[1]
ax.bar([-0.2, 0.8], problem.lift(pca), 0.4, color="0.7", label="PCA")
ax.bar([0.2, 1.2], problem.lift(result.x), 0.4, label="fair PCA")
ax.set(xticks=[0, 1], xticklabels=["large group", "small group"], ylabel="variance lost")
ax.legend(frameon=False)
plt.savefig("fair_pca.png")
