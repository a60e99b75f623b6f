"""Write a result to Neo4j: reliabilities, reconstructed links, degrees and the run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from itertools import chain, pairwise

import numpy as np

from mux_graphdb.model import FLOOR, Fit
from mux_graphdb.store import writing
from mux_graphdb.store.changes import create_relationships
from mux_graphdb.store.connection import Row, Statement
from mux_graphdb.store.deleting import delete_relationships
from mux_graphdb.store.patterns import NODE_BY_ID, OURS

# Each source's edges are walked once, and a map from the other end's name gives their row.
_WRITE_EDGES = f"""
    UNWIND range(0, size($ids) - 1) AS s WITH $ids[s] AS id, $rows[s] AS rows {NODE_BY_ID}
    MATCH (a)-[e:AGGREGATE]->(b) WHERE {OURS}
    WITH a, b, e, rows[b.id] AS row WHERE row IS NOT NULL
    WITH a, b, e, row, row * size($layers) AS at, $starts[row] AS first, $starts[row + 1] - 1 AS last
    SET e.reliabilities = $q[at..at + size($layers)], e.label_doubts = $doubts[row]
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
            "doubts": _doubt_lists(fit, part, seen),
            "starts": np.searchsorted(row, np.arange(len(part) + 1)).tolist(),
            "layer": layer.tolist(),
            "observed": seen[part[row], layer].tolist(),
        }
        yield Statement(_WRITE_EDGES, parameters, len(part) * (1 + size // 50) + len(row))


def _doubt_lists(fit: Fit, edges: np.ndarray, seen: np.ndarray) -> list[list[float] | None]:
    """Only a labelled edge has a list."""
    lists = np.full(len(edges), None, object)
    if fit.label_doubts is not None:
        labelled = seen[edges].any(1)
        lists[labelled] = np.fromiter(fit.label_doubts[edges[labelled]].tolist(), object, labelled.sum())
    return list(lists)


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
