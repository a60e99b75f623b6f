"""Properties and processes on stored networks."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import cast, get_args

import pandas as pd

from mux_graphdb.api.networks import read_evidence, read_truth
from mux_graphdb.choices import On
from mux_graphdb.dynamics import simulation
from mux_graphdb.dynamics.sampling import graph_of
from mux_graphdb.dynamics.simulation import NetworkView, Process, Simulation
from mux_graphdb.errors import InputError, check_choice, warn
from mux_graphdb.model import Evidence
from mux_graphdb.model.groups import group_names
from mux_graphdb.store.access import consistent_read, open_writer
from mux_graphdb.store.analyses import write_simulation
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.networks import StoredNetwork, node_names
from mux_graphdb.store.results import read_fit
from mux_graphdb.store.transactions import patient


@patient
def simulate(
    connection: Connection, name: str, process: Process, on: Sequence[On], samples: int, seed: int, write: bool
) -> Simulation:
    """See `Database.simulate`."""
    with consistent_read(connection, name, result=True) as network:
        views = read_views(connection, network, on)
        nodes = node_names(connection, name)
    found = simulation.simulate(process, views, samples, seed, nodes)
    if write:
        with open_writer(connection, name) as writer:
            write_simulation(writer, found, network)
    return found


def read_groups(connection: Connection, network: StoredNetwork, views: dict[str, NetworkView]) -> pd.Series | None:
    """The `group_names` of the result among the `views`, or else those that the `network` remembers."""
    if view := views.get("reconstruction") or views.get("aggregate"):
        return group_names(cast(Evidence, graph_of(view)))
    return group_names(read_evidence(connection, network)) if "group" in json.loads(network.fit_options) else None


def read_views(connection: Connection, network: StoredNetwork, on: Sequence[On] | On) -> dict[str, NetworkView]:
    """The truth, reconstruction and aggregate of `network` that `on` names or, if it names none, all that there are."""
    name, asked = network.name, [on] if isinstance(on, str) else list(on)
    for view in asked:
        check_choice("--on", view, On)
    wanted = set(asked or get_args(On))
    if not asked and network.status == "new":
        warn(f"{name!r} has no reconstruction yet. To simulate that too, run `mux reconstruct {name}`.")
        wanted.remove("reconstruction")
    if "reconstruction" in wanted:
        network.require_result()
    found: dict[str, NetworkView] = {}
    if "truth" in wanted and (truth := read_truth(connection, network)):
        found["truth"] = truth
    elif "truth" in asked:
        raise InputError(f"{name!r} has no truth. Import one with --truth, or leave --on truth out.")
    if wanted - {"truth"}:
        evidence = read_evidence(connection, network)
        if "reconstruction" in wanted:
            found["reconstruction"] = read_fit(connection, network, evidence)
        if "aggregate" in wanted:
            found["aggregate"] = evidence
    return found
