"""Quotas, native libraries, and interpreters in unusual states."""

import math
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from admmkit import _cgroups
from admmkit._memory import memory_budget
from admmkit.kernels import libraries, threads
from admmkit.kernels.threads import run_all, serial_libraries, thread_count
from tests.toys import SIGNAL, Denoise

V1 = "1 0 0:1 {root} {top} rw shared:2 - cgroup cgroup rw,cpu,cpuacct,memory"
V2 = "1 0 0:1 {root} {top} rw - cgroup2 cgroup2 rw"
HOSTS = {
    "v2, on a parent": (
        ("0::/a/b", V2, "/"),
        {"a/cpu.max": "150000 100000", "a/b/cpu.max": "max 100000", "c/cpu.max": "1 100000"},
        {"a/memory.max": "1000", "a/b/memory.max": "5000", "c/memory.max": "1"},
    ),
    "v2, a container": (("0::/", V2, "/"), {"cpu.max": "3 2"}, {"memory.max": "1000"}),
    "v2, moved out of sight": (("0::/../x", V2, "/"), {"cpu.max": "3 2"}, {"memory.max": "1000"}),
    "v1, on a parent": (
        ("3:cpu,cpuacct,memory:/a/b", V1, "/"),
        {"a/cpu.cfs_quota_us": "15", "a/cpu.cfs_period_us": "10", "a/b/cpu.cfs_quota_us": "-1"},
        {"a/memory.limit_in_bytes": "1000", "a/b/memory.limit_in_bytes": str(2**63 - 4096)},
    ),
    "v1, a container": (
        ("3:cpu,cpuacct,memory:/pod/1", V1, "/pod/1"),
        {"cpu.cfs_quota_us": "15", "cpu.cfs_period_us": "10"},
        {"memory.stat": "cache 5\nhierarchical_memory_limit 1000\n"},
    ),
}


