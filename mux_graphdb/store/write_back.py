"""Write a result to Neo4j, in place of the former one: reliabilities, reconstructed links, degrees and the run.

All that belongs to one edge is written in one transaction, and a link that stays is the same relationship. So whoever
reads meanwhile finds each edge with its old links or its new ones.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import asdict, replace
from itertools import chain, pairwise

import numpy as np
import pandas as pd

from mux_graphdb.model import FLOOR, Bools, Fit, Floats, Ints
from mux_graphdb.model.evidence import row_counts
from mux_graphdb.store import access
from mux_graphdb.store.changes import create_relationships
from mux_graphdb.store.columns import batches
from mux_graphdb.store.connection import Row, Statement
from mux_graphdb.store.former import Former, Links
from mux_graphdb.store.materialize import layer_types
from mux_graphdb.store.networks import StoredNetwork
from mux_graphdb.store.patterns import NODE_BY_ID, OURS
from mux_graphdb.store.results import NO_LABEL

TOLERANCE = 0.01
EXACT_CELLS = 50_000  # up to here it costs next to nothing to write all that differs

# Each source's relationships are walked once, and a map from the other end's name gives their row.
_SOURCES = f"UNWIND range(0, size($ids) - 1) AS s WITH $ids[s] AS id, $rows[s] AS rows {NODE_BY_ID}"
_ROW = f"WHERE {OURS} WITH a, b, r, rows[b.id] AS row WHERE row IS NOT NULL"
_CELL = "WITH a, b, r, row * size($layers) + $place[toStringOrNull(r.layer)] AS at"
_EDGES = f"""
    {_SOURCES} MATCH (a)-[r:AGGREGATE]->(b) {_ROW}
    WITH a, b, r, row, row * size($layers) AS at, $starts[row] AS first, $starts[row + 1] - 1 AS last
    SET r.reliabilities = $q[at..at + size($layers)], r.label_doubts = $doubts[row]
    FOREACH (cell IN range(first, last) | CREATE (a)-[:RECONSTRUCTED {{
        layer: $layers[$layer[cell]], reliability: $q[at + $layer[cell]], observed: $observed[cell]}}]->(b))
"""
_COPY = f"""
    {_SOURCES} MATCH (a)-[r:RECONSTRUCTED]->(b) {_ROW} {_CELL} WHERE $new[at]
    CREATE (a)-[:$($types[r.layer]) {{
        layer: r.layer, reliability: r.reliability, observed: r.observed, mux_run: $run}}]->(b)
