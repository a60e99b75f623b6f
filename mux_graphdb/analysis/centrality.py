"""Degree, PageRank (Brin and Page 1998) and betweenness (Freeman 1977) in each layer, with intervals over samples."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from mux_graphdb import limits
from mux_graphdb.analysis.sampling import (
    Whole,
    band,
    caveats,
    chosen_layers,
    graph_of,
    is_certain,
    layer_matrices,
    measure_samples,
    weighing,
)
from mux_graphdb.errors import InputError, check_choice, check_range
from mux_graphdb.limits import Measure
from mux_graphdb.messages import basis, option
from mux_graphdb.network import Floats, Ints, Multiplex
from mux_graphdb.network.arrays import blocks, cell_type

TOP = 10
_DAMPING = 0.85
_PATH_STEPS = 2_000_000_000  # Past this many sources times links, of one layer in all samples, sources are sampled.
_LEAST_SOURCES = 8


@dataclass(frozen=True, eq=False)
class Centrality:
    """A measure of each node. The layer is blank in the rows over all layers, where a pair counts once for each link.

    Attributes:
        measure: "degree", "in", "out", "pagerank" or "betweenness".
        table: a row per layer and node, the highest first: its mean `value` over samples, `low` and `high`, between
            which nine in ten lie, and `chance_top`.
        top: `chance_top` is that of being among so many highest of a layer. Nodes that tie share a place.
        notes: where the intervals are known to be too narrow.
        basis: what the network was taken for: directed or not, weighted or not, and the order of its layers.
    """

    measure: Measure
    table: pd.DataFrame
    top: int = TOP
    notes: list[str] = field(default_factory=list)
    basis: str = ""

    def __repr__(self) -> str:
        return f"<Centrality by {self.measure}: {len(self.table):,} rows>"

    def highest(self, count: int = TOP) -> pd.DataFrame:
        """List each layer's leading nodes.

        Args:
            count: how many of each layer, or 0 for all.

        Returns:
            Those rows of the `table`.
        """
        check_range("count", count, 0)
        return self.table.groupby("layer", dropna=False).head(count or len(self.table)).reset_index(drop=True)


def centrality(network: Whole, measure: Measure, layer: str | None, top: int, samples: int, seed: int) -> Centrality:
    """See `Result.centrality`."""
    graph = graph_of(network)
    check_choice("--measure", measure, Measure)
    check_range("--top", top, 1)
    check_range("--samples", samples, 1, limits.SAMPLES)
    if measure in ("in", "out") and not graph.directed:
        raise InputError(option("--measure", measure) + " needs a directed network. This one has only a degree.")
    taken = basis(graph.directed, weighing(network) if measure == "pagerank" else "unweighted")
    layers, samples = chosen_layers(graph, layer), 1 if is_certain(network) else samples
    sources = max(_PATH_STEPS // samples // (2 * len(graph.ends) + len(graph.nodes)), _LEAST_SOURCES)
    if sampled := measure == "betweenness" and sources < len(graph.nodes):
        sources, samples = max(sources * samples // max(samples, 20) // 4, _LEAST_SOURCES), max(samples, 20)
    title = "Measuring centrality"
    values = np.array(
        measure_samples(partial(_measure, measure, layers, sources), [(network, samples)], seed, title)[0]
    )

    parts, is_count = [], measure in ("degree", "in", "out")
    for name, own in zip(layers, values.swapaxes(0, 1), strict=True):
        low, high = band(own, network)
        columns = {"value": own.mean(0, float), "low": np.floor(low) if is_count else low}
        columns |= {"high": np.ceil(high) if is_count else high, "chance_top": _among_top(own, top).mean(0)}
        part = pd.DataFrame({"node": graph.nodes, "layer": name, **columns})
        parts.append(part.sort_values("value", ascending=False, kind="stable"))
    table = pd.concat(parts, ignore_index=True).astype({"node": "str", "layer": "str", "low": float, "high": float})
    notes = caveats([network], samples)
    if sampled:
        notes.append(f"Betweenness is estimated from {sources:,} sources in each of {samples} samples, not from all.")
    return Centrality(measure, table, top, notes, taken)


def _among_top(values: Floats, top: int) -> Floats:
    """(samples, nodes) 1 for the highest of each sample. Those that tie for the last places share them."""
    top = min(top, values.shape[1])
    last = -np.partition(-values, top - 1, axis=1)[:, [top - 1]]
    tied = np.isclose(values, last, rtol=1e-6, atol=0)
    above = (values > last) & ~tied
    return np.asarray(above + tied * (top - above.sum(1, keepdims=True)) / tied.sum(1, keepdims=True))


def _measure(
    measure: Measure, layers: list[str | None], sources: int, network: Multiplex, _: object, rng: np.random.Generator
) -> Floats:
    """(layers, nodes) the centralities in one sample."""
    found = []
    for matrix in layer_matrices(network, layers, weighted=measure == "pagerank"):
        if measure == "pagerank":
            found.append(pagerank(matrix))
        elif measure == "betweenness":
            found.append(betweenness(matrix, sources, rng))
        elif measure == "degree" and network.directed:
            found.append(matrix.sum(0) + matrix.sum(1))
        else:
            found.append(matrix.sum(0 if measure == "in" else 1))
    return np.array(found, cell_type((50, len(layers), len(network.nodes))))


def pagerank(matrix: sparse.csr_array) -> Floats:
    """(nodes,) PageRank, by power iteration. A walker at a node with no link out jumps to any node."""
    leaving, size = matrix.sum(1), matrix.shape[0]
    share, rank = _DAMPING / np.where(leaving > 0, leaving, 1), np.full(size, 1 / size)
    while True:
        following = matrix.T @ (rank * share)
        following += (1 - following.sum()) / size
        if np.abs(following - rank).sum() < max(1e-11 * size, 1e-10):
            return np.asarray(following)
        rank = following


def betweenness(matrix: sparse.csr_array, sources: int, rng: np.random.Generator) -> Floats:
    """(nodes,) the share of the ordered pairs of others whose shortest paths pass each, from so many `sources`."""
    size, leaving = matrix.shape[0], np.flatnonzero(np.diff(matrix.indptr))
    chosen, passing = leaving if len(leaving) <= sources else rng.permutation(leaving)[:sources], np.zeros(size)
    for block in blocks(len(chosen), max(matrix.nnz, size) // 2):
        passing += _dependencies(matrix, chosen[block]) * (len(leaving) / max(len(chosen), 1))
    return np.asarray(passing / max((size - 1) * (size - 2), 1))


def _dependencies(matrix: sparse.csr_array, sources: Ints) -> Floats:
    """(nodes,) the dependencies of Brandes (2001), summed over these `sources`.

    All the breadth-first searches take each step together. Node v of search s has the position s * nodes + v.
    """
    size, degree = matrix.shape[0], np.diff(matrix.indptr)
    frontier, paths = np.arange(len(sources)) * size + sources, np.zeros(len(sources) * size)
    paths[frontier] = 1
    unseen, last_arc, levels = paths == 0, np.empty(len(paths), int), []
    while len(frontier):
        node = frontier % size
        count = degree.take(node)
        owner = np.repeat(np.arange(len(node)), count)
        arc = np.arange(len(owner)) + (matrix.indptr.take(node) - count.cumsum() + count).take(owner)
        head = matrix.indices.take(arc) + (frontier - node).take(owner)
        onward = np.flatnonzero(unseen.take(head))
        tail, head = frontier.take(owner.take(onward)), head.take(onward)
        np.add.at(paths, head, paths.take(tail))
        levels.append((tail, head))
        # Keeping the last arc into each node removes the repeats without a sort.
        unseen[head], last_arc[head] = False, np.arange(len(head))
        frontier = head.compress(last_arc.take(head) == np.arange(len(head)))
    dependency = np.zeros(len(paths))
    for tail, head in levels[:0:-1]:
        np.add.at(dependency, tail, paths.take(tail) / paths.take(head) * (1 + dependency.take(head)))
    return np.asarray(dependency.reshape(-1, size).sum(0))
