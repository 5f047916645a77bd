"""A view of some groups of columns, in which none outweighs another by its units."""

import numpy as np
from scipy import sparse
from sklearn.utils.sparsefuncs import mean_variance_axis

from admmkit._types import Array, Indices, Matrix
from admmkit.graphs.rows.table import check_table


class ScaledGroups:
    """The groups side by side, each with its weight as its total variance; or one as it is."""

    def __init__(self, X: Matrix, groups: list[Indices], weights: Array | None = None) -> None:
        self.columns = np.concatenate(groups)
        self.factors = np.ones(len(self.columns))
        if weights is not None and len(groups) > 1:
            variances = mean_variance_axis(X, 0)[1] if sparse.issparse(X) else X.var(axis=0)
            totals = np.array([variances[group].sum() for group in groups])
            self.factors = np.repeat(np.sqrt(weights / totals), [len(group) for group in groups])

    def __call__(self, X: Matrix) -> Matrix:
        """Return the rows in this view."""
        return check_table(X[:, self.columns] * self.factors)
