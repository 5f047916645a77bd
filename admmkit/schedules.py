"""Rules for the step size μ, all non-decreasing and bounded."""

from admmkit.engine.run.schedules import Adaptive, Constant, Geometric, Schedule, safe_mu

__all__ = ["Adaptive", "Constant", "Geometric", "Schedule", "safe_mu"]
