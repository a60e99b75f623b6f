"""Percolation of the mutual giant component (Buldyrev et al. 2010), by simulation and by generating functions.

A mutual component is a largest set of nodes that each layer connects by itself, with directions ignored. All components
are followed through the cascade, since following only the largest can end with a smaller set, or none.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mux_graphdb.analysis.sampling import NetworkView, realise
from mux_graphdb.analysis.simulation import Forecast, Process, Trace
from mux_graphdb.errors import check_choice, check_range, warn
from mux_graphdb.inference.fit import Fit
from mux_graphdb.limits import Component, Removal
from mux_graphdb.messages import Message, basis
from mux_graphdb.network import UNKNOWN, Bools, Floats, Graph, Ints, Multiplex
from mux_graphdb.network.arrays import distinct, locate
from mux_graphdb.network.graph import decode_pairs

_BISECTIONS = 5
_THEORY_VALUES = 200_000  # The theory uses a sample of at most this many nodes times layers.
_ITERATIONS = 600


@dataclass(frozen=True)
class Percolation(Process):
    """The share of all nodes in the mutual giant component, against the share p that is kept.

    `p_c` is where the component falls to N^(2/3) nodes, the size of a critical one; NaN if it never has that many.

    Args:
        removal: nodes fail at "random", or those of the highest aggregate "degree" first.
        points: how many values of p.
        runs: on each sample.
        keep: the p at which each node's chance of surviving is taken.
        connect: as the paper does, first add links by reliability until all nodes are in the component.
        component: what is connected in every layer ("mutual"), or by links of "any". The default is the first, unless
            that component is empty before any node fails.

    Raises:
        InputError: if a value is out of range.

    Examples:
        >>> import mux_graphdb
        >>> result = mux_graphdb.reconstruct(mux_graphdb.observe(mux_graphdb.generate(nodes=100), 0.5))
        >>> forecast = result.simulate(mux_graphdb.Percolation(points=10), samples=2)["reconstruction"]
        >>> len(forecast.curve), bool(0.3 < forecast.values["p_c"] < 0.8)
        (10, True)
    """

    removal: Removal = "random"
    points: int = 20
    runs: int = 5
    keep: float = 0.7
    connect: bool = False
    component: Component | None = None

    name = "percolation"
    outcome = "survives"

    def __post_init__(self) -> None:
        check_choice("--removal", self.removal, Removal)
        check_choice("--component", self.component or "any", Component)
        check_range("--points", self.points, 2, 10_000)
        check_range("--runs", self.runs, 1)
        check_range("--keep", self.keep, 0, 1)

    def grid(self, layers: int = 0) -> pd.DataFrame:
        return pd.DataFrame({"p": np.arange(1, self.points + 1) / self.points})

    def basis(self, graph: Graph) -> str:
        return basis(graph.directed, by_direction=False)

    def suited(self, source: NetworkView, seed: int = 0) -> Percolation:
        """Choose the component, if none was, on the truth or else on a sample."""
        if self.component or self.connect:
            return replace(self, component=self.component or "mutual")
        network = realise(source, seed, 0)
        has_giant = len(Components.of(network).giant) >= len(network.nodes) ** (2 / 3)
        return replace(self, component="mutual" if has_giant or len(network.layers) < 2 else "any")

    def _rank(self, network: Multiplex) -> Ints:
        """(nodes,) each node's rank. Those of higher rank are removed first."""
        return np.bincount(network.ends.ravel(), minlength=len(network.nodes)) * (self.removal == "degree")

    def _prepared(self, network: Multiplex, source: NetworkView) -> Multiplex:
        """Add the links of `connect`. For the component "any", merge the layers, so that it is the mutual one."""
        if self.connect and isinstance(source, Fit):
            network = connected_by_reliability(network, source)
        if self.component != "any":
            return network
        return replace(network, layers=("any",), member=np.asarray(network.member.any(1, keepdims=True)))

    def run(self, network: Multiplex, source: NetworkView, rng: np.random.Generator) -> Trace:
        size, shares, degree = len(network.nodes), self.grid()["p"].to_numpy(), self._rank(network)
        whole, critical = Components.of(self._prepared(network, source)), size ** (2 / 3)
        curve, survives, thresholds = np.zeros(len(shares)), np.zeros(size), []
        for _ in range(self.runs):
            place = np.empty(size)  # A node is kept while p is above its place.
            place[np.argsort(degree + rng.random(size))] = (np.arange(size) + 0.5) / size
            now, above, high, low = whole, None, 1.0, 0.0
            for share in np.union1d(shares, self.keep)[::-1]:
                now = now.among(place < share)
                curve[shares == share] += len(now.giant) / size
                survives[now.giant] += share == self.keep
                if len(now.giant) >= critical:
                    above, high = now, share
                else:
                    low = max(low, share)
            if above is not None:
                for _ in range(_BISECTIONS):
                    now = above.among(place < (middle := (low + high) / 2))
                    above, low, high = (now, low, middle) if len(now.giant) >= critical else (above, middle, high)
                thresholds.append((low + high) / 2)
        return Trace(curve / self.runs, {"chance": survives / self.runs}, {"p_c": float(np.mean(thresholds or np.nan))})

    def extend(self, found: Forecast, source: NetworkView, seed: int) -> Forecast:
        network = self._prepared(realise(source, seed, 0), source)
        size, rows = len(network.nodes), np.column_stack([self._rank(network), network.degrees])
        if size * len(network.layers) > _THEORY_VALUES:
            rows = np.random.default_rng(0).permutation(rows)[: _THEORY_VALUES // len(network.layers)]
        rows, counts = np.unique(rows, axis=0, return_counts=True)
        theory = Theory(rows[:, 1:], counts / counts.sum(), rows[:, 0])
        if self.component == "mutual" and found.curve["mean"].iloc[-1] < size ** (-1 / 3) and len(network.layers) > 1:
            warn(
                Message(
                    "Next to no nodes are connected in every layer even before any fails, as is usual in transport, so "
                    "the mutual component says nothing of robustness. {--component any} counts what is connected by "
                    "any layer."
                )
            )
        if self.connect:
            warn(
                Message(
                    "{--connect} adds links that are unlikely to be there, so the reconstruction looks sturdier than "
                    "the network is. It serves to follow the paper; leave it out for a forecast."
                )
            )
        curve = found.curve.assign(theory=theory.giant(found.curve["p"].to_numpy()))
        return replace(found, curve=curve, values=found.values | {"p_c_theory": theory.threshold()})


class Theory:
    """Generating functions for layers that are random given their joint degrees, as in the paper if independent."""

    def __init__(self, degrees: Floats, shares: Floats, rank: Floats | None = None) -> None:
        """`degrees` is (kinds of node, layers), with each kind's share. Those of higher `rank` are removed first."""
        level = np.unique(np.zeros(len(shares)) if rank is None else rank, return_inverse=True)[1]
        width = np.bincount(level, shares)
        linked = (degrees > 0).all(1)  # No other node can be in the component.
        self.mean = np.maximum(shares @ degrees, 1e-300)
        self.degrees, self.shares = degrees[linked], shares[linked]
        self.below, self.width = (np.cumsum(width) - width)[level[linked]], width[level[linked]]

    def giant(self, kept: Floats) -> Floats:
        """The mutual giant component's share of the nodes, for each share kept."""
        weight = self.shares * np.clip((kept[:, None] - self.below) / self.width, 0, 1)
        reach = np.ones((len(kept), len(self.mean)))  # the chance that a link of each layer leads into the component
        giant, moving = np.zeros(len(kept)), np.arange(len(kept))
        for _ in range(_ITERATIONS):
            miss = 1 - np.clip(reach[moving], 1e-12, 1 - 1e-12)[:, None]
            others = np.exp(np.log(miss) * (self.degrees - 1))
            joined = 1 - others * miss
            inside = weight[moving] * joined.prod(2)
            now = np.einsum("pk,pkl->pl", inside, self.degrees * (1 - others) / joined) / self.mean
            change, reach[moving], giant[moving] = np.abs(now - reach[moving]).max(1), now, inside.sum(1)
            if not len(moving := moving[change > 1e-7]):
                break
        return np.where(giant > 1e-3, giant, 0)

    def threshold(self) -> float:
        """p_c, to within 0.0003; NaN if there is no giant component even with all nodes."""
        low, high = 0.0, 1.0
        for _ in range(11):
            middle = (low + high) / 2
            low, high = (low, middle) if self.giant(np.array([middle]))[0] else (middle, high)
        return (low + high) / 2 if self.giant(np.ones(1))[0] else float("nan")


@dataclass(frozen=True)
class Components:
    """The links that lie within mutual components. Taking nodes away never brings another link back."""

    nodes: Ints  # the positions of the nodes that still have links
    layers: list[tuple[Ints, Ints]]  # each layer's sources, sorted, and targets, as places in `nodes`
    giant: Ints  # the positions of the largest component's nodes; none if it would be one node alone

    @classmethod
    def of(cls, network: Multiplex) -> Components:
        source, target = np.ascontiguousarray(network.ends.T, np.int32)
        nodes = np.arange(len(network.nodes))
        layers = [(source[links], target[links]) for links in network.member.T]
        return cls(nodes, layers, nodes).among(np.ones(len(nodes), bool))

    def among(self, kept: Bools) -> Components:
        """The components that remain after the cascade, when only the (all nodes,) `kept` ones survive at first."""
        nodes, layers, alive = self.nodes, list(self.layers), kept[self.nodes]
        settled, turn = 0, 0
        while settled < len(layers):
            if not alive.all():
                place, nodes = (np.cumsum(alive, dtype=np.int32) - 1), nodes[alive]
                inside = [np.flatnonzero(alive.take(source) & alive.take(target)) for source, target in layers]
                layers = [
                    (place.take(a.take(at)), place.take(b.take(at))) for (a, b), at in zip(layers, inside, strict=True)
                ]
            if not len(nodes):
                return Components(nodes, layers, nodes)
            label = _label(*layers[turn], len(nodes))
            sizes = np.bincount(label)
            alive, settled = sizes.take(label) > 1, settled + 1
            for other, (source, target) in enumerate(layers):
                if other != turn and not (within := label.take(source) == label.take(target)).all():
                    layers[other], settled = (source[within], target[within]), 1
            turn = (turn + 1) % len(layers)
        return Components(nodes, layers, nodes[(label == sizes.argmax()) & alive])


def _label(source: Ints, target: Ints, size: int) -> Ints:
    """(size,) each node's connected component, from links that are sorted by `source`."""
    starts = np.zeros(size + 1, np.int32)
    np.cumsum(np.bincount(source, minlength=size), out=starts[1:])
    matrix = sparse.csr_array((np.ones(len(target)), target, starts), (size, size))
    return np.asarray(connected_components(matrix, directed=False)[1])


def connected_by_reliability(network: Multiplex, fit: Fit) -> Multiplex:
    """The paper's step: add unknown cells, most reliable first, until the mutual component holds all that it can."""
    evidence = fit.evidence
    edge, layer = np.nonzero((evidence.settled == UNKNOWN) & ~network.on(evidence))
    order = np.argsort(-fit.reliability[edge, layer], kind="stable")
    keys = distinct(np.concatenate([network.keys, evidence.keys]))
    at = locate(keys, evidence.keys)

    def with_first(count: int) -> Multiplex:
        member = np.zeros((len(keys), len(network.layers)), bool)
        member[locate(keys, network.keys)] = network.member
        member[at[edge[order[:count]]], layer[order[:count]]] = True
        return replace(network, ends=decode_pairs(keys, len(network.nodes)), member=member)

    def giant_size(count: int) -> int:
        return len(Components.of(with_first(count)).giant)

    return with_first(bisect_left(range(len(order)), giant_size(len(order)), key=giant_size))
