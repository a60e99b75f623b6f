"""Readers of the two formats that write a graph as nested keys and values.

In GML, nodes are named by their labels if each has its own, and else by their ids.

    graph [ directed 1  node [ id 0 label "a" ]  node [ id 1 label "b" ]  edge [ source 0 target 1 layer "tube" ] ]

NetworkX refuses parallel edges that the file does not announce, and any letter outside ASCII, so it is not used here.

Node-link JSON is written by NetworkX, D3, Cytoscape.js and graphology.

    {"directed": false, "nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": "a", "target": "b", "layer": "x"}]}

The links may be called `edges`, or anything if they are the only list beside the nodes. Their ends are found as a
table's columns are, and hold a node's `id`, `key`, `name` or other key, or else its position in the list. A
multigraph's text `key` is a layer. Also read are one list of both nodes and links (APOC, Memgraph), nodes in a map by
their ids, a graph one level down, and links as bare pairs.
"""

from __future__ import annotations

import html
import re
from collections.abc import Collection
from dataclasses import replace
from itertools import filterfalse
from typing import Any

from mux_graphdb.errors import InputError
from mux_graphdb.formats.builders import GraphBuilder, Record, is_number, list_keys, named_by_labels
from mux_graphdb.formats.column_roles import Columns
from mux_graphdb.formats.files import File
from mux_graphdb.formats.records import AS_LINKS, load_json
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.messages import Message
from mux_graphdb.network.tables import LABELS, PAIR, LinkTable
from mux_graphdb.request import TableOptions

_TOKEN = re.compile(r'"[^"]*"|#[^\r\n]*|[\[\]]|[^\s\[\]"]+|"')
_ENTITY = re.compile(r"&(?:#[0-9]{1,7}|#x[0-9A-Fa-f]{1,6}|\w{1,32});")
_DEPTH = 50
_NEEDED = {"node": ["id"], "edge": ["source", "target"]}
_Pairs = list[tuple[str, Any]]
_NODES = ("nodes", "vertices", "elements")
_EDGES = {"links", "edges", "relationships", "rels", "connections"}


def read_gml(file: File, options: TableOptions) -> LinkTable:
    notes: list[str] = []
    graphs = [value for key, value in _parse_gml(file, file.text(options.encoding, notes)) if key == "graph"]
    if len(graphs) != 1 or not isinstance(graphs[0], list):
        raise InputError(f"{file.name} must hold one `graph [ ... ]` to be GML. Put each graph into a file of its own.")
    graph = GraphBuilder(file.name, ("directed", 1) in graphs[0])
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


def _parse_gml(file: File, text: str) -> _Pairs:
    def error(position: int, cause: str) -> InputError:
        return InputError(f"{file.place(text, position)}: broken GML ({cause}).")

    open_lists: list[_Pairs] = [[]]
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
            value: Any = [] if token == "[" else _gml_value(token)
            open_lists[-1].append((key, value))
            if isinstance(value, list):
                open_lists.append(value)
            key = None
    if key is not None or len(open_lists) > 1:
        raise error(len(text), "the file ends inside a list")
    return open_lists[0]


def _gml_value(token: str) -> str | int | float | None:
    if token.startswith('"'):
        return _ENTITY.sub(lambda match: html.unescape(match[0]), token[1:-1])
    if re.fullmatch(r"[+-]?[0-9]+", token):
        return int(token) if len(token) < 19 else token
    if token.lower() == "nan":
        return None
    return float(token) if is_number(token) else token


