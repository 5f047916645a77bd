"""The generic ADMM step on plain arrays, made of a model's `loss`, `lift` and `minimize`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.linalg import norm

from admmkit._types import Array
from admmkit.engine.blocks import (
    Point,
    arrays_of,
    copied,
    each,
    flatten,
    is_finite,
    returned,
    returned_number,
    returned_point,
    shaped_like,
    squared_norm,
)
from admmkit.engine.first_mu import convex_share, natural_mu
from admmkit.engine.iterate import Iterate
from admmkit.engine.measures import Shrunk, assembled, dual_step
from admmkit.engine.model import (
    Model,
    first_point,
    has_several,
    lifted,
    penalties_of,
    prox,
)
from admmkit.kernels.dual import typical_size
from admmkit.kernels.elementwise import z_step
from admmkit.penalties.base import lipschitz_of, real_formula

#: The (z, Y) from which a step begins, for each term.
Origin = Sequence[tuple[Array, Array]]
#: The relative nudge that shows the terms of a lift, and the share of them that is rounding.
_NUDGE, _GRAIN = 1e-7, 8e-16


def admm_step(problem: Model, current: Iterate, origin: Origin, mus: Sequence[float]) -> Iterate:
    """Take steps 1 to 3 of the paper's Algorithm 1; the schedule takes step 4."""
    several = has_several(problem)
    penalties = problem.penalty if several else (problem.penalty,)

    # 1. x ← argmin f(x) + Σ μ/2 ‖h(x) − z − Y/μ‖²
    target = [Y / mu + z for (z, Y), mu in zip(origin, mus, strict=True)]
    targets, mu = (tuple(target), tuple(mus)) if several else (target[0], mus[0])
    x = returned_point("minimize", problem.minimize(targets, mu, copied(current.x)), current.x)
    if not is_finite(x):
        return Iterate(x=x, objective=math.nan, plain_lagrangian=math.nan)
    lasts = _with_grains(problem, x, current._terms)
    hs, terms, strict = lifted(problem, x, target), [], current.memo.get("strict", False)

    with np.errstate(all="ignore"):  # an overflow is reported as DIVERGED
        for i, last in enumerate(lasts):
            # 2. z ← prox of g/μ at h(x) − Y/μ
            shrunk = _z_step(penalties[i], hs[i], origin[i][1], mus[i])
            # 3. Y ← Y + μ(z − h(x))
            terms.append(dual_step(last, mus[i], origin[i], hs[i], shrunk, strict))
        loss = returned_number("loss", problem.loss(x))
        after = assembled(x, loss, terms, current.memo if several else None)
        return after._certified(problem.stationarity(after)) if after.finite else after


def _with_grains(problem: Model, x: Point, terms: Sequence[Iterate]) -> Sequence[Iterate]:
    """Note in each term the typical rounding in an entry of h, if x has changed much in size.

    An h such as Ax − b may be far smaller than what it is the sum of. A nudge of x shows that size.
    """
    if not problem._replaces("lift"):
        return terms
    size, probed = squared_norm(x), terms[0].memo.get("probed", 0.0)
    if probed / 16 <= size <= 16 * probed:
        return terms
    nudged = flatten(x)
    nudged *= np.resize(1 + _NUDGE * np.random.default_rng(0).standard_normal(1009), nudged.size)
    pairs = zip(lifted(problem, shaped_like(x, nudged)), lifted(problem, x), strict=True)
    moves = (typical_size(a - b) for a, b in pairs)
    grains = (_GRAIN * move / _NUDGE if move < math.inf else 0.0 for move in moves)
    return [
        replace(term, memo=term.memo | {"grain": grain, "probed": size})
        for term, grain in zip(terms, grains, strict=True)
    ]


def _z_step(penalty: Any, h: Array, Y: Array, mu: float) -> Shrunk:
    if h.dtype.kind == "f" and (formula := real_formula(penalty)):
        return z_step(*formula, h, Y, 1 / mu)
    v = np.asarray(h - Y / mu)
    z = prox(penalty, v, 1 / mu)
    at_z = returned_number("The penalty's value", penalty.value(z))
    return v, z, at_z, float(penalty.value(h))


