"""What happens to journeys if stations close or modes stop, and which stations matter most."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from mux_graphdb.dynamics.journeys import Journeys, cut_off_by_each, dominated, journeys, reached_from, through_traffic
from mux_graphdb.dynamics.simulation import NODES, Forecast, NetworkView, Trace
from mux_graphdb.errors import InputError, check_range
from mux_graphdb.model import Bools, Evidence, Floats, Ints, Multiplex
from mux_graphdb.model.hashing import uniform
from mux_graphdb.model.names import names_of
from mux_graphdb.model.pieces import pieces

MEASURES = ("pairs_cut_off", "share_cut_off", "added_hops", "added_changes")
_WORK = 4_000_000  # origins times nodes and links; past it, the origins are a sample
_FEWEST_ORIGINS = 24
_REACH_WORK = 10**9  # likewise, where it is only asked whether there is a journey


@dataclass(frozen=True)
class Closure:
    """Stations close, so that nothing passes through them, and layers stop.

    Of the pairs of other stations that had a journey, some are cut off. The added hops and changes are averages over
    those that still have one. The aggregate knows no layers, so stopping one takes nothing from it.

    Args:
        nodes: the station that closes, or several, by id or label.
        layers: the layer that stops, or several.

    Raises:
        InputError: if neither is given.
    """

    nodes: Sequence[str] = field(default=(), metadata=NODES)
    layers: Sequence[str] = ()

    name: ClassVar[str] = "closure"
    outcome: ClassVar[str] = "cut off"
    random: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name in ("nodes", "layers"):
            object.__setattr__(self, name, names_of(getattr(self, name)))
        if not self.nodes and not self.layers:
            raise InputError("A closure needs a node or a layer. To rank all stations, use CriticalStations.")

    def grid(self, layers: int = 0) -> pd.DataFrame:
        return pd.DataFrame({"measure": MEASURES})

    def run(self, network: Multiplex, source: NetworkView, rng: np.random.Generator) -> Trace:
        closed = np.isin(np.arange(len(network.nodes)), network.node_positions(list(self.nodes)))
        stopped = [(source if isinstance(source, Evidence) else network).layer_position(name) for name in self.layers]
        origins = _origins(network, ~closed, _WORK)
        return _harm(
            network, closed, [] if isinstance(source, Evidence) else stopped, origins, journeys(network, origins)
        )

    def extend(self, found: Forecast, network: Multiplex) -> Forecast:
        nodes = found.nodes.sort_values(["chance", "added_hops"], ascending=False, kind="stable")
        return replace(found, nodes=nodes.reset_index(drop=True))


@dataclass(frozen=True)
class CriticalStations:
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

    name: ClassVar[str] = "critical"
    outcome: ClassVar[str] = "cut off"
    random: ClassVar[bool] = False
    most_samples: ClassVar[int] = 5  # only the changes differ between samples

    def __post_init__(self) -> None:
        check_range("--count", self.count, 1, 1000)

    def grid(self, layers: int = 0) -> pd.DataFrame:
        return pd.DataFrame({"measure": MEASURES})

    def run(self, network: Multiplex, source: NetworkView, rng: np.random.Generator) -> Trace:
        size, (cut, share) = len(network.nodes), self._cut_off(network)
        origins = _origins(network, np.ones(size, bool), 3 * _WORK // (self.count + 1))
        before = journeys(network, origins)
        measured = np.full((size, len(MEASURES)), np.nan)
        for node in np.lexsort((-through_traffic(network, origins), -np.nan_to_num(cut)))[: self.count]:
            others = origins != node
            kept = Journeys(before.hops[others], before.changes[others])
            measured[node] = _harm(network, np.arange(size) == node, [], origins[others], kept).curve
        worst = measured[np.lexsort((-np.nan_to_num(measured[:, 2], nan=-1), -np.nan_to_num(cut)))[0]]
        columns = {"pairs_cut_off": cut, "added_hops": measured[:, 2], "added_changes": measured[:, 3]}
        return Trace(worst, share, dict(zip(MEASURES, worst.tolist(), strict=True)), columns)

    def _cut_off(self, network: Multiplex) -> tuple[Floats, Floats]:
        """(nodes,) the pairs of others that each node's closure cuts off, and their share. NaN where not measured."""
        size, cut = len(network.nodes), cut_off_by_each(network)
        if not network.directed:
            piece = pieces(network.ends, size)
            sizes = np.bincount(piece)
            return cut, cut / np.maximum((sizes * (sizes - 1) / 2).sum() - sizes[piece] + 1, 1)
        most = max(_WORK // 2 // (size + len(network.ends)), 3 * self.count)
        suspects = np.arange(size) if size <= most else np.argsort(-2 * cut - size * dominated(network))[:most]
        found = np.full((2, size), np.nan)
        for node in suspects:
            closed = np.arange(size) == node
            had, has = (
                _in_reach(network, ends, closed).sum()
                for ends in (network.ends, network.ends[(network.ends != node).all(1)])
            )
            found[:, node] = had - has, (had - has) / max(had, 1)
        return found[0], found[1]

    def extend(self, found: Forecast, network: Multiplex) -> Forecast:
        nodes = found.nodes.sort_values(["pairs_cut_off", "added_hops"], ascending=False, kind="stable")
        return replace(found, nodes=nodes.reset_index(drop=True))


def _origins(network: Multiplex, allowed: Bools, work: int) -> Ints:
    """All allowed nodes or, in a large network, a sample that is the same in every view of it."""
    nodes = np.flatnonzero(allowed)
    count = max(work // (len(allowed) + len(network.ends)), _FEWEST_ORIGINS)
    return np.sort(nodes[np.argsort(uniform(network.node_hashes[nodes], 0))[:count]])


def _harm(network: Multiplex, closed: Bools, stopped: list[int], origins: Ints, before: Journeys) -> Trace:
    """With each node's share of the others that it can no longer be reached from, and its added hops and changes."""
    member = network.member & ~closed[network.ends].any(1, keepdims=True)
    member[:, stopped] = False
    after = journeys(replace(network, member=member), origins)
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
    scalars = dict(zip(MEASURES, map(float, curve), strict=True))
    return Trace(np.array(curve), lost / np.maximum(reached, 1), scalars, per_node)


def _in_reach(network: Multiplex, ends: Ints, closed: Bools) -> Floats:
    """(nodes,) from how many other open nodes each open node of `network` can be reached along these `ends`."""
    if network.directed:
        origins = _origins(network, ~closed, _REACH_WORK)
        return np.asarray(reached_from(ends, origins, len(closed)) * ~closed * (~closed).sum() / max(len(origins), 1))
    piece = pieces(ends, len(closed))
    return np.asarray((np.bincount(piece, ~closed)[piece] - 1) * ~closed)
