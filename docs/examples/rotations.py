"""Rotations from relative ones, 30% of them wrong: minimise Σ ‖Rᵢ − MᵢⱼRⱼ‖."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import special_ortho_group

from admmkit import OrthogonalProblem
from admmkit.penalties import GroupL1

rng, n = np.random.default_rng(0), 40
planted = special_ortho_group.rvs(3, n, random_state=0)
i, j = np.triu_indices(n, 1)
M = planted[i] @ planted[j].swapaxes(1, 2)
wrong = rng.random(len(M)) < 0.3
M[wrong] = special_ortho_group.rvs(3, wrong.sum(), random_state=1)


class Rotations(OrthogonalProblem):
    penalty = GroupL1(1.0)

    def initial_point(self):
        return np.tile(np.eye(3), (n, 1, 1))  # each keeps this determinant

    def loss(self, R):
        return 0.0

    def gradient(self, R):
        return np.zeros_like(R)

    def lift(self, R):
        return (R[i] - M @ R[j]).reshape(-1, 9)

    def adjoint(self, z):
        Z, total = z.reshape(-1, 3, 3), np.zeros((n, 3, 3))
        np.add.at(total, i, Z)
        np.add.at(total, j, -M.swapaxes(1, 2) @ Z)
        return total


result = Rotations().solve()

aligned = result.x @ result.x[0].T @ planted[0]  # the data leave one common rotation open
assert result.converged and np.abs(aligned - planted).max() < 1e-5
assert np.array_equal(result.z.any(axis=1), wrong)

ax = plt.subplots(figsize=(6, 2.8), layout="constrained")[1]
misfit = np.linalg.norm(result.z, axis=1)
ax.plot(np.flatnonzero(~wrong), misfit[~wrong], ".", label="right")
ax.plot(np.flatnonzero(wrong), misfit[wrong], ".", label="wrong")
ax.set(xlabel="measurement", ylabel="‖Rᵢ − MᵢⱼRⱼ‖")
ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 0.05), ncols=2)
plt.savefig("rotations.png")
