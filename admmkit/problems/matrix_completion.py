"""Matrix completion: a penalty on the singular values of X, plus its error on the seen entries."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from admmkit._arrays import real_array, real_matrix, with_nan
from admmkit._checks import number
from admmkit._seeds import as_seed
from admmkit._types import Array
from admmkit._warn import warn
from admmkit.engine.first_mu import above_concavity
from admmkit.engine.iterate import Iterate
from admmkit.engine.result import Result
from admmkit.linalg.truncated import Factors
from admmkit.penalties import MaskedSquaredError
from admmkit.penalties.base import checked_penalty, refuse_two_weights
from admmkit.penalties.singular_values import value_of_factors
from admmkit.problems._low_rank.base import Found, LowRankProblem, SearchStage, factors_of, is_last
from admmkit.problems._low_rank.entries import Entries, as_given
from admmkit.problems._low_rank.factored import Fit
from admmkit.problems._low_rank.trials import BETA_RANGE, first_stage, largest_value, penalty_for


class MatrixCompletion(LowRankProblem):
    """Fill in a matrix of low rank from some of its entries.

    Minimises Σ φ(σᵢ(X)) + ½ Σ (X − M)² over the entries seen. By default φ is `MCP`, which
    unlike the nuclear norm does not shrink the large singular values.

    With neither `beta` nor `rank_penalty`, the first stages of `solve` choose the weight on entries
    that they hold out. They also try the table without its columns' means and units, and without
    offsets of its rows and columns, with `LogSum` for φ. If one of these predicts clearly better,
    both terms are of X and M in that form, which is what `lift` returns. Reading `penalty`,
    `rank_penalty` or `initial_point` before a solve runs those stages.

    The result has ``low_rank``, which is X in the table's units; its ``rank`` and ``factors``;
    ``predict(rows, columns)``; and ``completed``, which is M with its gaps filled from X.

    Parameters
    ----------
    M : array-like or sparse matrix of shape (m, n)
        The data, with NaN, ``pd.NA`` or a mask for each entry that was not seen. Of a sparse matrix
        the stored entries are the seen ones, zeros too. Then no dense matrix is formed until
        ``low_rank`` or ``completed`` is read: x is a dict of factors ``U``, ``s`` and ``Vt``, and
        `lift` gives its seen entries.
    beta : float or "auto"
        The slope of φ at zero: a component is dropped if its singular value among the seen
        entries is below it.
    rank_penalty : Penalty, optional
        Another φ, in place of `beta`. `L1` gives the nuclear norm.
    random_state : int, RandomState, Generator or None
        Seeds the choice of the entries that are held out, and the estimate of the noise.

    Examples
    --------
    >>> M = np.outer([1.0, 2.0, 3.0, 4.0], [1.0, 2.0, 3.0, 4.0])
    >>> M[0, 1] = np.nan
    >>> result = MatrixCompletion(M).solve()
    >>> result.rank, result.completed[0].round(3)
    (1, array([1., 2., 3., 4.]))
    """

    _frame: Any = Found()

    def __init__(
        self,
        M: ArrayLike,
        *,
        beta: float | Literal["auto"] = "auto",
        rank_penalty: Any = None,
        random_state: Any = 0,
    ) -> None:
        if rank_penalty is not None:
            self.rank_penalty = checked_penalty("rank_penalty", rank_penalty)
        refuse_two_weights("rank_penalty", rank_penalty, beta)
        self._beta = None if beta == "auto" else number("beta", beta, above=0)
        self._seed = as_seed(random_state)
        self._entries = entries = _stored_entries(M) if sparse.issparse(M) else _seen_entries(M)
        _check_coverage(entries)
        if not sparse.issparse(M):
            self._check_zeros()
        self._shape, self._stored = entries.shape, sparse.issparse(M)
        if not self._dense:
            self.exact_steps = self.default_momentum = False

        stated = rank_penalty is not None or self._beta is not None
        self._request = None if stated else "beta=auto"
        if stated:
            self._frame = as_given(entries)
        if self._beta is not None:
            self.rank_penalty = penalty_for(0, self._beta, entries.share)

    def _check_zeros(self) -> None:
        if self._entries.share == 1 and 0.5 < (zeros := np.mean(self._entries.values == 0)) < 1:
            warn(
                f"M has no gap, and {zeros:.0%} of it is zeros, which are fitted like any value. "
                "If 0 stands for unknown, use NaN there, or pass a SciPy sparse matrix."
            )

    @property
    def _dense(self) -> bool:
        """Whether x is an array. A user's own maths, or penalty on it, is written for one."""
        return not self._stored or self._has_own_maths() or "penalty" in vars(self)

    def _has_own_maths(self) -> bool:
        names = ("loss", "lift", "minimize")
        return any(getattr(type(self), name) is not vars(MatrixCompletion)[name] for name in names)

    def _keeps_units(self) -> bool:
        """Say whether the user has given anything that speaks of the table as it is."""
        given = "penalty" in vars(self) or "rank_penalty" in vars(self)
        # One that was set after reading what the stages found is meant for the frame they found.
        found = self._found["_frame"] if self._found else None
        return self._has_own_maths() or (given and (found is None or found.is_plain))

    def _finding(self, name: str) -> Any:
        return self._error if name == "penalty" else super()._finding(name)

    @cached_property
    def _error(self) -> MaskedSquaredError:
        """The squared error on the seen entries, in the form that `lift` gives them."""
        entries, seen = self._entries, self._frame.reduce(self._entries)
        if not self._dense:
            return MaskedSquaredError(seen)
        M = np.full(self._shape, np.nan)
        M[entries.rows, entries.columns] = seen
        return MaskedSquaredError(M)

    @cached_property
    def _largest(self) -> float:
        """The largest singular value of the data, with zeros in the gaps."""
        return largest_value(self._entries, self._entries.values) or 1.0

    @cached_property
    def _least_pull(self) -> float:
        """The least that Y is measured against, since an exact fit takes it to zero."""
        top = largest_value(self._entries, self._frame.reduce(self._entries))
        return BETA_RANGE[0] * (top or 1.0)

    @cached_property
    def _fit(self) -> Fit:
        return Fit(self._entries, self._frame, dense=False)

    def _first_stage(self) -> SearchStage:
        return first_stage(self)

    def _data(self) -> tuple[NDArray, ...]:
        return self._entries.rows, self._entries.columns, self._entries.values

    def _shape_of(self, x: Any) -> Any:
        return (len(x["U"]), x["Vt"].shape[1]) if isinstance(x, dict) else np.shape(x)

    def _alone(self, options: dict[str, Any]) -> "MatrixCompletion":
        start = options.get("start")
        if isinstance(start, Result) and not (self._dense and isinstance(start.x, np.ndarray)):
            if (shape := self._shape_of(start.x)) != self._shape:
                raise ValueError(f"start is of a matrix of shape {shape}, not {self._shape}.")
            X = Factors(**start.x) if isinstance(start.x, dict) else factors_of(start.x)
            self._start, options["start"] = self._frame.reduce_factors(X).orthonormal(), None
        return self

    def _point(self, Z: Factors) -> Any:
        X = self._frame.restore(Z)
        return X.dense() if self._dense else X._asdict()

    def loss(self, x: Any) -> float:
        """Return the penalty on the singular values."""
        if not isinstance(x, dict):
            return super().loss(self._frame.reduce_all(x))
        Z = self._frame.reduce_factors(Factors(**x)).orthonormal()
        return value_of_factors(self.rank_penalty, Z)

    def lift(self, x: Any) -> Array:
        """Return x without any offsets and units that were chosen; of factors, the seen entries."""
        if not isinstance(x, dict):
            return self._frame.reduce_all(x)
        return self._entries.of(self._frame.reduce_factors(Factors(**x)))

    def minimize(self, target: Array, mu: float, x: Array) -> Array:
        """Return `target` with its singular values shrunk, in the table's units."""
        return self._frame.restore_all(self._shrink(target, mu, self._frame.reduce_all(x)))

    def initial_mu(self) -> float:
        """Return the curvature of the error, unless φ is more concave than that."""
        return above_concavity(self._entries.share, self.penalty, self.rank_penalty)

    def start(self, zero_dual: bool) -> Iterate:
        """Return the first iterate, which for sparse input is one of factors."""
        if not self._dense:
            return self._fit.with_penalty(self.rank_penalty).start(self._start)
        return super().start(zero_dual)

    def step(self, current: Iterate, previous: Iterate, mu: Any, momentum: float) -> Iterate:
        """Take one iteration: of ADMM on arrays, and else on factors."""
        if not self._dense:
            fit = self._fit.with_penalty(self.rank_penalty)
            return fit.step(current, mu, self._least_pull, self.default_tol)
        if self._frame.is_plain:
            return super().step(current, previous, mu, momentum)
        # The step is taken on h(x), since adding a large offset and taking it off loses digits.
        reduced = copy.copy(self)
        vars(reduced).update(
            penalty=self.penalty, _least_pull=self._least_pull, _frame=as_given(self._entries)
        )
        after = reduced.step(replace(current, x=current.memo["h"]), previous, mu, momentum)
        return replace(after, x=self._frame.restore_all(after.x))

    def stationarity(self, iterate: Iterate) -> float:
        """Return the larger residual over the size of Y."""
        scale = max(iterate.dual_scale, self._least_pull)
        return max(iterate.dual_residual, iterate.primal_residual) / scale

    def finish(self, result: Result) -> Result:
        """Add the completed matrix."""
        result, entries = super().finish(result), self._entries
        if result.rank == 0 and entries.values.any() and is_last(result):
            warn(
                "The penalty is too strong: low_rank is all zero. Lower beta in "
                f"{self.rank_penalty!r}."
            )
        if not self._dense:
            seen = entries.matrix(entries.values)
            return replace(result, _deferred={"low_rank": None, "completed": seen})
        completed = result.x.copy()
        completed[entries.rows, entries.columns] = entries.values
        return replace(result, outputs=result.outputs | {"completed": completed})


