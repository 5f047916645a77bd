"""How clear the clusters of a fit are."""

import numpy as np

from admmkit.estimators import SparseSpectralClustering

#: Below this confidence, a row is less than twice as far from the next centre as from its own.
_DOUBTFUL = 0.5
#: The largest shares of doubtful rows at which clusters are called separate, and mostly so.
#: Seven of eight real tables were within 5%, and three of 36 tables of pure noise (each of 100
#: points in the plane). The gap in the spectrum told them apart less well.
_SEPARATE, _MOSTLY_SEPARATE = 0.02, 0.05


def verdict(model: SparseSpectralClustering) -> str:
    """Say in plain words how clear the clusters of a fit are, and whether it was finished."""
    n, k = len(model.labels_), model.n_clusters_
    things = "nodes" if model.affinity == "precomputed" else "rows"
    doubtful = int(np.sum(model.confidence_ < _DOUBTFUL))
    near = f"{doubtful:,} ({doubtful / n:.1%})" if doubtful else "none"
    near += f" {'lies' if doubtful < 2 else 'lie'} near a border"
    if k == 1:
        words = f"All {n:,} {things} are in one cluster."
    elif doubtful <= _SEPARATE * n:
        words = f"The {n:,} {things} fall into {k} well-separated clusters: {near}."
    elif doubtful <= _MOSTLY_SEPARATE * n:
        words = f"The {n:,} {things} fall into {k} clusters that touch: {near}."
    else:
        words = (
            f"The {n:,} {things} were cut into {k} clusters: {near}. "
            "Another -k may fit as well, or there may be no clear clusters."
        )
    if not model.result_.converged:
        words += " The solver stopped before it converged, so the labels are provisional."
    elif model.result_.approximate:
        words += " The solver was approximate."
    return words
