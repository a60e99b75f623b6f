"""The database side of an import: read what it touches, write what it changes, and recover from a kill."""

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
    deduplicate_edges,
    held_nodes,
    remove_layers,
    remove_nodes,
    update_relationships,
    write_changes,
)
from mux_graphdb.store.connection import Connection, Row, Statement
from mux_graphdb.store.deleting import delete_nodes, delete_relationships
from mux_graphdb.store.networks import StoredNetwork
from mux_graphdb.store.patterns import ENDS, OURS, read_table
from mux_graphdb.store.pull import digest_of, pull, pull_around, pull_inputs, pull_layers
from mux_graphdb.store.side_tables import write_ledger, write_row_order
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
    """The part of the network that `batch` can change, and whether that is all of it. Usually it is only its pairs."""
    request = batch.request
    if request.mode == "overwrite":
        return pull_overwritten(connection, network, rules), True
    layers = {*pull_layers(connection, network.name)["name"], *batch.layers["name"]}
    everything = (
        request.mode == "replace"
        or request.runs_queries
        or batch.row_answers is not None
        or (request.mode != "remove" and bool(request.keep or len(layers) > (request.keep_last or len(layers))))
        or (batch.rows["id"] != "").any()  # The stored row with an id may have other ends.
        or not rules.rule.link_implies_edge  # Under AND a new layer takes edges away.
        or rules.aggregate_weights != network.rules.aggregate_weights
        or batch.surveyed["respondent"].any()  # Respondents affect edges that the batch does not name.
        # So do a constraint, a node's type and a symmetric link.
        or rules.declared != network.rules.declared
        or bool(rules.constraints.allowed and type_column(batch.nodes))
        or bool(rules.constraints.symmetric)
    )
    if everything:
        return replace(pull(connection, network, PAIR_TABLES, events=True), rules=rules), True
    return replace(pull_around(connection, network, batch.nodes["id"], batch.rows), rules=rules), False


def keep_referenced_nodes(connection: Connection, plan: Plan) -> Plan:
    """`plan` without removing the nodes that have relationships of the user's own. They only cease to be listed."""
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
    """Carry out `plan`, and record it with its `sources` and the absolute `paths` of the files among them."""
    network, batch, new, summary = writer.network, plan.batch, plan.new, plan.summary
    mode = batch.request.mode
    whole = batch.request.starts_anew or mode in ("subset", "sync")  # `new` is the whole network.
    write_ledger(writer, plan.ledger)  # It comes first, since a rerun after a kill could not tell what was corrected.
    if plan.row_order is not None:
        write_row_order(writer, plan.row_order)
    if summary.changed or "import" in network.pending or not writer.exists or new.rules != network.rules:
        network.revision += 1
        direction_changed = writer.exists and new.rules.directed != network.rules.directed
        features = _features_in_use(new, batch)
        # Until the import is finished, the network may hold both its old contents and its new ones.
        for name, value in features.items():
            former = getattr(network, name)
            setattr(network, name, sorted({*former, *value}) if isinstance(value, list) else former or value)
        network.pending_import = f"{batch.digest} {', '.join(sources)}"
        if direction_changed:  # With another direction, no stored pair means what it did, and neither does the result.
            network.result_revision = None
            writer.begin("import")
            delete_relationships(writer, "-[r:AGGREGATE|LINK|OBSERVED|RECONSTRUCTED|IN_LAYER]->")
        network.rules = new.rules
        writer.begin("import")
        changes, description = plan.changes, f"Writing {network.name} to Neo4j"
        if plan.first is not None:
            write_changes(writer, plan.first, description)
            _commit_to_retiring(writer, changes)
        write_changes(writer, changes, description)
        gone = batch.nodes if mode == "remove" else changes["nodes"].removed
        remove_nodes(writer, gone["id"], even_listed=whole)
        remove_layers(writer, changes["layers"].removed["name"].tolist())
        network.pending_import = network.retiring = None
        vars(network).update(features if whole else {})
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


