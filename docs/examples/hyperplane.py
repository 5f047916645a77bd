"""The normal of a hyperplane among outliers: minimise ‖Yu‖₁ over unit u."""

import matplotlib.pyplot as plt
import numpy as np

from admmkit import OrthogonalProblem
from admmkit.penalties import L1

rng = np.random.default_rng(0)
normal = np.linalg.qr(rng.standard_normal((5, 1)))[0]
Y = rng.standard_normal((300, 5))
Y[:150] -= Y[:150] @ normal @ normal.T  # half of the points lie on the hyperplane
least_squares = np.linalg.svd(Y)[2][-1:].T


class Hyperplane(OrthogonalProblem):
    penalty = L1(1.0)

    def initial_point(self):
        return least_squares

    def loss(self, u):
        return 0.0

    def gradient(self, u):
        return np.zeros_like(u)

    def lift(self, u):
        return Y @ u

    def adjoint(self, z):
        return Y.T @ z


result = Hyperplane().solve()

assert result.converged and np.allclose(result.x @ result.x.T, normal @ normal.T, atol=1e-5)

ax = plt.subplots(figsize=(6, 2.8), layout="constrained")[1]
ax.plot(Y @ least_squares, ".", color="0.7", label="least squares")
ax.plot(Y @ result.x, ".", label="ℓ1")
ax.set(xlabel="point", ylabel="distance from the plane")
ax.legend(frameon=False)
plt.savefig("hyperplane.png")
