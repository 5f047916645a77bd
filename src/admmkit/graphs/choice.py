"""Choosing a graph without labels."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from admmkit._checks import integer
from admmkit._types import Array, Matrix
from admmkit.graphs.candidates import Family, families
from admmkit.graphs.neighbors import Neighborhood, join_neighbors
from admmkit.graphs.rows import DistinctRows, check_table
from admmkit.graphs.scores import Quality, assess, count_clusters, eigenpairs_needed
from admmkit.graphs.search import check_search_time, make_search
from admmkit.graphs.spectrum import as_seed, laplacian_spectrum
from admmkit.graphs.views import Chain, VaryingColumns
from admmkit.kernels.threads import run_all, serial_libraries

#: A table of up to `WHOLE` rows is judged whole, and a longer one on a sample of `SAMPLE` rows,
#: or of `ROWS_PER_CLUSTER` for each cluster if that is more.
WHOLE, SAMPLE, ROWS_PER_CLUSTER = 3000, 2000, 15
#: Ridge views have hundreds of columns, which is too many to search in more rows than this.
RIDGE_ROWS = 30_000
#: Links in all. A million rows get 10 neighbours, which keeps the graph near 200 MB.
MOST_LINKS = 10_000_000
#: Enough to rank graphs.
TOLERANCE = 1e-4
#: The values of tau that are tried, as shares of the mean degree.
REGULARIZATIONS = (0.0, 1.0)


@dataclass(frozen=True, repr=False)
class GraphChoice:
    """The graphs that were compared, and the one that won. Print it to see them all.

    Attributes
    ----------
    choice : str
        The candidate with the highest score.
    candidates : list of str
    scores : ndarray
        One for each candidate. They compare only within one choice.
    table : dict of lists
        The candidates, their scores and the parts of those; ``pandas.DataFrame`` takes it.
    n_clusters : int
        The number of clusters that the graphs were judged on.
    n_rows : int
        The number of rows that they were judged on.
    """

    table: dict[str, list[Any]]
    n_clusters: int
    n_rows: int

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
        width = max(map(len, [*self.candidates, "candidate"]))
        columns = ("score", *Quality._fields)
        lines = [
            f"Chose {self.choice!r} for {self.n_clusters} clusters, on {self.n_rows:,} rows.",
            f"  {'candidate':{width}}" + "".join(f"{name:>10}" for name in columns),
        ]
        for i in np.argsort(-self.scores.round(6), kind="stable"):
            cells = "".join(f"{self.table[name][i]:10.3f}" for name in columns)
            lines.append(
                f"{'*' if self.table['chosen'][i] else ' '} {self.candidates[i]:{width}}{cells}"
            )
        return "\n".join(lines)


class _Trial(NamedTuple):
    name: str
    values: Array
    vectors: Array
    handicap: float = 0.0


def _rank(trials: list[_Trial], k: int) -> tuple[int, GraphChoice]:
    """Return the place of the best trial (of equals, the first), and the record."""
    qualities = run_all(lambda trial: assess(trial.values, trial.vectors, k), trials)
    scores = [q.score + trial.handicap for q, trial in zip(qualities, trials, strict=True)]
    best = int(np.round(scores, 6).argmax())
    table: dict[str, list[Any]] = {"candidate": [trial.name for trial in trials], "score": scores}
    table |= {name: [getattr(q, name) for q in qualities] for name in Quality._fields}
    table["chosen"] = [i == best for i in range(len(trials))]
    return best, GraphChoice(table, k, len(trials[0].vectors))


def check_n_clusters(n_clusters: Any, n: int, things: str) -> int | None:
    """Return `n_clusters` as an int of at most n, or None for "auto"."""
    if isinstance(n_clusters, str) and n_clusters == "auto":
        return None
    if integer("n_clusters", n_clusters) > n:
        raise ValueError(f"n_clusters={n_clusters} is more than the {n} {things}. Ask for fewer.")
    return int(n_clusters)


def choose_neighborhood(X: Matrix, k: int | None, seed: int) -> tuple[Neighborhood, GraphChoice]:
    """Return the best view and size for a table of distinct rows; k is None to find that too."""
    n = X.shape[0]
    check_search_time(X)
    columns = VaryingColumns(X)
    size = n if n <= WHOLE else min(n, max(SAMPLE, ROWS_PER_CLUSTER * (k or 0)))
    sample = columns(X if size == n else X[np.random.default_rng(seed).permutation(n)[:size]])
    n_pairs = eigenpairs_needed(size, k)
    # More neighbours than a cluster has rows would tie all the clusters together.
    most = max(min(size / (k or 10), MOST_LINKS / n), min(10, size // 3), 2)

    def try_family(family: Family) -> list[tuple[Family, int, _Trial]]:
        sizes = [m for m in family.sizes if m <= most] or [int(most)]
        squares, indices = make_search(family.view(sample)).query_self(max(sizes))
        found = []
        for m in sizes:
            W = join_neighbors(squares[:, :m], indices[:, :m])
            pairs = laplacian_spectrum(W, n_pairs, tol=TOLERANCE, random_state=seed)
            name = f"{family.name}, {m} neighbours"
            found.append((family, m, _Trial(name, *pairs, family.handicap)))
        return found

    with serial_libraries():
        ridges = n <= RIDGE_ROWS and size <= 2 * WHOLE
        groups = run_all(try_family, families(sample, k or 10, ridges))
        tried = [one for group in groups for one in group]
        trials = [trial for _, _, trial in tried]
        best, record = _rank(trials, k or count_clusters([trial.values for trial in trials]))
        family, m, _ = tried[best]
        return Neighborhood(X, m, Chain(columns, family.view)), record


def choose_tau(W: Matrix, k: int | None, tau: float | None, seed: int) -> tuple[float, GraphChoice]:
    """Return the best tau for a checked affinity. Whichever of k and tau is None is found."""
    n = W.shape[0]
    taus = [share * W.sum() / n for share in REGULARIZATIONS] if tau is None else [tau]

    def try_tau(tau: float) -> _Trial:
        values, vectors = laplacian_spectrum(
            W, eigenpairs_needed(n, k), tau=tau, tol=TOLERANCE, random_state=seed
        )
        # Regularising shrinks the whole spectrum toward 1. Undo that, so that gaps compare.
        return _Trial(f"tau = {tau:.3g}", (values - values[0]) / (1 - values[0]), vectors)

    with serial_libraries():
        trials = run_all(try_tau, taus)
        best, record = _rank(trials, k or count_clusters([trial.values for trial in trials]))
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
    neighborhood, record = choose_neighborhood(rows.select(X), k, as_seed(random_state))
    return rows.spread(neighborhood.graph()), record