"""


def write_result(writer: access.Writer, fit: Fit, former: Former, summary: Row, tolerance: float | None) -> None:
    """Write what differs from the `former` result by more than `tolerance`. The caller finishes `reconstruct`."""
    network, evidence = writer.network, fit.evidence
    if tolerance is None:
        tolerance = TOLERANCE if fit.reliability.size > EXACT_CELLS else 0.0
    types = layer_types([*evidence.layers]) if former.copies else {}
    network.materialized = sorted({*network.materialized, *types.values()})
    network.mixed_layers = not former.comparable
    writer.begin("reconstruct")

    doubts = np.where(evidence.seen, 0 if fit.label_doubts is None else fit.label_doubts, NO_LABEL)
    edges = np.flatnonzero(_moved_edges(fit, doubts, former, tolerance))
    cost = row_counts(fit.reliability[edges] >= FLOOR) + 1 + len(evidence.layers) // 50
    parts = np.split(np.arange(len(edges)), np.flatnonzero(np.diff(np.cumsum(cost) // access.BATCH_ROWS)) + 1)
    nodes = _moved_nodes(fit, former, tolerance)
    statements = chain(
        *(_edges(network, fit, doubts, former, edges[part], int(cost[part].sum())) for part in parts if len(part)),
        *(_strays(network.name, links) for links in (former.links, former.copies) if links),
        _degrees(network.name, fit, former, nodes),
    )
    writer.add(statements, "Writing the result to Neo4j", int(cost.sum() + nodes.sum() * len(evidence.layers)))

    network.run += 1
    network.result_revision, network.mixed_layers = network.revision, False
    network.materialized = sorted(types.values()) if former.copies else network.materialized
    run = asdict(fit.run) | summary | {"tolerance": float(tolerance), "written_edges": len(edges)}
    run |= {"network": network.name, "number": network.run, "revision": network.revision, "layers": [*evidence.layers]}
    run["remarks"] = [json.dumps(remark) for remark in fit.run.remarks]  # A property cannot hold maps.
    writer.last.append(Statement("CREATE (r:MuxRun) SET r = $run, r.at = datetime()", {"run": run}))
    weights = {"network": network.name, "name": "weights", "number": network.run, "json": fit.model.to_json()}
    writer.last.append(Statement("CREATE (t:MuxRunTable) SET t = $weights", {"weights": weights}))


def _moved_edges(fit: Fit, doubts: Floats, former: Former, tolerance: float) -> Bools:
    """(edges,) Each is compared with what is stored, not with the former fit, so small changes cannot add up."""
    before, after = former.reliability, fit.reliability
    if not former.comparable:
        return np.ones(len(after), bool)
    moved = ~(np.abs(after - before) <= tolerance)
    moved |= np.abs(doubts - np.nan_to_num(former.label_doubts, nan=NO_LABEL)) > tolerance
    moved |= fit.evidence.seen != (former.label_doubts >= 0)
    moved |= ((before > 0.5) != (after > 0.5)) | ((before == 0) != (after == 0))
    for threshold in (FLOOR, 0.5, 1, (former.copies or former.links).threshold):
        moved |= (before >= threshold) != (after >= threshold)
    return (row_counts(moved) > 0) | former.links.disordered | (former.copies.disordered if former.copies else False)


def _edges(
    network: StoredNetwork, fit: Fit, doubts: Floats, former: Former, edges: Ints, cost: int
) -> Iterator[Statement]:
    """The statements of one batch of edges, which go into one transaction."""
    evidence, q, seen = fit.evidence, fit.reliability[edges], fit.evidence.state[edges] >= 0
    shared = _pairs(network.name, *evidence.nodes[evidence.ends[edges]].T) | {"layers": [*evidence.layers]}
    cells = shared | {"place": {layer: at for at, layer in enumerate(evidence.layers)}, "q": q.ravel().tolist()}
    new = (q >= FLOOR) & ~former.links.stored[edges]
    on_aggregate = evidence.on_aggregate[edges]

    statements = []
    for links in (former.links, former.copies):
        if links and links.any_stored:
            kept = (links.stored[edges] & (q >= links.threshold)).ravel().tolist()
            statements.append(Statement(_renewal(links), cells | {"kept": kept, "seen": seen.ravel().tolist()}, 0))
    row, layer = np.nonzero(new & on_aggregate[:, None])
    labelled = row_counts(seen) > 0
    doubt_lists = np.full(len(edges), None, object)
    doubt_lists[labelled] = np.fromiter(doubts[edges[labelled]].tolist(), object, labelled.sum())
    created = {"starts": np.searchsorted(row, np.arange(len(edges) + 1)).tolist(), "layer": layer.tolist()}
    created |= {"observed": seen[row, layer].tolist(), "doubts": doubt_lists.tolist()}
    statements.append(Statement(_EDGES, cells | created, 0))
    row, layer = np.nonzero(new & ~on_aggregate[:, None])
    off_aggregate = evidence.pairs(edges[row], layer).assign(reliability=q[row, layer], observed=seen[row, layer])
    for statement in create_relationships(network.name, "RECONSTRUCTED", off_aggregate):
        statements.append(replace(statement, beside=True))
    if former.copies:
        copied = (q >= former.copies.threshold) & ~former.copies.stored[edges]
        values = {"new": copied.ravel().tolist(), "types": layer_types([*evidence.layers]), "run": network.run + 1}
        statements.append(Statement(_COPY, shared | {"place": cells["place"]} | values, 0))
    yield replace(statements[0], rows=cost)
    yield from statements[1:]


def _renewal(links: Links) -> str:
    """Set the relationships whose cells are `$kept`, and delete the others on these rows."""
    return f"""
        {_SOURCES} MATCH (a)-{links.pattern}->(b) {_ROW} {_CELL}
        WHERE type(r) = 'RECONSTRUCTED' OR r.mux_run IS NOT NULL
        WITH r, at, coalesce($kept[at], false) AS kept
        FOREACH (_ IN CASE WHEN kept THEN [1] END | SET r.reliability = $q[at], r.observed = $seen[at])
        WITH r WHERE NOT kept DELETE r
    """


def _strays(name: str, links: Links) -> Iterator[Statement]:
    for part in batches(links.strays.sort_values("source")):
        nothing: Row = {"layers": [], "place": {}, "kept": [], "q": [], "seen": []}
        pairs = _pairs(name, part["source"].to_numpy(object), part["target"].to_numpy(object))
        yield Statement(_renewal(links), pairs | nothing, len(part))


def _pairs(name: str, sources: np.ndarray, targets: np.ndarray) -> Row:
    """The parameters of `_SOURCES`, for pairs that are sorted by source."""
    codes, ids = pd.factorize(sources)
    bounds, names = np.searchsorted(codes, np.arange(len(ids) + 1)).tolist(), targets.tolist()
    rows = [dict(zip(names[first:last], range(first, last), strict=True)) for first, last in pairwise(bounds)]
    return {"network": name, "ids": ids.tolist(), "rows": rows}


def _moved_nodes(fit: Fit, former: Former, tolerance: float) -> Bools:
    """(nodes,) The tolerance is relative for a degree above 1."""
    moved = former.degree_counts != len(fit.evidence.layers)
    columns = fit.degree_columns()
    allowed = tolerance * np.maximum(columns["estimated_degree"], 1)
    for name, values in columns.items():
        moved |= ~(np.abs(values - former.degrees.get(name, np.nan)) <= allowed).all(1)
    return np.asarray(moved)


def _degrees(name: str, fit: Fit, former: Former, moved: Bools) -> Iterator[Statement]:
    evidence, columns = fit.evidence, fit.degree_columns()
    size = len(evidence.layers)
    properties = "{" + ", ".join(f"{column}: ${column}[i * {size} + k]" for column in columns) + "}"
    nodes = f"UNWIND range(0, size($ids) - 1) AS i WITH *, $ids[i] AS id {NODE_BY_ID}"
    stored = f"{nodes} MATCH (a)-[r:IN_LAYER]->(l:MuxLayer) WHERE l.network = $network"
    create = f"""
        UNWIND $layers AS name MATCH (l:MuxLayer {{network: $network, name: name}}) WITH collect(l) AS layers
        {nodes} UNWIND range(0, size(layers) - 1) AS k WITH a, layers[k] AS l, i, k
        CREATE (a)-[:IN_LAYER {properties}]->(l) RETURN count(*)
    """
    complete = former.degree_counts == size
    complete &= ~np.isnan(former.degrees["degree_sd"]).any(1) if former.degrees else False
    step, place = max(access.BATCH_ROWS // size, 1), {layer: at for at, layer in enumerate(evidence.layers)}
    for in_place in (True, False):
        chosen = np.flatnonzero(moved & (complete == in_place))
        for part in (chosen[at : at + step] for at in range(0, len(chosen), step)):
            values: Row = {column: array[part].ravel().tolist() for column, array in columns.items()}
            values |= {"network": name, "layers": [*evidence.layers], "ids": evidence.nodes[part].tolist()}
            if in_place:
                query = f"{stored} WITH r, i, $place[l.name] AS k SET r = {properties}"
                yield Statement(query, values | {"place": place}, len(part) * size)
                continue
            if replaced := bool(former.degree_counts[part].any()):
                yield Statement(f"{stored} DELETE r", {"network": name, "ids": values["ids"]}, len(part) * size)
            yield Statement(create, values, len(part) * size, counted=True, beside=replaced)
