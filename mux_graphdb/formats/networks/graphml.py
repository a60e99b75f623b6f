"""GraphML. An edge's `layer` attribute names its layer. Failing that, each of several graphs in a file is one.

    <key id="k" for="edge" attr.name="layer"/>
    <graph edgedefault="undirected"><edge source="a" target="b"><data key="k">tube</data></edge></graph>

Nested graphs are flattened. Hyperedges and ports cannot be held.
"""

from __future__ import annotations

import io
from xml.etree.ElementTree import Element

import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats.columns import Columns
from mux_graphdb.formats.files import File
from mux_graphdb.formats.graphs import Graph, Record, named_by_labels, to_networkx
from mux_graphdb.formats.listing import distinct_names
from mux_graphdb.formats.markup import checked_xml, parse_xml, required, typed
from mux_graphdb.ingest.batch import check_layer_count
from mux_graphdb.model.joining import are_counters, join
from mux_graphdb.model.tables import PAIR, LinkTable
from mux_graphdb.request import Request


def read(file: File, options: Request) -> LinkTable:
    """The link table of `file`."""
    root = parse_xml(file)
    keys = {required(key, "id", file.name): key for key in root.findall("key")}
    if not (graphs := root.findall("graph")):
        raise InputError(f"{file.name} has no <graph>, and so is no GraphML.")
    check_layer_count(len(graphs))
    parts = [_read_graph(graph, keys, file.name, options) for graph in graphs]
    if len(graphs) > 1:
        titles = {at: _graph_title(graph, keys, file.name) for at, graph in enumerate(graphs, 1)}
        for part, layer in zip(parts, distinct_names(titles, file.name, []).values(), strict=True):
            if len(part.rows) and (part.rows["layer"] == "").all():
                part.rows = part.rows.assign(layer=layer)
                part.notes.append(f"{file.name} holds several graphs. Each whose edges name no layer is one.")
    return join(parts)


def _graph_title(graph: Element, keys: dict[str, Element], name: str) -> str:
    data = _data(graph, keys, name)
    return str(data.get("layer") or data.get("name") or graph.get("id", ""))


def _read_graph(graph: Element, keys: dict[str, Element], name: str, options: Request) -> LinkTable:
    found = Graph(name, graph.get("edgedefault") == "directed")
    of_nodes, of_edges = _defaults(keys, "node", name), _defaults(keys, "edge", name)
    for at, node in enumerate(graph.iter("node"), 1):
        where = f"{name}, node {at}"
        id = required(node, "id", where)
        found.add_node(id, {"labels": node.get("labels")} | of_nodes | _data(node, keys, where))
    for inner in graph.iter("graph"):
        default = inner.get("edgedefault", graph.get("edgedefault")) == "directed"
        for edge in inner.findall("edge"):
            where = f"{name}, edge {len(found.edges) + 1}"
            data = of_edges | ({"label": edge.get("label")} if edge.get("label") else {}) | _data(edge, keys, where)
            data.pop("id", None)
            source, target = (required(edge, end, where) for end in PAIR)
            found.add_edge(source, target, data, edge.get("directed", str(default)).lower() in ("true", "1"))
    for tag in ("port", "hyperedge"):
        found.left_out[f"{tag}s"] += len(graph.findall(f".//{tag}"))
    _label_as_layer(graph, found, options)
    links = found.table(options, [])
    ids = links.nodes["id"]
    # The ids that igraph writes, n0, n1 and so on, mean nothing outside their file.
    if "name" in links.nodes and are_counters(ids) and ids.str.startswith("n").all() and (ids == "n0").any():
        return named_by_labels(links, name)
    return links


def _defaults(keys: dict[str, Element], tag: str, name: str) -> Record:
    """The values that the `keys` give each element of this `tag` that has none of its own."""
    own = [key for key in keys.values() if key.get("for", "all") in (tag, "all")]
    found = {_title(key): typed(key.findtext("default"), key.get("attr.type", ""), name) for key in own}
    return {title: value for title, value in found.items() if value is not None}


def _label_as_layer(graph: Element, found: Graph, options: Request) -> None:
    """Neo4j writes a relationship's type as its `label`, and a node's as its `labels`. Others' labels are free text."""
    from_neo4j = any(str(node.get("labels")).startswith(":") for node in found.nodes)
    from_neo4j |= any("label" in edge.attrib for edge in graph.iter("edge"))
    asked = "layer" in Columns(options.columns).by_name or "label" in options.edge_attributes or options.layer_columns
    if from_neo4j and not asked and not any("layer" in edge for edge in found.edges):
        for edge in found.edges:
            edge["layer"] = edge.pop("label", None)


def _title(key: Element) -> str:
    return key.get("attr.name") or key.get("yfiles.type") or key.attrib["id"]


def _data(element: Element, keys: dict[str, Element], where: str) -> Record:
    found: Record = {}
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
