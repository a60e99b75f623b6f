"""A network with fewer layers, for `mux subset` and `--keep-last`."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.inference.labelling import labelling_of, layer_odds
from mux_graphdb.ingest.arrays import keys_of, to_evidence
from mux_graphdb.ingest.draft import Draft
from mux_graphdb.ingest.keys import sorted_names
from mux_graphdb.model import PRESENT, UNKNOWN
from mux_graphdb.model.tables import ROWS, Contents


def keep_layers(contents: Contents, layers: Collection[str], judged: bool = False) -> Contents:
    """An implied edge goes with its last link. A declared one stays, with the chance that it is `elsewhere`.

    `judged` says that the edges hold those chances already.
    """
    if set(contents.layers["name"]) <= set(layers):
        return contents
    if not contents.rules.rule.link_implies_edge and contents.links.empty:
        raise InputError(
            "Under AND the aggregate of fewer layers is unknown, so layers cannot be left out without a truth."
        )

    def within(frame: pd.DataFrame, column: str = "layer") -> pd.DataFrame:
        return frame[frame[column].isin(layers)]

    edges = _edges_in(contents, layers) if needs_judging(contents) and not judged else contents.edges
    tables = {kind: within(getattr(contents, kind)) for kind in ("links", "observed", "surveyed")}
    draft = Draft(replace(contents, edges=edges, layers=within(contents.layers, "name"), **tables), keys_of(contents))
    gone = contents.observed[~contents.observed["layer"].isin(layers)]
    rows = draft.rows(draft.edges.index[draft.edges[ROWS].notna()].intersection(draft.keys.pair(gone)))
    draft.put_rows(rows, rows[rows["layer"].isin(["", *layers])], ending=False)
    return without_idle_nodes(draft.settle())


def without_idle_nodes(part: Contents) -> Contents:
    """Without the nodes that nothing names, unless a table of nodes did."""
    ends = [frame[end] for frame in (part.edges, part.links, part.observed) for end in ("source", "target")]
    used = sorted_names(*ends, part.surveyed["node"]).get_indexer(part.nodes["id"]) >= 0
    return replace(part, nodes=part.nodes[used | part.nodes["listed"]])


def needs_judging(contents: Contents) -> bool:
    """Whether leaving layers out changes edges in a way that the other layers' links do not determine."""
    edges, rule = contents.edges, contents.rules.rule
    return rule.link_implies_edge and bool((edges["declared"] | rule.counts_links).any())


def _edges_in(contents: Contents, layers: Collection[str]) -> pd.DataFrame:
    keys = keys_of(contents)
    edges = contents.edges.iloc[np.argsort(keys.pair(contents.edges))]
    evidence = to_evidence(contents, keys)
    kept, state = np.isin(evidence.layers, list(layers)), evidence.settled
    labelling = labelling_of(evidence)
    log_none = -np.log1p(layer_odds(evidence, labelling) * labelling.missed()) * (state == UNKNOWN)
    here, there = (np.exp(log_none[:, side].sum(1)) * ~(state[:, side] == PRESENT).any(1) for side in (kept, ~kept))
    elsewhere = here * (1 - there) / np.maximum(1 - here * there, 1e-12)
    part = evidence.part(np.ones(len(edges), bool), kept)
    elsewhere = np.where(part.least > 0, 0, 1 - (1 - elsewhere) * (1 - edges["elsewhere"].fillna(0).to_numpy()))
    edges = edges.assign(elsewhere=np.where(edges["declared"] & (elsewhere > 0) & (here > 0), elsewhere, np.nan))
    if evidence.rule.counts_links:
        edges["count"] = pd.Series(part.least, edges.index, "Int64").where(
            edges["count"].notna() & (part.least == part.most)
        )
    ruled_out = (state[:, kept] == 0).all(1)
    return edges.assign(declared=edges["declared"] & ~ruled_out)
