"""Active learning (Settles 2009): which edges, nodes or rows to label next, and which rows' labels are suspect.

An edge's score approximates the reduction in expected error from observing it. That is its own expected error, a part
of the errors at its ends, which is larger where they have few labels, and a part of those of layers whose size is
uncertain. Edges are chosen greedily in small rounds, and each counts as known in the later ones.
"""

from __future__ import annotations

import numpy as np

from mux_graphdb.errors import StateError, check_choice, check_range
from mux_graphdb.inference.fit import Fit
from mux_graphdb.limits import Unit
from mux_graphdb.messages import Message
from mux_graphdb.network import UNKNOWN, Bools, Floats, Ints

_ROUNDS = 40
# These were chosen on the training networks.
_OF_NODES = 2.5  # the weight of the errors at a node that its first observed edge helps to remove
_OF_LAYERS = 0.5  # the weight of the errors that the uncertainty of a layer's size causes
_NEARBY = 0.5  # how far an edge observed at a neighbour counts as one's own
_USUAL_NOISE, _USUAL_LABELS = 0.03, 30  # The prior share of wrong labels, and its weight in labels.


def suggest(fit: Fit, count: int, unit: Unit = "edges") -> tuple[Ints, Bools]:
    """The positions of the edges (or, for "nodes", the nodes), best first, and (edges, layers) the cells to look at."""
    check_choice("--unit", unit, Unit)
    check_range("--count", count, 1)
    evidence, q = fit.evidence, fit.reliability
    unknown = evidence.settled == UNKNOWN
    # The paper's EM gives many a wrong cell 0 or 1, so no open cell is taken as quite certain.
    errors = (np.minimum(q, 1 - q) + 0.002 / q.shape[1]) * unknown
    cells = np.zeros(evidence.shape, bool)
    if unit == "nodes":
        chosen = _nodes(fit, errors.sum(1), count)
        return chosen, unknown & np.isin(evidence.ends, chosen).any(1, keepdims=True)
    chosen = _edges(fit, errors.sum(1) if unit == "edges" else errors.max(1), count)
    if unit == "edges":
        cells[chosen] = ~evidence.seen[chosen]
    else:
        cells[chosen, errors[chosen].argmax(1)] = True
    return chosen, cells


def _edges(fit: Fit, wrong: Floats, count: int) -> Ints:
    """Choose `count` edges greedily, given the (edges,) expected number of `wrong` cells."""
    evidence = fit.evidence
    incidence, sides = evidence.incidence, evidence.sides
    known = (evidence.settled != UNKNOWN).mean(1)
    degree = np.maximum(incidence.sum(1), 1)
    count, wrong = min(count, int(np.count_nonzero(wrong))), wrong.copy()
    jitter = 1 + 1e-6 * np.random.default_rng(0).random(len(wrong))  # It breaks ties, as when nothing is observed yet.
    # An edge informs a layer's size as far as its cell there is uncertain, and that size moves all its cells.
    shared, variance = np.tanh(fit.uncertainty.size**2 / 3), fit.reliability * (1 - fit.reliability)
    of_layers = _OF_LAYERS * variance @ (shared * variance.sum(0))
    chosen = np.zeros(0, int)
    while len(chosen) < count:
        own = incidence @ known
        around = (incidence @ own[sides].sum(1) - degree * own) / degree - own / degree
        benefit = _OF_NODES / (1 + own + _NEARBY * around) ** 2
        others = (incidence @ wrong)[sides] - wrong[:, None]
        # A hub's many edges differ and one says little of the rest, so their errors are divided by a square root.
        gain = wrong * jitter * (1 + (benefit[sides] * others / np.sqrt(degree[sides])).sum(1))
        gain += (wrong > 0) * of_layers / (1 + len(chosen) * shared.mean()) ** 2
        best = _best_of_round(gain, count, len(chosen))
        chosen = np.append(chosen, best)
        known[best], wrong[best] = 1, 0
    return chosen


