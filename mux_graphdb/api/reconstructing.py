"""Reconstructing and evaluating stored networks.

A result is replaced in two steps: `work_out` computes all, and only then does `publish` write anything.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mux_graphdb import progress
from mux_graphdb.api.arguments import given_options, moment
from mux_graphdb.api.querying import matching, statuses
from mux_graphdb.api.result import Result
from mux_graphdb.api.session import Session, other_arguments
from mux_graphdb.api.stored import read_evidence, read_truth
from mux_graphdb.errors import InputError, MuxError, check_range, warn
from mux_graphdb.formats.reading import Source
from mux_graphdb.inference.evaluation import Evaluation, against_truth, cross_validate
from mux_graphdb.inference.fit import Fit, side_variance
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.incremental import Changed, ForwardPass, ModelUpdate, is_steady, rescored, steady_share
from mux_graphdb.inference.link_prediction.shortfall import Missing, assumed
from mux_graphdb.ingest.conversion import to_evidence
from mux_graphdb.ingest.provenance import Arrivals
from mux_graphdb.ingest.subnetworks import of_period, shown
from mux_graphdb.limits import Model
from mux_graphdb.messages import Message
from mux_graphdb.network import FLOOR, Evidence
from mux_graphdb.network.arrays import blocks
from mux_graphdb.network.evidence import row_counts
from mux_graphdb.network.names import names_of
from mux_graphdb.parallel import core_count, open_pool
from mux_graphdb.request import Flags
from mux_graphdb.store import history
from mux_graphdb.store.access import consistent_read, open_network, open_writer
from mux_graphdb.store.checking import Damage
from mux_graphdb.store.connection import Connection, Row, Statement
from mux_graphdb.store.imports import settle_edits, take_in_edits
from mux_graphdb.store.networks import StoredNetwork, imported_files, keep_evaluation, list_networks, read_run
from mux_graphdb.store.results import read_fit, read_model, read_options, run_of, with_options, write_options
from mux_graphdb.store.side_tables import read_arrivals
from mux_graphdb.store.transactions import Writer, patient
from mux_graphdb.store.write_back import (
    Former,
    check_size,
    is_mostly_empty,
    materialize,
    read_former,
    tolerance_of,
    write_result,
)

_MOST_AT_ONCE = 16  # networks in this process's memory, each with two connections
QUICK_SHARE = 0.05  # of the edges, or of the labelled ones, that may change before the whole is fitted again
_MOVED_BY_ONE = 20  # edges, that one new edge may move by more than the tolerance
Fitter = Callable[[Evidence, FitOptions], Fit]


def reconstruct(
    db: Session,
    name: str,
    model: Model | None = None,
    seed: int | None = None,
    *,
    prior_strength: float | None = None,
    known_degrees: Source | None = None,
    restarts: int | None = None,
    coverage: Mapping[str, float] | None = None,
    tolerance: float | None = None,
    em_tolerance: float | None = None,
    max_iterations: int | None = None,
    sparse: bool | None = None,
    since: str | None = None,
    until: str | None = None,
    missing: Missing = None,
    group: str | None = None,
) -> Result:
    """Recover a network's layers, and store the result in place of the former one.

    The network remembers each option but `since` and `until`. At first they are as in `mux_graphdb.reconstruct`.

    Args:
        name: the network's.
        model: "auto" for the structured model, or "configuration" for the EM of Wu et al.
        seed: the same input and seed give the same result.
        prior_strength: of the prior on degrees, in looks at the whole network.
        known_degrees: a table of `node`, `layer` and `degree`.
        restarts: how often the EM is run. The most likely run is kept.
        coverage: by layer, the share of its links that carry a label, where only links are on record.
        tolerance: a stored reliability is left as it is if it is this near the new one, and on the same side of
            0.5. The default is 0.01, and 0 for a network of up to 50,000 cells.
        em_tolerance: the EM stops when an iteration changes the expected degrees by less than this, on average.
        max_iterations: or after this many iterations, with a `ConvergenceWarning`.
        sparse: store no reliability or degree below 0.01. By default, that is done where it saves much.
        since: fit only the events, or the windows that start, at or after this time. The result is then of those.
        until: and only those before this one.
        missing: the share of the true edges that the aggregate lacks, or "auto" to estimate it from respondents or
            labels. Degrees and samples then hold such edges too. The default is what respondents or surveys show
            it to lack, and 0 takes it as complete.
        group: the node attribute that names each node's village, class or other group.

    Returns:
        The new result.

    Raises:
        InputError: if the network has no edges or fewer than two layers, or its observations are impossible.
    """
    given = given_options(other_arguments(locals(), "name", "since", "until"))
    return refit(db.connection, name, given, (since, until))


def reconstruct_all(
    db: Session,
    names: Sequence[str] | None = None,
    model: Model | None = None,
    seed: int | None = None,
    *,
    stale: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    **options: Any,
) -> dict[str, Result | MuxError]:
    """Reconstruct several networks at once, each with the options that it remembers and those that are given.

    Args:
        names: the networks, or patterns like `town-*`, or None for all.
        model: as for `reconstruct`.
        seed: likewise.
        stale: skip the networks whose result is current, and of the options that are given.
        scheduler: the address of a Dask scheduler to fit on.
        workers: or how many processes to use on this machine. The default is all cores.
        **options: the further arguments of `reconstruct`.

    Returns:
        By name, each network's result or, if it failed, its error.

    Raises:
        MuxError: if the scheduler does not answer, or has no workers.
    """
    period = options.pop("since", None), options.pop("until", None)
    given = given_options(options | {"model": model, "seed": seed})
    asked = [row["name"] for row in list_networks(db.connection)] if names is None else matching(db, *names_of(names))
    status = statuses(db.connection, asked if stale else [])
    fit_options = of_the_fit(given)

    def is_current(name: str) -> bool:
        """A result of other options than those given is not."""
        network = open_network(db.connection, name) if status.get(name) == "current" else None
        return network is not None and json.loads(with_options(network, fit_options)) == json.loads(network.fit_options)

    chosen = [name for name in asked if not (stale and is_current(name))]

    def attempt(name: str, fitter: Callable[[Evidence, FitOptions], Fit]) -> Result | MuxError:
        try:
            return refit(db.connection, name, given, period, fitter)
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


def evaluate(
    db: Session, name: str, cross_validation: bool = False, folds: int = 5, *, threshold: float = 0.5
) -> Evaluation:
    """Score the stored result against the truth. Without one, observations are hidden in turn.

    Args:
        name: the network's.
        cross_validation: hide observations even if there is a truth. Each refit has the stored run's options.
        folds: how many parts they are split into.
        threshold: the reliability from which a cell is called a link, for accuracy, precision and recall.

    Returns:
        The scores, overall and by layer, beside those of a guess from the layers' frequencies.

    Raises:
        InputError: if there is neither a truth nor an observation.
        StateError: if there is a truth, but no result.
    """
    check_range("--folds", folds, 2, 50)
    check_range("--threshold", threshold, 0, 1)
    with consistent_read(db.connection, name, result=True) as network:
        truth = None if cross_validation else read_truth(db.connection, network)
        if truth or network.pending not in ([], ["annotate"]):
            network.require_result()
        else:
            network.warn_if_stale()
        evidence = read_evidence(db.connection, network)
        found = against_truth(read_fit(db.connection, network, evidence), truth, threshold) if truth else None
        options = read_options(db.connection, network, evidence) if found is None else FitOptions()
    found = found or cross_validate(evidence, options, folds, threshold)
    if network.up_to_date:  # Otherwise the scores are of other data than the run saw.
        keep_evaluation(db.connection, network, found.to_dict())
    return found


def _fit_whole(evidence: Evidence, options: FitOptions) -> Fit:
    """With its judgement of itself made where the fit was."""
    return fit(evidence, options).completed()


@dataclass(frozen=True, eq=False)
class Update:
    result: Result
    former: Former
    options: FitOptions
    given: Flags  # those of the options that the network is to remember
    unfitted_share: float = 0.0  # what has changed since the last fit, if this is none
    record: Iterable[Statement] = ()  # writes its changes into the history


@patient
def refit(
    connection: Connection,
    name: str,
    given: Flags,
    period: tuple[str | None, str | None] = (None, None),
    fitter: Fitter = fit,
) -> Result:
    """Fit a network with the `given` options, within the `period` from one time until another, and store that."""
    options = of_the_fit(given)
    with open_writer(connection, name) as writer:
        network = writer.network
        network.require_inputs()
        since, until = (
            moment(*end, network.rules.timezone) for end in zip(("--since", "--until"), period, strict=True)
        )
        take_in_edits(writer)
        evidence = to_evidence(of_period(settle_edits(writer), since, until))
        if any(period) and not len(evidence.ends):
            raise InputError(Message("No edge lies between {--since} and {--until}."))
        network.since, network.until = since, until
        if "sparse" in given:
            network.sparse, network.dense = bool(given["sparse"]), not given["sparse"]
        network.tolerance = float(given["tolerance"]) if "tolerance" in given else network.tolerance
        update = work_out(connection, network, evidence, options, fitter)
        publish(writer, update)
        return update.result


def of_the_fit(given: Flags) -> Flags:
    """The `given` options, checked, without those that only say how a result is stored."""
    check_range("--tolerance", given.get("tolerance", 0), 0, 0.5)
    FitOptions(**(options := {name: value for name, value in given.items() if name not in ("sparse", "tolerance")}))
    return options


def work_out(
    connection: Connection,
    network: StoredNetwork,
    evidence: Evidence,
    given: Flags,
    fitter: Fitter = fit,
    damage: Damage | None = None,
    changed: Changed | None = None,
    arrivals: Arrivals | None = None,
) -> Update:
    """The result that `evidence` gives `network`. Nothing is written.

    Args:
        connection: to the network's database.
        network: as it is stored. It becomes `sparse` if the result calls for that.
        evidence: what it holds, or is about to.
        given: options of the fit. The others are those that the network remembers.
        fitter: makes the fit.
        damage: that of the stored result, if it has been looked for.
        changed: since the stored result. If given, the stored model judges those edges alone, unless they are too many.
        arrivals: of its rows, if they are not the stored ones.

    Returns:
        All that `publish` needs.
    """
    options, stored = read_options(connection, network, evidence, **given), read_run(connection, network) or {}
    model = _stored_model(connection, network, evidence, stored)
    tolerance = tolerance_of(network, evidence)
    steady = bool(model and _may_be_updated(model, stored, options, tolerance))
    with ThreadPoolExecutor(1) as helper:  # The server reads while the model runs.
        # Under AND a fit lists further pairs, so the former result is read after it.
        reading = partial(read_former, connection, network, damage=damage)
        coming = None if evidence.rule.unknown_off_aggregate else helper.submit(reading, evidence)
        found, made = None, None
        if model and steady:
            found = rescored(replace(model, run=replace(model.run, seed=options.seed)), tolerance)
        elif changed and model and model.parameters:
            made = ForwardPass.of(model, changed.edges, changed.labels)
        else:
            found = fitter(evidence, options)
        former = coming.result() if coming else reading(found.evidence if found else evidence)

    carried, share = None, 0.0
    if model:
        model = replace(model, reliability=former.reliability)
        edges = changed.edges if changed else None
        carried = ModelUpdate(model, edges, made, rough=steady)
        share = _changed_share(carried, stored) if former.comparable else np.inf
        if steady and (not found or max(share, _moved_share(found, former, tolerance)) > steady_share(tolerance)):
            found, steady, carried = None, False, ModelUpdate(model, edges)
        if not found and changed and share <= QUICK_SHARE and _may_be_quick(carried, stored, options):
            found = carried.updated(former.label_doubts, side_variance(former.degrees))
        elif not steady:
            share = 0.0
    found = _with_drift(found or fitter(evidence, options), carried, quick=bool(share) and not steady, updated=steady)
    if not (network.sparse or network.dense) and is_mostly_empty(found):
        network.sparse, former = True, replace(former, comparable=False, degrees={})
    check_size(found, network.sparse)
    inputs = imported_files(connection, network.name)
    arrivals = arrivals or (read_arrivals(connection, network.name) if len(evidence.rows) else None)
    if network.result_revision is None:
        return Update(Result(found, inputs=inputs, arrivals=arrivals), former, options, given)
    links = history.read_links(connection, network)
    changes = history.changed_sides(links, found, former.reliability)
    record = history.write_changes(network, changes, history.lost_labels(links, found))
    result = Result(found, changes=changes, inputs=inputs, arrivals=arrivals)
    return Update(result, former, options, given, share, record)


def publish(writer: Writer, update: Update) -> None:
    """Store what has moved by more than the network's tolerance, the run, and its options."""
    result, network = update.result, writer.network
    summary = {**result.summary(), **write_options(writer, update.options, update.given)}
    summary["unfitted_share"] = update.unfitted_share
    summary |= {name: shown(time) for name in ("since", "until") if (time := getattr(network, name)) is not None}
    write_result(writer, result.fit, update.former, summary, update.record)
    if "materialize" in network.pending:
        materialize(writer, result.layers, network.materialized_threshold)
    network.watch = writer.connection.watch()
    writer.finish("reconstruct", "materialize")


