"""Read a stored result."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from mux_graphdb.errors import StateError
from mux_graphdb.ingest.keys import Keys, positions
from mux_graphdb.model import Evidence, Fit, Floats, Run
from mux_graphdb.model.arrays import locate
from mux_graphdb.store.columns import gather, paged
from mux_graphdb.store.connection import Connection, Row
from mux_graphdb.store.networks import Network
from mux_graphdb.store.patterns import ALL_NODES, OURS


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
    if evidence.aggregation == "and":
        keys = Keys(pd.Index(evidence.nodes, dtype="str"), [*evidence.layers])
        columns = {"source": "a.id", "target": "b.id", "layer": "r.layer", "q": "r.reliability"}
        query = paged(ALL_NODES, f"MATCH (a)-[r:RECONSTRUCTED]->(b) WHERE {OURS}", columns)
        types = dict.fromkeys(columns, "str") | {"q": float}
        cells = pd.DataFrame(gather(connection.stream(query, network=network.name), types))
        cells = cells[cells["layer"].isin(evidence.layers)]
        evidence = evidence.with_pairs(keys.pair(cells))
        q = np.zeros(evidence.shape)
        q[locate(evidence.keys, keys.pair(cells)), positions(keys.layers, cells["layer"])] = cells["q"]
        return evidence, q, run

    return evidence, _per_cell(connection, network, evidence, run["layers"], "reliabilities"), run


def _per_cell(connection: Connection, network: Network, evidence: Evidence, layers: list[str], name: str) -> Floats:
    """(edges, layers) from a list on each edge that follows a run's `layers`. NaN where there is no value."""
    keys = Keys(pd.Index(evidence.nodes, dtype="str"), [*evidence.layers])
    body = f"MATCH (a)-[r:AGGREGATE]->(b) WHERE {OURS} AND r.{name} IS NOT NULL"
    query = paged(ALL_NODES, body, {"source": "a.id", "target": "b.id", "values": f"r.{name}"})
    blocks = [np.zeros((0, len(layers)))]

    def records() -> Iterator[Row]:
        for record in connection.stream(query, network=network.name):
            blocks.append(np.array(record.pop("values"), float).reshape(-1, len(layers)))
            yield record

    at = locate(evidence.keys, keys.pair(pd.DataFrame(gather(records(), {"source": "str", "target": "str"}))))
    layer = keys.layers.get_indexer(layers)
    found = np.full(evidence.shape, np.nan)
    found[np.ix_(at[at >= 0], layer[layer >= 0])] = np.concatenate(blocks)[np.ix_(at >= 0, layer >= 0)]
    return found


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
    doubts = None
    if run.model == "structured" and "wrong_labels" in stored:
        doubts = np.nan_to_num(_per_cell(connection, network, evidence, stored["layers"], "label_doubts"))
    found = Fit.of(evidence, q, run, label_doubts=doubts)
    if evidence.aggregation == "and":  # its degrees hold the many cells below the floor too
        return _with_stored_degrees(connection, network, found)
    if doubts is not None and network.status == "current":  # the doubt about the weights is in the variances
        return replace(found, degree_variance=_with_stored_degrees(connection, network, found).degree_variance)
    return found


def _with_stored_degrees(connection: Connection, network: Network, fit: Fit) -> Fit:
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
