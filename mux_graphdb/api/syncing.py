"""Following the user's own graph: run the remembered queries again, look at what would change, and only then write."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.api import pipeline
from mux_graphdb.api.annotations import plan_annotations
from mux_graphdb.api.result import Result
from mux_graphdb.api.updating import Update, publish, work_out
from mux_graphdb.errors import InputError, MuxError, StateError, check_range
from mux_graphdb.inference.updating import Changed
from mux_graphdb.ingest.arrays import edge_positions, to_evidence
from mux_graphdb.ingest.periods import of_period
from mux_graphdb.ingest.plan import Plan
from mux_graphdb.ingest.summary import ImportSummary
from mux_graphdb.machine import uncollected
from mux_graphdb.model import Bools, Evidence
from mux_graphdb.model.tables import PAIR, PAIR_TABLES, Contents
from mux_graphdb.notes import leading_error, percent
from mux_graphdb.request import Flags, Request
from mux_graphdb.store import annotating, imports, networks
from mux_graphdb.store.access import open_writer
from mux_graphdb.store.changes import straighten_edges
from mux_graphdb.store.checking import Damage, find_damage, mark_stale
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.networks import StoredNetwork, read_run
from mux_graphdb.store.pull import digest_of, pull
from mux_graphdb.store.results import read_fit
from mux_graphdb.store.transactions import Writer, patient

_SOURCE = "mux sync"
_CUT_SHORT = "The sync was cut short, or is still writing. If it is not running, run it again."


@dataclass(frozen=True)
class SyncSummary:
    """What `Database.sync` did or, in a dry run, would do.

    Attributes:
        imported: what the queries changed.
        result: the new one, if the former was not current.
        annotated: how many of the user's relationships changed.
        expected_annotation_error: the share of the unlabelled ones that is expected to get a wrong layer.
        removed_share: the most that was lost of the edges, the rows or the labels.
        dry_run: nothing was stored.
        refusal: in a dry run, why a real one would refuse.
    """

    imported: ImportSummary
    result: Result | None
    annotated: int
    expected_annotation_error: float | None = None
    removed_share: float = 0.0
    dry_run: bool = False
    refusal: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """What `mux sync --json` prints.

        Returns:
            The keys of an import's summary, `reconstructed`, `run`, and the other attributes.
        """
        run = None if self.result is None else self.result.summary()
        own = {name: value for name, value in vars(self).items() if name not in ("imported", "result")}
        return self.imported.to_dict() | {"reconstructed": run is not None, "run": run} | own

    def __repr__(self) -> str:
        return f"<SyncSummary of {self.imported.network!r}: {'no ' if self.result is None else 'a '}new result>"


@patient
def sync(connection: Connection, name: str, request: Request, quick: bool, settings: Flags) -> SyncSummary:
    """See `Database.sync`. The network remembers those of the `settings` that are given."""
    settings = {setting: value for setting, value in settings.items() if value is not None}
    for setting, most in (("tolerance", 0.5), ("max_removed", 1), ("max_error", 1)):
        if setting in settings:
            check_range(f"--{setting.replace('_', '-')}", settings[setting], 0, most)
            settings[setting] = float(settings[setting])
    settings |= {"prefix": annotating.checked_prefix(settings["prefix"])} if "prefix" in settings else {}
    with open_writer(connection, name) as writer:
        if not writer.network.queries:
            raise InputError(f"{name!r} remembers no query. Import it once with --cypher, and then sync it.")
        vars(writer.network).update(settings)
        if request.dry_run:
            return _sync(writer, request, quick)
        try:
            summary = _sync(writer, request, quick)
        except Exception as error:
            words = error.with_flags if isinstance(error, MuxError) else repr(error)
            with suppress(MuxError):  # The database may be the cause.
                connection.commit([networks.outcome(writer.network, words)])
            raise
        writer.add([networks.outcome(writer.network, None)])
        writer.finish() if writer.unsaved else writer.flush()
        return summary


def _sync(writer: Writer, request: Request, quick: bool) -> SyncSummary:
    connection, network = writer.connection, writer.network
    network.require_inputs("observe", *(["import"] if network.pending_sources == _SOURCE else []))
    if not request.dry_run:
        imports.recover(writer)
        imports.take_in_edits(writer)
    old, plan, rows, damage = _read(connection, network, request)
    if network.up_to_date and (damage or digest_of(old, network) != network.digest):
        network.revision = network.revision + 1 if request.dry_run else mark_stale(connection, network).revision
    elif network.up_to_date:
        network.watch = connection.watch()
    if plan.refusal and not request.dry_run:
        raise StateError(plan.refusal)

    update, planned, wrong = None, None, None
    run, evidence = (
        read_run(connection, network) or {},
        cache(lambda: to_evidence(of_period(plan.new, network.since, network.until))),
    )
    with ThreadPoolExecutor(1) as helper:  # The annotations are read while the model runs.
        if network.annotate:
            annotated = helper.submit(annotating.read_annotations, connection, network.prefix, rows["element"])
        if not network.up_to_date or plan.summary.changed or (run.get("quick") and not quick):
            network.require_inputs("import")
            changed = _changed(plan, evidence()) if quick and network.up_to_date else None
            # An edge that is stored twice or backward is made anew, and so loses its list.
            damage = damage._replace(pairs=pd.concat([damage.pairs, old.irregular]))
            update = work_out(
                connection, network, evidence(), {}, damage=damage, changed=changed, arrivals=plan.arrivals
            )
            run = dict(update.result.summary())
    if network.annotate:
        fit = update.result.fit if update else read_fit(connection, network, evidence())
        planned, wrong = plan_annotations(connection, network, fit, rows, annotated.result())
    refusal = plan.refusal
    # Those who have their relationships annotated have said that these are their unit.
    error, of = leading_error(run) if wrong is None else (wrong, "unlabelled relationships")
    if (
        not (refusal or request.force)
        and network.max_error is not None
        and (error is None or error > network.max_error)
    ):
        flaw = "has no labels to go by" if error is None else f"expects {percent(error)} of its {of} to be wrong"
        refusal = (
            f"The sync would publish a result that {flaw}, and --max-error is {network.max_error:g}, so nothing is "
            "changed. If the graph is as it should be, sync once with --force."
        )
    if not request.dry_run:
        if refusal:
            raise StateError(refusal)
        _write(writer, old, plan, update, planned, wrong)
    imported, result = replace(plan.summary, status=network.status), update.result if update else None
    return SyncSummary(imported, result, len(planned or ()), wrong, plan.removed_share, request.dry_run, refusal)


@uncollected()
def _read(
    connection: Connection, network: StoredNetwork, request: Request
) -> tuple[Contents, Plan, pd.DataFrame, Damage]:
    """What is stored, what the queries make of it, their rows that have a relationship, and the result's damage."""
    has_lists = network.timed or network.has_rows or network.has_truth or bool(network.rules.window)
    with ThreadPoolExecutor(1) as helper:  # The network is read while the queries run.
        stored = helper.submit(pull, connection, network, PAIR_TABLES, events=has_lists)
        damage = helper.submit(find_damage, connection, network)
        request, links = pipeline.read(request, connection, network)
        rows = links.rows[links.rows["element"].notna()] if "element" in links.rows else links.rows.iloc[:0]
        if network.annotate and rows.empty:
            raise InputError(
                f"--annotate needs the query of {network.name!r} to return each row's relationship, like "
                "r AS relationship. Import it again with that, and with --replace to forget the former query."
            )
        plan = pipeline.plan(network.name, request, links, (connection, network), stored.result())
        return stored.result(), plan, rows, damage.result()


