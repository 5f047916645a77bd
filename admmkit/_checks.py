"""Checks of scalar arguments, with errors that name them."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any


def number(name: str, value: Any, *, above: float | None = None, at_least: float = 0.0) -> float:
    """Return `value` as a finite float that is `above` a bound, or else `at_least` one."""
    if isinstance(value, Real) and math.isfinite(value):
        result = float(value)
        if result >= at_least if above is None else result > above:
            return result
    bound = f"of at least {at_least:g}" if above is None else f"above {above:g}"
    raise ValueError(f"{name} must be a finite number {bound}, not {value!r}.")


def integer(name: str, value: Any, *, at_least: int = 1) -> int:
    """Return `value` as an int that is `at_least` a bound."""
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= at_least:
        return int(value)
    raise ValueError(f"{name} must be a whole number of at least {at_least}, not {value!r}.")


def choice(name: str, value: Any, options: Collection[Any]) -> Any:
    """Return `value` if it is one of `options`."""
    if isinstance(value, str | None) and value in options:
        return value
    raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
