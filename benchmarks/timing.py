"""Wall-clock time, for the benchmarks whose work runs on several threads."""

import math
import time
from collections.abc import Callable
from typing import TypeVar

Answer = TypeVar("Answer")


def timed(work: Callable[[], Answer]) -> tuple[float, Answer]:
    """Return the seconds that `work` takes, and what it returns."""
    began = time.perf_counter()
    answer = work()
    return time.perf_counter() - began, answer


def seconds(work: Callable[[], object]) -> float:
    return timed(work)[0]


def shortest(*works: Callable[[], object], turn: float = 1.0, rounds: int = 4) -> list[float]:
    """Return the shortest time of each work. They take turns, so a busy host slows all alike."""
    best = [math.inf] * len(works)
    for _ in range(rounds):
        for i, work in enumerate(works):
            time.sleep(0.2)  # the other side's idle BLAS threads spin for a while
            end = time.perf_counter() + turn
            best[i] = min(best[i], seconds(work))
            while time.perf_counter() + best[i] < end:
                best[i] = min(best[i], seconds(work))
    return best
