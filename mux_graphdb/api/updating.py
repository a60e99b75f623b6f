"""Replacing a stored result: by a new fit or, if little has changed, by the predictions of the stored model.

`compute_update` computes everything, and only then does `publish` write anything.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial

import numpy as np

from mux_graphdb.api.result import Result
from mux_graphdb.errors import warn
from mux_graphdb.inference.fit import Fit, side_variance
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.incremental import Changed, ForwardPass, ModelUpdate, is_steady, rescored, steady_share
from mux_graphdb.inference.link_prediction.shortfall import assumed
from mux_graphdb.ingest.provenance import RowOrder
from mux_graphdb.ingest.subnetworks import shown
from mux_graphdb.network import FLOOR, Evidence
from mux_graphdb.network.arrays import blocks
from mux_graphdb.network.evidence import row_counts
from mux_graphdb.request import Flags
from mux_graphdb.store import history
from mux_graphdb.store.checking import Damage
from mux_graphdb.store.connection import Connection, Row, Statement
from mux_graphdb.store.networks import StoredNetwork, imported_files, read_run
from mux_graphdb.store.results import read_model, read_options, run_of, write_options
from mux_graphdb.store.side_tables import read_row_order
from mux_graphdb.store.transactions import Writer
from mux_graphdb.store.write_back import (
    StoredResult,
    check_size,
    is_mostly_empty,
    materialize,
    read_stored_result,
    tolerance_of,
    write_result,
)

QUICK_SHARE = 0.05  # of the edges, or of the labelled ones, that may change before the whole is fitted again
_MOVED_BY_ONE = 20  # edges, that one new edge may move by more than the tolerance
Fitter = Callable[[Evidence, FitOptions], Fit]


@dataclass(frozen=True, eq=False)
class Update:
    """A new result with the former one, ready to be written."""

    result: Result
    former: StoredResult
    options: FitOptions
    given: Flags  # those of the options that the network is to remember
    unfitted_share: float = 0.0  # what has changed since the last fit, if this is none
    record: Iterable[Statement] = ()  # writes its changes into the history


def compute_update(
    connection: Connection,
    network: StoredNetwork,
    evidence: Evidence,
    given: Flags,
    fitter: Fitter = fit,
    damage: Damage | None = None,
    changed: Changed | None = None,
    row_order: RowOrder | None = None,
) -> Update:
    """The result that `evidence` gives `network`. Nothing is written.

    Args:
        connection: to the network's database.
        network: as it is stored. It becomes `sparse` if the result calls for that.
        evidence: what it holds, or is about to.
        given: options of the fit. The others are those that the network remembers.
        fitter: makes the fit.
        damage: the edits by others to the stored result, if they have been looked for.
        changed: what differs from the stored result. If given, only those edges are predicted, unless they are many.
        row_order: of its rows, if they are not the stored ones.

    Returns:
        All that `publish` needs.
    """
    options = read_options(connection, network, evidence, **given)
    run = read_run(connection, network) or {}
    read = partial(read_stored_result, connection, network, damage=damage)
    if evidence.rule.unknown_off_aggregate:  # Under AND a fit adds candidate pairs, which the former result must cover.
        found, share = fitter(evidence, options), 0.0
        former = read(found.evidence)
    else:
        model = _read_stored_model(connection, network, evidence, run)
        with ThreadPoolExecutor(1) as helper:  # The server reads while the model runs.
            reading = helper.submit(read, evidence)
            if model is None:
                found, share = fitter(evidence, options), 0.0
            else:
                stored = _StoredModel(model, run, options, reading, changed)
                found, share = (
                    stored.rescored(tolerance_of(network, evidence))
                    or stored.quick()
                    or stored.refitted(fitter, evidence)
                )
            former = reading.result()

    if not (network.sparse or network.dense) and is_mostly_empty(found):
        network.sparse, former = True, replace(former, comparable=False, degrees={})
    check_size(found, network.sparse)
    inputs = imported_files(connection, network.name)
    row_order = row_order or (read_row_order(connection, network.name) if len(evidence.rows) else None)
    if network.result_revision is None:
        return Update(Result(found, inputs=inputs, row_order=row_order), former, options, given)
    links = history.read_links(connection, network)
    changes = history.changed_links(links, found, former.reliability)
    record = history.write_changes(network, changes, history.lost_labels(links, found))
    result = Result(found, changes=changes, inputs=inputs, row_order=row_order)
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


def _read_stored_model(connection: Connection, network: StoredNetwork, evidence: Evidence, run: Row) -> Fit | None:
    """The model of the stored `run`, without its reliabilities, if it can predict for `evidence`."""
    if not run or (evidence.known and run["model"] == "exact"):
        return None
    if run_of(run, evidence).expected_error is None:  # It could not tell the layers apart, so labels cannot test it.
        return None
    return read_model(connection, network, evidence, np.broadcast_to(np.nan, evidence.shape), run)


@dataclass
class _StoredModel:
    """The three ways from a stored model to a new result, from the cheapest for its accuracy to a whole fit.

    Each gives the result with the share of the network that has changed since the last fit, or None if it may not.
    """

    model: Fit
    run: Row  # the properties of its `MuxRun`
    options: FitOptions
    former: Future[StoredResult]
    changed: Changed | None

    def rescored(self, tolerance: float) -> tuple[Fit, float] | None:
        """Predict all edges with the stored parameters, if that is within the `tolerance` of a fit."""
        evidence, run = self.model.evidence, self.run
        counts = {"edges": len(evidence.ends), "observed_cells": int(evidence.seen.sum())}
        grown = max(abs(count / max(run.get(name, 0), 1) - 1) for name, count in counts.items())
        # If the counts are the same, the user has asked for a fit of the same data.
        if not grown or run.get("unfitted_share", 0) + grown > steady_share(tolerance):
            return None
        if not run["converged"] or run.get("chosen") or self._lacks_edges() or not is_steady(self.model, self.options):
            return None
        found = rescored(replace(self.model, run=replace(self.model.run, seed=self.options.seed)), tolerance)
        if found is None:
            return None
        update = self._update(rough=True)
        share = self._changed_share(update)
        if max(share, _moved_share(found, self.former.result(), tolerance)) > steady_share(tolerance):
            return None
        return _with_drift(found, update, updated=True), share

    def quick(self) -> tuple[Fit, float] | None:
        """Predict only the edges that are known to have changed."""
        options = self.options
        if self.changed is None or options.coverage or options.missing or options.known_degrees is not None:
            return None
        update = self._exact_update
        if not update.can_update or self._lacks_edges() or (share := self._changed_share(update)) > QUICK_SHARE:
            return None
        former = self.former.result()
        found = update.updated(former.label_doubts, side_variance(former.degrees))
        return _with_drift(found, update, quick=True), share

    def refitted(self, fitter: Fitter, evidence: Evidence) -> tuple[Fit, float]:
        """Fit anew. The stored model only serves to test for drift."""
        found = fitter(evidence, self.options)
        return _with_drift(found, self._exact_update), 0.0

    @cached_property
    def _exact_update(self) -> ModelUpdate:
        if self.changed is None or self.model.parameters is None:
            return self._update()
        return self._update(ForwardPass.of(self.model, self.changed.edges, self.changed.labels))

    def _update(self, made: ForwardPass | None = None, rough: bool = False) -> ModelUpdate:
        model = replace(self.model, reliability=self.former.result().reliability)
        return ModelUpdate(model, self.changed.edges if self.changed else None, made, rough)

    def _lacks_edges(self) -> bool:
        """Whether the aggregate is taken to lack edges. Only a fit ranks the candidate pairs for those."""
        lack = assumed(self.model.evidence, self.options.missing)
        return bool(self.run.get("missing_edges") or (lack and lack.count))

    def _changed_share(self, update: ModelUpdate) -> float:
        """The share of the edges or, if it is greater, of the labels that has changed since the last fit."""
        if not self.former.result().comparable or (update.drift and update.drift.drifted):
            return np.inf
        labelled = row_counts(update.evidence.seen) > 0
        gone = self.run.get("edges", 0) - np.count_nonzero(~update.new)
        of_edges = (update.edges.sum() + gone) / len(labelled)
        of_labels = np.count_nonzero(update.edges & labelled) / max(labelled.sum(), 1)
        lost_labels = 1 - (update.evidence.seen & ~update.fresh).sum() / max(self.run.get("observed_cells", 0), 1)
        return float(self.run.get("unfitted_share", 0) + max(of_edges, of_labels, lost_labels, 1e-12))


def _moved_share(found: Fit, former: StoredResult, tolerance: float) -> float:
    """The share of new edges that would move as many others as have moved. It shows changes that no count does."""
    parts = (np.abs(found.reliability[at] - former.reliability[at]) for at in blocks(*found.reliability.shape))
    moved = sum(np.count_nonzero(row_counts(part > tolerance + FLOOR)) for part in parts)
    return float(moved / len(found.reliability) / _MOVED_BY_ONE)


def _with_drift(found: Fit, update: ModelUpdate, quick: bool = False, updated: bool = False) -> Fit:
    """Record on the run how the former model did on the new labels, and warn if it did badly."""
    drift = update.drift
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
