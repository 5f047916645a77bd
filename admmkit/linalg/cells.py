"""Cells of a matrix that is held as its thin SVD."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from admmkit._memory import require_memory
from admmkit._types import Array
from admmkit.kernels.cells import product_at
from admmkit.kernels.threads import within_thread_limit


def cells_of(factors: Any, rows: ArrayLike, columns: ArrayLike) -> Array:
    """Return the matrix at `rows` and `columns`, which are broadcast together."""
    U, s, Vt = factors
    i, j = np.broadcast_arrays(
        _places("rows", rows, len(U)), _places("columns", columns, Vt.shape[1])
    )
    return product_at(U, s, Vt, i.flatten(), j.flatten()).reshape(i.shape)[()]


@within_thread_limit()
def dense_with(factors: Any, entries: Any, name: str) -> Array:
    """Return the whole matrix, with the stored `entries` of a sparse one, if any, in place."""
    U, s, Vt = factors
    way_out = "Use result.predict(rows, columns) or result.factors."
    require_memory(8 * len(U) * Vt.shape[1], f"The dense {name}", way_out)
    matrix = (U * s) @ Vt
    if entries is not None:
        entries = entries.tocoo()
        matrix[entries.row, entries.col] = entries.data
    return matrix


def _places(name: str, given: ArrayLike, count: int) -> NDArray[np.intp]:
    """Return checked indices, of which the negative ones count from the end."""
    places = np.asarray(given)
    if places.size and places.dtype.kind not in "iu":
        raise ValueError(f"{name} must hold whole numbers, not {places.dtype}.")
    if (outside := (places < -count) | (places >= count)).any():
        raise ValueError(f"{name} has {places[outside][0]}, and the matrix has {count} {name}.")
    return places.astype(np.intp) % count
