"""Looking at what is stored: lists, Cypher and the named queries. This loads none of the numerics."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, cast

import pandas as pd

from mux_graphdb.api.listing import statuses
from mux_graphdb.api.records import NetworkInfo
from mux_graphdb.choices import Measure
from mux_graphdb.errors import InputError, StateError, UnknownNetworkError, check_choice, check_layer, warn
from mux_graphdb.store import networks, queries
from mux_graphdb.store.access import open_network
from mux_graphdb.store.checking import is_checked
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.networks import read_outcome
from mux_graphdb.store.schema import named_queries

_READS_RESULT = re.compile(r"RECONSTRUCTED|IN_LAYER|LAYER_|reliabilities|label_doubts")
_OF_A_RUN = re.compile(f"{_READS_RESULT.pattern}|OUTCOME|MuxAnalysis")
_OF_OURS = re.compile(r"Mux|AGGREGATE|OBSERVED|SURVEYED_IN|RESPONDENT_IN|RECONSTRUCTED|IN_LAYER|LAYER_|\bnetwork\b")
_LABELLED = re.compile(r"[(\[]\s*\w*\s*:")
_SIMULATED = {  # by named query, the process that it reads and the command that stores it
    "at_risk": ("percolation", "percolation NET"),
    "most_visited": ("walk", "walk NET"),
    "most_exposed": ("spread", "spread NET"),
    "most_affected": ("closure", "closure NET --node N"),
    "most_critical": ("critical", "closure NET"),
}
_ANALYSED = {  # likewise, the command
    "central": "centrality {network} --measure {measure}",
    "communities": "communities {network}",
    "missing": "missing {network}",
    "forecast": "forecast {network}",
}
_STORED = "MATCH (s:MuxSimulation {network: $network, process: $process, on: $on, complete: true}) RETURN 1"
_CONNECTED = """
    MATCH (net:MuxNetwork {name: $network})
    MATCH (a:MuxNode {network: $network, id: $from}), (b:MuxNode {network: $network, id: $to})
    WITH a, b, net.directed AS directed LIMIT 1
    MATCH SHORTEST 1 (a) ((x)-[r:AGGREGATE]-() WHERE NOT directed OR startNode(r) = x)+ (b) RETURN 1
"""


class Rows(list[dict[str, Any]]):
    """A query's rows, as a list of dicts.

    Attributes:
        columns: their keys, which are known even when there are no rows.
        notes: which run they are from, for each network that another client may have edited unseen.
    """

    columns: list[str]
    notes: list[str]

    def to_frame(self) -> pd.DataFrame:
        """The rows as a table.

        Returns:
            A DataFrame with the query's columns.
        """
        return pd.DataFrame(self, columns=self.columns)


def show(connection: Connection, name: str) -> NetworkInfo:
    """See `Database.show`."""
    network = open_network(connection, name, result=True)
    found = {
        "name": name,
        "status": network.status,
        **networks.count_contents(connection, name),
        "answers": networks.count_answers(connection, name),
        "layers": networks.layer_names(connection, name),
        **{name: value for name, value in asdict(network.rules).items() if name != "declared"},
        **{"allowed": [], "symmetric": [], "exclusive": False} | json.loads(network.rules.declared or "{}"),
        "sparse": network.sparse,
        "layer_by": network.layer_by,
        "corrections": network.corrections,
        "attributes": network.attributes,
        "edge_attributes": networks.edge_attributes_in_use(connection, network),
        "queries": [query.get("cypher") or query["nodes_cypher"] for query in map(json.loads, network.queries)],
        "settings": network.settings(),
        **read_outcome(connection, name),
        **{key: getattr(network, key) for key in ("max_removed", "max_error", "prefix")},
        "revision": network.revision,
        "schema_version": network.schema_version,
        "unfinished": network.pending,
        "materialized": network.materialized,
        "run": None if {*network.pending} - {"annotate"} else networks.read_run(connection, network),
    }
    return cast(NetworkInfo, found)


def query(
    connection: Connection, cypher: str, parameters: Mapping[str, Any] | None = None, write: bool = False
) -> Rows:
    """See `Database.query`."""
    values = dict(parameters or {})
    found, read = None, list[networks.StoredNetwork]()
    if re.fullmatch(r"[\w-]*(\.cypher)?", cypher):
        named = named_queries()
        if (found := named.get(cypher.removesuffix(".cypher").replace("-", "_"))) is None:
            raise InputError(f"There is no named query {cypher!r}. There are: {', '.join(named)}.")
        cypher, values = found.text, found.bind(values)
        network = open_network(connection, values["network"])
        values, read = _checked(connection, network, cypher, values), [network] if _OF_A_RUN.search(cypher) else []
    elif _READS_RESULT.search(cypher) or (re.search(r"\bstatus\b", cypher) and "MuxNetwork" in cypher and not write):
        read = _with_results(connection, cypher, values)
    columns, found_rows = queries.run_query(connection, cypher, values, write)
    if found and not found_rows:
        warn(_why_empty(connection, found.name, values))
    # This marks the results that the query has made stale, as far as its text tells. Their next reader finds the rest.
    if write and (_OF_OURS.search(cypher) or not _LABELLED.search(cypher)):
        statuses(connection, _named(connection, cypher, values) or None)
    rows = Rows(found_rows)
    rows.columns = columns
    rows.notes = [
        f"From run {network.run} of {network.name!r}. `mux show` tells whether other clients have edited it since."
        for network in read
        if not write and not is_checked(connection, network)
    ]
    return rows


def _checked(
    connection: Connection, network: networks.StoredNetwork, cypher: str, values: dict[str, Any]
) -> dict[str, Any]:
    """A named query's parameters with ids in place of labels, if its layers and nodes are there."""
    if _READS_RESULT.search(cypher):
        network.require_readable_result()
        if network.has_truth and (networks.read_run(connection, network) or {}).get("model") == "frequency":
            warn(
                f"Nothing of {network.name!r} is observed, and its truth is hidden from the fit, so this is a guess. "
                "To use a network that is fully known, import it with --known in place of --truth."
            )
    elif _OF_A_RUN.search(cypher):
        network.require_inputs()
    for key in sorted(values.keys() & {"layer", "first", "second"}):
        if values[key] != "*" or f"${key}: text = *" not in cypher:
            check_layer(values[key], networks.layer_names(connection, network.name))
    check_choice("The parameter measure", values.get("measure", "degree"), Measure)
    check_choice("The parameter direction", values.get("direction", "both"), ("both", "in", "out"))
    if values.get("direction", "both") != "both" and not network.rules.directed:
        raise InputError(f"{network.name!r} is undirected, so its degrees have no direction.")
    nodes = sorted(values.keys() & {"id", "from", "to"})
    return values | {key: networks.find_node(connection, network.name, values[key]) for key in nodes}


