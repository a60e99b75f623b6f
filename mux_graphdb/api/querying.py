"""Looking at what is stored: the list of networks, one network's facts, and queries. It loads no numerics."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from fnmatch import fnmatchcase
from typing import Any, TypedDict, cast

import pandas as pd

from mux_graphdb.api.session import Session
from mux_graphdb.errors import InputError, StateError, UnknownNetworkError, check_choice, check_layer, warn
from mux_graphdb.limits import Aggregation, Measure, Status
from mux_graphdb.messages import Message
from mux_graphdb.store import networks, queries
from mux_graphdb.store.access import open_network
from mux_graphdb.store.checking import is_checked
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.networks import read_outcome
from mux_graphdb.store.schema import named_queries
from mux_graphdb.store.side_tables import read_properties

_COLUMNS = ["name", "status", "nodes", "edges", "layers", "observations", "truth_links", "checked"]
_READS_RESULT = re.compile(r"RECONSTRUCTED|IN_LAYER|LAYER_|reliabilities|label_doubts")
_OF_A_RUN = re.compile(f"{_READS_RESULT.pattern}|OUTCOME|MuxAnalysis")
_OF_OURS = re.compile(r"Mux|AGGREGATE|OBSERVED|SURVEYED_IN|RESPONDENT_IN|RECONSTRUCTED|IN_LAYER|LAYER_|\bnetwork\b")
_LABELLED = re.compile(r"[(\[]\s*\w*\s*:")
_SIMULATED = {  # by named query, the process that it reads and the command that stores it
    "at_risk": ("percolation", "Run: mux simulate percolation NET --write"),
    "most_visited": ("walk", "Run: mux simulate walk NET --write"),
    "most_exposed": ("spread", "Run: mux simulate spread NET --write"),
    "most_affected": ("closure", "Run: mux simulate closure NET --node N --write"),
    "most_critical": ("critical", "Run: mux simulate closure NET --write"),
}
_ANALYSED = {  # by named query, the command that stores what it reads
    "central": "Run: mux centrality {network} --measure {measure} --write",
    "communities": "Run: mux communities {network} --write",
    "missing": "Run: mux missing {network} --write",
    "forecast": "Run: mux forecast {network} --write",
}


def matching(db: Session, *patterns: str) -> list[str]:
    """Find networks by their names.

    Args:
        *patterns: names, or patterns like `town-*`, with `*`, `?` and `[...]` as in a shell. A network's own name
            is never taken for a pattern.

    Returns:
        The names, each once.

    Raises:
        UnknownNetworkError: if a pattern fits none.
    """
    names, found = [row["name"] for row in networks.list_networks(db.connection)], []
    for pattern in patterns:
        if pattern in names or not set(pattern) & set("*?["):
            found.append(pattern)
        elif fitting := [name for name in names if fnmatchcase(name, pattern)]:
            found += fitting
        else:
            raise UnknownNetworkError(f"No network's name fits {pattern!r}. `mux list` shows them.")
    return list(dict.fromkeys(found))


def synced_networks(db: Session) -> list[str]:
    """List the networks that `sync` can follow.

    Returns:
        The names of those that were imported with `cypher`.
    """
    return [row["name"] for row in networks.list_networks(db.connection) if row["synced"]]


def statuses(connection: Connection, names: list[str] | None = None) -> dict[str, str]:
    """Each network's status. For those of these `names`, or all, it allows for edits in Cypher."""
    found = {row["name"]: row["status"] for row in networks.list_networks(connection)}
    for name in (name for name, status in found.items() if status == "current" and (names is None or name in names)):
        with suppress(UnknownNetworkError, StateError):  # It has just been dropped, or a newer release stored it.
            found[name] = open_network(connection, name, result=True).status
    return found


def list_networks(db: Session, check: bool = False) -> pd.DataFrame:
    """List the stored networks.

    Args:
        check: search for edits by other clients, where the status would otherwise be "unchecked".

    Returns:
        A row for each: name, status, nodes, edges, layers, observations, truth_links, and whether it is `checked`.
    """
    tally, rows = networks.tally(db.connection), list[dict[str, Any]]()
    for row in networks.list_networks(db.connection):
        counts, layers = _counts(db.connection, row, tally), networks.layer_names(db.connection, row["name"])
        status = _status(db.connection, row["name"], check) if row["status"] == "current" else row["status"]
        rows.append(row | counts | {"layers": len(layers), "status": status, "checked": status != "unchecked"})
    return pd.DataFrame(rows, columns=_COLUMNS)


