"""Links last: where layers follow each other in time, one that is seen makes its edge's nearby cells more likely."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from mux_graphdb.inference.structured.learning import Design, Weights
from mux_graphdb.model import PRESENT, UNKNOWN, Floats, Ints
from mux_graphdb.model.evidence import row_counts

_GAPS = (1, 2, 3)
_SPLITS = 4


def learn_persistence(design: Design, weights: Weights, rng: np.random.Generator) -> Floats:
    """Logistic weights on top of the model: hide some cells of edges that show a link, and predict them."""
    design = design[np.flatnonzero((row_counts(design.state == PRESENT) > 0) & (design.least < design.most))]
    seen, part = expit(weights.shared[-1]), rng.integers(_SPLITS, size=design.state.shape)
    columns, offsets, labels = [], [], []
    for at in range(_SPLITS):
        state = np.where(part == at, UNKNOWN, design.state)
        chance = replace(design, state=state, recorded=design.recorded & (part != at)).predict(weights)
        known = (design.state != UNKNOWN) | design.recorded
        chosen = (part == at) & known & (row_counts(state == PRESENT) > 0)[:, None]
        columns.append(_nearness(state)[chosen])
        offsets.append(_logit((chance * np.where(design.recorded, seen, 1))[chosen]))
        labels.append(design.state[chosen] == PRESENT)
    x, offset, label = map(np.concatenate, (columns, offsets, labels))
    found, precision = np.zeros(x.shape[1]), np.eye(x.shape[1]) * 4
    for _ in range(12):
        chance = expit(offset + x @ found)
        step = np.linalg.solve(
            (x.T * (chance * (1 - chance))) @ x + precision, x.T @ (label - chance) - precision @ found
        )
        found += np.clip(step, -0.7, 0.7)
    return found


def apply_persistence(reliability: Floats, design: Design, found: Floats) -> Floats:
    open_cells = (design.state == UNKNOWN) & ((row_counts(design.state == PRESENT) > 0) & (design.least < design.most))[
        :, None
    ]
    return np.where(open_cells, expit(_logit(reliability) + _nearness(design.state) @ found), reliability)


def _nearness(state: Ints) -> Floats:
    """(edges, layers, features): how many links are seen at each gap, and whether none is near."""
    reach, size = max(_GAPS), state.shape[1]
    padded = np.pad(state == PRESENT, ((0, 0), (reach, reach))).astype(np.float32)
    near = [padded[:, reach - gap :][:, :size] + padded[:, reach + gap :][:, :size] for gap in _GAPS]
    return np.stack([*near, np.sum(near, 0) == 0], axis=2)


def _logit(chance: Floats) -> Floats:
    return np.asarray(logit(np.clip(chance, 1e-9, 1 - 1e-9)))
