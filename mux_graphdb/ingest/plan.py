"""What an import is going to write."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

from mux_graphdb.ingest.batch import Batch, check_layer_count
from mux_graphdb.ingest.constraints import check_constraints
from mux_graphdb.ingest.denials import merge_possible, without_denials
from mux_graphdb.ingest.difference import Change, difference
from mux_graphdb.ingest.parts import keep_layers, latest_windows, needs_judging
from mux_graphdb.ingest.respondents import without_omissions
from mux_graphdb.ingest.summary import ImportSummary, summarise
from mux_graphdb.ingest.syncing import follow
from mux_graphdb.model.tables import Contents


@dataclass(frozen=True, eq=False)
class Plan:
    batch: Batch
    new: Contents
    changes: dict[str, Change]
    summary: ImportSummary
    first: dict[str, Change] | None = None  # if given, this adds the batch, and `changes` only retires windows


def plan_import(name: str, old: Contents, batch: Batch) -> Plan:
    if batch.intent.keep_last is None:
        batch, merged = merge_possible(old, batch)
        new = merged
    else:
        batch, kept = latest_windows(old.layers.iloc[:0] if batch.intent.mode == "replace" else old.layers, batch)
        batch, merged = merge_possible(old, batch)
        new = keep_layers(merged, kept)
    check_layer_count(len(new.layers))
    changes = difference(old, new)
    summary = summarise(name, batch, new, changes)
    if new is not merged and needs_judging(merged):
        return Plan(batch, new, difference(merged, new), summary, first=difference(old, merged))
    return Plan(batch, new, changes, summary)


def plan_sync(name: str, old: Contents, batches: list[Batch], named_layers: Collection[str]) -> Plan:
    """With a batch for each remembered query."""
    batches = [
        batch if batch.intent.keep_last is None else latest_windows(old.layers.iloc[:0], batch)[0] for batch in batches
    ]
    batches, new = without_denials(batches, lambda kept: follow(old, kept, named_layers))
    check_layer_count(len(new.layers))
    check_constraints(old, batches, new)
    changes, largest = difference(old, new), max(batches, key=lambda batch: len(batch.rows))
    # The edges are judged together, so it is enough that one query allows a skip.
    refuse = all(batch.intent.conflicts == "refuse" for batch in batches)
    intent = replace(largest.intent, conflicts="refuse" if refuse else "skip")
    largest = without_omissions(old, replace(largest, intent=intent), new)
    summary = replace(summarise(name, largest, new, changes), nodes=len(new.nodes), edges=len(new.edges))
    return Plan(largest, new, changes, summary)
