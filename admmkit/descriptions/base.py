"""What a table, term counts and a network each say of their clusters."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain, zip_longest
from typing import Any, NamedTuple

import numpy as np

from admmkit._types import Array, Indices, Matrix
from admmkit.descriptions.groups import Groups, highest
from admmkit.graphs.rows.table import dense

#: The typical rows, and the doubtful ones, that are named for each cluster.
EXAMPLES = 3


class Trait(NamedTuple):
    """One thing that sets a cluster apart: its value there, in the other rows, and in words."""

    feature: str
    inside: float
    outside: float
    words: str


class Grid(NamedTuple):
    """A profile, with a row for each feature and a column for each cluster that was asked for."""

    features: list[str]
    cells: list[list[str]]
    shades: Array  # from −1, far below the usual, to 1
    legend: str


class Description(ABC):
    """The clusters of some data. `names` has a name for each row."""

    noun, typical_word = "row", "typical"
    #: How to read the phrases and the examples.
    key: str

    def __init__(self, groups: Groups, names: Sequence[Any] | np.ndarray) -> None:
        self.groups, self.names = groups, names

    @abstractmethod
    def traits(self, cluster: int) -> list[Trait]:
        """Return what sets a cluster apart, the most marked first."""

    @abstractmethod
    def grid(self, clusters: Indices, most: int) -> Grid:
        """Return the profile of some clusters in the features that say most of them."""

    @abstractmethod
    def _score_rows(self) -> tuple[Array, Array]:
        """Return how typical each row is of its cluster, and how surely it belongs there."""

    def phrases(self, cluster: int) -> list[str]:
        """Return the traits in words, or why there are none."""
        alone = len(self.groups) == 1
        none = "the only cluster" if alone else "no single column sets it apart on average"
        return [trait.words for trait in self.traits(cluster)] or [none]

    def typical(self, cluster: int) -> Indices:
        """Return the rows that are most typical of a cluster."""
        rows = self.groups.members[cluster]
        return rows[highest(self._row_scores[0][rows], min(EXAMPLES, (len(rows) + 1) // 2))]

    def doubtful(self, cluster: int, confidence: Array | None = None) -> Indices:
        """Return the rows of a cluster that come nearest to being in another."""
        if len(self.groups) == 1:
            return np.empty(0, np.intp)
        rows = self.groups.members[cluster][::-1]  # of equal rows, the first are called typical
        sureness = self._row_scores[1] if confidence is None else confidence
        return rows[highest(-sureness[rows], EXAMPLES)[: len(rows) // 2]]

    @cached_property
    def _row_scores(self) -> tuple[Array, Array]:
        return self._score_rows()


def among_centres(points: Matrix, squares: Array, centres: Array, own: Indices) -> Array:
    """Return −a and 1 − a/b: a is a point's distance to its own centre, and b to the next.

    `squares` holds the points' squared lengths.
    """
    distances = dense(points @ (-2 * centres.T))
    distances += np.sum(centres**2, axis=1)
    each = np.arange(len(own))
    a = np.sqrt(np.maximum(distances[each, own] + squares, 0))
    distances[each, own] = np.inf
    b = np.sqrt(np.maximum(distances.min(axis=1) + squares, np.finfo(float).eps))
    return np.array([-a, 1 - a / b])


def in_turn(rankings: Iterable[Iterable[int]], most: int) -> list[int]:
    """Return the first of each ranking, then the second of each, and so on, without repeats."""
    turns = chain.from_iterable(zip_longest(*rankings))
    return list(dict.fromkeys(item for item in turns if item is not None))[:most]
