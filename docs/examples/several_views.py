"""Sparse spectral clustering of several views, with a pairwise pull between their UUᵀ."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.sparse.csgraph import laplacian
from sklearn.cluster import KMeans

from admmkit import OrthogonalProblem
from admmkit.metrics import clustering_accuracy
from admmkit.penalties import SmoothL1

rng, pull = np.random.default_rng(0), 0.3
truth = np.repeat(np.arange(3), 20)
views = []
for merged in range(3):  # each view cannot tell two of the clusters apart
    seen = np.where(truth == merged, (merged + 1) % 3, truth)
    W = np.triu(rng.random((60, 60)) < np.where(seen[:, None] == seen, 0.5, 0.05), 1)
    views.append(laplacian(1.0 * (W + W.T), normed=True))
L = np.array(views)


class SeveralViews(OrthogonalProblem):
    penalty = SmoothL1(0.005, sigma=1.0)

    def initial_point(self):
        return np.linalg.eigh(L)[1][:, :, :3]  # a stack: one U for each view

    def lift(self, U):
        return U @ U.swapaxes(1, 2)

    def pullback(self, U, Z):
        return (Z + Z.swapaxes(1, 2)) @ U

    def loss(self, U):
        P = self.lift(U)
        return np.vdot(L, P) + pull / 2 * np.sum((P[:, None] - P) ** 2)

    def gradient(self, U):
        P = self.lift(U)
        return self.pullback(U, L + 2 * pull * (3 * P - P.sum(axis=0)))


problem = SeveralViews()
result = problem.solve()

before, after = (
    [clustering_accuracy(truth, KMeans(3, n_init=5, random_state=0).fit_predict(U)) for U in stack]
    for stack in (problem.initial_point(), result.x)
)
assert result.converged and min(after) == 1 and max(before) < 0.8

axes = plt.subplots(2, 3, figsize=(6, 4), layout="constrained")[1]
for row, name, U in zip(
    axes, ("alone", "together"), (problem.initial_point(), result.x), strict=True
):
    for view, (ax, P) in enumerate(zip(row, problem.lift(U), strict=True)):
        ax.imshow(np.abs(P), cmap="Blues", vmax=0.08)
        ax.set(title=f"view {view + 1}, {name}", xticks=[], yticks=[])
plt.savefig("several_views.png")
