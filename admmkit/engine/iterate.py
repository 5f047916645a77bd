"""The state of the iteration, and one step of it as monitors and callbacks see it."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

#: The relative error allowed in a sum of floats that a user's function returns.
ROUNDING = 1e-12

Record = TypeVar("Record")


def record(kind: type[Record], fields: dict[str, Any]) -> Record:
    """Return ``kind(**fields)`` without a frozen class's checks, a tenth of a small step's time."""
    made = object.__new__(kind)
    vars(made).update(fields)
    return made


@dataclass(frozen=True, kw_only=True, eq=False)
class Iterate:
    """A point (x, z, Y), with what was measured on the step that led to it.

    The engine reads the numbers and hands the arrays back to `ADMMProblem.step`, so a model
    that overrides the step may leave `z` and `y` out and keep its own state in `memo`.

    Attributes
    ----------
    x, z, y : ndarray
        The model's variable, the penalty's, and the dual. With named blocks x is a dict. With
        several penalties z and y are tuples, and the numbers below are of all terms together.
    objective : float
        f(x) + g(h(x)), with g(z) in place of g(h(x)) where g jumps between the two.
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

    x: Any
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
    _parts: tuple["Iterate", ...] = field(default=(), repr=False)

    @property
    def _terms(self) -> tuple["Iterate", ...]:
        """What was measured of each penalty's term; with one penalty, the iterate itself."""
        return self._parts or (self,)

    def lagrangian(self, mu: float | tuple[float, ...]) -> float:
        """Return the augmented Lagrangian at the step size `mu`, or at one for each term."""
        if not isinstance(mu, tuple):
            return self.plain_lagrangian + mu / 2 * self.primal_residual * self.primal_residual
        total = self.plain_lagrangian
        for term, weight in zip(self._terms, mu, strict=False):
            total += weight / 2 * term.primal_residual * term.primal_residual
        return total

    def _term(self, i: int) -> "Iterate":
        """Return one term with the x and the verdict of the whole, as a schedule expects."""
        if not self._parts:  # a model's own step may measure only the whole
            return self
        whole = {name: getattr(self, name) for name in ("x", "objective", "stationarity")}
        return replace(self._parts[i], **whole)

    def _certified(self, stationarity: float) -> "Iterate":
        """Fill in the certificate of a new iterate, which a copy would take much longer to do."""
        object.__setattr__(self, "stationarity", stationarity)
        return self

    @property
    def finite(self) -> bool:
        """Whether all is finite. The objective may not be: h(x) meets a hard limit only late."""
        residual = self.primal_residual
        return math.isfinite(self.plain_lagrangian + residual * residual + self.y_change)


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
        Its step size, and the next iteration's; with several penalties, those of the first.
    momentum : float
        The weight of its extrapolation: 0 for a plain step, and 1 for one of Anderson's.
    lipschitz, weak_convexity : float
        The penalty's, or the largest of several. The first is infinite unless all are smooth.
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
    #: Whether it is the first of its stage, and whether μ is that of an accelerated convex run.
    _first: bool = False
    _balanced: bool = False
    _parts: tuple["Step", ...] = field(default=(), repr=False)

    @property
    def _terms(self) -> tuple["Step", ...]:
        """The step of each term, with its own μ; with one penalty, the step itself."""
        return self._parts or (self,)

    @property
    def rise(self) -> float:
        """The change of the Lagrangian, each end at its own μ as in the paper's Lemma 3."""
        if not self._parts:
            return self.after.lagrangian(self.next_mu) - self.before.lagrangian(self.mu)
        after = self.after.lagrangian(tuple(term.next_mu for term in self._parts))
        return after - self.before.lagrangian(tuple(term.mu for term in self._parts))
