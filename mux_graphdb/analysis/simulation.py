"""Monte Carlo simulation of a process on the reconstruction, the truth and the aggregate, side by side."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, fields, replace
from functools import partial
from typing import Any, ClassVar, Protocol, cast

import numpy as np
import pandas as pd

from mux_graphdb import limits
from mux_graphdb.analysis.sampling import (
    NetworkView,
    band,
    graph_of,
    is_certain,
    notes_on,
    realise,
)
from mux_graphdb.errors import check_range
from mux_graphdb.inference.fit import Fit
from mux_graphdb.messages import basis
from mux_graphdb.network import Floats, Multiplex
from mux_graphdb.network.names import find_nodes, with_labels
from mux_graphdb.parallel import map_tasks

NODES = {"nodes": True}  # marks a field of a process that names nodes


@dataclass(frozen=True)
class Trace:
    """The mean of a process's runs on one network."""

    curve: Floats  # a value per row of the process's grid
    nodes: Floats  # (nodes,) the chance of the process's outcome
    scalars: dict[str, float] = field(default_factory=dict)
    per_node: dict[str, Floats] = field(default_factory=dict)  # (nodes,) further columns beside the chance
    network: Multiplex | None = None  # the one that was run on, if the process added to it


class Process(Protocol):
    """A dataclass with a process's parameters. A deterministic one sets `random` to False, and runs once on a truth.

    One that ignores directions sets `by_direction` to False. One that takes the layers in turn has an `order`. One that
    leaves a choice to the network has `suited`, which takes that and gives the process to run.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    name: ClassVar[str]
    outcome: ClassVar[str]

    def grid(self, layers: int) -> pd.DataFrame:
        """The points of the curve."""

    def run(self, network: Multiplex, source: NetworkView, rng: np.random.Generator) -> Trace:
        """`network` is `source` itself, a sample of it or, for an aggregate, its edges as one layer."""

    def extend(self, found: Forecast, network: Multiplex) -> Forecast:
        """Add what is computed once, and not per sample."""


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
    notes = notes_on(networks.values(), samples)
    samples, process = min(samples, getattr(process, "most_samples", samples)), _with_ids(process, nodes)
    if hasattr(process, "suited"):
        process = process.suited(realise(next(iter(networks.values())), seed, 0))
    varied = [isinstance(network, Fit) and not is_certain(network) for network in networks.values()]
    counts = [samples if getattr(process, "random", True) or varies else 1 for varies in varied]
    tasks = [
        (network, seed, at) for network, count in zip(networks.values(), counts, strict=True) for at in range(count)
    ]
    traces = map_tasks(partial(_trace, process), tasks, f"Simulating: {process.name}")
    forecasts = {}
    for at, (on, network) in enumerate(networks.items()):
        own, graph = traces[sum(counts[:at]) : sum(counts[: at + 1])], graph_of(network)
        curves = np.array([trace.curve for trace in own])
        low, high = band(curves, network)
        values: dict[str, Any] = {}
        for name, column in pd.DataFrame([trace.scalars for trace in own]).items():
            least, most = band(column, network)
            values |= {str(name): column.mean(), f"{name}_low": least, f"{name}_high": most}
        curve = process.grid(len(graph.layers)).assign(mean=curves.mean(0), low=low, high=high)
        outcomes = pd.DataFrame({"node": graph.nodes, "chance": np.mean([trace.nodes for trace in own], axis=0)})
        for name in own[0].per_node:
            outcomes[name] = np.mean([trace.per_node[name] for trace in own], axis=0)
        outcomes = outcomes if nodes is None else with_labels(outcomes, nodes)
        forecasts[on] = process.extend(Forecast(curve, outcomes, values), cast(Multiplex, own[0].network))
    parameters = asdict(process) | {"samples": samples, "seed": seed}
    order = getattr(process, "order", ()) or (graph.layers if hasattr(process, "order") else ())
    taken = basis(graph.directed, order=order, by_direction=getattr(process, "by_direction", True))
    return Simulation(process.name, process.outcome, parameters, forecasts, notes, taken)


def _with_ids(process: Process, nodes: pd.DataFrame | None) -> Process:
    named = {part.name: getattr(process, part.name) for part in fields(process) if part.metadata.get("nodes")}
    if nodes is None or not any(named.values()):
        return process
    return replace(process, **{name: tuple(find_nodes(nodes, texts)) for name, texts in named.items()})


def _trace(process: Process, task: tuple[NetworkView, int, int]) -> Trace:
    network, seed, at = task
    whole = realise(network, seed, at)
    trace = process.run(whole, network, np.random.default_rng([seed, at, 1]))
    return replace(trace, network=None if at else trace.network or whole)  # `extend` needs the first sample alone.
