"""Affinity graphs: building one from a table, choosing among several, and the Laplacian."""

from admmkit.graphs.choice import choose_graph
from admmkit.graphs.gaussian import gaussian_graph
from admmkit.graphs.l1 import l1_graph
from admmkit.graphs.laplacian import normalized_laplacian
from admmkit.graphs.neighbors import neighbors_graph
from admmkit.graphs.record import GraphChoice
from admmkit.graphs.ridge import ridge_graph

__all__ = [
    "GraphChoice",
    "choose_graph",
    "gaussian_graph",
    "l1_graph",
    "neighbors_graph",
    "normalized_laplacian",
    "ridge_graph",
]