def _features_in_use(new: Contents, batch: Batch) -> Row:
    """The fields of `StoredNetwork` that say which optional properties the `new` contents have."""
    with_events = [new.edges] if new.rules.window else [new.edges, new.observed]  # A window is its labels' time.
    repeats = batch.stores_rows and bool(batch.rows.query("own").duplicated([*CELL, "time"]).any())
    return {
        "attributes": [name for name in new.attributes if new.nodes[name].notna().any()],
        "edge_attributes": [*attribute_table(new.edges)],
        "timed": any(frame["event_times"].notna().any() for frame in with_events),
        "has_rows": bool(new.edges[ROWS].notna().any()),
        "has_repeats": repeats or any(has_repeats(getattr(new, kind)) for kind in PAIR_TABLES),
        "partial": bool(new.edges["elsewhere"].notna().any()),
        "keyed": "key" in new.nodes,
        "has_truth": not new.links.empty,
    }


def pull_overwritten(connection: Connection, network: StoredNetwork, rules: Rules) -> Contents:
    """The contents that an import with these `rules` overwrites. If the direction changes, no pair is read."""
    kinds = PAIR_TABLES if rules.directed == network.rules.directed else ()
    return replace(pull(connection, network, kinds, events=True), rules=rules)


def clear_edit_marks(writer: Writer) -> None:
    """Delete the watcher's marks of other clients' edits. The caller must then read the network, to see them."""
    network = writer.network
    if network.edited:
        network.watch, network.edited = None, False  # From now on, edits must be found by reading the network.
        writer.finish()
        delete_nodes(writer, "MuxEdit")
        writer.flush()


def settle_edits(writer: Writer) -> Contents:
    """Read the inputs of a fit, store the edges that follow from edits in Cypher, and set the network's digest."""
    connection, network = writer.connection, writer.network
    stored = pull_inputs(connection, network)
    present = digest_of(stored, network)
    if network.up_to_date and network.digest != present:
        network.revision += 1
    contents = with_implied_edges(stored, network.has_truth)
    if contents is stored and stored.irregular.empty and not stored.unstored_layers:
        network.digest = present
        return contents
    deduplicate_edges(writer, stored.edges.merge(stored.irregular))
    write_changes(writer, difference(stored, contents), f"Following edits to {network.name}")
    writer.finish()
    return settle_edits(writer)


def _commit_to_retiring(writer: Writer, changes: dict[str, Change]) -> None:
    """Store the edges' new `declared`, `elsewhere` and `count`, before `changes` that retire layers are written.

    These values are computed from observations that are about to be deleted, so a rerun after a kill could not compute
    them again. They are therefore first staged on the edges, as `next_*`. Setting `retiring` is the commit point: after
    it a rerun applies the staged values, and before it a rerun discards them.
    """
    edges = changes["edges"]
    ruled_out = edges.removed[edges.removed["declared"]].assign(declared=False)
    staged = pd.concat([edges.updated, ruled_out])[[*PAIR, *_NEXT]]
    _update(writer, staged.rename(columns=_NEXT))
    writer.network.retiring = changes["layers"].removed["name"].tolist()
    writer.begin("import")
    _unstage(writer, staged)


def recover(writer: Writer) -> None:
    """After an interrupted import, finish retiring layers if it was committed to that, or discard staged values."""
    network = writer.network
    if "import" not in network.pending or "drop" in network.pending:
        return
    staged = _read_staged(writer)
    _unstage(writer, staged if network.retiring else staged[PAIR])
    writer.flush()
    if network.retiring:
        old = pull(writer.connection, network, PAIR_TABLES, events=True)
        changes = difference(old, keep_layers(old, set(old.layers["name"]) - set(network.retiring), has_elsewhere=True))
        write_changes(writer, changes, f"Retiring windows of {network.name}")
        remove_nodes(writer, changes["nodes"].removed["id"])
        remove_layers(writer, network.retiring)
        network.retiring = None
        writer.finish()


def _unstage(writer: Writer, edges: pd.DataFrame) -> None:
    """Remove the staged values from these `edges`, and set the table's other columns in the same transaction."""
    _update(writer, edges.assign(**dict.fromkeys(_NEXT.values())))


def _update(writer: Writer, edges: pd.DataFrame) -> None:
    writer.add(update_relationships(writer.network.name, "AGGREGATE", edges, writer.network.rules.directed))


def _read_staged(writer: Writer) -> pd.DataFrame:
    numbers = {name: (f"coalesce(r.{_NEXT[name]}, NaN)", float) for name in ("elsewhere", "count")}
    columns = {**ENDS, "declared": ("r.next_declared", bool), **numbers}
    body = f"MATCH (a)-[r:AGGREGATE]->(b) WHERE {OURS} AND r.next_declared IS NOT NULL"
    return table("edges", read_table(writer.connection, writer.network.name, body, columns))[[*columns]]
