"""The seen entries of a matrix, and a penalty on them alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from admmkit._types import Array
from admmkit._warn import warn
from admmkit.kernels.cells import product_at
from admmkit.linalg.truncated import Factors, SparsePlusLowRank
from admmkit.penalties.base import Penalty, lipschitz_of, weak_convexity_of

#: With a larger share of the entries seen, dense products are the faster.
_DENSE = 0.25


@dataclass(frozen=True, eq=False)
class Entries:
    """Some entries of a matrix, in the order of its rows."""

    shape: tuple[int, int]
    rows: NDArray[np.integer]
    columns: NDArray[np.integer]
    values: Array

    def __len__(self) -> int:
        return len(self.values)

    @property
    def share(self) -> float:
        """The share of the matrix that they make up."""
        return len(self) / self.shape[0] / self.shape[1]

    def counts(self) -> tuple[NDArray, NDArray]:
        """Return how many lie in each row, and in each column."""
        m, n = self.shape
        return np.bincount(self.rows, minlength=m), np.bincount(self.columns, minlength=n)

    def where(self, chosen: NDArray[np.bool_]) -> "Entries":
        """Return those that a mask chooses."""
        return Entries(self.shape, self.rows[chosen], self.columns[chosen], self.values[chosen])

    def of(self, factors: Factors) -> Array:
        """Return a product of factors at these places."""
        if self.share > _DENSE:
            return factors.dense().ravel().take(self._flat)
        return product_at(*factors, self.rows, self.columns)

    def matrix(self, values: Array) -> sparse.csr_array:
        """Return the sparse matrix that has `values` at these places."""
        return sparse.csr_array((values, self.columns, self._starts), self.shape)

    def added_to(self, factors: Factors, values: Array) -> Any:
        """Return a product of factors plus `values` at these places, as something to multiply."""
        if self.share <= _DENSE:
            return SparsePlusLowRank(self.matrix(values), factors)
        total = factors.dense()
        total.ravel()[self._flat] += values
        return total

    @cached_property
    def _flat(self) -> NDArray[np.integer]:
        return self.rows.astype(np.intp) * self.shape[1] + self.columns

    @cached_property
    def _starts(self) -> NDArray[np.integer]:
        return np.searchsorted(self.rows, np.arange(self.shape[0] + 1)).astype(self.columns.dtype)


class OnSeen(Penalty):
    """A penalty of the entries that were `seen`, which leaves the others free."""

    def __init__(self, penalty: Any, seen: NDArray[np.bool_]) -> None:
        self.penalty, self.seen = penalty, seen
        self.lipschitz, self.weak_convexity = lipschitz_of(penalty), weak_convexity_of(penalty)

    def value(self, z: Any) -> float:
        """Return g(z), with zeros in the gaps."""
        return self.penalty.value(z * self.seen)

    def gradient(self, z: Any) -> Array:
        """Return ∇g(z), if g is smooth."""
        return self.penalty.gradient(z * self.seen) * self.seen

    def prox(self, z: Any, step: float) -> Array:
        """Return the prox of g at the seen entries, and z in the gaps."""
        return np.where(self.seen, self.penalty.prox(z * self.seen, step), z)


def on_seen(penalty: Any, gaps: NDArray[np.bool_] | None) -> Any:
    """Return a penalty confined to the entries that are not `gaps`, if there are any."""
    return penalty if gaps is None else OnSeen(unmasked(penalty), ~gaps)


def unmasked(penalty: Any) -> Any:
    """Return the penalty inside an `OnSeen`, and any other as it is."""
    return penalty.penalty if isinstance(penalty, OnSeen) else penalty


def check_coverage(in_rows: NDArray, in_columns: NDArray) -> None:
    """Given the counts of seen entries, refuse an empty matrix and warn of empty lines in it."""
    if not in_rows.any():
        raise ValueError("Every entry of M is NaN, so there is nothing to fit.")
    for name, counts in (("Rows", in_rows), ("Columns", in_columns)):
        if len(empty := np.flatnonzero(counts == 0)):
            first = ", ".join(map(str, empty[:10])) + (", ..." if len(empty) > 10 else "")
            warn(
                f"{name} of M with no entry seen: {first} ({len(empty)} in all, counted from "
                "0). The data say nothing of them, so they are filled with zeros, or with the "
                "offsets if any are fitted."
            )
