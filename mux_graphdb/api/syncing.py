"""Following the user's own graph: run the remembered queries again, look at what would change, and only then write."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mux_graphdb.api.annotations import plan_annotations
from mux_graphdb.api.result import Result
from mux_graphdb.api.sources import StoredQuery
from mux_graphdb.api.updating import Update, publish, work_out
from mux_graphdb.errors import InputError, MuxError, StateError, check_range, warn
from mux_graphdb.inference.updating import Changed
from mux_graphdb.ingest.arrays import edge_positions, to_evidence
from mux_graphdb.ingest.batch import prepare
from mux_graphdb.ingest.periods import of_period
from mux_graphdb.ingest.plan import Plan, plan_sync
from mux_graphdb.ingest.summary import ImportSummary
from mux_graphdb.ingest.syncing import greatest_loss
from mux_graphdb.model import Bools, Evidence
from mux_graphdb.model.tables import PAIR, PAIR_TABLES, Contents, LinkTable
from mux_graphdb.notes import percent
from mux_graphdb.store import annotating, importing, monitoring, retiring
from mux_graphdb.store.access import Writer, open_writer
from mux_graphdb.store.changes import straighten_edges
from mux_graphdb.store.checking import Damage, find_damage, mark_stale
from mux_graphdb.store.columns import uncollected
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.corrections import read_corrections
from mux_graphdb.store.networks import StoredNetwork, read_run
from mux_graphdb.store.pull import digest_of, pull
from mux_graphdb.store.results import read_fit
from mux_graphdb.store.write_back import default_tolerance

_SOURCE = "mux sync"
_GREAT_LOSS = 0.25
_CUT_SHORT = "The sync was cut short, or is still writing. If it is not running, run it again."


@dataclass(frozen=True)
class SyncSummary:
    """What `Database.sync` did or, in a dry run, would do.

    Attributes:
        imported: what the queries changed.
        result: the new one, if the former was not current.
        annotated: how many of the user's relationships changed.
        expected_annotation_error: the share of the unlabelled ones that is expected to get a wrong layer.
        removed_share: the most that was lost of the edges, the labels or the parallel rows.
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


@dataclass(frozen=True)
class Request:
    """The arguments of `Database.sync`."""

    annotate: bool
    tolerance: float | None
    dry_run: bool
    quick: bool
    force: bool
    max_removed: float | None
    max_error: float | None
    prefix: str | None

    def remembered(self) -> dict[str, Any]:
        """Those that were given and that the network keeps, checked."""
        check_range("--tolerance", self.tolerance or 0, 0, 0.5)
        check_range("--max-removed", self.max_removed or 0, 0, 1)
        check_range("--max-error", self.max_error or 0, 0, 1)
        limits = {"max_removed": self.max_removed, "max_error": self.max_error}
        found: dict[str, Any] = {name: float(value) for name, value in limits.items() if value is not None}
        return found if self.prefix is None else found | {"prefix": annotating.checked_prefix(self.prefix)}


def sync(connection: Connection, name: str, request: Request) -> SyncSummary:
    """See `Database.sync`."""
    remembered = request.remembered()
    with open_writer(connection, name) as writer:
        if not writer.network.queries:
            raise InputError(f"{name!r} remembers no query. Import it once with --cypher, and then sync it.")
        vars(writer.network).update(remembered)
        if request.dry_run:
            return _sync(writer, request)
        with _recorded(writer):
            return _sync(writer, request)


def unannotate(connection: Connection, name: str, prefix: str | None) -> int:
    """See `Database.unannotate`."""
    with open_writer(connection, name) as writer:
        prefix = writer.network.prefix if prefix is None else annotating.checked_prefix(prefix)
        planned = annotating.plan(connection, name, prefix, None, pd.DataFrame(columns=["element", "place"]))
        annotating.write(writer, planned)
        return len(planned)


@contextmanager
def _recorded(writer: Writer) -> Iterator[None]:
    """Leave word of how the sync ends."""
    try:
        yield
    except Exception as error:
        words = error.with_flags if isinstance(error, MuxError) else repr(error)
        with suppress(MuxError):  # The database may be the cause.
            writer.connection.commit([monitoring.outcome(writer.network, words)])
        raise
    writer.add([monitoring.outcome(writer.network, None)])
    if writer.unsaved:
        writer.finish()
    writer.flush()


class _Reading(NamedTuple):
    """What the queries give now, beside what is stored."""

    old: Contents
    plan: Plan
    tables: list[tuple[LinkTable, pd.DataFrame]]  # for each query, its rows and their relationships
    damage: Damage
    edited: bool  # the stored inputs are not those that the result saw

    def evidence(self, network: StoredNetwork) -> Evidence:
        return to_evidence(of_period(self.plan.new, network.since, network.until))

    def damage_once_written(self) -> Damage:
        """An edge that is stored twice or backward is made anew, and so loses its list."""
        return self.damage._replace(pairs=pd.concat([self.damage.pairs, self.old.irregular]))


