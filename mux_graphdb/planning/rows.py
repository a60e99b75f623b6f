"""Which single rows to check: those most worth a label, and those whose label is in doubt."""

from __future__ import annotations

import numpy as np

from mux_graphdb.errors import StateError, check_range
from mux_graphdb.inference.rows.chances import row_chances
from mux_graphdb.model import Fit, Floats, Ints

_ROUNDS = 40
_USUAL_NOISE, _USUAL_LABELS = 0.03, 30  # the share of wrong labels that is assumed, and how many labels that is worth


def suggest_rows(fit: Fit, count: int) -> Ints:
    """The positions of the unlabelled rows that are most worth a label, best first.

    A label mends its own row's expected error. It also mends some of those of its pair and at its two ends, the more so
    the fewer labels they have. Rows are taken in small rounds, after which they count as labelled.
    """
    check_range("--count", count, 1)
    evidence = fit.evidence
    if evidence.rows.empty:
        raise StateError("This network has no rows of its own. Import them with --edge-attributes or --row-id.")
    edge, known = evidence.row_edges, (evidence.rows["layer"] != "").to_numpy(copy=True)
    wrong = (1 - row_chances(fit).max(1)) * ~known
    chosen, count = np.zeros(0, int), min(count, int(np.count_nonzero(wrong > 0)))
    while len(chosen) < count:
        mended = np.ones(len(edge))
        for group in (edge, *evidence.sides[edge].T):
            size, labels, errors = (np.bincount(group, weights)[group] for weights in (None, known, wrong))
            mended += (errors - wrong) / np.sqrt(size) / (1 + labels)
        worth, size = wrong * mended, min(max(count // _ROUNDS, 1), count - len(chosen))
        best = np.argpartition(-worth, size - 1)[:size]
        best = best[np.argsort(-worth[best], kind="stable")]
        best = best[np.sort(np.unique(edge[best], return_index=True)[1])]  # A round takes one row of a pair.
        chosen = np.append(chosen, best)
        known[best], wrong[best] = True, 0
    return chosen


def suspect_rows(fit: Fit, opinion: Floats, count: int) -> tuple[Ints, Floats, Ints]:
    """The labelled rows that are the most likely to be wrong, that chance, and the layer that each would have instead.

    `opinion` (rows, layers) has their chances without their labels. A wrong label is taken to name any other layer
    alike, and the share of such labels is estimated. A row that a person has answered is not doubted again.
    """
    check_range("--count", count, 1)
    evidence = fit.evidence
    rows = np.flatnonzero((evidence.row_labels >= 0) & ~np.isnan(opinion[:, 0]) & ~evidence.rows["answered"])
    own, others = np.arange(len(rows)), opinion[rows].astype(float)
    right, noise = others[own, evidence.row_labels[rows]] + 1e-4, _USUAL_NOISE
    for _ in range(30):
        astray = noise * np.maximum(1 - right, 0) / (len(evidence.layers) - 1)
        chance = astray / (astray + (1 - noise) * right)
        noise = (chance.sum() + _USUAL_NOISE * _USUAL_LABELS) / (len(rows) + _USUAL_LABELS)
    others[own, evidence.row_labels[rows]] = -1
    worst = np.argsort(-chance, kind="stable")[:count]
    return rows[worst], chance[worst], others[worst].argmax(1)
