"""The store's half of an import: read what it touches, and write what it changes."""

from __future__ import annotations

from dataclasses import replace

from mux_graphdb.ingest.attributes import attribute_table
from mux_graphdb.ingest.batch import Batch
from mux_graphdb.ingest.plan import Plan
from mux_graphdb.model.tables import Contents, Rules
from mux_graphdb.store.changes import remove_layers, remove_nodes, write_changes
from mux_graphdb.store.connection import Connection, Statement
from mux_graphdb.store.networks import Network
from mux_graphdb.store.pull import TYPES, pull, pull_around, pull_layers
from mux_graphdb.store.retiring import commit_verdicts
from mux_graphdb.store.writing import Writer

# A repeat that changes nothing is counted on the first import's record.
_RECORD = """
    MERGE (i:MuxImport {network: $network, revision: $revision, digest: $digest})
    ON CREATE SET i += $record, i.at = datetime(), i.repeats = 0
    ON MATCH SET i.repeats = i.repeats + 1, i.repeated_at = datetime()
"""


def pull_touched(connection: Connection, network: Network, batch: Batch, rules: Rules) -> Contents:
    """The part of the network that the batch can change. As a rule that is the pairs which it names."""
    intent = batch.intent
    layers = {*pull_layers(connection, network.name)["name"], *batch.layers["name"]}
    everything = (
        intent.mode == "replace"
        or (intent.keep_last is not None and len(layers) > intent.keep_last)
        or rules.aggregation == "and"  # a new layer takes edges away
        or rules.aggregate_weights != network.rules.aggregate_weights
    )
    if everything:
        return replace(pull(connection, network, TYPES, events=True), rules=rules)
    return replace(pull_around(connection, network, batch.nodes["id"], batch.rows), rules=rules)


def write_import(writer: Writer, plan: Plan, sources: list[str]) -> None:
    network, batch, new, summary = writer.network, plan.batch, plan.new, plan.summary
    if summary.changed or "import" in network.pending or not writer.exists or new.rules != network.rules:
        network.revision += 1
        network.rules = new.rules
        network.attributes = sorted({*network.attributes, *new.attributes})
        network.edge_attributes = sorted({*network.edge_attributes, *attribute_table(new.edges)})
        if (timed := bool(new.edges["event_times"].notna().any())) or not writer.exists:
            network.timed = timed
        network.partial |= bool(new.edges["elsewhere"].notna().any())
        network.keyed |= "key" in new.nodes
        network.pending_import = f"{batch.digest} {', '.join(sources)}"
        writer.begin("import")
        changes, description = plan.changes, f"Writing {network.name} to Neo4j"
        if plan.first is not None:
            write_changes(writer, plan.first, description)
            commit_verdicts(writer, changes)
        write_changes(writer, changes, description)
        remove_nodes(writer, batch.nodes["id"] if batch.intent.mode == "remove" else changes["nodes"].removed["id"])
        remove_layers(writer, changes["layers"].removed["name"].tolist())
        network.pending_import = network.retiring = None
    record = {"sources": sources, "mode": batch.intent.mode, "truth": batch.intent.truth, "rows": summary.rows}
    record |= {"corrected": summary.corrected}
    for part in ("added", "updated", "removed"):
        counts = getattr(summary, part)
        record |= {part: sum(counts.values())} | {f"{kind}_{part}": count for kind, count in counts.items()}
    parameters = {"network": network.name, "revision": network.revision, "digest": batch.digest, "record": record}
    writer.add([Statement(_RECORD, parameters, 0)])
    if "import" in network.pending:
        writer.finish("import")
    writer.flush()
