"""A graph as sorted arrays of node pairs, and a multiplex, which says which pairs are links in which layers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, check_layer
from mux_graphdb.network.arrays import Bools, Floats, Hashes, Ints, Names, locate, name_hashes, pair_hashes

if TYPE_CHECKING:
    from scipy import sparse


@dataclass(frozen=True, eq=False, kw_only=True)
class Graph:
    """Pairs of nodes, sorted by source and then target. An undirected pair has the smaller position first."""

    nodes: Names  # (nodes,)
    layers: tuple[str, ...]
    ends: Ints  # (edges, 2)
    directed: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        """(edges, layers), the shape of an array of cells."""
        return len(self.ends), len(self.layers)

    @cached_property
    def keys(self) -> Ints:
        """(edges,) one sorted number per pair."""
        return self.ends[:, 0].astype(np.int64) * len(self.nodes) + self.ends[:, 1]

    @cached_property
    def node_hashes(self) -> Hashes:
        """(nodes,) a hash of each name, from which random choices about the node are derived."""
        return name_hashes(self.nodes)

    @cached_property
    def edge_hashes(self) -> Hashes:
        """(edges,) a hash of the names of each edge's two ends."""
        return pair_hashes(self.node_hashes, self.ends, self.directed)

    @property
    def n_sides(self) -> int:
        """The number of `sides`."""
        return len(self.nodes) * (2 if self.directed else 1)

    @cached_property
    def sides(self) -> Ints:
        """(edges, 2) the side of each end.

        A side is what has a degree: a node or, if the graph is directed, its outgoing or its incoming half. The
        outgoing halves come first.
        """
        return np.asarray(self.ends + np.array([0, len(self.nodes) if self.directed else 0]))

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """(sides, edges); its product with cells gives degrees."""
        return incidence(self.sides, self.n_sides)

    def at_sides(self, cells: Floats) -> Floats:
        """(sides, layers) the sums of these (edges, layers) values, with no copy of them in another precision."""
        return np.asarray(self.incidence.astype(cells.dtype, copy=False) @ cells, float)

    def per_node(self, per_side: Floats) -> Floats:
        """Add each node's out-side and in-side."""
        return per_side[: len(self.nodes)] + per_side[len(self.nodes) :] if self.directed else per_side

    def find(self, source: Ints, target: Ints) -> Ints:
        """The position of each pair, or -1."""
        if not self.directed:
            source, target = np.minimum(source, target), np.maximum(source, target)
        return locate(self.keys, source.astype(np.int64) * len(self.nodes) + target)

    def node_positions(self, names: list[str]) -> Ints:
        """The position of each of these `names` among the nodes. An unknown one is refused."""
        positions: Ints = pd.Index(self.nodes).get_indexer(names)
        if (positions < 0).any():
            raise InputError(f"The network has no node {names[int(np.argmin(positions))]!r}.")
        return positions

    def layer_position(self, name: str) -> int:
        check_layer(name, self.layers)
        return self.layers.index(name)

    def _sizes(self) -> str:
        return f"{len(self.nodes):,} nodes, {len(self.ends):,} edges, {len(self.layers)} layers"

    def pair_name(self, edge: int) -> str:
        source, target = self.nodes[self.ends[edge]]
        return f"{source!r} {'->' if self.directed else '-'} {target!r}"

    @cached_property
    def _names(self) -> pd.api.extensions.ExtensionArray:
        return pd.array(self.nodes, dtype="str")

    def pairs(self, edge: Ints, layer: Ints | None = None) -> pd.DataFrame:
        """The names of the given pairs, or cells: source, target and, if given, layer."""
        columns = {"source": self._names.take(self.ends[edge, 0]), "target": self._names.take(self.ends[edge, 1])}
        if layer is not None:
            columns["layer"] = pd.array(self.layers, dtype="str").take(layer)
        return pd.DataFrame(columns)

    def matrix(self, values: Floats | Bools) -> sparse.csr_array:
        """(nodes, nodes) with a value per pair; symmetric unless directed. Zeros are not stored."""
        from scipy import sparse

        kept = np.flatnonzero(values)
        size = len(self.nodes)
        half = sparse.csr_array((values[kept].astype(float), tuple(self.ends[kept].T)), shape=(size, size))
        return half if self.directed else half + half.T


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Multiplex(Graph):
    """A whole multiplex network: a truth, or a sample of a reconstruction.

    Attributes:
        nodes: the ids, sorted.
        layers: their names.
        ends: (edges, 2) the positions of each edge's nodes.
        directed: whether edges have a direction.
        member: (edges, layers) whether each cell is a link.
        link_weights: the known weights, indexed by the numbers of their cells, or None. Any other link weighs 1.
    """

    member: Bools
    link_weights: pd.Series | None = None

    def __repr__(self) -> str:
        return f"<Multiplex: {self._sizes()}, {self.member.sum():,} links>"

    @property
    def links(self) -> pd.DataFrame:
        """A row per link, with source, target and layer."""
        return self.pairs(*np.nonzero(self.member))

    @property
    def degrees(self) -> Floats:
        """(nodes, layers); in and out together if directed."""
        return self.per_node(self.incidence @ self.member.astype(float))

    def adjacency(self, layer: str) -> sparse.csr_array:
        """Make one layer's adjacency matrix.

        Args:
            layer: its name.

        Returns:
            A sparse matrix, with rows and columns in the order of `nodes`.

        Raises:
            InputError: if there is no such layer.
        """
        return self.matrix(self.member[:, self.layer_position(layer)])

    def weights(self, layer: str) -> Floats:
        """Weigh one layer's links.

        Args:
            layer: its name.

        Returns:
            A weight for each edge, which is 0 for one that is not in the layer.
        """
        at = self.layer_position(layer)
        found = self.member[:, at].astype(float)
        if self.link_weights is not None:
            cells = self.keys[self.member[:, at]] * len(self.layers) + at
            found[self.member[:, at]] = self.link_weights.reindex(cells, fill_value=1.0)
        return found

    def to_networkx(self) -> Any:
        """Make a NetworkX graph.

        Returns:
            A MultiGraph or MultiDiGraph with all nodes, and an edge per link that is keyed by its `layer`. It has a
            `weight` if the links have any.
        """
        import networkx as nx

        graph = nx.MultiDiGraph() if self.directed else nx.MultiGraph()
        graph.add_nodes_from(self.nodes)
        links, (edge, layer) = self.links, np.nonzero(self.member)
        if self.link_weights is not None:
            cells = self.keys[edge] * len(self.layers) + layer
            links["weight"] = self.link_weights.reindex(cells, fill_value=1.0).array
        graph.add_edges_from(
            (row.pop("source"), row.pop("target"), row["layer"], row) for row in links.to_dict("records")
        )
        return graph

    def on(self, graph: Graph) -> Bools:
        """(edges of `graph`, layers) this network's cells on the pairs and layers of a graph with its nodes."""
        return self.at(graph.ends)[:, [self.layers.index(name) for name in graph.layers]]

    def at(self, ends: Ints) -> Bools:
        """(pairs, layers) the cells of the (pairs, 2) `ends`, which need not be edges."""
        edge = self.find(*ends.T)
        return np.asarray(self.member[edge] & (edge >= 0)[:, None])


