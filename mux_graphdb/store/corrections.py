"""A network's lasting corrections, as one table on a `MuxCorrections` node."""

from __future__ import annotations

import io

import pandas as pd

from mux_graphdb.ingest import corrections
from mux_graphdb.ingest.attributes import of_one_type
from mux_graphdb.model.tables import attribute_columns
from mux_graphdb.store.connection import Connection, Statement
from mux_graphdb.store.networks import StoredNetwork

_NODE = "(c:MuxCorrections {network: $network})"


def read_corrections(connection: Connection, network: StoredNetwork | None) -> pd.DataFrame:
    if network is None or not network.corrections:
        return corrections.none()
    rows = connection.read(f"MATCH {_NODE} RETURN c.parquet AS parquet", network=network.name)
    return pd.read_parquet(io.BytesIO(rows[0]["parquet"])) if rows else corrections.none()


def write_corrections(network: StoredNetwork, table: pd.DataFrame) -> Statement:
    """The statement that stores them. `network` gets their number."""
    network.corrections = len(table)
    table = table.assign(**{name: of_one_type(table[name]) for name in attribute_columns(table)})
    return Statement(
        f"MERGE {_NODE} SET c.parquet = $parquet", {"network": network.name, "parquet": table.to_parquet(index=False)}
    )
