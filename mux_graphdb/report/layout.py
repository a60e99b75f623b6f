"""Choose the part of a network that is drawn, and lay it out: by the nodes' positions, or by stress majorisation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from mux_graphdb.network import Evidence, Floats, Graph, Ints
from mux_graphdb.network.arrays import Names
from mux_graphdb.network.attribute_types import positions

MOST_NODES = 1000  # Stress majorisation is quadratic in the nodes.
MOST_EDGES = 15_000


@dataclass(frozen=True)
class Picture:
    """The nodes and edges that are drawn, and their places."""

    nodes: Ints  # positions in the network
    edges: Ints
    ends: Ints  # (edges, 2) places in `nodes`
    place: Floats  # (nodes, 2) east and north, within the unit square
    adjacency: sparse.csr_array  # (nodes, nodes) symmetric
    real: bool  # The places are the nodes' own positions.


def labels_of(evidence: Evidence) -> Names:
    """(nodes,) each one's label, or else its id."""
    ids = pd.Series(evidence.nodes)
    return np.asarray(evidence.attributes.get("label", ids).astype("str").fillna(ids), object)


def picture(graph: Graph, also: Ints | None = None) -> Picture:
    """All of a small network. Of a large one, the edges among the nodes of highest degree, and `also` these."""
    ends = graph.ends
    degree = np.bincount(ends.ravel(), minlength=len(graph.nodes))
    known = positions(graph.attributes) if isinstance(graph, Evidence) else None
    real = known is not None and bool(np.isfinite(known[degree > 0, 0]).mean() > 0.8)
    rank = np.argsort(np.argsort(-degree, kind="stable"))
    later = rank[ends].max(1)  # An edge is drawn if both of its ends are.
    limit = 12 * MOST_NODES if real else MOST_NODES
    if len(later) > MOST_EDGES:
        limit = min(limit, int(np.partition(later, MOST_EDGES)[MOST_EDGES]))
    edges = np.flatnonzero(later < limit)
    edges = edges if len(edges) else np.argsort(later, kind="stable")[: MOST_NODES // 2]
    edges = edges if also is None else np.union1d(edges, also)
    nodes, local = np.unique(ends[edges], return_inverse=True)
    half = sparse.csr_array((np.ones(len(edges)), tuple(local.T)), (len(nodes), len(nodes)))
    adjacency = half + half.T
    place = _geographic_layout(known, nodes, adjacency) if known is not None and real else _stress_layout(adjacency)
    place -= place.min(0)
    return Picture(nodes, edges, local, place / max(place.max(), 1e-12), adjacency, real)


def _geographic_layout(known: Floats, nodes: Ints, adjacency: sparse.csr_array) -> Floats:
    """The `known` positions of `nodes`, with outliers drawn nearer. A node with none goes among its neighbours."""
    offsets = known - np.nanmedian(known, 0)
    distance = np.linalg.norm(offsets, axis=1, keepdims=True)
    reach = 1.6 * np.nanquantile(distance, 0.95) + 1e-12
    place = (offsets * np.minimum(1, reach * (1 + 0.1 * np.log1p(distance / reach)) / (distance + 1e-12)))[nodes]
    missing, place = np.isnan(place), np.nan_to_num(place)
    for _ in range(20 if missing.any() else 0):
        place = np.where(missing, adjacency @ place / adjacency.sum(1)[:, None], place)
    return np.asarray(place)


def _stress_layout(adjacency: sparse.csr_array) -> Floats:
    """Stress majorisation from classical scaling. Edges between nodes with common neighbours count as short."""
    size, degree = adjacency.shape[0], adjacency.sum(1)
    links = adjacency.tocoo()
    common = (adjacency @ adjacency).toarray()[links.row, links.col]
    length = np.sqrt(degree[links.row] + degree[links.col]) / np.sqrt(1 + common)
    distance = csgraph.dijkstra(sparse.csr_array((length, (links.row, links.col)), adjacency.shape), directed=False)
    distance[np.isinf(distance)] = 0.8 * distance[np.isfinite(distance)].max() + 1
    squares = distance**2 - (distance**2).mean(0)
    values, vectors = np.linalg.eigh(-(squares - squares.mean(1, keepdims=True)) / 2)
    place = vectors[:, :-3:-1] * np.sqrt(np.abs(values[:-3:-1])) + np.random.default_rng(0).normal(0, 0.01, (size, 2))
    weight = np.where(distance > 0, 1 / np.maximum(distance, 1e-9) ** 2, 0)
    for _ in range(120):
        now = np.sqrt(np.maximum((place**2).sum(1) + (place**2).sum(1)[:, None] - 2 * place @ place.T, 1e-9))
        push = weight * distance / now
        place = 0.2 * place + 0.8 * ((weight - push) @ place + push.sum(1)[:, None] * place) / weight.sum(1)[:, None]
    if degree.mean() < 4:
        return np.asarray(place)
    # A dense network has a tight core and a few outliers. Replacing each radius by its rank fills the disc evenly.
    place -= np.median(place, 0)
    radius = np.linalg.norm(place, axis=1) + 1e-12
    return np.asarray(place * (((np.argsort(np.argsort(radius)) + 0.5) / size) ** 0.55 / radius)[:, None])
