"""What a saved model remembers of its file, so that the next one is read in the same way."""

from argparse import Namespace
from dataclasses import asdict, dataclass, replace

import numpy as np
from scipy import sparse

from admmkit.estimators import SparseSpectralClustering
from admmkit.estimators._saved import KIND, Saved
from admmkit.estimators._table import Coding, Layout, Table
from admmkit.estimators._terms import TextLayout, Vocabulary
from admmkit.estimators.clustering import saved_state
from admmkit.files.dataset import Dataset
from admmkit.files.expected import Expected
from admmkit.storage.codec import refusing_damage


@dataclass(frozen=True)
class Source:
    """How the command read the fitted file. It is stored, so a new field needs a default.

    Attributes
    ----------
    positions, width, fills, named
        As `Expected` has them.
    nodes : list of str
        The names of a graph's nodes.
    missing, repeats, transpose, select, decimal, encoding
        As the flags have them.
    """

    positions: list[int] | None = None
    width: int | None = None
    fills: list[float | str] | None = None
    named: str | int | None = None
    nodes: list[str] | None = None
    missing: str = "refuse"
    repeats: str = "max"
    transpose: bool = False
    select: str | None = None
    decimal: str | None = None
    encoding: str | None = None


def save_model(
    path: str,
    model: SparseSpectralClustering,
    data: Dataset,
    vocabulary: Vocabulary | None,
    arguments: Namespace,
) -> None:
    """Write the model, as if it had been fitted on a frame of the file's features."""
    saved = saved_state(model)
    flags = ("missing", "repeats", "transpose", "select", "decimal", "encoding")
    source = Source(**{flag: getattr(arguments, flag) for flag in flags})
    if arguments.graph:
        source = replace(source, nodes=list(data.names))
    else:
        saved, source = _with_columns(saved, source, data, vocabulary)
    replace(saved, source=asdict(source)).write(path)


def _with_columns(
    saved: Saved, source: Source, data: Dataset, vocabulary: Vocabulary | None
) -> tuple[Saved, Source]:
    header, n_numbers = data.header, data.values.shape[1]
    assert header is not None
    position = {title: j for j, title in enumerate(header.titles)}
    positions = [*header.numbers, *(position[title] for title in (*data.categories, *data.texts))]
    # In Python the features come alone, in the order of the file.
    order = np.argsort(np.argsort(positions)).tolist()
    numbers, categories = order[:n_numbers], order[n_numbers : n_numbers + len(data.categories)]
    layout = Layout(numbers, categories) if data.categories else None
    if vocabulary:
        layout = TextLayout(numbers, categories, order[-len(data.texts) :], vocabulary)
    named = header.named
    source = replace(
        source,
        positions=positions,
        width=len(header.titles),
        named=header.titles[named] if header.titled and named is not None else named,
        decimal=header.decimal,
    )
    if not sparse.issparse(data.values):
        table, rows = Table(data.values, None, data.categories), np.arange(len(data.values))
        source = replace(source, fills=_fills(Coding.learn(table, rows, impute=True)))
    saved = replace(
        saved,
        attributes=saved.attributes | {"n_features_in_": len(positions)},
        feature_names=[header.titles[j] for j in sorted(positions)] if header.titled else None,
        placement=replace(saved.placement, layout=layout),
    )
    return saved, source


def load_model(path: str, memory: str | None) -> tuple[Saved, Source]:
    """Return a model that the command or Python saved, and how to read files for it."""
    try:
        saved = Saved.read(path, memory)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror or error}.") from None
    with refusing_damage(path, KIND):
        source = Source(**saved.source or {"missing": saved.parameters["missing"]})
        expected = expected_columns(saved, source)
        if not all(0 <= j < expected.width for j in expected.positions):
            raise ValueError("its columns do not fit its file")
    return saved, source


def expected_columns(saved: Saved, source: Source) -> Expected:
    """Return the columns that a file must have for this model."""
    layout, encoding = saved.placement.layout, saved.placement.encoding
    width = saved.attributes["n_features_in_"]
    numbers = layout.numbers if layout else list(range(width))
    order = [*numbers, *(layout.categories if layout else ())]
    order += layout.texts if isinstance(layout, TextLayout) else []
    return Expected(
        saved.feature_names and [saved.feature_names[j] for j in order],
        source.positions or order,
        source.width or width,
        len(numbers),
        encoding.coding.levels if encoding else [],
        source.fills or (_fills(encoding.coding) if encoding else None),
        source.named,
    )


def _fills(coding: Coding) -> list[float | str] | None:
    if coding.medians is None:
        return None
    pairs = zip(coding.levels, coding.commonest.tolist(), strict=True)
    return [*coding.medians.tolist(), *(levels[i] if i >= 0 else "" for levels, i in pairs)]
