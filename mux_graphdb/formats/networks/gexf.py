"""GEXF of any version. An edge's `layer` attribute, or Gephi's `kind`, names its layer.

    <graph defaultedgetype="undirected"><edges><edge source="a" target="b" kind="tube"/></edges></graph>

Nested nodes are flattened. The periods of a dynamic graph cannot be held, but `--columns time=start` reads a start.
"""

from __future__ import annotations

from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats.files import File
from mux_graphdb.formats.graphs import Graph
from mux_graphdb.formats.markup import checked_xml, parse_xml, required, typed
from mux_graphdb.model.tables import PAIR, LinkTable
from mux_graphdb.request import Request

_NAMESPACE = "http://gexf.net/1.3"
_TYPES = {"integer": "long", "floating": "double", "mixed-integer-float": "double", "boolean": "boolean"}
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


def read(file: File, options: Request) -> LinkTable:
    """The link table of `file`."""
    graphs = parse_xml(file).findall("graph")
    if len(graphs) != 1:
        raise InputError(f"{file.name} has {len(graphs)} <graph> elements, and GEXF has one.")
    graph = graphs[0]
    of_nodes, of_edges = (_Attributes(graph, of, file.name) for of in ("node", "edge"))
    found = Graph(file.name, graph.get("defaultedgetype") == "directed")
    for at, node in enumerate(graph.iter("node"), 1):
        where = f"{file.name}, node {at}"
        data = {key: node.get(key) for key in ("label", "pid")}
        if (position := node.find("position")) is not None:
            data |= {axis: typed(position.get(axis), "double", where) for axis in "xy"}
        found.add_node(required(node, "id", where), data | of_nodes.values(node, where))

    asked = " ".join([options.columns or "", *options.edge_attributes])  # as in --columns time=start
    for at, edge in enumerate(graph.iter("edge"), 1):
        where = f"{file.name}, edge {at}"
        data = {key: edge.attrib[key] for key in ("kind", "label") if edge.get(key)} | of_edges.values(edge, where)
        data |= {key: edge.attrib[key] for key in _TIMES if key in edge.attrib and key in asked}
        if weight := edge.get("weight") or edge.get("cardinal"):  # The second is the word of version 1.0.
            data["weight"] = typed(weight, "double", where)
        if data.get("kind") == data.get("layer"):
            data.pop("kind", None)
        for key in ("id", "networkx_key"):
            data.pop(key, None)
        source, target = (required(edge, end, where) for end in PAIR)
        direction = edge.get("type", graph.get("defaultedgetype", ""))
        found.add_edge(source, target, data, direction.lower() in ("directed", "dir"))
        has_period = bool(edge.attrib.keys() & set(_TIMES) - data.keys())
        found.left_out["periods of dynamic edges"] += len(edge.findall("spells/spell")) + has_period
    found.left_out["earlier values of dynamic attributes"] += of_nodes.replaced + of_edges.replaced
    return found.table(options, [])


def write_gexf(links: pd.DataFrame, nodes: pd.DataFrame, directed: bool) -> bytes:
    """The file for `links` and `nodes`, as GEXF 1.3. Gephi merges parallel edges unless their `kind` differs.

    Every column but an id, a node's label and an edge's weight is a declared attribute, whatever its name.
    """
    root = Element("gexf", xmlns=_NAMESPACE, version="1.3")
    graph = SubElement(root, "graph", defaultedgetype="directed" if directed else "undirected", mode="static")
    ends = pd.concat([links["source"], links["target"]]).drop_duplicates()
    if len(unlisted := ends[~ends.isin(nodes["id"])]):
        nodes = pd.concat([nodes, pd.DataFrame({"id": unlisted})], ignore_index=True)
    nodes = nodes.assign(label=nodes.get("label", nodes["id"]).astype("str").fillna(nodes["id"]))
    tables = {"node": (nodes, ["id", "label"]), "edge": (links, ["source", "target", "weight"])}
    declared = {
        of: _declare(graph, of, frame.drop(columns=own, errors="ignore")) for of, (frame, own) in tables.items()
    }
    for of, (frame, own) in tables.items():
        group = SubElement(graph, f"{of}s")
        for at, row in enumerate(frame.to_dict("records")):
            given = {name: _text(value) for name, value in row.items() if not pd.isna(value)}
            element = SubElement(group, of, {name: given[name] for name in own if name in given})
            if of == "edge":
                element.attrib |= {"id": str(at)} | ({"kind": given["layer"]} if "layer" in given else {})
            if found := [(id, given[name]) for name, id in declared[of].items() if name in given]:
                SubElement(element, "attvalues").extend(
                    Element("attvalue", {"for": id, "value": value}) for id, value in found
                )
    ElementTree.indent(root)
    return checked_xml(ElementTree.tostring(root, "utf-8", xml_declaration=True))


def _declare(graph: Element, of: str, frame: pd.DataFrame) -> dict[str, str]:
    """Declare the columns of `frame` as attributes of each node or edge, and give their ids."""
    ids = {name: f"{of[0]}{at}" for at, name in enumerate(frame.columns)}
    group = SubElement(graph, "attributes", {"class": of, "mode": "static"})
    for name, id in ids.items():
        kind = _TYPES.get(pd.api.types.infer_dtype(frame[name].dropna()), "string")
        SubElement(group, "attribute", id=id, title=name, type=kind)
    return ids


def _text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
