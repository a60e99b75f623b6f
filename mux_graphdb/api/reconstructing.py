"""Observing, reconstructing and evaluating stored networks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace

from mux_graphdb import progress
from mux_graphdb.api.networks import read_evidence, read_truth
from mux_graphdb.api.querying import statuses
from mux_graphdb.api.records import ObservationSummary
from mux_graphdb.api.result import Result
from mux_graphdb.batch.pools import open_pool
from mux_graphdb.choices import Regime
from mux_graphdb.errors import InputError, MuxError, check_range
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.scores import Evaluation
from mux_graphdb.inference.validation import against_truth, cross_validate
from mux_graphdb.ingest.arrays import to_evidence, to_truth, with_drawn
from mux_graphdb.ingest.difference import difference
from mux_graphdb.model import Evidence, Fit
from mux_graphdb.model.names import names_of
from mux_graphdb.parallel import core_count
from mux_graphdb.store.access import Writer, consistent_read, open_writer
from mux_graphdb.store.changes import write_changes
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.former import read_former
from mux_graphdb.store.importing import settle_edits
from mux_graphdb.store.materialize import materialize
from mux_graphdb.store.networks import StoredNetwork, list_networks
from mux_graphdb.store.pull import pull
from mux_graphdb.store.results import changed_sides, read_fit
from mux_graphdb.store.run_options import read_options, write_options
from mux_graphdb.store.write_back import suggest_sparse, write_result
from mux_graphdb.synthetic.observe import Fraction
from mux_graphdb.synthetic.observe import observe as draw_observations

_MOST_AT_ONCE = 16  # networks in this process's memory, each with two connections


def observe(connection: Connection, name: str, fraction: Fraction, regime: Regime, seed: int) -> ObservationSummary:
    """See `Database.observe`."""
    with open_writer(connection, name) as writer:
        network = writer.network
        network.require_inputs("observe")
        old = pull(connection, network, ["links", "observed"])
        if old.links.empty:
            raise InputError(f"{name!r} has no truth to draw from. Import all its links with --truth.")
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


def reconstruct_all(
    connection: Connection,
    names: Sequence[str] | None,
    stale: bool,
    options: FitOptions,
    tolerance: float | None,
    sparse: bool | None,
    scheduler: str | None,
    workers: int | None,
) -> dict[str, Result | MuxError]:
    """See `Database.reconstruct_all`."""
    status = statuses(connection) if stale else {row["name"]: row["status"] for row in list_networks(connection)}
    asked = dict.fromkeys(status if names is None else names_of(names))
    chosen = [name for name in asked if not stale or status.get(name) != "current"]

    def attempt(name: str, fitter: Callable[[Evidence, FitOptions], Fit]) -> Result | MuxError:
        try:
            with open_writer(connection, name) as writer:
                return refit(writer, options, tolerance, sparse, fitter)
        except MuxError as error:
            return error

    if not chosen or (scheduler is None and min(len(chosen), core_count(workers)) == 1):
        return {name: attempt(name, fit) for name in chosen}
    # A thread per network holds its lock and talks to Neo4j. The workers see only arrays, and no password.
    with open_pool(scheduler, workers) as pool, progress.task("Reconstructing", len(chosen)) as advance:

        def remotely(evidence: Evidence, options: FitOptions) -> Fit:
            ((_, outcome),) = pool.run(_fit_whole, {0: (pool.share(evidence), options)})
            if isinstance(outcome, Fit):
                return outcome
            raise outcome if isinstance(outcome, MuxError) else MuxError(f"A worker failed ({outcome!r}).")

        threads = ThreadPoolExecutor(min(pool.size(), _MOST_AT_ONCE))
        try:
            futures = {name: threads.submit(attempt, name, remotely) for name in chosen}
            for _ in as_completed(futures.values()):
                advance(1)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
    return {name: future.result() for name, future in futures.items()}


def evaluate(connection: Connection, name: str, cross_validation: bool, folds: int, threshold: float) -> Evaluation:
    """See `Database.evaluate`."""
    check_range("--folds", folds, 2, 50)
    check_range("--threshold", threshold, 0, 1)
    with consistent_read(connection, name, result=True) as network:
        truth = None if cross_validation else read_truth(connection, network)
        if truth or network.pending:
            network.require_result()
        else:
            network.warn_if_stale()
        evidence = read_evidence(connection, network)
        if truth:
            return against_truth(read_fit(connection, network, evidence), truth, threshold)
        options = former_options(connection, network, evidence)
    return cross_validate(evidence, options, folds, threshold)


def refit(
    writer: Writer,
    options: FitOptions | None,
    tolerance: float | None = None,
    sparse: bool | None = None,
    fitter: Callable[[Evidence, FitOptions], Fit] = fit,
) -> Result:
    """Fit the writer's network, with no `options` as the former run did, and store what has moved."""
    connection, network = writer.connection, writer.network
    check_range("--tolerance", tolerance or 0, 0, 0.5)
    network.require_inputs()
    evidence = to_evidence(settle_edits(writer))
    options = options or former_options(connection, network, evidence)
    network.sparse = network.sparse if sparse is None else bool(sparse)
    if evidence.rule.unknown_off_aggregate:  # its fit lists further pairs
        found = fitter(evidence, options)
        former = read_former(connection, network, found.evidence)
    else:
        with ThreadPoolExecutor(1) as helper:  # the server has a core to spare during the fit
            coming = helper.submit(read_former, connection, network, evidence)
            found, former = fitter(evidence, options), coming.result()
    if sparse is None and not network.sparse:
        suggest_sparse(found)
    result = Result(found, changes=changed_sides(connection, network, found, former.reliability))
    write_result(writer, found, former, {**result.summary(), **write_options(writer, options)}, tolerance)
    if "materialize" in network.pending:
        materialize(writer, result.layers, network.materialized_threshold)
    writer.finish("reconstruct", "materialize")
    return result


def former_options(connection: Connection, network: StoredNetwork, evidence: Evidence) -> FitOptions:
    """The options of the stored run of `network`, without the nodes and layers that `evidence` no longer has."""
    options = read_options(connection, network)
    known = options.known_degrees
    if known is not None:
        known = known[known["node"].isin(evidence.nodes) & known["layer"].isin(evidence.layers)]
    coverage = {layer: share for layer, share in (options.coverage or {}).items() if layer in evidence.layers}
    return replace(options, known_degrees=known, coverage=coverage or None)


def _fit_whole(evidence: Evidence, options: FitOptions) -> Fit:
    """With its judgement of itself made where the fit was."""
    found = fit(evidence, options)
    _ = found.degree_variance  # It is kept with the model.
    return replace(found, assess=found.assessment)
