"""Candidate graphs on trial, and their ranking."""

from typing import Any, NamedTuple

import numpy as np

from admmkit._types import Array, Matrix
from admmkit.graphs.affinity.spectrum import laplacian_spectrum
from admmkit.graphs.choice.record import GraphChoice
from admmkit.graphs.choice.scores import Quality, assess, count_clusters, eigenpairs_needed
from admmkit.kernels.threads import run_all

#: Of the eigensolver: enough to rank graphs.
TOLERANCE = 1e-4


class Trial(NamedTuple):
    """A candidate, its first eigenpairs, and what is added to its score."""

    name: str
    values: Array
    vectors: Array
    bonus: float


def try_graph(
    name: str, W: Matrix, bonus: float, k: int | None, seed: int, tau: float = 0.0
) -> Trial:
    """Return the trial of a graph for k clusters, or for a number that is still to be found."""
    count = eigenpairs_needed(W.shape[0], k)
    values, vectors = laplacian_spectrum(W, count, tau=tau, tol=TOLERANCE, random_state=seed)
    # Regularising shrinks the whole spectrum toward 1. Undo that, so that cuts compare.
    return Trial(name, (values - values[0]) / (1 - values[0]), vectors, bonus)


def rank(trials: list[Trial], k: int | None) -> tuple[int, GraphChoice]:
    """Return the place of the best trial (of equals, the first), and the record."""
    count = k or count_clusters([trial.values for trial in trials])
    qualities = run_all(lambda trial: assess(trial.values, trial.vectors, count), trials)
    scores = [float(q.score + trial.bonus) for q, trial in zip(qualities, trials, strict=True)]
    best = int(np.round(scores, 6).argmax())
    table: dict[str, list[Any]] = {
        "candidate": [trial.name for trial in trials],
        "rows": [len(trial.vectors) for trial in trials],
        "score": scores,
        **{name: [getattr(q, name) for q in qualities] for name in Quality._fields},
        "chosen": [i == best for i in range(len(trials))],
    }
    return best, GraphChoice(table, count)
