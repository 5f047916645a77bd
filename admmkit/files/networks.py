"""GraphML and GML files, by networkx."""

import os
import re
import warnings
from dataclasses import replace
from typing import IO, Any

import numpy as np

from admmkit._extras import require
from admmkit.estimators._columns import spell
from admmkit.files.damage import refusing_damage
from admmkit.files.dataset import Dataset, Request, listing
from admmkit.files.edges import join_edges
from admmkit.files.encoding import decode
from admmkit.files.limits import require_room
from admmkit.files.numbers import decimal_mark, parse

#: networkx takes about this many times a file's size to parse it.
_PARSED = 10
#: The ids that a program makes up, where the names are an attribute.
_MADE_UP = re.compile(r"n?\d+")
#: GML's strings and comments, and the numbers that networkx would refuse or cut short: it reads
#: 1e-05, which igraph writes, as 1 and an attribute "e".
_ODD_NUMBER = re.compile(
    r'"[^"]*"|#.*|(?<=\s)([+-]?(?:\d+e[+-]?\d+|[\d.]+d[+-]?\d+|inf|nan))(?=[\s\]])', re.I
)


def read_graphml(file: IO[bytes], request: Request) -> Dataset:
    """Return the graph of a GraphML file."""
    networkx = _admit(file, "GraphML", request)
    with refusing_damage("GraphML"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of ports and of keys with no type
        graph = networkx.read_graphml(file, force_multigraph=True)
    return _as_dataset(graph, request)


def read_gml(file: IO[bytes], request: Request) -> Dataset:
    """Return the graph of a GML file."""
    networkx = _admit(file, "GML", request)
    # Many files repeat an edge without saying so, which networkx would refuse.
    text = "".join(decode(file, request))
    text = re.sub(r"(?m)^[ \t]*graph\s*\[", r"\g<0> multigraph 1 ", text, count=1)
    text = _ODD_NUMBER.sub(lambda found: f'"{found[1]}"' if found[1] else found[0], text)
    with refusing_damage("GML"):
        graph = networkx.parse_gml(text, label=None)
    return _as_dataset(graph, request)


def _admit(file: IO[bytes], kind: str, request: Request) -> Any:
    if not request.graph:
        raise ValueError(f"It is a {kind} file, which holds a graph. Add --graph.")
    require_room(_PARSED * file.seek(0, os.SEEK_END), f"Parsing its {kind}", request)
    file.seek(0)
    return require("networkx", "networkx")


def _as_dataset(graph: Any, request: Request) -> Dataset:
    names = dict(zip(graph, _names(graph), strict=True))
    edges = list(graph.edges(data=True))
    sources, targets = ([names[edge[end]] for edge in edges] for end in (0, 1))
    weights = _weights(edges, graph.graph.get("edge_default", {}), request)
    if not (sound := np.isfinite(weights) & (weights >= 0)).all():
        i = sound.argmin()
        raise ValueError(
            f"The weight of the edge from {sources[i]!r} to {targets[i]!r} is negative or no "
            "number. Mend it, or leave the weights out with --ignore and their name."
        )
    data = join_edges(sources, targets, weights, request, list(names.values()))
    if request.truth is None:
        return data
    default = graph.graph.get("node_default", {}).get(request.truth)
    classes = [spell(value) for _, value in graph.nodes(request.truth, default)]
    if not any(classes):
        known = listing(sorted({repr(key) for node in graph.nodes.values() for key in node}), 20)
        way_out = f"Give --truth one of {known}." if known else "Drop --truth."
        raise ValueError(f"Its nodes have no attribute {request.truth!r}. {way_out}")
    return replace(data, truth=np.array(classes, object))


def _names(graph: Any) -> list[str]:
    ids = list(map(str, graph))
    for key in ("name", "label", "Label") if all(map(_MADE_UP.fullmatch, ids)) else ():
        names = [spell(name) for _, name in graph.nodes(key)]
        if all(names) and len(set(names)) == len(names):
            return names
    return ids


def _weights(edges: list[Any], defaults: dict[str, Any], request: Request) -> np.ndarray:
    """Return the attribute "weight", or else "value" as older GML has it, or else ones."""
    keys = {key for edge in edges for key in edge[2]} | defaults.keys()
    keys -= {"id", "label", *request.ignore}
    usual = (key for name in ("weight", "value") for key in sorted(keys) if key.lower() == name)
    key = next(usual, None)
    if unused := sorted(keys - {key}):
        request.note(f"Not used: the edges' attribute {listing(map(repr, unused))}.")
    values = [edge[2].get(key, defaults.get(key, 1)) if key else 1 for edge in edges]
    decimal = request.decimal or decimal_mark(v for v in values if isinstance(v, str))[0] or "."
    return np.array([_number(value, decimal) for value in values], float)


def _number(value: object, decimal: str) -> float | None:
    if isinstance(value, int | float):
        return value
    return parse(re.sub(r"(?<=[\d.])[dD]", "e", str(value).strip()), decimal)
