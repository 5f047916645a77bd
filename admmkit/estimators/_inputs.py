"""A graph as its user keeps it, as a matrix."""

import sys
from typing import Any

import numpy as np


def adjacency(X: Any, precomputed: bool) -> Any:
    """Return a networkx graph as its matrix, in the order of its nodes; anything else as it is."""
    networkx = sys.modules.get("networkx")  # nobody has such a graph without it
    if networkx is None or not isinstance(X, networkx.Graph):
        return X
    if not precomputed:
        raise ValueError('X is a networkx graph. Give affinity="precomputed" to cluster its nodes.')
    if len(X) == 0:
        raise ValueError("The graph has no nodes, so there is nothing to cluster.")
    for source, target, weight in X.edges(data="weight", default=1):
        if not (hasattr(weight, "__float__") and 0 <= weight < np.inf):
            raise ValueError(
                f"The edge from {source!r} to {target!r} has the weight {weight!r}. Give it a "
                "finite number of at least 0."
            )
    return networkx.to_scipy_sparse_array(X, dtype=float)
