"""``admmkit predict``: the rows of a new file, labelled with the clusters of a saved model."""

import time
import warnings
from argparse import Namespace
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from admmkit._memory import memory_budget
from admmkit._types import Array, Indices
from admmkit.cli.console import Console
from admmkit.cli.source import Source, expected_columns, load_model
from admmkit.estimators._placement import Placement
from admmkit.estimators._saved import Saved
from admmkit.estimators._table import Table
from admmkit.estimators._terms import TextLayout, documents_of, has_no_term
from admmkit.files.dataset import Dataset, Request, counted, listing
from admmkit.files.matching import Matcher
from admmkit.files.reading import read
from admmkit.files.writing import check_outputs, label_writer
from admmkit.kernels.threads import within_thread_limit
from admmkit.report.outliers import unusual_above

#: The label of a row that has nothing in common with any fitted one.
_NONE = -1
#: Unusual rows that the warning names.
_NAMED = 6


class _Found(NamedTuple):
    """What is found of the kept rows of a part."""

    labels: Indices
    confidence: Array
    unusual: NDArray[np.bool_]
    scores: Array

    @classmethod
    def nothing(cls, n: int) -> "_Found":
        return cls(np.full(n, _NONE), np.full(n, np.nan), np.ones(n, bool), np.full(n, np.nan))


@within_thread_limit()
def run(arguments: Namespace) -> None:
    """Check, load, and label the file a part at a time."""
    check_outputs(
        {"the model": arguments.model, "the input file": arguments.file}, {"-o": arguments.output}
    )
    memory_budget(arguments.memory)
    console, start = Console(arguments.quiet), time.perf_counter()
    # The notes wait until the whole file has been read, so that a refusal is the only line.
    notes: list[str] = []
    doubts: list[str] = []
    with console.relaying_warnings():
        warnings.filterwarnings("ignore", ".* have no affinity to any")  # they get no cluster
        saved, source = load_model(arguments.model, arguments.memory)
        request = _request(arguments, source, notes, doubts)
        label = _label_nodes if source.nodes else _label_rows
        tally = _Tally(saved.attributes["n_clusters_"], "node" if source.nodes else "row")
        with label_writer(arguments.output) as writer:
            for data, found in label(arguments.file, request, saved, source):
                columns: dict[str, NDArray] = {"cluster": found.labels}
                columns["confidence"] = found.confidence
                columns["unusual"] = found.unusual
                writer.write(
                    data, columns | ({"outlier_score": found.scores} if arguments.outliers else {})
                )
                tally.add(data, found)
    tally.tell(saved.attributes["labels_"], notes, doubts, console)
    if arguments.output != "-":
        console.say(f"Wrote {arguments.output}")
    console.say(f"Finished in {time.perf_counter() - start:.1f} s.")


def _request(arguments: Namespace, source: Source, notes: list[str], doubts: list[str]) -> Request:
    """Return the flags, with those of the fit for any that are not given."""
    transpose = source.transpose if arguments.transpose is None else arguments.transpose
    if arguments.keep_columns and (source.nodes or transpose):
        raise ValueError(
            "--keep-columns copies the rows of a table, not nodes or columns. Drop it."
        )
    if arguments.outliers and source.nodes:
        raise ValueError("--outliers needs a model of a table, and this is of a graph. Drop it.")
    shared = ("keep_columns", "select", "header", "decimal", "encoding", "memory")
    return Request(
        **{flag: getattr(arguments, flag) for flag in shared},
        graph=bool(source.nodes),
        transpose=transpose,
        missing=arguments.missing or source.missing,
        repeats=source.repeats,
        usual_select=source.select,
        usual_decimal=source.decimal,
        usual_encoding=source.encoding,
        note=notes.append,
        warn=doubts.append,
    )


def _label_rows(
    path: str, request: Request, saved: Saved, source: Source
) -> Iterator[tuple[Dataset, _Found]]:
    placement = saved.placement
    # A precomputed matrix from Python is read as a table, with a column for each fitted node.
    limit = unusual_above(-placement.node_scores) if placement.encoding else np.inf
    for data in Matcher(expected_columns(saved, source), request).parts(path):
        n = data.values.shape[0]
        yield data, _place(data, placement, limit) if n else _Found.nothing(0)


