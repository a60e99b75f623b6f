"""Noticing edits that other clients made in Cypher.

A result is stored with a digest of the inputs that it saw. The server computes most of it, as sums over the
relationships, so little crosses the wire. While nothing at all has been committed to the database, which its bookmark
shows, the digest is not computed again.
"""

from __future__ import annotations

import hashlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from mux_graphdb import progress
from mux_graphdb.errors import DatabaseError
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.networks import StoredNetwork, find_network
from mux_graphdb.store.patterns import ALL_NODES, IS_RESPONDENT, SURVEYS

_PRIME = 2**31 - 1
_MARK = """
    MATCH (n:MuxNetwork {name: $name}) SET n.writes = n.writes
    WITH n WHERE n.writes = $writes AND n.status = 'current' SET n.revision = n.revision + 1, n.status = 'stale'
"""
_LAYERS = "MATCH (l:MuxLayer {network: $network}) RETURN l.name, toString(l.start)"


def digest(connection: Connection, network: StoredNetwork) -> str:
    """Changes with anything that a fit sees. It is the same only within one database and its backups."""
    counted = ["r.count"] if network.rules.rule.counts_links else []
    edge_numbers = ["r.weight", *counted, *(["r.elsewhere"] if network.partial else [])]
    events = ["reduce(t = 0, x IN r.event_times | (t + x) % 2147483647)"] if network.timed else []
    attributes = [f"r[$edge_names[{at}]]" for at in range(len(network.edge_attributes))]
    queries = [
        _sums("AGGREGATE", "MuxNode", ["r.declared"], [*edge_numbers, *events, *attributes]),
        _sums("OBSERVED", "MuxNode", ["r.layer", "r.present"], ["r.weight", *events]),
        _sums(SURVEYS, "MuxLayer", [f"CASE WHEN {IS_RESPONDENT} THEN [b.name] ELSE b.name END"], []),
        f"{ALL_NODES} WITH a ORDER BY id(a) RETURN collect(id(a)), collect(a.id)"
        + "".join(f", collect([a[$names[{at}]]])" for at in range(len(network.attributes))),
        _LAYERS,
    ]

    def rows(query: str) -> list[str]:
        names = {"names": network.attributes, "edge_names": network.edge_attributes}
        return sorted(repr([*row.values()]) for row in connection.read(query, network=network.name, **names))

    with ThreadPoolExecutor(2) as pool:  # a query uses one core
        found = [network.rules, *pool.map(rows, queries), *filter(None, [network.rules.declared])]
    return hashlib.sha256(repr(found).encode()).hexdigest()[:20]


def _sums(relationship: str, label: str, words: list[str], values: list[str]) -> str:
    """A row per distinct `words`, with a sum that changes with any pair of ends or any of their `values`.

    Cypher has no hash function. A number is scrambled by its sine, and any other value makes a row of its own.
    """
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


def notice_edits(connection: Connection, network: StoredNetwork) -> StoredNetwork:
    """`network`, which is stale if its inputs were edited after its result. Cypher then sees that status too."""
    if network.status != "current" or network.digest is None:
        return network
    unchanged = f"{network.digest} {connection.position()}"
    if connection.recall(network.identity) == unchanged:
        return network
    with progress.task(f"Looking for edits to {network.name}"):
        if digest(connection, network) == network.digest:
            connection.remember(network.identity, unchanged)
            return network
    with suppress(DatabaseError):  # a user who may only read is told all the same
        connection.write(_MARK, name=network.name, writes=network.writes)
    stored = find_network(connection, network.name)
    if stored is not None and stored.writes != network.writes:  # the edit was a command's, which keeps the status
        return stored
    network.revision += 1
    return network
