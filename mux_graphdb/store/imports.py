"""The store's half of an import: reading what it touches, writing what it changes, and finishing after a kill."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from mux_graphdb.ingest.batch import Batch
from mux_graphdb.ingest.conversion import with_implied_edges
from mux_graphdb.ingest.difference import Change, difference
from mux_graphdb.ingest.edge_rows import attribute_table, has_repeats
from mux_graphdb.ingest.import_plan import Plan
from mux_graphdb.ingest.subnetworks import keep_layers
from mux_graphdb.network.tables import CELL, PAIR, PAIR_TABLES, ROWS, Contents, Rules, table, type_column
from mux_graphdb.store.changes import (
    held_nodes,
    remove_layers,
    remove_nodes,
    straighten_edges,
    update_relationships,
    write_changes,
)
from mux_graphdb.store.connection import Connection, Statement
from mux_graphdb.store.deleting import delete_nodes, delete_relationships
from mux_graphdb.store.networks import StoredNetwork
from mux_graphdb.store.patterns import ALL_NODES, OURS, gather, paged
from mux_graphdb.store.pull import digest_of, pull, pull_around, pull_inputs, pull_layers
from mux_graphdb.store.side_tables import write_arrivals, write_ledger
from mux_graphdb.store.transactions import Writer

# A repeat that changes nothing is counted on the first import's record.
_RECORD = """
    MERGE (i:MuxImport {network: $network, revision: $revision, digest: $digest})
    ON CREATE SET i += $record, i.at = datetime(), i.repeats = 0
    ON MATCH SET i.repeats = i.repeats + 1, i.repeated_at = datetime()
    SET i.paths = [path IN coalesce(i.paths, []) WHERE NOT path IN $paths] + $paths
"""
_NEXT = {name: f"next_{name}" for name in ("declared", "elsewhere", "count")}


def pull_touched(connection: Connection, network: StoredNetwork, batch: Batch, rules: Rules) -> tuple[Contents, bool]:
    """The part of the network that the batch can change, and whether that is all. As a rule it is the pairs named."""
    request = batch.request
    if request.mode == "overwrite":
        return pull_overwritten(connection, network, rules), True
    layers = {*pull_layers(connection, network.name)["name"], *batch.layers["name"]}
    everything = (
        request.mode == "replace"
        or request.runs_queries
        or batch.row_answers is not None
        or (request.mode != "remove" and bool(request.keep or len(layers) > (request.keep_last or len(layers))))
        or (batch.rows["id"] != "").any()  # The row of an id may have had other ends.
        or not rules.rule.link_implies_edge  # a new layer takes edges away
        or batch.surveyed["respondent"].any()  # they speak of edges that the batch does not name
        or rules.aggregate_weights != network.rules.aggregate_weights
        # A constraint, a node's type and a symmetric link each speak of edges that the batch does not name.
        or rules.declared != network.rules.declared
        or bool(rules.constraints.allowed and type_column(batch.nodes))
        or bool(rules.constraints.symmetric)
    )
    if everything:
        return replace(pull(connection, network, PAIR_TABLES, events=True), rules=rules), True
    return replace(pull_around(connection, network, batch.nodes["id"], batch.rows), rules=rules), False


def sparing_held_nodes(connection: Connection, plan: Plan) -> Plan:
    """The plan without the removal of nodes that the user's own graph holds on to, which only cease to be listed."""
    nodes, summary = plan.changes["nodes"], plan.summary
    held = nodes.removed["id"].isin(held_nodes(connection, summary.network, nodes.removed["id"]))
    if not held.any():
        return plan
    unlisted = nodes.removed[held & nodes.removed["listed"]].assign(listed=False)
    new = replace(plan.new, nodes=pd.concat([plan.new.nodes, nodes.removed[held].assign(listed=False)]))
    nodes = replace(nodes, removed=nodes.removed[~held], updated=pd.concat([nodes.updated, unlisted]))
    counts = summary.updated | {"nodes": len(nodes.updated)}, summary.removed | {"nodes": len(nodes.removed)}
    updated, removed = ({kind: count for kind, count in part.items() if count} for part in counts)
    summary = replace(summary, updated=updated, removed=removed)
    return replace(plan, new=new, changes=plan.changes | {"nodes": nodes}, summary=summary)


