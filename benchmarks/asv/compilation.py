"""What a new process pays before its first solve, with and without numba's disk cache."""

import os
import subprocess
import sys
import tempfile

_SCRIPT = """
import sys, time
from sklearn.datasets import load_wine
from admmkit.graphs import neighbors_graph
from admmkit.problems import SparseSpectral

W, times = neighbors_graph(load_wine().data), []
for _ in range(2):
    began = time.perf_counter()
    SparseSpectral(W, 3).solve(method=sys.argv[1])
    times.append(time.perf_counter() - began)
print(times[0] - times[1])
"""


class FirstSolve:
    params = (["admm", "pg"], ["cold", "warm"])
    param_names = ["method", "cache"]
    timeout = 180

    def track_extra_seconds(self, method, cache):
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-c", _SCRIPT, method]
            for _ in range(1 if cache == "cold" else 2):
                printed = subprocess.check_output(
                    command, env=os.environ | {"NUMBA_CACHE_DIR": folder}
                )
        return float(printed)

    track_extra_seconds.unit = "seconds"
