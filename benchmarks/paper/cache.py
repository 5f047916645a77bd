"""One file for each finished cell of an experiment, so that a stopped run carries on."""

import functools
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from admmkit._atomic import replacing


def folder() -> Path:
    return Path(os.environ.get("ADMMKIT_CACHE", "build")) / "paper"


def cached(cell: Callable[..., dict]) -> Callable[..., dict]:
    """Keep the numbers and arrays that `cell` returns, under its name and its arguments."""

    @functools.wraps(cell)
    def load_or_run(*arguments: object) -> dict:
        path = folder() / ("_".join(map(str, [cell.__name__, *arguments])) + ".npz")
        if not path.exists():
            start = time.process_time()
            values = cell(*arguments)
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as file:
                np.savez_compressed(file, **values)
            print(f"{path.stem}: {time.process_time() - start:.1f} s", file=sys.stderr)
        with np.load(path) as archive:
            return {name: archive[name][()] for name in archive}

    return load_or_run
