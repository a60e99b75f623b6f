"""Edges that are answered "no" in every layer. An edge is in some layer, so no fit could explain them."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.ingest.batch import Batch
from mux_graphdb.ingest.conflicts import among, listing, pair_names, places
from mux_graphdb.ingest.constraints import check_constraints
from mux_graphdb.ingest.merge import Merged, merge
from mux_graphdb.ingest.respondents import in_their_layers, without_omissions
from mux_graphdb.model.evidence import Rule
from mux_graphdb.model.tables import CELL, PAIR, Contents

SKIPPED = "rows that would leave an edge in no layer"


def merge_possible(old: Contents, batch: Batch) -> tuple[Batch, Merged]:
    """Merge `batch` into `old`. Rows that would leave an edge in no layer are refused, or skipped if that is allowed.

    Returns:
        The batch that stands, and what the network holds after it.
    """
    batch = in_their_layers(old, batch)
    merged = merge(old, batch)
    # The denials go first. If the stored ones alone deny the edge, the rows that would make it an edge go too.
    for only_denials in (True, False):
        if batch.request.mode == "remove" or (denied := _denied(merged.contents)).empty:
            break
        batch = _without(batch, denied, only_denials, old.rules.rule)
        merged = merge(old, batch)
    check_constraints(old, batch, merged.contents)
    return without_omissions(old, batch, merged.contents), merged


def _denied(contents: Contents) -> pd.DataFrame:
    """The edges that denials or surveys keep out of all layers, and whether the `answers` alone do so."""
    observed, size = contents.observed, len(contents.layers)
    absent = observed[~observed["present"] & ~observed["drawn"]]
    # One layer cannot be all there will be.
    if not contents.rules.rule.link_implies_edge or size < 2 or absent.empty:
        return absent.iloc[:0][PAIR]
    edges = contents.edges[~(contents.edges["elsewhere"] > 0)]
    absent = absent[among(absent, edges) & ~among(absent, observed[observed["present"]])]
    # Where an answer has overruled the label, `to_evidence` takes no absence from the data.
    absent = absent[absent["answer"] | ~among(absent, absent[absent["data"] == 1])]
    studied = contents.surveyed.query("~drawn & ~respondent")[["node", "layer"]]
    unlisted = absent.loc[~among(absent, absent[absent["data"] == 1]), PAIR].drop_duplicates()
    for end in PAIR:
        unlisted = unlisted.merge(studied.rename(columns={"node": end}))
    cells = pd.concat([absent, unlisted.assign(answer=False)]).drop_duplicates(CELL)
    layers = cells.groupby(PAIR, as_index=False).agg(size=("answer", "size"), answers=("answer", "all"))
    return layers[layers["size"] == size]


def _without(batch: Batch, denied: pd.DataFrame, only_denials: bool, rule: Rule) -> Batch:
    rows = batch.rows
    wrong = among(rows, denied) & ~(rows["present"].to_numpy() & only_denials)
    if not wrong.any():
        return batch
    first = rows[wrong].sort_values(["origin", "line"]).drop_duplicates(PAIR)
    # Data cannot be blamed for an answer that the pair is in no layer. The answer outranks it.
    blamed = first[among(first, rows[wrong & rows["answer"]]) | ~among(first, denied[denied["answers"]])]
    if len(blamed) and batch.request.conflicts in (None, "refuse"):
        lines = pair_names(blamed) + " is known to be absent from every layer (" + places(blamed, batch.origins) + ")"
        raise InputError(
            f"Impossible under {rule}: {listing(lines)}\nAn edge is in some layer. Correct an answer, "
            "add a layer for the rest with --layers, take the edge out with --remove, or skip these rows with "
            "--conflicts skip."
        )
    skipped = Counter({SKIPPED: int(wrong.sum())})
    note = f"{len(first):,} edge(s) would be absent from every layer:\n{listing(pair_names(first), 20)}"
    kept = rows[~wrong].reset_index(drop=True)
    return replace(batch, rows=kept, left_out=batch.left_out + skipped, notes=[*batch.notes, note])
