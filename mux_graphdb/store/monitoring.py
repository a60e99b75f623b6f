"""What a monitor reads: how the last sync ended, and how a run was scored. None of it changes a network's state."""

from __future__ import annotations

import json
import math
from contextlib import suppress

from mux_graphdb.errors import DatabaseError
from mux_graphdb.store.connection import Connection, Row, Statement
from mux_graphdb.store.networks import StoredNetwork

_NETWORK = "MATCH (n:MuxNetwork {name: $name})"
_SCORES = ("accuracy", "precision", "recall", "auc", "log_loss", "ece", "edge_error")


def outcome(network: StoredNetwork, error: str | None, synced: bool = True) -> Statement:
    """Records the end of a sync or a snapshot, which failed if there is an `error`, and the limits for the next."""
    kept = {"last_error": error, "max_removed": network.max_removed, "max_error": network.max_error}
    query = f"""
        {_NETWORK} SET n += $kept, n.last_error_at = CASE WHEN $kept.last_error IS NOT NULL THEN datetime() END,
            n.last_sync = CASE WHEN $synced AND $kept.last_error IS NULL THEN datetime() ELSE n.last_sync END
    """
    return Statement(query, {"name": network.name, "kept": kept, "synced": synced}, 0)


def read_outcome(connection: Connection, name: str) -> Row:
    """The time of the last sync that succeeded, and the error of any later one."""
    query = f"{_NETWORK} RETURN toString(n.last_sync) AS last_sync, n.last_error AS last_error"
    return next(iter(connection.read(query, name=name)), {"last_sync": None, "last_error": None})


def note_on_run(network: StoredNetwork, properties: Row) -> Statement:
    """Gives these `properties` to the run whose result is stored."""
    query = "MATCH (r:MuxRun {network: $network, number: $number}) SET r += $properties"
    return Statement(query, {"network": network.name, "number": network.run, "properties": properties}, 0)


def keep_evaluation(connection: Connection, network: StoredNetwork, evaluation: Row) -> None:
    """Store the overall scores of an `Evaluation.to_dict` with the run, and those of its layers as JSON."""

    def defined(scores: Row) -> Row:
        return {name: None if math.isnan(scores[name]) else scores[name] for name in _SCORES if name in scores}

    layers = {part["layer"]: defined(part) for part in evaluation["layers"]}
    kept = defined(evaluation) | {"evaluated_against": evaluation["against"], "evaluation": json.dumps(layers)}
    with suppress(DatabaseError):  # A user who may only read gets the scores all the same.
        connection.commit([note_on_run(network, kept | {"evaluated_threshold": float(evaluation["threshold"])})])
