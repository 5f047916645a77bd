"""When a run ends, and what is said of it."""

from admmkit.engine.result import Status
from admmkit.engine.run import Run, Settings

#: The paper's stopping test: max(‖ΔP‖∞, ‖P − UUᵀ‖∞) ≤ 1e-6.
PAPER_TOLERANCE = 1e-6
#: A run has stalled when, for this many iterations, z has moved by less than this share of its
#: size and the certificate has not gained 1%.
_STALL_WINDOW, _STALL_MOVEMENT = 30, 1e-8


def reason_to_stop(run: Run, settings: Settings, deadline: float) -> Status | None:
    """Return the status with which the run ends here, or None if it goes on."""
    if run.n_iter > 0:
        certified = run.current.stationarity <= settings.tol
        if settings.paper:
            settled = run.current.largest_change <= PAPER_TOLERANCE
        else:
            settled = certified or _has_stalled(run)
        if settled:
            return Status.CONVERGED if certified else Status.STALLED
    if run.n_iter >= settings.max_iter:
        return Status.MAX_ITER
    return Status.MAX_TIME if run.elapsed >= deadline else None


def _has_stalled(run: Run) -> bool:
    if run.n_iter <= _STALL_WINDOW:
        return False
    certificates = run.history["stationarity"][-_STALL_WINDOW - 1 :]
    # While the primal residual lasts, Y moves even if z does not.
    moves = (
        run.history["z_change"][-_STALL_WINDOW:] + run.history["primal_residual"][-_STALL_WINDOW:]
    )
    still = max(moves) <= _STALL_MOVEMENT * run.current.primal_scale
    return still and min(certificates) > 0.99 * certificates[0]


def explain(status: Status, stationarity: float, run: Run, settings: Settings) -> str:
    """Say in words how the run ended, and what to change if it has no certificate."""
    relation = "within" if stationarity <= settings.tol else "above"
    state = f"stationarity {stationarity:.2g}, {relation} tol={settings.tol:g}"
    if status is Status.STALLED and settings.paper:
        return (
            f"The paper's stopping test passed after {run.n_iter} iterations with {state}: its "
            'schedule freezes the iterates early. Leave out preset="paper" for a stationary point.'
        )
    return {
        Status.CONVERGED: f"Converged after {run.n_iter} iterations with {state}.",
        Status.STALLED: (
            f"The iterates stopped moving after {run.n_iter} iterations, at mu={run.mu:.3g}, with "
            f"{state}. Use a schedule that keeps mu smaller, or a larger tol."
        ),
        Status.MAX_ITER: (
            f"Stopped at max_iter={settings.max_iter} with {state}. Raise max_iter or tol."
        ),
        Status.MAX_TIME: (
            f"Stopped at max_time={settings.max_time:g} s, after {run.n_iter} iterations, with "
            f"{state}. Raise max_time or tol."
        ),
        Status.DIVERGED: (
            f"Iteration {run.n_iter + 1} gave NaN or infinity, so the result is the one before it. "
            "Check minimize(), loss() and the penalty's prox, or start from a larger mu."
        ),
        Status.INTERRUPTED: (
            f"Interrupted after {run.n_iter} iterations with {state}. Solve again to finish; with "
            "checkpoint=path a run carries on where it stopped."
        ),
    }[status]
