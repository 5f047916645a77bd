"""The graphical lasso along a path of weights, each solve starting from the one before."""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.covariance import graphical_lasso
from sklearn.datasets import load_wine

from admmkit import ADMMProblem
from admmkit.penalties import WeightedL1

S = np.corrcoef(load_wine().data.T)


class GraphicalLasso(ADMMProblem):
    convex = True

    def __init__(self, beta):
        self.penalty = WeightedL1(beta, weights=1 - np.eye(len(S)))

    def initial_point(self):
        return np.eye(len(S))

    def loss(self, X):
        return np.vdot(S, X) - np.linalg.slogdet(X).logabsdet

    def minimize(self, target, mu, X):
        values, V = np.linalg.eigh(mu * target - S)
        return V * ((values + np.sqrt(values**2 + 4 * mu)) / (2 * mu)) @ V.T


betas, result, path = np.geomspace(0.9, 0.03, 20), None, []
for beta in betas:
    result = GraphicalLasso(beta).solve(start=result)
    path.append(result.z[np.triu_indices(len(S), 1)])

expected = graphical_lasso(S, betas[-1], tol=1e-9, enet_tol=1e-12, max_iter=1000)[1]
assert result.converged and np.allclose(result.z, expected, atol=1e-4)

ax = plt.subplots(figsize=(6, 3), layout="constrained")[1]
ax.semilogx(betas, path, lw=1)
ax.set(xlabel="β", ylabel="entries off the diagonal")
plt.savefig("graphical_lasso_path.png")
