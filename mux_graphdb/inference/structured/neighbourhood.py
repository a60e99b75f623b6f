"""What the aggregate alone tells: triangles, which nodes resemble each other, and each edge's place.

Each search has a budget. Past it neighbours are sampled, by their names, so hubs and cliques cost no more
than other edges.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from mux_graphdb.model import Bools, Floats, Graph, Ints
from mux_graphdb.model.arrays import locate, ranges
from mux_graphdb.model.hashing import uniform

_PROBES = 4_000_000
_TRIANGLE_CELLS = 3_000_000
_COMPARISONS = 3_000_000
_BLOCK = 65_536


class Neighbourhood:
    """The aggregate with directions ignored."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.size = len(graph.nodes)
        # A half is an edge seen from one end: half 2e from its source, and half 2e + 1 from its target.
        self.pivot, self.other = graph.ends.ravel(), graph.ends[:, ::-1].ravel()
        self.degree = np.bincount(self.pivot, minlength=self.size)
        ones = np.ones(len(self.pivot), np.float32)
        self.adjacency = sparse.csr_array((ones, (self.pivot, self.other)), (self.size, self.size))
        self.walk = (sparse.diags_array(1 / np.maximum(self.degree, 1).astype(np.float32)) @ self.adjacency).tocsr()
        self._find_triangles()
        self.embedding = self._embed()

    def smooth(self, values: Floats) -> Floats:
        """One lazy step of a random walk."""
        return np.asarray(0.5 * (values + self.walk @ values))

    def edge_features(self) -> dict[str, Floats]:
        """(edges,) arrays, symmetric in the two ends."""
        ends, degree = self.graph.ends, np.maximum(self.degree, 1)
        closed = np.bincount(self.pivot, np.repeat(self.common, 2), self.size) / np.maximum(degree * (degree - 1), 1)
        around = self.walk @ np.log(degree)
        found = {
            "common": np.log1p(self.common),
            "jaccard": np.sqrt(self.common / np.maximum(degree[ends].sum(1) - 2 - self.common, 1).clip(self.common)),
            "contained": self.common / np.maximum(degree[ends].min(1) - 1, 1),
            "likeness": likeness(self.embedding, *ends.T),
        }
        for name, values in (("degree", np.log(degree)), ("clustering", np.sqrt(closed)), ("around", around)):
            found |= {f"least {name}": values[ends].min(1), f"most {name}": values[ends].max(1)}
        return found

    def descriptors(self) -> list[float]:
        """What kind of network this is: how sparse, uneven, clustered and assortative."""
        ends, degree = self.graph.ends, self.degree[self.degree > 0]
        logs = np.log(self.degree[ends])
        logs -= logs.mean()
        return [
            min(np.log(degree.mean()), 4.5),
            min(np.log1p(degree.std() / degree.mean()), 1.6),
            min((self.common / np.maximum(self.degree[ends].min(1) - 1, 1)).mean(), 1),
            logs.prod(1).mean() / (logs.var() + 0.05),
        ]

    def companions(self, labelled: Bools, order: Floats) -> tuple[Ints, Ints]:
        """Pairs of halves at one node, the second of a labelled edge. At a hub, those nearest in `order` (nodes,)."""
        halves = np.lexsort((order[self.other], self.pivot))
        marked = labelled[halves // 2]
        pool, rank = halves[marked], np.cumsum(marked) - marked.astype(int)
        counts = np.bincount(self.pivot[pool], minlength=self.size)
        count, first = counts[self.pivot[halves]], (np.cumsum(counts) - counts)[self.pivot[halves]]
        # A labelled half finds itself too, so it takes one more. Else the number found would give its label away.
        others = np.minimum(count - marked, _cap(count, _COMPARISONS, 2))
        take = others + marked
        start = np.clip(rank - others // 2, first, first + count - take)
        mine, theirs = np.repeat(halves, take), pool[ranges(start, take)]
        return mine[mine != theirs], theirs[mine != theirs]

    def _find_triangles(self) -> None:
        """Sets `common` (edges,), and per kept triangle its edge's row in `starts` and the two other `sides`."""
        ends, size = self.graph.ends, self.size
        keys = self.pivot.astype(np.int64) * size + self.other
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        swap = self.degree[ends[:, 0]] > self.degree[ends[:, 1]]
        near, far = np.where(swap, ends[:, 1], ends[:, 0]), np.where(swap, ends[:, 0], ends[:, 1])
        degree = self.degree[near]
        take = np.minimum(degree, _cap(degree, _PROBES, 3))
        # Edges go by their far end, so that the searches below stay within a small part of the keys.
        by_far = np.argsort(far, kind="stable")
        edge = np.repeat(by_far, take[by_far])
        start = (uniform(self.graph.edge_hashes, 0) * degree).astype(int)
        step = ranges(start[by_far], take[by_far]) % degree[edge]
        first = order[(np.cumsum(self.degree) - self.degree)[near[edge]] + step]
        second = locate(keys, far[edge].astype(np.int64) * size + self.other[first])
        hit = np.flatnonzero(second >= 0)
        hit = hit[np.argsort(edge[hit], kind="stable")]
        found = np.bincount(edge[hit], minlength=len(ends))
        self.common = found * degree / take
        self.kept = np.minimum(found, _cap(found, _TRIANGLE_CELLS // len(self.graph.layers), 2))
        self.starts = np.cumsum(self.kept) - self.kept
        hit = hit[ranges(np.cumsum(found) - found, self.kept)]
        self.sides = first[hit] // 2, order[second[hit]] // 2

    def _embed(self) -> Floats:
        """(nodes, dimensions) unit vectors whose products follow shared neighbours, by subspace iteration."""
        scale = sparse.diags_array((1 / np.sqrt(self.degree + self.degree.mean())).astype(np.float32))
        matrix = (scale @ (self.adjacency + sparse.eye_array(self.size, dtype=np.float32)) @ scale).tocsr()
        active = self.degree > 0  # so that nodes without edges change nothing
        dimensions = min(48 if len(self.pivot) < 400_000 else 16, int(active.sum()))
        basis = np.zeros((self.size, dimensions), np.float32)
        for at in range(dimensions):
            basis[active, at] = uniform(self.graph.node_hashes[active], at) - 0.5
        for _ in range(3):
            basis = matrix @ (matrix @ basis)
            values, vectors = np.linalg.eigh(basis.T.astype(float) @ basis)
            # Of all orthonormal bases this one is nearest to the former, so a small change of the network stays small.
            whitening = vectors / np.sqrt(np.maximum(values, values[-1] * 1e-10)) @ vectors.T
            basis = basis @ whitening.astype(np.float32)
        return unit(matrix @ basis)


def unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12))


def likeness(vectors: Floats, first: Ints, second: Ints) -> Floats:
    """The products of the vectors of pairs of nodes."""
    found = np.empty(len(first), np.float32)
    for start in range(0, len(first), _BLOCK):
        block = slice(start, start + _BLOCK)
        found[block] = np.einsum("ij,ij->i", vectors.take(first[block], 0), vectors.take(second[block], 0))
    return found


def _cap(counts: Ints, budget: int, least: int) -> int:
    """The largest cap on each count that keeps their sum within the budget."""
    totals = np.cumsum(np.cumsum(np.bincount(counts)[::-1])[::-1][1:])
    return max(int(np.searchsorted(totals, budget, side="right")), least)
