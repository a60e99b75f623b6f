"""Turning standard normal noise into the links of some edges, so that each cell is a link with its chance.

The links that the aggregate demands of an edge are dealt by pivotal sampling (Deville and Tillé 1998), which keeps
their number and every chance. Further links are drawn one by one. Each of the two steps has a noise of its own.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import ndtri

from mux_graphdb.inference.structured.surroundings import F32
from mux_graphdb.model import PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.model.evidence import row_counts


class Dealer:
    """For some `edges`. Layers are dealt in the `order` given, whose first holds the link until another takes it."""

    def __init__(self, evidence: Evidence, chance: Floats, edges: Ints, order: Ints) -> None:
        self.edges, self.order, state = edges, order, evidence.settled[edges]
        self.open, self.known = np.where(state == UNKNOWN, chance[edges], 0), state == PRESENT
        self._bounded = evidence.most[edges] < row_counts(state != 0)

    @cached_property
    def variance(self) -> Floats:
        """(edges, layers) of each cell on its own."""
        return np.asarray(self.open * (1 - self.open))

    @cached_property
    def _parts(self) -> tuple[Floats, Floats]:
        """(edges, layers) the chance of a link that is dealt, and else that of a further one."""
        first = np.where(self._bounded[:, None], self.open, first_link(self.open, row_counts(self.known) > 0))
        return first, np.clip((self.open - first) / np.maximum(1 - first, 1e-12), 0, 1)

    @cached_property
    def slopes(self) -> list[Floats]:
        """(edges, layers) how far a cell's chance moves with each of the two noises."""
        first, further = self._parts
        return [_density(first) * (1 - further).astype(F32), _density(further) * (1 - first).astype(F32)]

    @cached_property
    def signs(self) -> tuple[Floats, Floats]:
        """The way that trust moves each noise. An edge's noises for dealing must be independent, so it moves one."""
        sign, first = np.where(self.open > 0.5, F32(1), F32(-1)), self._parts[0][:, self.order[1:]]
        if not first.size:
            return sign, sign
        return sign * (self.order[1:][first.argmax(1)][:, None] == np.arange(sign.shape[1])), sign

    @cached_property
    def _duels(self) -> tuple[Floats, Bools, Floats, Bools]:
        """Per cell: the threshold for winning its duel, whether that awards a link, and that for a further link.

        Each layer in turn meets the holder of the chance that is left so far. Last comes, per edge, whether a link is
        left for the last holder. At first nobody holds the chance that the edge has a link fewer.
        """
        first, further = self._parts
        total = first.sum(1, dtype=float)
        left = np.maximum(np.ceil(total - 1e-4) - total, 0)
        left[left < 1e-4] = 0  # That much is rounding, and must not leave an edge without its link.
        winning, awards = np.zeros(first.shape), np.zeros(first.shape, bool)
        for layer in self.order:
            both = left + first[:, layer]
            awards[:, layer] = full = both > 1 - 1e-9
            winning[:, layer] = np.where(
                full, (1 - left) / np.maximum(2 - both, 1e-12), first[:, layer] / (both + 1e-300)
            )
            left = np.maximum(both - full, 0)
        return ndtri(winning.clip(0, 1)).astype(F32), awards, ndtri(further).astype(F32), left > 0.5

    def deal(self, dealing: Floats, further: Floats) -> Bools:
        """(edges, layers) the open cells that are links, given the two noises."""
        winning, awards, thresholds, last = self._duels
        (count, layers), wins = winning.shape, dealing < winning
        member, holder = np.zeros((count, layers + 1), bool), np.full(count, layers)
        for layer in self.order:
            awarded = np.flatnonzero(awards[:, layer])
            member[awarded, np.where(wins[awarded, layer], layer, holder[awarded])] = True
            holder = np.where(wins[:, layer] ^ awards[:, layer], layer, holder)
        member[last, holder[last]] = True
        return np.asarray(member[:, :layers] | (further < thresholds) & ~self._bounded[:, None])


def first_link(reliability: Floats, linked: Bools) -> Floats:
    """(edges, layers) where the one link lies that an edge must have; nowhere for those that are `linked` already."""
    return np.asarray(reliability / np.maximum(reliability.sum(1, keepdims=True), 1) * ~linked[:, None])


def _density(chance: Floats) -> Floats:
    """Of a standard normal, where it has this chance to be lower. A cell that is all but impossible has none."""
    found, plausible = np.zeros(chance.shape, F32), chance > 1e-6
    found[plausible] = np.exp(-(ndtri(chance[plausible].astype(F32)) ** 2) / 2) / F32(np.sqrt(2 * np.pi))
    return found
