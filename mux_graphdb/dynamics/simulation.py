"""Run a process on the reconstruction, the truth and the aggregate, side by side."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any, ClassVar, Protocol

import numpy as np
import pandas as pd

from mux_graphdb import limits
from mux_graphdb.dynamics.sampling import sample
from mux_graphdb.errors import check_range
from mux_graphdb.model import Evidence, Fit, Floats, Multiplex
from mux_graphdb.parallel import map_tasks

BAND = (0.05, 0.95)
Network = Fit | Multiplex | Evidence  # a reconstruction, a truth, or an aggregate


@dataclass(frozen=True)
class Trace:
    """The mean of a process's runs on one network."""

    curve: Floats  # a value per row of the process's grid
    nodes: Floats  # (nodes,) the chance of the process's outcome
    scalars: dict[str, float] = field(default_factory=dict)


class Process(Protocol):
    __dataclass_fields__: ClassVar[dict[str, Any]]
    name: ClassVar[str]
    outcome: ClassVar[str]

    def grid(self, layers: int) -> pd.DataFrame:
        """The points of the curve."""

    def run(self, network: Multiplex, source: Network, rng: np.random.Generator) -> Trace:
        """`network` is `source` itself, a sample of it or, for an aggregate, its edges as one layer."""

    def extend(self, found: Forecast, network: Multiplex) -> Forecast:
        """Add what is computed once, and not per sample."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """`curve` has the grid, the `mean` over samples, and `low` and `high`, between which nine in ten of them lie."""

    curve: pd.DataFrame
    nodes: pd.DataFrame  # node, chance
    values: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        return self.values | {"curve": self.curve.to_dict("records")}


@dataclass(frozen=True, eq=False)
class Simulation:
    process: str
    outcome: str
    parameters: dict[str, Any]
    forecasts: dict[str, Forecast]

    def __getitem__(self, on: str) -> Forecast:
        return self.forecasts[on]

    @property
    def curves(self) -> pd.DataFrame:
        curves = {on: forecast.curve for on, forecast in self.forecasts.items()}
        return pd.concat(curves, names=["on", None]).reset_index("on").reset_index(drop=True)


def simulate(process: Process, networks: dict[str, Network], samples: int = 20, seed: int = 0) -> Simulation:
    """The networks meet the same random numbers, so that what differs between them is not chance."""
    check_range("--samples", samples, 1, limits.SAMPLES)
    tasks = [(network, seed, at) for network in networks.values() for at in range(samples)]
    traces = map_tasks(partial(_trace, process), tasks, f"Simulating: {process.name}")
    forecasts = {}
    for at, (on, network) in enumerate(networks.items()):
        own = traces[at * samples : (at + 1) * samples]
        graph = network.evidence if isinstance(network, Fit) else network
        curves = np.array([trace.curve for trace in own])
        low, high = np.quantile(curves, BAND, axis=0)
        values: dict[str, Any] = {}
        for name, column in pd.DataFrame([trace.scalars for trace in own]).items():
            values |= {
                name: column.mean(),
                f"{name}_low": column.quantile(BAND[0]),
                f"{name}_high": column.quantile(BAND[1]),
            }
        curve = process.grid(len(graph.layers)).assign(mean=curves.mean(0), low=low, high=high)
        nodes = pd.DataFrame({"node": graph.nodes, "chance": np.mean([trace.nodes for trace in own], axis=0)})
        forecasts[on] = process.extend(Forecast(curve, nodes, values), realise(network, seed, 0))
    return Simulation(process.name, process.outcome, asdict(process) | {"samples": samples, "seed": seed}, forecasts)


def realise(network: Network, seed: int, at: int) -> Multiplex:
    if isinstance(network, Fit):
        return sample(network, np.random.default_rng([seed, at, 0]))
    if isinstance(network, Multiplex):
        return network
    ends = network.ends[network.least > 0] if network.aggregation == "and" else network.ends
    member = np.ones((len(ends), 1), bool)
    return Multiplex(nodes=network.nodes, layers=("aggregate",), ends=ends, directed=network.directed, member=member)


def _trace(process: Process, task: tuple[Network, int, int]) -> Trace:
    network, seed, at = task
    return process.run(realise(network, seed, at), network, np.random.default_rng([seed, at, 1]))
