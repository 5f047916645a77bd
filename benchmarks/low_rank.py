"""The low-rank models beside their peers: sections of ``python -m benchmarks.models``."""

import resource
import warnings

import numpy as np
from numpy.linalg import norm
from scipy import sparse
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer, SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from admmkit import LowRankImputer
from admmkit.penalties import L1, SingularValues
from admmkit.problems import MatrixCompletion, RobustPCA
from benchmarks.data import corpus
from benchmarks.sections import row, table, timed
from tests import planted


def shrunk(Z, threshold):
    U, s, Vt = np.linalg.svd(Z, full_matrices=False)
    kept = s > threshold
    return (U[:, kept] * (s[kept] - threshold)) @ Vt[kept]


def inexact_alm(M):
    """Solve principal component pursuit, with μ growing by 1.5 until M is matched to 1e-7."""
    weight, top = max(M.shape) ** -0.5, norm(M, 2)
    Y, S, mu = M / max(top, abs(M).max() / weight), 0.0, 1.25 / top
    while True:
        X = shrunk(M - S + Y / mu, 1 / mu)
        rest = M - X + Y / mu
        S = rest - rest.clip(-weight / mu, weight / mu)
        Y, mu = Y + mu * (M - X - S), 1.5 * mu
        if norm(M - X - S) < 1e-7 * norm(M):
            return X


def soft_impute(M, steps=100):
    """Shrink and refill, with a weight that falls from a half to a fiftieth of the largest."""
    gaps, X = np.isnan(M), np.zeros(M.shape)
    for weight in norm(np.nan_to_num(M), 2) * np.geomspace(0.5, 0.02, steps):
        X = shrunk(np.where(gaps, X, M), weight)
    return X


def pace(shape=(1000, 800)):
    table("Problem", "Method", "Error", "Rank", "Seconds", "In full SVDs")
    problems = {
        "10% gross errors": (planted.corrupted, 0.1, RobustPCA, inexact_alm),
        "15% seen": (planted.incomplete, 0.15, MatrixCompletion, soft_impute),
    }
    for name, (plant, share, model, peer) in problems.items():
        M, L, *_ = plant(shape, 10, share, noise=0.1)
        model(M).solve()  # compiles
        svd = min(timed(np.linalg.svd, np.nan_to_num(M), False)[1] for _ in range(3))
        methods = {model.__name__: lambda M, model=model: model(M).solve().low_rank}
        for label, method in (methods | {peer.__name__: peer}).items():
            X, seconds = timed(method, M)
            error, rank = planted.relative_error(X, L), np.linalg.matrix_rank(X)
            row(name, label, f"{error:.1e}", rank, f"{seconds:.1f}", f"{seconds / svd:.1f}")


def prox(shape=(1000, 800)):
    """Shrink singular values as a user's model does: with no guess of their vectors."""
    table("Rank", "Error", "In full SVDs")
    penalty, step = SingularValues(L1(1.0)), 0.12 * sum(np.sqrt(shape))  # just above the noise
    for rank in (10, 50, 200):
        M = planted.corrupted(shape, rank, 0, noise=0.1)[0]
        runs = [(timed(penalty.prox, M, step), timed(shrunk, M, step)) for _ in range(3)]
        (X, ours), (exact, theirs) = (
            min(side, key=lambda r: r[1]) for side in zip(*runs, strict=True)
        )
        row(rank, f"{planted.relative_error(X, exact):.0e}", f"{ours / theirs:.2f}")


def video():
    table("Noise", "Rank", "Error of the background", "Pixels put in the wrong part", "Seconds")
    RobustPCA(planted.video(40, 20, 30, 4)[0]).solve()  # compiles
    for noise in (0, 2):
        M, still, moving = planted.video(noise=noise)
        result, seconds = timed(lambda M=M: RobustPCA(M).solve(progress=False))
        error = planted.relative_error(result.low_rank, np.broadcast_to(still, M.shape))
        wrong = np.count_nonzero((abs(result.sparse) > 20) != moving)
        row(noise, result.rank, f"{error:.0e}", wrong, f"{seconds:.1f}")


def spikes(shape=(200, 150), seeds=3):
    table(
        f"Seen, of {shape[0]} x {shape[1]}",
        "RobustPCA",
        "MatrixCompletion",
        "Median seconds of RobustPCA",
    )
    warnings.filterwarnings("ignore", "The penalty is too strong")
    for share in (0.9, 0.5, 0.3):
        runs = []
        for seed in range(seeds):
            M, L, _ = planted.corrupted(shape, 5, 0.03, noise=0.1, seed=seed)
            gaps = np.random.default_rng(seeds + seed).random(shape) > share
            M[gaps] = np.nan
            robust, seconds = timed(lambda M=M: RobustPCA(M).solve(progress=False))
            fits = robust.low_rank, MatrixCompletion(M).solve(progress=False).low_rank
            runs.append((*(planted.relative_error(X[gaps], L[gaps]) for X in fits), seconds))
        *errors, seconds = np.transpose(runs)
        row(f"{share:.0%}", *(f"{e.max():.1%}" for e in errors), f"{np.median(seconds):.1f}")


