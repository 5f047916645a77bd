"""The picture of a solver's run."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from admmkit._types import Array
from admmkit.plot._canvas import pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from admmkit.engine.run.result import Result


def convergence(
    result: "Result", *, ax: "Sequence[Axes] | None" = None, label: str | None = None
) -> "list[Axes]":
    """Plot the Lagrangian, the residuals, the certificate and μ of any model's run.

    Each further penalty has a broken line for its μ, and a grey line marks each new stage.

    Parameters
    ----------
    result : Result
        What `solve` returned, or an estimator's ``result_``.
    ax : four matplotlib Axes, optional
        Pass those of an earlier call to compare runs.
    label : str, optional
        The run's name in the legend.

    Returns
    -------
    list of four matplotlib Axes
    """
    if ax is None:
        ax = pyplot().subplots(2, 2, figsize=(8, 5.5), layout="constrained")[1]
    axes: list[Axes] = list(np.array(ax, dtype=object).flat)
    if len(axes) != 4:
        raise ValueError(f"ax must hold 4 axes, as plt.subplots(2, 2) makes, not {len(axes)}.")
    lagrangian, residuals, certificate, mu = axes
    history, steps = result.history, np.arange(1, result.n_iter + 1)
    style: dict[str, Any] = {"marker": "." if result.n_iter < 10 else ""}

    (line,) = lagrangian.plot(steps, history["lagrangian"], label=label, **style)
    style["color"] = line.get_color()
    first_run = not residuals.lines
    for kind, dashes in (("primal", "-"), ("dual", "--")):
        values = _positive(history[f"{kind}_residual"])
        # Proximal gradient has no primal residual, and its legend should not promise one.
        named = kind not in residuals.get_legend_handles_labels()[1] and np.isfinite(values).any()
        residuals.plot(steps, values, dashes, label=kind if named else None, **style)
    certificate.plot(steps, _positive(history["stationarity"]), **style)
    if result.tol > 0:
        certificate.axhline(result.tol, color="0.4", ls=":", label="tol" if first_run else None)
    mu.plot(steps, history["mu"], drawstyle="steps-mid", **style)
    further = [name for name in history if name.startswith("mu_")]
    for name, dashes in zip(further, cycle(("--", ":", "-."))):
        named_term = name if first_run else None
        mu.plot(steps, history[name], dashes, drawstyle="steps-mid", label=named_term, **style)
    for change in np.flatnonzero(np.diff(history.get("stage", ()))):
        for panel in axes:
            panel.axvline(change + 1.5, color="0.85", lw=0.8, zorder=0)

    titles = ("Augmented Lagrangian", "Residuals", "Certificate (stationarity)", "Step size μ")
    for panel, title in zip(axes, titles, strict=True):
        panel.set(title=title, xlabel="iteration")
        panel.locator_params(axis="x", integer=True, nbins=6, min_n_ticks=1)
        if panel is not lagrangian and any(
            np.any(np.greater(a.get_ydata(), 0)) for a in panel.lines
        ):
            panel.set_yscale("log")
        if panel.get_legend_handles_labels()[1]:
            panel.legend(frameon=False)
    return axes


def _positive(values: Array) -> Array:
    """Return `values` with a gap for each that a log scale cannot show."""
    return np.where((values > 0) & np.isfinite(values), values, np.nan)
