"""Completion by alternating least squares, on factors and the seen entries alone.

A step has two parts. The first is a proximal gradient step of length 1/μ, which shrinks the
singular values of X plus a sparse matrix. One sweep of subspace iteration stands in for their SVD;
X can be at rest only if that sweep was exact. That part finds the rank and gives the certificate.
Refitting each factor to the other then makes the progress, at a pace that does not depend on how
few or uneven the entries are. No dual is kept, so this is not ADMM.
"""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.linalg import norm

from admmkit._memory import require_memory
from admmkit._types import Array
from admmkit.engine.methods.base import Method, Start
from admmkit.engine.model.iterate import ROUNDING, Iterate
from admmkit.engine.model.statement import Statement
from admmkit.engine.run.settings import Settings
from admmkit.kernels.cells import refit_rows
from admmkit.linalg.truncated import Factors, combination, largest_remaining, sweep
from admmkit.penalties.singular_values import drop_threshold, shrunk_factors, value_of_factors
from admmkit.problems._low_rank.entries import Entries, Frame
from admmkit.problems._low_rank.search import block_width

#: The steps of conjugate gradients in each refit.
_REFIT_STEPS = 3


@dataclass(frozen=True)
class FitState:
    """Z, the right vectors that the next sweep starts from, and the seen entries' residual."""

    factors: Factors
    block: Array
    y: Array


class AlternatingLeastSquares(Method):
    """The last stage of a completion whose x is factors."""

    name, state_type = "als", FitState

    def __init__(self, statement: Statement, settings: Settings, fit: "Fit", least: float) -> None:
        """Keep the `least` that the certificate is relative to, in place of the residual."""
        super().__init__(statement, settings)
        self.fit, self.least = fit, least

    def start(self, start: Start) -> Iterate:
        """Return the iterate at the model's start."""
        x = self.statement.initial_point() if start.x is None else start.x
        return self.fit.start(self.fit.frame.reduce_factors(Factors(**x)).orthonormal())

    def step(
        self, current: Iterate, previous: Iterate, mus: tuple[float, ...], momentum: float
    ) -> Iterate:
        """Take one iteration."""
        return self.fit.step(current, mus[0], self.least, self.settings.tol)

    def own_certificate(self, iterate: Iterate, mus: tuple[float, ...]) -> float:
        """Return how far a proximal gradient step moves this very point."""
        return self.step(iterate, iterate, mus, 0.0).stationarity


class Fit:
    """Minimise Σ φ(σᵢ(Z)) + ½ Σ (Z − seen)², where Z is the table in a frame's units.

    An iterate's x is the table: an array if `dense`, and else a dict of factors.
    """

    penalty: Any

    def __init__(self, entries: Entries, frame: Frame, dense: bool) -> None:
        self.entries, self.frame, self.dense = entries, frame, dense
        self.seen = frame.reduce(entries)
        self._by_rows = entries.matrix(self.seen)
        self._by_columns = self._by_rows.T.tocsr()

    def with_penalty(self, penalty: Any) -> "Fit":
        """Return a copy with this φ."""
        fit = copy.copy(self)
        fit.penalty = penalty
        return fit

    def start(self, Z: Factors) -> Iterate:
        """Return the iterate at Z."""
        return self._iterate(Z, Z.Vt, *self._measure(Z))

    def step(self, current: Iterate, mu: float, least: float, tol: float = 0.0) -> Iterate:
        """Take one iteration, whose certificate is relative to ‖Y‖ or to `least`.

        It raises the objective only if μ is too small. A certificate within `tol` is checked.
        """
        state, shape = current.state, self.entries.shape
        last = state.factors
        width = block_width(len(last.s))
        if not self.dense:
            way_out = "Raise beta, or use a rank_penalty that makes singular values zero."
            require_memory(128 * sum(shape) * width, f"A fit of rank {width}", way_out)
        target = self.entries.added_to(last, state.y / mu)
        found = sweep(target, state.block, width)
        Z, block = shrunk_factors(self.penalty, found, 1 / mu), found.Vt
        residual = mu * combination((1, Z), (-1, last)).norm()
        stationarity, (objective, Y) = residual / max(current.dual_scale, least), self._measure(Z)

        if stationarity <= tol:
            excess, missed = self._missed(target, Z, mu)
            stationarity = max(stationarity, excess)
            block = np.insert(block, len(Z.s), missed, axis=0) if excess else block
        elif objective <= current.objective + current.rounding and len(Z.s):
            refitted = self._refitted(Z, slopes=mu * (found.s[: len(Z.s)] - Z.s))
            if (measured := self._measure(refitted))[0] <= objective + current.rounding:
                block = np.vstack([refitted.Vt, block[len(Z.s) :]])
                Z, (objective, Y) = refitted, measured
        after = self._iterate(Z, block, objective, Y)
        return after.changed(
            stationarity=stationarity, dual_residual=residual, largest_change=residual / mu
        )

    def _refitted(self, Z: Factors, slopes: Array) -> Factors:
        """Refit A and then B in Z = ABᵀ. Up to a constant, ½ Σ φ′ₖ (‖Aₖ‖² + ‖Bₖ‖²) bounds φ."""
        root, ridge = np.sqrt(Z.s), np.maximum(slopes, 0.0)
        A = refit_rows(self._by_rows, Z.U * root, Z.Vt.T * root, ridge, _REFIT_STEPS)
        B = refit_rows(self._by_columns, Z.Vt.T * root, A, ridge, _REFIT_STEPS)
        return Factors(A, np.ones_like(root), B.T).orthonormal()

    def _missed(self, target: Any, Z: Factors, mu: float) -> tuple[float, Any]:
        """Return the share by which a value that the sweeps missed passes the threshold, or 0.

        Its right vector comes with it.
        """
        count, top = min(self.entries.shape), float(norm(self.seen)) / min(mu, 1.0)
        limit = len(Z.s) < count and 1.001 * drop_threshold(
            self.penalty, 1 / mu, len(Z.s), count, top
        )
        if not limit:
            return 0.0, None
        value, direction, _ = largest_remaining(target, Z.Vt, 1.001 * limit)
        return (value / limit - 1 if value > 1.001 * limit else 0.0), direction

    def _measure(self, Z: Factors) -> tuple[float, Array]:
        """Return the objective, and Y at the seen entries."""
        Y = self.seen - self.entries.of(Z)
        return value_of_factors(self.penalty, Z) + float(Y @ Y) / 2, Y

    def _iterate(self, Z: Factors, block: Array, objective: float, Y: Array) -> Iterate:
        table, size, pull = self.frame.restore(Z), float(norm(Z.s)), float(norm(Y))
        return Iterate(
            x=table.dense() if self.dense else table._asdict(),
            objective=objective,
            plain_lagrangian=objective,
            rounding=ROUNDING * (objective + pull * size + ROUNDING * size**2),
            primal_scale=size or 1.0,
            dual_scale=max(pull, np.finfo(float).tiny),
            state=FitState(Z, block, Y),
        )
