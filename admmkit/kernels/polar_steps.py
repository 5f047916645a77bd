"""Whole ADMM steps on a manifold, for a quadratic loss and one compiled penalty, many in one call.

They are the steps of `engine/methods/polar.py`. A point is a stack of U, z and Y.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from admmkit._types import Array
from admmkit.kernels.compressed import Rows
from admmkit.kernels.jit import kernel, lean_kernel
from admmkit.kernels.rowwise import call_at

#: What is measured of each step.
ROW = (
    *("lagrangian", "objective", "stationarity", "momentum", "loss", "rounding", "relaxed"),
    *("primal_residual", "dual_residual", "primal_scale", "dual_scale"),
    *("z_change", "y_change", "largest_change", "streak", "least"),
)
_LAGRANGIAN, _ESTIMATE, _Z_CHANGE = map(ROW.index, ("lagrangian", "stationarity", "z_change"))
_STREAK, _LEAST = ROW.index("streak"), ROW.index("least")
#: Momentum restarts if the estimate of stationarity is this many times its least since the last
#: restart.
LEEWAY = 2.0


class QuadraticForm(NamedTuple):
    """The loss ½⟨U, QU⟩ + ⟨q, U⟩ + constant, with Q one of S, P and factor·FᵀF."""

    S: Rows
    P: Array
    F: Array
    factor: float
    q: Array
    constant: float


class Rules(NamedTuple):
    """How steps are taken and judged."""

    mu: float
    #: The bound ℓ on the curvature of f, and the μ that sets a floor under the scale of Y.
    curvature: float
    natural_mu: float
    #: The estimate at which to stop.
    goal: float
    #: Whether the constraint is on the rows; whether g is smooth; whether it has jumps.
    unit_rows: bool
    smooth: bool
    jumps: bool


@lean_kernel
def _add_sparse(S: Rows, U: Array, out: Array) -> None:
    for i in range(S.starts.size - 1):
        for p in range(S.starts[i], S.starts[i + 1]):
            entry, row = S.values[p], S.columns[p]
            for j in range(U.shape[1]):
                out[i, j] += entry * U[row, j]


@lean_kernel
def _inner(a: Array, b: Array) -> float:
    total = 0.0
    for e in range(a.size):
        total += a[e] * b[e]
    return total


@kernel
def _gradient(f: QuadraticForm, U: Array, out: Array) -> None:
    """Fill `out` with QU."""
    if f.F.size:
        image = np.dot(f.F, U)
        flat = image.ravel()
        for e in range(flat.size):
            flat[e] *= f.factor
        np.dot(f.F.T, image, out)
    elif f.P.size:
        np.dot(f.P, U, out)
    else:
        out.fill(0.0)
        _add_sparse(f.S, U, out)


@kernel
def _loss(f: QuadraticForm, U: Array, scratch: Array) -> float:
    linear = f.constant + _inner(f.q.ravel(), U.ravel())
    if f.F.size:
        image = np.dot(f.F, U).ravel()
        return linear + f.factor * _inner(image, image) / 2
    _gradient(f, U, scratch)
    return linear + _inner(scratch.ravel(), U.ravel()) / 2


@kernel
def _nearest(M: Array, unit_rows: bool, U: Array) -> float:
    """Fill U with the nearest point to M. Return M's least singular value or row length.

    That is NaN if the Gram matrix has lost too many digits.
    """
    n, k = M.shape
    if unit_rows:
        least = math.inf
        for i in range(n):
            length = math.sqrt(_inner(M[i], M[i]))
            least = min(least, length)
            for j in range(k):
                U[i, j] = M[i, j] / length
        return least
    gram = np.dot(M.T, M)
    if not math.isfinite(_inner(gram.ravel(), gram.ravel())):
        return math.nan
    values, vectors = np.linalg.eigh(gram)
    if not values[0] > 1e-4 * values[-1]:
        return math.nan
    gram.fill(0.0)
    for c in range(k):
        root = 1 / math.sqrt(values[c])
        for i in range(k):
            for j in range(k):
                gram[i, j] += root * vectors[i, c] * vectors[j, c]
    np.dot(M, gram, U)
    return math.sqrt(values[0])


@lean_kernel
def _measure(
    rules: Rules, last: Array, new: Array, z0: Array, v: Array, stiffness: float
) -> tuple[float, ...]:
    """Set Y = μ(z − v), and return ⟨Y, z − U⟩, the estimate and the fields of `Measured`.

    `stiffness` is what `_nearest` returned: the least curvature of the U-step at its minimum.
    """
    mu, U, z, Y, last_z, last_y = rules.mu, new[0], new[1], new[2], last[1], last[2]
    coupling = primal = dual = z_change = y_change = z_size = u_size = y_size = 0.0
    largest = np.int64(0)
    for e in range(z.size):
        Y[e] = y = mu * (z[e] - v[e])
        gap, move = z[e] - U[e], z[e] - last_z[e]
        coupling += y * gap
        primal += gap * gap
        dual += (z[e] - z0[e]) ** 2
        z_change += move * move
        y_change += (y - last_y[e]) ** 2
        z_size += z[e] * z[e]
        u_size += U[e] * U[e]
        y_size += y * y
        # Magnitudes order as their bits do, and only an integer maximum vectorises.
        largest = max(largest, np.float64(max(abs(move), abs(gap))).view(np.int64))
    primal, dual, size = math.sqrt(primal), math.sqrt(dual), math.sqrt(max(z_size, u_size))
    force = max(math.sqrt(y_size), 1e-4 * rules.natural_mu * size)
    estimate = max(primal / size, max(stiffness, mu) * max(primal, dual) / force)
    changes = math.sqrt(z_change), math.sqrt(y_change), np.int64(largest).view(np.float64)
    return coupling, estimate, primal, mu * dual, size, force, changes[0], changes[1], changes[2]


@kernel
def take_steps(
    f: QuadraticForm, penalty: Any, rules: Rules, points: Array, rows: Array
) -> tuple[int, int]:
    """Step from ``points[1]``, whose row is ``rows[0]`` and which came from ``points[0]``.

    Step i fills ``rows[i]`` and ``points[(i + 1) % 3]``. It returns the counts of steps that stood
    and that were taken back. It stops early at the goal, after a step that the engine must judge,
    and before one that it cannot take.
    """
    (address, width, table), mu, (n, k) = penalty, rules.mu, f.q.shape
    M, z0, steps, q = np.empty((n, k)), np.empty(n * k), np.full(n * k, 1 / mu), f.q.ravel()
    v, nothing, done, rejected = M.ravel(), z0[:0], 0, 0
    streak = rows[0, _STREAK]
    while done + 1 < len(rows):
        before, last, new = points[done % 3], points[(done + 1) % 3], points[(done + 2) % 3]
        weight, z, Y, earlier = streak / (streak + 3), last[1], last[2], before[1]
        for e in range(z0.size):
            z0[e] = z[e] + weight * (z[e] - earlier[e])
        anchor = z0 if streak else last[0]
        U = new[0]
        _gradient(f, anchor.reshape(n, k), M)
        for e in range(z0.size):
            v[e] = rules.curvature * anchor[e] - v[e] - q[e] + mu * z0[e] + Y[e]
        stiffness = _nearest(M, rules.unit_rows, U.reshape(n, k))
        if not stiffness > 0:
            break
        loss = _loss(f, U.reshape(n, k), M)
        for e in range(z0.size):
            v[e] = U[e] - Y[e] / mu
        call_at(address, table, width, v, steps, new[1])
        at_z = call_at(address, table, width, new[1], steps, nothing)
        at_u = call_at(address, table, width, U, steps, nothing)
        measured = _measure(rules, last, new, z0, v, stiffness)
        coupling, estimate, primal, dual, size, force, z_change, _, _ = measured
        lagrangian = loss + at_z + coupling + mu / 2 * primal * primal
        rounding = 1e-12 * (abs(loss) + abs(f.constant) + abs(at_z) + force * size)
        past, row = rows[done], rows[done + 1]
        rise = lagrangian - past[_LAGRANGIAN]
        least = past[_LEAST] if streak else math.inf
        # By the law of cosines, this says that the step went back against its extrapolation.
        turned = (dual / mu) ** 2 + z_change**2 < (weight * past[_Z_CHANGE]) ** 2
        must_judge = not math.isfinite(lagrangian) or (rules.smooth and rise > rounding)
        if streak and (must_judge or (rise > -rounding and (turned or estimate > LEEWAY * least))):
            streak, rejected = 0.0, rejected + 1
            continue
        relaxed = at_u != at_z and (at_u == math.inf or rules.jumps)
        streak, done = streak + 1, done + 1
        objective = loss + (at_z if relaxed else at_u)
        row[0], row[1], row[2] = lagrangian, objective, estimate
        row[3], row[4], row[5], row[6] = weight, loss, rounding, relaxed
        for i in range(7):
            row[7 + i] = measured[2 + i]
        row[_STREAK], row[_LEAST] = streak, min(least, estimate)
        if must_judge or estimate <= rules.goal:
            break
    return done, rejected
