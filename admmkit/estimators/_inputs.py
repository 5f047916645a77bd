"""A user's graph, or table of numbers, as a matrix."""

import sys
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from admmkit._arrays import with_nan
from admmkit._types import Array
from admmkit.estimators._columns import refuse_text, unwrapped


def numbers_with_gaps(estimator: BaseEstimator, X: Any, reset: bool, copy: bool = False) -> Array:
    """Return a table as float64 with NaN in its gaps, after scikit-learn's check of its columns."""
    X = unwrapped(X)
    refuse_text(X)
    options = {"dtype": np.float64, "ensure_all_finite": "allow-nan", "copy": copy}
    return validate_data(estimator, with_nan(X), reset=reset, **options)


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
