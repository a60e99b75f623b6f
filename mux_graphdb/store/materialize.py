"""One relationship type per layer, copied from the result inside the server."""

from __future__ import annotations

import re
from itertools import chain, count

from mux_graphdb.store import access
from mux_graphdb.store.connection import Statement
from mux_graphdb.store.deleting import delete_relationships, node_batches
from mux_graphdb.store.patterns import NODE_BY_ID, OURS, copies_pattern

# `mux_run` tells our relationships from any that the user gave the same type.
_COPY = f"""
    UNWIND $ids AS id {NODE_BY_ID} MATCH (a)-[r:RECONSTRUCTED]->(b) WHERE {OURS} AND r.reliability >= $threshold
    CREATE (a)-[:$($types[r.layer]) {{
        layer: r.layer, reliability: r.reliability, observed: r.observed, mux_run: $run}}]->(b)
"""


def layer_types(layers: list[str]) -> dict[str, str]:
    """LAYER_ and each name in capitals, with only letters, digits and _, and a number where two would be the same."""
    types: dict[str, str] = {}
    taken: set[str] = set()
    for layer in layers:
        plain = "LAYER_" + (re.sub(r"[\W_]+", "_", layer.upper()).strip("_")[:100] or "UNNAMED")
        choices = chain([plain], (f"{plain}_{number}" for number in count(2)))
        types[layer] = next(choice for choice in choices if choice not in taken)
        taken.add(types[layer])
    return types


def materialize(writer: access.Writer, layers: list[str], threshold: float | None) -> dict[str, str]:
    """Replace the copies or, with no threshold, take them away. The caller finishes the command `materialize`."""
    network, types = writer.network, {} if threshold is None else layer_types(layers)
    former = network.materialized
    network.materialized, network.materialized_threshold = sorted({*former, *types.values()}), threshold
    writer.begin("materialize")
    if former:
        delete_relationships(writer, f"-{copies_pattern(former)}->", "r.mux_run IS NOT NULL")
    if types:
        if "reconstruct" in network.pending:
            writer.flush()  # the result to copy must be there to be counted
        batches = node_batches(writer, "-[r:RECONSTRUCTED]->")
        parameters = {"network": network.name, "threshold": threshold, "types": types, "run": network.run}
        statements = (Statement(_COPY, parameters | {"ids": ids}, rows) for ids, rows in batches)
        writer.add(statements, "Materializing layers", sum(rows for _, rows in batches))
    network.materialized = sorted(types.values())
    return types
