"""Settling whatever the user left open: the graph, tau and the number of clusters."""

from dataclasses import replace
from typing import Any, Literal, NamedTuple

from scipy import sparse

from admmkit._checks import integer
from admmkit._seeds import as_seed
from admmkit._types import Matrix
from admmkit.graphs.affinity.graph import Graph, Links, weighted
from admmkit.graphs.affinity.named import Affinity
from admmkit.graphs.choice.brief import Brief
from admmkit.graphs.choice.counting import Count, count_clusters
from admmkit.graphs.choice.fusion import Fusion
from admmkit.graphs.choice.neighbors import NeighborChoice
from admmkit.graphs.choice.record import GraphChoice
from admmkit.graphs.choice.trials import rank, try_graph
from admmkit.graphs.evidence.groups import GroupEvidence
from admmkit.graphs.evidence.tables import TableEvidence
from admmkit.graphs.rows.distinct import DistinctRows
from admmkit.graphs.rows.table import check_table
from admmkit.kernels.threads import run_all, serial_libraries

#: The least tau within this of the best score is taken. Any tau draws the eigenvectors toward
#: the hubs, which makes them look cleaner and leaves the other nodes less well placed.
TAU_MARGIN = 0.15


class Settled(NamedTuple):
    """A graph and how to cut it. The record is None if nothing was left to choose."""

    graph: Graph
    links: Links
    clusters: Count
    tau: float
    record: GraphChoice | None


@serial_libraries()
def settle(
    X: Matrix | tuple[Graph, Links],
    affinity: Affinity,
    brief: Brief,
    earlier: dict[str, Any] | None = None,
) -> Settled:
    """Return the graph of distinct rows or of a precomputed matrix.

    `earlier` is the `Graph.origin` that the same call gave before, whose choices are repeated.
    """
    record, count, tau = None, Count(brief.k, {}) if brief.k else None, brief.tau
    if earlier:
        brief = replace(brief, seed=earlier["seed"])  # it drew the sample that views were learnt on
        record, tau = GraphChoice(earlier["table"], earlier["n_clusters"]), earlier["tau"]
        count = Count(record.n_clusters, dict(map(tuple, earlier.get("scores", []))))
    if isinstance(brief.evidence, GroupEvidence):
        fusion = Fusion(brief.evidence, affinity, brief)
        count = count or fusion.count()
        graph, links, record = fusion.choose(count.k)
    elif affinity.kind == "auto":
        choice = NeighborChoice(X, brief)
        if earlier and (repeated := choice.repeat(earlier)):
            graph, links = repeated
        else:
            if count is None:
                brief.announce("Choosing the number of clusters")
                count = choice.count()
            graph, links, record = choice.choose(count.k)
    else:
        brief.announce("Building the graph")
        graph, links = X if isinstance(X, tuple) else affinity.build(X)
        graph = Graph(weighted(graph.matrix, brief.mass))

    if tau is None and affinity.kind != "precomputed":
        tau = 0.0
    if tau is None or count is None:
        brief.announce("Choosing " + ("tau" if count else "the number of clusters"))
        count, tau, record = _choose_tau(graph.matrix, count, tau, brief)
    origin = graph.origin
    if record:
        origin = origin | {"n_clusters": count.k, "tau": tau, "seed": brief.seed}
        origin |= {"table": record.table, "scores": list(map(list, count.scores.items()))}
    return Settled(Graph(graph.matrix, origin, brief.mass), links, count, tau, record)


def _choose_tau(
    W: Matrix, count: Count | None, tau: float | None, brief: Brief
) -> tuple[Count, float, GraphChoice]:
    """Find whichever of the count and tau is None. Tau is 0, one edge or the mean degree."""
    weight = float(W.sum())
    taus = sorted({0.0, weight / (W > 0).sum(), weight / W.shape[0]} if tau is None else {tau})
    count = count or count_clusters([(W, tau) for tau in taus], brief)
    k = count.k
    trials = run_all(lambda tau: try_graph(f"tau = {tau:.3g}", W, k, brief, tau), taus)
    best, record = rank(trials, k, TAU_MARGIN)
    return count, float(taus[best]), record


def check_n_clusters(n_clusters: Any, n: int, things: str) -> int | None:
    """Return `n_clusters` as an int of at most n, or None for "auto"."""
    if isinstance(n_clusters, str) and n_clusters == "auto":
        return None
    if integer("n_clusters", n_clusters) > n:
        raise ValueError(f"n_clusters={n_clusters} is more than the {n} {things}. Ask for fewer.")
    return int(n_clusters)


def choose_graph(
    X: Matrix, n_clusters: int | Literal["auto"], *, random_state: Any = 0
) -> tuple[sparse.csr_array, GraphChoice]:
    """Build several graphs of `X`, and return the one that falls most clearly into clusters.

    The candidates are nearest-neighbour graphs of several sizes in several views: the rows as
    given, rescaled, whitened, reduced to their leading components, and as in `ridge_graph`.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n, n_features)
        The rows. A repeated row is one node of greater weight. Constant columns do not count.
    n_clusters : int or "auto"
        The number of clusters; ``"auto"`` finds it, and takes it to be at least 2.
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
    X, seed, mass = rows.select(X), as_seed(random_state), rows.mass
    with serial_libraries():
        choice = NeighborChoice(X, Brief(k, seed, TableEvidence(X, mass, seed), mass=mass))
        graph, _, record = choice.choose(k or choice.count().k)
    return rows.spread(graph.matrix), record
