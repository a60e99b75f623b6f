"""Cypher and the named queries, with a warning or a refusal where they would read an unfit result."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from mux_graphdb.api.networks import Networks
from mux_graphdb.errors import InputError, StateError, check_layer, warn
from mux_graphdb.model.tables import Contents
from mux_graphdb.store import networks, queries
from mux_graphdb.store.named import named_queries
from mux_graphdb.store.pull import pull_layers
from mux_graphdb.store.writing import open_network

_READS_RESULT = re.compile(r"RECONSTRUCTED|IN_LAYER|LAYER_|reliabilities")


class Rows(list[dict[str, Any]]):
    """A query's rows, which know their columns even when there are none."""

    columns: list[str]

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self, columns=self.columns)


class Querying(Networks):
    def query(self, cypher: str, parameters: Mapping[str, Any] | None = None, write: bool = False) -> Rows:
        """Run Cypher, or the named query of that name. Without `write`, a query that could write is refused."""
        values = dict(parameters or {})
        if re.fullmatch(r"[\w-]*(\.cypher)?", cypher):
            named = named_queries()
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
        elif "OUTCOME" in cypher:
            network.require_inputs()
        layers = Contents(layers=pull_layers(self.connection, network.name)).layer_names
        for key in sorted(values.keys() & {"layer", "first", "second"}):
            check_layer(values[key], layers)
        for key in sorted(values.keys() & {"id", "from", "to"}):
            networks.require_node(self.connection, network.name, values[key])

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
