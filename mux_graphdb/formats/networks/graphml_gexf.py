"""Readers and writers of the two XML formats of graphs.

In GraphML, an edge's `layer` attribute names its layer. Failing that, Neo4j's `label` does, or each of several graphs
in a file is one. A node is named by its id, or by its `name` where the ids are igraph's `n0`, `n1` and so on.

    <key id="k" for="edge" attr.name="layer"/>
    <graph edgedefault="undirected"><edge source="a" target="b"><data key="k">tube</data></edge></graph>

Nested graphs are flattened. Hyperedges and ports are left out.

In GEXF of any version, an edge's `layer` attribute, or Gephi's `kind`, names its layer.

    <graph defaultedgetype="undirected"><edges><edge source="a" target="b" kind="tube"/></edges></graph>

Nested nodes are flattened. The periods of a dynamic graph are left out, but `--columns time=start` reads a start.
"""

from __future__ import annotations

import io
import re
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats.builders import GraphBuilder, Record, distinct_names, named_by_labels, to_networkx
from mux_graphdb.formats.column_roles import Columns
from mux_graphdb.formats.files import File, xml_elements
from mux_graphdb.network.node_identity import are_counters, join
from mux_graphdb.network.tables import PAIR, LinkTable, check_layer_count
from mux_graphdb.request import TableOptions

_NAMESPACE = "http://gexf.net/1.3"
_TYPES = {"integer": "long", "floating": "double", "mixed-integer-float": "double", "boolean": "boolean"}
_TIMES = ("start", "end", "timestamp")


def read_graphml(file: File, options: TableOptions) -> LinkTable:
    root = _root(file)
    keys = {_required(key, "id", file.name): key for key in root.findall("key")}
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


def _read_graph(graph: Element, keys: dict[str, Element], name: str, options: TableOptions) -> LinkTable:
    found = GraphBuilder(name, graph.get("edgedefault") == "directed")
    of_nodes, of_edges = _defaults(keys, "node", name), _defaults(keys, "edge", name)
    for at, node in enumerate(graph.iter("node"), 1):
        where = f"{name}, node {at}"
        id = _required(node, "id", where)
        found.add_node(id, {"labels": node.get("labels")} | of_nodes | _data(node, keys, where))
    for inner in graph.iter("graph"):
        default = inner.get("edgedefault", graph.get("edgedefault")) == "directed"
        for edge in inner.findall("edge"):
            where = f"{name}, edge {len(found.edges) + 1}"
            data = of_edges | ({"label": edge.get("label")} if edge.get("label") else {}) | _data(edge, keys, where)
            data.pop("id", None)
            source, target = (_required(edge, end, where) for end in PAIR)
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
    found = {_title(key): _typed(key.findtext("default"), key.get("attr.type", ""), name) for key in own}
    return {title: value for title, value in found.items() if value is not None}


def _label_as_layer(graph: Element, found: GraphBuilder, options: TableOptions) -> None:
    """Take each edge's `label` for its layer, if Neo4j wrote the file. In other files a label is free text."""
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
            found[_title(key)] = _typed(data.text, key.get("attr.type", ""), where)
            continue
        # yEd keeps labels and positions inside its drawing.
        found["label"] = data.findtext(".//NodeLabel") or data.findtext(".//EdgeLabel") or found.get("label")
        if (geometry := data.find(".//Geometry")) is not None:
            found |= {axis: _typed(geometry.get(axis), "double", where) for axis in "xy"}
    return {title: value for title, value in found.items() if value is not None}


def write_graphml(links: pd.DataFrame, nodes: pd.DataFrame, directed: bool) -> bytes:
    """The file for `links` and `nodes`, with an edge per link."""
    import networkx

    keyed = to_networkx(links, nodes, directed)
    graph, stream = type(keyed)(), io.BytesIO()
    graph.add_nodes_from(keyed.nodes(data=True))
    graph.add_edges_from((*ends, at, data) for at, (*ends, data) in enumerate(keyed.edges(data=True)))  # unique ids
    networkx.write_graphml_xml(graph, stream)
    return _checked_xml(stream.getvalue())


class _Attributes:
    """What a graph declares for its nodes or for its edges."""

    def __init__(self, graph: Element, of: str, name: str) -> None:
        self.declared = {"weight": ("weight", "double")} if of == "edge" else {}  # the title and type by id
        self.defaults: dict[str, Any] = {}
        self.replaced = 0  # values that a later one of the same attribute took the place of
        for group in graph.findall("attributes"):
            for attribute in group.findall("attribute") if group.get("class") == of else ():
                id, kind = _required(attribute, "id", name), attribute.get("type", "string").lower()
                title = "weight" if id == "weight" and of == "edge" else attribute.get("title", id)
                self.declared[id] = title, kind
                if (default := _typed(attribute.findtext("default"), kind, name)) is not None:
                    self.defaults[title] = default

    def values(self, element: Element, where: str) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for value in element.findall("attvalues/attvalue"):
            if (id := value.get("for", value.get("id", ""))) not in self.declared:
                raise InputError(f"{where}: no <attribute> declares {id!r}. Add one.")
            title, kind = self.declared[id]
            self.replaced += title in found
            found[title] = _typed(value.get("value"), kind, where)
        return self.defaults | {title: value for title, value in found.items() if value is not None}


