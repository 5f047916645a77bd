"""The method that a model gets unless it brings its own."""

from admmkit.engine.methods.admm import ADMM
from admmkit.engine.methods.anderson import Anderson
from admmkit.engine.methods.first_mu import default_mu
from admmkit.engine.methods.newton import NewtonFinish
from admmkit.engine.methods.polar import Majorized, PolarADMM, is_polar
from admmkit.engine.methods.riemannian import ManifoldADMM, RiemannianDescent
from admmkit.engine.methods.x_steps import OwnMinimize, QuasiNewton, XStep
from admmkit.engine.model.statement import Statement
from admmkit.engine.run.settings import Settings
from admmkit.penalties.base import weak_convexity_of


def default_x_step(statement: Statement) -> XStep:
    """Return the model's `minimize`, or else the engine's descent on its gradient."""
    if statement.minimize is not None:
        return OwnMinimize(statement)
    return QuasiNewton(statement) if statement.manifold is None else RiemannianDescent(statement)


def first_mu_of(statement: Statement) -> list[float]:
    """Return each term's first μ, for a model that names none."""
    x_step = Majorized(statement) if is_polar(statement) else default_x_step(statement)
    if statement.manifold is not None and statement.minimize and statement.gradient:
        x_step = RiemannianDescent(statement)
    return x_step.default_mu() or default_mu(statement)


def default_method(statement: Statement, settings: Settings, x_step: XStep | None = None) -> ADMM:
    """Return ADMM, with the acceleration that suits the model."""
    kind: type[ADMM] = Anderson if settings.momentum and statement.convex else ADMM
    if settings.momentum and statement.manifold is not None:
        if x_step is None and not settings.paper and is_polar(statement):
            return PolarADMM(statement, settings)
        # Up close a manifold is flat, and a lift can put more kinks there than x has entries. The
        # end of such a run is like a linear program, on which momentum is no help.
        kinked = not (statement.smooth or any(map(weak_convexity_of, statement.penalties)))
        by_newton = statement.has_lift and kinked and statement.gradient is not None
        kind = NewtonFinish if by_newton else ManifoldADMM
    return kind(statement, settings, x_step or default_x_step(statement))
