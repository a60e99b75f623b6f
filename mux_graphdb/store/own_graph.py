"""Reading a link table out of the user's own graph."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import pandas as pd
from neo4j import graph

from mux_graphdb.errors import MuxError
from mux_graphdb.machine import uncollected
from mux_graphdb.store.annotating import PLACE
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.queries import columns_of, plain, run_query

_MOST_COLLECTED = 500_000  # More rows than this are not held in the server's memory at once.
_PLAIN = ("string", "integer", "floating", "mixed-integer-float", "boolean", "empty")


@uncollected()
def read_rows(connection: Connection, cypher: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of a query that only reads, and apart from them the relationships in its column `relationship`.

    Both are indexed by row, from 1. The second has each one's `element` id and `place`.
    """
    columns = columns_of(connection, cypher)
    others = [name for name in columns if name != "relationship"]
    table = _collected(connection, cypher, others, len(others) < len(columns))
    if table is None:
        rows = run_query(connection, cypher, {}, write=False, convert=dict)[1]
        found = [_described(row.get("relationship")) for row in rows]
        others = others if any(found) else columns
        table = [[*map(row.get, others), *more] for row, more in zip(rows, found, strict=True)]
    whole = pd.DataFrame(table, range(1, len(table) + 1), dtype=object)
    whole = whole.reindex(columns=range(len(others) + 2)).astype(object)
    frame = whole.iloc[:, : len(others)].set_axis(others, axis=1)
    for name in others:
        if pd.api.types.infer_dtype(frame[name]) not in _PLAIN:
            frame[name] = pd.Series([plain(value) for value in frame[name]], frame.index, object)
    return frame, whole.iloc[:, len(others) :].set_axis(["element", "place"], axis=1).dropna()


def _collected(connection: Connection, cypher: str, columns: list[str], has_relationship: bool) -> list[Any] | None:
    """All rows in one record, which is several times as fast. None if the query cannot stand within another."""
    if any("`" in name or "\\" in name for name in columns):
        return None
    values = [f"`{name}`" for name in columns]
    if has_relationship:
        values += ["elementId(relationship)", PLACE.format(r="relationship")]
    query = f"CALL () {{ {cypher}\n}} WITH * LIMIT {_MOST_COLLECTED + 1} WITH collect([{', '.join(values)}]) AS rows"
    with suppress(MuxError):  # If the fault is the query's own, it shows again when that is run alone.
        query += f" RETURN CASE WHEN size(rows) <= {_MOST_COLLECTED} THEN rows END AS rows"
        return run_query(connection, query, {}, write=False, convert=dict)[1][0]["rows"]  # type: ignore[no-any-return]
    return None


def _described(found: object) -> list[str]:
    if not isinstance(found, graph.Relationship):
        return []
    ends = "".join(node.element_id[-12:] for node in found.nodes if node is not None)
    return [found.element_id, f"{found.type} {ends}"]
