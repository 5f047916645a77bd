"""The structure of Q + Σ AᵀρA, the matrix in the x-step of a quadratic loss with the Hessian Q."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from admmkit._memory import affordable
from admmkit.engine.model.parts import Parts
from admmkit.kernels.compressed import NO_ROWS, Rows, stacked
from admmkit.linalg.costs import CALL, FLOP, GATHER, STREAM, TRANSFORM
from admmkit.linalg.pencils import Hessian
from admmkit.losses.quadratic import LeastSquares
from admmkit.operators.base import Identity, Operator, Shape
from admmkit.operators.convolution import Convolution
from admmkit.operators.matrix import MatrixOperator

#: Up to this many unknowns a factorisation inside the kernel is quicker than a transform outside.
_SMALL = 200
#: Operators are written out as matrices at once if those have so many entries, or this many for
#: each number that is stored anyway.
_FEW, _REPEATS = 1e5, 8
#: The peak bytes for each entry of the operators while they are written out.
_BYTES = 60
#: The arrays like x and like z at the peak of a run, as measured; those that Anderson's memory and
#: a compiled step add like z, and L-BFGS like x; and the certificate's, like x and like z.
_LIKE_X, _LIKE_Z, _OF_ANDERSON, _OF_LBFGS, _CERTIFICATE = 14, 14, 14, 32, (8, 12)


def run_bytes(parts: Parts, anderson: bool = True, lbfgs: bool = False) -> float:
    """Return about the peak memory of a solve, without any matrices."""
    like_x = (_LIKE_X + _OF_LBFGS * lbfgs + _CERTIFICATE[0]) * parts.init.size
    like_z = (_LIKE_Z + _OF_ANDERSON * anderson + _CERTIFICATE[1]) * sum(
        map(math.prod, parts.shapes)
    )
    return parts.init.itemsize * (like_x + like_z)


class Structure:
    """The operators of a model as eigenvalues under a transform, or as matrices, where possible.

    Attributes
    ----------
    transform : str or None
        The transform that makes the matrix diagonal, if each term has one step size.
    columns : int
        How many columns of x the same matrices act on. With 1, they act on the flattened x.
    explicit : bool
        Whether `matrices` are about as small as the data. A long convolution is not, nor a dense
        matrix that would have to be repeated for each column of x.
    possible : bool
        Whether `matrices` can be had at all.
    held : float
        The bytes of a solve with those matrices.
    entries : float
        How many they have.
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

        self.entries = entries = sum(A.entries(self._shape) for A in every)
        needed, held = _BYTES * entries, run_bytes(parts)
        self.possible = real and needed < math.inf and affordable(needed, held) == needed
        stored = (_stored(A, shape) for A in every if Convolution not in kinds)
        self.explicit = self.possible and (entries <= _FEW or entries <= _REPEATS * sum(stored))
        self.held, self._every = held + needed / 2, every

        self.transform: str | None = None
        even = self._weights is None or not np.ptp(self._weights)
        if real and even and size > _SMALL and kinds != {Identity}:
            shared = set.intersection(*(A.diagonalised_by(shape) for A in every))
            # Differences of a vector are a narrow band, which is cheaper still.
            self.transform = "Fourier" if "Fourier" in shared else None
            if "cosine" in shared and len(shape) > 1:
                self.transform = "cosine"

    @cached_property
    def iteration_seconds(self) -> float:
        """About the time of an iteration of conjugate gradients."""
        by_transform = not any(isinstance(A, MatrixOperator) for A in self._every)
        passes = 5 * CALL + (8 * GATHER + TRANSFORM * by_transform) * self.parts.init.size
        return passes + 2 * sum(_product_seconds(A, self.parts.shape) for A in self._every)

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


def _stored(A: Operator, shape: Shape) -> float:
    """Return the numbers that a product reads and writes."""
    if not isinstance(A, MatrixOperator):
        return A.entries(shape)
    return A.entries(shape[:1]) + sum(A.matrix.shape) * math.prod(shape[1:])


def _product_seconds(A: Operator, shape: Shape) -> float:
    if isinstance(A, Convolution):
        return 4 * CALL + TRANSFORM * math.prod(shape)
    if isinstance(A, MatrixOperator) and isinstance(A.matrix, np.ndarray):
        return CALL + STREAM * A.matrix.size + 2 * FLOP * A.entries(shape)
    return CALL + GATHER * A.entries(shape)
