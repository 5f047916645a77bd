"""Penalties: each has a value and a prox operator."""

from admmkit.penalties.base import ElementwisePenalty, Penalty
from admmkit.penalties.convex import L1, SmoothL1

__all__ = ["L1", "ElementwisePenalty", "Penalty", "SmoothL1"]
