"""The view in which clusters are round."""

import numpy as np
from scipy import linalg

from admmkit._types import Array, Indices
from admmkit.graphs.views.scaling import smallest_step
from admmkit.graphs.views.view import View


def whitened(X: Array, neighbors: Indices) -> View:
    """Return the linear map that gives the differences between neighbours unit covariance.

    Neighbours mostly share a cluster, so their differences estimate the covariance within the
    clusters. This is the metric of discriminant analysis, without the labels.
    """
    n, d = X.shape
    differences = (X[neighbors] - X[:, None]).reshape(-1, d)
    # Neighbours may never differ in a column of few values, which would make its variance zero.
    # The difference of two values that were rounded to a step h has an error of variance h²/6.
    rounding = np.diag([smallest_step(column) ** 2 / 6 for column in np.sort(X.T)])
    variances, axes = linalg.eigh(differences.T @ differences / len(differences) + rounding)
    # Shrink toward a sphere, the more so the fewer rows the variances were estimated from.
    variances += (0.01 + 3 * d / n) * variances.mean()
    return View(axes=axes / np.sqrt(variances))
