"""Shortest journeys between stations, by hops and changes of layer, and how closing stations or layers harms them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter
from itertools import accumulate
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from mux_graphdb.analysis.sampling import NetworkView, graph_of
from mux_graphdb.analysis.simulation import Forecast, Process, Trace
from mux_graphdb.errors import InputError, check_range
from mux_graphdb.network import Bools, Evidence, Floats, Ints, Multiplex
from mux_graphdb.network.arrays import uniform
from mux_graphdb.network.graph import components
from mux_graphdb.network.names import names_of

_MEASURES = ("pairs_cut_off", "share_cut_off", "added_hops", "added_changes")
_WORK = 4_000_000  # Past this many origins times nodes and links, the origins are a sample.
_FEWEST_ORIGINS = 24
_REACH_WORK = 10**9  # This is the same limit where only the existence of a journey matters.


@dataclass(frozen=True)
class _Closing(Process):
    """A process whose curve has the `_MEASURES` of harm, and whose nodes are listed with the worst first."""

    outcome = "cut off"
    random = False
    ranked_by: ClassVar[str]

    def grid(self, layers: int) -> pd.DataFrame:
        return pd.DataFrame({"measure": _MEASURES})

    def extend(self, found: Forecast, source: NetworkView, seed: int) -> Forecast:
        nodes = found.nodes.sort_values([self.ranked_by, "added_hops"], ascending=False, kind="stable")
        return replace(found, nodes=nodes.reset_index(drop=True))


@dataclass(frozen=True)
class Closure(_Closing):
    """Stations close, so that nothing passes through them, and layers stop.

    Of the pairs of other stations that had a journey, some are cut off. The added hops and changes are averages over
    those that still have one. The aggregate knows no layers, so stopping one takes nothing from it.

    Args:
        nodes: the station that closes, or several, by id or label.
        layers: the layer that stops, or several.

    Raises:
        InputError: if neither is given.
    """

    nodes: Sequence[str] = ()
    layers: Sequence[str] = ()

    name = "closure"
    node_field = "nodes"
    ranked_by = "chance"

    def __post_init__(self) -> None:
        for name in ("nodes", "layers"):
            object.__setattr__(self, name, names_of(getattr(self, name)))
        if not self.nodes and not self.layers:
            raise InputError("A closure needs a node or a layer. To rank all stations, use CriticalStations.")

    def run(self, network: Multiplex, source: NetworkView, rng: np.random.Generator) -> Trace:
        closed = np.isin(np.arange(len(network.nodes)), network.node_positions(list(self.nodes)))
        is_aggregate, origins = isinstance(source, Evidence), _origins(network, ~closed, _WORK)
        stopped = [graph_of(source).layer_position(name) for name in self.layers]
        return _harm(network, closed, [] if is_aggregate else stopped, origins, _journeys(network, origins))


@dataclass(frozen=True)
class CriticalStations(_Closing):
    """Each station closes alone. They are ranked by the pairs cut off, and then by the added hops.

    The first is known for every station or, in a large directed network, for those that many others depend on. The
    `count` that lead by it, or by the journeys that pass them, are measured as by `Closure`, and the curve is that of
    the worst.

    Args:
        count: how many stations to measure in full.

    Raises:
        InputError: if that is not between 1 and 1,000.
    """

    count: int = 20

    name = "critical"
    ranked_by = "pairs_cut_off"
    most_samples = 5  # Only the changes of layer differ between samples.

    def __post_init__(self) -> None:
        check_range("--count", self.count, 1, 1000)

    def run(self, network: Multiplex, source: NetworkView, rng: np.random.Generator) -> Trace:
        size, (cut, share) = len(network.nodes), self._cut_off(network)
        origins = _origins(network, np.ones(size, bool), 3 * _WORK // (self.count + 1))
        before = _journeys(network, origins)
        measured = np.full((size, len(_MEASURES)), np.nan)
        for node in np.lexsort((-_through_traffic(network, origins), -np.nan_to_num(cut)))[: self.count]:
            others = origins != node
            kept = _Journeys(before.hops[others], before.changes[others])
            measured[node] = _harm(network, np.arange(size) == node, [], origins[others], kept).curve
        worst = measured[np.lexsort((-np.nan_to_num(measured[:, 2], nan=-1), -np.nan_to_num(cut)))[0]]
        columns = {"chance": share, "pairs_cut_off": cut, "added_hops": measured[:, 2], "added_changes": measured[:, 3]}
        return Trace(worst, columns, dict(zip(_MEASURES, worst.tolist(), strict=True)))

    def _cut_off(self, network: Multiplex) -> tuple[Floats, Floats]:
        """(nodes,) the pairs of others that each node's closure cuts off, and their share. NaN where not measured."""
        size, cut = len(network.nodes), _cut_off_by_each(network)
        if not network.directed:
            piece = components(network.ends, size)
            sizes = np.bincount(piece)
            return cut, cut / np.maximum((sizes * (sizes - 1) / 2).sum() - sizes[piece] + 1, 1)
        most = max(_WORK // 2 // (size + len(network.ends)), 3 * self.count)
        candidates = np.arange(size) if size <= most else np.argsort(-2 * cut - size * _dominated(network))[:most]
        found = np.full((2, size), np.nan)
        for node in candidates:
            closed, others = np.arange(size) == node, network.ends[(network.ends != node).all(1)]
            had, has = _in_reach(network, network.ends, closed).sum(), _in_reach(network, others, closed).sum()
            found[:, node] = had - has, (had - has) / max(had, 1)
        return found[0], found[1]


def _origins(network: Multiplex, allowed: Bools, work: int) -> Ints:
    """All allowed nodes or, in a large network, a sample that is the same in every view of it."""
    nodes = np.flatnonzero(allowed)
    count = max(work // (len(allowed) + len(network.ends)), _FEWEST_ORIGINS)
    return np.sort(nodes[np.argsort(uniform(network.node_hashes[nodes], 0))[:count]])


def _harm(network: Multiplex, closed: Bools, stopped: list[int], origins: Ints, before: _Journeys) -> Trace:
    """The `_MEASURES` of a closure. A node's chance is the share of the others from which it is cut off."""
    member = network.member & ~closed[network.ends].any(1, keepdims=True)
    member[:, stopped] = False
    after = _journeys(replace(network, member=member), origins)
    had = np.isfinite(before.hops) & (before.hops > 0) & ~closed
    has = had & np.isfinite(after.hops)
    added_hops = np.where(has, after.hops, 0) - np.where(has, before.hops, 0)
    added_changes = (after.changes - before.changes) * has

    reached, left = (_in_reach(network, ends, closed) for ends in (network.ends, network.ends[member.any(1)]))
    lost, pairs = reached - left, max(has.sum(), 1)
    cut_off = lost.sum() / (1 if network.directed else 2)
    curve = [cut_off, lost.sum() / max(reached.sum(), 1), added_hops.sum() / pairs, added_changes.sum() / pairs]
    per_node = {"added_hops": added_hops, "added_changes": added_changes}
    per_node = {name: added.sum(0) / np.maximum(has.sum(0), 1) for name, added in per_node.items()}
    scalars = dict(zip(_MEASURES, map(float, curve), strict=True))
    return Trace(np.array(curve), {"chance": lost / np.maximum(reached, 1), **per_node}, scalars)


def _in_reach(network: Multiplex, ends: Ints, closed: Bools) -> Floats:
    """(nodes,) from how many other open nodes each open node of `network` can be reached along these `ends`."""
    if network.directed:
        origins = _origins(network, ~closed, _REACH_WORK)
        return np.asarray(_reached_from(ends, origins, len(closed)) * ~closed * (~closed).sum() / max(len(origins), 1))
    piece = components(ends, len(closed))
    return np.asarray((np.bincount(piece, ~closed)[piece] - 1) * ~closed)


class _Journeys(NamedTuple):
    hops: Floats  # (origins, nodes), infinite where there is no journey
    changes: Floats  # (origins, nodes)


def _journeys(network: Multiplex, origins: Ints) -> _Journeys:
    """A shortest path among stations and their platforms, one per layer. A hop costs more than all changes together."""
    size = len(network.nodes)
    hop = size + 1.0
    total = csgraph.dijkstra(_platforms(network, hop, 1)[0], indices=origins)[:, :size]
    hops, boardings = np.divmod(np.where(np.isfinite(total), total, 0), hop)
    return _Journeys(np.where(np.isfinite(total), hops, np.inf), np.maximum(boardings - 1, 0))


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
    # Half of the cost of boarding is paid on leaving.
    cost = np.append(np.full(len(source), hop), np.full(2 * len(platform), boarding / 2))
    steps = np.concatenate([source, station, platform]), np.concatenate([target, platform, station])
    return sparse.csr_array((cost, steps), (size + len(platform),) * 2), station, layer


def _cut_off_by_each(network: Multiplex) -> Floats:
    """(nodes,) the pairs of other nodes that each node alone keeps connected, with directions ignored.

    These are the articulation points of Hopcroft and Tarjan (1973). In a depth-first tree, a subtree hangs on its
    parent alone if no edge leads from it to a node visited before that.
    """
    size, piece = len(network.nodes), components(network.ends, len(network.nodes))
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


def _through_traffic(network: Multiplex, origins: Ints) -> Floats:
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


def _reached_from(ends: Ints, origins: Ints, size: int) -> Floats:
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


def _dominated(network: Multiplex) -> Floats:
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
