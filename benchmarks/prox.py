"""The prox operators beside PyProximal's, on ten million values: ``python -m benchmarks.prox``."""

from functools import partial

import numpy as np
import pyproximal
from scipy.stats import gmean

from admmkit import penalties
from benchmarks.timing import shortest

STEP = 0.7


def _pairs(weights: np.ndarray) -> dict[str, tuple]:
    return {
        "L1": (penalties.L1(0.5), pyproximal.L1(0.5)),
        "WeightedL1": (penalties.WeightedL1(1.0, weights), pyproximal.L1(weights)),
        # PyProximal thresholds at step·σ, where the prox does at √(2·step·β).
        "L0": (penalties.L0(0.5), pyproximal.L0(np.sqrt(STEP) / STEP)),
        "SCAD": (penalties.SCAD(0.5, 3.7), pyproximal.SCAD(0.5, 3.7)),
        "LogSum": (penalties.LogSum(0.5, 1.0), pyproximal.Log(0.5 * np.log(2), 1.0)),
        "Box": (penalties.Box(-1, 1), pyproximal.Box(-1, 1)),
    }


def measure(size: int = 10**7) -> dict[str, tuple[float, float]]:
    """Return our seconds and theirs for each penalty that both have; the answers must agree."""
    rng = np.random.default_rng(0)
    z, times = rng.standard_normal(size), {}
    for name, (ours, theirs) in _pairs(rng.random(size)).items():
        works = [partial(penalty.prox, z, STEP) for penalty in (ours, theirs)]
        if not np.allclose(*(work() for work in works), atol=1e-7):
            raise AssertionError(f"The two prox operators of {name} disagree.")
        times[name] = tuple(shortest(*works, turn=0, rounds=3))
    return times


def compare(size: int = 10**7) -> tuple[float, float, str]:
    """Return the geometric means of our seconds and of theirs, and the ratio for each penalty."""
    times = measure(size)
    ours, theirs = gmean(list(times.values()))
    ratios = ", ".join(f"{name} {peer / own:.1f}" for name, (own, peer) in times.items())
    return float(ours), float(theirs), f"geometric mean of {ratios}"


if __name__ == "__main__":
    print("| Penalty | admmkit (ms) | PyProximal (ms) | Ratio |\n|---|---|---|---|")
    for name, (ours, theirs) in measure().items():
        print(f"| `{name}` | {1e3 * ours:.0f} | {1e3 * theirs:.0f} | {theirs / ours:.1f} |")
