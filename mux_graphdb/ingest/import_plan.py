"""Work out all that an import is going to write, before anything is written."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, warn
from mux_graphdb.ingest.batch import Batch
from mux_graphdb.ingest.consistency import merge_checked
from mux_graphdb.ingest.conversion import keys_of, marked_rows
from mux_graphdb.ingest.difference import MAX_REMOVED, Change, difference, loss
from mux_graphdb.ingest.import_summary import ImportSummary, note_unmatched, summarise
from mux_graphdb.ingest.keys import among, sorted_names
from mux_graphdb.ingest.matching import answers_after, with_known_layers
from mux_graphdb.ingest.merge import merge
from mux_graphdb.ingest.provenance import Ledger, RowOrder, has_values, lasting_table, node_keys, row_keys
from mux_graphdb.ingest.subnetworks import needs_edge_probabilities, retirement
from mux_graphdb.messages import Message
from mux_graphdb.network.tables import CELL, Contents, LinkTable, check_layer_count, has_attributes, table
from mux_graphdb.request import MergeOptions


@dataclass(frozen=True, eq=False)
class Plan:
    """The `new` contents that a batch leads to, the `changes` that write them, and what is recorded with them."""

    batch: Batch
    new: Contents
    changes: dict[str, Change]
    summary: ImportSummary
    ledger: Ledger
    removed_share: float = 0.0  # the most that a snapshot or a sync loses of the edges, the rows or the labels
    refusal: str | None = None  # the error to raise, if that exceeds the limit
    first: dict[str, Change] | None = None  # If given, this is written first, and `changes` only retires windows.
    row_order: RowOrder | None = None  # None if the stored ones do not change


def plan_import(name: str, old: Contents, batch: Batch, ledger: Ledger, whole: bool) -> Plan:
    """Plan the import of `batch` into `old`, which is the `whole` network or only the pairs that the batch names."""
    request, removing = batch.request, batch.request.mode == "remove"
    retire = retirement(old, batch)
    merged = merge_checked(old, batch)
    note_unmatched(merged.unmatched, batch)
    ledger = ledger.with_answers(batch.rows[batch.rows["answer"]], removing, request.lasting)
    new = _with_lasting(retire(merged.contents), ledger.lasting, None if whole else batch.rows)
    check_layer_count(len(new.layers))
    changes = difference(old, new)

    if removing:
        nodes = pd.concat([batch.nodes["id"][batch.nodes["listed"]], changes["surveyed"].removed["node"]])
    else:
        nodes = _changed_nodes(changes["nodes"])
    ledger = ledger.after(batch.files, np.append(row_keys(merged.corrected), node_keys(nodes)), removing)
    # An answer about a retired window becomes a lasting row, and so applies again if that window is imported again.
    answers = pd.concat([old.observed, merged.contents.observed]).query("answer").drop_duplicates(CELL, keep="last")
    if request.mode != "overwrite" and len(waiting := answers[~answers["layer"].isin(new.layers["name"])]):
        ledger = ledger.with_answers(lasting_table(waiting[[*CELL, "present"]], False), removed=False, lasting=True)

    plan = Plan(batch, new, changes, summarise(name, batch, new, changes), ledger)
    if request.mode == "replace" or request.runs_queries:
        plan = _with_removal_limit(plan, retire(old) if len(old.edges) else old)
    if len(new.layers) < len(merged.contents.layers) and needs_edge_probabilities(merged.contents):
        plan = replace(plan, changes=difference(merged.contents, new), first=difference(old, merged.contents))
    return _with_row_answers(plan)


def check_edges(name: str, links: LinkTable, plan: Plan, anew: bool) -> None:
    """Refuse or warn of an import whose rows make no edge. `anew` says that the network will have no others."""
    had_rows = len(links.rows) or +links.left_out
    if not had_rows or len(plan.new.edges) or plan.batch.request.mode == "remove":
        return
    if len(links.rows) and (links.rows["source"] == links.rows["target"]).all():
        cause = f"{links.where(links.rows.iloc[0])}: this row and all others join a node to itself, and make no edge."
        if anew:
            advice = Message(" Name the ends with {--columns} or, for two kinds of nodes, add {--id-scope ends}.")
            raise InputError(cause + advice)
        warn(cause)
    elif anew:
        warn(f"No row makes an edge, so {name!r} has none. The summary says what was left out.")


def _with_lasting(contents: Contents, lasting: pd.DataFrame, pairs: pd.DataFrame | None) -> Contents:
    """Merge into `contents` the `lasting` rows on these `pairs` or, with None, on all pairs."""
    rows = lasting[~lasting["retracted"] & (pairs is None or among(lasting, pairs))]
    if contents.rules.window:
        rows = rows[rows["layer"].isin(["", *contents.layers["name"]])]
    if rows.empty:
        return contents
    # If the cell has a later answer, that stays, and the lasting row counts only as data.
    answered = pd.MultiIndex.from_frame(contents.observed.query("answer")[CELL])
    unanswered = ~pd.MultiIndex.from_frame(rows[CELL]).isin(answered)
    rows = table("rows", rows, answer=unanswered).assign(corrects=0.0, apart=False)
    rows = rows[rows["answer"] | rows["truth"] | has_values(rows)]
    timed, described = rows["time"].notna(), has_attributes(rows)
    rows["own"] = rows["present"] & (timed | described | (rows["id"] != ""))
    nodes = table("nodes", id=sorted_names(rows["source"], rows["target"]))
    layers = table("layers", name=sorted(set(rows["layer"]) - {""}))
    stores_rows = bool(((timed & described) | (rows["id"] != "")).any())
    batch = Batch(MergeOptions(), rows, nodes, layers, table("survey_rows"), stores_rows=stores_rows)
    return merge(contents, batch).contents


def _changed_nodes(change: Change) -> pd.Series:
    """The nodes of which an attribute had a value, and now has another."""
    former = change.former.drop(columns="listed", errors="ignore").set_axis(change.updated.index)
    differs = former.notna() & (former.astype("str") != change.updated[former.columns].astype("str"))
    return change.updated["id"][differs.any(axis=1)]


def _with_removal_limit(plan: Plan, old: Contents) -> Plan:
    """`plan` with the share of `old` that it removes, and with a refusal if that is more than `--max-removed`."""
    request = plan.batch.request
    share, excess = loss(old, plan.new, MAX_REMOVED if request.max_removed is None else request.max_removed)
    cause = f"{'This snapshot' if request.mode == 'replace' else 'The queries'} of {plan.summary.network!r}"
    refusal = f"{cause} would remove {'; '.join(excess)}. " + Message(
        "Nothing is changed. If that is right, pass once with {--force}. For data that turns over fast, raise the "
        "limit with {--max-removed}."
    )
    return replace(plan, removed_share=share, refusal=refusal if excess and not request.force else None)


def _with_row_answers(plan: Plan) -> Plan:
    """`plan` with the stored answers on rows, and with those that the import's sheets add or remove."""
    request, summary, former = plan.batch.request, plan.summary, plan.ledger.answers
    answers, lines = former, plan.batch.row_answers
    if lines is not None and len(lines):
        lines = lines if request.mode == "remove" else with_known_layers(lines, plan.new.layer_names)
        answers = answers_after(former, marked_rows(plan.new, keys_of(plan.new)), lines, request.mode == "remove")
        before, after = (
            dict(zip(part.get("mark", ()), part.get("answer", ()), strict=True)) for part in (former, answers)
        )
        counts = {
            "added": len(after.keys() - before.keys()),
            "updated": sum(before.get(mark, layer) != layer for mark, layer in after.items()),
            "removed": len(before.keys() - after.keys()),
        }
        changed = {part: getattr(summary, part) | {"answers_on_rows": count} for part, count in counts.items() if count}
        summary = replace(summary, rows=summary.rows + len(lines), **changed)
    new, ledger = replace(plan.new, row_answers=answers), replace(plan.ledger, answers=answers)
    return replace(plan, new=new, ledger=ledger, summary=summary)
