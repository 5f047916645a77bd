"""Losses: the smooth f of a `Composite`. Each has a value and a gradient."""

from admmkit.losses.logistic import Logistic
from admmkit.losses.quadratic import LeastSquares, Quadratic
from admmkit.losses.smooth import Smooth

__all__ = ["LeastSquares", "Logistic", "Quadratic", "Smooth"]
