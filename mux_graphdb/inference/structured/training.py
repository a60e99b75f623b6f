"""Training rows: labelled edges with features that have not seen their labels."""

from __future__ import annotations

import numpy as np

from mux_graphdb.inference.structured.context import F32, BaseRates, Context
from mux_graphdb.inference.structured.features import Features, View
from mux_graphdb.inference.structured.folds import split
from mux_graphdb.inference.structured.likelihood import EdgeRows, TrainingRows
from mux_graphdb.inference.structured.patterns import Patterns
from mux_graphdb.inference.structured.prior import prior_scores
from mux_graphdb.model import Floats, Ints
from mux_graphdb.model.arrays import distinct
from mux_graphdb.model.evidence import row_counts
from mux_graphdb.model.hashing import uniform

FOLDS = 8
_TRAINING_CELLS = 120_000  # enough for the weights, so a large network needs fewer folds
_FEWEST_ROWS = 3000
LARGE_CELLS, _LARGE_ROWS = 150_000, 10_000  # in a large network each fold is dear, and this many rows will do


def describe_edges(view: View, descriptors: Floats, edges: Ints, features: Features | None = None) -> EdgeRows:
    """These edges as `view` shows them, or with the `features` given, and with their own labels."""
    evidence, base = view.context.evidence, view.base
    features = features or view.features(edges)
    score, bonus, spread = prior_scores(features, descriptors, base.share)
    ones = np.ones((len(edges), 1), F32)
    return EdgeRows(
        prior_score=score + np.log(base.odds, dtype=F32),
        prior_bonus=bonus,
        prior_spread=spread,
        cell_features=np.stack([score, *features.cells], axis=2),
        edge_features=np.hstack([ones, features.edges]),
        tie_features=np.column_stack([ones, bonus, features.crowding, features.edges]),
        state=evidence.state[edges],
        least=evidence.least[edges],
        most=evidence.most[edges],
        listed=base.labelling.chance_listed(edges, evidence.state[edges]),
    )


def training_rows(context: Context, base: BaseRates, descriptors: Floats, unit: str) -> tuple[Ints, TrainingRows]:
    """Hide each fold in turn, and describe its edges from the rest. Also gives each row's edge."""
    evidence, size = context.evidence, len(base.share)
    seen, positions, parts, visible, importance = evidence.seen, [], [], [], []
    room = max(_TRAINING_CELLS // size, _FEWEST_ROWS)
    for hidden, _ in split(evidence, unit, FOLDS):
        labelled = np.flatnonzero(row_counts(hidden & seen))
        silent = np.setdiff1d(np.flatnonzero(row_counts(hidden & base.labelling.listed)), labelled, True)
        # Where few links are on record, a sample stands for the many edges that have none.
        kept = min(len(labelled), room // 2 if len(silent) else room)
        chosen = [_first(labelled, kept, context), _first(silent, room - kept, context)]
        edges = np.concatenate(chosen)
        if not len(edges):
            continue
        stands_for = len(silent) / max(len(chosen[1]), 1) * (kept + 1e-9) / (len(labelled) + 1e-9)
        importance += [np.ones(kept), np.full(len(chosen[1]), stands_for)]
        view = View(context, base, hidden)
        parts.append(describe_edges(view, descriptors, edges))
        positions.append(edges)
        visible.append(view.state[edges])
        count = sum(map(len, visible))
        if count >= room or (seen.size > LARGE_CELLS and count >= _LARGE_ROWS):
            break

    edges, state, rows = np.concatenate(positions), np.concatenate(visible), EdgeRows.join(parts)
    # A surveyed cell is hidden with each of its two surveys, and must count once.
    taught = (edges[:, None] * size + np.arange(size))[(state < 0) & seen[edges]]
    once = len(distinct(taught)) / len(taught) if len(taught) else 1.0
    patterns = Patterns(state, rows.least, rows.most) if (state >= 0).any() else None
    return edges, TrainingRows(rows, patterns, np.concatenate(importance) * once)


def _first(edges: Ints, count: int, context: Context) -> Ints:
    """A sample of the edges that follows from their names."""
    if len(edges) <= count:
        return edges
    return np.sort(edges[np.argsort(uniform(context.evidence.edge_hashes[edges], 1))[:count]])
