"""The guess to beat: each layer's frequency, given the aggregate, with no regard to who the nodes are."""

from __future__ import annotations

import numpy as np

from mux_graphdb.inference.aggregation import posterior
from mux_graphdb.inference.labelling import Labelling, labelling_of
from mux_graphdb.model import PRESENT, UNKNOWN, Evidence, Floats
from mux_graphdb.model.arrays import by_blocks


def frequency_guess(evidence: Evidence, labelling: Labelling | None = None) -> Floats:
    """(edges, layers) reliabilities from independent cells, at the rates that the observations show."""
    labelling = labelling or labelling_of(evidence)
    usual = layer_odds(evidence, labelling)

    def rows(block: slice) -> Floats:
        odds = usual * labelling.missed(block)
        return posterior(odds / (1 + odds), evidence.settled[block], evidence.least[block], evidence.most[block])

    return by_blocks(evidence.shape, rows)


def layer_odds(evidence: Evidence, labelling: Labelling) -> Floats:
    """(layers,) odds that give each layer its observed share of the edges, once the aggregate's rule is applied."""
    present = (evidence.state == PRESENT).sum(0)
    # A listed cell counts as observed as often as a link in it would have been.
    seen = (evidence.seen & ~labelling.listed).sum(0) + labelling.listed.sum(0) * labelling.rate
    share = np.where(labelling.rate > 0, (present + 0.5) / (seen + 0.5), (present + 2.4 / len(present)) / (seen + 2))
    size, share = len(share), np.clip(share, 1e-6, 0.98)
    if evidence.rule.link_implies_edge:
        # The shares must leave room for edges with several links, or the odds would sink without end.
        lacking = max(1.02 - share.sum(), 0)
        doubt = share * (1 - share) / (seen + 2)
        share = np.minimum(share + lacking * doubt / doubt.sum(), 0.98)

    bounds, weight = np.unique(evidence.least * (size + 1) + evidence.most, return_counts=True)
    least, most = np.divmod(bounds, size + 1)
    blank = np.full((len(bounds), size), UNKNOWN)
    odds = share / (1 - share)
    for _ in range(40):
        given = weight @ posterior(np.tile(odds / (1 + odds), (len(bounds), 1)), blank, least, most) / weight.sum()
        odds = np.clip(odds * share / np.maximum(given, 1e-9), 1e-9, 1e3)
    return np.asarray(odds)
