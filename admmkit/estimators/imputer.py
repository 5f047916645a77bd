"""Matrix completion as a scikit-learn imputer."""

import warnings
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from admmkit._arrays import real_array
from admmkit._types import Array
from admmkit.estimators._inputs import numbers_with_gaps
from admmkit.estimators._interrupt import uninterrupted
from admmkit.kernels.threads import within_thread_limit
from admmkit.linalg.truncated import Factors
from admmkit.problems._low_rank.base import frame_of
from admmkit.problems.matrix_completion import MatrixCompletion


class LowRankImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill the gaps in a table from a model of low rank.

    The model is `admmkit.problems.MatrixCompletion`, so columns may have their own means and
    units. `transform` fits each row to the components by itself, whether it is new or not. A
    row with no value at all gets the means of the columns.

    Parameters
    ----------
    beta : float or "auto"
        The weight of the penalty on the singular values. ``"auto"`` chooses it, and whether to
        take out offsets and units, on entries that are held out.
    rank_penalty : Penalty, optional
        Another penalty on the singular values, in place of `beta`.
    tol : float, optional
    max_iter : int, optional
        As for `ADMMProblem.solve`.
    random_state : int, RandomState, Generator or None
        Seeds the choice of the entries that are held out.
    min_value, max_value : float or array-like of shape (n_features,)
        The least and the greatest value that is filled in, for all columns or for each. Values that
        were seen are never changed.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        Orthonormal rows that span the fitted table.
    n_components_, n_iter_ : int
        The rank of the fitted table, and the number of iterations.
    result_ : Result
        The solve, with its status and history.

    Examples
    --------
    >>> X = np.outer(np.arange(1.0, 9.0), [1.0, 2.0, 3.0])
    >>> LowRankImputer().fit(X).transform([[10.0, np.nan, 30.0]]).round(2)
    array([[10., 20., 30.]])
    """

    def __init__(
        self,
        *,
        beta: float | Literal["auto"] = "auto",
        rank_penalty: Any = None,
        tol: float | None = None,
        max_iter: int | None = None,
        random_state: Any = 0,
        min_value: ArrayLike | None = -np.inf,
        max_value: ArrayLike | None = np.inf,
    ) -> None:
        self.beta = beta
        self.rank_penalty = rank_penalty
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.min_value = min_value
        self.max_value = max_value

    @within_thread_limit()
    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Learn from `X`, with NaN or ``pd.NA`` in its gaps; `y` is ignored."""
        X = numbers_with_gaps(self, X, reset=True, copy=True)
        self._limits = self._checked_limits(X.shape[1])
        with warnings.catch_warnings():
            # An imputer may well learn from a table with no gap, and fills empty rows by itself.
            warnings.filterwarnings("ignore", "M has no gap|Rows of M with no entry seen")
            problem = MatrixCompletion(
                X, beta=self.beta, rank_penalty=self.rank_penalty, random_state=self.random_state
            )
        result = uninterrupted(problem.solve(tol=self.tol, max_iter=self.max_iter, progress=False))
        self.components_, self.n_components_ = result.factors[2], result.rank
        self.n_iter_, self.result_ = result.n_iter, result

        frame = frame_of(problem)
        U, s, Vt = frame.reduce_factors(Factors(*result.factors)).orthonormal()
        U, s, Vt = Factors(U, s, Vt).first(np.count_nonzero(s > 1e-9 * s.max(initial=0)))
        residual = np.nan_to_num(frame.reduce_all(X) - (U * s) @ Vt)
        # A row's scores are fitted by ridge regression. At a stationary point uᵀRv is the penalty's
        # slope at that component, and slope/s is the ridge that gives back the fitted scores. The
        # variance of the noise over that of the scores is used where it is larger.
        slopes = np.sum(U * (residual @ Vt.T), axis=0)
        noise = np.sum(residual**2) / np.count_nonzero(~np.isnan(X))
        self._ridge = np.maximum(np.maximum(slopes / s, noise * len(X) / s**2), 1e-12)
        self._basis, self._damping = Vt, frame.damping
        self._offsets, self._units = frame.column, frame.unit
        self._means = np.nanmean(np.where(np.isnan(X).all(axis=0), result.low_rank, X), axis=0)
        return self

    @within_thread_limit()
    def transform(self, X: ArrayLike) -> Array:
        """Return a copy of `X` with its gaps filled."""
        check_is_fitted(self)
        X = numbers_with_gaps(self, X, reset=False, copy=True)
        gaps, ridge = np.isnan(X), np.diag(self._ridge)
        X[empty := gaps.all(axis=1)] = self._means
        for i in np.flatnonzero(gaps.any(axis=1) & ~empty):
            seen = ~gaps[i]
            row, basis = X[i, seen] - self._offsets[seen], self._basis[:, seen]
            offset = row.sum() / (len(row) + self._damping)
            projection = basis @ ((row - offset) / self._units[seen])
            scores = np.linalg.solve(basis @ basis.T + ridge, projection)
            X[i, ~seen] = (self._offsets + offset + self._units * (scores @ self._basis))[~seen]
        return np.clip(X, *self._limits, out=X, where=gaps)

    def _checked_limits(self, count: int) -> tuple[Array, Array]:
        """Return the least and the greatest fill of each column."""
        limits = []
        for name, unbounded in (("min_value", -np.inf), ("max_value", np.inf)):
            limit = real_array(name, unbounded if (given := getattr(self, name)) is None else given)
            if limit.shape not in ((), (count,)) or np.isnan(limit).any():
                raise ValueError(
                    f"{name} must be a number, or one for each of the {count} columns, and not "
                    f"NaN. It is {given!r}."
                )
            limits.append(np.full(count, limit))
        low, high = limits
        if (low >= high).any():
            j = np.argmax(low >= high)
            raise ValueError(
                f"min_value must be below max_value, and in column {j} they are {low[j]:g} and "
                f"{high[j]:g}."
            )
        return low, high

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
