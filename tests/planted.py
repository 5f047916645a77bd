"""Problems with a known answer, which the tests and the benchmarks of the models share."""

import numpy as np
from scipy import sparse

#: The objectives of four compressed modes at β = 0.1, by n, in Wang and Yang's ManPQN paper.
PUBLISHED_MODES = {64: 1.424, 128: 1.885, 256: 2.489, 512: 3.286}


def relative_error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def low_rank(shape, rank, rng, condition=1.0):
    left = rng.standard_normal((shape[0], rank)) * np.geomspace(1, 1 / condition, rank)
    return left @ rng.standard_normal((rank, shape[1]))


def corrupted(shape, rank, share, size=50.0, noise=0.0, condition=1.0, seed=0):
    """Return the data, their low-rank part, and their errors, which are uniform up to `size`."""
    rng = np.random.default_rng(seed)
    L = low_rank(shape, rank, rng, condition)
    S = (rng.random(shape) < share) * rng.uniform(-size, size, shape)
    return L + S + noise * rng.standard_normal(shape), L, S


def incomplete(shape, rank, share, noise=0.0, condition=1.0, seed=0):
    """Return the data, of which `share` is seen, and the whole low-rank matrix."""
    rng = np.random.default_rng(seed)
    L = low_rank(shape, rank, rng, condition)
    return np.where(rng.random(shape) < share, L + noise * rng.standard_normal(shape), np.nan), L


def spiked(n, p, k, support, strength=5.0, seed=0):
    """Return white noise plus k components, and their loadings: `support` features each."""
    rng = np.random.default_rng(seed)
    U = np.eye(p, k * support) @ np.kron(np.eye(k), np.ones((support, 1))) / np.sqrt(support)
    U *= rng.choice([-1, 1], (p, 1))
    scores = rng.standard_normal((n, k)) * strength * np.linspace(1, 0.7, k)
    return scores @ U.T + rng.standard_normal((n, p)), U


def supports(U):
    return {tuple(np.flatnonzero(column)) for column in U.T}


def free_electron(n, length=50.0):
    """Return −½ the periodic second difference."""
    shift = sparse.eye_array(n, k=1) + sparse.eye_array(n, k=1 - n)
    return sparse.csr_array(2 * sparse.eye_array(n) - shift - shift.T) / (2 * (length / n) ** 2)


def fantope_optimum(W, k, beta):
    """Return CVXPY's least ⟨L, Q⟩ + β‖Q‖₁ over the Fantope."""
    import cvxpy as cp

    W = sparse.csr_array(W).toarray()
    degrees, identity = W.sum(axis=1), np.eye(len(W))
    L, Q = identity - W / np.sqrt(np.outer(degrees, degrees)), cp.Variable(W.shape, PSD=True)
    objective = cp.Minimize(cp.sum(cp.multiply(L, Q) + beta * cp.abs(Q)))
    problem = cp.Problem(objective, [identity - Q >> 0, cp.trace(Q) == k])
    return problem.solve(solver="SCS", eps=1e-9, max_iters=200_000)


def video(frames=200, height=120, width=160, side=20, noise=0.0, speed=1.0, seed=0):
    """Return uint8 frames as rows, their still background, and where a moving square is."""
    rng, (y, x) = np.random.default_rng(seed), np.ogrid[:height, :width]
    still = np.round(
        90 + 40 * np.sin(x / 17) * np.cos(y / 11) + rng.uniform(0, 30, (height, width))
    )
    moving = np.zeros((frames, height, width), bool)
    for t, frame in enumerate(moving):
        left = int(speed * t * (width - side) / frames) % (width - side)
        top = int((height - side) * (0.5 + 0.3 * np.sin(3 * speed * t / frames)))
        frame[top : top + side, left : left + side] = True
    film = np.where(moving, 240, still) + noise * rng.standard_normal(moving.shape)
    film = film.round().clip(0, 255).astype(np.uint8)
    return film.reshape(frames, -1), still.ravel(), moving.reshape(frames, -1)


def ratings(shape=(900, 1500), share=0.06, rank=8, strength=0.45, noise=0.8, seed=0):
    """Return rows, columns and whole stars, in random order, with long-tailed counts."""
    rng, (m, n) = np.random.default_rng(seed), shape
    odds = np.outer(rng.lognormal(0, 0.9, m), rng.lognormal(0, 1.2, n))
    chosen = np.argsort(rng.exponential(size=m * n) / odds.ravel())[: int(share * m * n)]
    rows, columns = np.divmod(rng.permutation(chosen), n)
    taste = low_rank(shape, rank, rng, condition=3.0)
    scores = 3.55 + rng.normal(0, 0.4, (m, 1)) + rng.normal(0, 0.45, n)
    scores += strength * taste / taste.std() + rng.normal(0, noise, shape)
    return rows, columns, scores[rows, columns].round().clip(1, 5)


def offsets(M, ridge):
    """Return the mean of a COO matrix's entries, plus ridge offsets of its rows and columns."""
    (m, n), rest = M.shape, M.data - M.data.mean()
    a, b = np.zeros(m), np.zeros(n)
    for _ in range(30):
        a = np.bincount(M.row, rest - b[M.col], m) / (np.bincount(M.row, minlength=m) + ridge)
        b = np.bincount(M.col, rest - a[M.row], n) / (np.bincount(M.col, minlength=n) + ridge)
    return M.data.mean() + a[:, None] + b
