"""The accuracy of the defaults: ``python -m benchmarks.accuracy [PART ...]`` prints Markdown."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from sklearn import datasets
from sklearn.cluster import KMeans, SpectralClustering
from sklearn.preprocessing import minmax_scale

from admmkit import SparseSpectralClustering
from admmkit.graphs import l1_graph
from admmkit.graphs.rows.distinct import DistinctRows
from admmkit.graphs.rows.table import membership
from admmkit.metrics import clustering_accuracy
from admmkit.problems import SparseSpectral
from benchmarks.data import PAPER_SETS, load, load_graph, load_raw
from benchmarks.parts import chosen_parts

SEEDS = (0, 1, 2)
CELLS = ("buettner", "pollen", "treutlein")
NETWORKS = ("polblogs", "football", "email_eu_core")
#: Takes a seed, and returns rows (or a sparse adjacency matrix) and their labels.
Source = Callable[[int], tuple]


def stored(*names: str) -> dict[str, Source]:
    def source(name: str, seed: int) -> tuple:
        return load_graph(name) if name in NETWORKS else load(name)

    return {name: partial(source, name) for name in names}


def bundled(name: str, scale: Callable, seed: int) -> tuple:
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    return scale(X), y


def blobs(seed: int, *, sizes=(200, 200, 200), spread=1.0) -> tuple:
    centres = [[-9, -5], [-4, 0], [2, 0.5]]
    return datasets.make_blobs(list(sizes), centers=centres, cluster_std=spread, random_state=seed)


def spoilt(spoil: Callable, seed: int) -> tuple:
    X, y = blobs(seed)
    return spoil(X, np.random.default_rng(seed)), y


SHAPES = {
    "moons": lambda seed: datasets.make_moons(600, noise=0.08, random_state=seed),
    "rings": lambda seed: datasets.make_circles(600, noise=0.06, factor=0.5, random_state=seed),
    "unequal spread": partial(blobs, spread=[1, 2.5, 0.5]),
    "unequal sizes": partial(blobs, sizes=(500, 100, 20)),
    "few rows": partial(blobs, sizes=(10, 10, 10)),
    "noise columns": partial(spoilt, lambda X, rng: np.c_[X, rng.normal(0, 3, (len(X), 5))]),
    "outliers": partial(
        spoilt, lambda X, rng: X + rng.normal(0, 30, X.shape) * (rng.random((len(X), 1)) < 0.03)
    ),
    "integer scores": partial(spoilt, lambda X, rng: np.round(X / 1.5)),
}
GROUPS = {
    "paper": stored(*PAPER_SETS),
    "cells": stored(*CELLS),
    "large": stored("yaleb", "usps_full", "letter_full"),
    "networks": stored(*NETWORKS),
    "bundled": {
        f"{name}, {form}": partial(bundled, name, scale)
        for name in ("iris", "wine", "breast_cancer", "digits")
        for form, scale in (("raw", np.asarray), ("scaled", minmax_scale))
    },
    "shapes": SHAPES,
}


def default(X, k: int | str, seed: int) -> SparseSpectralClustering:
    affinity = "precomputed" if sparse.issparse(X) else "auto"
    model = SparseSpectralClustering(k, affinity=affinity, random_state=seed, progress=False)
    return model.fit(X)


def measure(X, y: np.ndarray, seed: int) -> tuple[list[float], str]:
    """Return four accuracies, and the graph that our fit chose."""
    k, network = len(np.unique(y)), sparse.issparse(X)
    model = default(X, k, seed)
    # The model was solved on the distinct rows, whose graph is that of all with the copies merged.
    each = np.arange(len(y)) if network else DistinctRows(X).inverse
    W = membership(each).T @ model.affinity_matrix_ @ membership(each)
    plain = SparseSpectral(W, k, beta=0, tau=model.tau_, random_state=seed).solve(progress=False)
    affinity = "precomputed" if network else "nearest_neighbors"
    X = X.toarray() if network else X
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Graph is not fully connected")
        peer = SpectralClustering(k, affinity=affinity, random_state=seed).fit(X)
    kmeans = KMeans(k, n_init=10, random_state=seed).fit(X)
    found = (model.labels_, plain.labels[each], peer.labels_, kmeans.labels_)
    scores = [100 * clustering_accuracy(y, labels) for labels in found]
    return scores, model.graph_choice_.choice


def show(*cells: object) -> None:
    texts = [f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in cells]
    print("|", " | ".join(texts), "|", flush=True)


def header(*names: str) -> None:
    print()
    show(*names)
    show(*["---"] * len(names))


def accuracy_table(group: str) -> None:
    header("Data", "admmkit", "No penalty", "scikit-learn", "k-means", "Graph (seed 0)")
    means = []
    for name, source in GROUPS[group].items():
        figures, graphs = zip(*(measure(*source(seed), seed) for seed in SEEDS), strict=True)
        means.append(np.mean(figures, axis=0))
        show(name, *means[-1], graphs[0])
    show("**mean**", *np.mean(means, axis=0), "")


def l1_table() -> None:
    header("ℓ1-graph of ten people", "admmkit", "No penalty")
    faces = load_raw("yaleb")
    forms = {
        "plain, unit rows": (load("yaleb")[0], False),
        "outliers, raw pixels": (faces["X"], True),
    }
    for name, (X, outliers) in forms.items():
        scores = []
        for seed in SEEDS:
            rows = np.isin(faces["y"], np.random.default_rng(seed).choice(38, 10, replace=False))
            W, y = l1_graph(X[rows], outliers=outliers), faces["y"][rows]
            results = [SparseSpectral(W, 10, beta=b).solve(progress=False) for b in ("auto", 0)]
            scores.append([100 * clustering_accuracy(y, result.labels) for result in results])
        show(name, *np.mean(scores, axis=0))


def predict_table() -> None:
    header("Data", "Fitted rows", "Held-out fifth")
    for name in ("usps", "coil20"):
        (X, y), scores = load(name), []
        for seed in SEEDS:
            held, fitted = np.split(np.random.default_rng(seed).permutation(len(y)), [len(y) // 5])
            model = default(X[fitted], y.max() + 1, seed)
            found = (model.labels_, fitted), (model.predict(X[held]), held)
            scores.append([100 * clustering_accuracy(y[rows], labels) for labels, rows in found])
        show(name, *np.mean(scores, axis=0))


def count_table() -> None:
    header("Data", "Classes", "Found", "Accuracy")
    tables = {name: GROUPS["bundled"][f"{name}, raw"] for name in ("iris", "digits")}
    for name, source in (stored(*PAPER_SETS, *CELLS, *NETWORKS) | tables | SHAPES).items():
        X, y = source(0)
        model = default(X, "auto", 0)
        show(name, y.max() + 1, model.n_clusters_, 100 * clustering_accuracy(y, model.labels_))


def main() -> None:
    parts = {group: partial(accuracy_table, group) for group in GROUPS}
    parts |= {"l1": l1_table, "predict": predict_table, "auto": count_table}
    chosen = chosen_parts(parts, __doc__)
    default(blobs(0)[0], 3, 0)  # so that no fit is charged for loading the kernels
    for part in chosen:
        print(f"\n## {part}")
        parts[part]()


if __name__ == "__main__":
    main()
