"""Features of a pair of nodes that come from the aggregate alone, and so do not change when labels are held out.

They are degrees, common neighbours, clustering, and similarity in a spectral embedding. A pair that is no edge is
described as if it alone were added. Each search has a budget, past which neighbours are sampled by their names, so hubs
and cliques cost no more than other edges.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mux_graphdb.inference.conditioning import BLOCK_CELLS
from mux_graphdb.network import Bools, Floats, Graph, Ints
from mux_graphdb.network.arrays import F32, cap_within, locate, pair_hashes, ranges, uniform
from mux_graphdb.parallel import map_blocks

_SEARCH_BUDGET = 4_000_000  # One search takes at most this many steps over the whole network.
_MOST_TRIANGLES = 8  # An edge receives messages from at most this many triangles.
_MOST_COMPARED = 24  # An edge is compared with at most this many labelled edges at each end.
_DIMENSIONS = 32  # The nodes' embedding has this many dimensions.
Named = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Pairs:
    """Some pairs of nodes, with what the aggregate says of them."""

    ends: Ints  # (2, pairs)
    sides: Ints  # (2, pairs) as in `Graph.sides`
    edge: Ints  # (pairs,) each one's position among the edges, or -1
    reverse: Ints  # (pairs,) that of the edge in the other direction, or -1
    others: Floats  # (2, pairs) the number of other edges at each side
    common: Floats  # (pairs,) the number of common neighbours
    similarity: Floats  # (pairs,) the cosine between the two ends' embeddings
    triangles: sparse.csr_array  # (pairs, triangles) which of the sampled triangles are whose
    legs: Ints  # (2, triangles) the two other edges of each


class Neighbourhoods:
    """The aggregate, indexed to find any pair's triangles and similarity. Only the sides depend on directions."""

    def __init__(self, graph: Graph) -> None:
        self.graph, size = graph, len(graph.nodes)
        self.incidence = graph.incidence.astype(F32)
        self.side_degree = np.diff(self.incidence.indptr).astype(F32)
        # A half is an edge seen from one end: half 2e from its source, and half 2e + 1 from its target.
        pivot, self.other = graph.ends.ravel(), graph.ends[:, ::-1].ravel()
        self.degree = np.bincount(pivot, minlength=size)
        keys = pivot.astype(np.int64) * size + self.other
        self._halves = np.argsort(keys, kind="stable").astype(np.int32)
        self._keys, self._first_half = keys[self._halves], np.cumsum(self.degree) - self.degree
        self._probes = cap_within(self.degree[graph.ends].min(1), _SEARCH_BUDGET)
        adjacency = sparse.csr_array((np.ones(len(pivot), F32), (pivot, self.other)), (size, size))
        self.walk = (sparse.diags_array(1 / np.maximum(self.degree, 1).astype(F32)) @ adjacency).tocsr()
        self.embedding = self._embed(adjacency)
        self.rank = np.argsort(np.argsort(self.embedding @ self.embedding[self.degree > 0].std(0), kind="stable"))

    def pairs(self, ends: Ints) -> Pairs:
        """Describe the (pairs, 2) `ends`, of which an undirected pair has the smaller position first."""
        graph, both = self.graph, np.ascontiguousarray(ends.T)
        source, target = both
        edge = graph.find(source, target).astype(np.int32)
        sides = np.stack([source, target + len(graph.nodes) * graph.directed])
        reverse = graph.find(target, source) if graph.directed else np.full(len(ends), -1, np.int32)
        others = self.side_degree[sides] - (edge >= 0)
        common, triangles, legs = self._triangles(ends)
        return Pairs(both, sides, edge, reverse, others, common, self.similarity(source, target), triangles, legs)

    def similarity(self, first: Ints, second: Ints) -> Floats:
        """The cosine between the embeddings of each pair of nodes, which is high if they share neighbours."""
        return np.asarray(np.einsum("ij,ij->i", self.embedding.take(first, 0), self.embedding.take(second, 0)))

    def _triangles(self, ends: Ints) -> tuple[Floats, sparse.csr_array, Ints]:
        """The `common`, `triangles` and `legs` of `Pairs`. They are sought from the end of lower degree."""
        swap = self.degree[ends[:, 0]] > self.degree[ends[:, 1]]
        near, far = np.where(swap, ends[:, 1], ends[:, 0]), np.where(swap, ends[:, 0], ends[:, 1])
        degree = self.degree[near]
        probes = np.minimum(degree, self._probes)
        pair = np.repeat(np.arange(len(ends)), probes)
        start = (uniform(pair_hashes(self.graph.node_hashes, ends, False), 0) * degree).astype(int)
        first = self._halves[self._first_half[near[pair]] + ranges(start, probes) % degree[pair]]
        second = locate(self._keys, far[pair].astype(np.int64) * len(self.degree) + self.other[first])
        closed = np.flatnonzero(second >= 0)
        found = np.bincount(pair[closed], minlength=len(ends))
        kept = np.minimum(found, _MOST_TRIANGLES)
        closed = closed[ranges(np.cumsum(found) - found, kept)]
        layout = np.ones(len(closed), F32), np.arange(len(closed)), np.append(0, np.cumsum(kept))
        legs = np.stack([first[closed], self._halves[second[closed]]]) // 2
        common = (found * degree / np.maximum(probes, 1)).astype(F32)
        return common, sparse.csr_array(layout, (len(ends), len(closed))), legs

    def _embed(self, adjacency: sparse.csr_array) -> Floats:
        """(nodes, dimensions) unit vectors whose products follow shared neighbours, by subspace iteration."""
        active = self.degree > 0  # Nodes without edges must change nothing.
        scale = sparse.diags_array((1 / np.sqrt(self.degree + self.degree[active].mean())).astype(F32))
        matrix = (scale @ (adjacency + sparse.eye_array(len(active), dtype=F32)) @ scale).tocsr()
        streams = np.arange(min(_DIMENSIONS, int(active.sum())), dtype=np.uint64)
        basis = ((uniform(self.graph.node_hashes[:, None], streams) - 0.5) * active[:, None]).astype(F32)
        for _ in range(3):
            basis = matrix @ (matrix @ basis)
            values, vectors = np.linalg.eigh(basis.T.astype(float) @ basis)
            # Of all orthonormal bases this one is nearest to the former, so a small change of the network stays small.
            basis = basis @ (vectors / np.sqrt(np.maximum(values, values[-1] * 1e-10)) @ vectors.T).astype(F32)
        basis = matrix @ basis
        return np.asarray(basis / np.maximum(np.linalg.norm(basis, axis=1, keepdims=True), 1e-12))