def _status(connection: Connection, name: str, check: bool) -> str:
    """The present status of a network that is stored as current."""
    try:
        network = open_network(connection, name, result=check)
    except (UnknownNetworkError, StateError) as error:  # It has just been dropped, or cannot be opened.
        warn(error.with_flags)
        return "unchecked"
    return network.status if check or is_checked(connection, network) else "unchecked"


def _counts(connection: Connection, row: dict[str, Any], tally: list[int]) -> dict[str, int]:
    """A network's counts. They are remembered while the database's `tally` is the same."""
    key, state = row["identity"] or "", [row["writes"], tally]
    with suppress(ValueError):
        if (former := json.loads(connection.recall(key) or "{}")).get("state") == state:
            return dict(former["counts"])
    counts = networks.count_contents(connection, row["name"])
    if key:
        connection.remember(key, json.dumps({"state": state, "counts": counts}))
    return counts


class NetworkInfo(TypedDict):
    """What `Database.show` gives.

    Attributes:
        name: the network's.
        status: `new` before a reconstruction, `stale` after a change, `incomplete` after a write that was cut short.
        nodes: how many there are.
        edges: how many the aggregate has.
        observations: the cells that are known.
        answers: those of them that a person has decided.
        truth_links: the links of the truth, if there is one.
        surveyed: the pairs of a node and a layer that were surveyed.
        respondents: the nodes that named all their links, in some layer or in all.
        layers: their names, in order.
        aggregation: how layers make edges.
        directed: whether edges have a direction.
        aggregate_weights: whether edges weigh what their true links do.
        window: the length of a layer in time, if layers are time windows.
        timezone: that of the windows.
        interchange: the metres within which stops are one node.
        allowed: rows of a layer and the types of source and target that it can join.
        symmetric: the layers whose links go both ways.
        exclusive: whether every edge is in exactly one layer.
        sparse: whether results are stored without their values below 0.01.
        known: whether every link is on record.
        layer_by: what makes a layer, if an import has said so.
        corrections: how many lasting rows and answers on rows overrule later rows.
        attributes: the names of the nodes' attributes.
        edge_attributes: those of the edges'.
        queries: the Cypher that `Database.sync` runs.
        settings: those that are remembered and not as at first, by the names of their parameters.
        last_sync: when a sync last succeeded, in ISO 8601.
        last_error: why a later sync or snapshot failed, or that it was cut short. None after a success.
        max_removed: the limit on what a snapshot or a sync may remove, if one was given.
        max_error: the limit on a sync's expected error, if any.
        prefix: of the properties that a sync annotates with.
        revision: it rises with each change of the inputs.
        schema_version: of the stored form.
        unfinished: the commands that were cut short.
        materialized: the relationship types of the layers.
        run: the properties of the latest `MuxRun`, if its result is whole.
    """

    name: str
    status: Status
    nodes: int
    edges: int
    observations: int
    answers: int
    truth_links: int
    surveyed: int
    respondents: int
    layers: list[str]
    aggregation: Aggregation
    directed: bool
    aggregate_weights: bool
    window: str | None
    timezone: str | None
    interchange: float | None
    allowed: list[list[str]]
    symmetric: list[str]
    exclusive: bool
    sparse: bool
    known: bool
    layer_by: str | None
    corrections: int
    attributes: list[str]
    edge_attributes: list[str]
    queries: list[str]
    settings: dict[str, Any]
    last_sync: str | None
    last_error: str | None
    max_removed: float | None
    max_error: float | None
    prefix: str
    revision: int
    schema_version: int
    unfinished: list[str]
    materialized: list[str]
    run: dict[str, Any] | None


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


