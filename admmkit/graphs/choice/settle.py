"""Settling whatever the user left open: the graph, tau and the number of clusters."""

from dataclasses import replace
from typing import Any, NamedTuple

from admmkit._checks import integer
from admmkit._types import Matrix
from admmkit.graphs.affinity.graph import Graph, is_lattice, weighted
from admmkit.graphs.affinity.links import Links
from admmkit.graphs.affinity.named import Affinity
from admmkit.graphs.affinity.spectrum import components
from admmkit.graphs.choice.brief import Brief
from admmkit.graphs.choice.counting import Count, count_clusters
from admmkit.graphs.choice.fusion import Fusion
from admmkit.graphs.choice.neighbors import NeighborChoice
from admmkit.graphs.choice.record import GraphChoice, noting
from admmkit.graphs.choice.trials import rank, try_graph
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
    links: Links
    if earlier:
        brief = replace(brief, seed=earlier["seed"])  # it drew the sample that views were learnt on
        notes = tuple(earlier.get("notes", ()))
        record, tau = GraphChoice(earlier["table"], earlier["n_clusters"], notes), earlier["tau"]
        scores = dict(map(tuple, earlier.get("scores", [])))
        count = Count(record.n_clusters, scores, earlier.get("rule", ""))
    if brief.groups:
        fusion = Fusion(X, brief.groups, affinity, brief)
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
        origin |= {"table": record.table, "notes": list(record.notes), "rule": count.rule}
        origin |= {"scores": list(map(list, count.scores.items()))}
        record = noting(record, count.rule)
    return Settled(Graph(graph.matrix, origin, brief.mass), links, count, tau, record)


def _choose_tau(
    W: Matrix, count: Count | None, tau: float | None, brief: Brief
) -> tuple[Count, float, GraphChoice]:
    """Find whichever of the count and tau is None. Tau is 0, edge / 10 or the mean degree."""
    weight = float(W.sum())
    taus = sorted([0.0, weight / (W > 0).sum() / 10, weight / W.shape[0]] if tau is None else [tau])
    # A lattice has no loose tails, and tau would hide the weak edges that outline its regions.
    if tau is None and is_lattice(W) and len(components(W)[1]) <= (count.k if count else 1):
        taus = [0.0]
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
