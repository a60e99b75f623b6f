"""Hide observations in turn, the way that they arose, so that hidden cells look like the unobserved ones."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mux_graphdb.model import Bools, Evidence


def hidden_cells(evidence: Evidence, regime: str, folds: int, rng: np.random.Generator) -> Iterator[Bools]:
    """(edges, layers) per fold: the cells that go unobserved. A survey goes with all its cells; else whole edges do."""
    fold = rng.permutation(len(evidence.ends)) % folds
    if regime != "nodes" or evidence.surveyed is None:
        yield from (np.broadcast_to((fold == at)[:, None], evidence.shape) for at in range(folds))
        return
    # Each cell hangs on two surveys, so twice the folds hide as much at a time.
    survey = np.full(evidence.surveyed.shape, -1)
    survey[evidence.surveyed] = rng.permutation(evidence.surveyed.sum()) % (2 * folds)
    first, second = survey[evidence.ends[:, 0]], survey[evidence.ends[:, 1]]
    within = (first >= 0) & (second >= 0)
    for at in range(2 * folds):
        yield np.where(within, (first == at) | (second == at), (fold == at)[:, None])