def read_nodelink(file: File, options: TableOptions) -> LinkTable:
    notes: list[str] = []
    whole = _load(file.text(options.encoding, notes), file.name)
    inner = _unwrapped(whole, file.name)
    graph = GraphBuilder(file.name, _direction(whole, inner))
    nodes = _objects(next((inner[key] for key in _NODES if key in inner), []), graph, "node")
    edges = _objects(inner[_edges_key(inner, file.name)], graph, "edge", options.edge_attributes)
    end_keys, options = _end_keys(edges, file.name, options)
    for at, edge in enumerate(edges, 1):
        if missing := [key for key in end_keys if edge.get(key) is None]:
            raise InputError(f"{file.name}, edge {at}: it has no {missing[0]!r} that is a plain value. Add one.")
    ends = [edge[key] for edge in edges for key in end_keys]

    key = _node_key(nodes, set(map(str, ends)))
    ids = [str(node[key]) if key else str(at) for at, node in enumerate(nodes)]
    numbers = all(type(end) is int and 0 <= end < len(nodes) for end in ends)
    by_position = numbers and (key in (None, "name") or not set(map(str, ends)) <= set(ids))
    if by_position and key != "id":
        key, ids = None, list(map(str, range(len(nodes))))
    if len(set(ids)) < len(ids):
        raise InputError(f"{file.name} has two nodes with the same {key}. Rename one.")

    for id, node in zip(ids, nodes, strict=True):
        graph.add_node(id, {title: value for title, value in node.items() if title != key})
    for edge in edges:
        source, target = (ids[end] if by_position else end for end in map(edge.pop, end_keys))
        directed = bool(edge.pop("directed", graph.directed)) and not edge.pop("undirected", False)
        edge.pop("id", None)
        edge_key = edge.pop("key", None)
        graph.add_edge(source, target, edge, directed, edge_key if whole.get("multigraph") else None)
    links = graph.table(options, notes)
    return links if key else named_by_labels(links, file.name)


def _direction(whole: Record, inner: Record) -> bool | None:
    """Whether the graph is directed, if the file says so. Graphology does among its `options`."""
    if isinstance(settings := whole.get("options"), dict) and "type" in settings:
        return bool(settings["type"] != "undirected")
    directed = inner.get("directed", whole.get("directed"))
    return None if directed is None else bool(directed)


def _edges_key(graph: Record, name: str) -> str:
    """The key of the links, which is a usual one, or that of the only list of objects beside the nodes."""
    lists = {key: own for key, own in graph.items() if key not in _NODES and isinstance(own, list) and own}
    others = [key for key, own in lists.items() if isinstance(own[0], dict)]
    found = list(graph.keys() & {"links", "edges"} or graph.keys() & _EDGES or others)
    if not found:
        raise InputError(f"{name} has no list of `links` or of `edges`. {AS_LINKS}")
    if len(found) > 1:
        raise InputError(
            f"{name} must have one list of `links` or of `edges` to be node-link JSON. Give that name to its "
            "list of links, and the name `nodes` to that of its nodes."
        )
    return found[0]


def _unwrapped(whole: Record, name: str) -> Record:
    """The object that has the list of links: `whole`, or the only such one that lies a level down."""
    if whole.keys() & {*_EDGES, "nodes"}:
        return whole
    inner = [item for value in whole.values() for item in (value if isinstance(value, list) else [value])]
    graphs = [own for own in inner if isinstance(own, dict) and any(isinstance(own.get(key), list) for key in _EDGES)]
    if len(graphs) > 1:
        raise InputError(f"{name} holds {len(graphs):,} graphs. Save each as a file, and import those together.")
    return graphs[0] if graphs else whole


def _end_keys(edges: list[Record], name: str, options: TableOptions) -> tuple[list[str], TableOptions]:
    """The keys of the ends, found as a table's columns are, and the options for the other keys."""
    columns = Columns(options.columns)
    if not edges or (edges[0].keys() >= set(PAIR) and columns.by_name.keys().isdisjoint(PAIR)):
        return PAIR, options
    sheet = Sheet.of_records(edges, name, "edge")
    roles, header = columns.roles(sheet, [], options.edge_attributes, options.layer_columns), sheet.titles
    others = {role: title for role, title in columns.by_name.items() if role not in PAIR}
    others = {role: header[at] for role, at in columns.by_position.items() if role not in PAIR} or others
    rest = ",".join(f"{role}={title}" for role, title in others.items())
    return [header[roles[end]] for end in PAIR], replace(options, columns=rest or None)


