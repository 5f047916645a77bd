"""What ``admmkit cluster`` says and writes once the fit is done."""

import os
from argparse import Namespace

import numpy as np
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

from admmkit.cli.console import Console, tell
from admmkit.descriptions.base import Description
from admmkit.descriptions.groups import Groups
from admmkit.descriptions.kinds import of_table
from admmkit.descriptions.network import Network
from admmkit.descriptions.overview import Overview
from admmkit.estimators import SparseSpectralClustering
from admmkit.estimators.clustering import placement_of
from admmkit.files.dataset import Dataset, counted, listing
from admmkit.files.writing import label_writer
from admmkit.metrics import clustering_accuracy
from admmkit.report import other_numbers, verdict, write_report


def present(
    model: SparseSpectralClustering, data: Dataset, arguments: Namespace, console: Console
) -> None:
    """Print the summary, and write the outputs."""
    facts = _facts(model, data)
    for topic, fact in facts.items():
        if topic == "Scores" or not arguments.quiet:
            tell(f"{topic + ':':9}{fact}")
    description = _describe(model, data) if arguments.report or not arguments.quiet else None
    if description and not arguments.quiet:
        for line in str(Overview.of(description, model.confidence_)).splitlines():
            tell(line)
        tell(verdict(model))
    _write(model, data, description, facts, arguments, console)


def _describe(model: SparseSpectralClustering, data: Dataset) -> Description:
    """Describe the clusters in the file's own names and units."""
    names = np.array(data.names, object)[data.kept]
    groups = Groups(model.labels_, len(names))
    if model.affinity == "precomputed":
        return Network(groups, names, model.affinity_matrix_)
    columns = data.columns or [f"column {j + 1}" for j in range(data.values.shape[1])]
    return of_table(groups, names, data.values, columns, data.categories)


def _facts(model: SparseSpectralClustering, data: Dataset) -> dict[str, str]:
    """Return the summary, which the terminal and the report share."""
    result, choice = model.result_, model.graph_choice_
    if model.affinity == "auto" and choice:
        graph = _naming_strays(choice.choice, model)
        graph += f" (the best of {len(choice.candidates)} candidates)"
    else:
        graph = "the file's own" if model.affinity == "precomputed" else str(model.affinity)
    exactness = "approximate" if result.approximate else "exact"
    sizes = listing((f"{size:,}" for size in np.bincount(model.labels_)), 30)
    facts = {
        "Graph": graph + (f", with tau = {model.tau_:.3g}" if model.tau_ else ""),
        "Solver": f"{result.status} after {counted(result.n_iter, 'iteration')} of "
        f"{result.method} ({exactness}), stationarity {result.stationarity:.1e}",
        "Sizes": sizes + (" (the number was found)" if model.n_clusters == "auto" else ""),
    }
    if others := other_numbers(model):
        facts["Other k"] = others
    if data.truth is not None:
        known = data.truth != ""
        pair = (
            np.unique(data.truth[known].astype(str), return_inverse=True)[1],
            model.labels_[known],
        )
        facts["Scores"] = (
            f"accuracy {clustering_accuracy(*pair):.1%}, NMI "
            f"{normalized_mutual_info_score(*pair):.3f}, ARI {adjusted_rand_score(*pair):.3f}"
            + ("" if known.all() else f" (on the {known.sum():,} with a class)")
        )
    return facts


def _naming_strays(graph: str, model: SparseSpectralClustering) -> str:
    """Return the name of a graph with the columns that it was made without."""
    encoding = placement_of(model).encoding
    if not (encoding and encoding.left_out):
        return graph
    view, comma, size = graph.partition(",")
    return f"{view} without column {listing(map(repr, encoding.left_out))}{comma}{size}"


def _write(
    model: SparseSpectralClustering,
    data: Dataset,
    description: Description | None,
    facts: dict[str, str],
    arguments: Namespace,
    console: Console,
) -> None:
    try:
        with label_writer(arguments.output) as writer:
            writer.write(data, {"cluster": model.labels_, "confidence": model.confidence_})
        if arguments.output != "-":
            console.say(f"Wrote {arguments.output}")
    finally:  # a closed pipe or a full disk should not lose the other outputs
        if arguments.save_result:
            model.result_.save(arguments.save_result)
            console.say(f"Wrote {arguments.save_result}")
        if arguments.report and description:
            title = "standard input" if arguments.file == "-" else os.path.basename(arguments.file)
            said = (facts, console.notes, console.warnings)
            write_report(arguments.report, title, model, description, data.truth, *said)
            console.say(f"Wrote {arguments.report}")