def _stored_model(connection: Connection, network: StoredNetwork, evidence: Evidence, run: Row) -> Fit | None:
    """That of the stored `run`, without its reliabilities, if it can be asked about `evidence`."""
    if not run or evidence.rule.unknown_off_aggregate or (evidence.known and run["model"] == "exact"):
        return None
    if run_of(run, evidence).expected_error is None:  # It could not tell the layers apart, so labels cannot test it.
        return None
    return read_model(connection, network, evidence, np.broadcast_to(np.nan, evidence.shape), run)


def _may_be_updated(model: Fit, stored: Row, options: FitOptions, tolerance: float) -> bool:
    """Whether the stored `model` may be within the `tolerance` of a fit, as far as can be told before it has run."""
    evidence = model.evidence
    counts = {"edges": len(evidence.ends), "observed_cells": int(evidence.seen.sum())}
    grown = max(abs(count / max(stored.get(name, 0), 1) - 1) for name, count in counts.items())
    # Where the counts are the same, a fit is what was asked for.
    if not (grown and stored.get("unfitted_share", 0) + grown <= steady_share(tolerance)):
        return False
    plain = stored["converged"] and not stored.get("chosen") and not _lacks_edges(evidence, stored, options)
    return plain and is_steady(model, options)


def _may_be_quick(carried: ModelUpdate, stored: Row, options: FitOptions) -> bool:
    given = options.coverage or options.missing or options.known_degrees is not None
    return carried.can_update and not given and not _lacks_edges(carried.evidence, stored, options)


