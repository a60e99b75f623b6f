"""NetworkX graphs, GraphML and GEXF. An edge's `layer` attribute names its layer; parallel edges are its links."""

from __future__ import annotations

import io
import re
import warnings
from collections import Counter
from dataclasses import replace
from typing import Any

import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats.files import File
from mux_graphdb.formats.links import read_links
from mux_graphdb.formats.markup import check_xml
from mux_graphdb.formats.nodes import read_nodes
from mux_graphdb.formats.options import ReadOptions
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.model.tables import LinkTable


def read_graph(graph: Any, options: ReadOptions, name: str = "the graph", layer: str | None = None) -> LinkTable:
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
    links = read_links(Sheet.of_records(rows, name, "edge"), options)
    links.directed, links.layers = graph.is_directed(), [] if layer is None else [layer]

    def plain(data: dict[Any, Any]) -> dict[str, Any]:
        place = data.get("viz", {}).get("position", {}) if isinstance(data.get("viz", {}), dict) else {}
        place = dict(zip("xy", data["pos"], strict=False)) if hasattr(data.get("pos"), "__iter__") else place
        found = {axis: place[axis] for axis in "xy" if axis in place} | graph.graph.get("node_default", {}) | data
        kept = {
            "attr_id" if key == "id" else str(key): value
            for key, value in found.items()
            if pd.api.types.is_scalar(value)
        }
        links.left_out["node attributes that are lists or maps"] += len(found.keys() - {"viz", "pos"}) - len(
            kept.keys() - {"viz", "pos"}
        )
        return kept

    nodes = [{"id": str(node)} | plain(data) for node, data in graph.nodes(data=True)]
    if all(node.get("label") == node["id"] for node in nodes):
        nodes = [{key: value for key, value in node.items() if key != "label"} for node in nodes]
    if not nodes:
        return links
    return LinkTable.join([links, read_nodes(Sheet.of_records(nodes, name, "node", None), options, [])])


def read_xml_graph(file: File, options: ReadOptions) -> LinkTable:
    import networkx

    elements: Counter[str] = Counter()
    kinds: dict[str, str] = {}

    def note(tag: str, given: dict[str, str]) -> None:
        elements[tag.rpartition(":")[2]] += 1
        if tag == "edge" and "kind" in given and "id" in given:  # Gephi's parallel edges, which NetworkX does not read
            kinds[given["id"]] = given["kind"]

    check_xml(file, note)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            stream = io.BytesIO(file.data)
            read = (
                networkx.read_gexf(stream) if elements["gexf"] else networkx.read_graphml(stream, force_multigraph=True)
            )
    except MemoryError:
        raise
    except Exception as error:  # NetworkX passes on whatever a bad value raises
        raise InputError(f"{file.name} cannot be read as GraphML or GEXF: {error}.") from error

    graph = networkx.MultiDiGraph(**read.graph) if read.is_directed() else networkx.MultiGraph(**read.graph)
    graph.add_nodes_from(read.nodes(data=True))
    for source, target, data in read.edges(data=True):  # the keys here are the file's ids of edges, not layers
        given = {key: value for key, value in data.items() if key not in ("id", "networkx_key")}
        graph.add_edges_from(
            [(source, target, ({"kind": kinds[data["id"]]} if data.get("id") in kinds else {}) | given)]
        )
    links = read_graph(graph, options, file.name)
    links.left_out["edges of further graphs in the file"] += elements["edge"] - len(links.rows)
    links.left_out["ports"] += elements["port"]
    return replace(links, left_out=+links.left_out)


def to_networkx(links: pd.DataFrame, nodes: pd.DataFrame, directed: bool) -> Any:
    """A multigraph with an edge per row, keyed by its layer if it has one. `nodes` has id and attributes."""
    import networkx

    def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
        return [{key: value for key, value in row.items() if not pd.isna(value)} for row in frame.to_dict("records")]

    graph = networkx.MultiDiGraph() if directed else networkx.MultiGraph()
    graph.add_nodes_from((row.pop("id"), row) for row in records(nodes))
    graph.add_edges_from((row.pop("source"), row.pop("target"), row.get("layer", 0), row) for row in records(links))
    return graph


def write_xml_graph(links: pd.DataFrame, nodes: pd.DataFrame, directed: bool, gexf: bool) -> bytes:
    import networkx

    keyed = to_networkx(links, nodes, directed)
    graph = type(keyed)()
    graph.add_nodes_from(keyed.nodes(data=True))
    graph.add_edges_from((*ends, at, data) for at, (*ends, data) in enumerate(keyed.edges(data=True)))  # unique ids
    stream = io.BytesIO()
    (networkx.write_gexf if gexf else networkx.write_graphml_xml)(graph, stream)
    if re.search(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]", stream.getvalue()):
        raise InputError("A name holds a control character, which XML cannot. Export to CSV or Parquet.")
    return stream.getvalue()
