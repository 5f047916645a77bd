"""Finding the number of clusters."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from admmkit._types import Array, Matrix
from admmkit.graphs.choice.brief import Brief
from admmkit.graphs.choice.scores import NEGLIGIBLE, Split
from admmkit.graphs.choice.trials import spectrum
from admmkit.graphs.evidence.base import SIGNIFICANCE
from admmkit.kernels.threads import run_all

#: The search begins with this many clusters, and stops where they average the second in rows.
FIRST_REACH, FEWEST_ROWS = 32, 3
#: It goes further while the last eigenvalue is below this: more cuts are still cheap.
CHEAP = 0.1
#: Of numbers within this ratio, only the one after which the eigenvalues jump most is scored.
RUNG = 1.15
#: A score falls with this power of k. Small pieces of any cloud look clean, by chance.
PARSIMONY = 0.2
#: So many eigenvalues show how closely the rest follow one another.
BULK = 6
#: The spreads of clusters that do not touch, and of those that barely do.
FREE, NEARLY_FREE = 0.005, 0.0125


class Count(NamedTuple):
    """The number of clusters, and the score of each number that was tried."""

    k: int
    scores: dict[int, float]
    #: Why k was taken, if another number has a higher score.
    rule: str = ""


class _Level(NamedTuple):
    split: Split
    score: float
    #: Whether the eigenvalues leap after it by more than they rise over the next several.
    evident: bool

    @classmethod
    def of(cls, k: int, values: Array, vectors: Array, mass: Array | None) -> "_Level":
        """Score k clusters, in terms that compare between different k.

        A coarse split is nearly always the cleaner, so it is weighed by what it tells: the chance
        that it parts two random rows. The jump is how much dearer the next cut is than the last.
        """
        split = Split.of(vectors[:, :k], mass)
        last, following = values[k - 1], values[min(k, len(values) - 1) :][: BULK + 1]
        parted = max(1 - np.sum(split.shares**2), 1e-9)
        jump = (following[0] + NEGLIGIBLE) / (last + NEGLIGIBLE)
        merit = parted**2 * np.sqrt(split.balance * jump) / k**PARSIMONY
        leaps = (
            len(following) > BULK and following[0] - last > 1.5 * np.ptp(following) + 3 * NEGLIGIBLE
        )
        score = float(np.log(merit / (split.spread + 2 * NEGLIGIBLE)))
        return cls(split, score, leaps and split.spread < CHEAP)


def count_clusters(graphs: list[tuple[Matrix, float]], brief: Brief) -> Count:
    """Return the best k ≥ 2 on any of these graphs, each given with its tau."""
    limit = max(graphs[0][0].shape[0] // FEWEST_ROWS, brief.fewest, 2)
    levels: list[tuple[int, _Level]] = []
    first, reach = max(brief.fewest, 2), max(FIRST_REACH, 2 * brief.fewest)
    while True:
        reach = min(reach, limit)
        found, last = _levels(graphs, range(first, reach + 1), brief)
        levels += found
        k, best = max(levels, key=lambda pair: pair[1].score)
        if reach == limit or (k < reach / 2 and last > CHEAP):
            break
        first, reach = reach + 1, 2 * reach
    scores = {j: level.score for j, level in sorted(levels, key=lambda p: (p[0], p[1].score))}
    if gaps := [j for j, level in levels if level.evident and j >= k]:
        taken, reason = max(gaps), "the eigenvalues leap after {taken}"
    elif (taken := _borne_out(k, best.split, levels, brief)) < k:
        reason = "the further cuts only slice clusters that have no structure of their own"
    else:
        reason = "each cluster that the further cuts divide has structure of its own"
    rule = "{k} clusters score highest, but {taken} were taken: " + reason + "."
    return Count(taken, scores, rule.format(k=k, taken=taken) if taken != k else "")


def _levels(
    graphs: list[tuple[Matrix, float]], numbers: range, brief: Brief
) -> tuple[list[tuple[int, _Level]], float]:
    """Return each graph's level for some of the `numbers`, and the largest eigenvalue."""

    def judge(graph: tuple[Matrix, float]) -> tuple[list[tuple[int, _Level]], float]:
        values, vectors = spectrum(graph[0], numbers[-1], graph[1], brief.seed)
        ladder = _ladder(values, numbers)
        return [(k, _Level.of(k, values, vectors, brief.mass)) for k in ladder], values[-1]

    found, lasts = zip(*run_all(judge, graphs), strict=True)
    return list(chain(*found)), max(lasts)


def _ladder(values: Array, numbers: range) -> list[int]:
    jumps = np.append(np.diff(np.log(values + 1e-4)), 0)
    rungs: dict[int, list[int]] = {}
    for k in numbers:
        rungs.setdefault(int(np.log(k) / np.log(RUNG)), []).append(k)
    return [max(rung, key=lambda k: jumps[k - 1]) for rung in rungs.values()]


def _borne_out(k: int, best: Split, levels: list[tuple[int, _Level]], brief: Brief) -> int:
    """Let the evidence decide between the best level and a clean one on either side of it.

    Beside a small cluster, slicing a large cloud tells more and so scores higher. And a cut that
    costs nothing outscores whatever lies within its pieces.
    """
    clean = [
        (j, level.split)
        for j, level in levels
        if j <= k and (level.evident or level.split.spread < FREE)
    ]
    j, coarse = max(clean, key=lambda pair: (pair[0], -pair[1].spread), default=(k, best))
    if j < k:
        return k if best.spread < NEARLY_FREE or any(_real_slices(coarse, best, brief)) else j
    finer = [(i, level) for i, level in levels if i > k and level.split.spread < NEARLY_FREE]
    if finer and best.spread < FREE / 2:
        i, level = max(finer, key=lambda pair: pair[1].score)
        return i if all(_real_slices(best, level.split, brief) or [False]) else k
    return k


def _real_slices(coarse: Split, fine: Split, brief: Brief) -> list[bool]:
    """Say of each coarse cluster that the fine level slices whether it has structure of its own."""
    parts = [np.flatnonzero(coarse.labels == i) for i in np.unique(coarse.labels)]
    sliced = [part for part in parts if np.bincount(fine.labels[part]).max() < 0.9 * len(part)]
    return [brief.evidence.part(part).pvalue <= SIGNIFICANCE / len(sliced) for part in sliced]
