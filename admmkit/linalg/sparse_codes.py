"""Sparse self-representation: each row as a combination of a few others."""

import numpy as np
from scipy import linalg
from scipy.linalg.lapack import dposv

from admmkit._types import Array
from admmkit.kernels.threads import run_all

#: Added to the diagonal, relative to it, so that dependent rows can be active together.
JITTER = 1e-11
#: The splitting's step sizes for the coefficients and for the errors, and its over-relaxation.
STEP_CODES, STEP_ERRORS, RELAXATION = 0.02, 0.1, 1.8
#: A row is finished after this many steps at the latest.
MAX_STEPS = 2000
#: Rows that the splitting works on at once.
BATCH = 128


def lasso_codes(G: Array, threshold: float, affine: bool) -> Array:
    """Return the C whose row j minimises ½‖xⱼ − cX‖² + threshold ‖c‖₁ with cⱼ = 0; G is XXᵀ."""
    return np.array([_lasso_row(G, j, threshold, affine) for j in range(len(G))])


def _lasso_row(G: Array, j: int, threshold: float, affine: bool) -> Array:
    """Solve one lasso exactly by an active-set method, which correlated rows do not slow down."""
    active, signs, c, multiplier = np.empty(0, np.intp), np.empty(0), np.empty(0), 0.0
    if affine:  # start from the nearest row, which is feasible
        distances = G.diagonal() - 2 * G[j]
        distances[j] = np.inf
        active, signs, c = distances.argmin(keepdims=True), np.ones(1), np.ones(1)
        multiplier = G[j, active[0]] - G[active[0], active[0]] - threshold
    for _ in range(10 * len(G)):  # the objective falls at each step, so only rounding could cycle
        correlations = G[j] - c @ G[active] - multiplier
        correlations[j] = correlations[active] = 0
        new = np.abs(correlations).argmax()
        if abs(correlations[new]) <= threshold * (1 + 1e-7):
            break
        active = np.concatenate([active, [new]])
        signs, c = np.concatenate([signs, [np.sign(correlations[new])]]), np.concatenate([c, [0.0]])
        while len(active):
            rhs = G[j, active] - threshold * signs
            goal, multiplier = _solve_face(G[active[:, None], active], rhs, affine)
            crossing = np.flatnonzero(goal * signs < 0)
            if not len(crossing):
                c = goal
                break
            # Go towards the goal until the first coefficient reaches zero, and drop that one.
            shares = c[crossing] / (c[crossing] - goal[crossing])
            stays = np.arange(len(c)) != crossing[shares.argmin()]
            active, signs, c = active[stays], signs[stays], (c + shares.min() * (goal - c))[stays]
    code = np.zeros(len(G))
    code[active] = c
    return code


def _solve_face(A: Array, b: Array, affine: bool) -> tuple[Array, float]:
    """Minimise ½cᵀAc − bᵀc, with Σc = 1 if `affine`; return c and that constraint's multiplier."""
    if not affine:
        A.flat[:: len(A) + 1] *= 1 + JITTER
        return dposv(A, b)[1], 0.0
    # Where Σc = 1, a constant added to A and b changes nothing, and it makes A definite.
    shift = A.trace() / len(A)
    A += shift
    A.flat[:: len(A) + 1] *= 1 + JITTER
    free, along = dposv(A, np.column_stack([b + shift, np.ones(len(b))]))[1].T
    multiplier = (free.sum() - 1) / along.sum()
    return free - multiplier * along, multiplier


def robust_codes(X: Array, weight: float, affine: bool, tolerance: float) -> Array:
    """Return the C whose row j minimises ‖c‖₁ + weight ‖xⱼ − cX‖₁ with cⱼ = 0, nearly.

    This is ADMM in its Douglas–Rachford form, on the pair of c and the error e = xⱼ − cX. The
    rows are separate problems, each stopped when a step moves it by `tolerance` times its
    objective, and float32 is ample for a graph.
    """
    n, d = X.shape
    X = weight * X
    step_errors = STEP_ERRORS * np.abs(X).mean()
    # The projection of (c, e) on cX + e = x has the coefficients c·keep + (x − e)·fit.
    ratio = STEP_CODES / step_errors
    keep = linalg.inv(np.eye(n) + ratio * X @ X.T)
    fit = ratio * X.T @ keep
    offset = np.zeros(n)
    if affine:
        offset = keep.sum(axis=0) / keep.sum()
        keep, fit = (M - np.outer(M.sum(axis=1), offset) for M in (keep, fit))
    project = np.vstack([keep, -fit]).astype(np.float32)
    constant, X = (X @ fit + offset).astype(np.float32), X.astype(np.float32)
    steps = np.repeat([STEP_CODES, step_errors], [n, d]).astype(np.float32)
    C = np.zeros((n, n))

    def solve(rows: np.ndarray) -> None:
        state = np.zeros((len(rows), n + d), np.float32)
        for count in range(1, MAX_STEPS + 1):
            z = state - np.minimum(np.maximum(state, -steps), steps)  # soft threshold
            z[np.arange(len(rows)), rows] = 0
            c = (2 * z - state) @ project + constant[rows]
            move = np.hstack([c, X[rows] - c @ X]) - z
            state += RELAXATION * move
            if count % 10 == 0:
                C[rows] = z[:, :n]
                going = np.abs(move).sum(axis=1) > tolerance * np.abs(z).sum(axis=1)
                rows, state = rows[going], state[going]
                if not len(rows):
                    return

    run_all(solve, np.array_split(np.arange(n), -(-n // BATCH)))
    return C
