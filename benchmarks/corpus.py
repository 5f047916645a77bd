"""The parts of `benchmarks.accuracy` that read the corpus, and the calibration of the evidence."""

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.cluster import KMeans, SpectralClustering
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score
from sklearn.neighbors import kneighbors_graph
from sklearn.preprocessing import normalize, scale

from admmkit import SparseSpectralClustering
from admmkit.metrics import clustering_accuracy
from benchmarks.data import corpus, corpus_views
from benchmarks.sections import row, table

KINDS = ("tables", "shapes", "text", "cells", "networks", "mixed")


def _fit(X, k, kind="tables", **hints):
    affinity = "precomputed" if kind == "networks" else "auto"
    return SparseSpectralClustering(k, affinity=affinity, progress=False).fit(X, **hints)


def _percent(*shares):
    return ["" if np.isnan(share) else f"{100 * share:.1f}" for share in shares]


def _peers(X, k, kind):
    """Return the labels of k-means and of scikit-learn, on input that is prepared for them."""
    spectral = SpectralClustering(k, affinity="precomputed", random_state=0)
    spectral.set_params(eigen_solver="amg" if X.shape[0] > 5000 else None)
    if kind == "networks":
        return None, spectral.fit_predict(sparse.csr_matrix(X))
    if sparse.issparse(X):
        X = normalize(TruncatedSVD(50, random_state=0).fit_transform(X))
    elif kind == "mixed":
        numbers = X.select_dtypes("number")
        flags = pd.get_dummies(X.drop(columns=numbers.columns), dtype=float)
        X = np.column_stack([flags, scale(numbers) if numbers.size else numbers])
    elif kind in ("cells", "tables"):
        X = PCA(50, random_state=0).fit_transform(X) if kind == "cells" else scale(X)
    near = kneighbors_graph(X, 15)
    means = KMeans(k, n_init=10, random_state=0).fit_predict(X)
    return means, spectral.fit_predict((near + near.T) / 2)


def kinds():
    titles = ("admmkit", "k-means", "scikit-learn", "ARI, k given", 'ARI, "auto"')
    table("Kind", *titles, "Held-out third", "Lost")
    passed = []
    for kind in KINDS:
        figures, lost = [], []
        for name, X, y in corpus(kind):
            k, scored = y.max() + 1, y >= 0
            given, free = _fit(X, k, kind), _fit(X, "auto", kind)
            ours, *peers = (
                np.nan if labels is None else clustering_accuracy(y[scored], labels[scored])
                for labels in (given.labels_, *_peers(X, k, kind))
            )
            indices = [adjusted_rand_score(y[scored], m.labels_[scored]) for m in (given, free)]
            figures.append([ours, *peers, *indices])
            if ours + 0.1 < (best := np.nanmax(peers)):
                lost.append(f"`{name}`: {' against '.join(_percent(ours, best))}")
            if indices[0] > 0.5:
                passed.append(free.structure_pvalue_ <= 0.05)
        held = " / ".join(_percent(*np.mean(figures[2::3], axis=0)[[0, 3, 4]]))
        row(f"{len(figures)} {kind}", *_percent(*np.mean(figures, axis=0)), held, "; ".join(lost))
    print(f"\nClear structure in {sum(passed)} of the {len(passed)} sets with an index above 50.")


def hints():
    figures = []
    for _, X, y in corpus("tables"):
        n, rng = len(y), np.random.default_rng(0)
        told = rng.permutation(n) < n / 20
        pairs = rng.permutation(n)[: n // 10 * 4].reshape(-1, 2)
        same = y[pairs[:, 0]] == y[pairs[:, 1]]
        must, cannot = {"must_link": pairs[same]}, {"cannot_link": pairs[~same]}
        each = {}, {"partial_labels": np.where(told, y, -1)}, must | cannot, must, cannot
        found = (_fit(X, y.max() + 1, **given).labels_ for given in each)
        figures.append([clustering_accuracy(y[~told], labels[~told]) for labels in found])
    table("", "No hints", "5% labelled", "n/5 pairs", "Their must links", "Their cannot links")
    figures = np.array(figures)
    row("Mean accuracy", *_percent(*figures.mean(axis=0)))
    row("Tables that lose over 5 points", "", *(figures[:, 1:] < figures[:, :1] - 0.05).sum(axis=0))


def views():
    table("Data", "`views`", "Best single view", "Joined columns")
    figures = []
    for name, parts, y in corpus_views():
        X, k, ends = np.hstack(parts), y.max() + 1, np.cumsum([part.shape[1] for part in parts])
        groups = [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]
        fits = SparseSpectralClustering(k, views=groups).fit(X), *(_fit(Z, k) for Z in (*parts, X))
        fused, *singles, joined = (normalized_mutual_info_score(y, m.labels_) for m in fits)
        figures.append([fused, max(singles), joined])
        row(name, *_percent(*figures[-1]))
    row("**mean**", *_percent(*np.mean(figures, axis=0)))


def _random_graph(rng, n, uneven):
    weights = 1 + rng.pareto(2.5, n) if uneven else np.ones(n)
    chance = rng.uniform(3, 20) * np.outer(weights, weights) / weights.mean() ** 2 / n
    edges = np.triu(rng.random((n, n)) < chance, 1)
    return sparse.csr_array(edges + edges.T, dtype=float)


def noise(tries=100):
    rng = np.random.default_rng(0)
    draws = {
        "Gaussian": lambda n, d: rng.normal(size=(n, d)),
        "uniform": lambda n, d: rng.random((n, d)),
        "correlated": lambda n, d: rng.normal(size=(n, d)) @ rng.normal(size=(d, d)),
        "skewed": lambda n, d: rng.lognormal(0, rng.uniform(0.3, 1), (n, d)),
        "random graph": lambda n, d: _random_graph(rng, n, uneven=False),
        "random graph with hubs": lambda n, d: _random_graph(rng, n, uneven=True),
    }
    table("", *draws)
    counts = []
    for draw in draws.values():
        shapes = zip(
            rng.choice([100, 300, 1000], tries),
            rng.choice([1, 2, 3, 5, 10, 20, 50], tries),
            strict=True,
        )
        inputs = (draw(*shape) for shape in shapes)
        fits = (_fit(X, 1, "networks" if sparse.issparse(X) else "tables") for X in inputs)
        counts.append(sum(model.structure_pvalue_ <= 0.05 for model in fits))
    row(f"Called clear, of {tries}", *counts)