def write_import(writer: Writer, plan: Plan, sources: list[str], paths: Sequence[str] = ()) -> None:
    """Carry out `plan`, and record it with its `sources` and the whole `paths` of the files among them."""
    network, batch, new, summary = writer.network, plan.batch, plan.new, plan.summary
    mode = batch.request.mode
    whole = batch.request.starts_anew or mode in ("subset", "sync")  # `new` is all that there will be
    write_ledger(writer, plan.ledger)  # It comes first, since a rerun would not find what has been corrected.
    if plan.arrivals is not None:
        write_arrivals(writer, plan.arrivals)
    if summary.changed or "import" in network.pending or not writer.exists or new.rules != network.rules:
        network.revision += 1
        turned = writer.exists and new.rules.directed != network.rules.directed
        # Under a window a label's times only repeat its layer.
        with_events = [new.edges] if new.rules.window else [new.edges, new.observed]
        holds = {
            "attributes": [name for name in new.attributes if new.nodes[name].notna().any()],
            "edge_attributes": [*attribute_table(new.edges)],
            "timed": any(frame["event_times"].notna().any() for frame in with_events),
            "has_rows": bool(new.edges[ROWS].notna().any()),
            "has_repeats": any(has_repeats(getattr(new, kind)) for kind in PAIR_TABLES)
            or (batch.stores_rows and bool(batch.rows.query("own").duplicated([*CELL, "time"]).any())),
            "partial": bool(new.edges["elsewhere"].notna().any()),
            "keyed": "key" in new.nodes,
            "has_truth": not new.links.empty,
        }
        # Until the import is finished, the network may hold what it did as well as what it will.
        for name, value in holds.items():
            former = getattr(network, name)
            setattr(network, name, sorted({*former, *value}) if isinstance(value, list) else former or value)
        network.pending_import = f"{batch.digest} {', '.join(sources)}"
        if turned:
            _clear(writer)
        network.rules = new.rules
        writer.begin("import")
        changes, description = plan.changes, f"Writing {network.name} to Neo4j"
        if plan.first is not None:
            write_changes(writer, plan.first, description)
            commit_verdicts(writer, changes)
        write_changes(writer, changes, description)
        gone = batch.nodes if mode == "remove" else changes["nodes"].removed
        remove_nodes(writer, gone["id"], even_listed=whole)
        remove_layers(writer, changes["layers"].removed["name"].tolist())
        network.pending_import = network.retiring = None
        vars(network).update(holds if whole else {})
    record = {"sources": sources, "mode": mode, "truth": bool(batch.rows["truth"].any()), "rows": summary.rows}
    record |= {"corrected": summary.corrected}
    for part in ("added", "updated", "removed"):
        counts = getattr(summary, part)
        record |= {part: sum(counts.values())} | {f"{kind}_{part}": count for kind, count in counts.items()}
    parameters = {"network": network.name, "revision": network.revision, "digest": batch.digest, "record": record}
    writer.add([Statement(_RECORD, parameters | {"paths": list(paths)}, 0)])
    if "import" in network.pending or writer.unsaved:
        writer.finish("import")
    writer.flush()


def _clear(writer: Writer) -> None:
    """Where the direction changes, no stored pair means what it did, and neither does the result."""
    writer.network.result_revision = None
    writer.begin("import")
    delete_relationships(writer, "-[r:AGGREGATE|LINK|OBSERVED|RECONSTRUCTED|IN_LAYER]->")


def pull_overwritten(connection: Connection, network: StoredNetwork, rules: Rules) -> Contents:
    """All that a network holds, as an import with these rules that takes its place will find it."""
    kinds = PAIR_TABLES if rules.directed == network.rules.directed else ()
    return replace(pull(connection, network, kinds, events=True), rules=rules)


