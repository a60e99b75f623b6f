"""Retiring windows so that a rerun can finish it.

What becomes of a declared edge is judged from the evidence that is about to be deleted, and cannot be judged again from
half of it. So the verdicts are first stored beside the edges, as `next_*`. Only then does `retiring` name the
layers, and from there on a rerun follows the stored verdicts.
"""

from __future__ import annotations

import pandas as pd

from mux_graphdb.ingest.difference import Change, difference
from mux_graphdb.ingest.parts import keep_layers
from mux_graphdb.model.tables import PAIR, PAIR_TABLES, table
from mux_graphdb.store.access import Writer
from mux_graphdb.store.changes import remove_layers, remove_nodes, update_relationships, write_changes
from mux_graphdb.store.columns import gather, paged
from mux_graphdb.store.patterns import ALL_NODES, OURS
from mux_graphdb.store.pull import pull

_NEXT = {name: f"next_{name}" for name in ("declared", "elsewhere", "count")}


def commit_verdicts(writer: Writer, changes: dict[str, Change]) -> None:
    """To be called before `changes`, which take layers away, are written."""
    edges = changes["edges"]
    ruled_out = edges.removed[edges.removed["declared"]].assign(declared=False)
    verdicts = pd.concat([edges.updated, ruled_out])[[*PAIR, *_NEXT]]
    _update(writer, verdicts.rename(columns=_NEXT))
    writer.network.retiring = changes["layers"].removed["name"].tolist()
    writer.begin("import")
    _clear(writer, verdicts)


def recover(writer: Writer) -> None:
    """If an import was cut short, finish the retiring that it was committed to, or forget its verdicts."""
    network = writer.network
    if "import" not in network.pending or "drop" in network.pending:
        return
    verdicts = _stored_verdicts(writer)
    _clear(writer, verdicts if network.retiring else verdicts[PAIR])
    writer.flush()
    if network.retiring:
        old = pull(writer.connection, network, PAIR_TABLES, events=True)
        changes = difference(old, keep_layers(old, set(old.layers["name"]) - set(network.retiring), judged=True))
        write_changes(writer, changes, f"Retiring windows of {network.name}")
        remove_nodes(writer, changes["nodes"].removed["id"])
        remove_layers(writer, network.retiring)
        network.retiring = None
        writer.finish()


def _clear(writer: Writer, edges: pd.DataFrame) -> None:
    """Take the stored verdicts off the edges, which get the table's other columns in the same transaction."""
    _update(writer, edges.assign(**dict.fromkeys(_NEXT.values())))


def _update(writer: Writer, edges: pd.DataFrame) -> None:
    writer.add(update_relationships(writer.network.name, "AGGREGATE", edges, writer.network.rules.directed))


def _stored_verdicts(writer: Writer) -> pd.DataFrame:
    numbers = {name: f"coalesce(r.{_NEXT[name]}, NaN)" for name in ("elsewhere", "count")}
    columns = {"source": "a.id", "target": "b.id", "declared": "r.next_declared", **numbers}
    query = paged(ALL_NODES, f"MATCH (a)-[r:AGGREGATE]->(b) WHERE {OURS} AND r.next_declared IS NOT NULL", columns)
    types = {"source": "str", "target": "str", "declared": bool, "elsewhere": float, "count": float}
    return table("edges", gather(writer.connection.stream(query, network=writer.network.name), types))[[*columns]]
