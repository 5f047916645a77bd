"""Low-rank representation: minimise ‖Z‖* + β Σ ‖rows of X − ZX‖, two terms at different scales."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

from admmkit import ADMMProblem
from admmkit.penalties import L1, GroupL1, SingularValues

rng, beta = np.random.default_rng(0), 0.004
X = 100 * np.vstack([rng.standard_normal((8, 2)) @ rng.standard_normal((2, 20)) for _ in range(3)])


class LowRankRepresentation(ADMMProblem):
    convex = True
    penalty = (SingularValues(L1(1.0)), GroupL1(beta))

    def initial_point(self):
        return np.zeros((len(X), len(X)))

    def loss(self, Z):
        return 0.0

    def lift(self, Z):
        return Z, X - Z @ X

    def minimize(self, target, mu, Z):
        matrix = mu[0] * np.eye(len(X)) + mu[1] * X @ X.T
        return np.linalg.solve(matrix, (mu[0] * target[0] + mu[1] * (X - target[1]) @ X.T).T).T


X += 10 * rng.standard_normal(X.shape)
result = LowRankRepresentation().solve()

Z = cp.Variable((len(X), len(X)))
objective = cp.normNuc(Z) + beta * cp.sum(cp.norm(X - Z @ X, axis=1))
best = cp.Problem(cp.Minimize(objective)).solve("SCS", eps=1e-7)
assert result.converged and np.isclose(result.objective, best, rtol=1e-5)

ax = plt.subplots(figsize=(4, 3.2), layout="constrained")[1]
plt.colorbar(ax.imshow(np.abs(result.x), cmap="Blues"))
ax.set(title="|Z|: rows from three planes", xticks=[], yticks=[])
plt.savefig("low_rank_representation.png")
