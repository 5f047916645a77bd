"""Denoise an image: minimise ½‖X − noisy‖² + β Σ ‖the gradient of X at a pixel‖."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from scipy.fft import irfft2, rfft2

from admmkit import ADMMProblem
from admmkit.penalties import GroupL1

n, beta = 32, 0.2
i, j = np.mgrid[:n, :n]
clean = 1.0 * (np.hypot(i - 12, j - 12) < 8) + 0.5 * ((i > 18) & (j > 15))
noisy = clean + 0.2 * np.random.default_rng(0).standard_normal((n, n))
# With periodic edges, the Fourier transform makes the x-step diagonal.
waves = (4 - 2 * np.cos(2 * np.pi * i / n) - 2 * np.cos(2 * np.pi * j / n))[:, : n // 2 + 1]


class TotalVariation(ADMMProblem):
    convex, penalty = True, GroupL1(beta)

    def initial_point(self):
        return noisy

    def loss(self, X):
        return np.sum((X - noisy) ** 2) / 2

    def lift(self, X):
        return np.column_stack([(np.roll(X, -1, axis) - X).ravel() for axis in (0, 1)])

    def minimize(self, target, mu, X):
        pull = sum(np.roll(T, 1, axis) - T for axis, T in enumerate(target.T.reshape(2, n, n)))
        return irfft2(rfft2(noisy + mu * pull) / (1 + mu * waves))


result = TotalVariation().solve()

X, D = cp.Variable((n, n)), np.roll(np.eye(n), 1, axis=1) - np.eye(n)
lengths = cp.norm(cp.vstack([cp.vec(D @ X, "C"), cp.vec(X @ D.T, "C")]), axis=0)
cp.Problem(cp.Minimize(cp.sum_squares(X - noisy) / 2 + beta * cp.sum(lengths))).solve("CLARABEL")
assert result.converged and np.allclose(result.x, X.value, atol=1e-3)

axes = plt.subplots(1, 2, figsize=(6, 3), layout="constrained")[1]
for ax, image, title in zip(axes, (noisy, result.x), ("Noisy", "Denoised"), strict=True):
    ax.imshow(image, cmap="gray", vmin=-0.2, vmax=1.2)
    ax.set(title=title, xticks=[], yticks=[])
plt.savefig("total_variation.png")
