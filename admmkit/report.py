"""The page that ``admmkit cluster --report`` writes: one file, which fetches and runs nothing."""

import base64
import io
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from admmkit import __version__, plot
from admmkit._atomic import replacing
from admmkit._extras import require
from admmkit._types import Array
from admmkit.estimators import SparseSpectralClustering
from admmkit.files.dataset import Dataset, counted
from admmkit.graphs.affinity.spectrum import laplacian_spectrum

__all__: list[str] = []

#: Below this confidence, a row is less than twice as far from the next centre as from its own.
_DOUBTFUL = 0.5
#: The largest shares of doubtful rows at which clusters are called separate, and mostly so.
#: Seven of eight real tables were within 5%, and three of 36 tables of pure noise (each of 100
#: points in the plane). The gap in the spectrum told them apart less well.
_SEPARATE, _MOSTLY_SEPARATE = 0.02, 0.05
_LEAST_CERTAIN, _EXAMPLES = 15, 3
#: The spectrum goes on this far past k, for graphs of up to this many nodes.
_MORE_EIGENVALUES, _QUICK_SPECTRUM = 8, 20_000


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


def write_report(
    path: str,
    title: str,
    model: SparseSpectralClustering,
    data: Dataset,
    facts: dict[str, str],
    notes: Sequence[str],
    warnings: Sequence[str],
) -> None:
    """Write the page of a fitted `model`. All text is escaped here, and nowhere else."""
    names = np.array(data.names, object)[data.kept]
    page = Template(files("admmkit").joinpath("report.html").read_text("utf-8")).substitute(
        title=escape(title),
        verdict=escape(verdict(model)),
        warnings="".join(f'<p class="warning">{escape(text)}</p>' for text in warnings),
        facts="".join(f"<dt>{escape(k)}</dt><dd>{escape(v)}</dd>" for k, v in facts.items()),
        notes=f"<h2>How the file was read</h2><ul>{_each('li', notes)}</ul>" if notes else "",
        clusters=_clusters(model, names, data.truth),
        doubtful=_least_certain(model, names, data.truth),
        pictures=_pictures(model),
        convergence=_figure(
            lambda figure: plot.convergence(model.result_, ax=figure.subplots(2, 2)),
            f"The run has converged when the certificate reaches tol. {model.result_.message}",
            size=(9.6, 5.6),
        ),
        candidates=_candidates(model),
        version=__version__,
    )
    with replacing(path) as file:
        file.write(page.encode(errors="replace"))


def _clusters(model: SparseSpectralClustering, names: np.ndarray, truth: np.ndarray | None) -> str:
    header = ["Cluster", "Size", "Share", "Mean confidence", "Most typical"]
    rows = []
    for cluster in range(model.n_clusters_):
        members = np.flatnonzero(model.labels_ == cluster)
        sureness = model.confidence_[members]
        typical = ", ".join(names[members[np.argsort(-sureness, kind="stable")[:_EXAMPLES]]])
        share = len(members) / len(names)
        rows.append(
            [cluster, f"{len(members):,}", f"{share:.1%}", f"{sureness.mean():.2f}", typical]
        )
        if truth is not None:
            classes = Counter(filter(None, truth[members])).most_common(_EXAMPLES)
            rows[-1].append(", ".join(f"{name} ({count:,})" for name, count in classes))
    return _table(header + ["Main classes"] * (truth is not None), rows)


def _least_certain(
    model: SparseSpectralClustering, names: np.ndarray, truth: np.ndarray | None
) -> str:
    rows = [
        [names[i], model.labels_[i], f"{model.confidence_[i]:.3f}"]
        + ([] if truth is None else [truth[i]])
        for i in np.argsort(model.confidence_, kind="stable")[:_LEAST_CERTAIN]
    ]
    return _table(["Name", "Cluster", "Confidence"] + ["Class"] * (truth is not None), rows)


def _candidates(model: SparseSpectralClustering) -> str:
    choice = model.graph_choice_
    if choice is None or len(choice.candidates) < 2:
        return ""
    order = np.argsort(-choice.scores.round(6), kind="stable")
    rows = [[choice.candidates[i], f"{choice.scores[i]:.2f}"] for i in order]
    return (
        f"<h2>The graph</h2><p>Of {counted(len(rows), 'candidate')}, <b>{escape(choice.choice)}"
        "</b> fell most clearly into clusters. No known class had a part in the choice.</p>"
        f"<details><summary>All scores</summary>{_table(['Graph', 'Score'], rows)}</details>"
    )


def _pictures(model: SparseSpectralClustering) -> str:
    W, U, labels = model.affinity_matrix_, model.embedding_, model.labels_
    drawings: dict[str, Callable[[Any], object]] = {
        "The embedding U, in two dimensions. Doubtful points lie between the clusters.": (
            lambda figure: plot.embedding(U, labels, ax=figure.subplots())
        ),
        "The smallest eigenvalues. A wide gap supports this number of clusters.": (
            lambda figure: plot.spectrum(_eigenvalues(model), U.shape[1], ax=figure.subplots())
        ),
        "The graph, ordered by cluster. Marks outside the blocks are edges between clusters.": (
            lambda figure: plot.affinity(W, labels, ax=figure.subplots())
        ),
        "What the solver made of the graph. Clear clusters are solid blocks on white.": (
            lambda figure: plot.projector(U, labels, ax=figure.subplots())
        ),
    }
    return "".join(_figure(draw, caption) for caption, draw in drawings.items())


def _eigenvalues(model: SparseSpectralClustering) -> Array:
    n, k = model.embedding_.shape
    # With repeated rows, affinity_matrix_ is not the graph that was solved.
    if n > _QUICK_SPECTRUM or n != len(model.result_.x):
        return model.result_.eigenvalues
    count = min(k + _MORE_EIGENVALUES, n)
    return laplacian_spectrum(model.affinity_matrix_, count, tau=model.tau_, tol=1e-4)[0]


def _figure(
    draw: Callable[[Any], object], caption: str, size: tuple[float, float] = (4.7, 4.2)
) -> str:
    # A bare Figure needs no display, and leaves pyplot's state alone.
    figure = require("matplotlib.figure", "plot").Figure(size, layout="constrained")
    draw(figure)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=140, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    title = ", ".join(ax.get_title() for ax in figure.axes)
    return (
        f'<figure><img src="{source}" alt="{escape(title)}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    body = "".join(f"<tr>{_each('td', row)}</tr>\n" for row in rows)
    return f'<div class="scroll"><table><tr>{_each("th", header)}</tr>\n{body}</table></div>'


def _each(tag: str, texts: Iterable[object]) -> str:
    return "".join(f"<{tag}>{escape(str(text))}</{tag}>" for text in texts)
