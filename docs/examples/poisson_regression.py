"""A smooth rate from counts: Poisson's likelihood, with a gradient from autograd."""

import autograd.numpy as np
import cvxpy as cp
import matplotlib.pyplot as plt
from autograd import grad
from numpy.random import default_rng

from admmkit.losses import Smooth
from admmkit.operators import Difference
from admmkit.penalties import L1
from admmkit.problems import Composite, Term

days, beta = np.arange(60), 40.0
rate = np.exp(np.interp(days, [0, 20, 40, 59], [1.5, 4, 2, 3]))
counts = default_rng(0).poisson(rate)


def loss(log_rate):
    """Return the negative log-likelihood, but for a constant."""
    return np.sum(np.exp(log_rate) - counts * log_rate)


few_bends = Term(L1(beta), Difference(order=2))
problem = Composite(Smooth(loss, grad(loss), convex=True), few_bends, init=np.log(counts + 1))
result = problem.solve()

x = cp.Variable(len(days))
objective = cp.sum(cp.exp(x)) - counts @ x + beta * cp.norm1(cp.diff(x, 2))
cp.Problem(cp.Minimize(objective)).solve("CLARABEL")
assert result.converged and np.allclose(result.x, x.value, atol=1e-3)

ax = plt.subplots(figsize=(6, 2.6), layout="constrained")[1]
ax.plot(days, rate, color="0.75", lw=4, label="planted")
ax.plot(days, counts, ".", color="0.3", label="counts")
ax.plot(days, np.exp(result.x), label="estimate")
ax.set(xlabel="day", ylabel="rate")
ax.legend(frameon=False)
plt.savefig("poisson_regression.png")
