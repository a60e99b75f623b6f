"""Each row's chances in a finished fit, whichever model gave them."""

from __future__ import annotations

import numpy as np

from mux_graphdb.inference.attributes.learner import edge_folds
from mux_graphdb.inference.rows.model import as_settled
from mux_graphdb.messages import ACCEPTED_ERROR
from mux_graphdb.model import ABSENT, Evidence, Fit, Floats, Ints


def row_chances(fit: Fit) -> Floats:
    """(rows, layers) for the rows of the evidence. See `chances_of`."""
    return chances_of(fit.evidence, fit.reliability, fit.model.row_reliability)


def chances_of(evidence: Evidence, reliability: Floats, own: Floats | None) -> Floats:
    """(rows, layers) their `own` where the model of rows has judged them, and else what follows from their edges'.

    If each row is of one kind, its chances add up to 1, and a label has all of that.
    """
    if own is not None and not np.isnan(own[:, 0]).any():
        return own
    edge = evidence.row_edges
    chances = reliability[edge].astype(float)
    if evidence.by_rows:
        several = np.bincount(edge)[edge] > 1
        chances[several] = one_of_several(evidence, reliability, edge[several])
        chances = as_settled(evidence, chances)
    return chances if own is None else np.where(np.isnan(own), chances, own)


def row_opinions(fit: Fit) -> Floats:
    """(rows, layers) for each labelled row, the chances that it would have with no label. NaN where none are known."""
    evidence, model = fit.evidence, fit.model
    if model.row_opinion is not None:
        return model.row_opinion
    found = np.full(evidence.shape, np.nan)
    if model.learned is not None and evidence.single:
        fold = edge_folds(evidence)
        for at in np.unique(fold):
            found[fold == at] = model.structure_without(fold == at)[fold == at]
    return np.asarray(found / found.sum(1, keepdims=True))[evidence.row_edges]


def acceptable(fit: Fit) -> tuple[float | None, float | None]:
    """The share of the unlabelled rows that can be accepted with few of them wrong, and the least reliability there."""
    if fit.run.unit != "rows" or (fit.run.model == "configuration" and fit.model.row_reliability is None):
        return None, None  # The EM's reliabilities are too sure to go by.
    # A threshold takes all rows of one reliability or none of them.
    levels, counts = np.unique(row_chances(fit)[fit.evidence.row_labels < 0].max(1), return_counts=True)
    levels, counts = levels[::-1], counts[::-1]
    taken = np.count_nonzero(np.cumsum((1 - levels) * counts) <= ACCEPTED_ERROR * np.cumsum(counts))
    return (float(counts[:taken].sum() / counts.sum()), float(levels[taken - 1])) if taken else (0.0, None)


def one_of_several(evidence: Evidence, reliability: Floats, edges: Ints) -> Floats:
    """(edges, layers) a row need not be of its pair's kind, so half of its chance follows the layers' sizes."""
    sizes = np.where(evidence.settled[edges] == ABSENT, 0, reliability.sum(0, dtype=float))
    halves = [part / np.maximum(part.sum(1, keepdims=True), 1e-12) for part in (reliability[edges], sizes)]
    return np.asarray(np.mean(halves, 0))
