"""What a loss is."""

from abc import ABC, abstractmethod

from admmkit._types import Array
from admmkit.operators.base import Operator, Shape


class Loss(ABC):
    """The f of ``minimise f(x) + Σ g(Ax − offset)``.

    Attributes
    ----------
    convex, bounded_below : bool or None
        None where that is not known.
    """

    convex: bool | None = True
    bounded_below: bool | None = True
    #: Whether its data are complex, so that x must be.
    is_complex = False

    @abstractmethod
    def value(self, x: Array) -> float:
        """Return f(x)."""

    @abstractmethod
    def gradient(self, x: Array) -> Array:
        """Return ∇f(x)."""

    def implied_shape(self) -> tuple[Shape | None, bool]:
        """Return the shape that the data give x, if any, and whether they allow no other."""
        return None, False

    def check_shape(self, shape: Shape) -> None:  # noqa: B027
        """Refuse an x of this shape, if it does not fit the data."""


def check_fit(operator: Operator, name: str, data: Array, shape: Shape) -> None:
    """Refuse data that are neither one number nor of the shape of Ax."""
    if (output := operator.output_shape(shape)) != data.shape and data.ndim:
        raise ValueError(
            f"{name} has shape {data.shape}, and must have shape {output} to fit the operator and "
            f"an x of shape {shape}."
        )
