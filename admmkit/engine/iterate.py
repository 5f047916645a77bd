"""The state of the iteration, and one step of it as monitors and callbacks see it."""

import math
from dataclasses import dataclass, field
from typing import Any

from admmkit._types import Array


@dataclass(frozen=True, kw_only=True, eq=False)
class Iterate:
    """A point (x, z, Y), with what was measured on the step that led to it.

    The engine reads the numbers and hands the arrays back to `ADMMProblem.step`, so a model
    that overrides the step may leave `z` and `y` out and keep its own state in `memo`.

    Attributes
    ----------
    x, z, y : ndarray
        The model's variable, the penalty's, and the dual.
    objective : float
        f(x) + g(h(x)).
    plain_lagrangian : float
        f(x) + g(z) + ⟨Y, z − h(x)⟩, the part of `lagrangian` that does not depend on μ.
    rounding : float
        Changes of the Lagrangian below this are noise.
    stationarity : float
        The certificate.
    primal_residual, dual_residual : float
        ‖z − h(x)‖, and μ times the distance of z from the z that the step began at.
    primal_scale, dual_scale : float
        What each residual is relative to: about ‖z‖ and ‖Y‖, and never zero.
    z_change, y_change : float
        ‖Δz‖ and ‖ΔY‖.
    largest_change : float
        max(‖Δz‖∞, ‖z − h(x)‖∞), which the paper's stopping test reads.
    ascent : float
        How much `minimize` raised the function that it should lower.
    memo : dict
        Arrays and numbers that the step keeps for itself. Checkpoints save them.
    """

    x: Array
    z: Any = None
    y: Any = None
    objective: float
    plain_lagrangian: float
    rounding: float = 0.0
    stationarity: float = math.inf
    primal_residual: float = 0.0
    dual_residual: float = 0.0
    primal_scale: float = 1.0
    dual_scale: float = 1.0
    z_change: float = 0.0
    y_change: float = 0.0
    largest_change: float = 0.0
    ascent: float = 0.0
    memo: dict[str, Any] = field(default_factory=dict, repr=False)

    def lagrangian(self, mu: float) -> float:
        """Return the augmented Lagrangian at the step size `mu`."""
        return self.plain_lagrangian + mu / 2 * self.primal_residual * self.primal_residual

    @property
    def finite(self) -> bool:
        """Whether all is finite. The objective may not be: h(x) meets a hard limit only late."""
        return math.isfinite(self.lagrangian(1.0) + self.y_change)


@dataclass(frozen=True, kw_only=True, eq=False)
class Step:
    """One accepted iteration.

    Attributes
    ----------
    iteration : int
        Counted from 1.
    before, after : Iterate
        Where it began and ended.
    mu, next_mu : float
        Its step size, and the next iteration's.
    momentum : float
        The weight of its extrapolation; 0 for a plain step.
    lipschitz, weak_convexity : float
        The penalty's. The first is infinite if the penalty is not smooth.
    dual_was_gradient : bool
        Whether it began with Y = −∇g(z), which the paper's lemmas need and its Y₀ = 0 lacks.
    """

    iteration: int
    before: Iterate
    after: Iterate
    mu: float
    next_mu: float
    momentum: float
    lipschitz: float
    weak_convexity: float
    dual_was_gradient: bool

    @property
    def rise(self) -> float:
        """The change of the Lagrangian, each end at its own μ as in the paper's Lemma 3."""
        return self.after.lagrangian(self.next_mu) - self.before.lagrangian(self.mu)
