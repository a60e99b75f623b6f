"""Dealing pairs of nodes out to several connections, so that no two of them write to one node at the same time.

The nodes are put into twice as many groups as there are lanes. As in a round-robin tournament, each round pairs every
group with another, and a lane writes what joins the two groups of its match. The pairs within a group go with its
first match.
"""

from __future__ import annotations

import os

import numpy as np

from mux_graphdb.model import Ints

LANES = 2 if (os.cpu_count() or 1) < 4 else 4


def rounds(ends: Ints, lanes: int) -> list[list[Ints]]:
    """For each round and lane, the positions of its pairs among the (pairs, 2) `ends`, in their order."""
    degree = np.bincount(ends.ravel())
    # A group is a range of nodes, so that its relationships lie near each other in the store.
    group = (np.cumsum(degree) - degree) * (2 * lanes) // max(degree.sum(), 1)
    first, second = group[ends].T
    # With a power of two for `lanes`, the groups g and g ^ n meet in round n.
    meeting = np.maximum(first ^ second, 1)
    match = np.minimum(first, first ^ meeting)
    found = []
    for number in range(1, 2 * lanes):
        playing = np.flatnonzero(meeting == number)
        found.append([playing[match[playing] == lower] for lower in np.unique(match[playing])])
    return found
