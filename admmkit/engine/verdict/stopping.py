"""When a run ends. The steps say when to ask; only the audit can say that it has converged."""

from typing import Any, NamedTuple

import numpy as np

from admmkit.engine.methods.base import Method, Start
from admmkit.engine.model.blocks import flatten, noise_like, shaped_like, typical_size
from admmkit.engine.model.iterate import Iterate
from admmkit.engine.run.result import Status
from admmkit.engine.run.state import Refusal, Run
from admmkit.engine.verdict.audit import Audit, audit, meets_limits
from admmkit.engine.verdict.objective import objective_of
from admmkit.engine.verdict.rays import descending_ray, is_due, separates_classes, separating_ray

#: The paper's stopping test: max(‖ΔP‖∞, ‖P − UUᵀ‖∞) ≤ 1e-6.
PAPER_TOLERANCE = 1e-6
#: A run has stalled when, for this many iterations, z has moved by less than this share of its
#: size and the certificate has not gained 1%. A convex run may be crossing a plateau, and gets
#: ten times as long.
_STALL_WINDOW, _STALL_MOVEMENT = 30, 1e-8
#: The growth of μ, and the primal error, of the search for a point that meets the limits.
_ONLY_LIMITS, _FEASIBLE = 1e12, 1e-9
#: After this many steps, a stated model's certificate is worked out now and then, unasked.
_UNASKED = 100
#: The nudge that a run at rest on its initial point gets, and the steps that may follow it.
_NUDGE, _NUDGED_STEPS = 1e-2, 100


class Ending(NamedTuple):
    """Why a run ends, with the audit of its last iterate if there was one."""

    status: Status
    audit: Audit | None = None
    #: Whether it has stalled because the classes of a logistic loss are separable.
    separable: bool = False


def verdict(method: Method, run: Run) -> Ending | None:
    """Return how the last stage ends here, if it has converged, has stalled or has no solution."""
    reviewed = method.next_review(run.stage_steps - 1) == run.stage_steps
    # A stated model's verdict is cheap, and does not wait for the steps' estimate for ever.
    due = reviewed and method.statement.parts is not None and is_due(method, run)
    ending = _at_rest(method, run, reviewed, due) if run.descent is None else None
    if (ending or (due and _loss_has_vanished(method, run))) and separates_classes(method, run):
        return Ending(Status.STALLED, separable=True)
    convex = method.statement.convex
    if ending and convex and (descent := descending_ray(method, run, at_rest=True)) is not None:
        status = _look_for_feasible_point(method, run, descent)
    elif ending:
        return ending
    else:
        status = _without_solution(method, run, due) if reviewed and convex else None
    return status and Ending(status)


def _loss_has_vanished(method: Method, run: Run) -> bool:
    parts: Any = method.statement.parts
    return (
        parts.loss.bounded_below and run.current.objective < method.settings.tol * parts.at_zero[0]
    )


def _at_rest(method: Method, run: Run, reviewed: bool, due: bool) -> Ending | None:
    tol, now, refusal = method.settings.tol, run.current, run.refusal
    if method.settings.paper:
        ready = over = now.largest_change <= PAPER_TOLERANCE
    else:
        ready = run.history["stationarity"][-1] <= tol and method.at_rest(run)
        ready = ready and (refusal is None or run.n_iter > 1.02 * refusal.iteration)
        still = reviewed and now.z_change <= _STALL_MOVEMENT * now.primal_scale
        over = not ready and still and _has_stalled(run, method.statement.convex)
    # What the last audit found may be out of date, so it is repeated as the run grows by a quarter.
    overdue = refusal and now.stationarity <= tol and run.n_iter > 1.25 * refusal.iteration + 10
    unasked = due and run.stage_steps > _UNASKED and not method.settings.paper
    if not (ready or over or unasked or (overdue and reviewed)):
        return None
    found = audit(method, now, run)
    if found.error <= tol and (ready or over or unasked):
        return None if _finds_lower_point(method, run) else Ending(Status.CONVERGED, found)
    if over:
        return Ending(Status.STALLED, found)
    if unasked and not (ready or overdue):
        return None
    if now.stationarity > 0 or found.error > tol:
        margin = 2.0 if found.error > tol else 1.0  # so that the next audit is likely the last
        run.refusal = Refusal(
            run.n_iter, tol, now.stationarity, max(margin * found.error, now.stationarity)
        )
    run.history["stationarity"][-1] = found.error
    return None


