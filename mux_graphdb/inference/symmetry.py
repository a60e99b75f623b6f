"""Layers whose links go both ways: an edge and its reverse have one cell there."""

from __future__ import annotations

import numpy as np

from mux_graphdb.model import PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.model.arrays import locate


def both_ways(evidence: Evidence, reliability: Floats) -> Floats:
    """Give both directions the mean of their (edges, layers) reliabilities, in place. Other layers make up for it."""
    layers, edges = evidence.symmetric, np.flatnonzero(evidence.reverse >= 0) if len(evidence.symmetric) else ()
    if not len(edges):
        return reliability
    q, settled, reverse = reliability[edges], evidence.settled[edges], np.searchsorted(edges, evidence.reverse[edges])
    others, linked = settled == UNKNOWN, (settled == PRESENT).any(1)
    others[:, layers] = False
    # An edge that has nowhere else to be has the last word.
    say = np.where(others.any(1) | linked, 1, 1e12)[:, None]
    own, rest = q[:, layers], (q * others).sum(1)
    q[:, layers] = (say * own + (say * own)[reverse]) / (say + say[reverse])
    wanted = np.maximum(rest + (own - q[:, layers]).sum(1) * ~linked, 1e-9 * rest)
    reliability[edges] = np.where(others, np.minimum(q / (rest[:, None] + 1e-30) * wanted[:, None], 1 - 1e-7), q)
    return reliability


def mirror(evidence: Evidence, edges: Ints, member: Bools, rng: np.random.Generator, chance: Floats) -> None:
    """Copy the symmetric cells of a draw of some sorted `edges` onto their reverses, in place.

    A reverse that gains a link by that loses one elsewhere, and one that loses a link gains one, by its `chance`.
    """
    first = locate(edges, evidence.reverse[edges])
    rows = np.flatnonzero((first >= 0) & (first < np.arange(len(edges))))
    before, settled = member[rows].sum(1), evidence.settled[edges[rows]]
    member[np.ix_(rows, evidence.symmetric)] = member[np.ix_(first[rows], evidence.symmetric)]
    gained = (member[rows].sum(1) - before) * ~(settled == PRESENT).any(1)
    others = settled == UNKNOWN
    others[:, evidence.symmetric] = False
    lots = rng.gumbel(size=others.shape)
    for changed, value, odds in ((gained < 0, True, np.log(chance[edges[rows]] + 1e-30)), (gained > 0, False, 0)):
        eligible = others & (member[rows] != value) & changed[:, None]
        some = eligible.any(1)
        member[rows[some], np.where(eligible, odds + lots, -np.inf)[some].argmax(1)] = value
