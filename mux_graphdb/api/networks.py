"""Listing, showing, reading, querying and dropping stored networks."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from mux_graphdb.api.result import Result
from mux_graphdb.errors import InputError, StateError, warn
from mux_graphdb.ingest.arrays import to_evidence, to_truth
from mux_graphdb.model import Evidence, Multiplex
from mux_graphdb.model.tables import Contents
from mux_graphdb.store import networks, queries
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.deleting import drop_network
from mux_graphdb.store.pull import pull, pull_evidence, pull_layers
from mux_graphdb.store.results import read_fit, read_run
from mux_graphdb.store.writing import open_network, reading, writing

_READS_RESULT = re.compile(r"RECONSTRUCTED|IN_LAYER|LAYER_|reliabilities")


class Rows(list[dict[str, Any]]):
    """A query's rows, which know their columns even when there are none."""

    columns: list[str]

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self, columns=self.columns)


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
            evidence = to_evidence(pull_evidence(self.connection, network))
            return Result(read_fit(self.connection, network, evidence), network.status)

    def query(self, cypher: str, parameters: Mapping[str, Any] | None = None, write: bool = False) -> Rows:
        """Run Cypher, or the named query of that name. Without `write`, a query that could write is refused."""
        values = dict(parameters or {})
        if re.fullmatch(r"[\w-]*(\.cypher)?", cypher):
            named = queries.named_queries()
            if (found := named.get(cypher.removesuffix(".cypher").replace("-", "_"))) is None:
                raise InputError(f"There is no named query {cypher!r}. There are: {', '.join(named)}.")
            cypher, values = found.text, found.bind(values)
            self._check_named(cypher, values)
        elif _READS_RESULT.search(cypher):
            self._warn_of_results(cypher, values)
        columns, found_rows = queries.run_query(self.connection, cypher, values, write)
        rows = Rows(found_rows)
        rows.columns = columns
        return rows

    def _check_named(self, cypher: str, values: dict[str, Any]) -> None:
        """Say why a named query would come back empty."""
        network = open_network(self.connection, values["network"])
        if _READS_RESULT.search(cypher):
            network.require_result()
        layers = Contents(layers=pull_layers(self.connection, network.name)).layer_names
        for key in sorted(values.keys() & {"layer", "first", "second"}):
            if values[key] not in layers:
                raise InputError(
                    f"{network.name!r} has no layer {values[key]!r}. Its layers: {', '.join(layers[:20])}."
                )
        for key in sorted(values.keys() & {"id", "from", "to"}):
            if not networks.has_node(self.connection, network.name, values[key]):
                raise InputError(f"{network.name!r} has no node {values[key]!r}. The query find_node searches by name.")

    def _warn_of_results(self, cypher: str, values: dict[str, Any]) -> None:
        """Of the networks that the query names or, if it names none, of all."""
        stored = networks.list_networks(self.connection)
        given = [value for value in values.values() if isinstance(value, str)]
        named = [
            row for row in stored if row["name"] in given or re.search(f"['\"]{re.escape(row['name'])}['\"]", cypher)
        ]
        for row in named or stored:
            if row["status"] in ("stale", "incomplete"):
                try:
                    open_network(self.connection, row["name"]).require_result()
                except StateError as error:
                    warn(str(error))
