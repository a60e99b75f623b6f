"""What the report needs in order to explain an edge, and to ask about it."""

from __future__ import annotations

import hashlib
from typing import Any

import numpy as np

from mux_graphdb.inference.explaining import REASONS, Explainer, suspects
from mux_graphdb.model import FLOOR, UNKNOWN, Fit, Ints
from mux_graphdb.report.layout import shown_names

_SUSPECTS, _LEAST_SUSPICION = 15, 0.2
_LAYERS, _EXPLAINED, _OBSERVATIONS = 8, 3, 3  # for each edge
_BLOCK_CELLS = 60_000


def questions(name: str, fit: Fit, drawn: Ints, suggested: Ints) -> dict[str, Any]:
    """The page's data on the `drawn` edges, in their order, and after them on those of the queue that are not drawn."""
    evidence = fit.evidence
    queue = dict.fromkeys(suggested.tolist(), "It is among the most worth observing.")
    if fit.label_doubts is not None:
        doubted, chance, _ = suspects(fit, _SUSPECTS)
        for edge, doubt in zip(doubted.tolist(), chance.tolist(), strict=True):
            if doubt >= _LEAST_SUSPICION:
                queue[edge] = f"Its label has a chance of {doubt:.0%} to be wrong."
    edges = np.append(drawn, np.setdiff1d(np.array(list(queue), int), drawn))
    place = dict(zip(edges.tolist(), range(len(edges)), strict=True))

    # Each edge lists its likeliest layers, and the first few of them have reasons.
    layers = np.argsort(-fit.reliability[edges], axis=1, kind="stable")[:, :_LAYERS]
    q, settled = (np.take_along_axis(cells[edges], layers, 1) for cells in (fit.reliability, evidence.settled))
    explainer, blocks = Explainer(fit), 1 + len(edges) * len(evidence.layers) // _BLOCK_CELLS
    found = [explainer.parts(block) for block in np.array_split(edges, blocks)]
    parts = {
        part: np.take_along_axis(np.concatenate([block[part] for block in found]), layers[:, :_EXPLAINED], 1)
        for part in found[0]
    }
    first_open = np.take_along_axis(layers, (settled == UNKNOWN).argmax(1)[:, None], 1)[:, 0]
    asked = np.flatnonzero((settled == UNKNOWN).any(1))
    weighty = explainer.weighty(edges[asked], first_open[asked], _OBSERVATIONS)
    nodes, ends = np.unique(evidence.ends[np.append(edges, weighty.edge)], return_inverse=True)
    layer = first_open[asked[weighty.cell]]
    observations = [asked[weighty.cell], *ends[len(edges) :].T, layer, evidence.state[weighty.edge, layer]]
    return {
        # Answers are kept in the browser under this, so they outlast a new report of the same network.
        "key": hashlib.sha256(repr((name, evidence.layers)).encode()).hexdigest()[:16],
        "ids": evidence.nodes[nodes].tolist(),
        "names": shown_names(evidence)[nodes].tolist(),
        "ends": ends[: len(edges)].tolist(),
        "layers": layers.tolist(),
        "permille": np.where(q < FLOOR, 0, np.floor(q * 1000)).astype(int).tolist(),
        "state": np.take_along_axis(evidence.state[edges], layers, 1).tolist(),
        "reasons": [REASONS[part] for part in parts],
        "hundredths": np.nan_to_num(100 * np.stack(list(parts.values()), 2)).round().astype(int).tolist(),
        "observations": np.column_stack(observations).tolist(),
        "queue": [[place[edge], why] for edge, why in queue.items()],
    }
