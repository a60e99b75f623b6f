"""Write a result back, and read it again."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, fields, replace
from itertools import chain, pairwise

import numpy as np
import pandas as pd

from mux_graphdb.errors import StateError
from mux_graphdb.ingest.keys import Keys, positions
from mux_graphdb.model import FLOOR, Evidence, Fit, Floats, Run
from mux_graphdb.model.arrays import locate
from mux_graphdb.store import writing
from mux_graphdb.store.changes import create_relationships
from mux_graphdb.store.connection import Connection, Row, Statement
from mux_graphdb.store.deleting import delete_relationships
from mux_graphdb.store.networks import Network
from mux_graphdb.store.pull import ALL_NODES, NODE_BY_ID, OURS, gather, paged

# Each source's edges are walked once, and a map from the other end's name gives their row.
_WRITE_EDGES = f"""
    UNWIND range(0, size($ids) - 1) AS s WITH $ids[s] AS id, $rows[s] AS rows {NODE_BY_ID}
    MATCH (a)-[e:AGGREGATE]->(b) WHERE {OURS}
    WITH a, b, e, rows[b.id] AS row WHERE row IS NOT NULL
    WITH a, b, e, row * size($layers) AS at, $starts[row] AS first, $starts[row + 1] - 1 AS last
    SET e.reliabilities = $q[at..at + size($layers)]
    FOREACH (cell IN range(first, last) | CREATE (a)-[:RECONSTRUCTED {{
        layer: $layers[$layer[cell]], reliability: $q[at + $layer[cell]], observed: $observed[cell]}}]->(b))