def _node_key(nodes: list[Record], ends: set[str]) -> str | None:
    """The key under which the `nodes` have the names that the edges use, or None if the `ends` are positions."""
    if not nodes:
        return "id"
    whole = [key for key in nodes[0] if all(node.get(key) is not None for node in nodes)]
    usual = [key for key in ("id", "key", "name") if key in whole]
    if whole[:1] == ["key"]:  # In graphology's files an `id` is one more attribute.
        usual.sort(key=lambda key: key != "key")
    counted = all(end.isdecimal() and len(end) < 19 and int(end) < len(nodes) for end in ends)
    for key in usual + ([] if counted else whole):
        names = {str(node[key]) for node in nodes}
        if ends <= names and len(names) == len(nodes):
            return key
    return usual[0] if usual else None


def _load(text: str, name: str) -> Record:
    if lines := re.match(r"\s*\{[^\n]*\}\s*\n\s*\{", text):  # Neo4j's APOC writes a node or a relationship per line.
        text = "[" + re.sub(r"\}([ \t\r]*\n\s*)\{", r"},\1{", text) + "]"
    found = load_json(text, name, parse_int=lambda digits: int(digits) if len(digits) < 19 else digits)
    if isinstance(found, dict) and not found.keys() & _EDGES:
        found = found["elements"] if isinstance(found.get("elements"), list) else found
    if isinstance(found, list) and all(isinstance(row, dict) and (lines or _is_element(row)) for row in found):
        found = {"nodes": list(filterfalse(_is_edge, found)), "edges": list(filter(_is_edge, found))}
    if not isinstance(found, dict):
        advice = Message("For a list of links, use {--format jsonl}.")
        raise InputError(f"{name} is no object with nodes and links. " + advice)
    return found


def _is_element(row: Record) -> bool:
    return "data" in row or row.get("type") in ("node", "relationship")


def _is_edge(row: Record) -> bool:
    """Whether an item is an edge, in a list of both nodes and edges like those of APOC, Memgraph and Cytoscape.js."""
    return "start" in row or (isinstance(row.get("data"), dict) and {"source", "target"} <= row["data"].keys())


def _objects(records: Any, graph: GraphBuilder, what: str, lists: Collection[str] = ()) -> list[Record]:
    """The `records` of nodes or edges as flat dicts. `lists` names the attributes of edges that may be lists."""
    if what == "node" and isinstance(records, dict) and all(isinstance(own, dict) for own in records.values()):
        records = [own | {"id": id} for id, own in records.items()]  # as the JSON Graph Format has them
    if not isinstance(records, list):
        raise InputError(f"{graph.name}: its {what}s are no list, as node-link JSON has them.")
    found = []
    for at, record in enumerate(records, 1):
        if what == "node" and isinstance(record, str | int):
            record = {"id": record}
        if what == "edge" and isinstance(record, list) and len(record) == 2:
            record = dict(zip(PAIR, record, strict=True))
        if not isinstance(record, dict):
            raise InputError(f"{graph.name}, {what} {at}: each {what} is an object.")
        for key in ("data", "attributes", "position", "properties"):
            if isinstance(record.get(key), dict):
                inner = record.pop(key)
                record |= {name: value for name, value in inner.items() if name not in record}
        for end in ("source", "target", "start", "end") if what == "edge" else ():
            if isinstance(record.get(end), dict) and "id" in record[end]:  # D3 and Neo4j put the whole node there.
                record[end] = record[end]["id"]
        if record.get("type") == "relationship" and "start" in record:  # In Neo4j's files the type is the label.
            record["type"] = record.pop("label", None)
        elif record.get("type") == "node" and isinstance(record.get("labels"), list):
            record["type"] = LABELS.join(sorted(map(str, record.pop("labels"))))
        found.append(graph.plain(record, list_keys(record) if what == "node" else lists))
    return found
