"""A model's x, which is an array or a dict of named ones, real or complex; and its checks."""

from functools import cache
from typing import Any, TypeAlias

import numpy as np

from admmkit._types import Array

#: An array, or a dict of arrays.
Point: TypeAlias = Any
_SAMPLE = 2048


def copied(x: Point) -> Point:
    """Return a copy that a user's method may write on."""
    return {name: a.copy() for name, a in x.items()} if isinstance(x, dict) else x.copy()


def squared_norm(x: Point) -> float:
    """Return the sum of the squared moduli of all entries."""
    return sum(map(squared_norm, x.values())) if isinstance(x, dict) else float(np.vdot(x, x).real)


def arrays_of(item: Any) -> list[Array]:
    """Return the arrays of a point, of a tuple of terms, or of None."""
    if isinstance(item, dict | tuple):
        return list(item.values() if isinstance(item, dict) else item)
    return [] if item is None else [item]


def reals(array: Array) -> Array:
    """Return a flat view of a C-ordered array, with two numbers for each complex one."""
    return (array.reshape(-1).view(np.float64) if array.dtype.kind == "c" else array).ravel()


def flatten(item: Any) -> Array:
    """Return a point, or a tuple of terms, as one new vector of real numbers."""
    arrays = [
        a if a.ndim == 1 and a.dtype.kind == "f" else reals(np.ascontiguousarray(a))
        for a in map(np.asarray, arrays_of(item))
    ]
    return np.concatenate(arrays)


def shaped_like(like: Any, vector: Array) -> Any:
    """Undo `flatten`, with views of `vector`."""
    if isinstance(like, np.ndarray):
        return vector.view(like.dtype).reshape(like.shape)
    parts, start = [], 0
    for array in arrays_of(like):
        parts.append(shaped_like(array, vector[start : (start := start + array.nbytes // 8)]))
    return dict(zip(like, parts, strict=True)) if isinstance(like, dict) else tuple(parts)


def returned(method: str, value: Any, like: Array | None = None) -> Array:
    """Return a copy of what a user's `method` gave, as an array of the shape and kind of `like`."""
    plain = type(value) is np.ndarray
    if plain and like is not None and value.dtype is like.dtype and value.shape == like.shape:
        return value.copy()
    try:
        array = np.asarray(value)
    except ValueError:  # a ragged list
        array = np.array(None)
    is_complex = (array if like is None else like).dtype.kind == "c"
    if array.dtype.kind not in ("biufc" if is_complex else "biuf"):
        advice = " For complex ones, start from a complex point." * (array.dtype.kind == "c")
        raise ValueError(
            f"{method} must return an array of real numbers, not {value!r:.60}.{advice}"
        )
    if like is not None and array.shape != like.shape:
        raise ValueError(f"{method} returned an array of shape {array.shape}, not {like.shape}.")
    return np.array(array, dtype=complex if is_complex else float, order="C")


def returned_point(method: str, value: Any, like: Point = None) -> Point:
    """Return a copy of an x that a user's `method` gave, with the blocks of `like`."""
    if not isinstance(value if like is None else like, dict):
        return returned(method, value, like)
    if like is None:
        if not value or not all(isinstance(name, str) for name in value):
            raise ValueError(f"{method} must name each block with a string, not {list(value)}.")
        like = dict.fromkeys(value)
    if not isinstance(value, dict) or value.keys() != like.keys():
        found = list(value) if isinstance(value, dict) else f"a {type(value).__name__}"
        raise ValueError(f"{method} must return a dict of the blocks {list(like)}, not {found}.")
    return {name: returned(f"{method}, in {name!r},", value[name], like[name]) for name in like}


def returned_number(method: str, value: Any) -> float:
    """Return what a user's `method` gave as a float. A complex one may carry only rounding."""
    if isinstance(value, float):
        return float(value)
    number = returned(method, value)
    if number.shape != ():
        raise ValueError(f"{method} returned an array of shape {number.shape}, not ().")
    if abs(number.imag) > 1e-8 * abs(number.real):
        raise ValueError(f"{method} must return a real number, not {value!r}.")
    return float(number.real)


def typical_size(array: Array, quantile: float = 0.75) -> float:
    """Return a quantile of the sizes of the entries that are not zero, or 0 if all are.

    A few huge entries cannot move it. Mere rounding beside the largest counts as zero.
    """
    flat = array.ravel()
    # Of a long array an even sample will do, unless hardly any entry of it counts.
    sample = flat[:: flat.size // _SAMPLE | 1]
    sizes = np.abs(sample if np.count_nonzero(sample) > _SAMPLE / 16 else flat)
    sizes = sizes[sizes > 1e-13 * sizes.max(initial=0.0)]
    place = int(quantile * (sizes.size - 1))
    return float(np.partition(sizes, place)[place]) if sizes.size else 0.0


def noise_like(array: Array, seed: int = 0) -> Array:
    """Return standard normal numbers of the shape of a flat array, the same at every call."""
    noise = _noise(seed)
    return noise[: array.size] if array.size <= noise.size else np.resize(noise, array.size)


@cache
def _noise(seed: int) -> Array:
    noise = np.random.default_rng(seed).standard_normal(10_007)
    noise.setflags(write=False)
    return noise
