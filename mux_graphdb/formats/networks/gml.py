"""GML. Nodes are named by their labels if each has its own, and else by their ids.

    graph [ directed 1  node [ id 0 label "a" ]  node [ id 1 label "b" ]  edge [ source 0 target 1 layer "tube" ] ]

NetworkX refuses parallel edges that the file does not announce, and any letter outside ASCII, so it is not used here.
"""

from __future__ import annotations

import html
import re
from typing import Any

from mux_graphdb.errors import InputError
from mux_graphdb.formats.files import File
from mux_graphdb.formats.graphs import Graph, named_by_labels
from mux_graphdb.formats.listing import is_number
from mux_graphdb.model.tables import LinkTable
from mux_graphdb.request import Request

_TOKEN = re.compile(r'"[^"]*"|#[^\r\n]*|[\[\]]|[^\s\[\]"]+|"')
_ENTITY = re.compile(r"&(?:#[0-9]{1,7}|#x[0-9A-Fa-f]{1,6}|\w{1,32});")
_DEPTH = 50
_NEEDED = {"node": ["id"], "edge": ["source", "target"]}
Pairs = list[tuple[str, Any]]


def read(file: File, options: Request) -> LinkTable:
    """The link table of `file`."""
    notes: list[str] = []
    graphs = [value for key, value in _parse(file.text(options.encoding, notes), file.name) if key == "graph"]
    if len(graphs) != 1 or not isinstance(graphs[0], list):
        raise InputError(f"{file.name} must hold one `graph [ ... ]` to be GML. Put each graph into a file of its own.")
    graph = Graph(file.name, ("directed", 1) in graphs[0])
    for kind, pairs in graphs[0]:
        if kind not in _NEEDED or not isinstance(pairs, list):
            continue
        data = dict(pairs)
        graph.left_out["attributes that are lists or maps"] += len(pairs) - len(data)  # A key that repeats is a list.
        drawing = dict(data.pop("graphics")) if isinstance(data.get("graphics"), list) else {}
        data = graph.plain(data)
        if missing := [key for key in _NEEDED[kind] if data.get(key) is None]:
            number = len(graph.nodes if kind == "node" else graph.edges) + 1
            raise InputError(f"{file.name}, {kind} {number}: it has no {missing[0]}. Add it.")
        id = data.pop("id", None)
        if kind == "node":
            labels = {key: str(data[key]) for key in ("label", "name") if key in data}
            graph.add_node(id, {axis: drawing.get(axis) for axis in "xy"} | data | labels)
        else:
            directed, key = bool(data.pop("directed", graph.directed)), data.pop("key", None)
            graph.add_edge(data["source"], data["target"], data, directed, key)
    return named_by_labels(graph.table(options, notes), file.name)


def _parse(text: str, name: str) -> Pairs:
    def error(position: int, cause: str) -> InputError:
        return InputError(f"{name}, line {text.count(chr(10), 0, position) + 1}: broken GML ({cause}).")

    open_lists: list[Pairs] = [[]]
    key = None
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token.startswith("#"):
            continue
        if token == '"':
            raise error(match.start(), "a quote is not closed")
        if key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None:
            if not token[0].isalpha() and token[0] != "_":
                raise error(match.start(), f"{token[:60]!r} stands where a key should")
            key = token
        elif token == "]" or len(open_lists) > _DEPTH:
            raise error(match.start(), f"{key[:60]!r} has no value, or lies too deep")
        else:
            value: Any = [] if token == "[" else _value(token)
            open_lists[-1].append((key, value))
            if isinstance(value, list):
                open_lists.append(value)
            key = None
    if key is not None or len(open_lists) > 1:
        raise error(len(text), "the file ends inside a list")
    return open_lists[0]


def _value(token: str) -> str | int | float | None:
    if token.startswith('"'):
        return _ENTITY.sub(lambda match: html.unescape(match[0]), token[1:-1])
    if re.fullmatch(r"[+-]?[0-9]+", token):
        return int(token) if len(token) < 19 else token
    if token.lower() == "nan":
        return None
    return float(token) if is_number(token) else token
