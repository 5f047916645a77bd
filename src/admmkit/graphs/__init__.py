"""Affinity graphs: building one from a table, choosing among several, and the Laplacian."""

from admmkit.graphs.neighbors import neighbors_graph

__all__ = ["neighbors_graph"]