def _write(
    writer: Writer,
    old: Contents,
    plan: Plan,
    update: Update | None,
    planned: annotating.Annotations | None,
    expected_annotation_error: float | None,
) -> None:
    """The inputs, the result and the annotations, in that order. The first transaction says what is still to come."""
    network = writer.network
    if update or planned:
        writer.add([networks.outcome(network, _CUT_SHORT)])
    if planned:
        network.pending = sorted({*network.pending, "annotate"})
    straighten_edges(writer, old.edges.merge(old.irregular))
    imports.write_import(writer, plan, [_SOURCE])
    if update:
        network.digest = digest_of(plan.new, network)
        publish(writer, update)
    if planned is not None:
        writer.add([networks.note_on_run(network, {"expected_annotation_error": expected_annotation_error})])
        annotating.write(writer, planned)
    elif "annotate" in network.pending:  # They were being taken off.
        annotating.take_off(writer)


def _changed(plan: Plan, evidence: Evidence) -> Changed:
    """An edge has changed if the `plan` changes anything of it, or an attribute of an end."""
    edges, observed = plan.changes["edges"], plan.changes["observed"]

    def marked(*tables: pd.DataFrame) -> Bools:
        pairs = pd.concat([table[PAIR] for table in tables])
        return np.isin(np.arange(len(evidence.ends)), edge_positions(evidence, pairs["source"], pairs["target"]))

    changed = marked(edges.added, edges.updated, observed.added, observed.updated, observed.removed)
    changed |= pd.Index(evidence.nodes).isin(plan.changes["nodes"].updated["id"])[evidence.ends].any(1)
    flipped = observed.updated["present"].to_numpy() != observed.former["present"].to_numpy()
    cells, labels = pd.concat([observed.added, observed.updated[flipped]]), evidence.seen & marked(edges.added)[:, None]
    edge = edge_positions(evidence, cells["source"], cells["target"])
    layer = pd.Index(evidence.layers, dtype="str").get_indexer(cells["layer"])
    inside = (edge >= 0) & (layer >= 0)
    labels[edge[inside], layer[inside]] = True
    return Changed(changed, labels)
