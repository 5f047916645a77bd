"""AManPG in NumPy, after Huang and Wei's extension of FISTA to the Stiefel manifold (2022).

It minimises f(X) + β‖X‖₁. Each step solves a proximal problem in the tangent space by a
semismooth Newton method on its multiplier, and every fifth is checked against a safe step.
"""

import numpy as np
from scipy.linalg import solve_sylvester


def polar(X):
    values, vectors = np.linalg.eigh(X.T @ X)
    return X @ ((vectors / np.sqrt(values)) @ vectors.T)


def inverse_retraction(X, Y):
    """Return the tangent V at X for which polar(X + V) = Y."""
    M = X.T @ Y
    return Y @ solve_sylvester(M, M.T, 2 * np.eye(len(M))) - X


def proximal_direction(X, G, t, beta, multiplier, tol):
    """Return the tangent V that minimises ⟨G, V⟩ + ‖V‖²/2t + β‖X + V‖₁, and its multiplier."""
    base, identity = X - t * G, np.eye(X.shape[1])

    def at(S):
        B = base + X @ S
        Z = B - np.clip(B, -t * beta, t * beta)
        E = X.T @ Z
        E = (E + E.T) / 2 - identity
        return Z, E, np.linalg.norm(E)

    Z, E, size = at(multiplier)
    for _ in range(10):
        if size * size <= tol:
            break
        free, damping = Z != 0, 0.2 * min(size, 0.1)
        step, residual = np.zeros_like(E), -E
        direction, square = residual, size * size
        for _ in range(50):
            image = X.T @ (free * (X @ direction))
            image = (image + image.T) / 2 + damping * direction
            length = square / np.vdot(direction, image)
            step, residual = step + length * direction, residual - length * image
            last, square = square, np.vdot(residual, residual)
            if square < 1e-4 * size * size:
                break
            direction = residual + square / last * direction
        for share in 0.5 ** np.arange(10):
            Z, E, smaller = at(multiplier + share * step)
            if smaller < (1 - 1e-3 * share) * size:
                break
        multiplier, size = multiplier + share * step, smaller
    return Z - X, multiplier


def amanpg(loss, gradient, lipschitz, beta, start, max_iter=30_000):
    """Return X, its objective and the count of steps, once ‖V/t‖² < 1e-8 for each entry."""

    def objective(X):
        return loss(X) + beta * np.abs(X).sum()

    t, goal = 1 / lipschitz, 1e-8 * start.size
    inner = max(1e-13, min(1e-11, 1e-3 * goal * t * t))
    X = Y = safe = polar(start)
    weight, multiplier = 1.0, np.zeros((start.shape[1],) * 2)
    checked, level = multiplier, objective(X)
    for steps in range(max_iter):
        if steps % 5 == 0:
            V, checked = proximal_direction(safe, gradient(safe), t, beta, checked, inner)
            if np.vdot(V, V) < goal * t * t:
                return safe, level, steps
            for share in 0.5 ** np.arange(5):
                value = objective(rival := polar(safe + share * V))
                if value <= level - 1e-4 * share * np.vdot(V, V):
                    break
            if value < (level := objective(X)):
                X, Y, weight, level = rival, rival, 1.0, value
            safe = X
        V, multiplier = proximal_direction(Y, gradient(Y), t, beta, multiplier, inner)
        last, X = X, polar(Y + V)
        before, weight = weight, (1 + np.sqrt(1 + 4 * weight * weight)) / 2
        Y = polar(X + (1 - before) / weight * inverse_retraction(X, last))
    return X, objective(X), max_iter
