"""The parameters of penalties as a few numbers, by which a checkpoint knows them again."""

import inspect
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from admmkit.penalties.base import is_penalty


def parameter_sums(penalties: Iterable[Any]) -> dict[str, float | str]:
    """Return the class of each penalty, and each of its constructor's numeric arguments."""
    return {
        f"{name} of penalty {i}": value
        for i, penalty in enumerate(penalties)
        for name, value in _described(penalty, "")
    }


def _described(penalty: Any, prefix: str) -> Iterator[tuple[str, float | str]]:
    yield f"{prefix}class", type(penalty).__name__
    for name in list(inspect.signature(type(penalty).__init__).parameters)[1:]:
        value = getattr(penalty, name, None)
        if is_penalty(value):
            yield from _described(value, f"{prefix}{name}.")
        elif isinstance(value, int | float | np.integer | np.floating):
            yield prefix + name, float(value)
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
            # A random weighted sum changes if an entry moves. The arcsinh keeps an infinite limit
            # from swamping the other entries.
            squashed = np.arcsinh(np.nan_to_num(value.real + value.imag * 0.5, nan=0.1)).ravel()
            weights = np.random.default_rng(0).random(squashed.size)
            yield f"sum over {prefix}{name}", float(weights @ squashed)
