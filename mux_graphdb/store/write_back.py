"""Write a result over the stored one: reliabilities, links, their materialized copies, degrees and the run.

The stored result is read first, so that only what has changed is written. All that belongs to one edge is written in
one transaction, and a link that stays keeps its relationship. So a reader finds each edge with either its old links or
its new ones.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise

import numpy as np
import pandas as pd

from mux_graphdb import limits, progress
from mux_graphdb.errors import InputError
from mux_graphdb.inference.fit import Fit
from mux_graphdb.ingest.keys import Keys, positions
from mux_graphdb.messages import Message
from mux_graphdb.network import FLOOR, Bools, Evidence, Floats, Ints
from mux_graphdb.network.arrays import blocks, locate
from mux_graphdb.network.evidence import row_counts
from mux_graphdb.network.tables import PAIR
from mux_graphdb.store import history, transactions
from mux_graphdb.store.changes import create_relationships
from mux_graphdb.store.checking import Damage, find_damage
from mux_graphdb.store.connection import Connection, Row, Statement
from mux_graphdb.store.deleting import delete_relationships, node_batches
from mux_graphdb.store.networks import StoredNetwork, read_run
from mux_graphdb.store.patterns import EACH_NODE, ENDS, NODE_BY_ID, OURS, copies_pattern, layer_types, read_table
from mux_graphdb.store.results import AS_JSON, NO_LABEL, packed_rows, read_degrees, read_lists
from mux_graphdb.store.side_tables import set_properties
from mux_graphdb.store.transactions import Writer, batches

TOLERANCE = 0.01
_ROWS_PER_SECOND = 120_000
EXACT_CELLS = 50_000  # Up to this many cells the default tolerance is 0, since writing them costs little.

# Each source's relationships are traversed once, and a map from the target's id gives each one's row in the batch.
_SOURCES = f"UNWIND range(0, size($ids) - 1) AS s WITH $ids[s] AS id, $rows[s] AS rows {NODE_BY_ID}"
_ROW = f"WITH a, b, r, rows[toStringOrNull(b.id)] AS row WHERE CASE WHEN row IS NOT NULL THEN {OURS} END"
# The next three are keyed by whether the result is sparse. `at` is a cell's position in a batch's flat lists. A dense
# batch lists all cells. A sparse one lists only the stored cells, those of each row from `$first[row]` on.
_CELL = {
    False: "WITH a, b, r, row * size($layers) + $place[toStringOrNull(r.layer)] AS at",
    True: "WITH a, b, r, [at IN range($first[row], $first[row + 1] - 1) WHERE $layers[$layer[at]] = r.layer][0] AS at",
}
_LISTS = {
    False: "r.reliabilities = $q[row * size($layers)..(row + 1) * size($layers)], r.label_doubts = $chances_wrong[row]",
    True: """r.mux_layers = [at IN $layer[$first[row]..$first[row + 1]] | $layers[at]],
        r.mux_reliabilities = $q[$first[row]..$first[row + 1]], r.mux_label_doubts = $chances_wrong[row]""",
}
_OTHER_LISTS = {False: "r.mux_layers, r.mux_reliabilities, r.mux_label_doubts", True: "r.reliabilities, r.label_doubts"}
_CREATE = """
    FOREACH (made IN range($starts[row], $starts[row + 1] - 1) | CREATE (a)-[:RECONSTRUCTED {
        layer: $layers[$made_in[made]], reliability: $q[$made[made]], observed: $observed[made]}]->(b))
