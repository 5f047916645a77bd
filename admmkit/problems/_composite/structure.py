"""The structure of Q + Σ AᵀρA, the matrix in the x-step of a quadratic loss with the Hessian Q."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from admmkit._memory import memory_budget
from admmkit.engine.model.parts import Parts
from admmkit.kernels.compressed import NO_ROWS, Rows, stacked
from admmkit.linalg.pencils import Hessian
from admmkit.losses.quadratic import LeastSquares
from admmkit.operators.base import Identity, Operator
from admmkit.operators.convolution import Convolution
from admmkit.operators.matrix import MatrixOperator

#: Up to this many unknowns a factorisation inside the kernel is quicker than a transform outside.
_SMALL = 200
#: A convolution that would have more entries than this as a matrix is left an operator.
_MOST_OF_A_CONVOLUTION = 1e5
#: The peak bytes for each entry of the operators while a factorisation is assembled.
_BYTES = 60


class Structure:
    """The operators of a model as eigenvalues under a transform, or as matrices, where possible.

    Attributes
    ----------
    transform : str or None
        The transform that makes the matrix diagonal, if each term has one step size.
    columns : int
        How many columns of x the same matrices act on. With 1, they act on the flattened x.
    explicit : bool
        Whether `matrices` can be had.
    """

    def __init__(self, parts: Parts) -> None:
        loss: Any = parts.loss
        self.parts, self._least_squares = parts, isinstance(loss, LeastSquares)
        self._operator: Operator | None = loss.A if self._least_squares else loss.P
        self._weights: Any = loss.weights if self._least_squares else None
        every = [A for A in (self._operator, *parts.operators) if A is not None]
        real, shape, size = parts.init.dtype.kind == "f", parts.shape, parts.init.size

        kinds = {type(A) for A in every}
        by_row = self._weights is None or loss.weighs_by_row
        on_first_axis = MatrixOperator in kinds and kinds <= {MatrixOperator, Identity} and by_row
        self.columns = math.prod(shape[1:]) if on_first_axis else 1
        self._shape = shape[:1] if on_first_axis else shape

        entries = sum(A.entries(self._shape) for A in every)
        limit = _MOST_OF_A_CONVOLUTION if Convolution in kinds else math.inf
        affordable = entries < 1e5 or _BYTES * entries <= memory_budget()
        self.explicit = real and affordable and entries <= limit

        self.transform: str | None = None
        even = self._weights is None or not np.ptp(self._weights)
        if real and even and size > _SMALL and kinds != {Identity}:
            shared = set.intersection(*(A.diagonalised_by(shape) for A in every))
            # Differences of a vector are a narrow band, which is cheaper still.
            self.transform = "Fourier" if "Fourier" in shared else None
            if "cosine" in shared and len(shape) > 1:
                self.transform = "cosine"

    def is_like(self, other: Parts) -> bool:
        """Say whether another model has the same matrix, whatever its linear terms."""
        own: Any = self.parts
        if own is other:
            return True
        alike = own.shape == other.shape and own.init.dtype == other.init.dtype
        return alike and own.operators == other.operators and own.loss.same_hessian(other.loss)

    @cached_property
    def matrices(self) -> tuple[Hessian, Rows]:
        """Q, and the operators of the terms one below another."""
        n, own = math.prod(self._shape), self._operator
        K = stacked([A.rows(self._shape) for A in self.parts.operators])
        rows = NO_ROWS if own is None else own.rows(self._shape)
        if own is not None and self._weights is not None:
            output = own.output_shape(self._shape)
            weights = self._weights.reshape(self._weights.shape[: len(output)])
            roots = np.sqrt(np.broadcast_to(weights, output)).ravel()
            rows = rows._replace(values=rows.values * np.repeat(roots, rows.lengths.astype(int)))
        return Hessian(n, F=rows) if self._least_squares else Hessian(n, P=rows), K

    def spectra(self, transform: str) -> list[Any] | None:
        """Return the eigenvalues of Q and of each AᵀA under a transform, if it nearly fits all."""
        shape, mean = self.parts.shape, 1.0 if self._weights is None else self._weights.mean()
        own = 0.0 if self._operator is None else self._operator.spectrum(shape, transform)
        found = [own, *(A.spectrum(shape, transform) for A in self.parts.operators)]
        if any(spectrum is None for spectrum in found) or self.parts.init.dtype.kind == "c":
            return None
        return [mean * own, *found[1:]]
