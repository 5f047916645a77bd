"""Two of SciPy's LAPACK routines, called without the GIL, which its own wrappers hold."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from admmkit._types import Array


def dpbtrf(band: Array) -> bool:
    """Replace a band, with a row for each unknown, by its Cholesky factor. Say if it has one."""
    n, width = band.shape
    return _call("dpbtrf", b"L", n, width - 1, band, width)


def dsygvd(G: Array, B: Array) -> Array | None:
    """Return rising θ, and replace G by V with VGVᵀ = diag(θ) and VBVᵀ = I. B is overwritten.

    It returns None unless B is positive definite.
    """
    n = len(G)
    values, work, places = np.empty(n), np.empty(1 + 6 * n + 2 * n * n), np.empty(3 + 5 * n, "i")
    sizes = work, work.size, places, places.size
    return (
        values if _call("dsygvd", 1, b"V", b"L", n, G, n or 1, B, n or 1, values, *sizes) else None
    )


def _call(name: str, *arguments: Any) -> bool:
    """Pass letters, integers and C-contiguous arrays by reference, and say if all went well."""

    def reference(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            return ctypes.byref(ctypes.c_char.from_buffer(item.data)) if item.size else None
        return item if isinstance(item, bytes) else ctypes.byref(ctypes.c_int(item))

    failed = ctypes.c_int()
    _routine(name)(*map(reference, arguments), ctypes.byref(failed))
    return not failed.value


@cache
def _routine(name: str) -> Any:
    return ctypes.CFUNCTYPE(None)(get_cython_function_address("scipy.linalg.cython_lapack", name))
