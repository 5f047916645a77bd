"""Which matrix of an AnnData a name stands for, in Python and on the command line alike."""

from collections.abc import Callable
from typing import Any


def matrix_names(adata: Any, places: tuple[str, ...]) -> dict[str, tuple[str, str]]:
    """Return the place and the key of each matrix in `places`, by the name that picks it.

    A key that stands in several places belongs to the first, and the others are named in full,
    as in "layers/counts".
    """
    names: dict[str, tuple[str, str]] = {}
    for place in places:
        keys = ["X"] * (adata.X is not None) if place == "X" else getattr(adata, place).keys()
        for key in filter(None, keys):
            names[f"{place}/{key}" if key in names else key] = place, key
    return names


def find_matrix(
    names: dict[str, tuple[str, str]], name: str, tell: Callable[[str], None]
) -> tuple[str, str] | None:
    """Return the place and the key that `name` picks, and `tell` of a namesake that lost."""
    if name not in names:
        return next((found for found in names.values() if "/".join(found) == name), None)
    for other, (_, key) in names.items():
        if key == name != other:
            tell(f"Took {name!r} from {names[name][0]}. The other of that name is {other!r}.")
    return names[name]