"""


def write_result(writer: writing.Writer, fit: Fit, summary: Row) -> None:
    """Replace the former result. The caller finishes the command `reconstruct`."""
    network, evidence = writer.network, fit.evidence
    network.result_revision = None
    writer.begin("reconstruct")
    delete_relationships(writer, "-[r:RECONSTRUCTED|IN_LAYER]->")
    on_aggregate = (evidence.least > 0) | (evidence.aggregation != "and")
    edge, layer = np.nonzero((fit.reliability >= FLOOR) & ~on_aggregate[:, None])
    off_aggregate = evidence.pairs(edge, layer).assign(
        reliability=fit.reliability[edge, layer], observed=evidence.seen[edge, layer]
    )
    statements = chain(
        _edge_statements(network.name, fit, np.flatnonzero(on_aggregate)),
        create_relationships(network.name, "RECONSTRUCTED", off_aggregate),
        _degree_statements(network.name, fit),
    )
    total = on_aggregate.sum() + (fit.reliability >= FLOOR).sum() + len(evidence.nodes) * len(evidence.layers)
    writer.add(statements, "Writing the result to Neo4j", int(total))
    network.run += 1
    network.result_revision = network.revision
    run = asdict(fit.run) | summary
    run |= {"network": network.name, "number": network.run, "revision": network.revision, "layers": [*evidence.layers]}
    writer.last.append(Statement("CREATE (r:MuxRun) SET r = $run, r.at = datetime()", {"run": run}))


def _edge_statements(name: str, fit: Fit, edges: np.ndarray) -> Iterator[Statement]:
    evidence = fit.evidence
    size = len(evidence.layers)
    cost = np.cumsum((fit.reliability >= FLOOR).sum(1)[edges] + 1 + size // 50)
    seen = evidence.seen
    for part in np.split(edges, np.flatnonzero(np.diff(cost // writing.BATCH_ROWS)) + 1):
        q = fit.reliability[part]
        row, layer = np.nonzero(q >= FLOOR)
        sources, starts = np.unique(evidence.ends[part, 0], return_index=True)
        targets, bounds = evidence.nodes[evidence.ends[part, 1]].tolist(), [*starts.tolist(), len(part)]
        parameters = {
            "network": name,
            "ids": evidence.nodes[sources].tolist(),
            "rows": [dict(zip(targets[a:b], range(a, b), strict=True)) for a, b in pairwise(bounds)],
            "layers": [*evidence.layers],
            "q": q.ravel().tolist(),
            "starts": np.searchsorted(row, np.arange(len(part) + 1)).tolist(),
            "layer": layer.tolist(),
            "observed": seen[part[row], layer].tolist(),
        }
        yield Statement(_WRITE_EDGES, parameters, len(part) * (1 + size // 50) + len(row))


def _degree_statements(name: str, fit: Fit) -> Iterator[Statement]:
    evidence, columns = fit.evidence, fit.degree_columns()
    size = len(evidence.layers)
    properties = ", ".join(f"{column}: ${column}[i * {size} + k]" for column in columns)
    query = f"""
        UNWIND $layers AS name MATCH (l:MuxLayer {{network: $network, name: name}}) WITH collect(l) AS layers
        UNWIND range(0, size($ids) - 1) AS i WITH layers, i, $ids[i] AS id {NODE_BY_ID}
        UNWIND range(0, size(layers) - 1) AS k WITH a, layers[k] AS l, i, k
        CREATE (a)-[:IN_LAYER {{{properties}}}]->(l) RETURN count(*)
    """
    step = max(writing.BATCH_ROWS // size, 1)
    for at in range(0, len(evidence.nodes), step):
        ids = evidence.nodes[at : at + step].tolist()
        values = {column: array[at : at + step].ravel().tolist() for column, array in columns.items()}
        parameters = {"network": name, "layers": [*evidence.layers], "ids": ids, **values}
        yield Statement(query, parameters, len(ids) * size, counted=True)


def read_run(connection: Connection, network: Network) -> Row | None:
    """The properties of the run whose result is stored."""
    if network.result_revision is None:
        return None
    query = "MATCH (r:MuxRun {network: $network, number: $number}) RETURN r {.*, at: toString(r.at)} AS run"
    return next((row["run"] for row in connection.read(query, network=network.name, number=network.run)), None)


def read_reliabilities(connection: Connection, network: Network, evidence: Evidence) -> tuple[Evidence, Floats, Row]:
    """The stored reliabilities on the present evidence, NaN where it has grown since, and their run."""
    run = read_run(connection, network)
    if run is None:
        raise StateError(f"The run of {network.name!r} has been deleted. Run: mux reconstruct {network.name}")
    keys = Keys(pd.Index(evidence.nodes, dtype="str"), [*evidence.layers])
    ends = {"source": "a.id", "target": "b.id"}
    names = dict.fromkeys(ends, "str")
    if evidence.aggregation == "and":
        columns = ends | {"layer": "r.layer", "q": "r.reliability"}
        query = paged(ALL_NODES, f"MATCH (a)-[r:RECONSTRUCTED]->(b) WHERE {OURS}", columns)
        cells = pd.DataFrame(
            gather(connection.stream(query, network=network.name), names | {"layer": "str", "q": float})
        )
        cells = cells[cells["layer"].isin(evidence.layers)]
        evidence = evidence.with_pairs(keys.pair(cells))
        q = np.zeros(evidence.shape)
        q[locate(evidence.keys, keys.pair(cells)), positions(keys.layers, cells["layer"])] = cells["q"]
        return evidence, q, run

    body = f"MATCH (a)-[r:AGGREGATE]->(b) WHERE {OURS} AND r.reliabilities IS NOT NULL"
    blocks = [np.zeros((0, len(run["layers"])))]

    def records() -> Iterator[Row]:
        for record in connection.stream(paged(ALL_NODES, body, ends | {"q": "r.reliabilities"}), network=network.name):
            blocks.append(np.array(record.pop("q"), float).reshape(-1, len(run["layers"])))
            yield record

    at = locate(evidence.keys, keys.pair(pd.DataFrame(gather(records(), names))))
    layer = keys.layers.get_indexer(run["layers"])
    q = np.full(evidence.shape, np.nan)
    q[np.ix_(at[at >= 0], layer[layer >= 0])] = np.concatenate(blocks)[np.ix_(at >= 0, layer >= 0)]
    return evidence, q, run


def changed_sides(connection: Connection, network: Network, fit: Fit) -> pd.DataFrame | None:
    """The cells that are in both results, and on different sides of 0.5. None if there is no stored result."""
    if read_run(connection, network) is None:
        return None
    evidence, before, _ = read_reliabilities(connection, network, fit.evidence)
    after = np.zeros(before.shape)
    after[locate(evidence.keys, fit.evidence.keys)] = fit.reliability
    cells = np.nonzero(~np.isnan(before) & ((before > 0.5) != (after > 0.5)))
    return evidence.pairs(*cells).assign(before=before[cells], after=after[cells])


def read_fit(connection: Connection, network: Network, evidence: Evidence) -> Fit:
    """The stored result. If it is stale, it covers only the edges and layers that it saw and that are still there."""
    evidence, q, stored = read_reliabilities(connection, network, evidence)
    known = ~np.isnan(q)
    if not known.any():
        raise StateError(f"Nothing of the result of {network.name!r} is left. Run: mux reconstruct {network.name}")
    if not known.all():
        edges, layers = np.asarray(known.any(1)), np.asarray(known.any(0))
        evidence, q = evidence.part(edges, layers), q[np.ix_(edges, layers)]
    if network.status == "stale":  # what was observed since is no part of this result
        evidence = replace(evidence, state=np.where(evidence.state == q, evidence.state, -1).astype(np.int8))
    run = Run(**{part.name: stored[part.name] for part in fields(Run) if part.name in stored})
    found = Fit.of(evidence, q, run)
    return _with_stored_degrees(connection, network, found) if evidence.aggregation == "and" else found


def _with_stored_degrees(connection: Connection, network: Network, fit: Fit) -> Fit:
    """Under AND the degrees hold the many cells below the floor too, so they do not follow from the listed ones."""
    evidence = fit.evidence
    parts = ("out_degree", "in_degree") if evidence.directed else ("estimated_degree",)
    columns = {"node": "a.id", "layer": "l.name"} | {name: f"r.{name}" for name in (*parts, "degree_sd")}
    query = paged(ALL_NODES, "MATCH (a)-[r:IN_LAYER]->(l:MuxLayer) WHERE l.name IN $layers", columns)
    records = connection.stream(query, network=network.name, layers=[*evidence.layers])
    found = gather(records, dict.fromkeys(columns, float) | {"node": "str", "layer": "str"})
    node, layer = (
        positions(pd.Index(evidence.nodes), found["node"]),
        positions(pd.Index(evidence.layers), found["layer"]),
    )
    degree, variance = np.zeros(fit.degree.shape), np.zeros(fit.degree.shape)
    variance[node, layer] = found["degree_sd"] ** 2
    for side, name in enumerate(parts):
        degree[node + side * len(evidence.nodes), layer] = found[name]
    return replace(fit, degree=degree, degree_variance=variance)
