"""A network's ledger and the arrivals of its rows, as tables in Parquet on its `MuxCorrections` node."""

from __future__ import annotations

import io
import json
from typing import TYPE_CHECKING

import pandas as pd

from mux_graphdb.ingest.arrivals import Arrivals
from mux_graphdb.ingest.ledger import Ledger
from mux_graphdb.store.connection import Connection, Row, Statement

if TYPE_CHECKING:  # A writer looks for edits, and so pulls a network.
    from mux_graphdb.store.access import Writer

_NODE = "(c:MuxCorrections {network: $network})"
# By table, the property that holds it.
_PROPERTIES = {"lasting": "parquet", "files": "files", "corrected": "corrected", "answers": "answers"}


def read_ledger(connection: Connection, name: str) -> Ledger:
    wanted = ", ".join(f".{key}" for key in _PROPERTIES.values())
    rows = connection.read(f"MATCH {_NODE} RETURN c {{{wanted}}} AS stored", network=name)
    stored = {table: row["stored"].get(key) for row in rows for table, key in _PROPERTIES.items()}
    return Ledger(**{table: pd.read_parquet(io.BytesIO(data)) for table, data in stored.items() if data})


def write_ledger(writer: Writer, ledger: Ledger) -> None:
    """Queue it. The network gets the number of its lasting rows and of its answers on rows."""
    writer.network.corrections = len(ledger.lasting) + len(ledger.answers)
    tables = {key: getattr(ledger, table) for table, key in _PROPERTIES.items()}
    stored = {key: frame.to_parquet(index=False) if len(frame) else None for key, frame in tables.items()}
    _write(writer, stored)


def read_row_answers(connection: Connection, name: str) -> pd.DataFrame:
    rows = connection.read(f"MATCH {_NODE} WHERE c.answers IS NOT NULL RETURN c.answers AS packed", network=name)
    return pd.read_parquet(io.BytesIO(rows[0]["packed"])) if rows else pd.DataFrame()


def read_arrivals(connection: Connection, name: str) -> Arrivals:
    rows = connection.read(f"MATCH {_NODE} RETURN c.row_order AS packed, c.row_reading AS reading", network=name)
    if not rows or not rows[0]["packed"]:
        return Arrivals()
    return Arrivals(pd.read_parquet(io.BytesIO(rows[0]["packed"])), **json.loads(rows[0]["reading"] or "{}"))


def write_arrivals(writer: Writer, arrivals: Arrivals) -> None:
    """Queue them."""
    stored: Row = {"row_order": None, "row_reading": None}
    if len(arrivals.order):
        stored["row_order"] = arrivals.order.to_parquet(index=False, compression="zstd", use_dictionary=["layer"])
        stored["row_reading"] = json.dumps({name: value for name, value in vars(arrivals).items() if name != "order"})
    _write(writer, stored)


def _write(writer: Writer, stored: Row) -> None:
    writer.add([Statement(f"MERGE {_NODE} SET c += $stored", {"network": writer.network.name, "stored": stored}, 0)])
