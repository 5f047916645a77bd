"""Saying which stage a fit has reached."""

import sys
import time
from collections.abc import Callable

from admmkit.engine.solve.terminal import someone_is_watching

#: With `progress="auto"`, a fit of fewer rows is too quick to need its stages shown.
LONG_FIT_ROWS = 10_000


def announcer(progress: bool | str, n_rows: int) -> Callable[[str], None]:
    """Return a function that prints a line and the time so far, if `progress` asks for that."""
    shown = n_rows >= LONG_FIT_ROWS and someone_is_watching() if progress == "auto" else progress
    start = time.perf_counter()

    def announce(stage: str) -> None:
        if shown:
            print(f"[{time.perf_counter() - start:6.1f} s] {stage}", file=sys.stderr, flush=True)

    return announce
