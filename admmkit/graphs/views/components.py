"""Views along the leading directions of the rows, or of a kernel matrix."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator, eigsh
from sklearn.decomposition import PCA

from admmkit._types import Array, Matrix
from admmkit.graphs.rows.table import dense, squared_distances, unit_rows
from admmkit.graphs.views.view import View

#: A component is dropped if its eigenvalue is below this share of the ridge, which would scale
#: its part in the coefficients by less than that.
_LEAST_SHARE = 0.01


class Components:
    """The eigenvectors of a kernel matrix K = VΛVᵀ: one factorisation for several views.

    The kernel is the cosine ("linear"), or the Gaussian with the mean distance as its width.
    The coordinates of the rows are V Λ^½, and those of a new row x are k(x)ᵀ V Λ^-½. Each view
    is returned with the coordinates of the fitted rows, which are known already. If `most` is
    positive and small beside the table, only that many components are computed.
    """

    def __init__(self, X: Matrix, kernel: str, smallest_ridge: float, most: int = 0) -> None:
        self._landmarks: Matrix | None = None
        self._gamma: float | None = None
        if kernel == "rbf":
            squares = squared_distances(X, X)
            self._landmarks, self._gamma = X, float(0.5 / np.sqrt(squares).mean() ** 2)
            values, vectors = np.linalg.eigh(np.exp(-self._gamma * squares))
        elif 0 < 10 * most < min(X.shape):
            U = unit_rows(X)
            operator = aslinearoperator(sparse.csr_array(U) if (U != 0).mean() < 0.2 else U)
            start = np.random.default_rng(0).standard_normal(U.shape[1])
            values, vectors = eigsh(operator.T @ operator, most, v0=start, tol=1e-8)
        else:
            U = unit_rows(X)
            # Where UᵀU is smaller than UUᵀ it serves as well, since it has the same eigenvalues.
            self._landmarks = None if U.shape[1] < U.shape[0] else U
            K = dense(U.T @ U if self._landmarks is None else U @ U.T)
            values, vectors = np.linalg.eigh(K)  # SciPy's would keep other threads waiting
        kept = np.flatnonzero(values >= min(_LEAST_SHARE * smallest_ridge, values[-1]))[::-1]
        self.values, self._axes = values[kept], vectors[:, kept]
        if self._landmarks is None:
            self.coordinates = U @ self._axes
        else:
            self._axes /= np.sqrt(self.values)
            self.coordinates = self._axes * self.values

    def leading(self, count: int) -> tuple[View, Array]:
        """Return the first few components, which hold the clusters and little of the noise."""
        return self._scaled(np.ones(min(count, len(self.values))))

    def ridge(self, alpha: float) -> tuple[View, Array]:
        """Return unit rows whose inner products are the coefficients of ridge self-representation.

        The coefficients are C = (K + αI)⁻¹K = ZZᵀ, with Z = V (Λ / (Λ + α))^½. So the largest
        Cᵢⱼ / √(Cᵢᵢ Cⱼⱼ) belong to the nearest neighbours among the unit rows of Z.
        """
        count = max(1, np.count_nonzero(self.values >= _LEAST_SHARE * alpha))
        return self._scaled(1 / np.sqrt(self.values[:count] + alpha))

    def _scaled(self, factors: Array) -> tuple[View, Array]:
        axes, points = (M[:, : len(factors)] * factors for M in (self._axes, self.coordinates))
        view = View(landmarks=self._landmarks, gamma=self._gamma, axes=axes, unit=True)
        return view, unit_rows(points)


def principal_directions(X: Matrix, count: int) -> View:
    """Return the view of each row's direction from the mean, within the leading components."""
    solver = "covariance_eigh" if X.shape[1] <= min(X.shape[0], 500) else "arpack"
    pca = PCA(count, svd_solver=solver, random_state=0).fit(X)
    axes = np.ascontiguousarray(pca.components_.T)
    return View(axes=axes, offset=np.ravel(pca.mean_) @ axes, unit=True)
