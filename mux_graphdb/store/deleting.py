"""Deleting in batches: one kind of relationship, or a whole network."""

from __future__ import annotations

from mux_graphdb import progress
from mux_graphdb.errors import StateError
from mux_graphdb.messages import Message
from mux_graphdb.store import annotating, transactions
from mux_graphdb.store.connection import Row, Statement
from mux_graphdb.store.patterns import EACH_NODE, FOREIGN, read_table
from mux_graphdb.store.transactions import Writer

LABELS = (
    "MuxNode",
    "MuxLayer",
    "MuxRun",
    "MuxRunTable",
    "MuxImport",
    "MuxSimulation",
    "MuxAnalysis",
    "MuxRetiredLayer",
    "MuxAnnotated",
    "MuxAudit",
    "MuxChanges",
    "MuxCorrections",
    "MuxEdit",
)


def node_batches(writer: Writer, pattern: str) -> list[tuple[list[str], int]]:
    """Group the nodes that have relationships like `pattern` into batches of ids, each with its count of those.

    The client sends each batch, since a loop on the server would outlive a killed command and race with the next one.
    """
    columns = {"id": ("a.id", "str"), "count": (f"COUNT {{ (a){pattern}() }}", int)}
    found = read_table(writer.connection, writer.network.name, "", columns).query("count > 0")
    groups = found.groupby((found["count"].cumsum() - 1) // transactions.BATCH_ROWS)
    return [(part["id"].tolist(), int(part["count"].sum())) for _, part in groups]


def delete_relationships(writer: Writer, pattern: str, condition: str = "true", parameters: Row | None = None) -> None:
    """Delete what matches `(a)<pattern>(b)` between the network's own nodes. A small deletion is only queued."""
    batches, most = node_batches(writer, pattern), 2 * transactions.BATCH_ROWS
    delete = f"""
        {EACH_NODE} MATCH (a){pattern}(b)
        WHERE b.network = $network AND (b:MuxNode OR b:MuxLayer OR b:MuxSimulation OR b:MuxAnalysis) AND {condition}
        WITH r LIMIT $most DELETE r
    """
    shared = {"network": writer.network.name, "most": most, **(parameters or {})}
    statements = (
        Statement(delete, shared | {"ids": ids}, min(count - done, most))
        for ids, count in batches
        for done in range(0, count, most)  # more than once only for a hub
    )
    writer.add(statements, "Deleting relationships", sum(count for _, count in batches))


def drop_network(writer: Writer, force: bool) -> None:
    """Delete the writer's network. Without `force`, refuse if the user has attached relationships to it."""
    name = writer.network.name
    if not force:
        query = "MATCH (a:{} {{network: $network}}) MATCH (a)-[r]-(b) WHERE {} RETURN count(DISTINCT r) AS found"
        counts = [query.format(label, FOREIGN) for label in LABELS]
        counts.append("MATCH (:MuxNetwork {name: $network})-[r]-() RETURN count(r) AS found")
        if any(writer.connection.read(count, network=name)[0]["found"] for count in counts):
            raise StateError(
                f"Relationships of your own are attached to nodes of {name!r}, and would be deleted with them. "
                + Message("Nothing was dropped. To delete them too, add {--force}.")
            )
    if writer.network.annotate or "annotate" in writer.network.pending:
        annotating.remove_annotations(writer)
    writer.begin("drop")
    with progress.task(f"Dropping {name}"):
        delete_relationships(writer, "-[r]->")  # These go first, since one hub's could overfill a transaction.
        for label in LABELS:
            delete_nodes(writer, label)
        writer.add([Statement("MATCH (n:MuxNetwork {name: $network}) DETACH DELETE n", {"network": name})])
        writer.flush()


def delete_nodes(writer: Writer, label: str) -> None:
    """Delete the network's nodes that have this `label`, with their relationships."""
    name, size = writer.network.name, transactions.BATCH_ROWS
    match = f"MATCH (a:{label} {{network: $network}})"
    total = writer.connection.read(f"{match} RETURN count(a) AS total", network=name)[0]["total"]
    delete = f"{match} WITH a LIMIT {size} DETACH DELETE a"
    writer.add(Statement(delete, {"network": name}, min(total - done, size)) for done in range(0, total, size))
