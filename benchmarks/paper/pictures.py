"""The pictures of the README and of docs/plots.md: ``python -m benchmarks.paper.pictures``."""

import io
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from sklearn.datasets import load_digits, load_wine
from sklearn.preprocessing import scale

from admmkit import SparseSpectralClustering, plot
from admmkit.graphs import l1_graph, neighbors_graph
from admmkit.metrics import clustering_accuracy
from admmkit.problems import SparseSpectral


def save(figure: plt.Figure, path: Path) -> None:
    """Write a PNG with a palette, which is a third of the size."""
    image = io.BytesIO()
    figure.savefig(image, dpi=110)
    plt.close(figure)
    path.parent.mkdir(parents=True, exist_ok=True)
    palette = Image.open(image).convert("RGB").quantize(256, kmeans=1)
    palette.save(path, optimize=True)


def subspaces(seed: int = 0, noise: float = 0.2) -> tuple[np.ndarray, np.ndarray]:
    """Return 80 noisy points from each of five random 5-dimensional subspaces of R^30."""
    rng = np.random.default_rng(seed)
    bases = np.linalg.qr(rng.standard_normal((5, 30, 5)))[0]
    X = np.vstack([rng.standard_normal((80, 5)) @ basis.T for basis in bases])
    X += noise * rng.standard_normal(X.shape)
    return X / np.linalg.norm(X, axis=1, keepdims=True), np.repeat(np.arange(1, 6), 80)


def readme() -> plt.Figure:
    X, y = subspaces()
    W = l1_graph(X)
    figure, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
    plot.affinity(W, y, ax=axes[0]).set_title("A graph of five noisy subspaces")
    # Four times the automatic β, whose effect on this graph is hard to see.
    panels = {"without the penalty": 0, "with it, at β = 0.0015": 0.0015}
    for ax, (name, beta) in zip(axes[1:], panels.items(), strict=True):
        result = SparseSpectral(W, 5, beta=beta).solve()
        plot.projector(result.embedding, y, ax=ax).set_title(f"UUᵀ {name}")
        print(f"{name}: {clustering_accuracy(y, result.labels):.1%}")
    return figure


def data() -> plt.Figure:
    wine = load_wine()
    labels = SparseSpectralClustering(3).fit_predict(scale(wine.data))
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
    plot.clusters(wine.data, labels, feature_names=wine.feature_names, ax=left)
    plot.profile(wine.data, labels, feature_names=wine.feature_names, ax=right)
    return figure


def gallery() -> tuple[plt.Figure, plt.Figure]:
    W = neighbors_graph(load_digits(n_class=6).data, 20)
    problem = SparseSpectral(W, 6)
    result = problem.solve()
    figure, axes = plt.subplots(2, 2, figsize=(7.5, 7), layout="constrained")
    plot.affinity(W, result.labels, ax=axes[0, 0])
    plot.projector(result.embedding, result.labels, ax=axes[0, 1])
    plot.spectrum(result.eigenvalues, 6, ax=axes[1, 0])
    plot.embedding(result.embedding, result.labels, ax=axes[1, 1])
    panels = plot.convergence(problem.solve(method="admm"), label="with momentum")
    plot.convergence(problem.solve(method="admm", momentum=False), ax=panels, label="without")
    return figure, panels[0].get_figure()


if __name__ == "__main__":
    names = ("readme", "plots-data", "plots-clusters", "plots-convergence")
    for name, figure in zip(names, (readme(), data(), *gallery()), strict=True):
        save(figure, Path(f"docs/img/{name}.png"))
