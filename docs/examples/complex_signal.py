"""A sparse complex spectrum from a few samples."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

from admmkit.losses import LeastSquares
from admmkit.penalties import L1
from admmkit.problems import Composite

rng, n, beta = np.random.default_rng(0), 128, 0.01
truth, tones = np.zeros(n, complex), rng.choice(n, 5, replace=False)
truth[tones] = rng.uniform(1, 2, 5) * np.exp(2j * np.pi * rng.random(5))
A = np.fft.ifft(np.eye(n), norm="ortho")[rng.choice(n, 40, replace=False)]
b = A @ truth + 0.002 * rng.standard_normal(40)

result = Composite(LeastSquares(A, b), L1(beta)).solve()

x = cp.Variable(n, complex=True)
cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + beta * cp.norm1(x))).solve("CLARABEL")
assert result.converged and np.allclose(result.z, x.value, atol=1e-3)
assert set(np.flatnonzero(result.z)) == set(tones)

ax = plt.subplots(figsize=(6, 2.6), layout="constrained")[1]
ax.stem(np.abs(result.z), basefmt=" ", markerfmt=".", label="from 40 samples")
ax.plot(tones, np.abs(truth[tones]), "o", color="0.3", fillstyle="none", label="planted")
ax.set(xlabel="frequency", ylabel="modulus", ylim=(-0.1, 2.5))
ax.legend(frameon=False, ncols=2)
plt.savefig("complex_signal.png")
