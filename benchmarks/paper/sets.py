"""The second experiment: ten data sets, through the Gaussian kernel."""

import functools
import time

import numpy as np
from sklearn.cluster import KMeans
from sklearn.decomposition import NMF
from sklearn.preprocessing import normalize

from admmkit.graphs import gaussian_graph
from admmkit.metrics import clustering_accuracy
from admmkit.problems import SparseSpectral
from benchmarks.data import load
from benchmarks.paper.cache import cached
from benchmarks.paper.methods import SIGMA, outcome, solve

WIDTHS, BETAS, REPEATS = (1e-3, 1e-2, 1e-1, 1.0), (1e-4, 1e-3, 1e-2), 20
#: Each column's method and its cap on iterations. SSC-ADMM stops well before its cap.
COLUMNS = {
    "SC": ("sc", 1),
    "SSC": ("convex", 20),
    "SSC-PG": ("pg", 100),
    "SSC-ADMM": ("admm", 1000),
}
#: On these sets an iteration is dearest, so the caps of SSC and SSC-PG are halved.
COSTLY = ("pie", "coil20", "ar")
NMF_CAP = 100
#: The solvers are timed at one point of the grid, where SSC-PG is allowed more iterations.
TIMED_WIDTH, TIMED_BETA, TIMED_CAP = 0.1, 1e-3, 1000


@functools.lru_cache(1)
def _table(name: str) -> tuple[np.ndarray, np.ndarray, int]:
    X, y = load(name)
    return X, y, len(set(y))


@functools.lru_cache(1)
def graph(name: str, width: float) -> np.ndarray | None:
    """Return exp(−d² / (width · mean d²)), or None if that leaves most rows without an edge."""
    X = _table(name)[0]
    try:
        return gaussian_graph(X, gamma=1 / (width * 2 * X.var(axis=0).sum()))
    except ValueError:
        return None


def _kmeans_accuracy(rows: np.ndarray, y: np.ndarray, seeds: range | list[int]) -> float:
    fits = (KMeans(len(set(y)), n_init=1, random_state=seed).fit(rows) for seed in seeds)
    return 100 * np.mean([clustering_accuracy(y, fit.labels_) for fit in fits])


@cached
def kmeans(name: str) -> dict:
    X, y, _ = _table(name)
    return {"accuracy": _kmeans_accuracy(X, y, range(REPEATS))}


@cached
def nmf(name: str) -> dict:
    X, y, k = _table(name)
    scores = []
    for seed in range(REPEATS):
        model = NMF(k, init="random", solver="mu", max_iter=NMF_CAP, random_state=seed)
        weights = model.fit_transform(X) * np.linalg.norm(model.components_, axis=1)
        scores.append(_kmeans_accuracy(weights, y, [seed]))
    return {"accuracy": np.mean(scores)}


@cached
def gaussian(method: str, cap: int, name: str, width: float, beta: float) -> dict:
    (_, y, k), W = _table(name), graph(name, width)
    if W is None:
        return {}
    result = solve(method, W, k, beta, cap)
    accuracy = _kmeans_accuracy(normalize(result.embedding), y, range(REPEATS))
    return outcome(result) | {"accuracy": accuracy}


def grid(method: str, cap: int, name: str) -> list[dict]:
    """Return the cells of the paper's grid, without those whose graph is empty."""
    cap //= 2 if name in COSTLY and method in ("convex", "pg") else 1
    betas = (0,) if method == "sc" else BETAS
    cells = [gaussian(method, cap, name, width, beta) for width in WIDTHS for beta in betas]
    return [cell for cell in cells if cell]


@cached
def timed(method: str, name: str) -> dict:
    """Return the CPU time and the objective after each iteration; "ours" is the default solver."""
    W, k = graph(name, TIMED_WIDTH), _table(name)[2]

    def run(cap: int, callback: object = None) -> object:
        if method != "ours":
            return solve(method, W, k, TIMED_BETA, cap, callback=callback)
        problem = SparseSpectral(W, k, beta=TIMED_BETA, sigma=SIGMA)
        return problem.solve(max_iter=cap, callback=callback, progress=False)

    run(2)  # compiles the kernels
    clock = [time.process_time()]
    result = run(TIMED_CAP, lambda step: clock.append(time.process_time()))
    seconds = np.array(clock[1:]) - clock[0]
    return outcome(result) | {"seconds": seconds, "objectives": result.history["objective"]}
