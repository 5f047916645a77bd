"""What a model needs of a linear operator, and the identity."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from admmkit._arrays import DOUBLE
from admmkit._types import Array
from admmkit.kernels.compressed import Rows, diagonal_rows

Shape = tuple[int, ...]


class Operator(ABC):
    """A linear map A of arrays. It holds no shape of x, so each method is told that."""

    #: Whether it has complex entries.
    is_complex = False
    #: The machine epsilon of its products, which for a user's function may be that of float32.
    precision: float = DOUBLE

    @abstractmethod
    def apply(self, x: Array) -> Array:
        """Return Ax."""

    @abstractmethod
    def adjoint(self, z: Array, shape: Shape) -> Array:
        """Return Aᴴz, for an x of this shape."""

    def output_shape(self, shape: Shape) -> Shape:
        """Return the shape of Ax, or refuse an x of this shape."""
        return shape

    def input_shape(self, shape: Shape) -> Shape | None:
        """Return the shape of x, if that of Ax implies it. () stands for one that is unknown."""
        return shape or None

    @abstractmethod
    def entries(self, shape: Shape) -> float:
        """Return about how many entries `rows` would hold: infinity if they cannot be had."""

    @abstractmethod
    def rows(self, shape: Shape) -> Rows:
        """Return the matrix that takes the flattened x to the flattened Ax."""

    def diagonalised_by(self, shape: Shape) -> set[str]:
        """Return the transforms, of "Fourier" and "cosine", that make AᵀA diagonal."""
        return set()

    def spectrum(self, shape: Shape, transform: str) -> Any:
        """Return the eigenvalues of AᵀA in the basis of a transform, or None.

        If the transform diagonalises AᵀA only but for the edges, they serve as a preconditioner.
        """
        return None


@dataclass(frozen=True)
class Identity(Operator):
    """The operator that None stands for."""

    def apply(self, x: Array) -> Array:
        """Return x."""
        return x

    def adjoint(self, z: Array, shape: Shape) -> Array:
        """Return z."""
        return z

    def entries(self, shape: Shape) -> float:
        """Return the size of x."""
        return math.prod(shape)

    def rows(self, shape: Shape) -> Rows:
        """Return the identity matrix."""
        return diagonal_rows(np.ones(math.prod(shape)))

    def diagonalised_by(self, shape: Shape) -> set[str]:
        """Return both transforms."""
        return {"Fourier", "cosine"}

    def spectrum(self, shape: Shape, transform: str) -> Any:
        """Return 1."""
        return 1.0
