"""The default certificates, from what a step has measured. docs/theory.md gives each formula."""

import math
import sys

import numpy as np
from numpy.linalg import norm

from admmkit._types import Array
from admmkit.engine.iterate import Iterate
from admmkit.kernels.dual import typical_size

#: The worst entry may be this many times `tol`, so on a well-scaled problem the norms decide.
_ENTRY_SLACK = 30.0
#: So may the duality gap, as a share of the objective.
_GAP_SLACK = 1e3
#: An objective that tends to zero counts as this share of the first loss. If the run is
#: accelerated it is the second, and only where the penalties are zero.
_LOSS_FLOOR, _CONVEX_LOSS_FLOOR = 1e-3, 1e-6
#: A residual that changes by less than this share in a step counts for more, by the square of
#: their ratio, up to this factor.
_STEADY, _MOST_STEADY = 1e-4, 1e8


def entry_error(worst: float, residual: float, last: float) -> float:
    """Return the worst entry's part in the certificate. A steady residual has far to go."""
    if abs(residual - last) < _STEADY * residual:
        pace = abs(residual - last) / (_STEADY * residual)
        worst = min(worst / max(pace * pace, 1 / _MOST_STEADY), 1.0)
    return worst / _ENTRY_SLACK


def errors(iterate: Iterate) -> list[tuple[float, float]]:
    """Return the primal and the dual part of the certificate, for each term."""
    terms, memo = iterate._terms, iterate.memo
    penalty = 0.0
    for term in terms:
        penalty += term.memo.get("worth", 0.0)
    floor = (0.0 if penalty else _CONVEX_LOSS_FLOOR) if memo.get("strict") else _LOSS_FLOOR
    worth = abs(memo.get("loss", 0.0)) + penalty + floor * memo.get("first_loss", 0.0)
    worth = _GAP_SLACK * worth or math.inf
    found = []
    for term in terms:
        # An iterate from a model's own step has only the norms.
        entries, gaps = term.memo.get("errors", (0.0, 0.0)), term.memo.get("gaps", (0.0, 0.0))
        primal = max(term.primal_residual / term.primal_scale, entries[0], gaps[0] / worth)
        dual = max(term.dual_residual / term.dual_scale, entries[1], gaps[1] / worth)
        found.append((primal, dual))
    return found


def certificate(iterate: Iterate) -> float:
    """Return the default certificate."""
    worst = 0.0
    for term, pair in zip(iterate._terms, errors(iterate), strict=True):
        worst = max(worst, term.memo.get("motion", 0.0) / _ENTRY_SLACK, *pair)
    return worst


def gradient_error(residual: Array, sizes: Array, least: float) -> float:
    """Return the certificate of a gradient whose entries are sums of terms of these `sizes`.

    It is the norm of `residual` over that of `sizes` or over `least`, unless one entry vetoes.
    """
    scale = max(float(norm(sizes)), least, sys.float_info.min)
    typical = max(
        min(typical_size(sizes), scale), least / math.sqrt(sizes.size), sys.float_info.min
    )
    worst = np.max(np.abs(residual) / (sizes + typical))
    return float(max(norm(residual) / scale, worst / _ENTRY_SLACK))
