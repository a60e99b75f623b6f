"""Side tables, which are stored whole, as Parquet in a property of a node, and not as a graph.

A network's `Ledger` and `RowOrder` are on its `MuxCorrections` node, and a run's tables on `MuxRunTable` nodes.
"""

from __future__ import annotations

import base64
import io
import json
from typing import Any

import pandas as pd

from mux_graphdb.ingest.provenance import Ledger, RowOrder
from mux_graphdb.store.connection import Connection, Row, Statement
from mux_graphdb.store.networks import StoredNetwork
from mux_graphdb.store.transactions import Writer

_CORRECTIONS = "MuxCorrections"
# By table, the property that holds it.
_PROPERTIES = {"lasting": "parquet", "files": "files", "corrected": "corrected", "answers": "answers"}


def pack(table: pd.DataFrame | None, as_text: bool = False) -> bytes | str | None:
    """Serialise a `table` for a property: as bytes or, if `as_text`, in Base64."""
    if table is None:
        return None
    packed = bytes(table.to_parquet(index=False, compression="zstd"))
    return base64.b64encode(packed).decode() if as_text else packed


def unpack(packed: bytes | str) -> pd.DataFrame:
    return pd.read_parquet(io.BytesIO(base64.b64decode(packed) if isinstance(packed, str) else packed))


def read_properties(connection: Connection, label: str, key: Row, *names: str) -> Row:
    """Those of the named properties that the node with this `label` and `key` has."""
    query = f"MATCH {_node(label, key)} RETURN n {{{', '.join(f'.{name}' for name in names)}}} AS found LIMIT 1"
    rows = connection.read(query, **key)
    return {name: value for row in rows for name, value in row["found"].items() if value is not None}


def set_properties(label: str, key: Row, properties: Row) -> Statement:
    """Set `properties` on the node with this `label` and `key`, creating it if need be. None removes one."""
    return Statement(f"MERGE {_node(label, key)} SET n += $properties", key | {"properties": properties}, 0)


def _node(label: str, key: Row) -> str:
    return f"(n:{label} {{{', '.join(f'{name}: ${name}' for name in key)}}})"


def read_run_table(connection: Connection, network: StoredNetwork, name: str, form: str) -> Any:
    """The stored run's table of this `name`, from the property `form`, like "json". None if there is none."""
    key = {"network": network.name, "name": name, "number": network.run}
    return read_properties(connection, "MuxRunTable", key, form).get(form)


def read_ledger(connection: Connection, name: str) -> Ledger:
    stored = read_properties(connection, _CORRECTIONS, {"network": name}, *_PROPERTIES.values())
    return Ledger(**{table: unpack(stored[key]) for table, key in _PROPERTIES.items() if key in stored})


def write_ledger(writer: Writer, ledger: Ledger) -> None:
    """Queue the `ledger`, and count its lasting rows and answers in the network's `corrections`."""
    writer.network.corrections = len(ledger.lasting) + len(ledger.answers)
    tables = {key: getattr(ledger, table) for table, key in _PROPERTIES.items()}
    stored = {key: pack(table) if len(table) else None for key, table in tables.items()}
    writer.add([set_properties(_CORRECTIONS, {"network": writer.network.name}, stored)])


def read_row_answers(connection: Connection, name: str) -> pd.DataFrame:
    stored = read_properties(connection, _CORRECTIONS, {"network": name}, "answers")
    return unpack(stored["answers"]) if stored else pd.DataFrame()


def read_row_order(connection: Connection, name: str) -> RowOrder:
    stored = read_properties(connection, _CORRECTIONS, {"network": name}, "row_order", "row_reading")
    if "row_order" not in stored:
        return RowOrder()
    return RowOrder(unpack(stored["row_order"]), **json.loads(stored.get("row_reading", "{}")))


def write_row_order(writer: Writer, row_order: RowOrder) -> None:
    """Queue the `row_order`."""
    stored: Row = {"row_order": None, "row_reading": None}
    if len(row_order.order):
        stored["row_order"] = pack(row_order.order)
        stored["row_reading"] = json.dumps({name: value for name, value in vars(row_order).items() if name != "order"})
    writer.add([set_properties(_CORRECTIONS, {"network": writer.network.name}, stored)])
