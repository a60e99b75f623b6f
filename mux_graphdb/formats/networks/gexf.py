"""GEXF of any version. An edge's `layer` attribute, or Gephi's `kind`, names its layer.

    <graph defaultedgetype="undirected"><edges><edge source="a" target="b" kind="tube"/></edges></graph>

Nested nodes are flattened. The periods of a dynamic graph cannot be held, but `--columns time=start` reads a start.
"""

from __future__ import annotations

from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats.files import File
from mux_graphdb.formats.graphs import node_record, read_records, write_xml
from mux_graphdb.formats.markup import parse_xml, required, typed
from mux_graphdb.formats.options import Reading
from mux_graphdb.model.tables import LinkTable

_NAMESPACE = "http://gexf.net/1.3"
_TIMES = ("start", "end", "timestamp")


class _Attributes:
    """What a graph declares for its nodes or for its edges."""

    def __init__(self, graph: Element, of: str, name: str) -> None:
        self.declared = {"weight": ("weight", "double")} if of == "edge" else {}  # the title and type by id
        self.defaults: dict[str, Any] = {}
        self.replaced = 0  # values that a later one of the same attribute took the place of
        for group in graph.findall("attributes"):
            for attribute in group.findall("attribute") if group.get("class") == of else ():
                id, kind = required(attribute, "id", name), attribute.get("type", "string").lower()
                title = "weight" if id == "weight" and of == "edge" else attribute.get("title", id)
                self.declared[id] = title, kind
                if (default := typed(attribute.findtext("default"), kind, name)) is not None:
                    self.defaults[title] = default

    def values(self, element: Element, where: str) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for value in element.findall("attvalues/attvalue"):
            if (id := value.get("for", value.get("id", ""))) not in self.declared:
                raise InputError(f"{where}: no <attribute> declares {id!r}. Add one.")
            title, kind = self.declared[id]
            self.replaced += title in found
            found[title] = typed(value.get("value"), kind, where)
        return self.defaults | {title: value for title, value in found.items() if value is not None}


def read(file: File, options: Reading) -> LinkTable:
    """The link table of `file`."""
    graphs = parse_xml(file).findall("graph")
    if len(graphs) != 1:
        raise InputError(f"{file.name} has {len(graphs)} <graph> elements, and GEXF has one.")
    graph = graphs[0]
    of_nodes, of_edges = (_Attributes(graph, of, file.name) for of in ("node", "edge"))
    nodes: dict[str, dict[str, Any]] = {}
    for at, node in enumerate(graph.iter("node"), 1):
        where = f"{file.name}, node {at}"
        data = {key: node.get(key) for key in ("label", "pid")}
        if (position := node.find("position")) is not None:
            data |= {axis: typed(position.get(axis), "double", where) for axis in "xy"}
        id = required(node, "id", where)
        nodes[id] = nodes.get(id, {}) | node_record(id, data | of_nodes.values(node, where))

    edges, directions, periods = [], [], 0
    asked = " ".join([options.columns or "", *options.edge_attributes])  # as in --columns time=start
    default = graph.get("defaultedgetype", "undirected")
    for at, edge in enumerate(graph.iter("edge"), 1):
        where = f"{file.name}, edge {at}"
        data = {key: edge.attrib[key] for key in ("kind", "label") if edge.get(key)} | of_edges.values(edge, where)
        for key in _TIMES:
            if key in edge.attrib and key in asked:
                data[key] = edge.attrib[key]
        if weight := edge.get("weight") or edge.get("cardinal"):  # The second is the word of version 1.0.
            data["weight"] = typed(weight, "double", where)
        if data.get("kind") == data.get("layer"):
            data.pop("kind", None)
        for key in ("id", "networkx_key"):
            data.pop(key, None)
        edges.append(data | {end: required(edge, end, where) for end in ("source", "target")})
        directions.append(edge.get("type", default).lower() in ("directed", "dir"))
        periods += len(edge.findall("spells/spell")) + bool(edge.attrib.keys() & set(_TIMES) - data.keys())
    links = read_records(file.name, list(nodes.values()), edges, directions, default == "directed", options)
    links.left_out["periods of dynamic edges"] += periods
    links.left_out["earlier values of dynamic attributes"] += of_nodes.replaced + of_edges.replaced
    links.left_out = +links.left_out
    return links


def write_gexf(links: pd.DataFrame, nodes: pd.DataFrame, directed: bool) -> bytes:
    """The file for `links` and `nodes`, as GEXF 1.3. Gephi merges parallel edges unless their `kind` differs."""
    import networkx

    written = write_xml(links, nodes, directed, networkx.write_gexf)
    root = parse_xml(File("the export", lambda: written))
    root.attrib = {"xmlns": _NAMESPACE, "version": "1.3"}
    layer = root.find("graph/attributes[@class='edge']/attribute[@title='layer']")
    for edge in root.iter("edge") if layer is not None else ():
        for value in edge.iter("attvalue"):
            if layer is not None and value.get("for") == layer.get("id"):
                edge.set("kind", value.attrib["value"])
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))
