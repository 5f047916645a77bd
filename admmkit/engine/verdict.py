"""When a run ends."""

from admmkit.engine.certificate import errors
from admmkit.engine.model import packed
from admmkit.engine.rays import descending_ray, separating_ray
from admmkit.engine.result import Status
from admmkit.engine.run import Run
from admmkit.engine.stages import Stage

#: The paper's stopping test: max(‖ΔP‖∞, ‖P − UUᵀ‖∞) ≤ 1e-6.
PAPER_TOLERANCE = 1e-6
#: A run has stalled when, for this many iterations, z has moved by less than this share of its
#: size and the certificate has not gained 1%. A convex run may be crossing a plateau, and gets
#: ten times as long.
_STALL_WINDOW, _STALL_MOVEMENT = 30, 1e-8
#: The growth of μ, and the primal error, of the search for a point that meets the limits.
_ONLY_LIMITS, _FEASIBLE = 1e12, 1e-9


def reason_to_stop(stage: Stage, run: Run, deadline: float) -> Status | None:
    """Return the status with which the run ends here, or None if it goes on."""
    settings = stage.settings
    if run.stage_steps > 0 and stage.last:
        status = _at_rest(stage, run) if run.descent is None else None
        if status := status or (_without_solution(stage, run) if stage.convex else None):
            return status
    if run.stage_steps >= (settings.max_iter if stage.last else stage.problem.default_max_iter):
        return Status.MAX_ITER
    return Status.MAX_TIME if run.elapsed >= deadline else None


def _at_rest(stage: Stage, run: Run) -> Status | None:
    """Return ``CONVERGED`` or ``STALLED``, if the run is either."""
    certified = run.current.stationarity <= stage.settings.tol
    if stage.settings.paper:
        settled = run.current.largest_change <= PAPER_TOLERANCE
    elif certified:
        settled = stage.accelerator.confirms(run)
    else:
        settled = _has_stalled(run, _STALL_WINDOW * (10 if stage.convex else 1))
    return (Status.CONVERGED if certified else Status.STALLED) if settled else None


def _without_solution(stage: Stage, run: Run) -> Status | None:
    """Return ``INFEASIBLE`` or ``UNBOUNDED``, if there is evidence of either."""
    problem = stage.problem
    if run.descent is not None and max(primal for primal, _ in errors(run.current)) <= _FEASIBLE:
        return Status.UNBOUNDED
    if run.streak == 0:
        return None
    if (normal := separating_ray(problem, run)) is not None:
        run.normal = normal
        return Status.INFEASIBLE
    if run.descent is None and (descent := descending_ray(problem, run)) is not None:
        run.descent = descent
        if stage.smooth:  # so it has no limits to meet
            return Status.UNBOUNDED
        # So far out, rounding hides whether any point meets the limits. The run looks for one
        # from its start, at a μ beside which the loss is nothing.
        run.mu, run.memo = run.allowed([_ONLY_LIMITS * mu for mu in run.mu]), {}
        first = problem.start(zero_dual=False)
        run.current = run.previous = problem.step(first, first, packed(problem, run.mu), 0.0)
        run.streak = 0
    return None


def _has_stalled(run: Run, window: int) -> bool:
    history, limit = run.history, _STALL_MOVEMENT * run.current.primal_scale
    if run.stage_steps <= window or run.current.z_change > limit:
        return False
    certificates = history["stationarity"][-window - 1 :]
    # While the primal residual lasts, Y moves even if z does not.
    still = max(history["z_change"][-window:] + history["primal_residual"][-window:]) <= limit
    # An exact fit is certified only once Y has all but vanished, long after z seems still.
    residuals = [history[name][-window - 1 :] for name in ("primal_residual", "dual_residual")]
    falling = residuals[0][0] > 0 and all(past[-1] <= 0.9 * past[0] for past in residuals)
    return still and not falling and min(certificates) > 0.99 * certificates[0]
