"""Sparse CCA with two components: maximise tr UᵀCV − β‖U‖₁ − β‖V‖₁ over uncorrelated scores."""

import matplotlib.pyplot as plt
import numpy as np

from admmkit import OrthogonalProblem
from admmkit.manifolds import Stiefel
from admmkit.penalties import L1

rng, n = np.random.default_rng(0), 500
shared = rng.standard_normal((n, 2)) * [1.0, 0.7]
A, B = np.eye(6, 2).repeat(5, axis=0), np.eye(5, 2, k=-3).repeat(4, axis=0)
X = shared @ A.T + rng.standard_normal((n, 30))
Y = shared @ B.T + rng.standard_normal((n, 20))
C = X.T @ Y / n


class SparseCCA(OrthogonalProblem):
    def __init__(self, beta):
        self.penalty = (L1(beta), L1(beta))
        self.manifold = {"U": Stiefel(X.T @ X / n), "V": Stiefel(Y.T @ Y / n)}

    def initial_point(self):
        left, _, right = np.linalg.svd(C)
        return {"U": left[:, :2], "V": right[:2].T}

    def loss(self, x):
        return -np.vdot(x["U"], C @ x["V"])

    def gradient(self, x):
        return {"U": -C @ x["V"], "V": -C.T @ x["U"]}

    def lift(self, x):
        return x["U"], x["V"]

    def adjoint(self, z):
        return {"U": z[0], "V": z[1]}


result = SparseCCA(0.15).solve()

assert result.converged
for name, data, planted in (("U", X, A), ("V", Y, B)):
    scores = data @ result.basis[name]
    assert np.allclose(scores.T @ scores / n, np.eye(2))
    assert np.array_equal(np.abs(result.basis[name]) > 0.05, planted > 0)
    assert not result.basis[name][~planted.any(axis=1)].any()

axes = plt.subplots(1, 2, figsize=(6, 2.4), layout="constrained", sharey=True)[1]
for ax, (name, weights) in zip(axes, result.basis.items(), strict=True):
    for column in range(2):
        ax.bar(range(len(weights)), np.abs(weights[:, column]), label=f"component {column + 1}")
    ax.set(title=f"|{name}|", xlabel="column")
axes[0].legend(frameon=False)
plt.savefig("sparse_cca_components.png")
