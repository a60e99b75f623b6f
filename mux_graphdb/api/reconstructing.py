"""Observing, reconstructing and evaluating stored networks."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace

from mux_graphdb import progress
from mux_graphdb.api.listing import matching, statuses
from mux_graphdb.api.networks import read_evidence, read_truth
from mux_graphdb.api.records import ObservationSummary
from mux_graphdb.api.result import Result
from mux_graphdb.api.updating import of_the_fit, refit
from mux_graphdb.batch.pools import open_pool
from mux_graphdb.choices import Regime
from mux_graphdb.errors import InputError, MuxError, check_range
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.scores import Evaluation
from mux_graphdb.inference.validation import against_truth, cross_validate
from mux_graphdb.ingest.arrays import to_truth, with_drawn
from mux_graphdb.ingest.difference import difference
from mux_graphdb.model import Evidence, Fit
from mux_graphdb.model.names import names_of
from mux_graphdb.parallel import core_count
from mux_graphdb.request import Flags
from mux_graphdb.store.access import consistent_read, open_network, open_writer
from mux_graphdb.store.changes import write_changes
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.networks import keep_evaluation, list_networks
from mux_graphdb.store.pull import pull
from mux_graphdb.store.results import read_fit, read_options, with_options
from mux_graphdb.store.transactions import patient
from mux_graphdb.synthetic.observe import Fraction
from mux_graphdb.synthetic.observe import observe as draw_observations

_MOST_AT_ONCE = 16  # networks in this process's memory, each with two connections


@patient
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
    given: Flags,
    scheduler: str | None,
    workers: int | None,
    period: tuple[str | None, str | None],
) -> dict[str, Result | MuxError]:
    """See `Database.reconstruct_all`."""
    asked = (
        [row["name"] for row in list_networks(connection)] if names is None else matching(connection, names_of(names))
    )
    status = statuses(connection, asked if stale else [])
    options = of_the_fit(given)

    def is_current(name: str) -> bool:
        """A result of other options than those given is not."""
        network = open_network(connection, name) if status.get(name) == "current" else None
        return network is not None and json.loads(with_options(network, options)) == json.loads(network.fit_options)

    chosen = [name for name in asked if not (stale and is_current(name))]

    def attempt(name: str, fitter: Callable[[Evidence, FitOptions], Fit]) -> Result | MuxError:
        try:
            return refit(connection, name, given, period, fitter)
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
        if truth or network.pending not in ([], ["annotate"]):
            network.require_result()
        else:
            network.warn_if_stale()
        evidence = read_evidence(connection, network)
        found = against_truth(read_fit(connection, network, evidence), truth, threshold) if truth else None
        options = read_options(connection, network, evidence) if found is None else FitOptions()
    found = found or cross_validate(evidence, options, folds, threshold)
    if network.up_to_date:  # Otherwise the scores are of other data than the run saw.
        keep_evaluation(connection, network, found.to_dict())
    return found


def _fit_whole(evidence: Evidence, options: FitOptions) -> Fit:
    """With its judgement of itself made where the fit was."""
    found = fit(evidence, options)
    return replace(found, assess=found.assessment)