def _sync(writer: Writer, request: Request) -> SyncSummary:
    connection, network = writer.connection, writer.network
    network.require_inputs("observe", *(["import"] if network.pending_sources == _SOURCE else []))
    if not request.dry_run:
        retiring.recover(writer)
    reading = _read(connection, network, request.annotate)
    plan = reading.plan
    if network.up_to_date and (reading.edited or reading.damage):
        network.revision = network.revision + 1 if request.dry_run else mark_stale(connection, network).revision

    loss, lost = greatest_loss(reading.old, plan.new, plan.changes)
    refusal = _refusal(request, "--max-removed", network.max_removed, loss, f"remove {lost}")
    if network.max_removed is None and loss > _GREAT_LOSS:
        verb = "would remove" if request.dry_run else "removes"
        warn(f"The sync of {network.name!r} {verb} {lost}. To have one like it refused, give --max-removed 0.2 once.")

    update, planned, wrong = None, None, None
    run = read_run(connection, network) or {}
    with ThreadPoolExecutor(1) as helper:  # The annotations are read while the model runs.
        if request.annotate:
            elements = pd.concat([relationships["element"] for _, relationships in reading.tables])
            annotated = helper.submit(annotating.read_annotations, connection, network.prefix, elements)
        if not network.up_to_date or plan.summary.changed or (run.get("quick") and not request.quick):
            network.require_inputs("import")
            evidence = reading.evidence(network)
            changed = _changed(plan, evidence) if request.quick and network.up_to_date else None
            update = work_out(connection, network, evidence, damage=reading.damage_once_written(), changed=changed)
            run = dict(update.result.summary())
    if request.annotate:
        fit = update.result.fit if update else read_fit(connection, network, reading.evidence(network))
        tolerance = default_tolerance(fit) if request.tolerance is None else request.tolerance
        planned, wrong = plan_annotations(connection, network, fit, reading.tables, annotated.result(), tolerance)
    error, of = max((run["expected_error"], "inferred cells"), (wrong or 0, "unlabelled relationships"))
    risk = f"publish a result that expects {percent(error)} of its {of} to be wrong"
    refusal = refusal or _refusal(request, "--max-error", network.max_error, error, risk)

    if not request.dry_run:
        _write(writer, reading, update, planned, wrong, request.tolerance)
    imported, result = replace(plan.summary, status=network.status), update.result if update else None
    return SyncSummary(imported, result, len(planned or ()), wrong, loss, request.dry_run, refusal)


@uncollected()
def _read(connection: Connection, network: StoredNetwork, annotate: bool) -> _Reading:
    """Run the queries, while another thread reads what is stored."""
    queries = [StoredQuery.of(text) for text in network.queries]
    has_lists = network.timed or network.has_rows or network.has_truth or bool(network.rules.window)
    with ThreadPoolExecutor(1) as helper:
        stored = helper.submit(pull, connection, network, PAIR_TABLES, events=has_lists)
        damage = helper.submit(find_damage, connection, network)
        tables = [query.read(connection) for query in queries]
        if annotate and not any(len(relationships) for _, relationships in tables):
            raise InputError(
                f"--annotate needs the query of {network.name!r} to return each row's relationship, like "
                "r AS relationship. Import it again with that, and with --replace to forget the former query."
            )
        corrections, batches = read_corrections(connection, network), []
        for query, (links, _) in zip(queries, tables, strict=True):
            batches.append(prepare(links, network.rules, query.intent, corrections))
        old = stored.result()
        plan = importing.sparing_held_nodes(connection, plan_sync(network.name, old, batches, network.named_layers))
        edited = digest_of(old, network) != network.digest
        return _Reading(old, plan, tables, damage.result(), edited)


def _write(
    writer: Writer,
    reading: _Reading,
    update: Update | None,
    planned: annotating.Annotations | None,
    expected_annotation_error: float | None,
    tolerance: float | None,
) -> None:
    """The inputs, the result and the annotations, in that order. The first transaction says what is still to come."""
    network = writer.network
    if update or planned:
        writer.add([monitoring.outcome(network, _CUT_SHORT)])
    if planned:
        network.pending = sorted({*network.pending, "annotate"})
    straighten_edges(writer, reading.old.edges.merge(reading.old.irregular))
    importing.write_import(writer, reading.plan, [_SOURCE])
    if update:
        network.digest = digest_of(reading.plan.new, network)
        publish(writer, update, tolerance)
    if planned is not None:
        writer.add([monitoring.note_on_run(network, {"expected_annotation_error": expected_annotation_error})])
        annotating.write(writer, planned)
    if "annotate" in network.pending:
        warn(f"The annotations of {network.name!r} are half written. Run: mux sync {network.name} --annotate")


def _refusal(request: Request, flag: str, limit: float | None, value: float, deed: str) -> str | None:
    """Refuse a `value` above the `limit`. A dry run gets the words instead."""
    if limit is None or value <= limit or request.force:
        return None
    words = (
        f"The sync would {deed}, and {flag} is {limit:g}, so nothing is changed. "
        "If the graph is as it should be, sync once with --force."
    )
    if not request.dry_run:
        raise StateError(words)
    return words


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
    return Changed(changed, labels, len(edges.removed))
