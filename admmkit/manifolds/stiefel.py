"""Matrices with orthonormal columns, and stacks of them."""

from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy import sparse

from admmkit._arrays import DOUBLE, number_array, precision_of, symmetric_matrix
from admmkit._types import Array, Matrix
from admmkit.linalg import frames
from admmkit.manifolds.base import Manifold, finite_point, gaussian_like


class Stiefel(Manifold):
    """The constraint UᴴBU = I, on the last two axes.

    So a stack of matrices is a product, such as of rotations. A square real matrix keeps the sign
    of the determinant that it starts with.

    Parameters
    ----------
    metric : array-like or sparse matrix of shape (n, n), optional
        B, symmetric or Hermitian, and positive definite. None is the identity. It is copied.

    Examples
    --------
    >>> Stiefel(np.diag([4.0, 1.0])).retract(np.array([[3.0], [0.0]]))
    array([[0.5],
           [0. ]])
    """

    def __init__(self, metric: Matrix = None) -> None:
        self.metric: Any = None
        if sparse.issparse(metric):
            self.metric = sparse.csr_array(metric, copy=True)
            self.metric.data = number_array("metric", self.metric.data)
        elif metric is not None:
            self.metric = number_array("metric", metric)
        self._precision = DOUBLE if metric is None else precision_of(metric)
        self._is_checked = metric is None

    def checked(self, name: str, x: Any) -> Array:
        """Return the nearest point to one that a user gave, or refuse it under this name."""
        if (x := finite_point(name, x)).ndim < 2:
            raise ValueError(f"{name} must be a matrix or a stack of them, not of shape {x.shape}.")
        if self.metric is not None:
            self._check_metric(x.shape[-2])
            x = x.astype(complex) if np.iscomplexobj(self.metric) else x
        if not (sizes := np.abs(x).max(axis=(-2, -1), keepdims=True)).all():
            sizes = 1.0
        try:
            return self.retract(x / sizes if np.abs(np.log10(sizes)).max() > 50 else x)
        except np.linalg.LinAlgError:
            raise ValueError(
                f"{name}, of shape {x.shape}, must have linearly independent columns."
            ) from None

    def retract(self, x: Array) -> Array:
        """Return the nearest point of the manifold, in the norm of B."""
        return frames.retract(x, self.metric)

    def has_polar_step(self, x: Array) -> bool:
        """Say whether there is neither a metric nor a determinant to keep."""
        return self.metric is None and (x.shape[-2] > x.shape[-1] or x.dtype.kind == "c")

    def nearest(self, M: Array) -> tuple[Array, float]:
        """Return the polar factor of M, and its least singular value."""
        return frames.polar(M)

    def tangent(self, x: Array, direction: Array, weights: Any = None) -> Array:
        """Return `direction` less a normal at `x`, so that `weights` times the rest is tangent."""
        return frames.tangent(x, direction, self.metric, weights if np.ndim(weights) else None)

    def with_same_zeros(self, z: Array) -> Array | None:
        """Return a point of the manifold near `z` that is zero wherever `z` is; None if none is."""
        if z.ndim == 2:
            return frames.with_same_zeros(z, self.metric)
        points = [self.with_same_zeros(matrix) for matrix in z]
        return None if any(point is None for point in points) else np.array(points)

    def with_fill_in(self, z: Array, slack: float) -> Array:
        """Return `z`, with a few tiny entries more if `with_same_zeros` would go past `slack`."""
        return frames.with_fill_in(z, slack, self.metric) if z.ndim == 2 else z

    def random_like(self, x: Array, rng: np.random.Generator, far: bool) -> Array:
        """Return `x` times a random rotation, or if `far` or for one column, any point."""
        n, k = x.shape[-2:]
        if n > k and (far or k == 1):
            return self.retract(gaussian_like(x, rng))
        R = frames.retract(gaussian_like(x[..., :k, :], rng))
        if x.dtype.kind == "f":
            R[..., 0] *= np.linalg.det(R).round()[..., None]
        return x @ R

    def row_curvatures(self, x: Array, gradient: Array) -> Any:
        """Return about the curvature that the constraint gives each row; 0 if all are alike."""
        diagonal = np.ones(1) if self.metric is None else self.metric.diagonal().real
        if diagonal.max() < 4 * diagonal.min():
            return 0.0
        multiplier = norm(frames.transposed(x) @ gradient) / np.prod(x.shape[:-2]) ** 0.5
        return norm(gradient) / norm(x) + multiplier * diagonal[:, None]

    def fingerprint(self, x: Array) -> dict[str, float | str]:
        """Return values that tell it from another manifold, for checkpoints."""
        probe = np.random.default_rng(0).standard_normal(x.shape[-2:-1])
        value = float(np.real(probe @ frames.times(self.metric, probe)))
        return super().fingerprint(x) | {"metric at a test point": value}

    def _check_metric(self, n: int) -> None:
        if (metric := self.metric).shape != (n, n):
            raise ValueError(f"metric must have shape {(n, n)}, not {metric.shape}.")
        if self._is_checked:
            return
        if np.iscomplexobj(metric):  # Hermitian and positive definite exactly if its real form is
            real, imag = sparse.csr_array(metric).real, sparse.csr_array(metric).imag
            both = sparse.block_array([[real, -imag], [imag, real]])
            metric = both if sparse.issparse(metric) else both.toarray()
        B = symmetric_matrix("metric", metric, strict=True, precision=self._precision)
        try:
            # Factorising a sparse B could cost more than the solve, so only its diagonal is tried.
            np.linalg.cholesky(B.diagonal()[:, None, None] if sparse.issparse(B) else B)
        except np.linalg.LinAlgError:
            raise ValueError(
                "metric must be positive definite. Add a small multiple of the identity to it."
            ) from None
        self._is_checked = True

    def __repr__(self) -> str:
        metric = "" if self.metric is None else f"<metric of shape {self.metric.shape}>"
        return f"Stiefel({metric})"
