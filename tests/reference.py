"""Plain NumPy versions of what the kernels do. They import nothing from admmkit."""

import numpy as np
import scipy.linalg
from scipy import sparse


def laplacian(W, tau=0.0):
    W = W.toarray() if sparse.issparse(W) else np.asarray(W, dtype=float)
    scale = (W.sum(axis=1) + tau) ** -0.5
    return np.eye(len(W)) - scale[:, None] * W * scale


def huber_gradient(P, beta, sigma):
    return np.clip(P / sigma, -beta, beta)


def huber(P, beta, sigma):
    Z = huber_gradient(P, beta, sigma)  # the maximiser in the paper's definition
    return np.vdot(P, Z) - sigma / 2 * np.vdot(Z, Z)


def huber_prox(V, step, beta, sigma):
    return V - step * np.clip(V / (sigma + step), -beta, beta)


def objective(L, U, beta, sigma):
    return np.vdot(U, L @ U) + huber(U @ U.T, beta, sigma)


def stationarity(L, U, beta, sigma):
    GU = huber_gradient(U @ U.T, beta, sigma) @ U
    R = L @ U + GU
    return np.linalg.norm(R - U @ (U.T @ R)) / np.linalg.norm(GU)


def top(M, k):
    return scipy.linalg.eigh(M, subset_by_index=[len(M) - k, len(M) - 1])[1]


def algorithm_1(L, k, beta, sigma, rho=1.05, mu_max=1e10, max_iter=2000):
    """The paper's Algorithm 1, line by line. Returns U and the Lagrangian after each iteration."""
    U = top(-L, k)
    P, Y = U @ U.T, np.zeros_like(L)
    mu = 1.01 * np.sqrt(rho + 1) / sigma
    lagrangians = []
    for _ in range(max_iter):
        U = top(P - (L - Y) / mu, k)
        UU, P_old = U @ U.T, P
        P = huber_prox(UU - Y / mu, 1 / mu, beta, sigma)
        R = P - UU
        Y = Y + mu * R
        mu = min(mu_max, rho * mu)
        lagrangians.append(
            np.vdot(L, UU) + huber(P, beta, sigma) + np.vdot(Y, R) + mu / 2 * np.vdot(R, R)
        )
        if max(np.abs(P - P_old).max(), np.abs(R).max()) <= 1e-6:
            break
    return U, np.array(lagrangians)


def proximal_gradient(L, k, beta, sigma, max_iter=20_000):
    """The paper's SSC-PG, stopped on the change in UUᵀ. Returns U and the count of iterations."""
    U, count = top(-L, k), 0
    while count < max_iter:
        P, count = U @ U.T, count + 1
        U = top(P - sigma * (L + huber_gradient(P, beta, sigma)), k)
        if np.abs(U @ U.T - P).max() <= 1e-6:
            break
    return U, count
