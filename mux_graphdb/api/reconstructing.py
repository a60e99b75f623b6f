"""The public functions that reconstruct and evaluate stored networks."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from typing import Any

from mux_graphdb import progress
from mux_graphdb.api.memory import given_options
from mux_graphdb.api.querying import matching, statuses
from mux_graphdb.api.result import Result
from mux_graphdb.api.session import Session, other_arguments
from mux_graphdb.api.stored import read_evidence, read_truth
from mux_graphdb.api.updating import Fitter, compute_update, publish
from mux_graphdb.errors import InputError, MuxError, check_range
from mux_graphdb.formats.reading import Source
from mux_graphdb.formats.values import moment
from mux_graphdb.inference.evaluation import Evaluation, against_truth, cross_validate
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.link_prediction.shortfall import Missing
from mux_graphdb.ingest.conversion import to_evidence
from mux_graphdb.ingest.subnetworks import of_period
from mux_graphdb.limits import Model
from mux_graphdb.messages import Message
from mux_graphdb.network import Evidence
from mux_graphdb.network.names import names_of
from mux_graphdb.parallel import core_count, open_pool
from mux_graphdb.request import Flags
from mux_graphdb.store.access import consistent_read, open_network, open_writer
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.imports import clear_edit_marks, settle_edits
from mux_graphdb.store.networks import keep_evaluation, list_networks
from mux_graphdb.store.results import read_fit, read_options, with_options
from mux_graphdb.store.transactions import retry_if_out_of_memory

_MOST_AT_ONCE = 16  # networks in this process's memory, each with two connections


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
        prior_strength: of the prior on degrees, as a number of complete observations of the network.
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
    fit_options = _fit_options(given)

    def is_current(name: str) -> bool:
        """Whether the result is current, and was fitted with the options that are given."""
        network = open_network(db.connection, name) if status.get(name) == "current" else None
        return network is not None and json.loads(with_options(network, fit_options)) == json.loads(network.fit_options)

    chosen = [name for name in asked if not (stale and is_current(name))]

    def attempt(name: str, fitter: Fitter) -> Result | MuxError:
        try:
            return refit(db.connection, name, given, period, fitter)
        except MuxError as error:
            return error

    if not chosen or (scheduler is None and min(len(chosen), core_count(workers)) == 1):
        return {name: attempt(name, fit) for name in chosen}
    # A thread per network holds its lock and talks to Neo4j. The workers see only arrays, and no password.
    with open_pool(scheduler, workers) as pool, progress.task("Reconstructing", len(chosen)) as advance:

        def remotely(evidence: Evidence, options: FitOptions) -> Fit:
            # The thread that reads the former result fills the caches of `evidence` meanwhile, so a copy is sent.
            ((_, outcome),) = pool.run(_fit_whole, {0: (pool.share(replace(evidence)), options)})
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
    """Fit, and compute the expected errors too, so that the worker does all that is slow."""
    return fit(evidence, options).completed()


@retry_if_out_of_memory
def refit(
    connection: Connection,
    name: str,
    given: Flags,
    period: tuple[str | None, str | None] = (None, None),
    fitter: Fitter = fit,
) -> Result:
    """Fit a network with the `given` options, within the `period` from one time until another, and store that."""
    options = _fit_options(given)
    with open_writer(connection, name) as writer:
        network = writer.network
        network.require_inputs()
        since, until = (
            moment(*end, network.rules.timezone) for end in zip(("--since", "--until"), period, strict=True)
        )
        clear_edit_marks(writer)
        evidence = to_evidence(of_period(settle_edits(writer), since, until))
        if any(period) and not len(evidence.ends):
            raise InputError(Message("No edge lies between {--since} and {--until}."))
        network.since, network.until = since, until
        if "sparse" in given:
            network.sparse, network.dense = bool(given["sparse"]), not given["sparse"]
        network.tolerance = float(given["tolerance"]) if "tolerance" in given else network.tolerance
        update = compute_update(connection, network, evidence, options, fitter)
        publish(writer, update)
        return update.result


def _fit_options(given: Flags) -> Flags:
    """The `given` options, checked, without those that only say how a result is stored."""
    check_range("--tolerance", given.get("tolerance", 0), 0, 0.5)
    FitOptions(**(options := {name: value for name, value in given.items() if name not in ("sparse", "tolerance")}))
    return options