def _lacks_edges(evidence: Evidence, stored: Row, options: FitOptions) -> bool:
    """Only a fit ranks the pairs that may be missing edges."""
    return bool(stored.get("missing_edges") or ((lack := assumed(evidence, options.missing)) and lack.count))


def _changed_share(carried: ModelUpdate, stored: Row) -> float:
    """What has changed since the last fit, of all edges or, if that is more, of the labelled ones. Drift is all."""
    if carried.drift and carried.drift.drifted:
        return np.inf
    labelled, gone = row_counts(carried.evidence.seen) > 0, stored.get("edges", 0) - np.count_nonzero(~carried.new)
    of_edges = (carried.edges.sum() + gone) / len(labelled)
    of_labels = np.count_nonzero(carried.edges & labelled) / max(labelled.sum(), 1)
    lost_labels = 1 - (carried.evidence.seen & ~carried.fresh).sum() / max(stored.get("observed_cells", 0), 1)
    return float(stored.get("unfitted_share", 0) + max(of_edges, of_labels, lost_labels, 1e-12))


def _moved_share(found: Fit, former: Former, tolerance: float) -> float:
    """The share of new edges that would move as many others as have moved. It shows changes that no count does."""
    parts = (np.abs(found.reliability[at] - former.reliability[at]) for at in blocks(*found.reliability.shape))
    moved = sum(np.count_nonzero(row_counts(part > tolerance + FLOOR)) for part in parts)
    return float(moved / len(found.reliability) / _MOVED_BY_ONE)


def _with_drift(found: Fit, carried: ModelUpdate | None, quick: bool, updated: bool) -> Fit:
    """With a run that says how the former model did on the new labels, and warns if that was badly."""
    drift = carried and carried.drift
    run = replace(found.run, quick=quick, updated=updated)
    run = replace(run, new_labels=0, new_label_error=None, expected_new_label_error=None)
    run = replace(run, **asdict(drift) if drift else {"drifted": False})
    if drift and drift.drifted:
        warn(
            f"Signs of drift: the former model has {drift.new_label_error:.0%} of {drift.new_labels:,} new labels "
            f"wrong, and expected {drift.expected_new_label_error:.0%}. Either the network has changed its ways, or "
            "these labels are unlike the others. The new fit learns from old and new alike, so it may be too sure: "
            "`mux audit` measures it."
        )
    found.run = run
    return found
