"""The benchmark data sets, read from the folder that ``ADMMKIT_DATA`` names."""

import os
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.datasets import make_blobs
from sklearn.preprocessing import minmax_scale, normalize

PAPER_SETS = (
    "wine", "glass", "vehicle", "letter", "usps", "cstr_unit", "umist", "pie", "coil20", "ar",
)  # fmt: skip
TABLES = ("wine", "glass", "vehicle", "letter", "letter_full")


def load_raw(name: str) -> dict[str, np.ndarray]:
    """Return the arrays of one file, as stored."""
    if "ADMMKIT_DATA" not in os.environ:
        raise SystemExit(f"Set ADMMKIT_DATA to the folder that holds {name}.npz.")
    with np.load(Path(os.environ["ADMMKIT_DATA"]) / f"{name}.npz") as archive:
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
    edges = (arrays["weight"].astype(float), (arrays["row"], arrays["col"]))
    return sparse.csr_array(edges, shape=(len(arrays["y"]),) * 2), arrays["y"]