def _nodes(fit: Fit, wrong: Floats, count: int) -> Ints:
    """Choose the nodes whose edges hold the most expected errors, not counting an edge twice."""
    ends, size, wrong = fit.evidence.ends, len(fit.evidence.nodes), wrong.copy()
    chosen = np.zeros(0, int)
    while len(chosen) < count and wrong.any():
        gain = np.bincount(ends.ravel(), np.repeat(wrong, 2), size)
        batch = min(max(count // _ROUNDS, 1), count - len(chosen), np.count_nonzero(gain))
        best = np.argsort(-gain, kind="stable")[:batch]
        chosen = np.append(chosen, best)
        wrong[np.isin(ends, best).any(1)] = 0
    return chosen


def suggest_rows(fit: Fit, count: int) -> Ints:
    """The positions of the unlabelled rows that are most worth a label, best first.

    A label removes its row's expected error, and a part of those in its pair and at its ends, which is larger where
    they have few labels. Rows are chosen in small rounds, after which they count as labelled.
    """
    check_range("--count", count, 1)
    evidence = fit.evidence
    if evidence.rows.empty:
        raise StateError(
            Message("This network has no rows of its own. Import them with {--edge-attributes} or {--row-id}.")
        )
    edge, known = evidence.row_edges, (evidence.rows["layer"] != "").to_numpy(copy=True)
    wrong = (1 - fit.row_chances().max(1)) * ~known
    chosen, count = np.zeros(0, int), min(count, int(np.count_nonzero(wrong > 0)))
    while len(chosen) < count:
        benefit = np.ones(len(edge))
        for group in (edge, *evidence.sides[edge].T):
            size, labels, errors = (np.bincount(group, weights)[group] for weights in (None, known, wrong))
            benefit += (errors - wrong) / np.sqrt(size) / (1 + labels)
        best = _best_of_round(wrong * benefit, count, len(chosen))
        best = best[np.sort(np.unique(edge[best], return_index=True)[1])]  # A round takes one row of a pair.
        chosen = np.append(chosen, best)
        known[best], wrong[best] = True, 0
    return chosen


def suspect_rows(fit: Fit, out_of_fold: Floats, count: int) -> tuple[Ints, Floats, Ints]:
    """The labelled rows that are the most likely to be wrong, that chance, and the layer that each would have instead.

    `out_of_fold` (rows, layers) has their chances without their labels. A wrong label is taken to name any other layer
    alike, and the EM estimates the share of such labels. A row that a person has answered is not suspected again.
    """
    check_range("--count", count, 1)
    evidence = fit.evidence
    rows = np.flatnonzero((evidence.row_labels >= 0) & ~np.isnan(out_of_fold[:, 0]) & ~evidence.rows["answered"])
    own, others = np.arange(len(rows)), out_of_fold[rows].astype(float)
    right, noise = others[own, evidence.row_labels[rows]] + 1e-4, _USUAL_NOISE
    for _ in range(30):
        mislabelled = noise * np.maximum(1 - right, 0) / (len(evidence.layers) - 1)
        chance = mislabelled / (mislabelled + (1 - noise) * right)
        noise = (chance.sum() + _USUAL_NOISE * _USUAL_LABELS) / (len(rows) + _USUAL_LABELS)
    others[own, evidence.row_labels[rows]] = -1
    worst = np.argsort(-chance, kind="stable")[:count]
    return rows[worst], chance[worst], others[worst].argmax(1)


def _best_of_round(gain: Floats, count: int, chosen: int) -> Ints:
    """The positions of the highest `gain`, best first, as many as one round takes on the way to `count`."""
    size = min(max(count // _ROUNDS, 1), count - chosen)
    best = np.argpartition(-gain, size - 1)[:size]
    return np.asarray(best[np.argsort(-gain[best], kind="stable")])
