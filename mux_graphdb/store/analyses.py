"""Stored analyses of a result. Each is a `MuxAnalysis`, with an OUTCOME from each node or with predicted links."""

from __future__ import annotations

import pandas as pd

from mux_graphdb.store.access import Writer
from mux_graphdb.store.changes import create_relationships
from mux_graphdb.store.connection import Row
from mux_graphdb.store.deleting import delete_relationships
from mux_graphdb.store.networks import StoredNetwork
from mux_graphdb.store.simulations import replacing, write_outcomes

_KEY = "(s:MuxAnalysis {network: $network, name: $name})"


def write_of_nodes(writer: Writer, seen: StoredNetwork, name: str, table: pd.DataFrame, properties: Row) -> None:
    """Replace the analysis of this `name`. Each row of the `table` is an OUTCOME from its `node`."""
    key = {"network": seen.name, "name": name}
    with replacing(writer, seen, _KEY, key, properties):
        write_outcomes(writer, _KEY, key, "b:MuxAnalysis AND b.name = $name", table)


def write_of_pairs(writer: Writer, seen: StoredNetwork, name: str, links: pd.DataFrame, properties: Row) -> None:
    """Likewise. Each of the `links` is a relationship whose type is the `name` in capitals."""
    with replacing(writer, seen, _KEY, {"network": seen.name, "name": name}, properties):
        delete_relationships(writer, f"-[r:{name.upper()}]->", "r.mux_rank IS NOT NULL")
        ranked = links.assign(mux_rank=range(1, len(links) + 1))
        writer.add(create_relationships(seen.name, name.upper(), ranked), "Writing links", len(links))