def incidence(sides: Ints, size: int) -> sparse.csr_array:
    """(size, edges) the incidence matrix, with a one at both `sides` of each edge."""
    from scipy import sparse

    index = np.int32 if 2 * len(sides) < 2**31 else np.int64
    starts = np.arange(0, sides.size + 1, 2, dtype=index)
    return sparse.csc_array((np.ones(sides.size), sides.ravel().astype(index), starts), (size, len(sides))).tocsr()


def decode_pairs(keys: Ints, size: int) -> Ints:
    """(edges, 2) from the numbers of `Graph.keys`."""
    return np.column_stack(np.divmod(keys, max(size, 1)))


def pair_count(nodes: int, directed: bool = False) -> int:
    """How many pairs so many `nodes` have."""
    return nodes * (nodes - 1) // (1 if directed else 2)


def random_pairs(nodes: int, count: int, rng: np.random.Generator, directed: bool = False) -> Ints:
    """Distinct pairs, uniformly and in random order, as the numbers of `Graph.keys`."""
    # Number the pairs by one end and the step around a ring to the other; without direction, half the steps suffice.
    step, source = np.divmod(rng.choice(pair_count(nodes, directed), count, replace=False), nodes)
    target = (source + step + 1) % nodes
    if not directed:
        source, target = np.minimum(source, target), np.maximum(source, target)
    return np.asarray(source * nodes + target)


def components(ends: Ints, size: int) -> Ints:
    """(size,) the number of each node's connected component, whatever the layers and directions."""
    from scipy import sparse  # It is slow to load, and commands that only look need none of it.
    from scipy.sparse.csgraph import connected_components

    matrix = sparse.csr_array((np.ones(len(ends), bool), tuple(ends.T)), (size, size))
    return np.asarray(connected_components(matrix, directed=False)[1])
