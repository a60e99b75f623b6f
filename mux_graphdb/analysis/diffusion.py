"""Diffusion on a multiplex: SI and SIR epidemics over layers in time, and random walks that may change layer."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse

from mux_graphdb.analysis.sampling import NetworkView
from mux_graphdb.analysis.simulation import Forecast, Process, Trace
from mux_graphdb.errors import InputError, check_range
from mux_graphdb.messages import Message, basis
from mux_graphdb.network import Evidence, Graph, Ints, Multiplex
from mux_graphdb.network.names import names_of

_STATES, _VISITS = 8_000_000, 20_000_000  # An epidemic and a walk hold this many nodes times runs at a time.


@dataclass(frozen=True)
class Spread(Process):
    """The share of the nodes that have been infected, by step and rate.

    Each step uses the next layer: an infectious node infects each neighbour there with the chance `rate`, along the
    direction if links have one. Then it recovers with the chance `recovery`, which makes SI into SIR. The aggregate
    is used whole in each step. Nodes' chances are those at the last of the rates.

    Args:
        rates: the chances of infection per link and step, each of which gives a curve.
        share: of the nodes, infected at the start.
        sources: or else this node, or these nodes.
        recovery: the chance of recovering in a step.
        order: of the layers in time, if it is not their own.
        cycles: how many times the layers are gone through.
        runs: on each sample.

    Raises:
        InputError: if a value is out of range.

    Examples:
        >>> import mux_graphdb
        >>> result = mux_graphdb.reconstruct(mux_graphdb.observe(mux_graphdb.generate(nodes=100), 0.5))
        >>> spread = mux_graphdb.Spread(rates=[0.0], sources="12")
        >>> result.simulate(spread, samples=2)["reconstruction"].nodes.query("chance > 0")["node"].tolist()
        ['12']
    """

    rates: Sequence[float] = (0.02, 0.05, 0.1, 0.2, 0.4)
    share: float = 0.05
    sources: Sequence[str] = ()
    recovery: float = 0.0
    order: Sequence[str] = ()
    cycles: int = 1
    runs: int = 20

    name = "spread"
    outcome = "infected"
    node_field = "sources"

    def __post_init__(self) -> None:
        for name in ("sources", "order"):
            object.__setattr__(self, name, names_of(getattr(self, name)))
        object.__setattr__(self, "rates", tuple(np.atleast_1d(self.rates).tolist()))
        if not self.rates:
            raise InputError(Message("{--rate} needs a number."))
        for flag, value in (("--share", self.share), ("--recovery", self.recovery), *product(["--rate"], self.rates)):
            check_range(flag, value, 0, 1)
        check_range("--cycles", self.cycles, 1, 10_000)
        check_range("--runs", self.runs, 1)

    def grid(self, layers: int) -> pd.DataFrame:
        steps = range((len(self.order) or layers) * self.cycles + 1)
        return pd.DataFrame(product(self.rates, steps), columns=["rate", "step"])

    def run(self, network: Multiplex, source: NetworkView, rng: np.random.Generator) -> Trace:
        size = len(network.nodes)
        if isinstance(source, Evidence):
            matrices = [network.adjacency("aggregate").T.astype(np.float32)] * len(self.order or source.layers)
        else:
            matrices = [network.adjacency(layer).T.astype(np.float32) for layer in self.order or network.layers]
        named = network.node_positions(list(self.sources))
        curve, chance = np.zeros((len(self.rates), len(matrices) * self.cycles + 1)), np.zeros(size)
        batch, seeded = max(_STATES // size, 1), max(round(self.share * size), 1)
        for (at, rate), done in product(enumerate(self.rates), range(0, self.runs, batch)):
            reached = np.zeros((size, min(batch, self.runs - done)), bool)
            for column in reached.T:
                column[named if len(named) else rng.choice(size, seeded, replace=False)] = True
            infectious, count = reached.astype(np.float32), np.count_nonzero(reached)
            curve[at, 0] += count
            for step, matrix in enumerate(matrices * self.cycles, 1):
                pressure = (matrix @ infectious).ravel()
                exposed = np.flatnonzero((pressure > 0) & ~reached.ravel())
                new = exposed[rng.random(len(exposed), np.float32) >= np.float32(1 - rate) ** pressure[exposed]]
                if self.recovery:
                    ill = np.flatnonzero(infectious)
                    infectious.ravel()[ill[rng.random(len(ill)) < self.recovery]] = 0
                reached.ravel()[new] = infectious.ravel()[new] = True
                curve[at, step] += (count := count + len(new))
            if at == len(self.rates) - 1:
                chance += reached.sum(1)
        return Trace(curve.ravel() / (self.runs * size), {"chance": chance / self.runs})

    def extend(self, found: Forecast, source: NetworkView, seed: int) -> Forecast:
        final = found.curve[found.curve["step"] == found.curve["step"].max()].drop(columns="step")
        return replace(found, values={"final": final.to_dict("records")})

    def basis(self, graph: Graph) -> str:
        return basis(graph.directed, order=self.order or graph.layers)


@dataclass(frozen=True)
class Walk(Process):
    """The share of the nodes that have been visited, by step.

    In a step a walker changes layer with the chance `switch`, and else follows a link of its layer, or waits if its
    node has none there. It starts in a random layer. On the aggregate it always follows an edge.

    Args:
        steps: of each walker.
        switch: the chance of changing layer in a step.
        walkers: how many walk at once.
        start: a node, or several; each walker starts at one of them. By default it starts at any.
        runs: on each sample.

    Raises:
        InputError: if a value is out of range.

    Examples:
        >>> import mux_graphdb
        >>> result = mux_graphdb.reconstruct(mux_graphdb.observe(mux_graphdb.generate(nodes=100), 0.5))
        >>> walk = mux_graphdb.Walk(steps=5, start="12")
        >>> float(result.simulate(walk, samples=2)["reconstruction"].curve["mean"][0])
        0.01
    """

    steps: int = 300
    switch: float = 0.2
    walkers: int = 10
    start: Sequence[str] = ()
    runs: int = 50

    name = "walk"
    outcome = "visited"
    node_field = "start"

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", names_of(self.start))
        check_range("--steps", self.steps, 1, 1_000_000)
        check_range("--switch", self.switch, 0, 1)
        check_range("--walkers", self.walkers, 1, 10_000_000)
        check_range("--runs", self.runs, 1)

    def grid(self, layers: int) -> pd.DataFrame:
        return pd.DataFrame({"step": np.arange(self.steps + 1)})

    def positions(self, network: Multiplex, count: int, rng: np.random.Generator) -> Iterator[tuple[Ints, Ints]]:
        """The nodes and layers of `count` walkers, at the start and after each step."""
        size, layers = len(network.nodes), len(network.layers)
        matrix = sparse.vstack([network.adjacency(layer) for layer in network.layers], format="csr")
        starts, degree, targets = matrix.indptr, np.diff(matrix.indptr), np.append(matrix.indices, 0)
        switch = self.switch * (layers > 1)
        node = rng.choice(network.node_positions(list(self.start)) if self.start else size, count)
        layer = rng.integers(layers, size=count)
        yield node, layer
        for _ in range(self.steps):
            # One random number decides whether to change layer and, rescaled, also where to go.
            draw, row = rng.random(count), layer * size + node
            links, changing = degree.take(row), draw < switch
            pick = ((draw - switch) * (1 / max(1 - switch, 1e-12)) * links).astype(np.int32)
            node = np.where(changing | (links == 0), node, targets.take(starts.take(row) + pick, mode="clip"))
            if switch:
                rows, layer = np.flatnonzero(changing), layer.copy()
                layer[rows] = (layer[rows] + 1 + (draw[rows] / switch * (layers - 1)).astype(int)) % layers
            yield node, layer

    def run(self, network: Multiplex, source: NetworkView, rng: np.random.Generator) -> Trace:
        size = len(network.nodes)
        curve, chance = np.zeros(self.steps + 1), np.zeros(size)
        batch = max(_VISITS // max(size, self.walkers), 1)
        for runs in (min(batch, self.runs - done) for done in range(0, self.runs, batch)):
            first = np.full(runs * size, self.steps + 1, np.int32)
            offset = np.repeat(np.arange(runs) * size, self.walkers)
            for step, (node, _) in enumerate(self.positions(network, len(offset), rng)):
                at = offset + node
                first[at] = np.minimum(first.take(at), step)
            curve += np.bincount(first, minlength=self.steps + 2)[:-1].cumsum()
            chance += (first.reshape(runs, size) <= self.steps).sum(0)
        curve /= self.runs * size
        return Trace(curve, {"chance": chance / self.runs}, {"coverage": float(curve[-1])})
