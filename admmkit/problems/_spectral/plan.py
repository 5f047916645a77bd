"""Which path a solve takes, and what each needs."""

import math
from typing import Any

import numpy as np

from admmkit._checks import choice
from admmkit._memory import memory_budget, require_memory
from admmkit.kernels.passes import split_bands
from admmkit.penalties.base import is_compiled, lipschitz_of

METHODS = ("auto", "admm", "pg", "sampled")
#: Up to this n²k, such as n = 44,000 at k = 10, an exact solve takes about a minute on two cores.
_EXACT_WORK = 2e10
#: The n x n arrays that the generic step has alive at its peak.
_GENERIC_ARRAYS = 20
#: The n x k arrays alive at the peak: three iterates, the step's temporaries, and ARPACK's basis.
_THIN_ARRAYS = 20
#: And those for each band of a pass, whose sums reach down two thirds of the rows on average.
_PER_BAND = {"admm": 1.4, "pg": 0.7, "sampled": 0.0}


def can_fuse(penalty: Any) -> bool:
    """Say whether the kernels can run a penalty: elementwise, smooth, and symmetric."""
    if not is_compiled(penalty) or math.isinf(lipschitz_of(penalty)):
        return False
    return all(np.array_equal(p, np.transpose(p)) for p in _arrays(penalty))


def _arrays(penalty: Any) -> list[Any]:
    return [np.atleast_2d(p) for p in penalty._compiled()[1] if np.ndim(p)]


def choose_method(
    n: int,
    k: int,
    graph_bytes: float,
    method: str,
    *,
    penalty: Any = None,
    paper: bool = False,
    wants_admm: bool = False,
    distributed: bool,
    memory: float | str | None,
) -> str:
    """Return the method of a solve, or refuse it at once. None stands for the default penalty."""
    choice("method", method, METHODS)
    fused = penalty is None or can_fuse(penalty)
    per_entry = len(_arrays(penalty)) if fused and penalty is not None else 0
    if not fused and (distributed or method in ("pg", "sampled")):
        raise ValueError(
            f"{penalty!r} is not a smooth, symmetric ElementwisePenalty, so it runs only with "
            'method="admm" and no client.'
        )
    if per_entry and (distributed or method == "sampled"):
        raise ValueError(
            'A penalty with n x n parameters needs method="admm" or "pg", and no client.'
        )
    if distributed and (paper or method in ("admm", "sampled")):
        raise ValueError('A client runs method="pg" alone, and not with preset="paper".')
    if paper and method == "sampled":
        raise ValueError('preset="paper" goes with method="admm" or "pg", not "sampled".')

    def need(method: str) -> float:
        thin = _THIN_ARRAYS + len(split_bands(n, k)) * _PER_BAND[method]
        square = _GENERIC_ARRAYS if not fused else (method == "admm" or paper) + per_entry
        return graph_bytes + 8.0 * n * (thin * k + square * n)

    if method == "auto":
        budget = memory_budget(memory)
        if distributed:
            method = "pg"
        elif paper or not fused or (wants_admm and need("admm") <= budget):
            method = "admm"
        else:
            # Proximal gradient takes about as many passes as ADMM, at half the cost each.
            exact = n * n * k <= _EXACT_WORK and need("pg") <= budget
            method = "pg" if exact or per_entry else "sampled"
    advice = "Raise memory, or use fewer nodes, edges or clusters."
    if paper or method == "admm":
        advice = (
            'Raise memory, or use method="pg" with a smooth penalty and no preset: it stores '
            "nothing of size n x n."
        )
    require_memory(
        need(method), f"method={method!r} on {n:,} nodes with {k} clusters", advice, memory
    )
    return method