"""
# `mux_run` tells our copies from any relationships that the user gave the same type.
_COPY = """CREATE (a)-[:$($types[r.layer]) {
    layer: r.layer, reliability: r.reliability, observed: r.observed, mux_run: $run}]->(b)"""
_COPY_ALL = f"{EACH_NODE} MATCH (a)-[r:RECONSTRUCTED]->(b) WHERE {OURS} AND r.reliability >= $threshold {_COPY}"


@dataclass(frozen=True, eq=False)
class _Links:
    """The relationships of one kind that stand for cells: RECONSTRUCTED, or the materialized types."""

    pattern: str
    threshold: float  # the least reliability of a cell that has such a relationship
    any_stored: bool
    stored: Bools  # (edges, layers) the cells that have exactly one
    inconsistent: Bools  # (edges,) those whose relationships disagree with their list of reliabilities
    orphans: pd.DataFrame  # the pairs that have such relationships, but are no longer edges


@dataclass(frozen=True, eq=False)
class StoredResult:
    """The stored result, aligned with the present evidence. Its arrays are NaN where nothing is stored."""

    reliability: Floats  # (edges, layers)
    label_doubts: Floats  # (edges, layers) the probability that each label is wrong
    comparable: bool  # the stored lists have the form and the layers that the new ones will have
    degrees: dict[str, Floats]  # (nodes, layers) by property
    degree_counts: Floats  # (nodes,) the number of each node's IN_LAYER relationships
    links: _Links
    copies: _Links | None


def read_stored_result(
    connection: Connection, network: StoredNetwork, evidence: Evidence, damage: Damage | None = None
) -> StoredResult:
    """Read the stored result for the edges, nodes and layers of `evidence`. `damage` is searched for unless given."""
    damaged = (find_damage(connection, network) if damage is None else damage).pairs
    run = (None if network.mixed_layers else read_run(connection, network)) or {}
    reliability = chances_wrong = np.broadcast_to(np.nan, evidence.shape)
    if run:
        reliability, chances_wrong = read_lists(connection, network, evidence, run, "reliabilities", "label_doubts")
    # Sparse lists name their layers, so a window that comes or goes leaves the others' links as they are.
    any_layers = network.sparse and network.materialized_threshold is None
    comparable = "tolerance" in run and (any_layers or run["layers"] == [*evidence.layers])
    comparable &= run.get("sparse", False) == network.sparse
    threshold = None if "materialize" in network.pending else network.materialized_threshold
    patterns = ["[r:IN_LAYER]", "[r:RECONSTRUCTED]"]
    if threshold is not None:
        patterns.append(copies_pattern(network.materialized))
    counts = _out_degrees(connection, network.name, evidence, patterns)
    read_links = partial(_read_links, connection, network.name, evidence, reliability, damaged)
    links, copies = read_links(patterns[1], counts[1], FLOOR), None
    if threshold is not None:
        copies = read_links(patterns[2], counts[2], threshold)
        # A new layer can take over another's type, and a relationship cannot change its type.
        before, after = layer_types(run.get("layers", [])), layer_types([*evidence.layers])
        copies.stored[:, [before.get(layer) != kind for layer, kind in after.items()]] = False
    degrees = read_degrees(connection, network, evidence) if comparable else {}
    return StoredResult(reliability, chances_wrong, comparable, degrees, counts[0], links, copies)


def _out_degrees(connection: Connection, name: str, evidence: Evidence, patterns: list[str]) -> Floats:
    """(patterns, nodes) how many relationships of each pattern leave each node. The server stores these numbers."""
    counts = {pattern: (f"COUNT {{ (a)-{pattern}->() }}", float) for pattern in patterns}
    found = read_table(connection, name, "", {"id": ("a.id", "str"), **counts})
    return np.asarray(found.set_index("id").reindex(evidence.nodes, fill_value=0).to_numpy().T)


def _read_links(
    connection: Connection,
    name: str,
    evidence: Evidence,
    q: Floats,
    damaged: pd.DataFrame,
    pattern: str,
    counts: Floats,
    least: float,
) -> _Links:
    """The relationships of this `pattern`, which the cells should have whose stored reliability `q` reaches `least`.

    They are read only at the sources of `damaged` pairs, and at nodes whose `counts` of them are not as expected.
    """
    keys, source, expected = Keys.of(evidence), evidence.ends[:, 0], q >= least
    suspect = (np.bincount(source, expected.sum(1), len(counts)) != counts) | keys.nodes.isin(damaged["source"])
    suspect |= evidence.rule.unknown_off_aggregate & (counts > 0)  # Under AND, links off the aggregate are in no list.
    body = f"MATCH (a)-{pattern}->(b) WHERE {OURS} AND (type(r) = 'RECONSTRUCTED' OR r.mux_run IS NOT NULL)"
    columns = {**ENDS, "layer": ("coalesce(toStringOrNull(r.layer), '')", "str")}
    found = read_table(connection, name, body, columns, evidence.nodes[suspect & (counts > 0)].tolist())

    edge, layer = locate(evidence.keys, keys.pair(found)), positions(keys.layers, found["layer"])
    stored, known = (expected & ~suspect[source, None]).astype(np.int16), (edge >= 0) & (layer >= 0)
    np.add.at(stored.ravel(), edge[known] * keys.width + layer[known], 1)
    inconsistent = (stored != expected).any(1) | np.isin(evidence.keys, keys.pair(damaged))
    inconsistent[edge[(edge >= 0) & (layer < 0)]] = True
    orphans = found.loc[edge < 0, PAIR].drop_duplicates()
    return _Links(pattern, least, bool(counts.any()), stored == 1, inconsistent, orphans)


def is_mostly_empty(fit: Fit) -> bool:
    """Whether sparse storage, which omits the reliabilities and degrees below `FLOOR`, would save much."""
    needed, cells = (
        sum(_counts_above_floor(fit)),
        (len(fit.evidence.ends) + len(fit.evidence.nodes)) * len(fit.evidence.layers),
    )
    return cells - needed > max(4 * EXACT_CELLS, 3 * needed)


def check_size(fit: Fit, sparse: bool) -> None:
    """Refuse a result that has too many relationships to store."""
    links, degrees = _counts_above_floor(fit)
    count = links + (degrees if sparse else len(fit.evidence.nodes) * len(fit.evidence.layers))
    if count > limits.RESULT_RELATIONSHIPS:
        raise InputError(
            f"The result has {count:,} relationships, and the limit is {limits.RESULT_RELATIONSHIPS:,}. Nothing was "
            + Message("stored. Use fewer layers (a longer {--window}), or a part of the network (mux subset).")
        )


def _counts_above_floor(fit: Fit) -> tuple[int, int]:
    """How many reliabilities reach the floor, and how many degrees."""
    links, degrees = (np.count_nonzero(part >= FLOOR) for part in (fit.reliability, fit.evidence.per_node(fit.degree)))
    return int(links), int(degrees)


def tolerance_of(network: StoredNetwork, evidence: Evidence) -> float:
    """How far a stored reliability may differ from the fitted one before it is rewritten."""
    usual = TOLERANCE if evidence.state.size > EXACT_CELLS else 0.0
    return usual if network.tolerance is None else network.tolerance


def write_result(
    writer: Writer, fit: Fit, former: StoredResult, summary: Row, changes: Iterable[Statement] = ()
) -> None:
    """Write what differs from the `former` result by more than the tolerance, and then the history's `changes`.

    The caller finishes `reconstruct`.
    """
    network, evidence = writer.network, fit.evidence
    summary = summary | {"tolerance": float(tolerance := tolerance_of(network, evidence))}
    tolerance /= 4 if fit.run.updated else 1  # An update's own error may be the other three quarters.
    types = layer_types([*evidence.layers]) if former.copies else {}
    network.materialized = sorted({*network.materialized, *types.values()})
    network.mixed_layers, network.watch = not former.comparable, None
    writer.begin("reconstruct")

    changed = [_changed_edges(fit, block, former, tolerance, network.sparse) for block in blocks(*evidence.shape)]
    edges = np.flatnonzero(np.concatenate(changed))
    cost = row_counts(fit.reliability >= FLOOR)[edges] + 1 + len(evidence.layers) // (500 if network.sparse else 50)
    columns = fit.degree_columns()
    degrees = columns["estimated_degree"] >= FLOOR * network.sparse  # those that are stored
    nodes = np.flatnonzero(_changed_nodes(columns, degrees, former, tolerance))

    def of_edges(at: Ints) -> Iterator[Statement]:
        for part in _split(at, cost[at]):
            yield from _edge_statements(network, fit, former, edges[part], int(cost[part].sum()))

    def of_nodes(at: Ints) -> Iterator[Statement]:
        return _degree_statements(network, evidence, columns, degrees, former, nodes[at])

    totals = int(cost.sum()), int(degrees[nodes].sum())
    estimate = progress.about(f"{sum(totals):,} relationships", sum(totals) / _ROWS_PER_SECOND)
    with progress.task(f"Writing the result to Neo4j{estimate}", sum(totals)) as advance:
        writer.spread(evidence.ends[edges], of_edges, totals[0], advance)
        writer.add(chain(*(_delete_orphans(network.name, links) for links in (former.links, former.copies) if links)))
        writer.spread(np.column_stack([nodes, nodes]), of_nodes, totals[1], advance)

    writer.add(changes)
    network.run += 1
    network.result_revision, network.mixed_layers = network.revision, False
    network.materialized = sorted(types.values()) if former.copies else network.materialized
    _write_run(writer, fit, summary | {"written_edges": len(edges), "stored_degrees": int(degrees.sum())})


def _write_run(writer: Writer, fit: Fit, summary: Row) -> None:
    """Queue the `MuxRun` and its side tables for the last transaction."""
    network, evidence = writer.network, fit.evidence
    run = fit.run.as_dict() | summary
    run |= {"sparse": network.sparse, "stored_links": int(np.count_nonzero(fit.reliability >= FLOOR))}
    run |= {"unlabelled_edges": int(np.count_nonzero(row_counts(evidence.state > 0) == 0))}
    run |= {"network": network.name, "number": network.run, "revision": network.revision, "layers": [*evidence.layers]}
    run |= {name: [json.dumps(entry) for entry in run[name]] for name in AS_JSON}
    run["stored_spreads"] = fit.run.quick  # The degrees' variances are an earlier fit's, and cannot be recomputed.
    former_tables = "MATCH (t:MuxRunTable {network: $network}) WHERE t.number IS NOT NULL DETACH DELETE t"
    writer.last.append(Statement(former_tables, {"network": network.name}))
    checked = "MATCH (n:MuxNetwork {name: $run.network}) SET n.checked_at = datetime()"
    writer.last.append(Statement(f"{checked} CREATE (r:MuxRun) SET r = $run, r.at = datetime()", {"run": run}))
    tables: dict[str, Row] = {
        "weights": {"json": fit.to_json()},
        "rows": {"parquet": packed_rows(fit)},
        "links": {"arrow": history.packed_links(fit)},
    }
    for name, table in tables.items():
        if all(table.values()):
            key = {"network": network.name, "name": name, "number": network.run}
            writer.last.append(set_properties("MuxRunTable", key, table))


def _split(items: Ints, cost: Ints | Floats) -> list[Ints]:
    """Cut `items` into batches whose `cost` in rows is about that of one transaction."""
    return (
        np.split(items, np.flatnonzero(np.diff(np.cumsum(cost) // transactions.BATCH_ROWS)) + 1) if len(items) else []
    )


def _as_stored(fit: Fit, edges: Ints | slice, sparse: bool) -> tuple[Floats, Floats, Bools]:
    """(edges, layers) the reliabilities and the probabilities of wrong labels as stored, and which are listed."""
    q, seen = fit.reliability[edges].astype(float), fit.evidence.state[edges] >= 0
    chances_wrong = np.where(
        seen, 0 if fit.label_doubts is None else fit.label_doubts[edges], 0 if sparse else NO_LABEL
    )
    listed = (q >= FLOOR) | (chances_wrong >= FLOOR) | (not sparse)
    return q * listed, chances_wrong * listed, listed


def _changed_edges(fit: Fit, block: slice, former: StoredResult, tolerance: float, sparse: bool) -> Bools:
    """Which edges of a `block` must be written. They are compared with what is stored, so errors cannot add up."""
    before, former_chances_wrong = former.reliability[block], former.label_doubts[block]
    if not former.comparable:
        return np.ones(len(before), bool)
    if sparse:  # A sparse list omits a new layer, which therefore counts as 0.
        listed = (row_counts(~np.isnan(before)) > 0)[:, None]
        before, former_chances_wrong = (
            np.where(listed, np.nan_to_num(part), part) for part in (before, former_chances_wrong)
        )
    after, chances_wrong, _ = _as_stored(fit, block, sparse)
    changed = ~(np.abs(after - before) <= tolerance)
    changed |= np.abs(chances_wrong - np.nan_to_num(former_chances_wrong, nan=NO_LABEL)) > tolerance
    changed |= (
        (chances_wrong > 0) != (former_chances_wrong > 0)
        if sparse
        else (chances_wrong >= 0) != (former_chances_wrong >= 0)
    )
    changed |= ((before > 0.5) != (after > 0.5)) | ((before == 0) != (after == 0))
    for threshold in (FLOOR, 0.5, 1, (former.copies or former.links).threshold):
        changed |= (before >= threshold) != (after >= threshold)
    inconsistent = former.links.inconsistent[block] | (former.copies.inconsistent[block] if former.copies else False)
    return (row_counts(changed) > 0) | inconsistent


def _edge_statements(
    network: StoredNetwork, fit: Fit, former: StoredResult, edges: Ints, cost: int
) -> Iterator[Statement]:
    """The statements of one batch of edges, which go into one transaction."""
    evidence, sparse, seen = fit.evidence, network.sparse, fit.evidence.state[edges] >= 0
    (q, chances_wrong, listed), layers = _as_stored(fit, edges, sparse), [*evidence.layers]
    first = np.append(0, np.cumsum(row_counts(listed)))
    shared = _pairs(network.name, *evidence.nodes[evidence.ends[edges]].T) | {"layers": layers}
    if sparse:
        shared |= {"first": first.tolist(), "layer": np.nonzero(listed)[1].tolist()}
    else:
        shared |= {"place": {layer: at for at, layer in enumerate(layers)}}
    cells, new = shared | {"q": q[listed].tolist()}, (q >= FLOOR) & ~former.links.stored[edges]
    on_aggregate = evidence.on_aggregate[edges]

    statements = []
    for links in (former.links, former.copies):
        if links and links.any_stored:
            kept = {"kept": (links.stored[edges] & (q >= links.threshold))[listed].tolist()}
            statements.append(
                Statement(_update_or_delete(links, sparse), cells | kept | {"seen": seen[listed].tolist()}, 0)
            )
    made = new & on_aggregate[:, None]
    (row, layer), labelled, flat = np.nonzero(made), row_counts(seen) > 0, chances_wrong[listed].tolist()
    created = {"starts": np.searchsorted(row, np.arange(len(edges) + 1)).tolist(), "made_in": layer.tolist()}
    created |= {"made": np.flatnonzero(made[listed]).tolist(), "observed": seen[made].tolist()}
    bounds = zip(pairwise(first.tolist()), labelled.tolist(), strict=True)
    created["chances_wrong"] = [flat[start:end] if has_labels else None for (start, end), has_labels in bounds]
    cleared = f"REMOVE {_OTHER_LISTS[sparse]}" if network.run and not former.comparable else ""
    query = f"{_SOURCES} MATCH (a)-[r:AGGREGATE]->(b) {_ROW} SET {_LISTS[sparse]} {cleared} {_CREATE}"
    statements.append(Statement(query, cells | created, 0))
    row, layer = np.nonzero(new & ~on_aggregate[:, None])
    off_aggregate = evidence.pairs(edges[row], layer).assign(reliability=q[row, layer], observed=seen[row, layer])
    for statement in create_relationships(network.name, "RECONSTRUCTED", off_aggregate):
        statements.append(replace(statement, beside=True))
    if former.copies:
        copied = (q >= former.copies.threshold) & ~former.copies.stored[edges]
        values = {"new": copied[listed].tolist(), "types": layer_types(layers), "run": network.run + 1}
        query = f"{_SOURCES} MATCH (a)-[r:RECONSTRUCTED]->(b) {_ROW} {_CELL[sparse]} WHERE $new[at] {_COPY}"
        statements.append(Statement(query, shared | values, 0))
    yield replace(statements[0], rows=cost)
    yield from statements[1:]


def _update_or_delete(links: _Links, sparse: bool) -> str:
    """Set the relationships whose cells are `$kept`, and delete the others on these rows."""
    return f"""
        {_SOURCES} MATCH (a)-{links.pattern}->(b) {_ROW} {_CELL[sparse]}
        WHERE type(r) = 'RECONSTRUCTED' OR r.mux_run IS NOT NULL
        WITH r, at, coalesce($kept[at], false) AS kept
        FOREACH (_ IN CASE WHEN kept THEN [1] END | SET r.reliability = $q[at], r.observed = $seen[at])
        WITH r WHERE NOT kept DELETE r
    """


def _delete_orphans(name: str, links: _Links) -> Iterator[Statement]:
    for part in batches(links.orphans.sort_values("source")):
        nothing: Row = {"layers": [], "place": {}, "kept": [], "q": [], "seen": []}
        pairs = _pairs(name, part["source"].to_numpy(object), part["target"].to_numpy(object))
        yield Statement(_update_or_delete(links, False), pairs | nothing, len(part))
        # The pair may still be an edge, outside the result's span of time.
        cleared = f"{_SOURCES} MATCH (a)-[r:AGGREGATE]->(b) {_ROW} REMOVE {', '.join(_OTHER_LISTS.values())}"
        yield Statement(cleared, pairs, 0)


def _pairs(name: str, sources: np.ndarray, targets: np.ndarray) -> Row:
    """The parameters of `_SOURCES`, for pairs that are sorted by source."""
    codes, ids = pd.factorize(sources)
    bounds, names = np.searchsorted(codes, np.arange(len(ids) + 1)).tolist(), targets.tolist()
    rows = [dict(zip(names[first:last], range(first, last), strict=True)) for first, last in pairwise(bounds)]
    return {"network": name, "ids": ids.tolist(), "rows": rows}


def _changed_nodes(columns: dict[str, Floats], stored: Bools, former: StoredResult, tolerance: float) -> Bools:
    """(nodes,) which have a `stored` degree that must be written. Above a degree of 1 the tolerance is relative."""
    changed = former.degree_counts != stored.sum(1)
    allowed = tolerance * np.maximum(columns["estimated_degree"], 1)
    for name, values in columns.items():
        changed |= (stored & ~(np.abs(values - former.degrees.get(name, np.nan)) <= allowed)).any(1)
    return np.asarray(changed)


def _degree_statements(
    network: StoredNetwork,
    evidence: Evidence,
    columns: dict[str, Floats],
    stored: Bools,
    former: StoredResult,
    changed: Ints,
) -> Iterator[Statement]:
    """Write the degrees of the `changed` nodes: in place where a node has all layers, and else by replacing them."""
    name, size = network.name, len(evidence.layers)
    properties = "{" + ", ".join(f"{column}: ${column}[at]" for column in columns) + "}"
    nodes = f"UNWIND range(0, size($ids) - 1) AS i WITH *, $ids[i] AS id {NODE_BY_ID}"
    present = f"{nodes} MATCH (a)-[r:IN_LAYER]->(l:MuxLayer) WHERE l.network = $network"
    create = f"""
        UNWIND $layers AS name MATCH (l:MuxLayer {{network: $network, name: name}}) WITH collect(l) AS layers
        {nodes} UNWIND range($first[i], $first[i + 1] - 1) AS at WITH a, layers[$layer[at]] AS l, at
        WHERE size(layers) = size($layers) CREATE (a)-[:IN_LAYER {properties}]->(l) RETURN count(*)
    """
    complete = (former.degree_counts == size) & stored.all(1)
    complete &= ~np.isnan(former.degrees["degree_sd"]).any(1) if former.degrees else False
    place, counts = {layer: at for at, layer in enumerate(evidence.layers)}, stored.sum(1)
    for in_place in (True, False):
        chosen = changed[complete[changed] == in_place]
        for part in _split(chosen, np.maximum(counts, former.degree_counts)[chosen]):
            values: Row = {column: array[part][stored[part]].tolist() for column, array in columns.items()}
            values |= {"network": name, "layers": [*evidence.layers], "ids": evidence.nodes[part].tolist()}
            rows = int(counts[part].sum())
            if in_place:
                query = f"{present} WITH r, i * {size} + $place[l.name] AS at SET r = {properties}"
                yield Statement(query, values | {"place": place}, rows)
                continue
            if replaced := bool(former.degree_counts[part].any()):
                yield Statement(f"{present} DELETE r", {"network": name, "ids": values["ids"]}, rows)
            values |= {"first": [0, *np.cumsum(counts[part]).tolist()], "layer": np.nonzero(stored[part])[1].tolist()}
            yield Statement(create, values, rows, counted=True, beside=replaced)


def materialize(writer: Writer, layers: list[str], threshold: float | None) -> dict[str, str]:
    """Copy the links that reach `threshold` into a relationship type per layer or, with None, delete the copies.

    The caller finishes the command `materialize`.
    """
    network, types = writer.network, {} if threshold is None else layer_types(layers)
    former = network.materialized
    network.materialized, network.materialized_threshold = sorted({*former, *types.values()}), threshold
    writer.begin("materialize")
    if former:
        delete_relationships(writer, f"-{copies_pattern(former)}->", "r.mux_run IS NOT NULL")
    if types:
        if "reconstruct" in network.pending:
            writer.flush()  # The queued links must be stored before they can be counted.
        batches = node_batches(writer, "-[r:RECONSTRUCTED]->")
        parameters = {"network": network.name, "threshold": threshold, "types": types, "run": network.run}
        statements = (Statement(_COPY_ALL, parameters | {"ids": ids}, rows) for ids, rows in batches)
        writer.add(statements, "Materializing layers", sum(rows for _, rows in batches))
    network.materialized = sorted(types.values())
    return types
