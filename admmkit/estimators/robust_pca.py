"""Robust PCA as a scikit-learn transformer."""

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from admmkit._checks import integer
from admmkit._types import Array
from admmkit.estimators._columns import unwrapped
from admmkit.estimators._interrupt import uninterrupted
from admmkit.kernels.threads import within_thread_limit
from admmkit.linalg.regression import robust_scores
from admmkit.linalg.signs import peak_upward
from admmkit.linalg.truncated import svd
from admmkit.problems.robust_pca import RobustPCA


class RobustLowRankPCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Principal components that gross errors in single cells do not move.

    The model is `admmkit.problems.RobustPCA`. The table is not centred, so its mean counts among
    the components. `transform` fits each row to them by itself, and ignores its gross errors too.

    Parameters
    ----------
    n_components : int, optional
        The most components to keep; by default all that are found. If none is, the model warns,
        and the leading direction of what is not a gross error stands in.
    beta : float or "auto"
        The weight of the errors. A larger one makes them fewer and the rank higher.
    tol : float, optional
    max_iter : int, optional
        As for `ADMMProblem.solve`.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        Orthonormal rows, by decreasing singular value.
    singular_values_ : ndarray of shape (n_components,)
        Those of `low_rank_`.
    low_rank_, sparse_ : ndarray of shape (n_samples, n_features)
        The two parts of the table that was fitted.
    n_components_, n_iter_ : int
        The number of components, and of iterations.
    result_ : Result
        The solve, with its status and history.

    Examples
    --------
    >>> X = np.outer(np.linspace(1, 2, 10), np.arange(1.0, 6.0))
    >>> model = RobustLowRankPCA().fit(X)
    >>> model.inverse_transform(model.transform([[3.0, 6.0, 99.0, 12.0, 15.0]])).round(3)
    array([[ 3.,  6.,  9., 12., 15.]])
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        beta: float | Literal["auto"] = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.beta = beta
        self.tol = tol
        self.max_iter = max_iter

    @within_thread_limit()
    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Find the components of `X`, one sample to a row; `y` is ignored."""
        most = None if self.n_components is None else integer("n_components", self.n_components)
        problem = RobustPCA(validate_data(self, unwrapped(X)), beta=self.beta)
        result = uninterrupted(problem.solve(tol=self.tol, max_iter=self.max_iter, progress=False))
        _, s, Vt = result.factors
        if not result.rank:
            s, Vt = np.zeros(1), svd(problem.M - result.sparse).Vt[:1]
        # A fixed sign, so that the scores do not depend on the LAPACK at hand.
        self._basis = peak_upward(Vt.T).T
        self._threshold = problem.penalty.penalty.beta * problem.penalty.sigma
        self.components_, self.singular_values_ = self._basis[:most], s[:most]
        self.low_rank_, self.sparse_ = result.low_rank, result.sparse
        self.n_components_, self.n_iter_ = len(self.components_), result.n_iter
        self.result_ = result
        return self

    @within_thread_limit()
    def transform(self, X: ArrayLike) -> Array:
        """Return the coordinates of the rows along the components, without their gross errors."""
        check_is_fitted(self)
        rows = validate_data(self, unwrapped(X), reset=False, dtype=np.float64)
        return robust_scores(rows, self._basis, self._threshold)[:, : self.n_components_]

    @within_thread_limit()
    def inverse_transform(self, X: ArrayLike) -> Array:
        """Return the points that have these coordinates."""
        check_is_fitted(self)
        return check_array(X, dtype=np.float64) @ self.components_

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)
