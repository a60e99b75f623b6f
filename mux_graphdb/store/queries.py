"""Run the user's Cypher, which may write only if that is allowed, and read a link table out of the user's graph."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import pandas as pd
from neo4j import exceptions, graph, spatial, time

from mux_graphdb.errors import InputError, MuxError
from mux_graphdb.machine import uncollected
from mux_graphdb.messages import Message
from mux_graphdb.store.connection import Connection, Row
from mux_graphdb.store.patterns import PLACE

_WOULD_WRITE = Message(
    "The query can change the database or the server, and was not run. To allow that, add {--write}."
)

# The planner calls all administrative procedures reads, although some end connections. These few are harmless.
_HARMLESS = re.compile(r"dbms\.(components|info|list\w+|showCurrentUser)|db\.(info|ping|awaitIndex(es)?)")
# These are declared as reads. Yet they write files, make databases, or run Cypher in transactions of their own.
_WRITES_ANYWAY = re.compile(
    r"apoc\.(export|periodic|cypher|systemdb|bolt)|db\.stats\.|gds\.(.*\.)?(export|backup|restore|store|delete)\b"
)
MOST_COLLECTED = 500_000  # More rows than this are not held in the server's memory at once.
_PLAIN = ("string", "integer", "floating", "mixed-integer-float", "boolean", "empty")


def run_query(
    connection: Connection, cypher: str, parameters: Row, write: bool, convert: Callable[[Row], Row] | None = None
) -> tuple[list[str], list[Row]]:
    """The columns, and the rows as `plain` or `convert` makes them. It is not retried, as it may not be idempotent."""
    try:
        if not write:
            _refuse_writes(connection, cypher, parameters)
        with connection.session(write) as session:
            # A reading query gets a transaction that is never committed: the session rolls it back.
            result = (session if write else session.begin_transaction()).run(cypher, parameters)
            return list(result.keys()), [(convert or plain)(dict(record)) for record in result]
    except MuxError as error:
        cause = error.__cause__
        if not write and isinstance(cause, exceptions.ClientError) and str(cause.code).endswith(".AccessMode"):
            raise InputError(_WOULD_WRITE) from cause
        raise
    except (OverflowError, TypeError, ValueError) as error:  # This is how the driver refuses a type that Bolt lacks.
        raise InputError(f"A parameter cannot be sent to Neo4j: {error}") from error


def _refuse_writes(connection: Connection, cypher: str, parameters: Row) -> list[str]:
    """Refuse a query whose plan could write, and return its columns. The query is not run.

    Read mode alone would only route the query, and a rollback undoes only changes to data.
    """
    prefix = re.match(
        r"(?is)(?:\s|//[^\n]*|/\*.*?\*/|CYPHER(?:\s+[\d.]+)?(?:\s+\w+\s*=\s*\w+)*)*+(EXPLAIN\b|PROFILE\b)?", cypher
    )
    assert prefix
    bare = cypher[: prefix.start(1)] + cypher[prefix.end(1) :] if prefix[1] else cypher
    with connection.session() as session:
        planned = session.run(f"EXPLAIN {bare}", parameters)
        columns, summary = list(planned.keys()), planned.consume()
    steps = list(_steps(summary.plan or {}))
    operators = " ".join(step.get("operatorType", "") for step in steps)
    # The server's own procedures and listings count as schema changes. The procedures are looked at below.
    listing = "ProcedureCall" in operators or re.match(r"(?i)SHOW\s", cypher[prefix.end() :]) is not None
    if "Terminate" in operators or not (summary.query_type == "r" or (listing and summary.query_type == "s")):
        raise InputError(_WOULD_WRITE)
    calls = [
        step["args"].get("Details", "") for step in steps if step.get("operatorType", "").startswith("ProcedureCall")
    ]
    if calls:
        reads = {row["name"] for row in connection.read("SHOW PROCEDURES YIELD name, mode WHERE mode = 'READ'")}
        if not all(only_reads(call.partition("(")[0].replace("`", ""), reads) for call in calls):
            raise InputError(_WOULD_WRITE)
    return columns


def only_reads(procedure: str, declared_reads: set[str]) -> bool:
    """Whether a `procedure` is safe to call, given those that the server declares to be reads."""
    return not _WRITES_ANYWAY.match(procedure) and (procedure in declared_reads or bool(_HARMLESS.fullmatch(procedure)))


def _steps(plan: Row) -> Iterator[Row]:
    yield plan
    for child in plan.get("children", ()):
        yield from _steps(child)


def plain(value: Any) -> Any:
    """`value` in types that JSON has: nodes and relationships as their properties, and times as text."""
    if isinstance(value, graph.Path):
        hops = zip(value.relationships, value.nodes[1:], strict=True)
        return [plain(value.start_node), *(plain(part) for hop in hops for part in hop)]
    if isinstance(value, dict | graph.Entity):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, time.Date | time.Time | time.DateTime | time.Duration):
        return value.iso_format()
    if isinstance(value, list | spatial.Point):
        return [plain(item) for item in value]
    if isinstance(value, bytes | bytearray):
        return value.hex()
    return value if value is None or isinstance(value, str | int | float) else str(value)


@uncollected()
def read_rows(connection: Connection, cypher: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of a query that only reads, and apart from them the relationships in its column `relationship`.

    Both are indexed by row, from 1. The second has each one's `element` id and `place`.
    """
    columns = _refuse_writes(connection, cypher, {})
    others = [name for name in columns if name != "relationship"]
    table = _rows_in_one_record(connection, cypher, others, len(others) < len(columns))
    if table is None:
        rows = run_query(connection, cypher, {}, write=False, convert=dict)[1]
        found = [_element_and_place(row.get("relationship")) for row in rows]
        others = others if any(found) else columns
        table = [[*map(row.get, others), *more] for row, more in zip(rows, found, strict=True)]
    whole = pd.DataFrame(table, range(1, len(table) + 1), dtype=object)
    whole = whole.reindex(columns=range(len(others) + 2)).astype(object)
    frame = whole.iloc[:, : len(others)].set_axis(others, axis=1)
    for name in others:
        if pd.api.types.infer_dtype(frame[name]) not in _PLAIN:
            frame[name] = pd.Series([plain(value) for value in frame[name]], frame.index, object)
    return frame, whole.iloc[:, len(others) :].set_axis(["element", "place"], axis=1).dropna()


def _rows_in_one_record(
    connection: Connection, cypher: str, columns: list[str], has_relationship: bool
) -> list[Any] | None:
    """Fetch all rows in one record, which is several times as fast. None if the query cannot be a subquery."""
    if any("`" in name or "\\" in name for name in columns):
        return None
    values = [f"`{name}`" for name in columns]
    if has_relationship:
        values += ["elementId(relationship)", PLACE.format(r="relationship")]
    query = f"CALL () {{ {cypher}\n}} WITH * LIMIT {MOST_COLLECTED + 1} WITH collect([{', '.join(values)}]) AS rows"
    with suppress(MuxError):  # If the fault is the query's own, it shows again when that is run alone.
        query += f" RETURN CASE WHEN size(rows) <= {MOST_COLLECTED} THEN rows END AS rows"
        return run_query(connection, query, {}, write=False, convert=dict)[1][0]["rows"]  # type: ignore[no-any-return]
    return None


def _element_and_place(found: object) -> list[str]:
    if not isinstance(found, graph.Relationship):
        return []
    ends = "".join(node.element_id[-12:] for node in found.nodes if node is not None)
    return [found.element_id, f"{found.type} {ends}"]
