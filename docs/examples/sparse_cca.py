"""Sparse canonical correlation: maximise uᵀCv − β‖u‖₁ − β‖v‖₁ over unit u and v."""

import matplotlib.pyplot as plt
import numpy as np
from numpy.linalg import norm

from admmkit import ADMMProblem
from admmkit.penalties import L1

rng, beta = np.random.default_rng(0), 0.4
shared = rng.standard_normal((300, 1))
X = shared * (np.arange(40) < 5) + rng.standard_normal((300, 40))
Y = shared * (np.arange(30) >= 26) + rng.standard_normal((300, 30))
C = X.T @ Y / 300


class SparseCCA(ADMMProblem):
    penalty = (L1(beta), L1(beta))
    exact_steps = False  # u and v take turns

    def initial_point(self):
        left, _, right = np.linalg.svd(C)
        return {"u": left[:, 0], "v": right[0]}

    def loss(self, x):
        return -x["u"] @ C @ x["v"]

    def lift(self, x):
        return x["u"], x["v"]

    def minimize(self, target, mu, x):
        u = C @ x["v"] + mu[0] * target[0]
        v = C.T @ u / norm(u) + mu[1] * target[1]
        return {"u": u / norm(u), "v": v / norm(v)}


result = SparseCCA().solve()

u, v = result.z  # each is the other's soft-thresholded image, at unit length
for mine, image in ((u, C @ v), (v, C.T @ u)):
    shrunk = np.sign(image) * np.maximum(np.abs(image) - beta, 0)
    assert result.converged and np.allclose(mine, shrunk / norm(shrunk), atol=1e-4)
assert (list(np.flatnonzero(u)), list(np.flatnonzero(v))) == ([0, 1, 2, 3, 4], [26, 27, 28, 29])

axes = plt.subplots(1, 2, figsize=(6, 2.4), layout="constrained", sharey=True)[1]
for ax, name, weights in zip(axes, "uv", result.z, strict=True):
    ax.stem(np.abs(weights), basefmt=" ")
    ax.set(title=f"|{name}|", xlabel="column")
plt.savefig("sparse_cca.png")