def _has_stalled(run: Run, convex: bool) -> bool:
    history, limit = run.history, _STALL_MOVEMENT * run.current.primal_scale
    window = _STALL_WINDOW * (10 if convex else 1)
    if run.stage_steps <= window:
        return False
    certificates = history["stationarity"][-window - 1 :]
    # While the primal residual lasts, Y moves even if z does not.
    still = max(history["z_change"][-window:] + history["primal_residual"][-window:]) <= limit
    # An exact fit is certified only once Y has all but vanished, long after z seems still.
    residuals = [history[name][-window - 1 :] for name in ("primal_residual", "dual_residual")]
    falling = any(past[0] for past in residuals) and all(
        past[-1] <= 0.9 * past[0] for past in residuals
    )
    return still and not falling and min(certificates) > 0.99 * certificates[0]


def _finds_lower_point(method: Method, run: Run) -> bool:
    """Perturb a nonconvex run that never left its initial point, and go on if that leads lower.

    Such a point is often stationary by symmetry alone, and may be a maximum.
    """
    statement, now = method.statement, run.current
    if run.left_start or statement.convex or not now.parts:
        return False
    run.left_start, here = True, flatten(now.x)
    size = typical_size(here) or 1.0
    first = statement.initial_point() if method.settings.start is None else method.settings.start.x
    first = first if statement.manifold is None else statement.manifold.retract(first)
    if np.abs(here - flatten(first)).max() > _NUDGE * size:
        return False
    level = now.lagrangian(run.mu) - 1e3 * now.rounding
    nudged: Iterate = method.start(
        Start(shaped_like(now.x, here + _NUDGE * size * noise_like(here)))
    )
    for _ in range(_NUDGED_STEPS):
        nudged = method.step(nudged, nudged, run.mu, 0.0)
        if not nudged.finite or nudged.stationarity <= method.settings.tol:
            break
        if max(nudged.lagrangian(run.mu), nudged.objective) < min(level, now.objective):
            break
    if not (nudged.finite and max(nudged.lagrangian(run.mu), nudged.objective) < level):
        return False
    run.restart_at(nudged)
    run.history["stationarity"][-1] = max(nudged.stationarity, 1.0)  # it was no minimum
    run.best, run.best_objective = nudged, objective_of(statement, nudged)
    return True


def _without_solution(method: Method, run: Run, due: bool) -> Status | None:
    """Return ``INFEASIBLE`` or ``UNBOUNDED``, if there is evidence of either."""
    now = run.current
    near = now.primal_residual <= _FEASIBLE * now.primal_scale
    if run.descent is not None and (near or due) and meets_limits(method, now, run):
        return Status.UNBOUNDED
    if run.streak == 0:
        return None
    if (normal := separating_ray(method, run)) is not None:
        run.normal = normal
        return Status.INFEASIBLE
    if run.descent is None and (descent := descending_ray(method, run)) is not None:
        return _look_for_feasible_point(method, run, descent)
    return None


def _look_for_feasible_point(method: Method, run: Run, descent: Any) -> Status | None:
    """Keep a ray of descent. It proves the problem unbounded once some point meets the limits."""
    run.descent = descent
    if method.statement.smooth:  # so it has no limits to meet
        return Status.UNBOUNDED
    # So far out, rounding hides whether any point meets the limits. The run looks for one from its
    # start, at a μ beside which the loss is nothing.
    run.mu = run.allowed([_ONLY_LIMITS * mu for mu in run.mu])
    first = method.start(Start())
    run.restart_at(method.step(first, first, run.mu, 0.0))
    return None
