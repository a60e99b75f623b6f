"""A network's `MuxNetwork` node, which holds its rules, state and settings, and small queries about a network."""

from __future__ import annotations

import difflib
import json
import math
import uuid
from collections.abc import Collection
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import pandas as pd

from mux_graphdb.errors import DatabaseError, StaleWarning, StateError, UnknownNetworkError, warn
from mux_graphdb.limits import Status
from mux_graphdb.messages import Message
from mux_graphdb.network.names import NAMING, SPACES, find_nodes
from mux_graphdb.network.tables import RULES, Contents, Rules, natural_order
from mux_graphdb.store import schema
from mux_graphdb.store.connection import Connection, Row, Statement
from mux_graphdb.store.patterns import ALL_NODES, EACH_NODE, EDITED, IS_ANSWER, OURS

_CHANGES_INPUT = ("drop", "import", "observe")
SETTINGS = (
    *("layer_by", "unlabelled", "keep", "keep_last", "changed_rows", "max_removed", "max_error"),
    *("annotate", "prefix", "sparse", "tolerance"),
)
_NETWORK = "MATCH (n:MuxNetwork {name: $name})"
_SCORES = ("accuracy", "precision", "recall", "auc", "log_loss", "ece", "edge_error")


@dataclass
class StoredNetwork:
    """A `MuxNetwork` node. Each field, and each field of `rules`, is stored as the property of that name."""

    name: str
    rules: Rules = field(default_factory=Rules)
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)  # tells it from a dropped one of the same name
    revision: int = 0  # counts the changes to the inputs
    result_revision: int | None = None  # the revision that the stored result was computed from
    digest: str | None = None  # of the inputs at that revision, to detect edits in Cypher
    watch: str | None = None  # `Connection.watch` at the time when the result was last checked
    mixed_layers: bool = False  # an unfinished run has left lists on some edges that follow other layers
    run: int = 0  # the number of the latest run
    writes: int = 0  # counts the saves of this node, so that readers and stale writers detect a concurrent write
    pending: list[str] = field(default_factory=list)  # commands that began to write and have not finished
    pending_import: str | None = None  # of an unfinished import: its digest, and then its sources
    retiring: list[str] | None = None  # the layers that an unfinished import has begun to delete
    attributes: list[str] = field(default_factory=list)  # the node properties that were imported
    edge_attributes: list[str] = field(default_factory=list)  # the properties of edges that were ever imported
    timed: bool = False  # some edges may have events of their own
    scoped: bool = False  # its nodes are named with the scopes of their ids, as in Person:1
    scopes: list[str] = field(default_factory=list)  # the scopes that its ids were imported with
    corrections: int = 0  # the number of lasting rows and of answers on rows
    since: int | None = None  # the span of time that the result is of, in microseconds
    until: int | None = None
    has_rows: bool = False  # some edges may hold their parallel rows
    has_repeats: bool = False  # some rows may share their ends, layer and time
    has_truth: bool = False
    named_layers: list[str] = field(default_factory=list)  # those that were named explicitly, which a sync keeps
    queries: list[str] = field(default_factory=list)  # that `mux sync` runs, as JSON
    partial: bool = False  # layers were left out, and some edges may be only there
    keyed: bool = False  # nodes hold the typed `key` of the user's own graph
    materialized: list[str] = field(default_factory=list)  # relationship types
    materialized_threshold: float | None = None
    schema_version: int = schema.SCHEMA_VERSION
    # The rest are settings. Each of `SETTINGS` is the flag of that name.
    layer_by: str | None = None
    unlabelled: str | None = None
    keep: str | None = None
    keep_last: int | None = None
    changed_rows: str | None = None
    max_removed: float | None = None
    max_error: float | None = None
    annotate: bool = False
    prefix: str = "mux_"
    sparse: bool = False
    dense: bool = False  # --no-sparse was given, so the result never becomes sparse automatically
    tolerance: float | None = None
    fit_options: str = "{}"  # those that `reconstruct` was given, as JSON
    readings: str = "{}"  # by header, the flags that its tables came with, as JSON

    def __post_init__(self) -> None:
        self.edited = False  # the server has marked an edit by another client since the last run
        self.inputs: Contents | None = None  # cached by a check for edits, so that the next pull need not read them
        self.unstored_run: Row = {}  # what a migration would add to its run, if this user could write

    @property
    def status(self) -> Status:
        if self.pending:
            return "incomplete"
        if self.result_revision is None:
            return "new"
        return "current" if self.up_to_date else "stale"

    @property
    def up_to_date(self) -> bool:
        """Whether the result is complete and of the present inputs. The annotations may still lag behind it."""
        return self.result_revision == self.revision and self.pending in ([], ["annotate"])

    @property
    def stale(self) -> bool:
        return self.result_revision not in (None, self.revision)

    @property
    def pending_sources(self) -> str:
        return (self.pending_import or "").partition(" ")[2]

    def properties(self) -> Row:
        flat = asdict(self)
        rules: Row = flat.pop("rules")
        return flat | rules | {"status": self.status}

    @classmethod
    def of(cls, stored: Row) -> StoredNetwork:
        def known(kind: Any) -> Row:
            return {part.name: stored[part.name] for part in fields(kind) if part.name in stored}

        return cls(**known(cls), rules=Rules(**known(Rules)))

    def settings(self) -> Row:
        """The settings that differ from their defaults, by the names of their parameters."""
        found = {name: value for name in SETTINGS if (value := getattr(self, name)) != getattr(StoredNetwork, name)}
        found |= {"sparse": False} if self.dense else {}
        readings = json.loads(self.readings)
        return found | dict(json.loads(self.fit_options)) | ({"readings": readings} if readings else {})

    def forget(self, names: Collection[str] | None = None) -> None:
        """Reset the settings with these `names`, or all. A flag for reading tables is reset for every header."""

        def kept(flags: Row) -> Row:
            return {name: value for name, value in flags.items() if names is not None and name not in names}

        for name in SETTINGS if names is None else set(SETTINGS) & set(names):
            setattr(self, name, getattr(StoredNetwork, name))
        self.dense &= names is not None and "sparse" not in names
        self.fit_options = json.dumps(kept(json.loads(self.fit_options)))
        readings = {} if "readings" in (names or ()) else json.loads(self.readings)
        self.readings = json.dumps({header: kept(flags) for header, flags in readings.items() if kept(flags)})

    def require_inputs(self, *resuming: str) -> None:
        """Refuse a network whose inputs are half written, except by a command that the caller is `resuming`."""
        self._require(tuple(command for command in _CHANGES_INPUT if command not in resuming))

    def require_result(self, *resuming: str) -> None:
        """Refuse a network with no result or an unfinished command, unless `resuming` that. Warn if it is stale."""
        self._require(tuple(command for command in self.pending if command not in (*resuming, "annotate")))
        if self.result_revision is None:
            raise StateError(f"{self.name!r} has not been reconstructed yet. Run: mux reconstruct {self.name}")
        self.warn_if_stale()

    def require_readable_result(self) -> None:
        """As `require_result`, but only warn of a result that is being replaced, since each edge is consistent."""
        if {*self.pending} - {"annotate"} != {"reconstruct"} or self.result_revision is None:
            self.require_result()
            return
        warn(
            f"The result of {self.name!r} is incomplete: some edges have their new links, and the others their former "
            f"ones. If no `mux reconstruct {self.name}` is running, it was cut short: run it again.",
            StaleWarning,
        )

    def warn_if_stale(self) -> None:
        if self.stale:
            cause = f"The result of {self.name!r} is stale: its data has changed."
            warn(f"{cause} Run: mux reconstruct {self.name}", StaleWarning)

    def _require(self, finished: tuple[str, ...]) -> None:
        for command in (command for command in finished if command in self.pending):
            way = f"Run `mux {command} {self.name}` again as before"
            if command == "import" and self.pending_sources == "mux sync":
                way = f"Run `mux sync {self.name}` again"
            elif command == "import":
                way = f"Run the import of {self.pending_sources} again, "
                way += Message("or import with {--force} to keep the part that it wrote")
            cause = f"{self.name!r} is incomplete: `mux {command}` was cut short, or is still running. "
            raise StateError(cause + way + ".")


