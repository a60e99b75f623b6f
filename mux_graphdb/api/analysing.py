"""Analyses of a stored network: predicted links, centralities, communities, properties and processes."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal, TypeVar, cast, get_args

import pandas as pd

from mux_graphdb.analysis import prediction, simulation
from mux_graphdb.analysis.centrality import TOP, Centrality
from mux_graphdb.analysis.centrality import centrality as measure_centrality
from mux_graphdb.analysis.communities import Communities
from mux_graphdb.analysis.communities import communities as find_communities
from mux_graphdb.analysis.prediction import Prediction
from mux_graphdb.analysis.properties import Properties, group_names
from mux_graphdb.analysis.properties import properties as measure_properties
from mux_graphdb.analysis.sampling import NetworkView, Whole, graph_of
from mux_graphdb.analysis.simulation import Process, Simulation
from mux_graphdb.api.session import Session
from mux_graphdb.api.stored import read_evidence, read_truth
from mux_graphdb.errors import InputError, check_choice, warn
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.link_prediction.shortfall import Missing
from mux_graphdb.limits import Measure, On
from mux_graphdb.messages import Message
from mux_graphdb.network import Evidence
from mux_graphdb.network.names import with_labels
from mux_graphdb.store.access import consistent_read, open_writer
from mux_graphdb.store.analyses import write_of_nodes, write_of_pairs, write_simulation
from mux_graphdb.store.connection import Connection, Row
from mux_graphdb.store.networks import StoredNetwork, node_names
from mux_graphdb.store.results import read_fit
from mux_graphdb.store.transactions import retry_if_out_of_memory

OfNodes = TypeVar("OfNodes", Centrality, Communities)
Of = Literal["truth", "reconstruction"]


def missing(db: Session, name: str, count: int = 20, missing: Missing = None, write: bool = False) -> Prediction:
    """List the likeliest edges that the aggregate lacks.

    Args:
        name: the network's.
        count: how many, at most.
        missing: as for `Result.missing`.
        write: store them as `MISSING` relationships, in place of the former ones.

    Returns:
        The pairs with their chances and layers, how many are missing in all, and a sheet to fill in.

    Raises:
        InputError: under AND.
        StateError: if the network has not been reconstructed.
    """
    return _of_pairs(db.connection, name, lambda fit: prediction.missing(fit, count, missing), write)


def forecast(db: Session, name: str, count: int = 20, write: bool = False) -> Prediction:
    """List the likeliest links of the next window.

    Args:
        name: the network's.
        count: how many, at most.
        write: store them as `FORECAST` relationships, in place of the former ones.

    Returns:
        The pairs with their chances, how many links to expect, and how the same forecast did on the last windows.

    Raises:
        InputError: if the layers do not follow each other in time.
        StateError: if the network has not been reconstructed, or has only one window.
    """
    return _of_pairs(db.connection, name, lambda fit: prediction.forecast(fit, count, tried=True), write)


def centrality(
    db: Session,
    name: str,
    measure: Measure = "degree",
    layer: str | None = None,
    *,
    top: int = TOP,
    on: Of | None = None,
    samples: int = 50,
    seed: int = 0,
    write: bool = False,
) -> Centrality:
    """Compute the nodes' centrality in each layer, and in all together.

    Args:
        name: the network's.
        measure: as for `Result.centrality`.
        layer: likewise.
        top: likewise.
        on: "truth" or "reconstruction". The default is the result if there is one.
        samples: how many networks to draw from the reconstruction.
        seed: of the draws.
        write: store each node's values, in place of the former ones of this measure.

    Returns:
        Each node's value with its interval, and its chance of being among the top.

    Raises:
        StateError: if there is neither a result nor a truth.
    """
    measured = partial(measure_centrality, measure=measure, layer=layer, top=top, samples=samples, seed=seed)
    return _of_nodes(db.connection, name, on, measured, write, measured.keywords)


def communities(
    db: Session,
    name: str,
    layer: str | None = None,
    *,
    resolution: float = 1.0,
    on: Of | None = None,
    samples: int = 20,
    seed: int = 0,
    write: bool = False,
) -> Communities:
    """Find the communities of each layer, and of all together.

    Args:
        name: the network's.
        layer: as for `Result.communities`.
        resolution: likewise.
        on: "truth" or "reconstruction". The default is the result if there is one.
        samples: how many networks to draw and divide.
        seed: of the draws.
        write: store each node's community, in place of the former ones.

    Returns:
        Each node's community and firmness, and how far the layers agree.

    Raises:
        StateError: if there is neither a result nor a truth.
    """
    found = partial(find_communities, layer=layer, resolution=resolution, samples=samples, seed=seed)
    return _of_nodes(db.connection, name, on, found, write, found.keywords)


def properties(db: Session, name: str, on: Sequence[On] = (), samples: int = 50, seed: int = 0) -> Properties:
    """Measure degrees, clustering, paths and overlaps.

    Args:
        name: the network's.
        on: some of "truth", "reconstruction" and "aggregate". The default is all that there are.
        samples: how many networks to draw from the reconstruction.
        seed: of the draws.

    Returns:
        Each property with its spread over the samples. If the network has a `group`, each has rows of its own.

    Raises:
        InputError: if `on` asks for a truth, and there is none.
        StateError: if it asks for a reconstruction, and there is none.
    """
    with consistent_read(db.connection, name, result=True) as network:
        views = _read_views(db.connection, network, on)
        groups = _read_groups(db.connection, network, views)
    return measure_properties(views, samples, seed, groups=groups)


@retry_if_out_of_memory
def _of_pairs(connection: Connection, name: str, predict: Callable[[Fit], Prediction], write: bool) -> Prediction:
    """Apply `predict` to the stored result, store the pairs if asked to `write`, and add the nodes' labels."""
    with consistent_read(connection, name, result=True) as network:
        network.require_result()
        fit, nodes = read_fit(connection, network, read_evidence(connection, network)), node_names(connection, name)
    found = predict(fit)
    if write:
        numbers = pd.Series({"expected": found.expected, "low": found.low, "high": found.high}).dropna().to_dict()
        with open_writer(connection, name) as writer:
            write_of_pairs(writer, network, found.kind, found.links.dropna(axis=1), numbers)
    return replace(found, links=with_labels(found.links, nodes), sheet=with_labels(found.sheet, nodes))


