"""The step from each version of what is stored to the next.

To change what is stored, raise `SCHEMA_VERSION` and add a step here. A step runs under the network's lock when the
network is next opened, and changes the `StoredNetwork` that it is given. It must bear being cut short and run again.
"""

from __future__ import annotations

from collections.abc import Callable

from mux_graphdb.store.connection import Connection
from mux_graphdb.store.digest import digest
from mux_graphdb.store.networks import StoredNetwork
from mux_graphdb.store.patterns import ALL_NODES, OURS


def _from_1(connection: Connection, network: StoredNetwork) -> None:
    """Version 2 says more about each network, and holds its relationships in the same way."""

    def has(relationship: str, condition: str = "true") -> bool:
        query = f"{ALL_NODES} MATCH (a)-[r:{relationship}]->(b) WHERE {condition} AND {OURS} RETURN 1 LIMIT 1"
        return bool(connection.read(query, network=network.name))

    network.has_truth, network.timed = has("LINK"), has("AGGREGATE", "r.event_times IS NOT NULL")
    layers = "MATCH (l:MuxLayer {network: $network}) WHERE l.start IS NULL RETURN l.name AS name ORDER BY name"
    network.named_layers = [row["name"] for row in connection.read(layers, network=network.name)]
    network.digest = digest(connection, network) if network.status == "current" else None


MIGRATIONS: dict[int, Callable[[Connection, StoredNetwork], None]] = {1: _from_1}
