"""The record of a choice among graphs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from admmkit._types import Array
from admmkit.graphs.choice.scores import Quality


@dataclass(frozen=True, repr=False)
class GraphChoice:
    """The graphs that were compared, and the one that won. Print it to see them all.

    Attributes
    ----------
    choice : str
        The winner: the highest score, unless `notes` says otherwise. Of several values of tau,
        it is the least that scores nearly as well.
    candidates : list of str
    scores : ndarray
        One for each candidate.
    table : dict of lists
        The columns candidate, rows, score, cut, spread, balance, cohesion and chosen, as
        ``pandas.DataFrame`` takes them.
    n_clusters : int
        The number of clusters that the graphs were judged on.
    notes : tuple of str
        What else decided the graph or the number of clusters, such as a column that was left out.
    """

    table: dict[str, list[Any]]
    n_clusters: int
    notes: tuple[str, ...] = ()

    @property
    def candidates(self) -> list[str]:
        """The names of the graphs."""
        return self.table["candidate"]

    @property
    def scores(self) -> Array:
        """Their scores."""
        return np.array(self.table["score"])

    @property
    def choice(self) -> str:
        """The name of the winner."""
        return self.candidates[self.table["chosen"].index(True)]

    def __repr__(self) -> str:
        table, measures = self.table, ("score", *Quality._fields)
        width = max(map(len, [*self.candidates, "candidate"]))
        lines = [
            f"Chose {self.choice!r} for {self.n_clusters} clusters.",
            f"  {'candidate':{width}}" + "".join(f"{name:>10}" for name in ("rows", *measures)),
        ]
        for i in np.argsort(-self.scores.round(6), kind="stable"):
            start = f"{'*' if table['chosen'][i] else ' '} {self.candidates[i]:{width}}"
            cells = "".join(f"{table[name][i]:10.3f}" for name in measures)
            lines.append(f"{start}{table['rows'][i]:10,}{cells}")
        return "\n".join([*lines, *self.notes])


def noting(record: GraphChoice, note: str) -> GraphChoice:
    """Return the record with one more note, unless that is empty."""
    return replace(record, notes=(*record.notes, note)) if note else record


def noting_strays(record: GraphChoice, names: list[str | int]) -> GraphChoice:
    """Return the record with a note of the columns that were left out, if any were."""
    note = f"Left out column {', '.join(map(repr, names))}, whose values would split the clusters."
    return noting(record, note) if names else record