def read_gexf(file: File, options: TableOptions) -> LinkTable:
    graphs = _root(file).findall("graph")
    if len(graphs) != 1:
        raise InputError(f"{file.name} has {len(graphs)} <graph> elements, and GEXF has one.")
    graph = graphs[0]
    of_nodes, of_edges = (_Attributes(graph, of, file.name) for of in ("node", "edge"))
    found = GraphBuilder(file.name, graph.get("defaultedgetype") == "directed")
    for at, node in enumerate(graph.iter("node"), 1):
        where = f"{file.name}, node {at}"
        data = {key: node.get(key) for key in ("label", "pid")}
        if (position := node.find("position")) is not None:
            data |= {axis: _typed(position.get(axis), "double", where) for axis in "xy"}
        found.add_node(_required(node, "id", where), data | of_nodes.values(node, where))

    asked = " ".join([options.columns or "", *options.edge_attributes])  # as in --columns time=start
    for at, edge in enumerate(graph.iter("edge"), 1):
        where = f"{file.name}, edge {at}"
        data = {key: edge.attrib[key] for key in ("kind", "label") if edge.get(key)} | of_edges.values(edge, where)
        data |= {key: edge.attrib[key] for key in _TIMES if key in edge.attrib and key in asked}
        if weight := edge.get("weight") or edge.get("cardinal"):  # The second is the word of version 1.0.
            data["weight"] = _typed(weight, "double", where)
        if data.get("kind") == data.get("layer"):
            data.pop("kind", None)
        for key in ("id", "networkx_key"):
            data.pop(key, None)
        source, target = (_required(edge, end, where) for end in PAIR)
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
    node_attributes, node_elements = _gexf_table("node", nodes, ["id", "label"])
    edge_attributes, edge_elements = _gexf_table("edge", links, [*PAIR, "weight"])
    graph.extend([node_attributes, edge_attributes, node_elements, edge_elements])
    ElementTree.indent(root)
    return _checked_xml(ElementTree.tostring(root, "utf-8", xml_declaration=True))


def _gexf_table(of: str, frame: pd.DataFrame, built_in: list[str]) -> tuple[Element, Element]:
    """The declarations of the columns that are not `built_in`, and an element for each node or edge of `frame`."""
    ids = {name: f"{of[0]}{at}" for at, name in enumerate(frame.columns.difference(built_in, sort=False))}
    declarations, elements = Element("attributes", {"class": of, "mode": "static"}), Element(f"{of}s")
    for name, id in ids.items():
        kind = _TYPES.get(pd.api.types.infer_dtype(frame[name].dropna()), "string")
        SubElement(declarations, "attribute", id=id, title=name, type=kind)
    for at, row in enumerate(frame.to_dict("records")):
        given = {name: str(own).lower() if isinstance(own, bool) else str(own) for name, own in row.items()}
        given = {name: text for name, text in given.items() if not pd.isna(row[name])}
        element = SubElement(elements, of, {name: given[name] for name in built_in if name in given})
        if of == "edge":
            element.attrib |= {"id": str(at)} | ({"kind": given["layer"]} if "layer" in given else {})
        if found := [Element("attvalue", {"for": ids[name], "value": given[name]}) for name in given if name in ids]:
            SubElement(element, "attvalues").extend(found)
    return declarations, elements


def _root(file: File) -> Element:
    return [*xml_elements(file)][-1]


def _checked_xml(written: bytes) -> bytes:
    """Return the XML that was `written`, unless it holds a character that XML does not allow."""
    if re.search(rb"[\x00-\x08\x0b-\x1f]|\xef\xbf[\xbe\xbf]", written):  # A bare return would become a line feed.
        raise InputError("A name holds a control character, which XML cannot. Export to CSV or Parquet.")
    return written


def _required(element: Element, key: str, where: str) -> str:
    """The attribute `key` of `element`. Its lack is refused, with `where` as the place."""
    if key not in element.attrib:
        raise InputError(f"{where}: the <{element.tag}> has no {key}. Add it.")
    return element.attrib[key]


def _typed(text: str | None, kind: str, where: str) -> Any:
    """`text` as the declared `kind` of an attribute of GraphML or GEXF, or None if it is empty."""
    if not text or (not text.strip() and kind != "string"):
        return None
    try:
        if kind in ("int", "integer", "long", "short", "byte"):
            return int(text) if abs(int(text)) < 2**63 else text
        if kind in ("float", "double", "bigdecimal"):
            return float(text)
        if kind == "boolean":
            return {"true": True, "1": True, "false": False, "0": False}[text.strip().lower()]
    except (ValueError, KeyError):
        if text.strip() in ("NA", "NaN", "null"):
            return None
        raise InputError(f"{where}: {text[:60]!r} is no {kind}, as its attribute is declared to be.") from None
    return text
