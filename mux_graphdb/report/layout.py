"""The part of a network that a picture shows, and where its nodes go."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from mux_graphdb.network import Evidence, Floats, Graph, Ints
from mux_graphdb.network.arrays import Names
from mux_graphdb.network.attribute_types import positions

MOST_NODES = 1000  # the layout below is quadratic in these
MOST_EDGES = 15_000


@dataclass(frozen=True)
class Picture:
    nodes: Ints  # positions in the network
    edges: Ints
    ends: Ints  # (edges, 2) places in `nodes`
    place: Floats  # (nodes, 2) east and north, within the unit square
    real: bool  # the places are the nodes' own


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
    later = rank[ends].max(1)  # an edge is in once its second end is
    limit = 12 * MOST_NODES if real else MOST_NODES
    if len(later) > MOST_EDGES:
        limit = min(limit, int(np.partition(later, MOST_EDGES)[MOST_EDGES]))
    edges = np.flatnonzero(later < limit)
    edges = edges if len(edges) else np.argsort(later, kind="stable")[: MOST_NODES // 2]
    edges = edges if also is None else np.union1d(edges, also)
    nodes, local = np.unique(ends[edges], return_inverse=True)
    size = len(nodes)
    half = sparse.csr_array((np.ones(len(edges)), tuple(local.T)), (size, size))
    if known is not None and real:
        place = _completed(_projected(known)[nodes], half + half.T)
    else:
        place = _arranged(half + half.T)
    place -= place.min(0)
    return Picture(nodes, edges, local, place / max(place.max(), 1e-12), real)


def _projected(known: Floats) -> Floats:
    """A few far-off nodes are drawn nearer, or the rest would be a dot."""
    centre = np.nanmedian(known, 0)
    distance = np.linalg.norm(known - centre, axis=1, keepdims=True)
    reach = 1.6 * np.nanquantile(distance, 0.95) + 1e-12
    return np.asarray(
        (known - centre) * np.minimum(1, reach * (1 + 0.1 * np.log1p(distance / reach)) / (distance + 1e-12))
    )


def _completed(place: Floats, adjacency: sparse.csr_array) -> Floats:
    """A node with no position goes among its neighbours."""
    missing = np.isnan(place)
    place = np.nan_to_num(place)
    for _ in range(20 * missing.any()):
        place = np.where(missing, adjacency @ place / adjacency.sum(1)[:, None], place)
    return place


def _arranged(adjacency: sparse.csr_array) -> Floats:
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
    # A dense network gathers in a knot with a few nodes far out. Radii by rank fill the disc evenly.
    place -= np.median(place, 0)
    radius = np.linalg.norm(place, axis=1) + 1e-12
    return np.asarray(place * (((np.argsort(np.argsort(radius)) + 0.5) / size) ** 0.55 / radius)[:, None])
