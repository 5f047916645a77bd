"""The paths for large problems: ``python -m benchmarks.scale [GROUP ...]``.

Each measurement has a process of its own, so that its peak memory is its own.
"""

import multiprocessing
import os
import re
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from sklearn.cluster import SpectralClustering
from sklearn.metrics import adjusted_rand_score

from admmkit import SparseSpectralClustering
from admmkit.graphs import neighbors_graph
from admmkit.kernels.passes import Passes
from admmkit.metrics import clustering_accuracy
from admmkit.penalties import SmoothL1
from admmkit.penalties.base import formula_of
from admmkit.problems import SparseSpectral
from admmkit.problems._spectral.distributed import DistributedTerm
from benchmarks.data import blobs, load
from benchmarks.parts import chosen_parts
from benchmarks.timing import shortest, timed

K = 10


def _measured(work, *arguments) -> str:
    warnings.simplefilter("ignore")
    seconds, words = work(*arguments)
    # Linux only. The peak that getrusage gives would include the parent's.
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024e-9
    return f"{seconds:.1f} s, {peak:.2f} GB, {words}"


def report(title: str, work, *arguments) -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        print(f"{title}: {pool.submit(_measured, work, *arguments).result()}", flush=True)


def _solve(n: int) -> tuple[float, str]:
    X, y = blobs(n)
    W = neighbors_graph(X, 15)
    seconds, result = timed(lambda: SparseSpectral(W, K).solve(method="pg"))
    return seconds, f"accuracy {clustering_accuracy(y, result.labels):.1%}, {result}"


def _fit(model, n: int) -> tuple[float, str]:
    X, y = blobs(n)
    seconds = timed(partial(model.fit, X))[0]
    accuracy = clustering_accuracy(y, model.labels_)
    return seconds, f"accuracy {accuracy:.1%}, {getattr(model, 'result_', '')}"


def exact() -> None:
    report("Exact solve, 100,000 nodes", _solve, 100_000)
    W = neighbors_graph(blobs(8000)[0], 15)
    admm, pg = (SparseSpectral(W, K).solve(method=method) for method in ("admm", "pg"))
    print(f"Objectives at 8,000 nodes: admm {admm.objective:.7f}, pg {pg.objective:.7f}")


def sampled() -> None:
    for name, (X, y) in {"blobs": blobs(20_000), "letter_full": load("letter_full")}.items():
        X, k = np.unique(X, axis=0), len(set(y))
        W = neighbors_graph(X, 15)
        true, rough = (SparseSpectral(W, k).solve(method=m) for m in ("pg", "sampled"))
        plain = SparseSpectral(W, k, beta=0).solve()
        print(f"{name}, {len(X):,} distinct rows\n  exact:   {true}")
        for title, result in (("sampled: ", rough), ("beta = 0:", plain)):
            agreement = adjusted_rand_score(true.labels, result.labels)
            print(f"  {title}{result}, ARI with the exact labels {agreement:.3f}", flush=True)


def fits() -> None:
    for n in (10_000, 100_000, 1_000_000):
        report(f"Default fit, {n:,} rows", _fit, SparseSpectralClustering(K), n)


def peer() -> None:
    model = SpectralClustering(
        K, affinity="nearest_neighbors", eigen_solver="amg", n_jobs=-1, random_state=0
    )
    for n in (10_000, 100_000):
        report(f"scikit-learn with amg, {n:,} rows", _fit, model, n)


def dask() -> None:
    """Time one pass here and on two worker processes, which have the same two cores."""
    from distributed import Client, LocalCluster

    layout = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(**layout, dashboard_address=None) as cluster, Client(cluster) as client:
        for n in (2_000, 10_000, 30_000, 100_000):
            U = np.linalg.qr(np.random.default_rng(0).standard_normal((n, K)))[0]
            passes = Passes.of(n, *formula_of(SmoothL1(0.03 * K / n, 0.3)))
            with patch.dict(os.environ, ADMMKIT_NUM_THREADS="2"):
                terms = passes.gradient, DistributedTerm(passes, client)
                here, there = shortest(*(partial(term, U) for term in terms), rounds=3)
            print(f"One pass, {n:,} nodes: {here:.3f} s here, {there:.3f} s on Dask", flush=True)


GROUPS = {f.__name__: f for f in (exact, sampled, fits, peer, dask)}

if __name__ == "__main__":
    for name in chosen_parts(GROUPS, __doc__):
        GROUPS[name]()
