"""Reading a stored network into arrays, resetting its settings, and dropping it.

The functions that take a `StoredNetwork` are called within one `consistent_read`, so that all that they
read is of one state.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace

from mux_graphdb.api.result import Result
from mux_graphdb.api.session import Session
from mux_graphdb.errors import InputError
from mux_graphdb.inference.fitting import FitOptions
from mux_graphdb.ingest.conversion import to_evidence, to_truth
from mux_graphdb.ingest.subnetworks import of_period
from mux_graphdb.network import Evidence, Multiplex
from mux_graphdb.request import OF_A_TABLE
from mux_graphdb.store import annotating
from mux_graphdb.store.access import consistent_read, open_writer
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.deleting import drop_network
from mux_graphdb.store.networks import SETTINGS, StoredNetwork, imported_files
from mux_graphdb.store.pull import pull, pull_evidence
from mux_graphdb.store.results import read_fit
from mux_graphdb.store.side_tables import read_arrivals
from mux_graphdb.store.transactions import patient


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
        arrivals = read_arrivals(db.connection, name) if len(found.evidence.rows) else None
        inputs = imported_files(db.connection, name)
        return Result(found, "stale" if network.stale else "current", inputs=inputs, arrivals=arrivals)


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


def reset(db: Session, name: str, *settings: str) -> None:
    """Put settings back to their defaults. The result is stale if it depends on one.

    Args:
        name: the network's.
        *settings: names that `show` lists, such as "keep", "missing" or "complete_labels".

    Raises:
        InputError: if there is no such setting.
    """
    _reset(db.connection, name, settings)


def unannotate(db: Session, name: str, prefix: str | None = None) -> int:
    """Take the properties that `sync` set on your relationships off again. Later syncs set none.

    Args:
        name: the network's.
        prefix: one to look under, beside those that the network remembers.

    Returns:
        How many relationships had them.
    """
    return _reset(db.connection, name, ["annotate"], prefix)


@patient
def _reset(connection: Connection, name: str, settings: Sequence[str], prefix: str | None = None) -> int:
    """Gives the number of annotations that were taken off, also under `prefix`."""
    names = {setting.lstrip("-").replace("-", "_") for setting in settings}
    names = {"known_degrees" if setting == "degrees" else setting for setting in names}
    known = [*SETTINGS, *vars(FitOptions()), "readings", *OF_A_TABLE]
    if not names or names - set(known):
        raise InputError(f"Name settings that `mux show` lists. There are: {', '.join(known).replace('_', '-')}.")
    with open_writer(connection, name) as writer:
        network = writer.network
        taken = annotating.take_off(writer, prefix and annotating.checked_prefix(prefix)) if "annotate" in names else 0
        former = json.loads(network.fit_options), network.sparse
        network.forget(names)
        network.revision += network.up_to_date and former != (json.loads(network.fit_options), network.sparse)
        writer.finish()
        return taken


@patient
def drop(db: Session, name: str, force: bool = False) -> None:
    """Delete a network and its results, and take its annotations off your relationships.

    Args:
        name: the network's.
        force: also delete your own relationships to its nodes.

    Raises:
        StateError: if there are such relationships, without `force`.
    """
    with open_writer(db.connection, name) as writer:
        drop_network(writer, force)
