"""Graphs of nodes and edges with attributes. An edge's `layer` names its layer; parallel edges are its links."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats import values
from mux_graphdb.formats.links import read_links
from mux_graphdb.formats.nodes import read_nodes
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.model.joining import can_name, node_labels, renamed_nodes
from mux_graphdb.model.tables import PAIR, LinkTable
from mux_graphdb.request import Request

Record = dict[str, Any]
_NAMING = ("id", "key", "name", "label", "labels", "type")  # A list is no name of a node, nor of its type.


class Graph:
    """The nodes and edges that a parser finds one by one. The file `name` may say whether they are `directed`."""

    def __init__(self, name: str, directed: bool | None) -> None:
        self.name, self.directed = name, directed
        self.nodes: list[Record] = []
        self.edges: list[Record] = []
        self.directions: list[bool] = []  # whether each edge is directed, since they can differ
        self.left_out: Counter[str] = Counter()

    def plain(self, attributes: Record, lists: Collection[str] = ()) -> Record:
        """Those of the `attributes` that have one value, or a flat list where `lists` allows it. It counts the rest."""
        kept = {}
        for key, value in attributes.items():
            is_list = key in lists and isinstance(value, list | tuple | set | np.ndarray) and np.iterable(value)
            if all(map(pd.api.types.is_scalar, value if is_list else [value])):
                kept[key] = value
        self.left_out["attributes that are lists or maps"] += len(attributes) - len(kept)
        return kept

    def add_node(self, id: object, attributes: Record) -> None:
        kept = self.plain(attributes, may_be_lists(attributes))
        given = {str(key): value for key, value in kept.items() if value is not None}
        self.nodes.append({"id": str(id)} | {"attr_id" if key == "id" else key: given[key] for key in given})

    def add_edge(self, source: object, target: object, attributes: Record, directed: bool, key: object = None) -> None:
        """The `key` of a multigraph's edge names its layer if it is text, unless an attribute does."""
        layer = {"layer": key} if isinstance(key, str) else {}
        self.edges.append(layer | attributes | {"source": str(source), "target": str(target)})
        self.directions.append(directed)

    def table(self, options: Request, notes: list[str]) -> LinkTable:
        """The link table. The end of an edge is a node even if it was not added as one."""
        links = read_links(Sheet.of_records(self.edges, self.name, "edge"), options, notes)
        links.graph, links.directed = self.name, self.directed
        links.left_out += self.left_out
        if self.edges and (self.directed or any(self.directions)):
            links.directed = any(self.directions)
        if links.directed and options.directed is not False:
            undirected = [at for at, directed in enumerate(self.directions, 1) if not directed]
            links.go_both_ways(links.rows["line"].isin(undirected))
        nodes = self.nodes
        if all(node.get("label") == node["id"] for node in nodes):
            nodes = [{key: value for key, value in node.items() if key != "label"} for node in nodes]
        ends = {edge[end] for edge in self.edges for end in PAIR} - {node["id"] for node in nodes}
        if nodes := nodes + [{"id": end} for end in sorted(ends)]:
            found = read_nodes(Sheet.of_records(nodes, self.name, "node", None), options, links.notes).nodes
            links.nodes = found.sort_values("id", ignore_index=True)
        return links


def may_be_lists(node: Record) -> set[str]:
    """Those of a node's keys under which a list of words or a vector is kept."""
    return {key for key in node if str(key).lower() not in _NAMING}


def read_graph(graph: Any, options: Request, name: str = "the graph", layer: str | None = None) -> LinkTable:
    """The link table of a NetworkX graph. `layer` puts the whole graph in one."""
    if len({str(node) for node in graph}) < len(graph):
        raise InputError(f"{name} has two nodes that are the same as text, like 7 and '7'. Rename one.")
    found = Graph(name, graph.is_directed())
    for node, own in graph.nodes(data=True):
        data = graph.graph.get("node_default", {}) | own
        # NetworkX keeps a position in `pos` or, for GEXF, in `viz`.
        place = data.pop("viz").get("position", {}) if isinstance(data.get("viz"), dict) else {}
        place = dict(zip("xy", data.pop("pos"), strict=False)) if pd.api.types.is_list_like(data.get("pos")) else place
        found.add_node(node, {axis: place[axis] for axis in "xy" if axis in place} | data)
    edges = graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges(data=True)
    for source, target, *key, own in edges:
        keyed = {"layer": key[0]} if key and isinstance(key[0], str) else {}
        data = graph.graph.get("edge_default", {}) | keyed | own | ({} if layer is None else {"layer": layer})
        found.add_edge(source, target, data, graph.is_directed())
    links = found.table(options, [])
    links.layers, links.graph = [] if layer is None else [layer], None
    return links


def named_by_labels(links: LinkTable, name: str) -> LinkTable:
    """`links`, of the file `name`, with its nodes' labels in place of their ids if each has its own."""
    if not can_name(links):
        return links
    labels = node_labels(links)
    values.names(Sheet(name, links.nodes, unit="node"), labels, "label")
    return renamed_nodes(links, labels.to_dict(), f"{name}: the nodes are named by their {labels.name}.")


def to_networkx(links: pd.DataFrame, nodes: pd.DataFrame, directed: bool) -> Any:
    """A multigraph with an edge per row, keyed by its layer if it has one. `nodes` has id and attributes."""
    import networkx

    def records(frame: pd.DataFrame) -> list[Record]:
        return [{key: value for key, value in row.items() if not pd.isna(value)} for row in frame.to_dict("records")]

    graph = networkx.MultiDiGraph() if directed else networkx.MultiGraph()
    graph.add_nodes_from((row.pop("id"), row) for row in records(nodes))
    graph.add_edges_from((row.pop("source"), row.pop("target"), row.get("layer", 0), row) for row in records(links))
    return graph
