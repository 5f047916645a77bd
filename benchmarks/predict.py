"""The time and memory of ``admmkit predict``: ``python -m benchmarks.predict``.

Each figure is of a whole process, with its start. It needs Linux or macOS, pandas and pyarrow.
"""

import os
import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd

FITTED_ROWS = 5000
#: Runs a command, and prints its seconds of CPU and its peak memory. It is a small process of its
#: own, as a child's peak starts from that of its parent.
METER = """
import resource, subprocess, sys
command = [sys.executable, "-m", "admmkit", *sys.argv[1:]]
subprocess.run(command, check=True, stderr=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))
"""


def customers(n: int, seed: int) -> pd.DataFrame:
    """Return an id, ten numbers and two categories, in five clusters."""
    rng, centres = np.random.default_rng(seed), np.random.default_rng(0).normal(size=(5, 10))
    kind = rng.integers(5, size=n)
    table = pd.DataFrame((2 * centres[kind] + rng.normal(size=(n, 10))).round(3)).add_prefix("x")
    table.insert(0, "id", [f"C{i}" for i in range(n)])
    for title in ("plan", "channel"):
        table[title] = np.array(list("abcde"))[np.where(rng.random(n) < 0.8, kind, kind[::-1])]
    return table


def measure(command: str, folder: str) -> list[float]:
    """Return the seconds of CPU and the peak megabytes of a command."""
    words = [sys.executable, "-c", METER, *command.split(), "-o", os.devnull]
    return list(map(float, subprocess.check_output(words, cwd=folder).split()))


def main() -> None:
    """Print a row for each length and format."""
    with tempfile.TemporaryDirectory() as folder:
        customers(FITTED_ROWS, 1).to_csv(f"{folder}/old", index=False)
        measure("cluster old -k 5 --categorical all --save-model model", folder)
        measure("predict model old", folder)  # compiles the kernels
        print("| New rows | Format | Seconds | Peak memory |\n|---|---|---|---|")
        for n, form in ((100, "CSV"), (10**5, "CSV"), (10**5, "Parquet"), (10**6, "CSV")):
            getattr(customers(n, 2), f"to_{form.lower()}")(f"{folder}/new", index=False)
            seconds, megabytes = measure("predict model new", folder)
            print(f"| {n:,} | {form} | {seconds:.1f} | {megabytes:.0f} MB |", flush=True)


if __name__ == "__main__":
    main()
