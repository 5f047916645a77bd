"""The smooth constraints that `OrthogonalProblem` and `Composite` can put on x."""

from admmkit.manifolds.stiefel import Stiefel
from admmkit.manifolds.unit_rows import UnitRows

__all__ = ["Stiefel", "UnitRows"]