def find_network(connection: Connection, name: str) -> StoredNetwork | None:
    """The network `name` as it is stored, or None. One that a newer release stored, or a malformed one, is refused."""
    query = f"MATCH (n:MuxNetwork {{name: $name}}) RETURN properties(n) AS stored, {EDITED} AS edited"
    rows = connection.read(query, name=name)
    if not rows:
        return None
    stored = rows[0]["stored"]
    if type(version := stored.get("schema_version", 1)) is int and version > schema.SCHEMA_VERSION:
        raise StateError(
            f"{name!r} was stored by a newer mux-graphdb (schema_version {version}; this one knows "
            f"{schema.SCHEMA_VERSION}). Upgrade mux-graphdb to open it."
        )
    for part in (*fields(StoredNetwork), *fields(Rules)):
        if part.name in stored and not _is_of_type(stored[part.name], str(part.type)):
            raise StateError(
                f"The MuxNetwork {name!r} has {part.name} = {repr(stored[part.name])[:200]}, which is not of the type "
                f"{str(part.type).removesuffix(' | None')}. Correct it in Cypher."
            )
    network = StoredNetwork.of(stored)
    network.edited = rows[0]["edited"]
    network.revision += network.edited and network.result_revision == network.revision
    return network


def _is_of_type(value: object, annotation: str) -> bool:
    """Whether a property, which any client may have set, fits its field."""
    if annotation.startswith("list[str]"):
        return isinstance(value, list) and all(isinstance(item, str) for item in value)
    if annotation == "Aggregation":
        return isinstance(value, str) and value in RULES
    return isinstance(value, str if annotation.startswith("str") else int | float)


