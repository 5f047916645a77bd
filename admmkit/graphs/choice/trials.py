"""Scoring candidate graphs, and ranking them."""

from typing import Any, NamedTuple

import numpy as np

from admmkit._types import Array, Indices, Matrix
from admmkit.graphs.affinity.spectrum import laplacian_spectrum
from admmkit.graphs.choice.context import Context
from admmkit.graphs.choice.record import GraphChoice
from admmkit.graphs.choice.scores import Quality, Split, assess
from admmkit.graphs.evidence.columns import agree, binned, information, related, source_values


class Trial(NamedTuple):
    """A candidate, the rows that it was judged on, and how it did."""

    name: str
    rows: int
    quality: Quality
    split: Split
    score: float


def spectrum(W: Matrix, k: int, tau: float, seed: int) -> tuple[Array, Array]:
    """Return the eigenpairs that it takes to judge up to k clusters, to a few digits."""
    count = min(k + 1, W.shape[0])
    values, vectors = laplacian_spectrum(W, count, tau=tau, tol=1e-4, random_state=seed)
    # Regularising shrinks the whole spectrum toward 1. Undo that, so that cuts compare.
    return (values - values[0]) / (1 - values[0]), vectors


def try_graph(name: str, W: Matrix, k: int, context: Context, tau: float = 0.0) -> Trial:
    """Return the trial of a graph for k clusters."""
    values, vectors = spectrum(W, k, tau, context.seed)
    split = Split.of(vectors[:, :k], context.mass)
    quality = assess(values, split)
    return Trial(name, len(vectors), quality, split, quality.score)


def crediting_all_columns(trials: list[Trial], X: Matrix, sources: Indices) -> list[Trial]:
    """Add to each score a term for the mutual information of its clusters with the columns.

    A split by one category has a perfect score, even if it is unrelated to all other columns. So
    the most informative column is left out of the sum, and so is any that repeats it.
    """
    columns = [binned(values, 5) for values in source_values(X, sources)]
    # Any column can be sliced, so one that depends on no other earns nothing.
    pairs = related(columns, np.ones(X.shape[0]), np.zeros(len(columns), bool))
    columns = [codes for codes, partners in zip(columns, pairs, strict=True) if partners.any()]
    if not columns:
        return trials

    def credited(trial: Trial) -> Trial:
        shared = [information(trial.split.labels, codes) for codes in columns]
        best = columns[np.argmax(shared)]
        others = sum(s for s, c in zip(shared, columns, strict=True) if not agree(c, best, 0.99))
        return trial._replace(score=trial.score + 2 * np.log(max(others, 0) + 0.1))

    return [credited(trial) for trial in trials]


def rank(trials: list[Trial], k: int, margin: float = 1e-3) -> tuple[int, GraphChoice]:
    """Return the place of the first trial within `margin` of the best, and the record."""
    scores = [float(trial.score) for trial in trials]
    best = int(np.argmax(np.array(scores) >= max(scores) - margin))
    table: dict[str, list[Any]] = {
        "candidate": [trial.name for trial in trials],
        "rows": [trial.rows for trial in trials],
        "score": scores,
        **{name: [getattr(trial.quality, name) for trial in trials] for name in Quality._fields},
        "chosen": [i == best for i in range(len(trials))],
    }
    return best, GraphChoice(table, k)
