"""Listing, showing, reading and dropping stored networks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from mux_graphdb.api import querying
from mux_graphdb.api.result import Result
from mux_graphdb.ingest.arrays import to_evidence, to_truth
from mux_graphdb.model import Evidence, Multiplex
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.deleting import drop_network
from mux_graphdb.store.pull import pull, pull_evidence
from mux_graphdb.store.results import read_fit
from mux_graphdb.store.writing import reading, writing


class Networks:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection

    def list_networks(self) -> pd.DataFrame:
        """A row per network: name, status, and its counts."""
        return querying.list_networks(self.connection)

    def show(self, name: str) -> dict[str, Any]:
        """A network's counts, layers, rules, status and latest run."""
        return querying.show(self.connection, name)

    def query(self, cypher: str, parameters: Mapping[str, Any] | None = None, write: bool = False) -> querying.Rows:
        """Run Cypher, or the named query of that name. Without `write`, a query that could write is refused."""
        return querying.query(self.connection, cypher, parameters, write)

    def drop(self, name: str, force: bool = False) -> None:
        """Delete a network. If relationships of the user's own hang on it, only with `force`."""
        with writing(self.connection, name) as writer:
            drop_network(writer, force)

    def evidence(self, name: str) -> Evidence:
        """What a fit of this network sees."""
        with reading(self.connection, name) as network:
            network.require_inputs()
            return to_evidence(pull_evidence(self.connection, network))

    def truth(self, name: str) -> Multiplex | None:
        """All links of all layers, if they were imported as the truth."""
        with reading(self.connection, name) as network:
            network.require_inputs()
            contents = pull(self.connection, network, ["links"])
        return to_truth(contents) if len(contents.links) else None

    def result(self, name: str) -> Result:
        """The stored result. It warns with `StaleWarning` if the network has changed since."""
        with reading(self.connection, name, result=True) as network:
            network.require_result()
            return Result(read_fit(self.connection, network, self.evidence(name)), network.status)
