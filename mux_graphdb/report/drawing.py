"""What the report's script needs in order to draw the network."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mux_graphdb.dynamics.communities import leiden
from mux_graphdb.model import FLOOR, PRESENT, UNKNOWN, Bools, Evidence, Fit, Multiplex
from mux_graphdb.report.layout import Picture, labels_of
from mux_graphdb.report.style import layer_colours


def network_data(fit: Fit, evidence: Evidence, shown: Picture, truth: Multiplex | None) -> dict[str, Any]:
    """The nodes and edges that are `shown`, and their links. The `evidence` has only attributes that may go in."""
    q, columns = fit.reliability[shown.edges], fit.degree_columns()
    seen, wrong, layers = evidence.seen[shown.edges], _wrong_cells(fit, truth), []
    undrawn = np.delete(np.arange(len(evidence.ends)), shown.edges)
    for at, (name, colour) in enumerate(layer_colours(evidence.layers).items()):
        degrees = np.column_stack([columns[key][shown.nodes, at] for key in ("estimated_degree", "degree_sd")])
        edges, nodes = np.flatnonzero(q[:, at] >= FLOOR), np.flatnonzero(degrees[:, 0] >= 0.05)
        observed = evidence.state[undrawn, at]
        percents = np.floor(fit.reliability[undrawn[observed == UNKNOWN], at] * 1000).astype(int) // 10
        layers.append(
            {
                "name": name,
                "colour": colour,
                "size": round(float(fit.reliability[:, at].sum())),
                "edges": edges.tolist(),
                "permille": np.floor(q[edges, at] * 1000).astype(int).tolist(),
                "observed": seen[edges, at].astype(int).tolist(),
                "undrawnObserved": int(np.sum(observed == PRESENT)),
                "undrawnInferred": np.bincount(percents).tolist(),  # by their reliability in whole percent
                "wrong": None if wrong is None else np.flatnonzero(wrong[shown.edges, at]).tolist(),
                "degrees": dict(zip(nodes.tolist(), degrees[nodes].round(1).tolist(), strict=True)),
            }
        )
    half = sparse.csr_array((np.ones(len(shown.ends)), tuple(shown.ends.T)), (len(shown.nodes),) * 2)
    stops = evidence.attributes.get("stop_names", pd.Series("", range(len(evidence.nodes))))
    return {
        "ids": evidence.nodes[shown.nodes].tolist(),
        "labels": labels_of(evidence)[shown.nodes].tolist(),
        "stops": stops.fillna("").iloc[shown.nodes].astype("str").tolist(),
        "groups": leiden(half + half.T, 1.0, 0)[0].tolist(),
        "places": shown.place.round(5).tolist(),
        "ends": shown.ends.tolist(),
        "sizes": {"nodes": len(evidence.nodes), "edges": len(evidence.ends)},
        "directed": evidence.directed,
        "windows": evidence.windows,
        "real": shown.real,
        "layers": layers,
    }


def _wrong_cells(fit: Fit, truth: Multiplex | None) -> Bools | None:
    """(edges, layers) None without a truth of the same nodes and layers."""
    evidence = fit.evidence
    if truth is None or not np.array_equal(truth.nodes, evidence.nodes) or set(evidence.layers) - set(truth.layers):
        return None
    return np.asarray(truth.on(evidence) != (fit.reliability > 0.5))
