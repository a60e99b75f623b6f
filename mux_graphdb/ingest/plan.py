"""What an import is going to write."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, warn
from mux_graphdb.ingest import guard
from mux_graphdb.ingest.arrivals import Arrivals
from mux_graphdb.ingest.batch import Batch, check_layer_count
from mux_graphdb.ingest.conflicts import among
from mux_graphdb.ingest.denials import merge_possible
from mux_graphdb.ingest.difference import Change, difference
from mux_graphdb.ingest.keys import sorted_names
from mux_graphdb.ingest.ledger import Ledger, has_values, lasting_table, node_keys, row_keys
from mux_graphdb.ingest.merge import merge
from mux_graphdb.ingest.parts import needs_judging
from mux_graphdb.ingest.periods import retirement
from mux_graphdb.ingest.summary import ImportSummary, note_unmatched, summarise
from mux_graphdb.model.tables import CELL, Contents, LinkTable, attribute_columns, table
from mux_graphdb.request import Request


@dataclass(frozen=True, eq=False)
class Plan:
    batch: Batch
    new: Contents
    changes: dict[str, Change]
    summary: ImportSummary
    ledger: Ledger
    removed_share: float = 0.0  # the most that a snapshot or a sync loses of the edges, the rows or the labels
    refusal: str | None = None  # why that is too much
    first: dict[str, Change] | None = None  # if given, this adds the batch, and `changes` only retires windows
    arrivals: Arrivals | None = None  # None if they stay as they are


def plan_import(name: str, old: Contents, batch: Batch, ledger: Ledger, whole: bool) -> Plan:
    """What `batch` makes of `old`, which is the `whole` network or else only the pairs that the batch names."""
    request = batch.request
    batch, retire = retirement(old, batch)
    batch, merged = merge_possible(old, batch)
    note_unmatched(merged.unmatched, batch)
    ledger = ledger.with_answers(batch.rows[batch.rows["answer"]], request.mode == "remove", request.lasting)
    new = _with_lasting(retire(merged.contents), ledger.lasting, None if whole else batch.rows)
    check_layer_count(len(new.layers))
    changes = difference(old, new)

    nodes = batch.nodes["id"][batch.nodes["listed"]] if request.mode == "remove" else _redescribed(changes["nodes"])
    named = node_keys(pd.concat([nodes, changes["surveyed"].removed["node"]]) if request.mode == "remove" else nodes)
    ledger = ledger.after(batch.files, np.append(row_keys(merged.corrected), named), request.mode == "remove")
    # An answer about a window that has gone waits for that to come back.
    answers = pd.concat([old.observed, merged.contents.observed]).query("answer").drop_duplicates(CELL, keep="last")
    if request.mode != "overwrite" and len(waiting := answers[~answers["layer"].isin(new.layers["name"])]):
        ledger = ledger.with_answers(lasting_table(waiting[[*CELL, "present"]], False), removed=False, lasting=True)

    plan = Plan(batch, new, changes, summarise(name, batch, new, changes), ledger)
    if request.mode == "replace" or request.runs_queries:
        plan = _guarded(plan, retire(old) if len(old.edges) else old)
    if len(new.layers) < len(merged.contents.layers) and needs_judging(merged.contents):
        return replace(plan, changes=difference(merged.contents, new), first=difference(old, merged.contents))
    return plan


def check_edges(name: str, links: LinkTable, plan: Plan, anew: bool) -> None:
    """Rows that make no edge are refused or warned of. `anew` says that the network will have no others."""
    had_rows = len(links.rows) or +links.left_out
    if not had_rows or len(plan.new.edges) or plan.batch.request.mode == "remove":
        return
    if len(links.rows) and (links.rows["source"] == links.rows["target"]).all():
        cause = f"{links.where(links.rows.iloc[0])}: this row and all others join a node to itself, and make no edge."
        if anew:
            raise InputError(f"{cause} Name the ends with --columns or, for two kinds of nodes, add --id-scope ends.")
        warn(cause)
    elif anew:
        warn(f"No row makes an edge, so {name!r} has none. The summary says what was left out.")


def _with_lasting(contents: Contents, lasting: pd.DataFrame, pairs: pd.DataFrame | None) -> Contents:
    """`contents` with those of the `lasting` rows that it lacks, on these `pairs` or on all."""
    rows = lasting[~lasting["retracted"] & (pairs is None or among(lasting, pairs))]
    if contents.rules.window:
        rows = rows[rows["layer"].isin(["", *contents.layers["name"]])]
    if rows.empty:
        return contents
    # A later answer on the cell stays as it is, and the row is then only data.
    answered = pd.MultiIndex.from_frame(contents.observed.query("answer")[CELL])
    unanswered = ~pd.MultiIndex.from_frame(rows[CELL]).isin(answered)
    rows = table("rows", rows, answer=unanswered).assign(corrects=0.0, apart=False)
    rows = rows[rows["answer"] | rows["truth"] | has_values(rows)]
    timed, described = rows["time"].notna(), rows[attribute_columns(rows)].notna().any(axis=1)
    rows["own"] = rows["present"] & (timed | described | (rows["id"] != ""))
    nodes = table("nodes", id=sorted_names(rows["source"], rows["target"]))
    layers = table("layers", name=sorted(set(rows["layer"]) - {""}))
    stores_rows = bool(((timed & described) | (rows["id"] != "")).any())
    batch = Batch(Request(), rows, nodes, layers, table("survey_rows"), stores_rows=stores_rows)
    return merge(contents, batch).contents


def _redescribed(change: Change) -> pd.Series:
    """The nodes of which a value has given way to another."""
    former = change.former.drop(columns="listed", errors="ignore").set_axis(change.updated.index)
    differs = former.notna() & (former.astype("str") != change.updated[former.columns].astype("str"))
    return change.updated["id"][differs.any(axis=1)]


def _guarded(plan: Plan, old: Contents) -> Plan:
    """With what it loses of `old`, and its refusal if that is too much."""
    request = plan.batch.request
    share, excess = guard.loss(old, plan.new, guard.SHARE if request.max_removed is None else request.max_removed)
    refusal = (
        f"{'This snapshot' if request.mode == 'replace' else 'The queries'} of {plan.summary.network!r} would remove "
        f"{'; '.join(excess)}. Nothing is changed. If that is right, pass once with --force. For data that "
        "turns over fast, raise the limit with --max-removed."
    )
    return replace(plan, removed_share=share, refusal=refusal if excess and not request.force else None)
