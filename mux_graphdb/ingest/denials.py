"""Edges that are answered "no" in every layer. An edge is in some layer, so no fit could explain them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.ingest.batch import Batch
from mux_graphdb.ingest.conflicts import among, listing, pair_names, places
from mux_graphdb.ingest.constraints import check_constraints
from mux_graphdb.ingest.merge import merge
from mux_graphdb.ingest.respondents import in_their_layers, without_omissions
from mux_graphdb.model.aggregation import Rule
from mux_graphdb.model.tables import CELL, PAIR, Contents

SKIPPED = "rows that would leave an edge in no layer"


def merge_possible(old: Contents, batch: Batch) -> tuple[Batch, Contents]:
    """`without_denials` for one batch that is merged into `old`: the batch that stands, and the new contents."""
    batches, new = without_denials([in_their_layers(old, batch)], lambda batches: merge(old, batches[0]))
    check_constraints(old, batches, new)
    return without_omissions(old, batches[0], new), new


def without_denials(batches: list[Batch], combine: Callable[[list[Batch]], Contents]) -> tuple[list[Batch], Contents]:
    """Refuse the rows that would leave an edge in no layer, or skip them if their batch's `conflicts` allows it.

    Args:
        batches: the rows that come in.
        combine: gives what the network would hold after such batches.

    Returns:
        The batches that stand, and what the network holds after them.
    """
    new = combine(batches)
    # The answers go first. If the stored ones alone deny the edge, the rows that would make it an edge go too.
    for only_answers in (True, False):
        denied = _denied(new)
        if denied.empty:
            break
        batches = [_without(batch, denied, only_answers, new.rules.rule) for batch in batches]
        new = combine(batches)
    return batches, new


def _denied(contents: Contents) -> pd.DataFrame:
    """The edges with an answer of "no" that other such answers, or surveys, keep out of all other layers."""
    observed, size = contents.observed, len(contents.layers)
    absent = observed.loc[~observed["present"] & ~observed["drawn"], CELL]
    # One layer cannot be all there will be.
    if not contents.rules.rule.link_implies_edge or size < 2 or absent.empty:
        return absent.iloc[:0][PAIR]
    edges = contents.edges[~(contents.edges["elsewhere"] > 0)]
    absent = absent[among(absent, edges) & ~among(absent, observed[observed["present"]])]
    studied = contents.surveyed.query("~drawn & ~respondent")[["node", "layer"]]
    unlisted = absent[PAIR].drop_duplicates()
    for end in PAIR:
        unlisted = unlisted.merge(studied.rename(columns={"node": end}))
    layers = pd.concat([absent, unlisted]).drop_duplicates().groupby(PAIR, as_index=False).size()
    return layers.loc[layers["size"] == size, PAIR]


def _without(batch: Batch, denied: pd.DataFrame, only_answers: bool, rule: Rule) -> Batch:
    rows = batch.rows
    wrong = among(rows, denied)
    if only_answers:
        wrong = wrong & ~rows["present"].to_numpy()
    if batch.intent.mode == "remove" or not wrong.any():
        return batch
    first = rows[wrong].sort_values(["origin", "line"]).drop_duplicates(PAIR)
    if batch.intent.conflicts == "refuse":
        lines = pair_names(first) + " is known to be absent from every layer (" + places(first, batch.origins) + ")"
        raise InputError(
            f"Impossible under {rule}: {listing(lines)}\nAn edge is in some layer. Correct an answer, "
            "add a layer for the rest with --layers, take the edge out with --remove, or skip these rows with "
            "--conflicts skip."
        )
    skipped = Counter({SKIPPED: int(wrong.sum())})
    note = f"{len(first):,} edge(s) would be absent from every layer:\n{listing(pair_names(first), 20)}"
    kept = rows[~wrong].reset_index(drop=True)
    return replace(batch, rows=kept, left_out=batch.left_out + skipped, notes=[*batch.notes, note])
