"""A network's ledger, as tables in Parquet on its `MuxCorrections` node."""

from __future__ import annotations

import io

import pandas as pd

from mux_graphdb.ingest.ledger import Ledger
from mux_graphdb.store.access import Writer
from mux_graphdb.store.connection import Connection, Statement

_NODE = "(c:MuxCorrections {network: $network})"
_PROPERTIES = {"lasting": "parquet", "files": "files", "corrected": "corrected"}  # where each table is stored


def read_ledger(connection: Connection, name: str) -> Ledger:
    rows = connection.read(f"MATCH {_NODE} RETURN properties(c) AS stored", network=name)
    stored = {table: row["stored"].get(key) for row in rows for table, key in _PROPERTIES.items()}
    return Ledger(**{table: pd.read_parquet(io.BytesIO(data)) for table, data in stored.items() if data})


def write_ledger(writer: Writer, ledger: Ledger) -> None:
    """Queue it. The network gets the number of its lasting rows."""
    writer.network.corrections = len(ledger.lasting)
    tables = {key: getattr(ledger, table) for table, key in _PROPERTIES.items()}
    stored = {key: frame.to_parquet(index=False) if len(frame) else None for key, frame in tables.items()}
    writer.add([Statement(f"MERGE {_NODE} SET c += $stored", {"network": writer.network.name, "stored": stored}, 0)])
