"""Monte Carlo simulation of a process on the reconstruction, the truth and the aggregate, side by side."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from mux_graphdb import limits
from mux_graphdb.analysis.sampling import NetworkView, band, caveats, graph_of, is_certain, measure_samples
from mux_graphdb.errors import check_range
from mux_graphdb.messages import basis
from mux_graphdb.network import Floats, Graph, Multiplex
from mux_graphdb.network.names import find_nodes, with_labels


@dataclass(frozen=True)
class Trace:
    """The mean of a process's runs on one network."""

    curve: Floats  # a value per row of the process's grid
    nodes: dict[str, Floats]  # (nodes,) the "chance" of the process's outcome, and any further columns
    scalars: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Process(ABC):
    """A process on a network. The fields of a subclass are its parameters."""

    name: ClassVar[str]
    outcome: ClassVar[str]  # what it does to a node
    random: ClassVar[bool] = True  # One that is not runs only once on a network that is certain.
    most_samples: ClassVar[int] = limits.SAMPLES
    node_field: ClassVar[str | None] = None  # the parameter that names nodes, by id or label

    @abstractmethod
    def grid(self, layers: int) -> pd.DataFrame:
        """The points of the curve, on a network with so many `layers`."""

    @abstractmethod
    def run(self, network: Multiplex, source: NetworkView, rng: np.random.Generator) -> Trace:
        """Run it on a `network`, which is `source` itself, a sample of it, or an aggregate's edges as one layer."""

    def suited(self, source: NetworkView, seed: int = 0) -> Process:
        """The process to run, once it has made any choice that depends on the network."""
        return self

    def extend(self, found: Forecast, source: NetworkView, seed: int) -> Forecast:
        """Add to the forecast on a `source` what is computed once, and not for each sample."""
        return found

    def basis(self, graph: Graph) -> str:
        """The sentence on what it takes the network for."""
        return basis(graph.directed)


@dataclass(frozen=True, eq=False)
class Forecast:
    """What a process does on the truth, the reconstruction or the aggregate.

    Attributes:
        curve: a row per point, with the `mean` over samples, and `low` and `high`, between which nine in ten lie.
        nodes: a row per node, with the `chance` of the process's outcome, and whatever else it measures.
        values: single numbers, such as `p_c`.
    """

    curve: pd.DataFrame
    nodes: pd.DataFrame
    values: dict[str, Any]

    def __repr__(self) -> str:
        return f"<Forecast: a curve of {len(self.curve):,} points, for {len(self.nodes):,} nodes>"

    def to_dict(self) -> dict[str, Any]:
        """What `mux simulate --json` prints for this forecast.

        Returns:
            The values, and the `curve`.
        """
        return self.values | {"curve": self.curve.to_dict("records")}


@dataclass(frozen=True, eq=False)
class Simulation:
    """The forecasts of one process. `simulation["reconstruction"]` gives one of them.

    Attributes:
        process: its name.
        outcome: what it does to a node, such as "infected".
        parameters: its own, and the samples and seed.
        forecasts: by "truth", "reconstruction" and "aggregate", those that were simulated.
        notes: why the bands are blank, or too narrow.
        basis: what the network was taken for: directed or not, weighted or not, and the order of its layers.
    """

    process: str
    outcome: str
    parameters: dict[str, Any]
    forecasts: dict[str, Forecast]
    notes: list[str] = field(default_factory=list)
    basis: str = ""

    def __repr__(self) -> str:
        return f"<Simulation: {self.process} on {', '.join(self.forecasts)}>"

    def __getitem__(self, on: str) -> Forecast:
        return self.forecasts[on]

    @property
    def curves(self) -> pd.DataFrame:
        """All curves in one table, with the column `on`."""
        curves = {on: forecast.curve for on, forecast in self.forecasts.items()}
        return pd.concat(curves, names=["on", None]).reset_index("on").reset_index(drop=True)


def simulate(
    process: Process,
    networks: dict[str, NetworkView],
    samples: int = 20,
    seed: int = 0,
    nodes: pd.DataFrame | None = None,
) -> Simulation:
    """Run the `process` on each of the `networks` with the same random numbers, so that differences are not chance.

    With `nodes`, the table of ids and attributes, the process may name nodes by their labels.
    """
    check_range("--samples", samples, 1, limits.SAMPLES)
    notes, samples = caveats(networks.values(), samples), min(samples, process.most_samples)
    if nodes is not None and process.node_field and (names := getattr(process, process.node_field)):
        process = replace(process, **{process.node_field: tuple(find_nodes(nodes, names))})
    process = process.suited(next(iter(networks.values())), seed)
    counts = [(one, samples if process.random or not is_certain(one) else 1) for one in networks.values()]
    traces, forecasts = measure_samples(process.run, counts, seed, f"Simulating: {process.name}"), {}
    for (on, network), own in zip(networks.items(), traces, strict=True):
        graph, curves = graph_of(network), np.array([trace.curve for trace in own])
        low, high = band(curves, network)
        values: dict[str, Any] = {}
        for name, column in pd.DataFrame([trace.scalars for trace in own]).items():
            least, most = band(column, network)
            values |= {str(name): column.mean(), f"{name}_low": least, f"{name}_high": most}
        curve = process.grid(len(graph.layers)).assign(mean=curves.mean(0), low=low, high=high)
        means = {name: np.mean([trace.nodes[name] for trace in own], axis=0) for name in own[0].nodes}
        outcomes = pd.DataFrame({"node": graph.nodes, **means})
        outcomes = outcomes if nodes is None else with_labels(outcomes, nodes)
        forecasts[on] = process.extend(Forecast(curve, outcomes, values), network, seed)
    parameters = asdict(process) | {"samples": samples, "seed": seed}
    return Simulation(process.name, process.outcome, parameters, forecasts, notes, process.basis(graph))
