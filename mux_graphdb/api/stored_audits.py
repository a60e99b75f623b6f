"""Auditing a stored network."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb.api.auditing import Audit
from mux_graphdb.api.networks import read_evidence
from mux_graphdb.api.row_checks import RowChecks
from mux_graphdb.errors import InputError, StateError
from mux_graphdb.ingest.arrays import edge_positions
from mux_graphdb.model import UNKNOWN
from mux_graphdb.model.arrays import locate
from mux_graphdb.planning.audit import Verdict, draw, judge
from mux_graphdb.planning.row_audit import judge_rows
from mux_graphdb.store.access import consistent_read, open_writer
from mux_graphdb.store.analyses import read_audit, write_audit
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.networks import node_names
from mux_graphdb.store.results import read_fit
from mux_graphdb.store.side_tables import read_arrivals


def audit(connection: Connection, name: str, count: int | None, seed: int, number: int | None) -> Audit:
    """See `Database.audit`."""
    if count is not None and number is not None:
        raise InputError("Give a --count to draw anew, or the number of an earlier audit, but not both.")
    with consistent_read(connection, name, result=count is not None) as network:
        nodes = node_names(connection, name)
        if count is None:
            drawn, number = read_audit(connection, network, number)
            return Audit(drawn, nodes, number)
        network.require_result()
        now = read_evidence(connection, network)
        fit, arrivals = read_fit(connection, network, now), read_arrivals(connection, name)
    evidence, stale = fit.evidence, network.stale
    if stale and evidence.rule.link_implies_edge:  # What was labelled since the run is known, and is not asked again.
        cells = np.ix_(locate(now.keys, evidence.keys), pd.Index(now.layers).get_indexer(evidence.layers))
        evidence = replace(evidence, state=now.state[cells])
    if fit.run.unit == "rows" and len(evidence.rows):
        drawn = RowChecks(fit, arrivals, nodes).draw(count, seed, stale)
    else:
        drawn = draw(evidence, fit.reliability, fit.run, count, seed, stale)
    with open_writer(connection, name) as writer:
        return Audit(drawn, nodes, write_audit(writer, drawn, network))


def verdict(connection: Connection, name: str, number: int | None) -> Verdict:
    """See `Database.verdict`."""
    with consistent_read(connection, name) as network:
        drawn, _ = read_audit(connection, network, number)
        now = read_evidence(connection, network)
    layers = drawn.totals.layers
    if drawn.totals.unit == "rows":
        if now.rows.empty:
            raise StateError(f"The rows of {name!r} have gone since the draw. Draw again.")
        return judge_rows(drawn, now.rows, whole=True)
    if gone := [layer for layer in layers if layer not in now.layers]:
        raise StateError(f"The layer {gone[0]!r} has left {name!r} since the draw, with its answers. Draw again.")
    at = edge_positions(now, drawn.pairs["source"], drawn.pairs["target"])
    cells = np.ix_(at[at >= 0], pd.Index(now.layers).get_indexer(layers))
    state, settled = np.full((2, *drawn.state.shape), UNKNOWN, np.int8)
    state[at >= 0], settled[at >= 0] = now.state[cells], now.settled[cells]
    found = judge(drawn, state, settled, at < 0)
    if added := [layer for layer in now.layers if layer not in layers]:
        note = f"The result had no layer {', '.join(map(repr, added[:5]))}, so cells there are not scored."
        return replace(found, notes=[*found.notes, note])
    return found
