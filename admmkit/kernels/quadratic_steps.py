"""Whole ADMM steps for a quadratic loss and compiled penalties, many in one call.

The terms are one flat vector z = Kx − d, in which each entry has its own step size ρ. A step is
`begin`, an x-step and `conclude`, so a caller may also take the x-step itself. A point is one flat
array of h = Kx − d, z, Y and then x, with ∇f(x) after it if the x-step is taken here.
"""

import math
from typing import Any, NamedTuple

from admmkit._types import Array
from admmkit.kernels.anderson import Memory, extrapolate, remember
from admmkit.kernels.compressed import Rows, add_row, row_dot
from admmkit.kernels.factors import Factor, solve_in_place
from admmkit.kernels.jit import lean_kernel
from admmkit.kernels.rowwise import call_at

#: A step's row has `OF_A_STEP`, then `OF_A_TERM` for all terms together, and then for each.
OF_A_STEP = ("lagrangian", "objective", "stationarity", "momentum", "relaxed", "rounding", "gap")
OF_A_TERM = (
    *("primal_residual", "dual_residual", "primal_scale", "dual_scale"),
    *("z_change", "y_change", "largest_change"),
)
_LAGRANGIAN, _OBJECTIVE, _ESTIMATE, _MOMENTUM, _RELAXED, _ROUNDING, _GAP = range(_FIRST := 7)
_WIDTH = len(OF_A_TERM)

#: The running numbers of a run, in norms weighted by ρ: whether it has taken a step, the least
#: squared residual at this μ, the last Lagrangian, the largest ‖z‖² or ‖d‖², how far z and Y
#: have moved, the last relative residuals, and the steps that met the goal and wait for an audit.
BEGUN, LEAST, LAGRANGIAN, LARGEST, Z_MOVED, Y_MOVED, PRIMAL, DUAL, WAITING = range(N_TOTALS := 9)

#: An extrapolated step may raise the squared residual to this many times its least.
_LEEWAY = 100.0
#: The residuals are relative to ‖z‖ and ‖Y/ρ‖, and either may tend to zero. So each scale is at
#: least this share of the other, and the square of this share times the largest ‖z‖ of the run.
_FLOOR = 1e-4
#: An estimate within this share of its goal seldom fails the audit.
_ROOM = 0.03


class Terms(NamedTuple):
    """The penalties, and the step sizes of their entries."""

    #: For each: the address of its kernel, its width, and where it and its table start and stop.
    layout: Any
    tables: Array
    d: Array
    #: ρ, √ρ and 1/ρ.
    rho: Array
    roots: Array
    steps: Array
    #: Whether the problem is convex, and whether the Lagrangian must fall at every step.
    convex: bool
    monotone: bool


class Matrices(NamedTuple):
    """K, and the loss ½xᵀPx + ½‖Fx‖² + qᵀx + constant of each column of x."""

    K: Rows
    P: Rows
    F: Rows
    #: A row for each column of x, which a point stores one after another too.
    q: Array
    constant: float
    #: Whether P and F are left out, and the gradient is the one that an exact x-step implies.
    implied: bool


class Work(NamedTuple):
    """The z and Y/ρ at which a step begins, and scratch."""

    z0: Array
    u0: Array
    v: Array
    solver: Array
    gram: Array


@lean_kernel
def apply_penalties(terms: Terms, v: Array, out: Array) -> float:
    """Fill `out` with the prox at `v` or, if it is empty, return the value at `v`."""
    total, layout = 0.0, terms.layout
    for t in range(len(layout)):
        start, stop, table = layout[t, 2], layout[t, 3], terms.tables[layout[t, 4] : layout[t, 5]]
        steps = terms.steps[start:stop]
        total += call_at(layout[t, 0], table, layout[t, 1], v[start:stop], steps, out[start:stop])
    return total


@lean_kernel
def begin(terms: Terms, now: Array, memory: Memory, work: Work) -> bool:
    """Set the z and Y/ρ at which a step begins, and say whether they are extrapolated."""
    z0, u0, v, size = work.z0, work.u0, work.v, work.v.size
    if extrapolate(memory, work.gram, v):
        apply_penalties(terms, v, z0)
        for e in range(size):
            u0[e] = z0[e] - v[e]
        return True
    z, Y = now[size:], now[2 * size :]
    for e in range(size):
        z0[e], u0[e] = z[e], Y[e] * terms.steps[e]
    return False


@lean_kernel
def fill_pull(terms: Terms, work: Work) -> None:
    """Fill ``work.v`` with ρ(z₀ + u₀ + d). The x-step solves (Q + KᵀρK)x = Kᵀv − q."""
    for e in range(work.v.size):
        work.v[e] = terms.rho[e] * (work.z0[e] + work.u0[e] + terms.d[e])


