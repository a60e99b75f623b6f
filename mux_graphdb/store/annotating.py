"""The user's own graph: reading a link table out of it, and setting results on its relationships."""

from __future__ import annotations

import zlib
from typing import Any

import pandas as pd
from neo4j import graph

from mux_graphdb.store.access import Writer
from mux_graphdb.store.columns import batches, lists
from mux_graphdb.store.connection import Connection, Statement
from mux_graphdb.store.queries import plain, run_query

PROPERTIES = ["mux_layer", "mux_reliability", "mux_layers", "mux_reliabilities"]
_EACH = "UNWIND range(0, size($element) - 1) AS i MATCH (a)-[r]->(b) WHERE elementId(r) = $element[i]"
# An element id may have gone to another relationship since the query ran, so its type and ends are checked.
_SET = f"{_EACH} AND [type(r), elementId(a), elementId(b)] = $place[i] SET " + ", ".join(
    f"r.{name} = ${name}[i]" for name in PROPERTIES
)
_REMOVE = f"{_EACH} REMOVE " + ", ".join(f"r.{name}" for name in PROPERTIES)
_RECORD = "MERGE (n:MuxAnnotated {network: $network}) SET n.elements = $elements"


def read_rows(connection: Connection, cypher: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of a query that only reads, and apart from them the relationships in its column `relationship`.

    The second table is indexed by row, from 1, and has each one's `element` id, `place` and present `PROPERTIES`.
    """
    columns, rows = run_query(connection, cypher, {}, write=False, convert=dict)
    frame = pd.DataFrame(rows, columns=columns, dtype=object).set_axis(range(1, len(rows) + 1))
    given = frame.get("relationship", pd.Series(dtype=object))
    given = given[given.map(lambda value: isinstance(value, graph.Relationship)).astype(bool)]
    if len(given):
        frame = frame.drop(columns="relationship")
    relationships = pd.DataFrame(map(_described, given), given.index, ["element", "place", *PROPERTIES], dtype=object)
    return frame.map(plain).astype(object), relationships


def _described(found: graph.Relationship) -> list[Any]:
    place = [found.type, *(node.element_id for node in found.nodes if node is not None)]
    return [found.element_id, place, *map(found.get, PROPERTIES)]


def annotate(writer: Writer, present: pd.DataFrame, wanted: pd.DataFrame) -> int:
    """Give relationships of `read_rows` the `wanted` properties, and take ours off all others that had them.

    Gives the number of relationships that changed. Which ones have them is recorded first, so a kill loses none.
    """
    name = writer.network.name
    stored = writer.connection.read("MATCH (n:MuxAnnotated {network: $name}) RETURN n.elements AS ids", name=name)
    before = set(zlib.decompress(stored[0]["ids"]).decode().split()) if stored else set()
    after = set(present["element"])

    def record(elements: set[str]) -> list[Statement]:
        return [Statement(_RECORD, {"network": name, "elements": zlib.compress(" ".join(sorted(elements)).encode())})]

    changed = wanted[(present[PROPERTIES] != wanted[PROPERTIES]).any(axis=1)].join(present[["element", "place"]])
    gone = pd.DataFrame({"element": sorted(before - after)})
    writer.add(record(before | after) if after - before else [])
    for query, frame in ((_SET, changed), (_REMOVE, gone)):
        writer.add((Statement(query, lists(part), len(part)) for part in batches(frame)), "Annotating", len(frame))
    writer.add(record(after) if before - after else [])
    writer.flush()
    return len(changed) + len(gone)
