"""What both checks do: call a user's method with care, and difference a function."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.linalg import norm

from admmkit._types import Array
from admmkit.engine.model.blocks import flatten, returned_number, returned_point

#: The relative error that a sum of floats may have.
ROUNDING = 1e-11


def call(name: str, method: Callable[..., Any], like: Any, *args: Any) -> Any:
    """Return ``method(*args)``, which must have no NaN and leave `args` alone.

    `like` is an array or a dict of them, whose form the answer must have; () for a number; or None.
    """
    copies = copy.deepcopy(args)
    output = method(*copies)
    try:
        is_number = isinstance(like, tuple)
        output = returned_number(name, output) if is_number else returned_point(name, output, like)
    except ValueError as error:
        raise AssertionError(str(error)) from None
    numbers = np.array(output) if is_number else flatten(output)
    # Only a value may be infinite, as it is outside a constraint.
    if np.isnan(numbers).any() or (not is_number and np.isinf(numbers).any()):
        raise AssertionError(f"{name} returned NaN or infinity for finite arguments.")
    # The engine gives `minimize` copies of its own.
    if not name.endswith("minimize") and not all(map(_same, args, copies)):
        raise AssertionError(f"{name} changed its argument in place. Return a new array.")
    return output


def _same(before: Any, after: Any) -> bool:
    return np.isscalar(before) or np.array_equal(flatten(before), flatten(after))


def check_gradient(
    name: str, value: Callable[[Array], float], G: Array, z: Array, direction: Array
) -> None:
    """Check the gradient `G` of `value` at `z` against central differences."""
    direction = direction / norm(direction)
    claimed = float(np.vdot(G, direction))
    misses: list[float] = []
    # No one length suits every function, and a right gradient agrees at some length.
    for length in (norm(z) or 1.0) * np.array([1e-3, 1e-5, 1e-7]):
        up, down = value(z + length * direction), value(z - length * direction)
        measured = (up - down) / (2 * length)
        noise = 1e-3 * ROUNDING * (abs(up) + abs(down)) / length
        if noise > 1e-3 * abs(claimed) and misses:  # a shorter one could excuse anything
            break
        if abs(measured - claimed) <= 1e-4 * norm(G) + noise:
            return
        misses.append(measured)
    raise AssertionError(
        f"{name} is wrong: along one direction it gives a slope of {claimed:.6g}, and finite "
        f"differences give {misses[-1]:.6g}."
    )