@pytest.mark.parametrize("host", HOSTS)
def test_threads_and_memory_follow_every_enclosing_group(tmp_path, monkeypatch, host):
    (place, mount, root), cpu, memory = HOSTS[host]
    top = tmp_path / "control groups"
    for name, text in (cpu | memory).items():
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_text(text + "\n")
    (tmp_path / "cgroup").write_text(f"9:pids:/other\n{place}\n")
    (tmp_path / "mountinfo").write_text(mount.format(root=root, top=str(top).replace(" ", r"\040")))
    monkeypatch.setattr(_cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr(threads, "_quota", _cgroups.cpu_quota)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in threads._VARIABLES:
        monkeypatch.delenv(name, raising=False)
    assert (thread_count(), memory_budget()) == (2, 800)


def test_a_host_without_groups_has_no_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(_cgroups, "_PROCESS", tmp_path)
    assert _cgroups.cpu_quota() == _cgroups.memory_limit() == math.inf


class Library:
    """A BLAS whose count is each thread's own, or else the process's."""

    user_api = "blas"

    def __init__(self, per_thread):
        self.filepath, self.state = (
            per_thread,
            threading.local() if per_thread else SimpleNamespace(),
        )

    @property
    def num_threads(self):
        return getattr(self.state, "count", 8)

    def set_num_threads(self, count):
        self.state.count = count


@pytest.fixture
def counts(monkeypatch):
    """A function that returns the counts of a per-thread BLAS and of a shared one."""
    found = SimpleNamespace(lib_controllers=[Library(True), Library(False)])
    monkeypatch.setattr(libraries, "ThreadpoolController", lambda: found)
    monkeypatch.setattr(libraries, "_holds", libraries._Holds())
    return lambda: tuple(library.num_threads for library in found.lib_controllers)


def test_each_kind_of_count_is_held_and_restored_by_the_right_thread(counts):
    holds = serial_libraries(), libraries.held_to(3)
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:

        def seen():
            return [pool.submit(counts).result() for pool in (one, other)]

        one.submit(holds[0].__enter__).result()
        other.submit(holds[1].__enter__).result()
        assert seen() == [(1, 1), (3, 1)]
        one.submit(holds[0].__exit__, None, None, None).result()
        assert seen() == [(8, 3), (3, 3)]
        other.submit(holds[1].__exit__, None, None, None).result()
        assert seen() == [(8, 8), (8, 8)]


def test_the_pool_holds_what_its_caller_holds(counts, monkeypatch):
    monkeypatch.setenv("ADMMKIT_NUM_THREADS", "2")
    both = threading.Barrier(2, timeout=60)
    with serial_libraries():
        assert run_all(lambda _: (both.wait(), counts())[1], range(2)) == [(1, 1)] * 2
    assert run_all(lambda _: (both.wait(), counts())[1], range(2)) == [(8, 8)] * 2


def test_a_users_model_runs_within_the_thread_limit(monkeypatch):
    monkeypatch.setenv("ADMMKIT_NUM_THREADS", "1")
    seen = []
    with threadpool_limits(2):
        Denoise(SIGNAL, 0.5).solve(callback=lambda step: seen.extend(threadpool_info()))
    assert {library["num_threads"] for library in seen} == {1}


def test_a_host_that_starts_no_thread(monkeypatch):
    def refuse(self):
        raise RuntimeError("can't start new thread")

    monkeypatch.setenv("ADMMKIT_NUM_THREADS", "4")
    monkeypatch.setattr(threads, "_pool", threads._Pool())
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert run_all(abs, [-1, -2, -3]) == [1, 2, 3]


def python(script, **environment):
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[1],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.stdout, done.stderr
    return done.stdout.strip()


@pytest.mark.skipif(not sys.platform.startswith("linux"), reason="counts threads in /proc")
def test_faiss_starts_no_thread_and_survives_a_fork():
    script = """
import multiprocessing, os
import numpy as np
from admmkit.graphs import neighbors_graph
from admmkit.graphs.rows import search

X = np.random.default_rng(0).standard_normal((3000, 16))
neighbors_graph(X[:100])  # so that Faiss arrives after the first hold
import faiss

def edges():
    before = len(os.listdir("/proc/self/task"))
    count = neighbors_graph(X).nnz
    return count, len(os.listdir("/proc/self/task")) - before

search.EXACT_ROWS = 1000
first = edges()
faiss.Kmeans(16, 20).train(X)  # the program's own use starts OpenMP's pool
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(first[1], pool.apply_async(edges).get(60)[0] == first[0])
"""
    assert python(script, ADMMKIT_NUM_THREADS="1", OMP_NUM_THREADS="4") == "0 True"


def test_a_solve_in_a_thread_that_outlives_the_main_one():
    script = """
import threading
import admmkit

def solve():
    threading.main_thread().join()
    from tests.toys import blob_graph
    print(admmkit.problems.SparseSpectral(blob_graph(1400, 9)[0], 9).solve().status)

threading.Thread(target=solve).start()
"""
    assert python(script, ADMMKIT_NUM_THREADS="2") == "CONVERGED"


@pytest.mark.parametrize("stream", [None, SimpleNamespace(write=len, flush=int)])
def test_a_standard_error_that_is_no_file(monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", stream)
    assert Denoise(SIGNAL, 0.5).solve().converged


def test_with_numba_switched_off_plain_kernels_run_and_the_others_say_why_not():
    script = """
from admmkit.penalties import GroupL1
from admmkit.problems import SparseSpectral
from tests.toys import SIGNAL, Denoise, blob_graph

problem = Denoise(SIGNAL, 0.5)
problem.penalty = GroupL1(0.5)
print(problem.solve().status)
for problem in (Denoise(SIGNAL, 0.5), SparseSpectral(blob_graph()[0], 3)):
    try:
        problem.solve()
    except ValueError as error:
        print(str(error).split()[0])
"""
    expected = ["CONVERGED", "NUMBA_DISABLE_JIT", "NUMBA_DISABLE_JIT"]
    assert python(script, NUMBA_DISABLE_JIT="1").split() == expected


@pytest.mark.parametrize(("value", "count"), [("1,1", 1), (" 3 ", 3), ("5,2,1", 5)])
def test_openmp_lists_a_count_for_each_level(monkeypatch, value, count):
    for name in ("ADMMKIT_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", value)
    assert thread_count() == count