def unknown_network(connection: Connection, name: str) -> UnknownNetworkError:
    near = difflib.get_close_matches(name, [row["name"] for row in list_networks(connection)], 1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    advice = "`mux list` shows them, and `mux import` makes one."
    return UnknownNetworkError(f"There is no network {name!r}.{hint} {advice}")


def list_networks(connection: Connection) -> list[Row]:
    query = """
        MATCH (n:MuxNetwork) WHERE n.name IS :: STRING NOT NULL
        RETURN n.name AS name, toStringOrNull(n.status) AS status, toStringOrNull(n.identity) AS identity,
               toIntegerOrNull(n.writes) AS writes, n.queries <> [] AS synced ORDER BY name
    """
    return connection.read(query)


def tally(connection: Connection) -> list[int]:
    """How many of our nodes and relationships the whole database holds, from the server's count store."""
    types = ("AGGREGATE", "OBSERVED", "LINK", "SURVEYED_IN", "RESPONDENT_IN")
    parts = ["MATCH (x:MuxNode)", *(f"MATCH (:MuxNode)-[x:{name}]->()" for name in types)]
    return [row["x"] for row in connection.read(" UNION ALL ".join(f"{part} RETURN count(x) AS x" for part in parts))]


def read_run(connection: Connection, network: StoredNetwork) -> Row | None:
    """The properties of the run whose result is stored. One with malformed sizes is treated as deleted."""
    if network.result_revision is None:
        return None
    query = """
        MATCH (r:MuxRun {network: $network, number: $number})
        WHERE r.layers IS :: LIST<STRING> NOT NULL AND [r.stored_degrees, r.stored_links] IS :: LIST<INTEGER>
        RETURN r {.*, at: toStringOrNull(r.at)} AS run
    """
    rows = connection.read(query, network=network.name, number=network.run)
    return rows[0]["run"] | network.unstored_run if rows else None


def imported_files(connection: Connection, name: str) -> list[str]:
    """The paths of all that the network was imported from."""
    query = "MATCH (i:MuxImport {network: $name}) UNWIND coalesce(i.paths, i.sources) AS path RETURN DISTINCT path"
    return [row["path"] for row in connection.read(query, name=name)]


def count_answers(connection: Connection, name: str) -> int:
    query = f"{ALL_NODES} MATCH (a)-[r:OBSERVED]->(b) WHERE {OURS} AND {IS_ANSWER} RETURN count(r) AS n"
    return int(connection.read(query, network=name)[0]["n"])


def run_times(connection: Connection, name: str) -> list[tuple[int, int]]:
    """Each run's number, and its time in microseconds since 1970."""
    query = "MATCH (r:MuxRun {network: $name}) RETURN r.number AS number, r.at.epochMillis * 1000 AS at"
    return [(row["number"], row["at"]) for row in connection.read(query, name=name)]


def layer_names(connection: Connection, name: str) -> list[str]:
    """Time windows in their order, then the other layers by name."""
    query = "MATCH (l:MuxLayer {network: $name}) RETURN toStringOrNull(l.name) AS name, l.start AS start"
    rows = [row for row in connection.read(f"{query} ORDER BY start", name=name) if row["name"] is not None]
    windows = [row["name"] for row in rows if row["start"]]
    return windows + natural_order(row["name"] for row in rows if not row["start"])


def layer_sizes(connection: Connection, name: str) -> dict[str, int]:
    """How many links are on record in each layer that has any."""
    query = f"""
        {ALL_NODES} MATCH (a)-[r:OBSERVED|LINK]->(b) WHERE {OURS} AND coalesce(r.present, true) = true
        RETURN toStringOrNull(r.layer) AS layer, count(r) AS links
    """
    return {row["layer"]: row["links"] for row in connection.read(query, network=name)}


def count_contents(connection: Connection, name: str) -> Row:
    """The numbers of the network's nodes, edges, observations, true links, surveys and respondents."""
    query = f"""
        {ALL_NODES} RETURN count(a) AS nodes,
            sum(COUNT {{ (a)-[:AGGREGATE]->(b) WHERE {OURS} }}) AS edges,
            sum(COUNT {{ (a)-[:OBSERVED]->(b) WHERE {OURS} }}) AS observations,
            sum(COUNT {{ (a)-[:LINK]->(b) WHERE {OURS} }}) AS truth_links,
            sum(COUNT {{ (a)-[:SURVEYED_IN]->(:MuxLayer) }}) AS surveyed,
            count(CASE WHEN EXISTS {{ (a)-[:RESPONDENT_IN]->(:MuxLayer) }} THEN 1 END) AS respondents
    """
    return connection.read(query, network=name)[0]


def edge_attributes_in_use(connection: Connection, network: StoredNetwork) -> list[str]:
    """Those of the imported attributes that some edge still has."""
    query = f"""
        UNWIND $names AS name WITH name WHERE EXISTS {{
            MATCH (:MuxNode {{network: $network}})-[r:AGGREGATE]->(b) WHERE {OURS} AND r[name] IS NOT NULL }}
        RETURN name ORDER BY name
    """
    return [row["name"] for row in connection.read(query, network=network.name, names=network.edge_attributes)]


def node_names(connection: Connection, name: str) -> pd.DataFrame:
    """A row per node: its id, and those of the columns of `NAMING` that some node has."""
    columns = ", ".join(f"collect([toStringOrNull(n.{column})]) AS {column}" for column in ("id", *NAMING))
    (found,) = connection.read(f"MATCH (n:MuxNode {{network: $name}}) RETURN {columns}", name=name)
    nodes = pd.DataFrame({column: [value for (value,) in values] for column, values in found.items()}, dtype="str")
    return nodes[["id", *(column for column in NAMING if nodes[column].notna().any())]]


def stored_ids(connection: Connection, name: str, ids: Collection[str]) -> list[str]:
    """Those of the `ids` that are nodes of the network."""
    return [row["id"] for row in connection.read(f"{EACH_NODE} RETURN id", network=name, ids=[*ids])]


def has_odd_names(connection: Connection, name: str) -> bool:
    """Whether some node's id has a spelling that an import would normalise, as 2.0 has."""
    odd = "a.id ENDS WITH '.0' OR a.id IS NOT NFC NORMALIZED OR any(space IN $spaces WHERE a.id CONTAINS space)"
    return bool(connection.read(f"{ALL_NODES} WHERE {odd} RETURN 1 LIMIT 1", network=name, spaces=list(SPACES)))


def pairs_if_small(connection: Connection, name: str, most: int) -> pd.DataFrame | None:
    """The source and target of every edge, or None if there are more than `most`."""
    query = f"""
        {ALL_NODES} MATCH (a)-[:AGGREGATE]->(b) WHERE {OURS} WITH a, b LIMIT $most + 1
        WITH collect(a.id) AS source, collect(b.id) AS target WHERE size(source) <= $most RETURN source, target
    """
    rows = connection.read(query, network=name, most=most)
    return pd.DataFrame(rows[0], dtype="str") if rows else None


def find_node(connection: Connection, name: str, text: str) -> str:
    """The id of the node that has this id, label or name."""
    return (stored_ids(connection, name, [text]) or find_nodes(node_names(connection, name), [text]))[0]


def outcome(network: StoredNetwork, error: str | None, synced: bool = True) -> Statement:
    """Record a sync's or a snapshot's success, or its `error`, on the network's node, with the limits in force."""
    kept = {"last_error": error and str(error), "max_removed": network.max_removed, "max_error": network.max_error}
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
    """Set these `properties` on the run whose result is stored."""
    query = "MATCH (r:MuxRun {network: $network, number: $number}) SET r += $properties"
    return Statement(query, {"network": network.name, "number": network.run, "properties": properties}, 0)


def keep_evaluation(connection: Connection, network: StoredNetwork, evaluation: Row) -> None:
    """Store the overall scores of an `Evaluation.to_dict` with the run, and those of its layers as JSON."""

    def defined(scores: Row) -> Row:
        return {name: None if math.isnan(scores[name]) else scores[name] for name in _SCORES if name in scores}

    layers = {part["layer"]: defined(part) for part in evaluation["layers"]}
    kept = defined(evaluation) | {"evaluated_against": evaluation["against"], "evaluation": json.dumps(layers)}
    with suppress(DatabaseError):  # A read-only user still gets the scores.
        connection.commit([note_on_run(network, kept | {"evaluated_threshold": float(evaluation["threshold"])})])


def latest_reconstructed(connection: Connection) -> str | None:
    """The name of the network that has the latest run."""
    rows = connection.read("MATCH (r:MuxRun) RETURN r.network AS name ORDER BY r.at DESC LIMIT 1")
    return rows[0]["name"] if rows else None


def are_connected(connection: Connection, name: str, first: str, last: str) -> bool:
    """Whether edges lead from the `first` node to the `last`."""
    query = """
        MATCH (net:MuxNetwork {name: $network})
        MATCH (a:MuxNode {network: $network, id: $first}), (b:MuxNode {network: $network, id: $last})
        WITH a, b, net.directed AS directed LIMIT 1
        MATCH SHORTEST 1 (a) ((x)-[r:AGGREGATE]-() WHERE NOT directed OR startNode(r) = x)+ (b) RETURN 1
    """
    return bool(connection.read(query, network=name, first=first, last=last))


def previous_run(connection: Connection, name: str, skipped: int = 1) -> Row:
    """The `reason` and the `remarks` of the run before the `skipped` latest ones. Empty if there is none."""
    query = """
        MATCH (r:MuxRun {network: $name}) WITH r ORDER BY r.number DESC SKIP $skipped LIMIT 1
        RETURN r.reason AS reason, coalesce(r.remarks, []) AS remarks
    """
    rows = connection.read(query, name=name, skipped=skipped)
    return {"reason": rows[0]["reason"], "remarks": list(map(json.loads, rows[0]["remarks"]))} if rows else {}
