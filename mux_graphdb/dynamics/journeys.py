"""Journeys between stations, by their hops and their changes of layer."""

from __future__ import annotations

from graphlib import TopologicalSorter
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mux_graphdb.model import Floats, Ints, Multiplex
from mux_graphdb.model.pieces import pieces


class Journeys(NamedTuple):
    hops: Floats  # (origins, nodes), infinite where there is no journey
    changes: Floats  # (origins, nodes)


def journeys(network: Multiplex, origins: Ints) -> Journeys:
    """A shortest path among stations and their platforms, one per layer. A hop costs more than all changes together."""
    size = len(network.nodes)
    hop = size + 1.0
    total = csgraph.dijkstra(_platforms(network, hop, 1)[0], indices=origins)[:, :size]
    hops, boardings = np.divmod(np.where(np.isfinite(total), total, 0), hop)
    return Journeys(np.where(np.isfinite(total), hops, np.inf), np.maximum(boardings - 1, 0))


def best_route(network: Multiplex, first: int, last: int, fewest_changes: bool) -> tuple[Ints, Ints, Ints]:
    """(hops,) the two nodes and the layer of each hop, in order. There are none if there is no way."""
    size = len(network.nodes)
    graph, station, layer = _platforms(network, *((1, size + 1.0) if fewest_changes else (size + 1.0, 1)))
    before, path = csgraph.dijkstra(graph, indices=first, return_predecessors=True)[1], [last]
    while before[path[-1]] >= 0:
        path.append(before[path[-1]])
    steps = np.array(path[::-1]) - size
    ridden = (steps[:-1] >= 0) & (steps[1:] >= 0)
    return station[steps[:-1][ridden]], station[steps[1:][ridden]], layer[steps[1:][ridden]]


def _platforms(network: Multiplex, hop: float, boarding: float) -> tuple[sparse.csr_array, Ints, Ints]:
    """The costs among the stations and, after them, their platforms; and each platform's station and layer."""
    size, (edge, layer) = len(network.nodes), np.nonzero(network.member)
    platforms, ends = np.unique(network.ends[edge] * len(network.layers) + layer[:, None], return_inverse=True)
    source, target = size + ends.reshape(-1, 2).T
    if not network.directed:
        source, target = np.append(source, target), np.append(target, source)
    (station, layer), platform = np.divmod(platforms, len(network.layers)), size + np.arange(len(platforms))
    cost = np.append(np.full(len(source), hop), np.full(2 * len(platform), boarding / 2))  # to board, and to leave
    steps = np.concatenate([source, station, platform]), np.concatenate([target, platform, station])
    return sparse.csr_array((cost, steps), (size + len(platform),) * 2), station, layer


def cut_off_by_each(network: Multiplex) -> Floats:
    """(nodes,) the pairs of other nodes that each node alone keeps connected, with directions ignored.

    In a depth-first tree, a subtree hangs on its parent alone if no edge leads from it to a node visited before that.
    """
    size, piece = len(network.nodes), pieces(network.ends, len(network.nodes))
    # One more node, joined to a node of each piece, makes one tree of them all.
    firsts = np.unique(piece, return_index=True)[1]
    ends = np.vstack([network.ends, np.column_stack([np.full(len(firsts), size), firsts])])
    graph = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), (size + 1, size + 1))
    order, parent = csgraph.depth_first_order(graph + graph.T, size)
    visit = np.argsort(order)
    earliest = visit.copy()
    np.minimum.at(earliest, network.ends.ravel(), visit[network.ends[:, ::-1].ravel()])
    below, lowest, parents = [1] * (size + 1), earliest.tolist(), parent.tolist()
    for node in order[:0:-1].tolist():
        below[parents[node]] += below[node]
        lowest[parents[node]] = min(lowest[parents[node]], lowest[node])
    parent, subtree = parent[:size], np.array(below[:size], float)
    hanging = subtree * (np.array(lowest[:size]) >= visit[parent])
    parted, squares = (np.bincount(parent, values, size + 1)[:size] for values in (hanging, hanging**2))
    others = np.bincount(piece)[piece] - 1.0
    return np.asarray((others**2 - squares - (others - parted) ** 2) / 2)


def through_traffic(network: Multiplex, origins: Ints) -> Floats:
    """(nodes,) how many shortest paths from the origins pass each node, with one path taken per pair."""
    matrix = network.matrix(np.ones(len(network.ends)))
    hops, parent = csgraph.dijkstra(matrix, indices=origins, unweighted=True, return_predecessors=True)
    row, node = np.nonzero(np.isfinite(hops) & (hops > 1))
    depth, behind = hops[row, node], np.zeros(hops.shape)
    order = np.argsort(-depth, kind="stable")
    for level in np.split(order, np.flatnonzero(np.diff(depth[order])) + 1):
        at = row[level], node[level]
        np.add.at(behind, (at[0], parent[at]), behind[at] + 1)
    return np.asarray(behind.sum(0))


def reached_from(ends: Ints, origins: Ints, size: int) -> Floats:
    """(nodes,) how many of the `origins`, other than itself, have a journey to each node along the directed `ends`.

    The nodes of a strong component have the same ones, which are kept as the bits of a number.
    """
    graph = sparse.csr_array((np.ones(len(ends), bool), tuple(ends.T)), (size, size))
    count, component = csgraph.connected_components(graph, connection="strong")
    before: dict[int, list[int]] = {at: [] for at in range(count)}
    for first, second in component[ends][np.not_equal(*component[ends].T)].tolist():
        before[second].append(first)
    own = np.bincount(component[origins], minlength=count).tolist()
    bits = [((1 << width) - 1) << (end - width) for width, end in zip(own, accumulate(own), strict=True)]
    for at in TopologicalSorter(before).static_order():
        for earlier in before[at]:
            bits[at] |= bits[earlier]
    counts = np.array([found.bit_count() for found in bits], float)
    return np.asarray(counts[component] - np.isin(np.arange(size), origins))


def dominated(network: Multiplex) -> Floats:
    """(nodes,) how many nodes can reach the best connected one, or be reached from it, only by way of each node."""
    import networkx as nx

    graph, found = nx.DiGraph(network.ends.tolist()), np.zeros(len(network.nodes))
    root = int(np.bincount(network.ends.ravel()).argmax())
    for arcs in (graph, graph.reverse(copy=False)):
        tree = nx.DiGraph((above, node) for node, above in nx.immediate_dominators(arcs, root).items() if node != root)
        below = np.zeros(len(found))
        for node in reversed(list(nx.topological_sort(tree))):
            below[node] = sum(below[child] + 1 for child in tree[node])
        found += below
    return found
