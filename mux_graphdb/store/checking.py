"""Noticing what other clients did in Cypher: edits to a network's inputs, and damage to its result.

The private server marks each such edit as it is committed (server/launcher/Watcher.java). On any other server only a
search can tell: a result is stored with a digest of the inputs that it saw, and its relationships must say what its
edges' lists do.
"""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from mux_graphdb import progress
from mux_graphdb.errors import DatabaseError, InputError, warn
from mux_graphdb.network import FLOOR
from mux_graphdb.network.tables import PAIR
from mux_graphdb.store import pull
from mux_graphdb.store.connection import Connection, Row
from mux_graphdb.store.networks import StoredNetwork, find_network, read_run
from mux_graphdb.store.patterns import ALL_NODES, OURS, SET_STALE, copies_pattern, gather, numbers, paged

_UNWRITTEN = "MATCH (n:MuxNetwork {name: $name}) SET n.writes = n.writes WITH n WHERE n.writes = $writes"
_MARK = f"{_UNWRITTEN} AND n.result_revision = n.revision {SET_STALE}"
_FOUND_WHOLE = f"{_UNWRITTEN} SET n.watch = $watch, n.checked_at = datetime()"
_COUNTS = f"""
    {ALL_NODES} RETURN count(a) AS nodes, sum(COUNT {{ (a)-[:IN_LAYER]->() }}) AS degrees,
        sum(CASE WHEN $links THEN COUNT {{ (a)-[:RECONSTRUCTED]->() }} ELSE 0 END) AS links
"""


class Damage(NamedTuple):
    pairs: pd.DataFrame  # source, target: those whose links and list disagree, or that lack a list
    elsewhere: bool = False  # the run is gone, or some degrees are

    def __bool__(self) -> bool:
        return self.elsewhere or not self.pairs.empty


def is_watched(connection: Connection, network: StoredNetwork) -> bool:
    """Whether no other client has edited `network` since its result was last found whole, as the server can tell."""
    return network.watch is not None and not network.edited and network.watch == connection.watch()


def is_checked(connection: Connection, network: StoredNetwork) -> bool:
    """Whether the status of `network` is known to hold without a look at its relationships."""
    return not network.up_to_date or is_watched(connection, network)


def notice_edits(connection: Connection, network: StoredNetwork) -> StoredNetwork:
    """`network`, which is stale if it was edited after its result. Cypher then sees that status too."""
    if is_checked(connection, network) or network.digest is None:
        return network
    with progress.task(f"Looking for edits to {network.name}"), ThreadPoolExecutor(1) as helper:
        damage = helper.submit(find_damage, connection, network)
        if present_digest(connection, network) == network.digest and not damage.result():
            network.watch = connection.watch()
            with suppress(DatabaseError):  # The user may only read.
                connection.write(_FOUND_WHOLE, name=network.name, writes=network.writes, watch=network.watch)
            return network
    return mark_stale(connection, network)


def present_digest(connection: Connection, network: StoredNetwork) -> str | None:
    """That of the stored inputs, or None and a warning if they are malformed."""
    try:
        network.inputs = pull.pull_inputs(connection, network)
        return pull.digest_of(network.inputs, network)
    except InputError as error:
        warn(f"{network.name!r} cannot be read, so its result is stale. {error.with_flags}")
        return None


def mark_stale(connection: Connection, network: StoredNetwork) -> StoredNetwork:
    """`network` with its result stale, unless a command has written to it meanwhile."""
    with suppress(DatabaseError):  # A user who may only read is told all the same.
        connection.write(_MARK, name=network.name, writes=network.writes)
    stored = find_network(connection, network.name)
    if stored is not None and stored.writes != network.writes:  # The edit was a command's, which keeps the status.
        return stored
    network.revision += 1
    return network


def find_damage(connection: Connection, network: StoredNetwork) -> Damage:
    """Where the stored result is not as its run left it."""
    run, pairs = read_run(connection, network), [pd.DataFrame(columns=PAIR, dtype="str")]
    if run is None or network.mixed_layers:
        return Damage(pairs[0], True)
    if is_watched(connection, network):
        return Damage(pairs[0])
    listless = network.rules.rule.unknown_off_aggregate  # Its links off the aggregate can only be counted.
    (found,) = connection.read(_COUNTS, network=network.name, links=listless)
    degrees = run.get("stored_degrees", 0)
    if not listless:
        pairs.append(_disagreeing(connection, network, run, ["RECONSTRUCTED"], FLOOR))
        if network.materialized and "materialize" not in network.pending:
            threshold = network.materialized_threshold or FLOOR
            pairs.append(_disagreeing(connection, network, run, network.materialized, threshold))
    lost = found["degrees"] < degrees or (listless and found["links"] < run.get("stored_links", 0))
    return Damage(pd.concat(pairs), lost)


def _disagreeing(
    connection: Connection, network: StoredNetwork, run: Row, types: list[str], threshold: float
) -> pd.DataFrame:
    """Each layer has a random weight. A pair's weighted links, of these `types`, must add up to what its list does."""
    weights = (1 + np.random.default_rng(0).random(len(run["layers"]))).tolist()
    if run.get("sparse"):
        listed, weight = numbers("r.mux_reliabilities"), "$weight_of[toStringOrNull(r.mux_layers[at])]"
        listed = f"CASE WHEN r.mux_layers IS :: LIST<STRING> NOT NULL THEN {listed} END"
    else:
        listed, weight = numbers("r.reliabilities"), "$weights[at]"
    body = f"""
        MATCH (a)-{copies_pattern(["AGGREGATE", *types])}->(b)
        WITH a, b, r, CASE WHEN type(r) = 'AGGREGATE' THEN {listed} END AS q
        WITH a, b, sum(coalesce(CASE
            WHEN type(r) = 'AGGREGATE' AND q IS NULL AND $in_part THEN 0.0
            WHEN q IS NOT NULL THEN reduce(total = 0.0, at IN range(0, size(q) - 1) |
                CASE WHEN q[at] >= $threshold THEN total - (1 + q[at]) * {weight} ELSE total END)
            WHEN type(r) STARTS WITH 'LAYER_' AND r.mux_run IS NULL THEN 0.0
            ELSE (1 + toFloatOrNull(r.reliability)) * $weight_of[toStringOrNull(r.layer)] END, 1e6)) AS gap
        WHERE NOT abs(gap) < 1e-9 WITH a, b WHERE {OURS} AND a <> b
    """
    query = paged(
        ALL_NODES, body, {end: f"coalesce(toStringOrNull({node}.id), '')" for end, node in zip(PAIR, "ab", strict=True)}
    )
    values: Row = {
        "weights": weights,
        "weight_of": dict(zip(run["layers"], weights, strict=True)),
        "threshold": threshold,
    }
    values["in_part"] = "since" in run or "until" in run  # The edges of other times have no list.
    return pd.DataFrame(gather(connection.stream(query, network=network.name, **values), dict.fromkeys(PAIR, "str")))
