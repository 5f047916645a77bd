"""Deblur an image: minimise ½‖kernel ∗ X − blurred‖² + β Σ ‖the gradient of X at a pixel‖."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import convolve

from admmkit.losses import LeastSquares
from admmkit.operators import Convolution, Difference
from admmkit.penalties import GroupL1
from admmkit.problems import Composite, Term

n, beta, kernel = 32, 0.02, np.ones((3, 3)) / 9
i, j = np.mgrid[:n, :n]
clean = 1.0 * (np.hypot(i - 12, j - 12) < 8) + 0.5 * ((i > 18) & (j > 15))
noise = 0.05 * np.random.default_rng(0).standard_normal((n, n))
blurred = convolve(clean, kernel, mode="wrap") + noise

variation = Term(GroupL1(beta), Difference(periodic=True))
result = Composite(LeastSquares(Convolution(kernel), blurred), variation).solve()

X, shift = cp.Variable((n, n)), np.roll(np.eye(n), 1, axis=1)
B, D = (np.eye(n) + shift + shift.T) / 3, shift - np.eye(n)
lengths = cp.norm(cp.vstack([cp.vec(D @ X, "C"), cp.vec(X @ D.T, "C")]), axis=0)
objective = cp.sum_squares(B @ X @ B - blurred) / 2 + beta * cp.sum(lengths)
cp.Problem(cp.Minimize(objective)).solve("CLARABEL")
assert result.converged and np.allclose(result.x, X.value, atol=1e-3)

axes = plt.subplots(1, 2, figsize=(6, 3), layout="constrained")[1]
for ax, image, title in zip(axes, (blurred, result.x), ("Blurred", "Restored"), strict=True):
    ax.imshow(image, cmap="gray", vmin=-0.2, vmax=1.2)
    ax.set(title=title, xticks=[], yticks=[])
plt.savefig("total_variation.png")
