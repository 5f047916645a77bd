"""Choosing a graph without labels."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from admmkit._checks import integer
from admmkit._seeds import as_seed
from admmkit._types import Array, Matrix
from admmkit.graphs.affinity.neighbors import Neighborhood, join_neighbors
from admmkit.graphs.affinity.spectrum import laplacian_spectrum
from admmkit.graphs.choice.candidates import PLAIN, USUAL_SIZE, Family, families
from admmkit.graphs.choice.record import GraphChoice
from admmkit.graphs.choice.scores import Quality, assess, count_clusters, eigenpairs_needed
from admmkit.graphs.rows.distinct import DistinctRows
from admmkit.graphs.rows.search import Search, check_search_time, make_search
from admmkit.graphs.rows.table import NARROW, check_table
from admmkit.graphs.views.columns import Chain, VaryingColumns
from admmkit.kernels.threads import run_all, serial_libraries

#: A table of up to `WHOLE` rows is judged whole, and a longer one on a sample of `SAMPLE` rows,
#: or of `ROWS_PER_CLUSTER` for each cluster if that is more.
WHOLE, SAMPLE, ROWS_PER_CLUSTER = 3000, 2000, 15
#: Up to this many rows, the sample only picks the view, and its sizes compete on all rows.
RETRIED_ROWS = 50_000
#: Ridge views have hundreds of columns, which is too many to search in more rows than this.
RIDGE_ROWS = 30_000
#: Beyond `RETRIED_ROWS` the rows share this many links, within the usual sizes. Each gets at least
#: the second number, which makes 300 MB for a million rows.
LARGE_LINKS, LEAST_LARGE_SIZE = 2_000_000, 15
#: No graph gets more neighbours than this.
LARGEST_SIZE = 80
#: A piece with less than this share of an average cluster's rows is tied to the rest.
CRUMB = 0.01
#: The cut of one and the same partition grows about as this power of the number of neighbours,
#: which the score gives back.
SIZE_WEIGHT = 0.7
#: Of the eigensolver: enough to rank graphs.
TOLERANCE = 1e-4
#: Added to the score of a tau of one edge's weight. Loose tails hang by single edges, so that much
#: holds them, and bends little else: on 36 block models it gained 7 points over none.
ONE_EDGE = 0.5


class _Trial(NamedTuple):
    """A candidate and its first eigenpairs."""

    name: str
    values: Array
    vectors: Array
    bonus: float = 0.0


def _rank(trials: list[_Trial], k: int | None) -> tuple[int, GraphChoice]:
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


def _try_sizes(
    family: Family, search: Search, k: int | None, seed: int
) -> list[tuple[_Trial, sparse.csr_array]]:
    """Return a trial and a graph for each of the family's sizes, from one search."""
    squares, indices = search.query_self(max(family.sizes))

    def try_size(size: int) -> tuple[_Trial, sparse.csr_array]:
        W = join_neighbors(squares[:, :size], indices[:, :size], search.X.shape[1])
        n_pairs = eigenpairs_needed(len(indices), k)
        pairs = laplacian_spectrum(W, n_pairs, tol=TOLERANCE, random_state=seed)
        bonus = (
            family.bonus + SIZE_WEIGHT * np.log(size / USUAL_SIZE) + PLAIN * (size == USUAL_SIZE)
        )
        return _Trial(f"{family.name}, {size} neighbours", *pairs, bonus), W

    return run_all(try_size, family.sizes)


def _sizes_for_all_rows(best: int, growth: float, wide: bool) -> tuple[int, ...]:
    """Return the numbers of neighbours to try on `growth` times the rows of the sample.

    In few dimensions strands and clumps come loose, unless the neighbours reach about as far as
    the sample's `best` did. In many, little comes loose, and far neighbours are often wrong.
    """
    if wide:
        return tuple(sorted({min(best, USUAL_SIZE), USUAL_SIZE, 2 * USUAL_SIZE}))
    doubled = [best * 2**i for i in range(int(np.ceil(np.log2(growth))) + 1)]
    return tuple(size for size in doubled if size <= LARGEST_SIZE)[-2:]


def check_n_clusters(n_clusters: Any, n: int, things: str) -> int | None:
    """Return `n_clusters` as an int of at most n, or None for "auto"."""
    if isinstance(n_clusters, str) and n_clusters == "auto":
        return None
    if integer("n_clusters", n_clusters) > n:
        raise ValueError(f"n_clusters={n_clusters} is more than the {n} {things}. Ask for fewer.")
    return int(n_clusters)


