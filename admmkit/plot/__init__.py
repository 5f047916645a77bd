"""Pictures of clusters and of a run. They need the extra ``admmkit[plot]``.

Each function draws on the axes that it is given, or on a new figure, and returns them. None
forms an n x n array of a large input.
"""

from admmkit.plot._data import clusters, profile
from admmkit.plot._graph import affinity, embedding, projector, spectrum
from admmkit.plot._run import convergence
from admmkit.plot._scores import scores

__all__ = [
    "affinity",
    "clusters",
    "convergence",
    "embedding",
    "profile",
    "projector",
    "scores",
    "spectrum",
]