def _place(data: Dataset, placement: Placement, limit: float) -> _Found:
    layout, encoding = placement.layout, placement.encoding
    terms, blank = None, np.zeros(data.values.shape[0], bool)
    if isinstance(layout, TextLayout):
        counts = layout.vocabulary.count(documents_of(data.texts.values()))
        terms = layout.vocabulary.weigh(counts)
        blank = blank if layout.numbers or layout.categories else has_no_term(counts)
    table = Table(data.values, None, data.categories, terms) if encoding else data.values
    placed, scores = placement.place(table), -placement.scores(table)
    blank |= ~placed.embedding.any(axis=1) & ~np.isfinite(scores)
    unusual = blank | (scores > limit)
    if encoding:
        used = encoding.preparation.used - encoding.preparation.n_numeric
        for j, cells in enumerate(data.categories.values()):
            if j in used and (unknown := set(cells).difference(encoding.coding.levels[j])):
                unusual |= [cell in unknown for cell in cells]
    labels, confidence = np.where(blank, _NONE, placed.labels), placed.confidence
    return _Found(
        labels, np.where(blank, np.nan, confidence), unusual, np.where(blank, np.nan, scores)
    )


def _label_nodes(
    path: str, request: Request, saved: Saved, source: Source
) -> Iterator[tuple[Dataset, _Found]]:
    """Give a fitted node its own label, and a new one that of its fitted neighbours."""
    data = read(path, request)
    number = {name: i for i, name in enumerate(source.nodes or ())}
    fitted = np.array([number.get(name, _NONE) for name in data.names])
    old, found = np.flatnonzero(fitted >= 0), _Found.nothing(len(fitted))
    if not len(old):
        raise ValueError(
            f"No node of {path} was fitted, so nothing ties it to the clusters. The model's nodes "
            f"are {listing(map(repr, number))}."
        )
    found.labels[old] = saved.attributes["labels_"][fitted[old]]
    found.confidence[old] = saved.attributes["confidence_"][fitted[old]]
    to_fitted = sparse.csr_array(
        (np.ones(len(old)), (old, fitted[old])), (len(fitted), len(number))
    )
    W = sparse.csr_array(data.values)
    W = (W + W.T) / 2 @ to_fitted
    if len(new := np.flatnonzero((fitted < 0) & (W.sum(axis=1) > 0))):
        placed = saved.placement.place(W[new])
        found.labels[new], found.confidence[new] = placed.labels, placed.confidence
    yield data, found._replace(unusual=found.labels == _NONE)


class _Tally:
    """The sizes of the clusters and the unusual rows, over all the parts."""

    def __init__(self, n_clusters: int, noun: str) -> None:
        self.sizes, self.noun = np.zeros(n_clusters, int), noun
        self.total = self.unusual = self.unplaced = 0
        self.names: list[str] = []

    def add(self, data: Dataset, found: _Found) -> None:
        placed = found.labels[found.labels != _NONE]
        self.sizes += np.bincount(placed, minlength=len(self.sizes))
        self.total += len(data.names)
        self.unusual += int(found.unusual.sum())
        self.unplaced += len(found.labels) - len(placed)
        first = np.flatnonzero(data.kept)[found.unusual][: _NAMED - len(self.names)]
        self.names += [data.names[i] for i in first]

    def tell(self, fitted: Indices, notes: list[str], doubts: list[str], console: Console) -> None:
        console.say(f"Read {counted(self.total, self.noun)}.")
        for note in notes:
            console.note(note)
        console.say(f"Sizes:   {listing((f'{size:,}' for size in self.sizes), 30)}")
        shares = [sizes / max(sizes.sum(), 1) for sizes in (self.sizes, np.bincount(fitted))]
        now, then = (listing((f"{share:.0%}" for share in own), 30) for own in shares)
        console.say(f"Shares:  {now}; in the fit {then}")
        for doubt in doubts:
            console.warn(doubt)
        if self.unusual:
            more = ", …" if self.unusual > len(self.names) else "."
            none = f" Of these, {self.unplaced:,} got no cluster." if self.unplaced else ""
            console.warn(
                f"{counted(self.unusual, self.noun)} ({self.unusual / self.total:.1%}) "
                f"{'is' if self.unusual == 1 else 'are'} unlike any fitted, and marked as unusual: "
                f"{', '.join(self.names)}{more}{none}"
            )
