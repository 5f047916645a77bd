"""Whether the clusters of a fit are real, how clear they are, and what other numbers would do."""

import math

import numpy as np

from admmkit.descriptions.peaks import good_numbers
from admmkit.estimators import SparseSpectralClustering
from admmkit.graphs.evidence.base import SIGNIFICANCE

#: Below this confidence, a row is less than twice as far from the next centre as from its own.
_DOUBTFUL = 0.5
#: The largest shares of doubtful rows at which real clusters are called separate, and touching.
#: Seven of eight real tables were within 5%.
_SEPARATE, _TOUCHING = 0.02, 0.05


def verdict(model: SparseSpectralClustering) -> str:
    """Say in plain words whether a fit found structure, how clear, and whether it was finished."""
    words = _structure(model)
    if not model.result_.converged:
        words += " The solver stopped before it converged, so the labels are provisional."
    elif model.result_.approximate:
        words += " The solver was approximate."
    return words


def is_clear(model: SparseSpectralClustering) -> bool:
    """Say whether the fit has clusters that the evidence bears out."""
    return model.n_clusters_ > 1 and model.structure_pvalue_ <= SIGNIFICANCE


def other_numbers(model: SparseSpectralClustering) -> str:
    """Name the other good numbers of clusters, with their scores; "" if only one was tried."""
    scores, k = model.n_clusters_scores_, model.n_clusters_
    if len(scores) < 2:
        return ""
    others = [f"-k {j} (score {scores[j]:.3f})" for j in good_numbers(scores) if j != k]
    tried = f"from {min(scores)} to {max(scores)}"
    if k == 1:
        return f"none is borne out; the best {tried}: {', '.join(others)}"
    own = f"{k} scores {scores[k]:.3f}" if k in scores else f"{k} was not scored"
    return f"{', '.join(others)}; {own}" if others else f"no other {tried} stands out; {own}"


def _structure(model: SparseSpectralClustering) -> str:
    n, k = len(model.labels_), model.n_clusters_
    things = f"{n:,} {'nodes' if model.affinity == 'precomputed' else 'rows'}"
    if k == 1 and model.n_clusters != "auto":
        return f"All {things} are in one cluster."
    p = model.structure_pvalue_
    done = "were left in one cluster" if k == 1 else f"were cut into {k} clusters"
    if math.isnan(p):
        return f"The {things} {done}, but are too few to tell whether any clusters are real."
    if not is_clear(model):
        words = f"There is no clear structure ({_written(p)}): noise could split as well."
        caution = "" if k == 1 else " all the same, so the borders may be arbitrary"
        return f"{words} The {things} {done}{caution}."

    doubtful = int(np.sum(model.confidence_ < _DOUBTFUL))
    near = f"{doubtful:,} ({doubtful / n:.1%})" if doubtful else "none"
    near += f" {'lies' if doubtful < 2 else 'lie'} near a border"
    if doubtful <= _SEPARATE * n:
        kind = "well-separated clusters"
    else:
        kind = f"clusters that {'touch' if doubtful <= _TOUCHING * n else 'overlap'}"
    return f"The structure is clear ({_written(p)}). The {things} fall into {k} {kind}: {near}."


def _written(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