@lean_kernel
def subtract_offsets(terms: Terms, work: Work, h: Array) -> float:
    """Turn Kx into h, and return the ⟨x, ∇f(x)⟩ that an exact x-step from `fill_pull` implies."""
    total = 0.0
    for e in range(work.v.size):
        total += h[e] * (work.v[e] - terms.rho[e] * h[e])
        h[e] -= terms.d[e]
    return total


@lean_kernel
def _x_step(
    terms: Terms, data: Matrices, factor: Factor, now: Array, new: Array, work: Work
) -> float:
    """Minimise f + ½ Σ ρ(h − z₀ − u₀)², and return f.

    It solves for the change of x, so an error in the factors does not reach the answer.
    """
    (k, n), K, rho, loss = data.q.shape, data.K, terms.rho, data.constant
    for c in range(k):
        at_x = 3 * rho.size + c * n
        at_gradient, q = at_x + k * n, data.q[c]
        x, G = new[at_x : at_x + n], new[at_gradient : at_gradient + n]
        last_x, last_G = now[at_x:], now[at_gradient:]
        for j in range(n):
            x[j] = -last_G[j]
        for i in range(K.starts.size - 1):
            e = i * k + c
            add_row(K, i, rho[e] * (work.z0[e] - now[e] + work.u0[e]), x)
        solve_in_place(factor, x, work.solver)
        for j in range(n):
            x[j] += last_x[j]
            G[j] = 0.0 if data.implied else q[j]
        for i in range(K.starts.size - 1):
            e = i * k + c
            new[e] = row_dot(K, i, x) - terms.d[e]
            if data.implied:
                add_row(K, i, rho[e] * (work.z0[e] - new[e] + work.u0[e]), G)
        for i in range(data.P.starts.size - 1):
            G[i] += row_dot(data.P, i, x)
        for i in range(data.F.starts.size - 1):
            add_row(data.F, i, row_dot(data.F, i, x), G)
        for j in range(n):
            loss += 0.5 * x[j] * (G[j] + q[j])
    return loss


@lean_kernel
def conclude(
    terms: Terms,
    now: Array,
    new: Array,
    memory: Memory,
    totals: Array,
    work: Work,
    loss: float,
    constant: float,
    extrapolated: bool,
    row: Array,
) -> bool:
    """Take the z-step and the dual step from the h in `new`, and fill `row`.

    An extrapolated step that fails is taken back, with the memory. Say whether the step stands.
    """
    rho, z0, v, g, size = terms.rho, work.z0, work.v, work.u0, work.v.size
    h, z, Y = new[:size], new[size : 2 * size], new[2 * size : 3 * size]
    square = coupling = primal = dual = dz = dY = z_size = y_size = d_size = 0.0
    for e in range(size):
        v[e] = h[e] - work.u0[e]
    for e in range(size):
        g[e] = terms.roots[e] * (h[e] - z0[e])
        square += g[e] * g[e]
    apply_penalties(terms, v, z)
    for e in range(size):
        Y[e] = rho[e] * (z[e] - v[e])
    last_z, last_Y = now[size:], now[2 * size :]
    for e in range(size):
        coupling += Y[e] * (z[e] - h[e])
        primal += rho[e] * (z[e] - h[e]) ** 2
        dual += rho[e] * (z[e] - z0[e]) ** 2
        dz += rho[e] * (z[e] - last_z[e]) ** 2
        dY += terms.steps[e] * (Y[e] - last_Y[e]) ** 2
        z_size += rho[e] * z[e] * z[e]
        y_size += terms.steps[e] * Y[e] * Y[e]
        d_size += rho[e] * terms.d[e] * terms.d[e]
    at_z = apply_penalties(terms, z, z[:0])
    lagrangian = loss + at_z + coupling + primal / 2
    rounding = 1e-12 * (abs(loss) + constant + abs(at_z) + y_size + math.sqrt(y_size * z_size))
    rose = lagrangian > totals[LAGRANGIAN] + rounding and (terms.monotone or not terms.convex)
    if extrapolated and (rose or not square <= _LEEWAY * totals[LEAST]):
        memory.seen[0] = 0
        totals[LEAST] = totals[LEAST] if terms.convex else math.inf  # plain steps may raise it too
        return False
    # A run's first z need not be a prox, and then its residual says nothing.
    if totals[BEGUN] and len(memory.df):
        remember(memory, v, g, rho)
        totals[LEAST] = min(totals[LEAST], square)

    totals[BEGUN], totals[LAGRANGIAN] = 1.0, lagrangian
    totals[LARGEST] = max(totals[LARGEST], z_size, d_size)
    totals[Z_MOVED] += math.sqrt(dz)
    totals[Y_MOVED] += math.sqrt(dY)
    floor = _FLOOR**2 * (z_size + y_size + _FLOOR**2 * totals[LARGEST]) + 1e-300
    totals[PRIMAL] = math.sqrt(max(primal - 1e-30 * (z_size + d_size), 0.0) / (z_size + floor))
    totals[DUAL] = math.sqrt(dual / (y_size + floor))
    at_h = apply_penalties(terms, h, z[:0]) if terms.convex or terms.monotone else math.inf
    row[_LAGRANGIAN], row[_OBJECTIVE] = lagrangian, loss + (at_h if at_h < math.inf else at_z)
    estimate = max(totals[PRIMAL], totals[DUAL], 1e-16)  # rounding hides anything less
    row[_ESTIMATE] = estimate if math.isfinite(lagrangian) else math.inf
    row[_MOMENTUM], row[_RELAXED] = extrapolated, at_h == math.inf
    row[_ROUNDING], row[_GAP] = rounding + 1e-24 * z_size, primal / 2
    _measure(terms, now, new, z0, row[_FIRST:])
    return True