def extrapolated(current: Iterate, previous: Iterate, weight: float) -> Origin:
    """Return (z, Y) of `current`, plus `weight` times their change from `previous`."""
    if not weight:
        return [(now.z, now.y) for now in current._terms]
    return [
        (now.z + weight * (now.z - then.z), now.y + weight * (now.y - then.y))
        for now, then in zip(current._terms, previous._terms, strict=True)
    ]


def first_iterate(problem: Model, zero_dual: bool, x: Point = None) -> Iterate:
    """Return x₀ with z = h(x₀), and Y = −∇g(z) if there is a gradient and no `zero_dual`."""
    x = first_point(problem) if x is None else returned_point("initial_point", x)
    if not all(block.size and np.isfinite(block).all() for block in arrays_of(x)):
        raise ValueError("initial_point returned an empty array, or one with NaN or infinity.")
    hs, loss = lifted(problem, x), returned_number("loss", problem.loss(x))
    mus, strict = natural_mu(problem), convex_share(problem) < 1
    terms = [
        _term_at(penalty, h, np.zeros_like(h), zero_dual, {"h": h, "size": float(norm(h))}, 0.0)
        for penalty, h in zip(penalties_of(problem), hs, strict=True)
    ]
    for term, mu, offset in zip(terms, mus, _offsets(problem, x), strict=True):
        term["memo"].update(mu=mu, offset=offset)
    first = assembled(x, loss, terms, {} if has_several(problem) else None)
    first.memo.update(first_loss=abs(loss) if math.isfinite(loss) else 0.0, strict=strict)
    return first


def _offsets(problem: Model, x: Point) -> list[float]:
    """Return the typical size of each h at x = 0: of the data that it is measured from, if any."""
    try:
        with np.errstate(all="ignore"):
            return [typical_size(h) for h in lifted(problem, each(np.zeros_like, x))]
    except Exception:  # a lift that is not affine need not be defined there
        return [math.inf] * len(penalties_of(problem))


def with_duals(problem: Model, first: Iterate, z: Any, y: Any, peaks: Sequence[Any]) -> Iterate:
    """Return a generic first iterate with the z, Y and peaks that an earlier run has."""
    if z is None or not all("h" in term.memo for term in first._terms):
        return first
    zs, ys, terms = arrays_of(z), arrays_of(y), []
    if [np.shape(a) for a in zs] != [term.z.shape for term in first._terms]:
        raise ValueError(
            f"start has a z of shapes {[np.shape(a) for a in zs]}, and this problem's lift gives "
            f"{[term.z.shape for term in first._terms]}."
        )
    for i, (penalty, term) in enumerate(zip(penalties_of(problem), first._terms, strict=True)):
        z = returned("start.z", zs[i], term.z)
        Y = returned("start.y", ys[i], z) if ys else np.zeros_like(z)
        memo = dict(term.memo)
        if peaks and np.shape(peaks[i]) == (2, z.nbytes // 8):
            memo["peaks"] = np.array(peaks[i])
        terms.append(_term_at(penalty, z, Y, False, memo, z - memo["h"]))
    shared = first.memo if has_several(problem) else None
    return assembled(first.x, first.memo["loss"], terms, shared)


def _term_at(penalty: Any, z: Array, Y: Array, keep_y: bool, memo: dict, gap: Any) -> dict:
    """Return the fields of a term before any step. The paper's lemmas need Y = −∇g(z)."""
    if not keep_y and math.isfinite(lipschitz_of(penalty)):
        Y = np.asarray(-returned("The penalty's gradient", penalty.gradient(z), z))
    value = returned_number("The penalty's value", penalty.value(z))
    return {
        "z": z,
        "y": Y,
        "objective": value,
        "plain_lagrangian": value + float(np.sum(Y.conj() * gap).real),
        "primal_residual": float(norm(gap)),
        "memo": memo,
    }
