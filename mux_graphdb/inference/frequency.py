"""The guess to beat: each layer's frequency, given the aggregate, with no regard to who the nodes are."""

from __future__ import annotations

import numpy as np

from mux_graphdb.inference.aggregation import posterior
from mux_graphdb.inference.regime import recognise, seen_share
from mux_graphdb.model import PRESENT, UNKNOWN, Evidence, Floats


def frequency_guess(evidence: Evidence) -> Floats:
    """(edges, layers) reliabilities from independent cells whose rates make the observations most likely."""
    size = len(evidence.layers)
    present, seen = (evidence.state == PRESENT).sum(0), evidence.seen.sum(0)
    missed = 1.0  # the chance that a link which exists was not listed
    if recognise(evidence) == "links":
        missed = 1 - seen_share(evidence)
        seen = np.full(size, len(evidence.ends) * (1 - missed))
    share = np.clip((present + 1.2 / size) / (seen + 1), 1e-6, 1 - 1e-6)

    # Rates that give each layer its share of the edges once the aggregate's rule is applied.
    bounds, weight = np.unique(evidence.least * (size + 1) + evidence.most, return_counts=True)
    least, most = np.divmod(bounds, size + 1)
    blank = np.full((len(bounds), size), UNKNOWN)
    odds = share / (1 - share)
    for _ in range(30):
        given = weight @ posterior(np.tile(odds / (1 + odds), (len(bounds), 1)), blank, least, most) / weight.sum()
        odds = np.clip(odds * share / np.maximum(given, 1e-9), 1e-9, 1e9)
    prior = np.broadcast_to(odds * missed / (1 + odds * missed), evidence.shape)
    return posterior(prior, evidence.settled, evidence.least, evidence.most)
