"""What a network holds once its remembered queries have been run again."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb.ingest.batch import Batch
from mux_graphdb.ingest.difference import Change
from mux_graphdb.ingest.edits import typed_attribute
from mux_graphdb.ingest.events import unweigh
from mux_graphdb.ingest.keys import sorted_names
from mux_graphdb.ingest.merge import merge
from mux_graphdb.ingest.rows import without_synced
from mux_graphdb.model.tables import NODE_PROPERTIES, ROWS, Contents, attribute_columns

_FEW_LABELS = 10  # The loss of fewer may be a large share by chance.


def follow(old: Contents, batches: list[Batch], named_layers: Collection[str]) -> Contents:
    """`old` with the queries' rows in place of those that they gave before. All else stays, and overrules them."""
    new = _without_synced(old, batches)
    for batch in batches:
        new = merge(new, batch)
    tables = (new.edges, new.links, new.observed)
    nodes = sorted_names(*(frame[end] for frame in tables for end in ("source", "target")), new.surveyed["node"])
    layers = sorted_names(new.links["layer"], new.observed["layer"], new.surveyed["layer"])
    kept = new.nodes[new.nodes["listed"] | (nodes.get_indexer(new.nodes["id"]) >= 0)]
    # The attributes get the types that a pull will give them, so that the digest is the same.
    kept = kept.assign(**{name: typed_attribute(kept[name].astype(object)) for name in new.attributes})
    in_use = [*layers, *named_layers, *(row[0] for row in old.rules.constraints.allowed)]
    return replace(new, nodes=kept, layers=new.layers[new.layers["name"].isin(in_use)])


def greatest_loss(old: Contents, new: Contents, changes: dict[str, Change]) -> tuple[float, str]:
    """The largest share that is lost of the edges, the labels or the parallel rows, and that in words.

    Labels and rows count by their number, since one that is corrected is not lost.
    """
    labels = [int(part.observed["present"].sum()) for part in (old, new)]
    rows = [int(part.edges[ROWS].dropna().map(len).sum() + part.edges[ROWS].isna().sum()) for part in (old, new)]
    losses = [(len(changes["edges"].removed), len(old.edges), "edges"), (rows[0] - rows[1], rows[0], "rows")]
    if labels[0] - labels[1] >= _FEW_LABELS:
        losses.append((labels[0] - labels[1], labels[0], "labels"))
    count, total, what = max(losses, key=lambda loss: loss[0] / max(loss[1], 1))
    return count / max(total, 1), f"{count:,} of its {total:,} {what} ({count / max(total, 1):.0%})"


def _without_synced(old: Contents, batches: list[Batch]) -> Contents:
    nodes, synced = old.nodes, old.edges["synced"]
    edges = unweigh(old.edges, old.edges.index[synced])
    edges = edges.assign(declared=edges["declared"] & ~synced, count=edges["count"].mask(synced), synced=False)
    edges[ROWS] = without_synced(edges[ROWS])
    for batch in batches:
        for name in edges.columns.intersection(attribute_columns(batch.rows)):
            edges[name] = edges[name].where(edges["declared"], np.nan)
        if batch.nodes["listed"].any():  # the query of nodes
            given = [name for name in batch.nodes.columns if name not in NODE_PROPERTIES]
            nodes = nodes.drop(columns=given, errors="ignore").assign(listed=False)
    own: dict[str, pd.DataFrame] = {kind: getattr(old, kind).query("~synced") for kind in ("links", "observed")}
    return replace(old, nodes=nodes, edges=edges, links=own["links"], observed=own["observed"])
