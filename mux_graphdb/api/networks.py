"""Reading a stored network into arrays, resetting its settings, and dropping it.

The functions that take a `StoredNetwork` are called within one `consistent_read`, so that all that they
read is of one state.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace

from mux_graphdb.api.result import Result
from mux_graphdb.errors import InputError
from mux_graphdb.inference.fitting import FitOptions
from mux_graphdb.ingest.arrays import to_evidence, to_truth
from mux_graphdb.ingest.periods import of_period
from mux_graphdb.model import Evidence, Multiplex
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


def result(connection: Connection, name: str) -> Result:
    """See `Database.result`."""
    with consistent_read(connection, name, result=True) as network:
        network.require_result()
        found = read_fit(connection, network, read_evidence(connection, network))
        arrivals = read_arrivals(connection, name) if len(found.evidence.rows) else None
        inputs = imported_files(connection, name)
        return Result(found, "stale" if network.stale else "current", inputs=inputs, arrivals=arrivals)


@patient
def reset(connection: Connection, name: str, settings: Sequence[str], prefix: str | None = None) -> int:
    """See `Database.reset`. Gives the number of annotations that were taken off, also under `prefix`."""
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
def drop(connection: Connection, name: str, force: bool) -> None:
    """See `Database.drop`."""
    with open_writer(connection, name) as writer:
        drop_network(writer, force)
