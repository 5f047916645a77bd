"""Speed costs no trust: threads, processes, caches and the caller's settings."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from admmkit.kernels.threads import serial_libraries
from admmkit.problems import SparseSpectral
from tests.toys import blob_graph

W = blob_graph(1400, 9)[0]
SOLVE = """
from tests.toys import blob_graph
from admmkit.problems import SparseSpectral
from admmkit.kernels import chebyshev, sweeps
import numba.core.event

with numba.core.event.install_recorder("numba:compile") as compiles:
    result = SparseSpectral(blob_graph()[0], 3).solve()
print(len(compiles.buffer), repr(result.objective))
"""


def embed(method="admm"):
    return SparseSpectral(W, 9, n_init=3).solve(method=method).embedding


def solve_in_a_new_process(preamble="", **environment):
    output = subprocess.check_output(
        [sys.executable, "-W", "error", "-c", preamble + SOLVE],
        cwd=Path(__file__).parents[1],
        env=os.environ | environment,
    )
    compiles, objective = output.split()
    expected = SparseSpectral(blob_graph()[0], 3).solve().objective
    assert float(objective) == pytest.approx(expected, rel=1e-6)
    return int(compiles)


@pytest.fixture(autouse=True)
def _several_threads(monkeypatch):
    monkeypatch.setenv("ADMMKIT_NUM_THREADS", "2")


@pytest.mark.parametrize("method", ["admm", "pg", "sampled"])
def test_every_thread_count_gives_the_same_bits(monkeypatch, method):
    results = []
    for count in (1, 3):
        monkeypatch.setenv("ADMMKIT_NUM_THREADS", str(count))
        with threadpool_limits(count):
            results.append(SparseSpectral(W, 9, n_init=3).solve(method=method))
    np.testing.assert_array_equal(results[0].embedding, results[1].embedding)
    np.testing.assert_array_equal(results[0].labels, results[1].labels)


def test_one_problem_solved_from_several_threads_and_the_blas_setting_kept():
    problem, expected = SparseSpectral(W, 9), embed("admm")
    with threadpool_limits(2):
        before = threadpool_info()
        with ThreadPoolExecutor(4) as pool:
            results = list(pool.map(lambda _: problem.solve(), range(4)))
        with pytest.raises(ZeroDivisionError):
            problem.solve(callback=lambda step: 1 / 0)
        assert threadpool_info() == before
    for result in results:
        np.testing.assert_array_equal(result.embedding, expected)


def test_blas_is_held_until_the_last_thread_leaves_and_then_restored():
    def counts():  # of NumPy's and SciPy's BLAS; Faiss and CVXPY bring others
        return {one["num_threads"] for one in threadpool_info() if "scipy" in one["prefix"]}

    if not counts():
        pytest.skip("needs the OpenBLAS of the wheels")

    first, second = serial_libraries(), serial_libraries()
    with threadpool_limits(2), ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        held = counts()
        other.submit(second.__exit__, None, None, None).result()
        assert (held, counts()) == ({1}, {2})


def test_under_joblib():
    expected = embed()
    for result in joblib.Parallel(2)(joblib.delayed(embed)() for _ in range(2)):
        np.testing.assert_array_equal(result, expected)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_after_a_fork():
    expected = embed()  # the parent has used its pool
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(embed).get(timeout=120), expected)


def test_a_second_process_compiles_nothing():
    SparseSpectral(blob_graph()[0], 3).solve()
    assert solve_in_a_new_process() == 0


def test_with_no_writable_cache_folder_and_no_wide_vectors():
    # Root can write anywhere, so every folder that numba tries is made to fail.
    preamble = """
from numba.core import caching
def refuse(self): raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
"""
    assert solve_in_a_new_process(preamble, NUMBA_CPU_NAME="generic") > 0