@lean_kernel
def _measure(terms: Terms, now: Array, new: Array, origin: Array, out: Array) -> None:
    """Fill in `OF_A_TERM`, in the user's units."""
    size = origin.size
    for i in range(_WIDTH):
        out[i] = 0.0
    for t in range(len(terms.layout)):
        start, stop = terms.layout[t, 2], terms.layout[t, 3]
        h, z, Y = new[start:], new[size + start :], new[2 * size + start :]
        last_z, last_Y = now[size + start :], now[2 * size + start :]
        z0, rho, own = origin[start:], terms.rho[start:], out[(t + 1) * _WIDTH :]
        primal = dual = z_size = y_size = dz = dY = largest = 0.0
        for e in range(stop - start):
            primal += (z[e] - h[e]) ** 2
            dual += (rho[e] * (z[e] - z0[e])) ** 2
            z_size += max(z[e] * z[e], h[e] * h[e])
            y_size += Y[e] * Y[e]
            dz += (z[e] - last_z[e]) ** 2
            dY += (Y[e] - last_Y[e]) ** 2
        for e in range(stop - start):
            change = max(abs(z[e] - h[e]), abs(z[e] - last_z[e]))
            if change > largest:
                largest = change
        own[0], own[1], own[4], own[5], own[6] = primal, dual, dz, dY, largest
        own[2], own[3] = z_size + 1e-300, y_size + (_FLOOR * rho[0]) ** 2 * z_size + 1e-300
        for i in range(_WIDTH - 1):
            out[i] += own[i]
            own[i] = math.sqrt(own[i])
        out[_WIDTH - 1] = max(out[_WIDTH - 1], largest)
    for i in range(_WIDTH - 1):
        out[i] = math.sqrt(out[i])


@lean_kernel
def needs_judging(
    terms: Terms, totals: Array, row: Array, last_lagrangian: float, goal: float, patience: int
) -> bool:
    """Say whether a step may end the run, or has raised a Lagrangian that must fall.

    An audit that fails costs as much as `patience` steps. So one is asked for only after that many
    steps have met the goal, or after one whose estimate is far below it.
    """
    met = row[_ESTIMATE] <= goal
    totals[WAITING] += met
    if met and (totals[WAITING] >= patience or row[_ESTIMATE] <= _ROOM * goal):
        totals[WAITING] = 0
        return True
    rose = terms.monotone and row[_LAGRANGIAN] > last_lagrangian + row[_ROUNDING]
    return rose or not row[_ESTIMATE] < math.inf


@lean_kernel
def take_steps(
    terms: Terms,
    data: Matrices,
    factor: Factor,
    points: tuple[Array, Array, Array],
    memory: Memory,
    totals: Array,
    work: Work,
    goal: float,
    patience: int,
    rows: Array,
) -> tuple[int, int, bool]:
    """Step from the first of `points`, into the other two by turns, until `rows` is full.

    Return the steps kept and taken back, and whether it stopped at one that `needs_judging`.
    """
    now, new, spare = points
    kept = rejected = 0
    while kept < len(rows):
        last, row, constant = totals[LAGRANGIAN], rows[kept], data.constant
        extrapolated = begin(terms, now, memory, work)
        loss = _x_step(terms, data, factor, now, new, work)
        if not conclude(terms, now, new, memory, totals, work, loss, constant, extrapolated, row):
            rejected += 1
            continue
        kept += 1
        if needs_judging(terms, totals, row, last, goal, patience):
            return kept, rejected, True
        now, new, spare = new, spare, new
    return kept, rejected, False
