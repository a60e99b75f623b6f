"""Detect what other clients did in Cypher: edits to a network's inputs, and damage to its result.

The private server marks each such edit as it is committed (server/launcher/Watcher.java). On any other server the
network must be read. Its inputs are compared with the digest that was stored with the result, and the result's
relationships with the lists of reliabilities on the edges.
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
from mux_graphdb.store.patterns import ALL_NODES, OURS, SET_STALE, copies_pattern, numbers, read_table

_IF_UNCHANGED = "MATCH (n:MuxNetwork {name: $name}) SET n.writes = n.writes WITH n WHERE n.writes = $writes"
_MARK_STALE = f"{_IF_UNCHANGED} AND n.result_revision = n.revision {SET_STALE}"
_MARK_CHECKED = f"{_IF_UNCHANGED} SET n.watch = $watch, n.checked_at = datetime()"
_COUNTS = f"""
    {ALL_NODES} RETURN count(a) AS nodes, sum(COUNT {{ (a)-[:IN_LAYER]->() }}) AS degrees,
        sum(CASE WHEN $links THEN COUNT {{ (a)-[:RECONSTRUCTED]->() }} ELSE 0 END) AS links
"""


class Damage(NamedTuple):
    """The parts of a stored result that were edited or deleted. It is false if there are none."""

    pairs: pd.DataFrame  # those whose RECONSTRUCTED relationships disagree with their edge's list of reliabilities
    elsewhere: bool = False  # the run is gone, or some degrees are

    def __bool__(self) -> bool:
        return self.elsewhere or not self.pairs.empty


def _is_watched(connection: Connection, network: StoredNetwork) -> bool:
    """Whether the server's watcher has run, and seen no edit to `network`, since its result was last checked."""
    return network.watch is not None and not network.edited and network.watch == connection.watch()


def is_checked(connection: Connection, network: StoredNetwork) -> bool:
    """Whether the status of `network` can be trusted without reading its relationships."""
    return not network.up_to_date or _is_watched(connection, network)


def notice_edits(connection: Connection, network: StoredNetwork) -> StoredNetwork:
    """Check `network` for edits since its result. If there are any, return it as stale, and store that status."""
    if is_checked(connection, network) or network.digest is None:
        return network
    with progress.task(f"Looking for edits to {network.name}"), ThreadPoolExecutor(1) as helper:
        damage = helper.submit(find_damage, connection, network)
        if present_digest(connection, network) == network.digest and not damage.result():
            network.watch = connection.watch()
            with suppress(DatabaseError):  # The user may only read.
                connection.write(_MARK_CHECKED, name=network.name, writes=network.writes, watch=network.watch)
            return network
    return mark_stale(connection, network)


def present_digest(connection: Connection, network: StoredNetwork) -> str | None:
    """The digest of the stored inputs, or None with a warning if they are malformed."""
    try:
        network.inputs = pull.pull_inputs(connection, network)
        return pull.digest_of(network.inputs, network)
    except InputError as error:
        warn(f"{network.name!r} cannot be read, so its result is stale. " + error.with_flags)
        return None


def mark_stale(connection: Connection, network: StoredNetwork) -> StoredNetwork:
    """Mark the result of `network` as stale, unless a command has written to it meanwhile, and return it."""
    with suppress(DatabaseError):  # A read-only user cannot store it, but still gets a stale network.
        connection.write(_MARK_STALE, name=network.name, writes=network.writes)
    stored = find_network(connection, network.name)
    if stored is not None and stored.writes != network.writes:  # A command wrote meanwhile, and has set the status.
        return stored
    network.revision += 1
    return network


def find_damage(connection: Connection, network: StoredNetwork) -> Damage:
    """Find where the stored result differs from what its run wrote."""
    run, pairs = read_run(connection, network), [pd.DataFrame(columns=PAIR, dtype="str")]
    if run is None or network.mixed_layers:
        return Damage(pairs[0], True)
    if _is_watched(connection, network):
        return Damage(pairs[0])
    only_counted = network.rules.rule.unknown_off_aggregate  # Under AND, links off the aggregate are in no list.
    (found,) = connection.read(_COUNTS, network=network.name, links=only_counted)
    degrees = run.get("stored_degrees", 0)
    if not only_counted:
        pairs.append(_disagreeing(connection, network, run, ["RECONSTRUCTED"], FLOOR))
        if network.materialized and "materialize" not in network.pending:
            threshold = network.materialized_threshold or FLOOR
            pairs.append(_disagreeing(connection, network, run, network.materialized, threshold))
    lost = found["degrees"] < degrees or (only_counted and found["links"] < run.get("stored_links", 0))
    return Damage(pd.concat(pairs), lost)


def _disagreeing(
    connection: Connection, network: StoredNetwork, run: Row, types: list[str], threshold: float
) -> pd.DataFrame:
    """The pairs whose relationships of these `types` differ from the cells of their list that reach `threshold`.

    The server compares checksums: with a random weight for each layer, both must have the same weighted sum.
    """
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
    ends = {end: (f"coalesce(toStringOrNull({node}.id), '')", "str") for end, node in zip(PAIR, "ab", strict=True)}
    values: Row = {"weights": weights, "weight_of": dict(zip(run["layers"], weights, strict=True))}
    in_part = "since" in run or "until" in run  # The edges of other times have no list.
    return read_table(connection, network.name, body, ends, threshold=threshold, in_part=in_part, **values)