@retry_if_out_of_memory
def _of_nodes(
    connection: Connection, name: str, on: Of | None, measure: Callable[[Whole], OfNodes], write: bool, options: Row
) -> OfNodes:
    """Apply `measure` to the stored result or the truth, `write` that with its `options`, and add the labels."""
    with consistent_read(connection, name, result=True) as network:
        on = on or ("truth" if network.status == "new" and network.has_truth else "reconstruction")
        check_choice("--on", on, Of)
        whole, nodes = _read_views(connection, network, on)[on], node_names(connection, name)
    assert not isinstance(whole, Evidence)
    found = measure(whole)
    if write:
        kind = found.measure if isinstance(found, Centrality) else "communities"
        with open_writer(connection, name) as writer:
            write_of_nodes(writer, network, kind, found.table, options | {"on": on})
    return replace(found, table=with_labels(found.table, nodes))


@retry_if_out_of_memory
def simulate(
    db: Session,
    name: str,
    process: Process,
    on: Sequence[On] = (),
    samples: int = 20,
    seed: int = 0,
    write: bool = False,
) -> Simulation:
    """Run a process on the truth, the reconstruction and the aggregate, side by side.

    Args:
        name: the network's.
        process: a `Percolation`, `Walk`, `Spread`, `Closure` or `CriticalStations`.
        on: some of "truth", "reconstruction" and "aggregate". The default is all that there are.
        samples: how many networks to draw from the reconstruction.
        seed: of the draws and the process.
        write: store the curves and each node's outcome, for Cypher and the report.

    Returns:
        A forecast for each of `on`.

    Raises:
        InputError: if the process names a node or layer that is not there, or `on` a truth that is not.
        StateError: if `on` asks for a reconstruction, and there is none.
    """
    with consistent_read(db.connection, name, result=True) as network:
        views = _read_views(db.connection, network, on)
        nodes = node_names(db.connection, name)
    found = simulation.simulate(process, views, samples, seed, nodes)
    if write:
        with open_writer(db.connection, name) as writer:
            write_simulation(writer, found, network)
    return found


def _read_groups(connection: Connection, network: StoredNetwork, views: dict[str, NetworkView]) -> pd.Series | None:
    """Each node's group, from the evidence among the `views` or else from the stored `network`."""
    if view := views.get("reconstruction") or views.get("aggregate"):
        return group_names(cast(Evidence, graph_of(view)))
    return group_names(read_evidence(connection, network)) if "group" in json.loads(network.fit_options) else None


def _read_views(connection: Connection, network: StoredNetwork, on: Sequence[On] | On) -> dict[str, NetworkView]:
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
        raise InputError(
            Message("{name!r} has no truth. Import one with {--truth}, or leave {--on truth} out.", name=name)
        )
    if wanted - {"truth"}:
        evidence = read_evidence(connection, network)
        if "reconstruction" in wanted:
            found["reconstruction"] = read_fit(connection, network, evidence)
        if "aggregate" in wanted:
            found["aggregate"] = evidence
    return found
