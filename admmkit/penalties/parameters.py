"""The parameters of penalties: checked again before a solve, and summed for a checkpoint."""

import inspect
import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from admmkit.penalties.base import ElementwisePenalty, is_penalty
from admmkit.penalties.groups import GroupL1, reads_groups


def check_current(penalty: Any) -> None:
    """Refuse a penalty of ours that has since been given a value that its constructor refuses."""
    own: type = type(penalty)
    if (found := _constructor(own)) is None:
        return
    kind, annotations = found
    given = {name: getattr(penalty, name) for name in annotations}
    if isinstance(penalty, GroupL1) and not reads_groups(penalty):
        given = {"beta": penalty.beta}
    if "penalty" in given:
        check_current(given["penalty"])
    trials = [given]
    for name, value in given.items():
        if annotations[name] not in (int, float):
            continue
        # Scalar formulas take an array in place of any number, so its extremes stand for it.
        many = isinstance(value, np.ndarray | list | tuple)
        many = many and (isinstance(penalty, ElementwisePenalty) or not np.ndim(value))
        ends = (np.min(value).item(), np.max(value).item()) if many else (value,)
        trials = [each | {name: _as_argument(name, end)} for each in trials for end in ends]
    try:
        for trial in trials:
            kind(**trial)
    except ValueError as error:
        raise ValueError(f"{kind.__name__} was changed after it was made: {error}") from None


def _as_argument(name: str, value: Any) -> Any:
    """Return a stand-in for what works as an attribute alone: no limit, or a count as a float."""
    if name in ("radius", "cap", "count") and value == math.inf:
        return 1
    return int(value) if name == "count" and isinstance(value, float) and value % 1 == 0 else value


@lru_cache(256)
def _constructor(kind: type) -> tuple[type, dict[str, Any]] | None:
    """Return the class whose constructor checks the parameters, and the type of each.

    A user's constructor may give them any meaning, so with one there is none.
    """
    for base in kind.__mro__:
        if "__init__" in vars(base):
            if not base.__module__.startswith("admmkit.penalties."):
                return None
            if parameters := list(inspect.signature(vars(base)["__init__"]).parameters.values())[
                1:
            ]:
                return base, {each.name: each.annotation for each in parameters}
    return None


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
