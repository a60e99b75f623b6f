"""Cluster the layers that seldom compete for an edge, so that the pretrained network sees each cluster as one layer.

Its cost is per cell, and then follows the number of layers that are plausible on an edge. The rules tell a group's
layers apart.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from mux_graphdb.network import ABSENT, PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints

MOST_CELLS = 2_000_000  # Up to this many cells, no layers are grouped.
_FEWEST_GROUPS = 4
_CONFUSED = 0.01  # Two draws of an edge's layer may differ within one group with at most this probability.


def group_layers(score: Floats, edges: int) -> Ints:
    """(layers,) each one's group, from the (layers, rows) scores that the rules give to some of so many `edges`."""
    share, size = softmax(score, axis=0), len(score)
    confusion = share @ share.T / share.shape[1]
    order, count = np.argsort(-share.sum(1), kind="stable"), max(MOST_CELLS // 2 // edges, _FEWEST_GROUPS)
    while edges * size > MOST_CELLS and count <= 0.7 * size:
        groups, cost, lost = np.zeros(size, int), np.zeros((count, size)), 0.0
        for turn, layer in enumerate(order):
            groups[layer] = group = turn if turn < count else cost[:, layer].argmin()
            lost += 2 * cost[group, layer]
            cost[group] += confusion[layer]
        if lost < _CONFUSED:
            return groups
        count += 1 + count // 8
    return np.arange(size)


def in_any(cells: Bools, groups: Ints) -> Bools:
    """(edges, groups) whether any of a group's cells is true."""
    if groups.max() + 1 == len(groups):
        return cells
    return np.column_stack([cells[:, groups == group].any(1) for group in range(groups.max() + 1)])


def grouped(evidence: Evidence, groups: Ints) -> Evidence:
    """The `evidence` with one layer for each group, which has a link where any of the group's layers has one."""
    if (count := groups.max() + 1) == len(groups):
        return evidence

    def merged(state: Ints) -> Ints:
        empty = np.where(in_any(state == UNKNOWN, groups), np.int8(UNKNOWN), np.int8(ABSENT))
        return np.where(in_any(state == PRESENT, groups), np.int8(PRESENT), empty)

    whole = evidence.somewhere
    found = replace(
        whole,
        layers=tuple(map(str, range(count))),
        state=merged(whole.state),
        least=np.minimum(whole.least, 1),
        most=np.minimum(whole.most, count),
        surveyed=None,
        respondents=None,
        ordered=False,
    )
    unchanged = {name: getattr(evidence, name) for name in ("keys", "sides", "incidence", "edge_hashes")}
    vars(found).update(unchanged, settled=merged(whole.settled))
    return found
