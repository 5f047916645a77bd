"""Views of a table: changes of coordinates that are learnt from some rows and apply to any."""

import numpy as np
from scipy import linalg, sparse
from sklearn.utils.extmath import row_norms

from admmkit._types import Array, Matrix
from admmkit.graphs.gaussian import squared_distances
from admmkit.graphs.neighbors import View
from admmkit.graphs.rows import NARROW, blocks, dense
from admmkit.graphs.search import make_search
from admmkit.kernels.threads import run_all

#: Neighbours whose differences show how a cluster is stretched.
WHITENING_NEIGHBORS = 10
#: Whitening adds this share of the mean variance to each, so that rounding is not blown up.
SHRINKAGE = 0.01
#: It adds this times d/n as well: variances estimated from few rows differ by chance.
SAMPLING_SHRINKAGE = 3.0
#: A component is dropped if its eigenvalue is below this share of the ridge, which would scale
#: its part in the coefficients by less than that.
NEGLIGIBLE = 0.01


def unit_rows(X: Matrix) -> Matrix:
    """Return the rows scaled to length 1. A zero row stays zero."""
    lengths = row_norms(X)
    factors = 1 / np.where(lengths > 0, lengths, 1)
    return sparse.diags_array(factors) @ X if sparse.issparse(X) else X * factors[:, None]


class VaryingColumns:
    """The columns that are not constant, made dense if they are few."""

    def __init__(self, X: Matrix) -> None:
        self.kept = np.flatnonzero(dense(X.max(axis=0)) > dense(X.min(axis=0)))

    def __call__(self, X: Matrix) -> Matrix:
        """Return the rows in this view."""
        if len(self.kept) < X.shape[1]:
            X = X[:, self.kept] if sparse.issparse(X) else X.take(self.kept, axis=1)
        return dense(X) if len(self.kept) <= NARROW else X


class Chain:
    """One view of another."""

    def __init__(self, first: View, second: View) -> None:
        self.first, self.second = first, second

    def __call__(self, X: Matrix) -> Matrix:
        """Return the rows in this view."""
        return self.second(self.first(X))


class EqualRanges:
    """Each column divided by its range, for columns in different units.

    The range is widened at each end by the column's smallest step. That leaves a measurement
    as it is, and keeps a yes-or-no column from splitting the table in two by itself.
    """

    def __init__(self, X: Array) -> None:
        gaps = np.diff(np.sort(X, axis=0), axis=0)
        steps = np.where(gaps > 0, gaps, gaps.max(axis=0)).min(axis=0)
        self.low, spans = X.min(axis=0), np.ptp(X, axis=0) + 2 * steps
        self.spans = np.where(spans > 0, spans, np.inf)
        self.steps = steps / self.spans

    def __call__(self, X: Array) -> Array:
        """Return the rows in this view."""
        return (X - self.low) / self.spans


class Whitened:
    """Equal ranges, then a linear map that makes the differences between neighbours round.

    Neighbours mostly share a cluster, so their differences estimate the covariance within the
    clusters. This is the metric of discriminant analysis, without the labels.
    """

    def __init__(self, X: Array) -> None:
        self.ranges = EqualRanges(X)
        Z = self.ranges(X)
        indices = make_search(Z).query_self(WHITENING_NEIGHBORS)[1]
        differences = (Z[indices] - Z[:, None]).reshape(-1, Z.shape[1])
        # Neighbours may never differ in a coarse column, but its rounding has this variance.
        rounding = np.diag(self.ranges.steps**2 / 6)
        variances, axes = linalg.eigh(differences.T @ differences / len(differences) + rounding)
        variances += (SHRINKAGE + SAMPLING_SHRINKAGE * Z.shape[1] / len(Z)) * variances.mean()
        self.matrix = axes / np.sqrt(variances)

    def __call__(self, X: Array) -> Array:
        """Return the rows in this view."""
        return self.ranges(X) @ self.matrix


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
        values, vectors = linalg.eigh(K, driver="evd", overwrite_a=True)
        kept = np.flatnonzero(values >= min(NEGLIGIBLE * smallest_ridge, values[-1]))[::-1]
        self.values = values[kept]
        self.axes = vectors[:, kept] / (1 if self.by_columns else np.sqrt(self.values))

    def coordinates(self, X: Matrix, count: int) -> Array:
        """Return the first `count` coordinates of each row."""
        axes = self.axes[:, :count]
        if X is self.rows and not self.by_columns:
            return axes * self.values[:count]
        parts = blocks(X.shape[0], len(axes))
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