def _seen_entries(M: Any) -> Entries:
    """Return the entries of an array or a frame that are not missing."""
    table = real_matrix("M", with_nan(M), if_nan=None)
    rows, columns = np.nonzero(~np.isnan(table))
    return Entries(table.shape, rows, columns, table[rows, columns])


def _stored_entries(M: Any) -> Entries:
    """Return the stored entries of a sparse matrix that are not NaN."""
    if M.ndim != 2 or 0 in M.shape:
        raise ValueError(f"M must be a matrix with some entries, not of shape {M.shape}.")
    stored = sparse.csr_array(M, copy=True)
    stored.sum_duplicates()
    if stored.nnz < M.nnz and M.format != "dia":
        warn(
            f"M stores {M.nnz - stored.nnz} entries at places that it has stored before. SciPy "
            "adds such entries up, and the sums are fitted. Keep one for each place, or their mean."
        )
    rows = np.repeat(np.arange(M.shape[0], dtype=stored.indices.dtype), np.diff(stored.indptr))
    entries = Entries(M.shape, rows, stored.indices, real_array("M", stored.data))
    if np.isinf(entries.values).any():
        first = np.argmax(np.isinf(entries.values))
        place = f"({entries.rows[first]}, {entries.columns[first]})"
        raise ValueError(f"M has infinity at {place}. Replace it with a finite number.")
    return entries.where(~np.isnan(entries.values))


def _check_coverage(entries: Entries) -> None:
    if not len(entries):
        raise ValueError("Every entry of M is NaN, so there is nothing to complete it from.")
    places = {"Rows": entries.rows, "Columns": entries.columns}
    for (name, at), size in zip(places.items(), entries.shape, strict=True):
        if len(empty := np.flatnonzero(np.bincount(at, minlength=size) == 0)):
            first = ", ".join(map(str, empty[:10])) + (", ..." if len(empty) > 10 else "")
            warn(
                f"{name} of M with no entry seen: {first} ({len(empty)} in all, counted from "
                "0). The data say nothing of them, so they are filled with zeros, or with the "
                "offsets if any are fitted."
            )
