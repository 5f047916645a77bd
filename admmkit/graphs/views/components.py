"""Views along the leading directions of a kernel matrix."""

import numpy as np

from admmkit._types import Array, Matrix
from admmkit.graphs.rows.table import blocks, dense, squared_distances, unit_rows
from admmkit.kernels.threads import run_all

#: A component is dropped if its eigenvalue is below this share of the ridge, which would scale
#: its part in the coefficients by less than that.
NEGLIGIBLE = 0.01


class Components:
    """The eigenvectors of a kernel matrix K = VΛVᵀ: one factorisation for several views.

    The kernel is the cosine ("linear"), or the Gaussian with the mean distance as its width.
    The coordinates of the rows are V Λ^½, and those of a new row x are k(x)ᵀ V Λ^-½.
    """

    def __init__(self, X: Matrix, kernel: str, smallest_ridge: float) -> None:
        self.kernel, self.rows = kernel, X
        n, d = X.shape
        # With fewer columns than rows, the smaller XᵀX has the same eigenvalues as K.
        self.by_columns = kernel == "linear" and d < n
        if kernel == "rbf":
            squares = squared_distances(X, X)
            self.gamma = 0.5 / np.sqrt(squares).mean() ** 2
            K = np.exp(-self.gamma * squares)
        else:
            U = unit_rows(X)
            K = dense(U.T @ U if self.by_columns else U @ U.T)
        values, vectors = np.linalg.eigh(K)  # SciPy's would keep other threads waiting
        kept = np.flatnonzero(values >= min(NEGLIGIBLE * smallest_ridge, values[-1]))[::-1]
        self.values = values[kept]
        self.axes = vectors[:, kept] / (1 if self.by_columns else np.sqrt(self.values))
        # All its views begin with these, the coordinates of the rows that it was learnt from.
        self.own = self._project(X, len(kept)) if self.by_columns else self.axes * self.values

    def coordinates(self, X: Matrix, count: int) -> Array:
        """Return the first `count` coordinates of each row."""
        return self.own[:, :count] if X is self.rows else self._project(X, count)

    def _project(self, X: Matrix, count: int) -> Array:
        axes = self.axes[:, :count]
        parts = blocks(X.shape[0], 8 * len(axes))
        return np.vstack(run_all(lambda rows: self._features(X[rows]) @ axes, parts))

    def _features(self, X: Matrix) -> Matrix:
        if self.kernel == "rbf":
            return np.exp(-self.gamma * squared_distances(X, self.rows))
        return unit_rows(X) if self.by_columns else dense(unit_rows(X) @ unit_rows(self.rows).T)


class Leading:
    """The first few components, which hold the clusters and little of the noise."""

    def __init__(self, components: Components, count: int) -> None:
        self.components, self.count = components, count

    def __call__(self, X: Matrix) -> Array:
        """Return the rows in this view."""
        return unit_rows(self.components.coordinates(X, self.count))


class Ridge:
    """Unit rows whose inner products are the scaled coefficients of ridge self-representation.

    The coefficients are C = (K + αI)⁻¹K = ZZᵀ, with Z = V (Λ / (Λ + α))^½. So the largest
    Cᵢⱼ / √(Cᵢᵢ Cⱼⱼ) belong to the nearest neighbours among the unit rows of Z.
    """

    def __init__(self, components: Components, alpha: float) -> None:
        self.components = components
        count = max(1, np.count_nonzero(components.values >= NEGLIGIBLE * alpha))
        self.factors = 1 / np.sqrt(components.values[:count] + alpha)

    def __call__(self, X: Matrix) -> Array:
        """Return the rows in this view."""
        return unit_rows(self.components.coordinates(X, len(self.factors)) * self.factors)
