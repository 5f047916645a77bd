"""The record of a choice among graphs."""

from dataclasses import dataclass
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
        The winner: the highest score among the candidates that were judged on the most rows. Of
        several values of tau, it is the least that scores nearly as well.
    candidates : list of str
    scores : ndarray
        One for each candidate. Only those judged on the same rows compare.
    table : dict of lists
        The columns candidate, rows, score, cut, spread, balance, cohesion and chosen, as
        ``pandas.DataFrame`` takes them.
    n_clusters : int
        The number of clusters that the graphs were judged on.
    """

    table: dict[str, list[Any]]
    n_clusters: int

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

    def _followed_by(self, final: "GraphChoice") -> "GraphChoice":
        """Return the record of both rounds, of which `final` made the choice."""
        first = self.table | {"chosen": [False] * len(self.candidates)}
        return GraphChoice(
            {name: first[name] + final.table[name] for name in first}, self.n_clusters
        )

    def __repr__(self) -> str:
        table, measures = self.table, ("score", *Quality._fields)
        width = max(map(len, [*self.candidates, "candidate"]))
        lines = [
            f"Chose {self.choice!r} for {self.n_clusters} clusters.",
            f"  {'candidate':{width}}" + "".join(f"{name:>10}" for name in ("rows", *measures)),
        ]
        for i in np.lexsort((-self.scores.round(6), np.negative(table["rows"]))):
            start = f"{'*' if table['chosen'][i] else ' '} {self.candidates[i]:{width}}"
            cells = "".join(f"{table[name][i]:10.3f}" for name in measures)
            lines.append(f"{start}{table['rows'][i]:10,}{cells}")
        return "\n".join(lines)