def huge(m=50_000, n=10_000, count=5_000_000, rank=10):
    """Run this section alone, or first: its memory is the peak of the process."""
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((rank, m)), rng.standard_normal((rank, n))
    i, j = np.divmod(rng.choice(m * n, count + 10_000, replace=False), n)
    truth = sum(a[i] * b[j] for a, b in zip(A, B, strict=True))
    noisy = truth[:count] + 0.1 * rng.standard_normal(count)
    M = sparse.csr_array((noisy, (i[:count], j[:count])), (m, n))
    i, j, truth = (array[count:].copy() for array in (i, j, truth))
    result, seconds = timed(lambda: MatrixCompletion(M).solve(progress=False))
    error = planted.relative_error(result.predict(i, j), truth)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    table("Status", "Rank", "Error on other cells", "Seconds", "Peak GB")
    row(result.status, result.rank, f"{error:.1e}", f"{seconds:.0f}", f"{peak:.1f}")


def stars(seeds=3):
    table("Shape", "Taste", "The mean", "Offsets", "MatrixCompletion", "Gain", "Seconds")
    warnings.filterwarnings("ignore", ".* with no entry seen")
    for shape, strength in (((300, 400), 0.45), *(((900, 1500), s) for s in (0.35, 0.45, 0.6))):
        runs = []
        for seed in range(seeds):
            i, j, v = planted.ratings(shape, strength=strength, seed=seed)
            fit, test = slice(len(v) // 10, None), slice(len(v) // 10)
            M = sparse.coo_array((v[fit], (i[fit], j[fit])), shape)
            result, seconds = timed(lambda M=M: MatrixCompletion(M).solve(progress=False))
            offsets = [planted.offsets(M, ridge)[i[test], j[test]] for ridge in (2, 4, 8)]
            guesses = v[fit].mean(), *offsets, result.predict(i[test], j[test])
            mean, *others, ours = (np.sqrt(np.mean((g - v[test]) ** 2)) for g in guesses)
            runs.append((mean, min(others), ours, seconds))
        *errors, seconds = np.mean(runs, axis=0)
        gain = 1 - errors[2] / errors[1]
        cells = *(f"{error:.3f}" for error in errors), f"{gain:.1%}", f"{seconds:.1f}"
        row(f"{shape[0]} x {shape[1]}", strength, *cells)


def imputing(rows=1500, columns=100):
    """Hide a fifth of the cells of each table of the corpus."""
    scaled = make_pipeline(StandardScaler(), KNNImputer())
    methods = {
        "MatrixCompletion": lambda M: MatrixCompletion(M).solve(progress=False).completed,
        "LowRankImputer": LowRankImputer().fit_transform,
        "IterativeImputer": IterativeImputer().fit_transform,
        "KNNImputer": KNNImputer().fit_transform,
        "KNNImputer, standardised": lambda M: scaled[0].inverse_transform(scaled.fit_transform(M)),
        "Column means": SimpleImputer().fit_transform,
    }
    warnings.filterwarnings("ignore", r".*(Early stopping|no entry seen)")
    runs = []
    for _, X, _ in corpus("tables"):
        X = np.random.default_rng(0).permutation(X)[:rows, :columns]
        hidden, units = np.random.default_rng(1).random(X.shape) < 0.2, X.std(axis=0)
        for method in methods.values():
            filled, seconds = timed(method, np.where(hidden, np.nan, X))
            misses = ((filled - X) / np.where(units, units, 1))[hidden]
            runs.append((np.sqrt(np.mean(misses**2)), seconds))
    errors, seconds = np.reshape(runs, (-1, len(methods), 2)).T
    table("Method", "Mean error", "Geometric mean", "Tables where it beats the first", "Seconds")
    for name, own, spent in zip(methods, errors, seconds, strict=True):
        means = f"{own.mean():.3f}", f"{np.exp(np.log(own).mean()):.3f}"
        row(name, *means, f"{np.sum(own < errors[0])}/{len(own)}", f"{spent.sum():.0f}")
    print(f"\nWithin 10% of IterativeImputer on {np.sum(errors[0] < 1.1 * errors[2])} tables.")
