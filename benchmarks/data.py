"""The benchmark data sets, read from the folder that ``ADMMKIT_DATA`` names."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.datasets import make_blobs
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.preprocessing import minmax_scale, normalize

PAPER_SETS = (
    "wine", "glass", "vehicle", "letter", "usps", "cstr_unit", "umist", "pie", "coil20", "ar",
)  # fmt: skip
TABLES = ("wine", "glass", "vehicle", "letter", "letter_full")


def _folder() -> Path:
    if "ADMMKIT_DATA" not in os.environ:
        raise SystemExit(
            "Set ADMMKIT_DATA to the folder of data sets, which has corpus/ beside it."
        )
    return Path(os.environ["ADMMKIT_DATA"]).resolve()


def load_raw(name: str) -> dict[str, np.ndarray]:
    """Return the arrays of one file, as stored."""
    with np.load(_folder() / f"{name}.npz") as archive:
        return dict(archive)


def load(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return rows and labels: tables scaled to [0, 1] by column, all else to unit rows."""
    arrays = load_raw(name)
    scale = minmax_scale if name in TABLES else normalize
    return scale(arrays["X"].astype(float)), arrays["y"]


def blobs(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return ten overlapping clusters in 32 dimensions."""
    return make_blobs(n, 32, centers=10, cluster_std=1.0, center_box=(-1, 1), random_state=0)


def load_graph(name: str) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the adjacency matrix and the labels of a network."""
    arrays = load_raw(name)
    return _adjacency(arrays), arrays["y"]


def _adjacency(arrays: dict[str, np.ndarray]) -> sparse.csr_array:
    edges = arrays["weight"].astype(float), np.array([arrays["row"], arrays["col"]], np.int32)
    return sparse.csr_array(edges, shape=(len(arrays["y"]),) * 2)


def _corpus_folder(kind: str) -> Path:
    folder = _folder().parent / "corpus" / kind
    if not folder.is_dir():
        raise SystemExit(f"There is no folder {folder}.")
    return folder


def _corpus_files(kind: str) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    for path in sorted(_corpus_folder(kind).glob("*.npz")):
        with np.load(path) as archive:
            yield path.stem, dict(archive)


def _tfidf(counts) -> sparse.csr_array:
    return sparse.csr_array(TfidfTransformer(sublinear_tf=True).fit_transform(counts))


def corpus(kind: str) -> Iterator[tuple]:
    """Yield the name, input and classes of each set of one kind. Class −1 is noise."""
    for path in sorted(_corpus_folder(kind).glob("*.csv")):
        import pandas as pd

        frame = pd.read_csv(path, keep_default_na=False, na_values="")
        y = frame.pop("class").factorize()[0]
        yield path.stem, frame.fillna(frame.median(numeric_only=True)), y
    for name, arrays in _corpus_files(kind):
        if kind == "networks":
            X = _adjacency(arrays)
        elif "X" not in arrays:
            stored = tuple(arrays[key] for key in ("data", "indices", "indptr"))
            X = _tfidf(sparse.csr_array(stored, tuple(arrays["shape"]), dtype=float))
        elif (X := arrays["X"].astype(float)).max() > 40 and kind == "cells":  # not yet logarithms
            X = np.log1p(np.median(X.sum(axis=1)) * normalize(X, "l1"))
        yield name, X, arrays["y"].astype(int)


def corpus_views() -> Iterator[tuple]:
    """Yield the name, views and classes of each set. Over 1,000 columns are term counts."""
    for name, arrays in _corpus_files("views"):
        views = [arrays[f"X{i}"].astype(float) for i in range(len(arrays) - 1)]
        views = [_tfidf(X).toarray() if X.shape[1] > 1000 else X for X in views]
        yield name, views, arrays["y"].astype(int)
