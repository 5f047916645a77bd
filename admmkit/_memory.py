"""Memory budgets: reading one, and refusing work beyond it before anything is allocated."""

import math
import re
import sys

import psutil

from admmkit._cgroups import memory_limit
from admmkit._checks import number

_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
_SIZE = re.compile(r"\s*(\d+\.?\d*(?:e\+?\d+)?)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)
#: So many bytes are always to be had. Reading the budget would take longer than filling them.
_TRIFLE = 5e6


def memory_budget(memory: float | str | None = None) -> float:
    """Return a budget in bytes: a number, a size such as "2GB", or 80% of the machine's.

    The default ignores what is free just now, so that a machine always chooses the same path.
    """
    if memory is None:
        return 0.8 * min(psutil.virtual_memory().total, memory_limit(), _process_limit())
    if not isinstance(memory, str):
        return number("memory", memory, above=0)
    size = _SIZE.fullmatch(memory)
    if size is None:
        raise ValueError(f"memory must be a number of bytes or a size like '2GB', not {memory!r}.")
    unit = (1024 if size[3] else 1000) ** _UNITS[(size[2] or "").lower()]
    return number("memory", float(size[1]) * unit, above=0)


def affordable(n_bytes: float, held: float = 0.0) -> float:
    """Return as many of `n_bytes` as the default budget leaves beside those that are `held`.

    ``ulimit -v`` also counts what the process has mapped already, and the libraries alone take
    more than the budget's margin. So under that limit the budget is 80% of the rest.
    """
    if n_bytes < _TRIFLE:
        return n_bytes
    unmapped = _process_limit() - psutil.Process().memory_info().vms
    return max(min(n_bytes, min(memory_budget(), 0.8 * unmapped) - held), 0.0)


def _process_limit() -> float:
    """Return the bytes that ``ulimit -v`` and ``ulimit -d`` allow, or infinity."""
    if sys.platform != "linux":  # elsewhere they are absent, or not enforced
        return math.inf
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit > 0), default=math.inf)


def in_units(n_bytes: float) -> str:
    """Return a count of bytes as people read it."""
    power = min(max(len(f"{n_bytes:.0f}") - 1, 0) // 3, 4)
    return f"{n_bytes / 1000**power:,.1f} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def require_memory(
    n_bytes: float, what: str, way_out: str, memory: float | str | None = None
) -> None:
    """Refuse `what` if its `n_bytes` exceed the budget; `way_out` is a sentence of advice."""
    budget = memory_budget(memory)
    if n_bytes > budget:
        raise ValueError(
            f"{what} needs about {in_units(n_bytes)} of memory, and the budget is "
            f"{in_units(budget)}. {way_out}"
        )
