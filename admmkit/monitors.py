"""Checks of the paper's claims, made at every iteration of a run."""

from admmkit.engine.run.monitors import (
    DualBound,
    FiniteValues,
    Monitor,
    MonitorError,
    MonitorWarning,
    MonotoneLagrangian,
    SufficientDecrease,
    Violation,
)

__all__ = [
    "DualBound",
    "FiniteValues",
    "Monitor",
    "MonitorError",
    "MonitorWarning",
    "MonotoneLagrangian",
    "SufficientDecrease",
    "Violation",
]
