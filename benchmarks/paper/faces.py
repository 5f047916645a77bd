"""The first experiment: people of Extended Yale B, through the ℓ1-graph."""

import functools

import numpy as np

from admmkit import SparseSpectralClustering
from admmkit.graphs import l1_graph
from admmkit.metrics import clustering_accuracy
from admmkit.problems import SparseSpectral
from benchmarks.data import load_raw
from benchmarks.paper.cache import cached
from benchmarks.paper.methods import outcome, solve

PEOPLE, DRAWS = (2, 3, 5, 8, 10), 20
BETA = 0.01
#: The draw of the figures: the first of five people.
EXAMPLE = (5, 0)
#: Each column's method, β and cap on iterations. The paper gives no β for convex SSC here, so
#: it runs with the nonconvex model's and with the least in the paper's other grid.
COLUMNS = {
    "SC": ("sc", 0, 1),
    "SSC, β = 0.01": ("convex", BETA, 100),
    "SSC, β = 1e-4": ("convex", 1e-4, 100),
    "SSC-PG": ("pg", BETA, 1000),
    "SSC-ADMM": ("admm", BETA, 1000),
}


@functools.cache
def _all_faces() -> dict:
    return load_raw("yaleb")


def draw(k: int, number: int) -> tuple[np.ndarray, np.ndarray]:
    """Return all the images of k people picked at random, as raw pixels."""
    X, y = _all_faces()["X"], _all_faces()["y"]
    rows = np.isin(y, np.random.default_rng([k, number]).choice(np.unique(y), k, replace=False))
    return X[rows].astype(float), y[rows]


@cached
def face_graph(k: int, number: int) -> dict:
    X, y = draw(k, number)
    return {"W": l1_graph(X, alpha=20, outliers=True).toarray(), "y": y}


def _error(y: np.ndarray, labels: np.ndarray) -> dict:
    return {"error": 100 * (1 - clustering_accuracy(y, labels))}


@cached
def faces(method: str, beta: float, cap: int, k: int, number: int) -> dict:
    graph = face_graph(k, number)
    result = solve(method, graph["W"], k, beta, cap)
    return outcome(result) | _error(graph["y"], result.labels)


@cached
def default_solver_faces(k: int, number: int) -> dict:
    graph = face_graph(k, number)
    result = SparseSpectral(graph["W"], k).solve(progress=False)
    return outcome(result) | _error(graph["y"], result.labels)


@cached
def default_estimator_faces(k: int, number: int) -> dict:
    X, y = draw(k, number)
    model = SparseSpectralClustering(k, progress=False).fit(X)
    return outcome(model.result_) | _error(y, model.labels_)


def column(cell: object, *settings: object) -> dict[int, list[dict]]:
    """Return the cells of all the draws, by the number of people."""
    return {k: [cell(*settings, k, number) for number in range(DRAWS)] for k in PEOPLE}
