"""Observing, reconstructing and evaluating stored networks."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from typing import Any

from mux_graphdb import progress
from mux_graphdb.api.memory import fit_options
from mux_graphdb.api.networks import Networks
from mux_graphdb.api.querying import statuses
from mux_graphdb.api.result import Result
from mux_graphdb.batch.pools import open_pool
from mux_graphdb.errors import InputError, MuxError, check_range
from mux_graphdb.formats.reading import Source
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.scores import Evaluation
from mux_graphdb.inference.validation import against_truth, cross_validate
from mux_graphdb.ingest.arrays import to_evidence, to_truth, with_drawn
from mux_graphdb.ingest.difference import difference
from mux_graphdb.model import Evidence, Fit
from mux_graphdb.parallel import core_count
from mux_graphdb.store.changes import write_changes
from mux_graphdb.store.former import read_former
from mux_graphdb.store.importing import settle_edits
from mux_graphdb.store.materialize import materialize
from mux_graphdb.store.networks import list_networks
from mux_graphdb.store.pull import pull
from mux_graphdb.store.results import changed_sides
from mux_graphdb.store.run_options import read_options, write_options
from mux_graphdb.store.write_back import write_result
from mux_graphdb.store.writing import Writer, reading, writing
from mux_graphdb.synthetic.observe import Fraction, observe

_MOST_AT_ONCE = 16  # networks in this process's memory, each with two connections


class Reconstructing(Networks):
    def observe(self, name: str, fraction: Fraction, regime: str = "cells", seed: int = 0) -> dict[str, Any]:
        """Draw observations from the truth, in place of those drawn before. The user's own stay."""
        with writing(self.connection, name) as writer:
            network = writer.network
            network.require_inputs("observe")
            old = pull(self.connection, network, ["links", "observed"])
            if old.links.empty:
                raise InputError(f"{name!r} has no truth to draw from. Import all its links with --truth.")
            drawn = observe(to_truth(old), fraction, regime, seed, network.rules.aggregation)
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

    def reconstruct(
        self,
        name: str,
        model: str = "auto",
        seed: int = 0,
        *,
        prior_strength: float | None = None,
        known_degrees: Source | None = None,
        restarts: int = 3,
        coverage: Mapping[str, float] | None = None,
        tolerance: float | None = None,
    ) -> Result:
        """Fit the network and store the result in place of the former one. See `mux_graphdb.reconstruct`.

        A stored reliability is left as it is if it is within `tolerance` of the new one, and on the same side of 0.5.
        The default is 0.01, and 0 for a network of up to 50,000 cells.
        """
        options = fit_options(model, seed, restarts, prior_strength, known_degrees, coverage)
        with writing(self.connection, name) as writer:
            return refit(writer, options, tolerance)

    def reconstruct_all(
        self,
        names: Sequence[str] | None = None,
        model: str = "auto",
        seed: int = 0,
        *,
        stale: bool = False,
        prior_strength: float | None = None,
        known_degrees: Source | None = None,
        restarts: int = 3,
        coverage: Mapping[str, float] | None = None,
        tolerance: float | None = None,
        scheduler: str | None = None,
        workers: int | None = None,
    ) -> dict[str, Result | MuxError]:
        """Reconstruct several networks, or all, or those that are not current. One that fails gives its error."""
        options = fit_options(model, seed, restarts, prior_strength, known_degrees, coverage)
        listed = {row["name"]: row["status"] for row in list_networks(self.connection)}
        status = statuses(self.connection) if stale else listed
        chosen = [
            name
            for name in dict.fromkeys(status if names is None else names)
            if not stale or status.get(name) != "current"
        ]

        def attempt(name: str, fitter: Callable[[Evidence, FitOptions], Fit]) -> Result | MuxError:
            try:
                with writing(self.connection, name) as writer:
                    return refit(writer, options, tolerance, fitter)
            except MuxError as error:
                return error

        if not chosen or (scheduler is None and min(len(chosen), core_count(workers)) == 1):
            return {name: attempt(name, fit) for name in chosen}
        # A thread per network holds its lock and talks to Neo4j. The workers see only arrays, and no password.
        with open_pool(scheduler, workers) as pool, progress.task("Reconstructing", len(chosen)) as advance:

            def remotely(evidence: Evidence, options: FitOptions) -> Fit:
                try:
                    found: Fit = pool.submit(_fit_whole, pool.share(evidence), options).result()
                except MuxError:
                    raise
                except Exception as error:
                    raise MuxError(f"A worker failed ({error!r}). Run the command again.") from error
                return found

            threads = ThreadPoolExecutor(min(pool.size, _MOST_AT_ONCE))
            try:
                futures = {name: threads.submit(attempt, name, remotely) for name in chosen}
                for _ in as_completed(futures.values()):
                    advance(1)
            finally:
                threads.shutdown(wait=False, cancel_futures=True)
        return {name: future.result() for name, future in futures.items()}

    def evaluate(self, name: str, cross_validation: bool = False, folds: int = 5) -> Evaluation:
        """Score the stored result against the truth. Without one, or if asked, hide observations in turn and refit.

        Each refit has the model and the options that the stored result was asked for with.
        """
        check_range("--folds", folds, 2, 50)
        with reading(self.connection, name, result=True) as network:
            if not cross_validation and (truth := self.truth(name)):
                return against_truth(self.result(name).fit, truth)
            if network.pending:
                network.require_result()
            network.warn_if_stale()
            options, evidence = read_options(self.connection, network), self.evidence(name)
        return cross_validate(evidence, _applicable(options, evidence), folds)


def refit(
    writer: Writer,
    options: FitOptions | None,
    tolerance: float | None = None,
    fitter: Callable[[Evidence, FitOptions], Fit] = fit,
) -> Result:
    """Fit the writer's network, with no `options` as the former run did, and store what has moved."""
    connection, network = writer.connection, writer.network
    check_range("--tolerance", tolerance or 0, 0, 0.5)
    network.require_inputs()
    evidence = to_evidence(settle_edits(writer))
    options = options or _applicable(read_options(connection, network), evidence)
    if evidence.aggregation == "and":  # its fit lists further pairs
        found = fitter(evidence, options)
        former = read_former(connection, network, found.evidence)
    else:
        with ThreadPoolExecutor(1) as helper:  # the server has a core to spare during the fit
            coming = helper.submit(read_former, connection, network, evidence)
            found, former = fitter(evidence, options), coming.result()
    result = Result(found, changes=changed_sides(connection, network, found, former.reliability))
    write_result(writer, found, former, result.summary() | write_options(writer, options), tolerance)
    if "materialize" in network.pending:
        materialize(writer, result.layers, network.materialized_threshold)
    writer.finish("reconstruct", "materialize")
    return result


def _applicable(options: FitOptions, evidence: Evidence) -> FitOptions:
    """A former run's options without the nodes and layers that have gone since."""
    known = options.known_degrees
    if known is not None:
        known = known[known["node"].isin(evidence.nodes) & known["layer"].isin(evidence.layers)]
    coverage = {layer: share for layer, share in (options.coverage or {}).items() if layer in evidence.layers}
    return replace(options, known_degrees=known, coverage=coverage or None)


def _fit_whole(evidence: Evidence, options: FitOptions) -> Fit:
    """With its judgement of itself made where the fit was."""
    found = fit(evidence, options)
    return replace(found, describe=found.run)
