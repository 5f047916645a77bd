"""Max-Cut's semidefinite relaxation, with a unit row for each node: minimise tr XᵀWX."""

import matplotlib.pyplot as plt
import numpy as np

from admmkit.losses import Quadratic
from admmkit.manifolds import UnitRows
from admmkit.problems import Composite

rng, n = np.random.default_rng(0), 200
W = np.triu(rng.random((n, n)) < 0.05, 1) * 1.0
W += W.T

result = Composite(Quadratic(2 * W), manifold=UnitRows(), init=rng.standard_normal((n, 20))).solve()

X = result.x  # no X of any width does better if W less its multipliers is semidefinite
multipliers = np.sum(X * (W @ X), axis=1)
assert result.converged and np.linalg.eigvalsh(W - np.diag(multipliers))[0] > -1e-5

bound = (W.sum() - result.objective) / 4
sides = np.sign(X @ rng.standard_normal((20, 500)))  # Goemans and Williamson's random hyperplanes
cuts = (W.sum() - np.sum(sides * (W @ sides), axis=0)) / 4
assert 0.878 * bound < cuts.mean() < bound

ax = plt.subplots(figsize=(6, 2.6), layout="constrained")[1]
ax.hist(cuts, np.arange(cuts.min(), cuts.max() + 3, 2), label="rounded cuts")
ax.axvline(bound, color="k", label="upper bound")
ax.set(xlabel="edges cut", ylabel="count")
ax.legend(frameon=False, loc=(0.6, 0.7))
plt.savefig("max_cut.png")
