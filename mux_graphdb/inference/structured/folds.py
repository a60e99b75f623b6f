"""Hide observations in turn, the way that they arose, so that hidden cells look like the unobserved ones."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mux_graphdb.model import Bools, Evidence


def hidden_cells(
    evidence: Evidence, unit: str, folds: int, rng: np.random.Generator
) -> Iterator[tuple[Bools, Bools | None]]:
    """Per fold: the cells (edges, layers) that go unobserved, and the surveys that stay.

    What is hidden together is a cell for the unit "cells", a survey with all its cells for "nodes", and else an edge.
    """
    surveyed = evidence.surveyed
    shape = evidence.shape if unit == "cells" else (len(evidence.ends), 1)
    fold = np.broadcast_to(rng.permutation(np.prod(shape)).reshape(shape) % folds, evidence.shape)
    if unit != "nodes" or surveyed is None:
        yield from ((fold == at, surveyed) for at in range(folds))
        return
    # Each cell hangs on two surveys, so twice the folds hide as much at a time.
    survey = np.full(surveyed.shape, -1, np.int8)
    survey[surveyed] = rng.permutation(surveyed.sum()) % (2 * folds)
    first, second = survey[evidence.ends[:, 0]], survey[evidence.ends[:, 1]]
    within = (first >= 0) & (second >= 0)
    for at in range(2 * folds):
        yield np.where(within, (first == at) | (second == at), fold == at), surveyed & (survey != at)
