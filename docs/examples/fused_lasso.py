"""The fused lasso: three penalties, on x, on its differences, and on its sign."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

from admmkit.losses import LeastSquares
from admmkit.operators import Difference
from admmkit.penalties import L1, NonNegative
from admmkit.problems import Composite, Term

rng = np.random.default_rng(0)
truth = np.repeat([0, 2, 0, 1, 3, 0], [20, 15, 25, 10, 10, 20])
A = rng.standard_normal((50, 100))
b = A @ truth + rng.standard_normal(50)

terms = [L1(1.0), Term(L1(10.0), Difference()), NonNegative()]
result = Composite(LeastSquares(A, b), terms).solve()

x = cp.Variable(100, nonneg=True)
objective = cp.sum_squares(A @ x - b) / 2 + cp.norm1(x) + 10 * cp.norm1(cp.diff(x))
cp.Problem(cp.Minimize(objective)).solve("CLARABEL")
assert result.converged and np.allclose(result.x, x.value, atol=1e-3)

ax = plt.subplots(figsize=(6, 2.6), layout="constrained")[1]
ax.step(range(100), truth, color="0.75", lw=4, label="planted")
ax.step(range(100), result.z[0], label="from 50 noisy sums")
ax.set(xlabel="entry", ylabel="x", ylim=(-0.2, 3.6))
ax.legend(frameon=False, loc="upper left")
plt.savefig("fused_lasso.png")
