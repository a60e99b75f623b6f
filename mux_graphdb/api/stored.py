"""Reading a stored network into arrays.

The functions that take a `StoredNetwork` are called within one `consistent_read`, so that they see one
state of it.
"""

from __future__ import annotations

import json
from dataclasses import replace

from mux_graphdb.api.result import Result
from mux_graphdb.api.session import Session
from mux_graphdb.ingest.conversion import to_evidence, to_truth
from mux_graphdb.ingest.subnetworks import of_period
from mux_graphdb.network import Evidence, Multiplex
from mux_graphdb.store.access import consistent_read
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.networks import StoredNetwork, imported_files
from mux_graphdb.store.pull import pull, pull_evidence
from mux_graphdb.store.results import read_fit
from mux_graphdb.store.side_tables import read_row_order


def read_evidence(connection: Connection, network: StoredNetwork) -> Evidence:
    """What a fit of `network` sees, in the span of time that its result is of."""
    network.require_inputs()
    evidence = to_evidence(of_period(pull_evidence(connection, network), network.since, network.until))
    return replace(evidence, group=json.loads(network.fit_options).get("group"))


def read_truth(connection: Connection, network: StoredNetwork) -> Multiplex | None:
    """All links of all layers of `network`, or None if it has no truth."""
    network.require_inputs()
    contents = pull(connection, network, ["links"])
    return to_truth(contents) if len(contents.links) else None


def result(db: Session, name: str) -> Result:
    """Read a stored result. It warns with `StaleWarning` if the network has changed since.

    Args:
        name: the network's.

    Returns:
        The result of its latest reconstruction.

    Raises:
        StateError: if it has not been reconstructed.
    """
    with consistent_read(db.connection, name, result=True) as network:
        network.require_result()
        found = read_fit(db.connection, network, read_evidence(db.connection, network))
        row_order = read_row_order(db.connection, name) if len(found.evidence.rows) else None
        inputs = imported_files(db.connection, name)
        return Result(found, "stale" if network.stale else "current", inputs=inputs, row_order=row_order)


def evidence(db: Session, name: str) -> Evidence:
    """Read what a fit of a network sees.

    Args:
        name: the network's.

    Returns:
        Its aggregate and observations, which `mux_graphdb.reconstruct` takes.
    """
    with consistent_read(db.connection, name) as network:
        return read_evidence(db.connection, network)


def truth(db: Session, name: str) -> Multiplex | None:
    """Read a network's truth.

    Args:
        name: the network's.

    Returns:
        All links of all layers, or None if none were imported as the truth.
    """
    with consistent_read(db.connection, name) as network:
        return read_truth(db.connection, network)
