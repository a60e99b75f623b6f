"""Graphs of nodes and edges with attributes. An edge's `layer` names its layer; parallel edges are its links."""

from __future__ import annotations

from typing import Any

import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats import values
from mux_graphdb.formats.links import read_links
from mux_graphdb.formats.nodes import read_nodes
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.model.joining import can_name, node_labels, renamed_nodes
from mux_graphdb.model.tables import LinkTable
from mux_graphdb.request import Request


def read_graph(graph: Any, options: Request, name: str = "the graph", layer: str | None = None) -> LinkTable:
    """A multigraph's keys name layers if they are text. `layer` puts the whole graph in one."""
    if len({str(node) for node in graph}) < len(graph):
        raise InputError(f"{name} has two nodes that are the same as text, like 7 and '7'. Rename one.")
    keyed = (
        graph.edges(keys=True, data=True)
        if graph.is_multigraph()
        else ((a, b, 0, data) for a, b, data in graph.edges(data=True))
    )
    rows = [
        graph.graph.get("edge_default", {})
        | ({"layer": key} if isinstance(key, str) else {})
        | data
        | ({} if layer is None else {"layer": layer})
        | {"source": str(source), "target": str(target)}
        for source, target, key, data in keyed
    ]
    containers = 0

    def plain(data: dict[Any, Any]) -> dict[str, Any]:
        nonlocal containers
        place = data.get("viz", {}).get("position", {}) if isinstance(data.get("viz", {}), dict) else {}
        place = dict(zip("xy", data["pos"], strict=False)) if hasattr(data.get("pos"), "__iter__") else place
        found = {axis: place[axis] for axis in "xy" if axis in place} | graph.graph.get("node_default", {}) | data
        kept = {
            "attr_id" if key == "id" else str(key): value
            for key, value in found.items()
            if pd.api.types.is_scalar(value)
        }
        containers += len(found.keys() - {"viz", "pos"}) - len(kept.keys() - {"viz", "pos"})
        return kept

    nodes = [{"id": str(node)} | plain(data) for node, data in graph.nodes(data=True)]
    links = read_records(name, nodes, rows, [], graph.is_directed(), options)
    links.layers, links.graph = [] if layer is None else [layer], None
    links.left_out["node attributes that are lists or maps"] += containers
    return links


def read_records(
    name: str,
    nodes: list[dict[str, Any]],
    edges: list[dict[str, Any]],
    directions: list[bool],
    default: bool | None,
    options: Request,
) -> LinkTable:
    """The link table of a graph.

    Args:
        name: as messages show it.
        nodes: each with an `id`, and attributes. The end of an edge is a node even if it is not among them.
        edges: each with a `source`, a `target`, and attributes.
        directions: whether each edge is directed, where they can differ. Undirected ones then go both ways.
        default: whether the graph is directed, if `directions` is empty.
        options: how to read the edges' columns.
    """
    links = read_links(Sheet.of_records(edges, name, "edge"), options)
    links.directed, links.graph = any(directions) if directions else default, name
    if any(directions) and options.directed is not False:
        links.go_both_ways(links.rows["line"].isin([at for at, one_way in enumerate(directions, 1) if not one_way]))
    if all(node.get("label") == node["id"] for node in nodes):
        nodes = [{key: value for key, value in node.items() if key != "label"} for node in nodes]
    ends = {edge[end] for edge in edges for end in ("source", "target")} - {node["id"] for node in nodes}
    if nodes := nodes + [{"id": end} for end in sorted(ends)]:
        found = read_nodes(Sheet.of_records(nodes, name, "node", None), options, links.notes).nodes
        links.nodes = found.sort_values("id", ignore_index=True)
    return links


def node_record(id: str, attributes: dict[str, Any]) -> dict[str, Any]:
    """A node for `read_records`, with those of its `attributes` that have a value."""
    kept = {"attr_id" if key == "id" else key: value for key, value in attributes.items() if value is not None}
    return {"id": id} | kept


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

    def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
        return [{key: value for key, value in row.items() if not pd.isna(value)} for row in frame.to_dict("records")]

    graph = networkx.MultiDiGraph() if directed else networkx.MultiGraph()
    graph.add_nodes_from((row.pop("id"), row) for row in records(nodes))
    graph.add_edges_from((row.pop("source"), row.pop("target"), row.get("layer", 0), row) for row in records(links))
    return graph
