"""Following the user's own graph: running the remembered queries again, and annotating its relationships.

All that would change is worked out first, and only then is anything written.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain, repeat
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.api import pipeline
from mux_graphdb.api.result import Result
from mux_graphdb.api.rows import row_layers
from mux_graphdb.api.session import Session, other_arguments
from mux_graphdb.api.updating import Update, compute_update, publish
from mux_graphdb.errors import InputError, MuxError, StateError, check_range
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.incremental import Changed
from mux_graphdb.ingest.conversion import edge_positions, to_evidence
from mux_graphdb.ingest.edge_rows import can_have_rows, of_one_type
from mux_graphdb.ingest.import_plan import Plan
from mux_graphdb.ingest.import_summary import ImportSummary
from mux_graphdb.ingest.subnetworks import of_period
from mux_graphdb.machine import uncollected
from mux_graphdb.messages import Message, leading_error, percent
from mux_graphdb.network import FLOOR, Bools, Evidence, Floats
from mux_graphdb.network.tables import PAIR, PAIR_TABLES, Contents, attribute_columns, ordered_pairs
from mux_graphdb.request import Flags, Request
from mux_graphdb.store import annotating, imports, networks
from mux_graphdb.store.access import open_writer
from mux_graphdb.store.changes import deduplicate_edges
from mux_graphdb.store.checking import Damage, find_damage, mark_stale
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.networks import StoredNetwork, find_network, read_run
from mux_graphdb.store.pull import digest_of, pull
from mux_graphdb.store.results import read_fit
from mux_graphdb.store.transactions import Writer, retry_if_out_of_memory
from mux_graphdb.store.write_back import tolerance_of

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


@retry_if_out_of_memory
def sync(
    db: Session,
    name: str,
    annotate: bool = False,
    *,
    tolerance: float | None = None,
    dry_run: bool = False,
    quick: bool = False,
    force: bool = False,
    max_removed: float | None = None,
    max_error: float | None = None,
    prefix: str | None = None,
) -> SyncSummary:
    """Run the network's stored queries again, apply the difference, and reconstruct unless it is current.

    Args:
        name: a network that was imported with `cypher`.
        annotate: from now on, also set the result on the relationships that the query returns as `relationship`.
        tolerance: as for `reconstruct`, whose other options are the remembered ones.
        dry_run: work all out, and store nothing.
        quick: predict what changed with the stored model, until a twentieth of the edges or the labels has.
        force: pass `max_removed` and `max_error`, this once.
        max_removed: as for `import_links`; 1 lifts it. It is remembered, as `max_error` and `prefix` are.
        max_error: refuse a result whose `expected_unit_error`, or that of the annotations, is above this.
        prefix: of the properties that are annotated. At first it is "mux".

    Returns:
        What was imported, the new result if there is one, and how many relationships were annotated.

    Raises:
        InputError: if the network has no stored query, or its rows cannot be read.
        StateError: if a limit is passed. Nothing is changed then but the limits and `last_error`.
    """
    settings: Flags = other_arguments(locals(), "name", "dry_run", "quick", "force") | {"annotate": annotate or None}
    request = Request(mode="sync", dry_run=dry_run, force=force)
    settings = {setting: value for setting, value in settings.items() if value is not None}
    for setting, most in (("tolerance", 0.5), ("max_removed", 1), ("max_error", 1)):
        if setting in settings:
            check_range(f"--{setting.replace('_', '-')}", settings[setting], 0, most)
            settings[setting] = float(settings[setting])
    settings |= {"prefix": annotating.checked_prefix(settings["prefix"])} if "prefix" in settings else {}
    with open_writer(db.connection, name) as writer:
        if not writer.network.queries:
            raise InputError(
                Message("{name!r} remembers no query. Import it once with {--cypher}, and then sync it.", name=name)
            )
        vars(writer.network).update(settings)
        if request.dry_run:
            return _sync(writer, request, quick)
        try:
            summary = _sync(writer, request, quick)
        except Exception as error:
            words = error.with_flags if isinstance(error, MuxError) else repr(error)
            with suppress(MuxError):  # The database may be the cause.
                db.connection.commit([networks.outcome(writer.network, words)])
            raise
        writer.add([networks.outcome(writer.network, None)])
        writer.finish() if writer.unsaved else writer.flush()
        return summary


def _sync(writer: Writer, request: Request, quick: bool) -> SyncSummary:
    connection, network = writer.connection, writer.network
    network.require_inputs("observe", *(["import"] if network.pending_sources == _SOURCE else []))
    if not request.dry_run:
        imports.recover(writer)
        imports.clear_edit_marks(writer)
    old, plan, rows, damage = _read(connection, network, request)
    if network.up_to_date and (damage or digest_of(old, network) != network.digest):
        network.revision = network.revision + 1 if request.dry_run else mark_stale(connection, network).revision
    elif network.up_to_date:
        network.watch = connection.watch()
    if plan.refusal and not request.dry_run:
        raise StateError(plan.refusal)

    update, planned, wrong = None, None, None
    run = read_run(connection, network) or {}
    evidence = cache(lambda: to_evidence(of_period(plan.new, network.since, network.until)))
    with ThreadPoolExecutor(1) as helper:  # The annotations are read while the model runs.
        if network.annotate:
            annotated = helper.submit(annotating.read_annotations, connection, network.prefix, rows["element"])
        if not network.up_to_date or plan.summary.changed or (run.get("quick") and not quick):
            network.require_inputs("import")
            changed = _changed(plan, evidence()) if quick and network.up_to_date else None
            # An edge that is stored twice or backward is made anew, and so loses its list.
            damage = damage._replace(pairs=pd.concat([damage.pairs, old.irregular]))
            update = compute_update(
                connection, network, evidence(), {}, damage=damage, changed=changed, row_order=plan.row_order
            )
            run = dict(update.result.summary())
    if network.annotate:
        fit = update.result.fit if update else read_fit(connection, network, evidence())
        planned, wrong = _plan_annotations(connection, network, fit, rows, annotated.result())
    refusal = plan.refusal
    # With annotations, the limit applies to the error of the annotated relationships.
    error, of = leading_error(run) if wrong is None else (wrong, "unlabelled relationships")
    if (
        not (refusal or request.force)
        and network.max_error is not None
        and (error is None or error > network.max_error)
    ):
        flaw = "has no labels to go by" if error is None else f"expects {percent(error)} of its {of} to be wrong"
        refusal = Message(
            "The sync would publish a result that {flaw}, and {--max-error} is {limit:g}, so nothing is "
            "changed. If the graph is as it should be, sync once with {--force}.",
            flaw=flaw,
            limit=network.max_error,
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
        request = pipeline.complete(request, pipeline.Stored(connection, network))
        links = pipeline.read(request, connection, network)
        rows = links.rows[links.rows["element"].notna()] if "element" in links.rows else links.rows.iloc[:0]
        if network.annotate and rows.empty:
            raise InputError(
                Message(
                    "{--annotate} needs the query of {name!r} to return each row's relationship, like "
                    "r AS relationship. Import it again with that, and with {--replace} to forget the former query.",
                    name=network.name,
                )
            )
        plan = pipeline.plan(network.name, request, links, pipeline.Stored(connection, network), stored.result())
        return stored.result(), plan, rows, damage.result()


def _write(
    writer: Writer,
    old: Contents,
    plan: Plan,
    update: Update | None,
    planned: annotating.Annotations | None,
    expected_annotation_error: float | None,
) -> None:
    """Write the inputs, the result and the annotations in turn. The first transaction marks the rest as pending."""
    network = writer.network
    if update or planned:
        writer.add([networks.outcome(network, _CUT_SHORT)])
    if planned:
        network.pending = sorted({*network.pending, "annotate"})
    deduplicate_edges(writer, old.edges.merge(old.irregular))
    imports.write_import(writer, plan, [_SOURCE])
    if update:
        network.digest = digest_of(plan.new, network)
        publish(writer, update)
    if planned is not None:
        writer.add([networks.note_on_run(network, {"expected_annotation_error": expected_annotation_error})])
        annotating.write(writer, planned)
    elif "annotate" in network.pending:  # Their removal was cut short.
        annotating.remove_annotations(writer)


def _changed(plan: Plan, evidence: Evidence) -> Changed:
    """The edges and labels that `plan` changes. An edge also counts if an attribute of one of its ends changes."""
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


@uncollected()
def _plan_annotations(
    connection: Connection, network: StoredNetwork, fit: Fit, rows: pd.DataFrame, stored: pd.DataFrame
) -> tuple[annotating.Annotations, float | None]:
    """What to write, and the share of the unlabelled relationships that is expected to get a wrong layer.

    `rows` are those of the queries that have a relationship, and `stored` is what `read_annotations` gives for them.
    An annotation stays if its layer is the same, and its reliabilities are within the network's tolerance.
    """
    evidence, layers = fit.evidence, np.array(fit.evidence.layers, object)
    tolerance = tolerance_of(network, fit.evidence)
    rows = rows.assign(
        layer=rows["layer"].where(rows["present"], ""),
        **{name: of_one_type(rows[name]) for name in attribute_columns(rows)},
    )
    # Two relationships in opposite directions are as a rule one mutual tie.
    several = rows.drop_duplicates("element").duplicated(PAIR, keep=False)
    rows["parallel"] = several.reindex(rows.index, fill_value=False) & can_have_rows(network.rules)
    if not evidence.directed:
        rows = ordered_pairs(rows)
    # Of several rows for one relationship, one with a label is used.
    rows = rows[edge_positions(evidence, rows["source"], rows["target"]) >= 0].sort_values("layer", ascending=False)
    rows = rows.drop_duplicates("element", ignore_index=True)
    now = rows[["element", "place"]].join(stored, on="element")
    _check_owners(connection, now, network)

    label, likeliest, chances = row_layers(fit, rows, rows["parallel"].to_numpy())
    reliability, listed = chances[np.arange(len(rows)), likeliest], (chances >= FLOOR) | (not network.sparse)
    same = (now["network"] == network.name).to_numpy() & (now["layer"].to_numpy() == layers[likeliest])
    former = now["reliability"].to_numpy(object)
    same &= _near(former, reliability, tolerance) & ((former == 1) == (reliability == 1))
    at = np.flatnonzero(~(same & _has_lists(now, layers, chances, listed, tolerance)))
    starts = np.cumsum(listed[at].sum(1))[:-1]
    names, numbers = (
        [part.tolist() for part in np.split(flat, starts)][: len(at)]
        for flat in (layers[np.nonzero(listed[at])[1]], chances[at][listed[at]])
    )
    values = dict(zip(annotating.VALUES, (layers[likeliest[at]], reliability[at], names, numbers), strict=True))
    changed = now[["element", "place"]].iloc[at].join(pd.DataFrame(values, at, dtype=object))
    error = float((1 - reliability[label < 0]).sum() / max((label < 0).sum(), 1))
    planned = annotating.plan(connection, network.name, network.prefix, now, changed)
    if fit.run.expected_edge_error is None:
        return planned, None
    if fit.run.model == "configuration" and fit.row_reliability is None:  # Its reliabilities are too sure.
        error = max(error, fit.run.expected_edge_error)
    return planned, error


def _check_owners(connection: Connection, now: pd.DataFrame, network: StoredNetwork) -> None:
    """Refuse to overwrite another network's annotations, or the user's own properties."""
    owners, prefix = now["network"], network.prefix
    for name in set(owners.dropna().astype("str")) - {network.name}:
        if (other := find_network(connection, name)) and other.prefix == prefix:
            raise InputError(
                f"{(owners == name).sum():,} relationships hold the annotations of {name!r}. Give {network.name!r} a "
                + Message("{--prefix} of its own, or take those off: `mux reset {name} annotate`.", name=name)
            )
    taken = now.loc[owners.isna(), annotating.VALUES].notna().any()
    if prefix != annotating.PREFIX and taken.any():
        cause = f"Some relationships have a {prefix}{taken.idxmax()} of your own. "
        raise InputError(cause + Message("Choose another {--prefix}."))


def _are(values: np.ndarray, kind: type) -> Bools:
    return np.fromiter(map(isinstance, values, repeat(kind)), bool, len(values))


def _near(stored: np.ndarray, wanted: Floats, tolerance: float) -> Bools:
    numbers = np.where(_are(stored, float), stored, np.nan).astype(float)
    return np.asarray(np.abs(numbers - wanted) <= tolerance)


def _has_lists(now: pd.DataFrame, layers: np.ndarray, chances: Floats, listed: Bools, tolerance: float) -> Bools:
    """(rows,) whether the stored lists of layers and reliabilities agree with the `listed` cells of `chances`."""
    found, columns = np.ones(len(now), bool), now[["layers", "reliabilities"]].to_numpy(object).T
    for lists in columns:
        found &= np.fromiter(map(len, np.where(_are(lists, list), lists, "")), int) == listed.sum(1)
    row, layer = np.nonzero(listed & found[:, None])
    names, numbers = (np.fromiter(chain.from_iterable(lists[found]), object) for lists in columns)
    agrees = (names == layers[layer]) & _near(numbers, chances[row, layer], tolerance)
    found[row[~agrees]] = False
    return found
