"""Affinity graphs: building one from a table, choosing among several, and the Laplacian.

A table passes through the folders once: rows, views, affinity, evidence, choice, labels.
"""

from admmkit.graphs.affinity.gaussian import gaussian_graph
from admmkit.graphs.affinity.l1 import l1_graph
from admmkit.graphs.affinity.laplacian import normalized_laplacian
from admmkit.graphs.affinity.neighbors import neighbors_graph
from admmkit.graphs.affinity.ridge import ridge_graph
from admmkit.graphs.choice.automatic import choose_graph
from admmkit.graphs.choice.record import GraphChoice

__all__ = [
    "GraphChoice",
    "choose_graph",
    "gaussian_graph",
    "l1_graph",
    "neighbors_graph",
    "normalized_laplacian",
    "ridge_graph",
]
