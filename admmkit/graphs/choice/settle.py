"""Settling whatever the user left open: the graph, tau and the number of clusters."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from scipy import sparse

from admmkit._checks import integer
from admmkit._seeds import as_seed
from admmkit._types import Matrix
from admmkit.graphs.affinity.graph import Graph, Links
from admmkit.graphs.affinity.named import Affinity
from admmkit.graphs.choice.neighbors import NeighborChoice
from admmkit.graphs.choice.record import GraphChoice
from admmkit.graphs.choice.trials import rank, try_graph
from admmkit.graphs.rows.distinct import DistinctRows
from admmkit.graphs.rows.table import check_table
from admmkit.kernels.threads import run_all, serial_libraries

#: Added to the score of a tau of one edge's weight. Loose tails hang by single edges, so that much
#: holds them, and bends little else: on 36 block models it gained 7 points over none.
ONE_EDGE = 0.5


class Settled(NamedTuple):
    """A graph and how to cut it. The record is None if nothing was left to choose."""

    graph: Graph
    links: Links
    n_clusters: int
    tau: float
    record: GraphChoice | None


@serial_libraries()
def settle(
    X: Matrix,
    affinity: Affinity,
    k: int | None,
    tau: float | None,
    seed: int,
    announce: Callable[[str], None],
    earlier: dict[str, Any] | None = None,
) -> Settled:
    """Return the graph of distinct rows or of a precomputed matrix; None stands for "auto".

    `earlier` is the `Graph.origin` that the same call gave before, whose choices are repeated.
    """
    seed = earlier["seed"] if earlier else seed  # it drew the sample that the view was learnt on
    record = GraphChoice(earlier["table"], earlier["n_clusters"]) if earlier else None
    if affinity.kind == "auto":
        choice = NeighborChoice(X, k, seed)
        if earlier and (repeated := choice.repeat(earlier)):
            graph, near = repeated
        else:
            graph, near, record = choice.choose(announce)
        links: Links = near.links
    else:
        announce("Building the graph")
        graph, links = affinity.build(X)

    if earlier:
        tau = earlier["tau"]
    elif tau is None and affinity.kind != "precomputed":
        tau = 0.0
    k = record.n_clusters if record else k
    if tau is None or k is None:
        announce("Choosing " + ("tau" if k else "the number of clusters"))
        tau, record = _choose_tau(graph.matrix, k, tau, seed)
        k = record.n_clusters
    if record:
        origin = graph.origin | {"n_clusters": k, "tau": tau, "seed": seed, "table": record.table}
        graph = replace(graph, origin=origin)
    return Settled(graph, links, k, tau, record)


def _choose_tau(
    W: Matrix, k: int | None, tau: float | None, seed: int
) -> tuple[float, GraphChoice]:
    """Return the best tau. Whichever of k and tau is None is found."""
    if tau is None:
        weight = W.sum()
        bonuses = {0.0: 0.0, weight / W.shape[0]: 0.0, weight / (W > 0).sum(): ONE_EDGE}
    else:
        bonuses = {tau: 0.0}
    taus = sorted(bonuses)
    trials = run_all(lambda tau: try_graph(f"tau = {tau:.3g}", W, bonuses[tau], k, seed, tau), taus)
    best, record = rank(trials, k)
    return float(taus[best]), record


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
    with serial_libraries():
        choice = NeighborChoice(rows.select(X), k, as_seed(random_state))
        graph, _, record = choice.choose(lambda stage: None)
    return rows.spread(graph.matrix), record
