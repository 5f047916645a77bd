"""AnnData's files, by anndata."""

import math
import warnings
from dataclasses import replace
from typing import IO, Any

import numpy as np

from admmkit._extras import require
from admmkit.estimators._columns import spell
from admmkit.files.arrays import from_arrays
from admmkit.files.damage import refusing_damage
from admmkit.files.dataset import Dataset, Request, listing
from admmkit.files.limits import require_room

#: The least that a string takes in memory.
_STRING = 64


def read_h5ad(file: IO[bytes], request: Request) -> Dataset:
    """Return X, or the selected entry of obsm or layers; for a graph, one of obsp."""
    adata = _load(file, request)
    genes = {} if adata.X is None else {"X": adata.X}
    genes |= {name: layer for name, layer in adata.layers.items() if name}
    matrices = dict(adata.obsp) if request.graph else {**adata.obsm, **genes}
    name = request.select or ("connectivities" if request.graph else "X")
    if name not in matrices:
        known = listing(map(repr, matrices), 20)
        way_out = f"Give --select one of {known}." if known else "Save it with one."
        raise ValueError(f"It has no {'graph' if request.graph else 'matrix'} {name!r}. {way_out}")
    if request.graph and name.endswith("distances"):
        raise ValueError(
            f"{name!r} holds distances, and a graph needs affinities. Give --select the "
            "connectivities that go with it."
        )
    if request.select is None and len(matrices) > 1:
        others = listing(repr(other) for other in matrices if other != name)
        request.note(f"Read the matrix {name!r}; --select picks another: {others}.")

    matrix = matrices[name]
    arrays = {"matrix": matrix, "names": adata.obs_names.to_numpy(object)}
    if name in genes:
        arrays["columns"] = adata.var_names.to_numpy(object)
    elif hasattr(matrix, "columns"):
        arrays |= {"matrix": matrix.to_numpy(), "columns": matrix.columns.to_numpy(object)}
    if request.truth is not None:
        notes = adata.var if request.transpose else adata.obs
        if request.truth not in notes:
            known = listing(map(repr, notes), 20) or "its annotations, but it has none"
            raise ValueError(f"It has no column {request.truth!r}. Give --truth one of {known}.")
        arrays["truth"] = np.array([spell(cell) for cell in notes[request.truth]], object)
    return from_arrays(arrays, replace(request, select="matrix", truth=request.truth and "truth"))


def _load(file: IO[bytes], request: Request) -> Any:
    anndata, h5py = require("anndata", "anndata"), require("h5py", "anndata")
    sizes = []

    def measure(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            each = _STRING if item.dtype.hasobject else item.dtype.itemsize
            sizes.append(math.prod(item.shape or ()) * each)
        elif "shape" in item.attrs:  # a sparse matrix, for whose rows anndata may make up names
            sizes.append(_STRING * sum(map(int, item.attrs["shape"])))

    with refusing_damage("HDF5"), h5py.File(file, "r") as content:
        content.visititems(measure)
        annotated = "obs" in content and "var" in content
    if not annotated:
        raise ValueError("It is an HDF5 file, but not .h5ad. Save the matrix as .npy or CSV.")
    require_room(sum(sizes), "Unpacked, it", request)
    with refusing_damage("an .h5ad file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of old layouts and repeated names
        return anndata.read_h5ad(file)
