"""Builders that collect the links and nodes that a parser finds one by one, and the conversion of NetworkX graphs.

In a graph, an edge's attribute `layer` names its layer, and parallel edges are the links of one pair. Directed and
undirected links together make a directed network, in which the undirected ones go both ways.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats import values
from mux_graphdb.formats.delimited import numbered_lines
from mux_graphdb.formats.files import File
from mux_graphdb.formats.links import link_table, read_links
from mux_graphdb.formats.node_tables import read_nodes
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.messages import Message
from mux_graphdb.network.node_identity import can_name, join, node_labels, renamed_nodes
from mux_graphdb.network.tables import PAIR, LinkTable
from mux_graphdb.request import TableOptions

_Number = TypeVar("_Number", int, str)
UNKNOWN_CELLS = (*values.MISSING, "?", ".", "-")
_NUMBER = re.compile(values.NUMBER)
_ZERO = re.compile(r"[+-]?(?:0+(?:[.,]0*)?|[.,]0+)(?:[eE][+-]?[0-9]+)?")
_WHOLE = re.compile(r"[0-9]{1,18}")
Record = dict[str, Any]
_NAMING = ("id", "key", "name", "label", "labels", "type")  # A list is no name of a node, nor of its type.


class LinkBuilder:
    """Collects the links of a format that is parsed line by line, and makes its errors."""

    def __init__(self, name: str, options: TableOptions, unit: str = "line") -> None:
        self.name, self.options, self.unit = name, options.exact(), unit
        self.links: list[tuple[str, str, str, str, int, bool]] = []  # source, target, layer, weight, line, mutual
        self.nodes: list[dict[str, Any]] = []
        self.layers: list[str] = []
        self.notes: list[str] = []
        self.left_out: Counter[str] = Counter()

    def lines(self, file: File) -> Iterator[tuple[int, str]]:
        """The lines of `file` that hold anything, with their numbers."""
        return numbered_lines(file.text(self.options.encoding, self.notes), self.name)

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.name}, {self.unit} {line}: " + cause)

    def whole(self, word: str, line: int, what: str, most: int | None = None) -> int:
        """`word` as a whole number, which must be from 1 to `most` if that is given."""
        if not _WHOLE.fullmatch(word) or (most is not None and not 1 <= int(word) <= most):
            bounds = "" if most is None else f" from 1 to {most:,}"
            raise self.error(line, f"the {what} {word[:60]!r} is no whole number{bounds}.")
        return int(word)

    def add(self, source: str, target: str, layer: str, weight: str, line: int, mutual: bool = False) -> None:
        """Add a link. It is `mutual` if the file says that it has no direction."""
        self.links.append((source, target, layer, weight, line, mutual))

    def add_cell(self, source: str, target: str, layer: str, value: str, line: int, mutual: bool = False) -> None:
        """Add a cell of a matrix, which is a link unless it is zero, blank or unknown."""
        if _ZERO.fullmatch(value) or value.lower() == "false":
            return
        if is_number(value.replace(",", "").replace(".", "")):  # The decimal mark is decided later, for all cells.
            self.add(source, target, layer, value, line, mutual)
        elif value.lower() == "true":
            self.add(source, target, layer, "1", line, mutual)
        elif value.lower() in UNKNOWN_CELLS or source == target:
            self.left_out["cells of a matrix that are unknown"] += bool(value) and source != target
        else:
            raise self.error(line, f"the value {value[:60]!r} in the column {target[:60]!r} is not a number.")

    def table(self, directed: bool | None) -> LinkTable:
        """The link table. If it is `directed`, the mutual links go both ways."""
        links = LinkTable(notes=self.notes)
        if self.links:
            found = pd.DataFrame(self.links, columns=["source", "target", "layer", "weight", "line", "mutual"])
            cells = found.set_index("line").rename_axis(None)
            roles = ["source", "target", "layer", *(["weight"] if (cells["weight"] != "").any() else [])]
            sheet = Sheet(self.name, cells[roles].set_axis(range(len(roles)), axis=1), unit=self.unit)
            links = link_table(sheet, {role: cells[role] for role in roles}, self.options, self.notes)
            if directed and self.options.directed is not False:
                links.go_both_ways(links.rows["line"].isin(found["line"][found["mutual"]]))
        links.layers = [name for name in self._names(self.layers, "layer") if name]
        links.directed = directed
        links.left_out += self.left_out
        if self.nodes:
            sheet = Sheet.of_records(self.nodes, self.name, "node", None)
            sheet.cells[0] = self._names(sheet.cells[0], "node")
            links.nodes = read_nodes(sheet, self.options, links.notes).nodes
        return links

    def _names(self, given: Collection[str], what: str) -> pd.Series:
        """Names of nodes or layers, normalised as those in the links are."""
        column = pd.Series(list(given), range(1, len(given) + 1), "str")
        return values.names(Sheet(self.name, column.to_frame(), unit=what), column, what, required=False)

    def matrix_table(self) -> LinkTable:
        """The link table of matrices, which state no direction: they have one if they are not symmetric."""
        links = self.table(None)
        rows = links.rows[links.rows["source"] != links.rows["target"]]
        cells = set(zip(rows["source"], rows["target"], rows["layer"], rows["weight"].fillna(1), strict=True))
        if all((target, source, layer, weight) in cells for source, target, layer, weight in cells):
            return links
        order = {node: at for at, node in enumerate(links.nodes["id"])}

        def place(node: str) -> int:
            return order.get(node, int(node) if _WHOLE.fullmatch(node) else -1)

        if len({place(source) < place(target) for source, target, _, _ in cells}) == 1:
            links.notes.append(
                self.name + Message(" fills one triangle, which shows no direction. If it has one: {--directed}.")
            )
        else:
            links.directed = True
            links.notes.append(
                self.name + Message(" is not symmetric, and so directed. {--undirected} overrules that.")
            )
        return links


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def distinct_names(labels: dict[_Number, str], name: str, notes: list[str]) -> dict[_Number, str]:
    """Names by number. A label that several have gets its number added, and a missing one is the number."""
    labels = {number: label or str(number) for number, label in labels.items()}
    counts = Counter(labels.values())
    if shared := sum(count for count in counts.values() if count > 1):
        notes.append(f"{name}: {shared} labels are not unique, and got their number added.")
    return {number: label if counts[label] == 1 else f"{label} ({number})" for number, label in labels.items()}


class GraphBuilder:
    """Collects the nodes and edges of a graph with attributes. The file `name` may say whether it is `directed`."""

    def __init__(self, name: str, directed: bool | None) -> None:
        self.name, self.directed = name, directed
        self.nodes: list[Record] = []
        self.edges: list[Record] = []
        self.directions: list[bool] = []  # whether each edge is directed, since they can differ
        self.left_out: Counter[str] = Counter()

    def plain(self, attributes: Record, lists: Collection[str] = ()) -> Record:
        """The `attributes` that are scalars or, under a key in `lists`, flat lists. The others count as left out."""
        kept = {}
        for key, value in attributes.items():
            is_list = key in lists and isinstance(value, list | tuple | set | np.ndarray) and np.iterable(value)
            if all(map(pd.api.types.is_scalar, value if is_list else [value])):
                kept[key] = value
        self.left_out["attributes that are lists or maps"] += len(attributes) - len(kept)
        return kept

    def add_node(self, id: object, attributes: Record) -> None:
        kept = self.plain(attributes, list_keys(attributes))
        given = {str(key): value for key, value in kept.items() if value is not None}
        self.nodes.append({"id": str(id)} | {"attr_id" if key == "id" else key: given[key] for key in given})

    def add_edge(self, source: object, target: object, attributes: Record, directed: bool, key: object = None) -> None:
        """Add an edge. In a multigraph its `key` names its layer if it is text, unless an attribute does."""
        layer = {"layer": key} if isinstance(key, str) else {}
        self.edges.append(layer | attributes | {"source": str(source), "target": str(target)})
        self.directions.append(directed)

    def table(self, options: TableOptions, notes: list[str]) -> LinkTable:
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


def list_keys(node: Record) -> set[str]:
    """Those of a node's keys under which a list of words or a vector is kept."""
    return {key for key in node if str(key).lower() not in _NAMING}


def read_graph(graph: Any, options: TableOptions, name: str = "the graph", layer: str | None = None) -> LinkTable:
    """The link table of a NetworkX graph. `layer` puts the whole graph in one."""
    if len({str(node) for node in graph}) < len(graph):
        raise InputError(f"{name} has two nodes that are the same as text, like 7 and '7'. Rename one.")
    found = GraphBuilder(name, graph.is_directed())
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


def read_graphs(by_layer: Mapping[Any, Any], options: TableOptions) -> LinkTable:
    """Read a graph per layer. The graph under the key None holds the edges whose layer is not known."""
    parts = []
    for layer, graph in by_layer.items():
        if not hasattr(graph, "is_multigraph"):
            raise InputError(f"The layer {layer!r} is a {type(graph).__name__}; it must be a NetworkX graph.")
        parts.append(read_graph(graph, options, f"the graph {layer!r}", None if layer is None else str(layer)))
    return join(parts)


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
