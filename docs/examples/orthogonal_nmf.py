"""Orthogonal NMF: maximise ‖XᵀU‖² over U ≥ 0 with UᵀU = I, which leaves one entry a row."""

import matplotlib.pyplot as plt
import numpy as np

from admmkit import OrthogonalProblem
from admmkit.metrics import clustering_accuracy
from admmkit.penalties import NonNegative

rng = np.random.default_rng(0)
planted = np.repeat(range(4), 15)
X = rng.random((4, 30))[planted] ** 3 * rng.uniform(0.5, 2, (60, 1)) + 0.1 * rng.random((60, 30))
first = rng.random((60, 4))


class OrthogonalNMF(OrthogonalProblem):
    penalty = NonNegative()

    def initial_point(self):
        return first

    def loss(self, U):
        return -np.sum((X.T @ U) ** 2)

    def gradient(self, U):
        return -2 * X @ (X.T @ U)


result = OrthogonalNMF().solve()

# Given the clusters, each column is the top singular vector of its own rows.
best = -sum(np.linalg.norm(X[planted == k], 2) ** 2 for k in range(4))
assert result.converged and np.isclose(result.objective, best, rtol=1e-5)
assert clustering_accuracy(planted, result.basis.argmax(axis=1)) == 1

axes = plt.subplots(2, 1, figsize=(6, 2.6), layout="constrained", sharex=True)[1]
for ax, U, title in zip(axes, (first, result.basis), ("The start", "The solution"), strict=True):
    ax.imshow(U.T, cmap="Blues", aspect="auto")
    ax.set(title=title, yticks=[], ylabel="Uᵀ")
plt.savefig("orthogonal_nmf.png")
