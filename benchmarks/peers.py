"""Pymanopt on the objective of `SparseSpectral`, set up as its documentation advises."""

import numpy as np
import pymanopt
from pymanopt.manifolds import Grassmann
from pymanopt.optimizers import ConjugateGradient, TrustRegions

OPTIMIZERS = {"conjugate gradient": ConjugateGradient, "trust regions": TrustRegions}


def pymanopt_solve(name, L, start, beta, sigma, gradient_norm, max_time):
    """Return the U that an optimizer reaches, given exact NumPy derivatives that share work."""
    manifold = Grassmann(*start.shape)
    last = {}

    def at(U):
        if "U" not in last or not np.array_equal(last["U"], U):
            P = U @ U.T
            G = np.divide(P, sigma)
            last.clear()
            last.update(U=U.copy(), P=P, G=np.clip(G, -beta, beta, out=G))
        return last["P"], last["G"]

    @pymanopt.function.numpy(manifold)
    def cost(U):
        P, G = at(U)
        return np.vdot(U, L @ U) + np.vdot(P, G) - sigma / 2 * np.vdot(G, G)

    @pymanopt.function.numpy(manifold)
    def gradient(U):
        G = at(U)[1]
        if "gradient" not in last:
            last["gradient"] = 2 * (L @ U + G @ U)
        return last["gradient"]

    @pymanopt.function.numpy(manifold)
    def hessian(U, D):
        G = at(U)[1]
        if "curved" not in last:
            last["curved"] = np.abs(G) < beta
        change = np.hstack([U, D]) @ np.hstack([D, U]).T
        change *= last["curved"]
        return 2 * (L @ D + G @ D + change @ U / sigma)

    problem = pymanopt.Problem(
        manifold, cost, euclidean_gradient=gradient, euclidean_hessian=hessian
    )
    optimizer = OPTIMIZERS[name](
        min_gradient_norm=gradient_norm, max_iterations=20_000, max_time=max_time, verbosity=0
    )
    return optimizer.run(problem, initial_point=start).point
