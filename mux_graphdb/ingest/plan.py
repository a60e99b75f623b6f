"""What an import is going to write."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from mux_graphdb.ingest.batch import Batch, check_layer_count
from mux_graphdb.ingest.constraints import check_constraints
from mux_graphdb.ingest.denials import merge_possible, without_denials
from mux_graphdb.ingest.difference import Change, difference
from mux_graphdb.ingest.parts import keep_layers, needs_judging
from mux_graphdb.ingest.periods import latest_events, latest_windows, within
from mux_graphdb.ingest.respondents import without_omissions
from mux_graphdb.ingest.summary import ImportSummary, note_unmatched, summarise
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
    batch, retire = _retiring(Contents(old.rules) if batch.intent.mode == "replace" else old, batch)
    batch, merged = merge_possible(old, batch)
    new = retire(merged)
    if batch.intent.mode == "remove":
        note_unmatched(old, batch)
    check_layer_count(len(new.layers))
    changes = difference(old, new)
    summary = summarise(name, batch, new, changes)
    if len(new.layers) < len(merged.layers) and needs_judging(merged):
        return Plan(batch, new, difference(merged, new), summary, first=difference(old, merged))
    return Plan(batch, new, changes, summary)


def _retiring(old: Contents, batch: Batch) -> tuple[Batch, Callable[[Contents], Contents]]:
    """The batch without what is too old to keep, and a function that takes such things out of a network."""
    if batch.intent.keep_last is None and batch.intent.keep is None:
        return batch, lambda contents: contents
    if old.rules.window or batch.intent.keep_last is not None:
        batch, kept = latest_windows(old, batch)
        return batch, lambda contents: keep_layers(contents, kept)
    batch, since = latest_events(old, batch)
    return batch, lambda contents: within(contents, since, None)


def plan_sync(name: str, old: Contents, batches: list[Batch], named_layers: Collection[str]) -> Plan:
    """With a batch for each remembered query."""
    batches = [_retiring(Contents(old.rules), batch)[0] for batch in batches]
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
