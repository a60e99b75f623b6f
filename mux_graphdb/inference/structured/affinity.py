"""Which layers go together: how a link that is seen changes the odds of its edge's other cells.

Where layers follow each other in time, pairs of layers at the same small distance share a weight, since links last.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from mux_graphdb.inference.structured.likelihood import EdgeRows, Weights
from mux_graphdb.model import PRESENT, UNKNOWN, Bools, Floats
from mux_graphdb.model.evidence import row_counts

MOST_LAYERS = 200
_GAPS = 3
_SPLITS = 4
_PAIR_SD, _LAYER_SD, _GAP_SD = 0.4, 0.2, 0.5  # priors of a pair's own weight, of a layer's in all its pairs, of a gap's


def learn_affinity(rows: EdgeRows, lots: Floats, weights: Weights, ordered: bool) -> Floats:
    """(layers, layers) log odds to add: hide some cells of edges that show a link, and predict them.

    `lots` (edges, layers) holds a number in (0, 1) per cell, which says with which others it is hidden.
    """
    linked = np.flatnonzero(_linked(rows))
    if not len(linked):
        return np.zeros((lots.shape[1],) * 2)
    rows, part, size = rows[linked], (lots[linked] * _SPLITS).astype(int), rows.state.shape[1]
    label, known = rows.state == PRESENT, (rows.state != UNKNOWN) | (rows.listed > 0)
    splits = []
    for at in range(_SPLITS):
        rest = replace(rows, state=np.where(part == at, UNKNOWN, rows.state), listed=rows.listed * (part != at))
        chance = rest.reliability(weights) * (1 - rows.listed * expit(-weights.rate))
        splits.append((rest.patterns.present, _clipped_logit(chance), (part == at) & known & _linked(rest)[:, None]))
    present, offset, chosen = map(np.concatenate, zip(*splits, strict=True))
    cells, wanted = np.nonzero(chosen), np.tile(label, (_SPLITS, 1))[chosen]
    distance = np.abs(np.arange(size) - np.arange(size)[:, None])
    gaps = np.array([(distance == gap) * _GAP_SD * ordered for gap in range(1, _GAPS + 1)])

    def matrix(point: Floats) -> Floats:
        pairs, layers, by_gap = np.split(point, [size * size, size * size + size])
        half = pairs.reshape(size, size) * _PAIR_SD / np.sqrt(2) + layers * _LAYER_SD
        return np.asarray(half + half.T + np.tensordot(by_gap, gaps, 1))

    def loss(point: Floats) -> tuple[float, Floats]:
        score, error = (offset + present @ matrix(point))[cells], np.zeros(offset.shape)
        error[cells] = expit(score) - wanted
        slope = present.T @ error
        half = slope + slope.T
        slopes = [half.ravel() * _PAIR_SD / np.sqrt(2), half.sum(0) * _LAYER_SD, np.tensordot(gaps, slope, 2)]
        return np.logaddexp(0, score).sum() - score @ wanted + point @ point / 2, np.concatenate(slopes) + point

    return matrix(
        minimize(loss, np.zeros(size * size + size + _GAPS), jac=True, method="L-BFGS-B", options={"maxiter": 25}).x
    )


def apply_affinity(reliability: Floats, rows: EdgeRows, affinity: Floats) -> Floats:
    open_cells = (rows.state == UNKNOWN) & _linked(rows)[:, None]
    return np.where(open_cells, expit(_clipped_logit(reliability) + rows.patterns.present @ affinity), reliability)


def _linked(rows: EdgeRows) -> Bools:
    """Edges that show a link, and whose other cells the aggregate therefore leaves free."""
    return np.asarray((row_counts(rows.state == PRESENT) > 0) & (rows.least < rows.most))


def _clipped_logit(chance: Floats) -> Floats:
    return np.asarray(logit(np.clip(chance, 1e-9, 1 - 1e-9)))
