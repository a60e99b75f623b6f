"""GraphML. An edge's `layer` attribute names its layer. Failing that, each of several graphs in a file is one.

    <key id="k" for="edge" attr.name="layer"/>
    <graph edgedefault="undirected"><edge source="a" target="b"><data key="k">tube</data></edge></graph>

Nested graphs are flattened. Hyperedges and ports cannot be held.
"""

from __future__ import annotations

import io
from collections.abc import Iterable
from typing import Any
from xml.etree.ElementTree import Element

import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats.columns import Columns
from mux_graphdb.formats.files import File
from mux_graphdb.formats.graphs import named_by_labels, node_record, read_records, to_networkx
from mux_graphdb.formats.markup import checked_xml, parse_xml, required, typed
from mux_graphdb.ingest.batch import check_layer_count
from mux_graphdb.model.joining import are_counters, join
from mux_graphdb.model.tables import LinkTable
from mux_graphdb.request import Request

Record = dict[str, Any]


def read(file: File, options: Request) -> LinkTable:
    """The link table of `file`."""
    root = parse_xml(file)
    keys = {required(key, "id", file.name): key for key in root.findall("key")}
    if not (graphs := root.findall("graph")):
        raise InputError(f"{file.name} has no <graph>, and so is no GraphML.")
    check_layer_count(len(graphs))
    parts = [_read_graph(graph, keys, file.name, options) for graph in graphs]
    if len(graphs) > 1:
        given = [_data(graph, keys, file.name) for graph in graphs]
        names = [
            str(data.get("layer") or data.get("name") or graph.get("id") or at)
            for at, (graph, data) in enumerate(zip(graphs, given, strict=True), 1)
        ]
        for at, (part, name) in enumerate(zip(parts, names, strict=True), 1):
            if len(part.rows) and (part.rows["layer"] == "").all():
                layer = name if names.count(name) == 1 else f"{name} ({at})"
                part.rows = part.rows.assign(layer=layer)
                part.notes.append(f"{file.name} holds several graphs. Each whose edges name no layer is one.")
    links = join(parts)
    for tag in ("port", "hyperedge"):
        links.left_out[f"{tag}s"] += sum(1 for _ in root.iter(tag))
    links.left_out = +links.left_out
    return links


def _read_graph(graph: Element, keys: dict[str, Element], name: str, options: Request) -> LinkTable:
    defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {}}
    for key in keys.values():
        for domain, found in defaults.items():
            value = typed(key.findtext("default"), key.get("attr.type", ""), name)
            if key.get("for", "all") in (domain, "all") and value is not None:
                found[_title(key)] = value
    nodes: dict[str, dict[str, Any]] = {}
    for at, node in enumerate(graph.iter("node"), 1):
        where = f"{name}, node {at}"
        id = required(node, "id", where)
        data = {"labels": node.get("labels")} | defaults["node"] | _data(node, keys, where)
        nodes[id] = nodes.get(id, {}) | node_record(id, data)
    edges: list[dict[str, Any]] = []
    directions = []
    default = graph.get("edgedefault") == "directed"
    for inner in graph.iter("graph"):
        inner_default = inner.get("edgedefault", graph.get("edgedefault")) == "directed"
        for edge in inner.findall("edge"):
            where = f"{name}, edge {len(edges) + 1}"
            data = (
                defaults["edge"]
                | ({"label": edge.get("label")} if edge.get("label") else {})
                | _data(edge, keys, where)
            )
            data.pop("id", None)
            edges.append(data | {end: required(edge, end, where) for end in ("source", "target")})
            directions.append(edge.get("directed", str(inner_default)).lower() in ("true", "1"))
    _label_as_layer(graph, nodes.values(), edges, options)
    links = read_records(name, list(nodes.values()), edges, directions, default, options)
    ids = links.nodes["id"]
    # The ids that igraph writes, n0, n1 and so on, mean nothing outside their file.
    if "name" in links.nodes and are_counters(ids) and ids.str.startswith("n").all() and "n0" in nodes:
        return named_by_labels(links, name)
    return links


def _label_as_layer(graph: Element, nodes: Iterable[Record], edges: list[Record], options: Request) -> None:
    """Neo4j writes a relationship's type as its `label`, and a node's as its `labels`. Others' labels are free text."""
    from_neo4j = any(str(node.get("labels")).startswith(":") for node in nodes)
    from_neo4j |= any("label" in edge.attrib for edge in graph.iter("edge"))
    asked = "layer" in Columns(options.columns).by_name or "label" in options.edge_attributes or options.layer_columns
    named = any("layer" in edge for edge in edges)
    if from_neo4j and not asked and not named:
        for edge in edges:
            edge["layer"] = edge.pop("label", None)


def _title(key: Element) -> str:
    return key.get("attr.name") or key.get("yfiles.type") or key.attrib["id"]


def _data(element: Element, keys: dict[str, Element], where: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for data in element.findall("data"):
        if (key := keys.get(data.get("key", ""))) is None:
            raise InputError(f"{where}: no <key> declares {data.get('key')!r}. Add one.")
        if len(data) == 0:
            found[_title(key)] = typed(data.text, key.get("attr.type", ""), where)
            continue
        # yEd keeps labels and positions inside its drawing.
        found["label"] = data.findtext(".//NodeLabel") or data.findtext(".//EdgeLabel") or found.get("label")
        if (geometry := data.find(".//Geometry")) is not None:
            found |= {axis: typed(geometry.get(axis), "double", where) for axis in "xy"}
    return {title: value for title, value in found.items() if value is not None}


def write_graphml(links: pd.DataFrame, nodes: pd.DataFrame, directed: bool) -> bytes:
    """The file for `links` and `nodes`, with an edge per link."""
    import networkx

    keyed = to_networkx(links, nodes, directed)
    graph, stream = type(keyed)(), io.BytesIO()
    graph.add_nodes_from(keyed.nodes(data=True))
    graph.add_edges_from((*ends, at, data) for at, (*ends, data) in enumerate(keyed.edges(data=True)))  # unique ids
    networkx.write_graphml_xml(graph, stream)
    return checked_xml(stream.getvalue())
