"""Experiments on stored networks: generating a truth, drawing observations from it, and sweeps."""

from __future__ import annotations

import os
from dataclasses import asdict
from typing import Any, TypedDict, cast

import pandas as pd

from mux_graphdb import progress
from mux_graphdb.analysis.design import layer_pairs
from mux_graphdb.api.pipeline import check_name, store_links
from mux_graphdb.api.querying import query
from mux_graphdb.api.session import Session
from mux_graphdb.api.stored import read_evidence, read_truth
from mux_graphdb.errors import DatabaseError, InputError, MuxError, StateError
from mux_graphdb.experiments.generators import generate as generate_network
from mux_graphdb.experiments.sweeps import Case, Spec, SweepNetwork, read_spec, run_case
from mux_graphdb.inference.observing import Fraction
from mux_graphdb.inference.observing import observe as draw_observations
from mux_graphdb.ingest.conversion import to_truth, with_drawn
from mux_graphdb.ingest.difference import difference
from mux_graphdb.limits import Kind, Regime
from mux_graphdb.messages import Message
from mux_graphdb.network.tables import LinkTable, table
from mux_graphdb.parallel import open_pool
from mux_graphdb.request import Request
from mux_graphdb.store.access import consistent_read, open_network, open_writer
from mux_graphdb.store.analyses import finished_cases, keep_cases, write_case
from mux_graphdb.store.changes import write_changes
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.networks import count_answers, find_network
from mux_graphdb.store.pull import pull
from mux_graphdb.store.transactions import retry_if_out_of_memory

_GENERATED = "mux generate"


class GenerationSummary(TypedDict):
    """What `Database.generate` gives: the values that were achieved, which differ a little from those asked for.

    Attributes:
        network: its name.
        nodes: how many there are.
        edges: how many the aggregate has.
        layers: their names.
        mean_degree: of the first layer.
        ratio: of the mean degrees of the first two layers.
        overlap: the Jaccard index of their links.
        cosine: of their degree sequences.
        heterogeneity: the ratio of their degrees' variances.
        pairs: those four for the first layer and each further one.
    """

    network: str
    nodes: int
    edges: int
    layers: list[str]
    mean_degree: float
    ratio: float
    overlap: float
    cosine: float
    heterogeneity: float | None
    pairs: list[dict[str, Any]]


class ObservationSummary(TypedDict):
    """What `Database.observe` gives.

    Attributes:
        network: its name.
        regime: how the observations were drawn.
        observations: the cells that were revealed.
        present: those of them that are links.
        cells: all cells, revealed or not.
        by_layer: the revealed cells of each layer.
    """

    network: str
    regime: Regime
    observations: int
    present: int
    cells: int
    by_layer: dict[str, int]


def generate(
    db: Session, name: str, kind: Kind = "er", nodes: int = 1000, *, overwrite: bool = False, **parameters: Any
) -> GenerationSummary:
    """Generate a network, and store it as a truth.

    Args:
        name: the network's.
        kind: "er" for random layers, or "degrees" for heavy-tailed ones.
        nodes: how many.
        overwrite: replace a network that holds imported data.
        **parameters: the further arguments of `mux_graphdb.generate`.

    Returns:
        The values that the network achieved.

    Raises:
        InputError: if no network has these parameters, or the name is taken by imported data.
    """
    truth = generate_network(kind, nodes, **parameters)
    check_name(name)
    if not overwrite and holds_own_work(db, name, _GENERATED):
        raise InputError(
            f"The network {name!r} holds imported data or answers. "
            + Message("Choose another name, or add {--overwrite}.")
        )
    links = LinkTable(
        table("rows", truth.links, present=True), [_GENERATED], table("nodes", id=truth.nodes, listed=True)
    )
    store_links(db.connection, name, Request(truth=True, mode="overwrite"), links, _GENERATED)
    pairs = [asdict(pair) for pair in layer_pairs(truth) if truth.layers[0] in (pair.first, pair.second)]
    achieved = {key: pairs[0][key] for key in ("ratio", "overlap", "cosine", "heterogeneity")}
    sizes = {"network": name, "nodes": len(truth.nodes), "edges": len(truth.ends), "layers": list(truth.layers)}
    mean_degree = float(truth.degrees[:, 0].mean())
    return cast(GenerationSummary, {**sizes, "mean_degree": mean_degree, **achieved, "pairs": pairs})


def holds_own_work(db: Session, name: str, source: str) -> bool:
    """Whether the network holds answers, or data that did not come from `source`, even of an unfinished import."""
    if find_network(db.connection, name) is None:
        return False
    network = open_network(db.connection, name)
    sources = [row["sources"][0] for row in query(db, "imports", {"network": name})]
    sources += [network.pending_sources.partition(", ")[0]] if network.pending_import else []
    return {first.endswith(source) for first in sources} != {True} or count_answers(db.connection, name) > 0


