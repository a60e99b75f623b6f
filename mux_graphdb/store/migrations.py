"""The step from each version of what is stored to the next.

To change what is stored, raise `SCHEMA_VERSION` and add a step here. A step runs under the network's lock when the
network is next opened, and changes the `StoredNetwork` that it is given. It must bear being cut short and run again.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from contextlib import suppress

from mux_graphdb.errors import InputError
from mux_graphdb.store.checking import present_digest
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.networks import StoredNetwork
from mux_graphdb.store.patterns import ALL_NODES, IS_RESPONDENT, OURS, SURVEYS

_PRIME = 2**31 - 1


def _from_1(connection: Connection, network: StoredNetwork) -> None:
    """Version 2 says more about each network, and holds its relationships in the same way."""
    network.has_truth = _has(connection, network, "LINK")
    network.timed = _has(connection, network, "AGGREGATE", "r.event_times IS NOT NULL")
    layers = "MATCH (l:MuxLayer {network: $network}) WHERE l.start IS NULL RETURN l.name AS name ORDER BY name"
    network.named_layers = [row["name"] for row in connection.read(layers, network=network.name)]
    network.digest = None


def _from_2(connection: Connection, network: StoredNetwork) -> None:
    """Version 3 has another digest. A result gets it if its inputs still have the former one."""
    unedited = network.digest is None
    if network.up_to_date and not unedited:
        with suppress(InputError):  # A malformed property is an edit.
            unedited = network.digest == _digest_2(connection, network)
    if not network.rules.window:
        network.timed |= _has(connection, network, "OBSERVED", "r.event_times IS NOT NULL")
    if network.up_to_date:
        network.digest = present_digest(connection, network)
        network.inputs = None
        network.revision += not unedited or network.digest is None


def _has(connection: Connection, network: StoredNetwork, relationship: str, condition: str = "true") -> bool:
    query = f"{ALL_NODES} MATCH (a)-[r:{relationship}]->(b) WHERE {condition} AND {OURS} RETURN 1 LIMIT 1"
    return bool(connection.read(query, network=network.name))


def _digest_2(connection: Connection, network: StoredNetwork) -> str:
    """The digest of version 2. It was made of the nodes' internal ids, so it cannot be checked without `id()`."""
    counted = ["r.count"] if network.rules.rule.counts_links else []
    edge_numbers = ["r.weight", *counted, *(["r.elsewhere"] if network.partial else [])]
    events = [f"reduce(t = 0, x IN r.event_times | (t + x) % {_PRIME})"] if network.timed else []
    attributes = [f"r[$edge_names[{at}]]" for at in range(len(network.edge_attributes))]
    queries = [
        _sums("AGGREGATE", "MuxNode", ["r.declared"], [*edge_numbers, *events, *attributes]),
        _sums("OBSERVED", "MuxNode", ["r.layer", "r.present"], ["r.weight", *events]),
        _sums(SURVEYS, "MuxLayer", [f"CASE WHEN {IS_RESPONDENT} THEN [b.name] ELSE b.name END"], []),
        f"{ALL_NODES} WITH a ORDER BY id(a) RETURN collect(id(a)), collect(a.id)"
        + "".join(f", collect([a[$names[{at}]]])" for at in range(len(network.attributes))),
        "MATCH (l:MuxLayer {network: $network}) RETURN l.name, toString(l.start)",
    ]
    names = {"network": network.name, "names": network.attributes, "edge_names": network.edge_attributes}
    rows = [sorted(repr([*row.values()]) for row in connection.read(query, **names)) for query in queries]
    found = [network.rules, *rows, *filter(None, [network.rules.declared])]
    return hashlib.sha256(repr(found).encode()).hexdigest()[:20]


def _sums(relationship: str, label: str, words: list[str], values: list[str]) -> str:
    """A row per distinct `words`, with a sum over the ends and `values` of its relationships."""
    bound = "".join(f", {value} AS v{at}" for at, value in enumerate(values))
    term, keys = f"pair * pair % {_PRIME}", list(words)
    for at in range(len(values)):
        number = f"v{at} IS :: INTEGER NOT NULL | FLOAT NOT NULL"
        scrambled = f"CASE WHEN {number} THEN coalesce(toIntegerOrNull(sin(v{at} + {at}.5) * 1e9), 2) ELSE 1 END"
        term = f"({term} + {at + 1}) * {scrambled} % {_PRIME}"
        keys.append(f"CASE WHEN NOT {number} THEN v{at} END")
    return f"""
        {ALL_NODES} MATCH (a)-[r:{relationship}]->(b:{label})
        WITH r, b, (id(a) * 48271 + id(b) * 69621421 + 1) % {_PRIME} AS pair{bound}
        RETURN {", ".join(keys)}, sum({term})
    """


MIGRATIONS: dict[int, Callable[[Connection, StoredNetwork], None]] = {1: _from_1, 2: _from_2}