class IncidentLabels:
    """Finds the labelled edges that share a side with a pair. At a hub, those with the most similar far ends."""

    def __init__(self, around: Neighbourhoods, labelled: Bools) -> None:
        self.around, sides = around, around.graph.sides.ravel()
        halves = np.flatnonzero(np.repeat(labelled, 2)).astype(np.int32)
        keys = self._key(sides[halves], around.other[halves])
        order = np.argsort(keys, kind="stable")
        self.halves, self.keys = halves[order], keys[order]
        self.count = np.bincount(sides[halves], minlength=around.graph.n_sides)
        self.first = np.cumsum(self.count) - self.count
        self.cap = min(cap_within(self.count[sides], _SEARCH_BUDGET), _MOST_COMPARED)

    def of(self, pairs: Pairs) -> sparse.csr_array:
        """(2 * pairs, edges) the similarity of the far ends, for the labelled edges at each source, then target."""
        side, other = pairs.sides.ravel(), pairs.ends[::-1].ravel()
        key = self._key(side, other)
        place = np.searchsorted(self.keys, key)
        # A labelled edge skips itself, so that its features do not leak that it is labelled.
        own = np.searchsorted(self.keys, key, side="right") - place
        available = self.count[side] - own
        taken = np.minimum(available, self.cap)
        start = np.clip(place - taken // 2, self.first[side], self.first[side] + available - taken)
        row, at = np.repeat(np.arange(len(side)), taken), ranges(start, taken)
        halves = self.halves[at + (at >= place[row]) * own[row]]
        layout = (
            self.around.similarity(other[row], self.around.other[halves]),
            halves // 2,
            np.append(0, taken.cumsum()),
        )
        return sparse.csr_array(layout, (len(side), len(self.around.graph.ends)))

    def _key(self, side: Ints, other: Ints) -> Ints:
        return np.asarray(side.astype(np.int64) * len(self.around.rank) + self.around.rank[other])


class Topology:
    """All edges in blocks, and the named topological features of any pair."""

    def __init__(self, graph: Graph, block_cells: int = BLOCK_CELLS) -> None:
        self.graph, self.around = graph, Neighbourhoods(graph)
        self._step = max(block_cells // len(graph.layers), 32)
        self.blocks = self.in_blocks(graph.ends)
        degree = np.maximum(self.around.degree, 1)
        common = np.concatenate([block.common for block in self.blocks])
        closed = np.bincount(graph.ends.ravel(), np.repeat(common, 2), len(degree))
        self._clustering = np.sqrt(np.minimum(closed / np.maximum(degree * (degree - 1), 1), 1)).astype(F32)
        self._around = (self.around.walk @ np.log(degree) / 2).astype(F32)
        raw = np.hstack(map_blocks(lambda block: np.stack(list(self._raw(block).values())), self.blocks))
        self._mean, self._spread = raw.mean(1, dtype=float).astype(F32), raw.std(1, dtype=float).astype(F32) + F32(0.02)
        names = list(self._raw(self.blocks[0]))
        self.of_network = {f"mean {name}": value for name, value in zip(names, self._mean, strict=True)}
        self.of_network |= {f"spread of {name}": value for name, value in zip(names, self._spread, strict=True)}

    def in_blocks(self, ends: Ints) -> list[Pairs]:
        """Describe the (pairs, 2) `ends`, a block at a time."""
        return map_blocks(lambda at: self.around.pairs(ends[at : at + self._step]), range(0, len(ends), self._step))

    def of_pairs(self, pairs: Pairs) -> tuple[Named, Named]:
        """(pairs,) each pair's features as they are, and standardised among this network's edges."""
        raw = self._raw(pairs)
        scaled = np.clip((np.stack(list(raw.values())) - self._mean[:, None]) / self._spread[:, None], -4, 4)
        return raw, {f"relative {name}": values for name, values in zip(raw, scaled, strict=True)}

    def of_ends(self, pairs: Pairs) -> Named:
        """(2, pairs) the features of each end."""
        return {
            "degree": np.log(self._degree(pairs)) / 2,
            "side degree": np.log1p(pairs.others) / 2,
            "clustering": self._clustering[pairs.ends],
            "degrees around": self._around[pairs.ends],
            "direction": np.array([[1], [-1]], F32) * self.graph.directed,
        }

    def _degree(self, pairs: Pairs) -> Floats:
        return np.asarray((self.around.degree[pairs.ends] + (pairs.edge < 0)).astype(F32))

    def _raw(self, pairs: Pairs) -> Named:
        degree, common = self._degree(pairs), pairs.common
        found = {
            "common": np.log1p(common) / 2,
            "jaccard": np.sqrt(common / np.maximum(degree.sum(0) - common, common + 1)),
            "contained": common / np.maximum(degree.min(0) - 1, np.maximum(common, 1)),
            "likeness": pairs.similarity,
            "mutual": (pairs.reverse >= 0).astype(F32),
        }
        ends = self.of_ends(pairs)
        for name in ("side degree", "clustering", "degrees around"):
            # The ends of an undirected pair have no order, so the smaller value comes first.
            first, second = ends[name] if self.graph.directed else (ends[name].min(0), ends[name].max(0))
            found |= {f"first {name}": first, f"second {name}": second}
        return found
