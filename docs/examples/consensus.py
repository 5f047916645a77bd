"""A lasso over shards of the rows: each fits its own copy of w, and the penalty ties them."""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.linear_model import Lasso

from admmkit import ADMMProblem, plot
from admmkit.penalties import L1

X, y = load_diabetes(return_X_y=True)
shards, beta = [(X[i::5], y[i::5] - y.mean()) for i in range(5)], 50.0


class Agreement:
    """β‖w‖₁ if every row of W is one w, and infinity otherwise."""

    def value(self, W):
        return L1(beta).value(W[0]) if np.all(W[0] == W) else np.inf

    def prox(self, W, step):
        return np.tile(L1(beta).prox(W.mean(axis=0), step / len(W)), (len(W), 1))


class Consensus(ADMMProblem):
    convex, penalty = True, Agreement()

    def initial_point(self):
        return np.zeros((len(shards), X.shape[1]))

    def loss(self, W):
        return sum(np.sum((A @ w - b) ** 2) / 2 for (A, b), w in zip(shards, W, strict=True))

    def minimize(self, target, mu, W):  # no shard needs another's rows
        ridge, pairs = mu * np.eye(X.shape[1]), zip(shards, target, strict=True)
        return [np.linalg.solve(A.T @ A + ridge, A.T @ b + mu * t) for (A, b), t in pairs]


result = Consensus().solve()

expected = Lasso(beta / len(y), tol=1e-12, max_iter=10_000).fit(X, y).coef_
assert result.converged and np.allclose(result.z[0], expected, atol=1e-2)

plot.convergence(result)
plt.savefig("consensus.png")
