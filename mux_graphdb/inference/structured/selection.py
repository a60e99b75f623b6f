"""Observations that were chosen for being uncertain, as `mux suggest` does, are no random sample of the cells."""

from __future__ import annotations

import numpy as np

from mux_graphdb.inference.structured.learning import Design, Weights
from mux_graphdb.inference.structured.patterns import Patterns
from mux_graphdb.model import UNKNOWN, Floats

_BINS = 5
_HARDER = 1.2  # observed edges that are this much more doubtful than the rest, beyond chance, count as chosen


def selection_weights(observed: Design, rest: Design, weights: Weights) -> Floats | None:
    """If the observed edges are the harder ones: a weight for each, under which they are as hard as the rest."""

    def doubt(design: Design) -> Floats:
        blank = Patterns(np.full(design.state.shape, UNKNOWN), design.least, design.most)
        q = blank(*design.scores(weights)).cells
        return np.asarray(np.minimum(q, 1 - q).mean(1))

    ours, theirs = doubt(observed), doubt(rest)
    noise = np.sqrt(ours.var() / len(ours) + theirs.var() / len(theirs))
    if min(len(ours), len(theirs)) < 4 * _BINS or ours.mean() <= _HARDER * theirs.mean() + 2 * noise:
        return None
    edges = np.quantile(theirs, np.arange(1, _BINS) / _BINS)
    bins = np.digitize(ours, edges)
    wanted = np.bincount(np.digitize(theirs, edges), minlength=_BINS) / len(theirs)
    # The square root goes half the way: the few easy edges that were observed must not decide everything.
    weight = np.sqrt(wanted / (np.bincount(bins, minlength=_BINS) + 2))[bins]
    return np.asarray(weight / weight.mean())
