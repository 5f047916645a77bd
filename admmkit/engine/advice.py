"""What is said of a run that has ended: how, and what to change."""

import numpy as np

from admmkit.engine.certificate import errors
from admmkit.engine.result import Status
from admmkit.engine.run import Run
from admmkit.engine.stages import Stage

#: A trend is read from the last half of a stage, if that has this many steps.
_TREND = 10


def explain(status: Status, stationarity: float, stage: Stage, run: Run) -> str:
    """Say in words how the run ended, and what to change if it has no certificate."""
    settings, n = stage.settings, run.n_iter
    relation = "within" if stationarity <= settings.tol else "above"
    state = f"stationarity {stationarity:.2g}, {relation} tol={settings.tol:g}"
    if not stage.last:
        state = f"stages still to come after stage {len(run.milestones)}"
    match status:
        case Status.CONVERGED:
            return f"Converged after {n} iterations with {state}."
        case Status.INFEASIBLE:
            return (
                f"The problem is infeasible: after {n} iterations h(x) stays "
                f"{run.current.primal_residual:.3g} from the penalty's hard limits, and "
                "result.direction separates the two. Loosen those limits, or the constraints on x."
            )
        case Status.UNBOUNDED:
            return (
                f"The problem is unbounded: after {n} iterations the objective falls without end "
                "as x moves along result.direction. Add a limit or a penalty that stops it."
            )
        case Status.STALLED if settings.paper:
            return (
                f"The paper's stopping test passed after {n} iterations with {state}: its schedule "
                'freezes the iterates early. Leave out preset="paper" for a stationary point.'
            )
        case Status.STALLED:
            advice = (
                _diagnosis(stage, run) or "Use a schedule that keeps mu smaller, or a larger tol."
            )
            return (
                f"The iterates stopped moving after {n} iterations, at mu={run.mu[0]:.3g}, with "
                f"{state}. {advice}"
            )
        case Status.MAX_ITER if not stage.last:
            return (
                f"Stopped with {state}: next_stage did not move on within "
                f"default_max_iter={stage.problem.default_max_iter} steps."
            )
        case Status.MAX_ITER:
            advice = _diagnosis(stage, run) or "Raise max_iter or tol."
            return f"Stopped at max_iter={settings.max_iter} with {state}. {advice}"
        case Status.MAX_TIME:
            return (
                f"Stopped at max_time={settings.max_time:g} s, after {n} iterations, with {state}. "
                f"{_diagnosis(stage, run) or 'Raise max_time or tol.'}"
            )
        case Status.DIVERGED:
            advice = "Check minimize(), loss() and the penalty's prox, or start from a larger mu."
            return (
                f"Iteration {n + 1} gave NaN or infinity, so the result is the one before it. "
                f"{_diagnosis(stage, run) or advice}"
            )
    return (
        f"Interrupted after {n} iterations with {state}. Solve again to finish; with "
        "checkpoint=path a run carries on where it stopped."
    )


def _diagnosis(stage: Stage, run: Run) -> str | None:
    """Return what the run looks like, if that is anything but slow."""
    half, now = run.stage_steps // 2, run.current
    if half < _TREND or now.y is None or stage.problem._replaces("stationarity"):
        return None
    primal, moves, objective = (
        np.array(run.history[name][-half:]) for name in ("primal_residual", "z_change", "objective")
    )
    claim = "If f is convex and lift affine, set convex = True on the model"
    proof = "No proof was found, so it may be only badly scaled." if stage.convex else None
    if primal.min() > 0.99 * primal.max() > 1e-13 * now.primal_scale and moves.max() < primal.min():
        return (
            f"It looks infeasible: h(x) stays {primal[-1]:.3g} from z while Y grows. Check the "
            f"hard limits against the constraints on x. {proof or f'{claim} for a verdict.'}"
        )
    early, late = -np.diff(objective[[0, half // 2, -1]])
    if late > 0.9 * early > 0 and moves.sum() > 0.3 * now.primal_scale:
        return (
            "It looks unbounded: the objective keeps falling as x moves away. Check for a missing "
            f"limit or a wrong sign. {proof or f'{claim} for a verdict.'}"
        )
    norms = max(now.primal_residual / now.primal_scale, now.dual_residual / now.dual_scale)
    if max(map(max, errors(now))) > max(100 * norms, stage.settings.tol):
        return (
            "The residuals are small as a whole, but not for some entries on their own scale. "
            "Rescale the problem so that its entries are alike in size."
            + ("" if stage.convex else f" {claim}, which copes with more.")
        )
    return None
