"""A thread pool for the serial kernels, and a hold on the threads of BLAS and OpenMP.

Numba's own parallel layers are not used: one hangs after a fork, and another aborts when two
threads enter it.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from itertools import repeat
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Job = TypeVar("Job")
Output = TypeVar("Output")

_VARIABLES = ("ADMMKIT_NUM_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS")


class _Process:
    """What the threads of one process share."""

    def __init__(self) -> None:
        self.holders = 0
        self.blas_threads: list[int] = []
        self._make_own()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._make_own)

    def _make_own(self) -> None:
        # A forked child has none of its parent's threads, and a lock may have been held.
        self.pool = ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="admmkit")
        self.lock = threading.Lock()


_process = _Process()


def thread_count() -> int:
    """Return the first of `_VARIABLES` that is set, or else the number of usable cores."""
    for name in _VARIABLES:
        value = os.environ.get(name, "")
        if value.isdigit() and int(value) > 0:
            return int(value)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_all(
    function: Callable[[Job], Output], jobs: Iterable[Job], *, threaded: bool = True
) -> list[Output]:
    """Return ``[function(job) for job in jobs]``, worked out by the caller and the pool."""
    queue = list(enumerate(jobs))[::-1]
    if len(queue) < 2 or not threaded:
        return [function(job) for _, job in reversed(queue)]
    outputs: list[Any] = [None] * len(queue)

    def work() -> None:
        while True:
            try:
                index, job = queue.pop()
            except IndexError:
                return
            outputs[index] = function(job)

    helpers = [_process.pool.submit(work) for _ in range(min(thread_count(), len(queue)) - 1)]
    try:
        work()
    finally:
        queue.clear()
        # A helper that has not begun is not waited for, so nested calls cannot deadlock.
        begun = [helper for helper in helpers if not helper.cancel()]
        wait(begun)
    for helper in begun:
        helper.result()
    return outputs


@cache
def _libraries(user_api: str) -> ThreadpoolController:
    # The controller sees only what is loaded: SciPy has a BLAS of its own, scikit-learn OpenMP.
    import scipy.linalg  # noqa: F401
    import sklearn  # noqa: F401

    return ThreadpoolController().select(user_api=user_api)


def _swap_blas_threads(counts: Iterable[int]) -> list[int]:
    """Set the thread count of each BLAS, and return what they were."""
    before = []
    for library, count in zip(_libraries("blas").lib_controllers, counts, strict=False):
        # Newer threadpoolctl ignores all but the last thread that set a count, until it is told
        # to forget that one. Here any thread may be the first in or the last out.
        forget = getattr(library, "clear_controlling_thread", lambda force: None)
        before.append(library.num_threads)
        forget(force=True)
        library.set_num_threads(count)
        forget(force=True)
    return before


@contextmanager
def serial_libraries() -> Iterator[None]:
    """Hold BLAS and OpenMP to one thread, so that no result depends on the thread count.

    The BLAS setting is the whole process's, so the first thread in sets it and the last one
    out restores it. The OpenMP setting is each thread's own.
    """
    with _process.lock:
        if _process.holders == 0:
            _process.blas_threads = _swap_blas_threads(repeat(1))
        _process.holders += 1
    try:
        with _libraries("openmp").limit(limits=1):
            yield
    finally:
        with _process.lock:
            _process.holders -= 1
            if _process.holders == 0:
                _swap_blas_threads(_process.blas_threads)
