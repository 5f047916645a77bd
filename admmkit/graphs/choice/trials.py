"""Candidate graphs on trial, and their ranking."""

from typing import Any, NamedTuple

import numpy as np

from admmkit._types import Array, Matrix
from admmkit.graphs.affinity.spectrum import laplacian_spectrum
from admmkit.graphs.choice.brief import Brief
from admmkit.graphs.choice.record import GraphChoice
from admmkit.graphs.choice.scores import Quality, Split, assess


class Trial(NamedTuple):
    """A candidate, the rows that it was judged on, and how it did."""

    name: str
    rows: int
    quality: Quality
    split: Split


def spectrum(W: Matrix, k: int, tau: float, seed: int) -> tuple[Array, Array]:
    """Return the eigenpairs that it takes to judge up to k clusters, to a few digits."""
    count = min(k + 1, W.shape[0])
    values, vectors = laplacian_spectrum(W, count, tau=tau, tol=1e-4, random_state=seed)
    # Regularising shrinks the whole spectrum toward 1. Undo that, so that cuts compare.
    return (values - values[0]) / (1 - values[0]), vectors


def try_graph(name: str, W: Matrix, k: int, brief: Brief, tau: float = 0.0) -> Trial:
    """Return the trial of a graph for k clusters."""
    values, vectors = spectrum(W, k, tau, brief.seed)
    split = Split.of(vectors[:, :k], brief.mass)
    return Trial(name, len(vectors), assess(values, split), split)


def rank(trials: list[Trial], k: int, margin: float = 1e-3) -> tuple[int, GraphChoice]:
    """Return the place of the first trial within `margin` of the best, and the record."""
    scores = [trial.quality.score for trial in trials]
    best = int(np.argmax(np.array(scores) >= max(scores) - margin))
    table: dict[str, list[Any]] = {
        "candidate": [trial.name for trial in trials],
        "rows": [trial.rows for trial in trials],
        "score": scores,
        **{name: [getattr(trial.quality, name) for trial in trials] for name in Quality._fields},
        "chosen": [i == best for i in range(len(trials))],
    }
    return best, GraphChoice(table, k)