def take_in_edits(writer: Writer) -> None:
    """Delete the marks of other clients' edits. The caller then reads the network, and so sees all that they did."""
    network = writer.network
    if network.edited:
        network.watch, network.edited = None, False  # Until a run has mended the result, only a search can tell.
        writer.finish()
        delete_nodes(writer, "MuxEdit")
        writer.flush()


def settle_edits(writer: Writer) -> Contents:
    """The inputs of a fit, once what follows from edits in Cypher is stored too. The network gets their digest."""
    connection, network = writer.connection, writer.network
    stored = pull_inputs(connection, network)
    present = digest_of(stored, network)
    if network.up_to_date and network.digest != present:
        network.revision += 1
    contents = with_implied_edges(stored, network.has_truth)
    if contents is stored and stored.irregular.empty and not stored.unstored_layers:
        network.digest = present
        return contents
    straighten_edges(writer, stored.edges.merge(stored.irregular))
    write_changes(writer, difference(stored, contents), f"Following edits to {network.name}")
    writer.finish()
    return settle_edits(writer)


def commit_verdicts(writer: Writer, changes: dict[str, Change]) -> None:
    """Store what becomes of each declared edge, before the `changes` that take layers away are written.

    That is judged from the evidence that is about to be deleted, and cannot be judged again from half of it. So these
    verdicts are first stored beside the edges, as `next_*`. Only then does `retiring` name the layers, and from there
    on a rerun follows the stored verdicts.
    """
    edges = changes["edges"]
    ruled_out = edges.removed[edges.removed["declared"]].assign(declared=False)
    verdicts = pd.concat([edges.updated, ruled_out])[[*PAIR, *_NEXT]]
    _update(writer, verdicts.rename(columns=_NEXT))
    writer.network.retiring = changes["layers"].removed["name"].tolist()
    writer.begin("import")
    _clear_verdicts(writer, verdicts)


def recover(writer: Writer) -> None:
    """If an import was cut short, finish the retiring that it was committed to, or forget its verdicts."""
    network = writer.network
    if "import" not in network.pending or "drop" in network.pending:
        return
    verdicts = _stored_verdicts(writer)
    _clear_verdicts(writer, verdicts if network.retiring else verdicts[PAIR])
    writer.flush()
    if network.retiring:
        old = pull(writer.connection, network, PAIR_TABLES, events=True)
        changes = difference(old, keep_layers(old, set(old.layers["name"]) - set(network.retiring), has_elsewhere=True))
        write_changes(writer, changes, f"Retiring windows of {network.name}")
        remove_nodes(writer, changes["nodes"].removed["id"])
        remove_layers(writer, network.retiring)
        network.retiring = None
        writer.finish()


def _clear_verdicts(writer: Writer, edges: pd.DataFrame) -> None:
    """Take the stored verdicts off the edges, which get the table's other columns in the same transaction."""
    _update(writer, edges.assign(**dict.fromkeys(_NEXT.values())))


def _update(writer: Writer, edges: pd.DataFrame) -> None:
    writer.add(update_relationships(writer.network.name, "AGGREGATE", edges, writer.network.rules.directed))


def _stored_verdicts(writer: Writer) -> pd.DataFrame:
    numbers = {name: f"coalesce(r.{_NEXT[name]}, NaN)" for name in ("elsewhere", "count")}
    columns = {"source": "a.id", "target": "b.id", "declared": "r.next_declared", **numbers}
    query = paged(ALL_NODES, f"MATCH (a)-[r:AGGREGATE]->(b) WHERE {OURS} AND r.next_declared IS NOT NULL", columns)
    types = {"source": "str", "target": "str", "declared": bool, "elsewhere": float, "count": float}
    return table("edges", gather(writer.connection.stream(query, network=writer.network.name), types))[[*columns]]
