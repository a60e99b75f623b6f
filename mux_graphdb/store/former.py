"""The stored result as a new one finds it, so that only what has moved need be written."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mux_graphdb.ingest.keys import Keys, positions
from mux_graphdb.model import FLOOR, Bools, Evidence, Floats
from mux_graphdb.model.arrays import locate
from mux_graphdb.model.tables import PAIR
from mux_graphdb.store.checking import Damage, find_damage
from mux_graphdb.store.columns import gather, paged
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.materialize import layer_types
from mux_graphdb.store.networks import StoredNetwork, read_run
from mux_graphdb.store.patterns import ALL_NODES, NODE_BY_ID, OURS, copies_pattern
from mux_graphdb.store.results import read_degrees, read_lists


@dataclass(frozen=True, eq=False)
class Links:
    """The relationships of one kind that stand for cells: RECONSTRUCTED, or the materialized types."""

    pattern: str
    threshold: float  # the least reliability of a cell that has one
    any_stored: bool
    stored: Bools  # (edges, layers) the cells that have exactly one
    disordered: Bools  # (edges,) those whose relationships are not what their reliabilities say
    strays: pd.DataFrame  # source, target: pairs that have some and are no edges


@dataclass(frozen=True, eq=False)
class Former:
    reliability: Floats  # (edges, layers) NaN where there is none
    label_doubts: Floats  # (edges, layers) likewise
    comparable: bool  # the stored lists are of today's kind, and follow the same layers
    degrees: dict[str, Floats]  # (nodes, layers) likewise
    degree_counts: Floats  # (nodes,) their IN_LAYER relationships
    links: Links
    copies: Links | None


def read_former(
    connection: Connection, network: StoredNetwork, evidence: Evidence, damage: Damage | None = None
) -> Former:
    """What is stored on the edges, nodes and layers of `evidence`. The `damage` is looked for unless it is given."""
    damaged = (find_damage(connection, network) if damage is None else damage).pairs
    run = (None if network.mixed_layers else read_run(connection, network)) or {}
    reliability = doubts = np.broadcast_to(np.nan, evidence.shape)
    if run:
        reliability, doubts = read_lists(connection, network, evidence, run, "reliabilities", "label_doubts")
    # Sparse lists name their layers, so a window that comes or goes leaves the others' links as they are.
    any_layers = network.sparse and network.materialized_threshold is None
    comparable = "tolerance" in run and (any_layers or run["layers"] == [*evidence.layers])
    comparable &= run.get("sparse", False) == network.sparse
    patterns = ["[r:IN_LAYER]", "[r:RECONSTRUCTED]"]
    threshold = None if "materialize" in network.pending else network.materialized_threshold
    if threshold is not None:
        patterns.append(copies_pattern(network.materialized))
    counts = _counts(connection, network, evidence, patterns)
    links, copies = _links(connection, network, evidence, patterns[1], reliability, FLOOR, counts[1], damaged), None
    if threshold is not None:
        copies = _links(connection, network, evidence, patterns[2], reliability, threshold, counts[2], damaged)
        # A new layer can take over another's type, and a relationship cannot change its type.
        before, after = layer_types(run.get("layers", [])), layer_types([*evidence.layers])
        copies.stored[:, [before.get(layer) != kind for layer, kind in after.items()]] = False
    degrees = read_degrees(connection, network, evidence) if comparable else {}
    return Former(reliability, doubts, comparable, degrees, counts[0], links, copies)


def _counts(connection: Connection, network: StoredNetwork, evidence: Evidence, patterns: list[str]) -> Floats:
    """(patterns, nodes) the relationships that leave each node. The server keeps these numbers at hand."""
    columns = {f"c{at}": f"COUNT {{ (a)-{pattern}->() }}" for at, pattern in enumerate(patterns)}
    query = paged(ALL_NODES, "", {"id": "a.id"} | columns)
    found = gather(connection.stream(query, network=network.name), {"id": "str"} | dict.fromkeys(columns, float))
    return np.asarray(pd.DataFrame(found).set_index("id").reindex(evidence.nodes, fill_value=0).to_numpy().T)


def _links(
    connection: Connection,
    network: StoredNetwork,
    evidence: Evidence,
    pattern: str,
    reliability: Floats,
    threshold: float,
    counts: Floats,
    damaged: pd.DataFrame,
) -> Links:
    """Only the sources of `damaged` pairs are read, and those with more or fewer than `reliability` gives."""
    keys = Keys(pd.Index(evidence.nodes, dtype="str"), [*evidence.layers])
    source, size, expected = evidence.ends[:, 0], len(evidence.layers), reliability >= threshold
    odd = np.bincount(source, expected.sum(1), len(counts)) != counts
    odd |= keys.nodes.isin(damaged["source"])
    odd |= evidence.rule.unknown_off_aggregate & (counts > 0)  # its links off the aggregate are in no list
    ours = "true" if "RECONSTRUCTED" in pattern else "r.mux_run IS NOT NULL"
    columns = {"source": "a.id", "target": "b.id", "layer": "coalesce(toStringOrNull(r.layer), '')"}
    query = paged(f"UNWIND $ids AS id {NODE_BY_ID}", f"MATCH (a)-{pattern}->(b) WHERE {OURS} AND {ours}", columns)
    records = connection.stream(query, network=network.name, ids=evidence.nodes[odd & (counts > 0)].tolist())
    found = pd.DataFrame(gather(records, dict.fromkeys(columns, "str")))

    edge, layer = locate(evidence.keys, keys.pair(found)), positions(keys.layers, found["layer"])
    copies = (expected & ~odd[source, None]).astype(np.int16)
    known = (edge >= 0) & (layer >= 0)
    np.add.at(copies.ravel(), edge[known] * size + layer[known], 1)
    disordered = (copies != expected).any(1) | np.isin(evidence.keys, keys.pair(damaged))
    disordered[edge[(edge >= 0) & (layer < 0)]] = True
    return Links(
        pattern, threshold, bool(counts.any()), copies == 1, disordered, found.loc[edge < 0, PAIR].drop_duplicates()
    )