@retry_if_out_of_memory
def observe(db: Session, name: str, fraction: Fraction, regime: Regime = "cells", seed: int = 0) -> ObservationSummary:
    """Draw observations from the truth, in place of those drawn before. The user's own stay.

    Args:
        name: the network's.
        fraction: the share to reveal: one number, one per layer, or numbers by the layers' names.
        regime: how observations arise; see `mux_graphdb.observe`.
        seed: of the draw.

    Returns:
        How many cells were revealed.

    Raises:
        InputError: if the network has no truth.
    """
    with open_writer(db.connection, name) as writer:
        network = writer.network
        network.require_inputs("observe")
        old = pull(db.connection, network, ["links", "observed"])
        if old.links.empty:
            raise InputError(
                Message("{name!r} has no truth to draw from. Import all its links with {--truth}.", name=name)
            )
        drawn = draw_observations(to_truth(old), fraction, regime, seed, network.rules.aggregation)
        changes = difference(old, with_drawn(old, drawn))
        if any(map(len, changes.values())) or "observe" in network.pending:
            network.revision += 1
            writer.begin("observe")
            write_changes(writer, changes, "Writing observations to Neo4j")
            writer.finish("observe")
    return {
        "network": name,
        "regime": regime,
        "observations": int(drawn.seen.sum()),
        "present": int((drawn.state > 0).sum()),
        "cells": drawn.state.size,
        "by_layer": dict(zip(drawn.layers, drawn.seen.sum(0).tolist(), strict=True)),
    }


def sweep(
    db: Session,
    spec: Spec | str | os.PathLike[str],
    scheduler: str | None = None,
    workers: int | None = None,
    again: bool = False,
) -> pd.DataFrame:
    """Run a grid of experiments. It resumes where it was stopped.

    Args:
        spec: the grid, or its TOML file.
        scheduler: the address of a Dask scheduler to run on.
        workers: or how many processes to use on this machine. The default is all cores.
        again: also run the cases that are finished, and whose network has not changed.

    Returns:
        A row per case, or per point of its curve. A case that failed has only its `error`.

    Raises:
        InputError: if the specification is wrong.
        MuxError: if the scheduler does not answer, or stays without workers.
    """
    spec = spec if isinstance(spec, Spec) else read_spec(spec)
    done, generated = finished_cases(db.connection, spec.name), spec.generated()
    planned: dict[str, dict[str, Any]] = {}
    tasks, unread = {}, []

    def end(key: str, rows: pd.DataFrame | BaseException) -> None:
        if isinstance(rows, BaseException):  # Whatever ended one case must not end the others.
            rows = pd.DataFrame({"error": [rows.with_flags if isinstance(rows, MuxError) else repr(rows)]})
        write_case(db.connection, spec.name, key, planned[key], rows)
        done[key] = rows

    with open_pool(scheduler, workers) as pool:
        for name in dict.fromkeys([*spec.networks, *generated]):
            network = _network(db.connection, name, generated.get(name))
            digest, handle = network.digest() if isinstance(network, SweepNetwork) else "", None
            if isinstance(network, StateError):  # It may be whole again in a moment, so its former cases are kept.
                unread.append(name)
            for case in spec.cases(name):
                if (key := case.key(digest)) in planned:
                    continue
                planned[key] = _columns(case, generated.get(name, {}))
                if not isinstance(network, SweepNetwork):
                    end(key, network)
                elif again or key not in done:
                    handle = pool.share(network) if handle is None else handle
                    tasks[key] = (handle, case)
        with progress.task(f"Sweeping {spec.name}", len(tasks)) as advance:
            for key, outcome in pool.run(run_case, tasks):
                end(key, outcome)
                advance(1)
    keep_cases(db.connection, spec.name, spec.file, list(planned), unread)
    table = pd.DataFrame([columns | row for key, columns in planned.items() for row in done[key].to_dict("records")])
    first = [*dict.fromkeys(name for columns in planned.values() for name in columns)]
    return table.reindex(columns=[*first, *table.columns.drop([*first, "error"], errors="ignore"), "error"])


def _network(connection: Connection, name: str, arguments: dict[str, Any] | None) -> SweepNetwork | Exception:
    try:
        if arguments is not None:
            return SweepNetwork(generate_network(**arguments))
        with consistent_read(connection, name) as stored:
            if (truth := read_truth(connection, stored)) is None:
                raise InputError(
                    Message("{name!r} has no truth to hide and score against. Import it with {--truth}.", name=name)
                )
            return SweepNetwork(truth, read_evidence(connection, stored))
    except DatabaseError:
        raise
    except (MuxError, TypeError) as error:
        return error


def _columns(case: Case, arguments: dict[str, Any]) -> dict[str, Any]:
    return case.columns() | {"network_seed" if name == "seed" else name: value for name, value in arguments.items()}
