"""Dataclasses and named tuples as the plain trees that the codec stores, and back."""

import types
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, Union, get_args, get_origin, get_type_hints


def as_tree(item: Any) -> Any:
    """Return `item` with each record in it as a dict. Arrays are not copied."""
    if is_dataclass(item):
        return {field.name: as_tree(getattr(item, field.name)) for field in fields(item)}
    if hasattr(item, "_fields"):
        return dict(zip(item._fields, map(as_tree, item), strict=True))
    return list(map(as_tree, item)) if isinstance(item, tuple | list) else item


def from_tree(kind: Any, tree: Any) -> Any:
    """Undo `as_tree`, by the annotations of `kind`. A named tuple may also come as a list."""
    origin, arguments = get_origin(kind), get_args(kind)
    if tree is None:
        return None
    if origin in (Union, types.UnionType):
        return from_tree(arguments[0], tree)
    if origin in (tuple, list):
        return origin(from_tree(arguments[0], item) for item in tree)
    if is_dataclass(kind) or hasattr(kind, "_fields"):
        hints = field_types(kind)
        pairs = tree.items() if isinstance(tree, dict) else zip(hints, tree, strict=True)
        return kind(**{name: from_tree(hints[name], item) for name, item in pairs})  # type: ignore[operator]
    return tree


@cache
def field_types(kind: Any) -> dict[str, Any]:
    """Return the type of each field of a record."""
    return get_type_hints(kind)