def show(db: Session, name: str) -> NetworkInfo:
    """Describe a network.

    Args:
        name: the network's.

    Returns:
        Its counts, layers, rules, status and latest run.
    """
    network = open_network(db.connection, name, result=True)
    found = {
        "name": name,
        "status": network.status,
        **networks.count_contents(db.connection, name),
        "answers": networks.count_answers(db.connection, name),
        "layers": networks.layer_names(db.connection, name),
        **{name: value for name, value in asdict(network.rules).items() if name != "declared"},
        **{"allowed": [], "symmetric": [], "exclusive": False} | json.loads(network.rules.declared or "{}"),
        "sparse": network.sparse,
        "layer_by": network.layer_by,
        "corrections": network.corrections,
        "attributes": network.attributes,
        "edge_attributes": networks.edge_attributes_in_use(db.connection, network),
        "queries": [query.get("cypher") or query["nodes_cypher"] for query in map(json.loads, network.queries)],
        "settings": network.settings(),
        **read_outcome(db.connection, name),
        **{key: getattr(network, key) for key in ("max_removed", "max_error", "prefix")},
        "revision": network.revision,
        "schema_version": network.schema_version,
        "unfinished": network.pending,
        "materialized": network.materialized,
        "run": None if {*network.pending} - {"annotate"} else networks.read_run(db.connection, network),
    }
    return cast(NetworkInfo, found)


def query(db: Session, cypher: str, parameters: Mapping[str, Any] | None = None, write: bool = False) -> Rows:
    """Run Cypher.

    Args:
        cypher: a query, or the name of one that comes with the package, such as "hubs".
        parameters: the values of its `$names`.
        write: let it change the database.

    Returns:
        A dict per row, in which nodes and relationships are their properties.

    Raises:
        InputError: if Neo4j refuses the query, or it could write without `write`.

    Examples:
        >>> import mux_graphdb
        >>> with mux_graphdb.connect() as db:
        ...     db.query("RETURN $n + 1 AS next", {"n": 1})
        [{'next': 2}]
    """
    values = dict(parameters or {})
    found, read = None, list[networks.StoredNetwork]()
    if re.fullmatch(r"[\w-]*(\.cypher)?", cypher):
        named = named_queries()
        if (found := named.get(cypher.removesuffix(".cypher").replace("-", "_"))) is None:
            raise InputError(f"There is no named query {cypher!r}. There are: {', '.join(named)}.")
        cypher, values = found.text, found.bind(values)
        network = open_network(db.connection, values["network"])
        values, read = _checked(db.connection, network, cypher, values), [network] if _OF_A_RUN.search(cypher) else []
    elif _READS_RESULT.search(cypher) or (re.search(r"\bstatus\b", cypher) and "MuxNetwork" in cypher and not write):
        read = _with_results(db.connection, cypher, values)
    columns, found_rows = queries.run_query(db.connection, cypher, values, write)
    if found and not found_rows:
        warn(_why_empty(db.connection, found.name, values))
    # This marks the results that the query has made stale, as far as its text tells. Their next reader finds the rest.
    if write and (_OF_OURS.search(cypher) or not _LABELLED.search(cypher)):
        statuses(db.connection, _named(db.connection, cypher, values) or None)
    rows = Rows(found_rows)
    rows.columns = columns
    rows.notes = [
        f"From run {network.run} of {network.name!r}. `mux show` tells whether other clients have edited it since."
        for network in read
        if not write and not is_checked(db.connection, network)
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
                + Message("To use a network that is fully known, import it with {--known} in place of {--truth}.")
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
        if not networks.are_connected(connection, values["network"], values["from"], values["to"]):
            return f"No edges of any layer lead from {values['from']!r} to {values['to']!r}. " + Message(
                "If the network is a timetable, import it with {--interchange 300} to allow for walking."
            )
        within = f" in the layer {values['layer']!r}" if "layer" in values else ""
        way = "Lower it" if within else "Leave it out"
        threshold = values["threshold"]
        return f"The two are connected, but not by links{within} that reach the threshold of {threshold:g}. {way}."
    if query in _ANALYSED:
        return f"No such analysis is stored. {_ANALYSED[query].format(**values)}"
    if query == "changes":
        return "No link changed between those runs, or the history does not hold them. `mux changes` tells which."
    if "threshold" in values:
        return f"No link there reaches the threshold of {values['threshold']:g}."
    if "on" not in values:
        return "No node has that in its id or names." if "text" in values else f"Nothing in the network fits {query}."
    process, command = _SIMULATED[query]
    key = {"network": values["network"], "process": process, "on": values["on"]}
    if not read_properties(connection, "MuxSimulation", key, "complete").get("complete"):
        return f"No such simulation is stored on the {values['on']}. {command}"
    if process == "percolation":
        return Message("The mutual component is empty, so there is nothing to rank. Simulate with {--component any}.")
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