def _why_empty(connection: Connection, query: str, values: dict[str, Any]) -> str:
    if "from" in values:
        if values["from"] == values["to"]:
            return "The first and the last node are the same."
        if not connection.read(_CONNECTED, **values):
            return (
                f"No edges of any layer lead from {values['from']!r} to {values['to']!r}. "
                "If the network is a timetable, import it with --interchange 300 to allow for walking."
            )
        within = f" in the layer {values['layer']!r}" if "layer" in values else ""
        way = "Lower it" if within else "Leave it out"
        threshold = values["threshold"]
        return f"The two are connected, but not by links{within} that reach the threshold of {threshold:g}. {way}."
    if query in _ANALYSED:
        return f"No such analysis is stored. Run: mux {_ANALYSED[query].format(**values)} --write"
    if query == "changes":
        return "No link changed between those runs, or the history does not hold them. `mux changes` tells which."
    if "threshold" in values:
        return f"No link there reaches the threshold of {values['threshold']:g}."
    if "on" not in values:
        return "No node has that in its id or names." if "text" in values else f"Nothing in the network fits {query}."
    process, command = _SIMULATED[query]
    if not connection.read(_STORED, process=process, **values):
        return f"No such simulation is stored on the {values['on']}. Run: mux simulate {command} --write"
    if process == "percolation":
        return "The mutual component is empty, so there is nothing to rank. Simulate with --component any."
    return "No station is harmed."


def _named(connection: Connection, cypher: str, values: dict[str, Any]) -> list[str]:
    """The networks whose names stand in the query or its parameters."""
    given = [value for value in values.values() if isinstance(value, str)]
    names = [row["name"] for row in networks.list_networks(connection)]
    return [name for name in names if name in given or re.search(f"['\"]{re.escape(name)}['\"]", cypher)]


def _with_results(connection: Connection, cypher: str, values: dict[str, Any]) -> list[networks.StoredNetwork]:
    """The networks that the query names or, if it names none, all. A result that is not current gets a warning."""
    stored, found = {row["name"]: row["status"] for row in networks.list_networks(connection)}, []
    for name in (name for name in _named(connection, cypher, values) or stored if stored[name] != "new"):
        try:
            found.append(open_network(connection, name))
            if _READS_RESULT.search(cypher):
                found[-1].require_readable_result()
        except UnknownNetworkError:
            continue
        except StateError as error:
            warn(error.with_flags)
    return found
