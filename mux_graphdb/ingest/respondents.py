"""Nodes that named all their links: the layers that this holds in, and the edges that they did not name."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, warn
from mux_graphdb.ingest.arrays import to_evidence
from mux_graphdb.ingest.batch import Batch, check_size
from mux_graphdb.ingest.conflicts import among, listing, pair_names, places
from mux_graphdb.ingest.keys import positions, sorted_names
from mux_graphdb.model.tables import PAIR, Contents, table

UNNAMED = "omissions by respondents"
_IN_NOTE = 5


def in_their_layers(old: Contents, batch: Batch) -> Batch:
    """`batch` with a row per layer for each respondent that has no layer. A layer that comes later is not covered."""
    surveyed = batch.surveyed
    if not surveyed["respondent"].any():
        return batch
    kept = _kept(old, batch)
    layers, blank = sorted_names(kept.layers["name"], batch.layers["name"]), surveyed["layer"] == ""
    if blank.any() and layers.empty:
        raise InputError(
            f"{surveyed['place'][blank].iloc[0]}: a respondent with no layer answered for all layers, and there are "
            "none yet. Import the answers along with the respondents, or name the layers with --layers."
        )
    check_size(int(blank.sum()), len(layers))
    everywhere = surveyed[blank].drop(columns="layer").merge(layers.to_frame(name="layer"), how="cross")
    surveyed = table("survey_rows", pd.concat([surveyed[~blank], everywhere]))
    notes = [] if batch.request.mode == "remove" else _strangers(kept, batch)
    if blank.any() and batch.request.mode != "remove":
        notes.append(
            f"Respondents with no layer answered for all {len(layers):,} layers, and for none that come later."
        )
    return replace(batch, surveyed=surveyed, notes=[*batch.notes, *notes])


def without_omissions(old: Contents, batch: Batch, new: Contents) -> Batch:
    """Apply `--conflicts` to the edges that their respondents newly leave with too few links.

    Such an edge stays, and `to_evidence` takes no absence from its respondent. So a skip has nothing to store, and an
    answer that comes later mends the edge.

    Args:
        old: what the network held.
        batch: the rows that come in.
        new: what the network holds after them.

    Returns:
        The batch, with a count and a note of those edges.
    """
    edges = _unnamed(new)
    if len(edges):
        edges = edges[~among(edges, _unnamed(_kept(old, batch)))]
    if edges.empty:
        return batch
    too_few = "in fewer layers than its count" if new.rules.rule.counts_links else "in no layer"
    lines = pair_names(edges) + f" is an edge, but a respondent named it {too_few}" + _places(edges, batch, new)
    if batch.request.conflicts in (None, "refuse") and batch.request.mode != "remove":
        how = "import the query again with " if batch.request.mode == "sync" else "add "
        raise InputError(
            f"{len(edges):,} edge(s) contradict the respondents:\n{listing(lines)}\nIf they forgot these, {how}"
            "--conflicts skip: the edges then stay, and their layers are inferred. If the edges are in a layer that "
            "nobody was asked about, add it with --layers, and give --respondents a layer column that leaves it out."
        )
    note = f"The layers of {len(edges):,} edge(s) are left unknown:\n{listing(lines, _IN_NOTE)}"
    return replace(batch, left_out=batch.left_out + Counter({UNNAMED: len(edges)}), notes=[*batch.notes, note])


def _kept(old: Contents, batch: Batch) -> Contents:
    return Contents(old.rules) if batch.request.starts_anew else old


def _unnamed(contents: Contents) -> pd.DataFrame:
    """The edges on which `to_evidence` could not take a respondent's word. One layer cannot be all there will be."""
    if not contents.surveyed["respondent"].any() or len(contents.layers) < 2:
        return table("edges")[PAIR]
    evidence = to_evidence(contents)
    unnamed = np.flatnonzero((evidence.covered & evidence.scored).any(1))
    return table("edges", evidence.pairs(unnamed))[PAIR]


def _places(edges: pd.DataFrame, batch: Batch, new: Contents) -> pd.Series:
    """In brackets, the row that gives each edge or else its respondent, where the batch has one."""
    rows = batch.rows[among(batch.rows, edges)].sort_values(["origin", "line"]).drop_duplicates(PAIR)
    found = edges.merge(rows[PAIR].assign(place=places(rows, batch.origins)), how="left")["place"].set_axis(edges.index)
    respondents = batch.surveyed[batch.surveyed["respondent"]].drop_duplicates("node").set_index("node")["place"]
    for end in ["source"] if new.rules.directed else PAIR:
        found = found.fillna(edges[end].map(respondents).astype("str"))
    return (" (" + found + ")").fillna("")


def _strangers(old: Contents, batch: Batch) -> list[str]:
    """Notes on the names that only the table of respondents has. They are added, but may well be mistyped."""
    rows, given = batch.rows, batch.surveyed[batch.surveyed["respondent"]]
    listed = batch.nodes["id"][batch.nodes["listed"]]
    known = {
        "node": sorted_names(old.nodes["id"], rows["source"], rows["target"], listed),
        "layer": sorted_names(old.layers["name"], rows["layer"], pd.Series(["", *batch.named_layers], dtype="str")),
    }
    notes = []
    for what, names in known.items():
        new = given[positions(names, given[what]) < 0].drop_duplicates(what)
        if len(new):
            others = f" The same goes for {len(new) - 1:,} more." if len(new) > 1 else ""
            notes.append(
                f"{new['place'].iloc[0]}: the {what} {new[what].iloc[0]!r} is in no other input, and is taken for a "
                f"new one. Check its spelling.{others}"
            )
            warn(notes[-1])
    return notes
