"""Listing, showing, reading and dropping stored networks."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import pandas as pd

from mux_graphdb.api.result import Result
from mux_graphdb.ingest.arrays import to_evidence, to_truth
from mux_graphdb.model import Evidence, Multiplex
from mux_graphdb.model.tables import Contents
from mux_graphdb.store import networks
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.deleting import drop_network
from mux_graphdb.store.pull import pull, pull_evidence, pull_layers
from mux_graphdb.store.results import read_fit, read_run
from mux_graphdb.store.writing import open_network, reading, writing


class Networks:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection

    def list_networks(self) -> pd.DataFrame:
        """A row per network: name, status, and its counts."""
        rows = [
            row
            | {"layers": len(pull_layers(self.connection, row["name"]))}
            | networks.count_contents(self.connection, row["name"])
            for row in networks.list_networks(self.connection)
        ]
        return pd.DataFrame(rows, columns=["name", "status", "nodes", "edges", "layers", "observations", "truth_links"])

    def show(self, name: str) -> dict[str, Any]:
        """A network's counts, layers, rules, status and latest run."""
        network = open_network(self.connection, name)
        return {
            "name": name,
            "status": network.status,
            **networks.count_contents(self.connection, name),
            "layers": Contents(layers=pull_layers(self.connection, name)).layer_names,
            **asdict(network.rules),
            "attributes": network.attributes,
            "edge_attributes": networks.edge_attributes_in_use(self.connection, network),
            "revision": network.revision,
            "schema_version": network.schema_version,
            "unfinished": network.pending,
            "materialized": network.materialized,
            "run": None if network.pending else read_run(self.connection, network),
        }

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
        with reading(self.connection, name) as network:
            network.require_result()
            return Result(read_fit(self.connection, network, self.evidence(name)), network.status)
