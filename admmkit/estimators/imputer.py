"""Matrix completion as a scikit-learn imputer."""

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from admmkit._arrays import with_nan
from admmkit._types import Array
from admmkit.estimators._columns import unwrapped
from admmkit.estimators._interrupt import uninterrupted
from admmkit.kernels.threads import within_thread_limit
from admmkit.linalg.truncated import Factors
from admmkit.problems._low_rank.entries import Frame
from admmkit.problems.matrix_completion import MatrixCompletion


class _Completion(MatrixCompletion):
    """An imputer may well learn from a table that has no gap, so zeros are no cause to warn."""

    def _check_zeros(self) -> None:
        pass

    def frame(self) -> Frame:
        """Return the offsets and units that the stages chose."""
        return self._frame


class LowRankImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill the gaps in a table from a model of low rank.

    The model is `admmkit.problems.MatrixCompletion`, so columns may have their own means and
    units. `transform` fits each row to the components by itself, whether it is new or not.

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
    ) -> None:
        self.beta = beta
        self.rank_penalty = rank_penalty
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state

    @within_thread_limit()
    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Learn from `X`, with NaN or ``pd.NA`` in its gaps; `y` is ignored."""
        X = self._checked(X, reset=True)
        problem = _Completion(
            X, beta=self.beta, rank_penalty=self.rank_penalty, random_state=self.random_state
        )
        result = uninterrupted(problem.solve(tol=self.tol, max_iter=self.max_iter, progress=False))
        self.components_, self.n_components_ = result.factors[2], result.rank
        self.n_iter_, self.result_ = result.n_iter, result

        frame = problem.frame()
        U, s, Vt = frame.reduce_factors(Factors(*result.factors)).orthonormal()
        U, s, Vt = Factors(U, s, Vt).first(np.count_nonzero(s > 1e-9 * s.max(initial=0)))
        residual = np.nan_to_num(frame.reduce_all(X) - (U * s) @ Vt)
        # At rest, the residual pulls on each component as hard as the penalty holds it back. A
        # row's scores are shrunk by that much, or by what the noise calls for if that is more.
        slopes = np.sum(U * (residual @ Vt.T), axis=0)
        noise = np.sum(residual**2) / np.count_nonzero(~np.isnan(X))
        self._ridge = np.maximum(np.maximum(slopes / s, noise * len(X) / s**2), 1e-12)
        self._basis, self._damping = Vt, frame.damping
        self._means, self._units = frame.column, frame.unit
        return self

    @within_thread_limit()
    def transform(self, X: ArrayLike) -> Array:
        """Return a copy of `X` with its gaps filled."""
        check_is_fitted(self)
        X = self._checked(X, reset=False)
        gaps, ridge = np.isnan(X), np.diag(self._ridge)
        for i in np.flatnonzero(gaps.any(axis=1)):
            seen = ~gaps[i]
            row, basis = X[i, seen] - self._means[seen], self._basis[:, seen]
            offset = row.sum() / (len(row) + self._damping)
            pull = basis @ ((row - offset) / self._units[seen])
            scores = np.linalg.solve(basis @ basis.T + ridge, pull)
            X[i, ~seen] = (self._means + offset + self._units * (scores @ self._basis))[~seen]
        return X

    def _checked(self, X: Any, reset: bool) -> Array:
        return validate_data(
            self,
            with_nan(unwrapped(X)),
            reset=reset,
            dtype=np.float64,
            ensure_all_finite="allow-nan",
            copy=True,
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
