"""Robust PCA as a scikit-learn transformer."""

import math
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted

from admmkit._checks import integer
from admmkit._types import Array
from admmkit.estimators._inputs import numbers_with_gaps
from admmkit.estimators._interrupt import uninterrupted
from admmkit.kernels.threads import within_thread_limit
from admmkit.linalg.regression import robust_scores
from admmkit.linalg.signs import peak_upward
from admmkit.linalg.truncated import svd
from admmkit.problems._low_rank.base import frame_of
from admmkit.problems._low_rank.entries import unmasked
from admmkit.problems._low_rank.separation import ERROR_MARGIN
from admmkit.problems.robust_pca import RobustPCA


class RobustLowRankPCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Principal components that gross errors in single cells do not move.

    The model is `admmkit.problems.RobustPCA`. The table is not centred, so its mean counts among
    the components. `transform` fits each row to them by itself, and ignores its gross errors too.
    Any table may have gaps: NaN, ``pd.NA`` or masked cells.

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
        The two parts of the table that was fitted. In its gaps, the first has the estimates.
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
        problem = RobustPCA(numbers_with_gaps(self, X, reset=True), beta=self.beta)
        result = uninterrupted(problem.solve(tol=self.tol, max_iter=self.max_iter, progress=False))
        U, s, Vt = result.factors
        if not result.rank:
            U, s = np.zeros((len(U), 1)), np.zeros(1)
            Vt = svd(np.nan_to_num(problem.M) - result.sparse).Vt[:1]
        # A fixed sign, so that the scores do not depend on the LAPACK at hand.
        self.components_, self.singular_values_ = peak_upward(Vt.T).T[:most], s[:most]
        self.low_rank_, self.sparse_ = result.low_rank, result.sparse
        self.n_components_, self.n_iter_ = len(self.components_), result.n_iter
        self.result_ = result

        # Rows are fitted as the mean plus a mixture of the directions in which the table varies.
        frame, g = frame_of(problem), unmasked(problem.penalty)
        self._threshold = g.penalty.beta * g.sigma * frame.unit[0]
        self._mean = result.low_rank.mean(axis=0)
        _, s, turn = svd((U - U.mean(axis=0)) * s)
        # An offset that was fitted freely is the same in every row, so it is no such direction.
        varies = s > self._threshold if frame.free else slice(None)
        self._basis, self._deviations = (turn @ Vt)[varies], s[varies] / math.sqrt(len(U))
        return self

    @within_thread_limit()
    def transform(self, X: ArrayLike) -> Array:
        """Return the coordinates of the rows along the components, without their gross errors."""
        _, scores = self._fitted(X)
        return (self._mean + scores @ self._basis) @ self.components_.T

    @within_thread_limit()
    def score_samples(self, X: ArrayLike) -> Array:
        """Say how usual each row is among the fitted ones. Higher is more usual.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Fitted or new rows, which may have gaps.

        Returns
        -------
        ndarray of shape (n_samples,)
            Minus the row's Mahalanobis distance, over the root of its count of values: about −1
            for a usual row with noise. It counts the residuals, gross errors included, in
            deviations of the noise, and the scores on all components in their own deviations.
        """
        rows, scores = self._fitted(X)
        noise, counts = self._threshold / ERROR_MARGIN, np.sum(~np.isnan(rows), axis=1)
        residuals = np.nan_to_num(rows - scores @ self._basis) / noise
        standard = np.hstack([residuals, scores / np.hypot(self._deviations, noise)])
        return -np.linalg.norm(standard, axis=1) / np.sqrt(np.maximum(counts, 1))

    @within_thread_limit()
    def inverse_transform(self, X: ArrayLike) -> Array:
        """Return the points that have these coordinates."""
        check_is_fitted(self)
        return check_array(X, dtype=np.float64) @ self.components_

    def _fitted(self, X: ArrayLike) -> tuple[Array, Array]:
        """Return the rows less the mean, and their scores."""
        check_is_fitted(self)
        rows = numbers_with_gaps(self, X, reset=False) - self._mean
        return rows, robust_scores(rows, self._basis, self._threshold)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)
