"""The prox operators beside PyProximal's, on ten million values: ``python -m benchmarks.prox``."""

import time
from collections.abc import Callable

import numpy as np
import pyproximal

from admmkit import penalties

#: PyProximal takes its groups as columns of a matrix with this many rows; ours are the rows.
GROUP = 10
STEP = 0.7


def _pairs(weights: np.ndarray) -> dict[str, tuple]:
    return {
        "L1": (penalties.L1(0.5), pyproximal.L1(0.5)),
        "WeightedL1": (penalties.WeightedL1(1.0, weights), pyproximal.L1(weights)),
        # PyProximal thresholds at step·σ, where the prox does at √(2·step·β).
        "L0": (penalties.L0(0.5), pyproximal.L0(np.sqrt(STEP) / STEP)),
        "SCAD": (penalties.SCAD(0.5, 3.7), pyproximal.SCAD(0.5, 3.7)),
        "LogSum": (penalties.LogSum(0.5, 1.0), pyproximal.Log(0.5 * np.log(2), 1.0)),
        "GroupL1": (penalties.GroupL1(2.0), pyproximal.L21(GROUP, 2.0)),
        "Box": (penalties.Box(-1, 1), pyproximal.Box(-1, 1)),
    }


def _seconds(prox: Callable, z: np.ndarray, repeats: int = 3) -> tuple[float, np.ndarray]:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        answer = prox(z, STEP)
        times.append(time.perf_counter() - began)
    return min(times), answer


def compare(size: int = 10**7) -> list[tuple[str, float, float]]:
    """Return (name, our seconds, their seconds) for each penalty; the answers must agree."""
    rng = np.random.default_rng(0)
    z, rows = rng.standard_normal(size), []
    for name, (ours, theirs) in _pairs(rng.random(size)).items():
        grouped = name == "GroupL1"
        our_seconds, answer = _seconds(ours.prox, z.reshape(GROUP, -1).T.copy() if grouped else z)
        their_seconds, expected = _seconds(theirs.prox, z)
        if not np.allclose(answer.T.ravel(), expected, atol=1e-7):
            raise AssertionError(f"The two prox operators of {name} disagree.")
        rows.append((name, our_seconds, their_seconds))
    return rows


if __name__ == "__main__":
    print("| Penalty | admmkit (ms) | PyProximal (ms) | Ratio |\n|---|---|---|---|")
    for name, ours, theirs in compare():
        print(f"| `{name}` | {1e3 * ours:.0f} | {1e3 * theirs:.0f} | {theirs / ours:.1f} |")
