"""Timing two pieces of work side by side."""

import time
from collections.abc import Callable


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def best_of(work: Callable[[], object], budget: float = 3.0, most: int = 200) -> float:
    """Return the shortest time of as many runs as `budget` seconds allow, and at least one."""
    # The idle threads of BLAS and OpenMP spin for a while, and would slow the other side down.
    time.sleep(0.3)
    times = [seconds(work)]
    while sum(times) < budget and len(times) < most:
        times.append(seconds(work))
    return min(times)
