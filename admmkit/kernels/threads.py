"""How many threads may work, and a pool of them for the serial kernels.

Numba's own parallel layers are not used: one hangs after a fork, and another aborts when two
threads enter it. Nor is `ThreadPoolExecutor`, which takes no work once the main thread has ended.
"""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, TypeVar

from admmkit._cgroups import cpu_quota
from admmkit.kernels.libraries import held_to, present_ceiling

Job = TypeVar("Job")
Output = TypeVar("Output")

_VARIABLES = ("ADMMKIT_NUM_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS")
_quota = cache(cpu_quota)


def thread_count() -> int:
    """Return the first of `_VARIABLES` that is set, or else the cores that may be kept busy."""
    for name in _VARIABLES:
        value = os.environ.get(name, "").partition(",")[0].strip()  # OpenMP lists nested levels
        if value.isdecimal() and int(value) > 0:
            return int(value)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _quota()))


@contextmanager
def serial_libraries() -> Iterator[None]:
    """Hold BLAS and OpenMP to one thread, so that no result depends on the thread count.

    On one thread OpenMP also keeps clear of its pool, on which it would hang after a fork.
    """
    with held_to(1):
        yield


@contextmanager
def within_thread_limit() -> Iterator[None]:
    """Hold BLAS and OpenMP to `thread_count`. Public functions that reach them wear this."""
    with held_to(thread_count()):
        yield


class _Pool:
    """Threads that help whoever asks. They start when first needed, and never delay an exit."""

    def __init__(self) -> None:
        self._empty()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._empty)

    def _empty(self) -> None:
        # A forked child has none of its parent's threads, and a lock may have been held.
        self._tasks: SimpleQueue[tuple[Future, list[Callable[[], None]]]] = SimpleQueue()
        self._size, self._lock = 0, threading.Lock()

    def lend(self, task: Callable[[], None], count: int) -> list[Future]:
        """Have `count` threads run `task`, or as many as the host will start."""
        with self._lock, suppress(RuntimeError):
            while self._size < count:
                threading.Thread(target=self._serve, name="admmkit", daemon=True).start()
                self._size += 1
        futures: list[Future] = [Future() for _ in range(min(count, self._size))]
        for future in futures:
            # A cancelled task may stay in the queue for long, and must let go of its arrays.
            held = [task]
            future.add_done_callback(partial(_release, held))
            self._tasks.put((future, held))
        return futures

    def _serve(self) -> None:
        while True:
            _fulfil(*self._tasks.get())


def _release(held: list, future: Future) -> None:
    held.clear()


def _fulfil(future: Future, held: list[Callable[[], None]]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            held[0]()
            future.set_result(None)
        except BaseException as error:
            future.set_exception(error)


_pool = _Pool()


def run_all(
    function: Callable[[Job], Output], jobs: Iterable[Job], *, threaded: bool = True
) -> list[Output]:
    """Return ``[function(job) for job in jobs]``, worked out by the caller and the pool.

    The pool's threads hold the libraries as the caller does.
    """
    queue = list(enumerate(jobs))[::-1]
    if len(queue) < 2 or not threaded:
        return [function(job) for _, job in reversed(queue)]
    outputs: list[Any] = [None] * len(queue)
    ceiling = present_ceiling()

    def work() -> None:
        while True:
            try:
                index, job = queue.pop()
            except IndexError:
                return
            outputs[index] = function(job)

    helpers = _pool.lend(held_to(ceiling)(work), min(thread_count(), len(queue)) - 1)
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