def choose_neighborhood(
    X: Matrix, k: int | None, seed: int, announce: Callable[[str], None] = lambda stage: None
) -> tuple[sparse.csr_array, Neighborhood, GraphChoice]:
    """Return the best graph of distinct rows, its neighbourhood and the record; k=None finds k."""
    n = X.shape[0]
    check_search_time(X)
    announce("Choosing the graph")
    columns = VaryingColumns(X)
    judged = n if n <= WHOLE else min(n, max(SAMPLE, ROWS_PER_CLUSTER * (k or 0)))
    sample = columns(X[np.random.default_rng(seed).permutation(n)[:judged]] if judged < n else X)
    wide = sample.shape[1] > NARROW
    with serial_libraries():
        found = families(sample, k, ridges=n <= RIDGE_ROWS and judged <= 2 * WHOLE)
        if wide and judged < n:  # components are learnt from the sample, and so flatter it
            found[0] = found[0]._replace(bonus=2 * PLAIN)
        if n > RETRIED_ROWS:
            size = min(max(LARGE_LINKS // n, LEAST_LARGE_SIZE), max(found[0].sizes))
            found = [family._replace(sizes=(size,)) for family in found]
        groups = run_all(lambda f: _try_sizes(f, make_search(f.view(sample)), k, seed), found)
        tried = [one for group in groups for one in group]
        best, record = _rank([trial for trial, _ in tried], k)
        family, m = [(family, m) for family in found for m in family.sizes][best]

        announce(f"Building the graph: {family.name}")
        near = Neighborhood(X, m, Chain(columns, family.view))
        if judged < n <= RETRIED_ROWS:
            sizes = _sizes_for_all_rows(m, n / judged, wide)
            tried = _try_sizes(family._replace(sizes=sizes), near.search, record.n_clusters, seed)
            best, final = _rank([trial for trial, _ in tried], record.n_clusters)
            near.n_neighbors, record = sizes[best], record._followed_by(final)
        W = near.graph() if n > RETRIED_ROWS else tried[best][1]
        return near.tie_pieces(W, CRUMB * n / record.n_clusters), near, record


def choose_tau(W: Matrix, k: int | None, tau: float | None, seed: int) -> tuple[float, GraphChoice]:
    """Return the best tau for a checked affinity. Whichever of k and tau is None is found."""
    n = W.shape[0]
    if tau is None:
        weight = W.sum()
        bonuses = {0.0: 0.0, weight / n: 0.0, weight / (W > 0).sum(): ONE_EDGE}
    else:
        bonuses = {tau: 0.0}
    taus = sorted(bonuses)

    def try_tau(tau: float) -> _Trial:
        values, vectors = laplacian_spectrum(
            W, eigenpairs_needed(n, k), tau=tau, tol=TOLERANCE, random_state=seed
        )
        # Regularising shrinks the whole spectrum toward 1. Undo that, so that cuts compare.
        values = (values - values[0]) / (1 - values[0])
        return _Trial(f"tau = {tau:.3g}", values, vectors, bonuses[tau])

    with serial_libraries():
        best, record = _rank(run_all(try_tau, taus), k)
    return float(taus[best]), record


def choose_graph(
    X: Matrix, n_clusters: int | Literal["auto"], *, random_state: Any = 0
) -> tuple[sparse.csr_array, GraphChoice]:
    """Build several graphs of `X`, and return the one that falls most clearly into clusters.

    The candidates are nearest-neighbour graphs of several sizes in several views: the rows as
    given, rescaled, whitened, reduced to their leading components, and as in `ridge_graph`.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n, n_features)
        The rows. Repeated rows count once, and constant columns not at all.
    n_clusters : int or "auto"
        The number of clusters; ``"auto"`` looks for it between 2 and 30.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the eigensolver, and the sample on which more than 3,000 rows are judged.

    Returns
    -------
    graph : scipy.sparse.csr_array of shape (n, n)
    choice : GraphChoice
        The candidates and their scores.

    Examples
    --------
    >>> from sklearn.datasets import make_blobs
    >>> X, _ = make_blobs(200, centers=4, cluster_std=0.3, random_state=0)
    >>> W, choice = choose_graph(X, "auto")
    >>> W.shape, choice.n_clusters
    ((200, 200), 4)
    """
    X = check_table(X)
    rows = DistinctRows(X)
    k = check_n_clusters(n_clusters, len(rows.first), "distinct rows of X")
    W, _, record = choose_neighborhood(rows.select(X), k, as_seed(random_state))
    return rows.spread(W), record
