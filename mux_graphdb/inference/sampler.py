"""The one source of doubt: whole networks drawn around the reliabilities. Every range and spread is measured on them.

Each cell is decided by standard normal noise against a threshold, so its reliability holds whatever that noise shares
with others. It shares a part with its layer, for the doubt about the layer's size; a part with all cells, for the doubt
about how far the model can be trusted; a part with the edges at its ends; and a part that closes triangles.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import resources
from typing import Self

import numpy as np
from scipy.special import ndtri

from mux_graphdb.inference.configuration import DegreePrior
from mux_graphdb.inference.structured.inputs import MOST_ROWS
from mux_graphdb.inference.structured.surroundings import F32
from mux_graphdb.model import PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.model.evidence import row_counts
from mux_graphdb.model.graph import incidence
from mux_graphdb.model.hashing import uniform
from mux_graphdb.model.pieces import pieces

KINDS = ("size", "ends", "error")  # of doubt
_MOST_SHARED = 0.8  # of what is left of a noise's variance, by one kind of doubt
_DRAWS = 100  # on which spreads are measured


@cache
def calibration() -> dict[str, list[float]]:
    """The numbers that scripts/training/calibrate.py has fitted."""
    return dict(json.loads(resources.files(__package__).joinpath("trained.json").read_text("utf-8")))


@dataclass(frozen=True, eq=False)
class Doubt:
    """Standard deviations of shifts in log odds that many cells share."""

    size: Floats  # (layers,) all cells of a layer
    ends: Floats  # (layers,) those at one node that has no labels
    error: float  # all cells, toward their calls or away from them
    held: Bools | None = None  # (sides, layers) the degrees that are known

    @classmethod
    def usual(cls, evidence: Evidence, known: DegreePrior | None = None) -> Self:
        """For a model that has no opinion: as is usual in training with so many labelled edges."""
        labelled, layers = np.log1p(np.count_nonzero(row_counts(evidence.seen))), np.ones(len(evidence.layers))
        size, ends, error = (np.exp(np.dot(calibration()[f"usual {name}"], [1, labelled])) for name in KINDS)
        return cls(size * layers, ends * layers, float(error)).holding(known)

    def calibrated(self, traits: Floats) -> Self:
        """Each kind times a factor that depends on the `traits` of the labels."""
        size, ends, error = (np.exp(np.dot(calibration()[name], traits)) for name in KINDS)
        return replace(self, size=self.size * size, ends=self.ends * ends, error=float(self.error * error))

    def at_least(self, other: Doubt, layers: Bools) -> Self:
        """With no less doubt than `other` has about these `layers`, and about their part of the error."""
        size = np.maximum(self.size, other.size * layers)
        return replace(self, size=size, error=max(self.error, float(other.error * layers.mean())))

    def holding(self, known: DegreePrior | None) -> Self:
        """With the degrees held that count for more than the network itself."""
        return self if known is None else replace(self, held=known.strength >= 1)


@dataclass(frozen=True, eq=False)
class _Loadings:
    """The shares of a noise's variance. Each is of what those before it leave."""

    size: Floats  # (layers,)
    error: float
    at_side: Floats  # (sides, layers)
    bond: Floats  # (sides,) the chance that a wrong call goes on along a line


class Sampler:
    """Draws the open cells of some edges, or of all.

    The links that the aggregate demands of an edge are dealt by pivotal sampling (Deville and Tillé 1998), which keeps
    their number and every chance. Further links are drawn one by one.
    """

    def __init__(self, evidence: Evidence, chance: Floats, doubt: Doubt, part: tuple[Ints, _Loadings] | None = None):
        self.evidence, self.chance, self.doubt = evidence, chance, doubt
        self.edges = edges = np.flatnonzero(row_counts(evidence.settled == UNKNOWN)) if part is None else part[0]
        self.sides, state = evidence.sides[edges], evidence.settled[edges]
        self.incidence = incidence(self.sides, evidence.n_sides).astype(F32)
        self.open = np.where(state == UNKNOWN, chance[edges], 0)
        self.known = state == PRESENT
        self._bounded = evidence.most[edges] < row_counts(state != 0)
        self._part = part

    @cached_property
    def _parts(self) -> tuple[Floats, Floats]:
        """(edges, layers) the chance of a link that is dealt, and else that of a further one."""
        first = np.where(self._bounded[:, None], self.open, first_link(self.open, row_counts(self.known) > 0))
        return first, np.clip((self.open - first) / np.maximum(1 - first, 1e-12), 0, 1)

    @cached_property
    def _slopes(self) -> list[Floats]:
        """(edges, layers) how far a cell's chance moves with each of the two noises that decide it."""
        first, further = self._parts
        return [_density(first) * (1 - further).astype(F32), _density(further) * (1 - first).astype(F32)]

    @cached_property
    def loadings(self) -> _Loadings:
        """The correlations of the noises that give about the shifts of `doubt`."""
        if self._part is not None:
            return self._part[1]
        doubt, evidence, variance = self.doubt, self.evidence, (self.open * (1 - self.open)).sum(0)
        reach = np.array([slope.sum(0, dtype=float) for slope in self._slopes])
        per_shift = variance**2 / ((reach**2).sum(0) + 1e-12)
        known = evidence.incidence @ evidence.seen.astype(F32)
        at_side = _saturated(doubt.ends**2 * per_shift / (1 + known / 4) * 2) / 2
        size = _saturated(doubt.size**2 * per_shift)
        if doubt.held is not None:
            at_side = at_side * ~doubt.held
            size = size * (1 - (self.incidence @ self.open * doubt.held).sum(0) / (2 * self.open.sum(0) + 1e-12)) ** 2
        error = _saturated(doubt.error**2 * variance.sum() ** 2 / ((reach.sum(1) ** 2).sum() + 1e-12))
        bond = at_side.mean(1) / np.maximum(np.diff(evidence.incidence.indptr) - 1, 1)
        return _Loadings(size, float(error), at_side.astype(F32), bond)

    def draw(self, rng: np.random.Generator) -> Bools:
        """(edges, layers) the links of `self.edges` in one sample."""
        layers, held = self.open.shape[1], self.doubt.held
        # These come first, so that one seed gives the same to a network that has changed a little.
        sizes, errors = rng.standard_normal((2, layers)), rng.standard_normal(2)
        closure = rng.uniform(0, 1, (layers,))
        # How many further links edges have is mostly one doubt for all layers.
        sizes[1] = np.sqrt(1 - _MOST_SHARED) * sizes[1] + np.sqrt(_MOST_SHARED) * rng.standard_normal()
        bonded = rng.random(len(self.edges)) < np.sqrt(self.loadings.bond[self.sides].prod(1))
        groups = pieces(self.sides[bonded], self.evidence.n_sides)
        noises = [self._noise(rng, groups, closure, *shared) for shared in zip(sizes, errors, self._signs, strict=True)]
        member = self._decide(*noises)
        if held is not None:
            # Each known degree shifts the noise at its node, until the sample has about that degree.
            step = held / (self.incidence @ sum(self._slopes) + 0.5)
            for attempt in range(16):
                gap = self.incidence @ (member - self.open) * step * 0.9**attempt
                noises = [noise + gap[self.sides].sum(1) for noise in noises]
                member = self._decide(*noises)
        return np.asarray(member | self.known)

    def _noise(
        self, rng: np.random.Generator, groups: Ints, closure: Floats, size: Floats, error: float, sign: Floats
    ) -> Floats:
        """(edges, layers) standard normal, and alike between the cells that go together."""
        shared, (source, target), shape = self.loadings, self.sides.T, self.open.shape
        # Each node has a place on a circle. Two nodes near a third are near each other, which closes triangles.
        place = rng.random((len(self.evidence.nodes), shape[1]), F32)
        apart = np.abs(place[source] - place[target % len(place)])
        noise = ndtri(np.clip(2 * np.minimum(apart, 1 - apart), 1e-6, 1 - 1e-6)) * np.sqrt(closure).astype(F32)
        noise += rng.standard_normal(shape, F32) * np.sqrt(1 - closure).astype(F32)
        first, second = shared.at_side[source], shared.at_side[target]
        at_sides = rng.standard_normal(shared.at_side.shape, F32)
        noise *= np.sqrt(1 - first - second)
        noise += np.sqrt(first) * at_sides[groups[source]] + np.sqrt(second) * at_sides[groups[target]]
        noise /= np.sqrt(1 + 2 * np.sqrt(first * second) * (groups[source] == groups[target])[:, None])
        noise = np.sqrt(1 - shared.error * sign**2) * noise + F32(np.sqrt(shared.error) * error) * sign
        return np.asarray(np.sqrt(1 - shared.size).astype(F32) * noise + (np.sqrt(shared.size) * size).astype(F32))

    @cached_property
    def _order(self) -> Ints:
        """The layers, largest first. That one holds the link until another takes it, so it needs no noise."""
        return np.argsort(-self.chance.sum(0), kind="stable")

    @cached_property
    def _signs(self) -> tuple[Floats, Floats]:
        """The way that trust moves each noise. An edge's noises for dealing must be independent, so it moves one."""
        sign, first = np.where(self.open > 0.5, F32(1), F32(-1)), self._parts[0][:, self._order[1:]]
        if not first.size:
            return sign, sign
        return sign * (self._order[1:][first.argmax(1)][:, None] == np.arange(sign.shape[1])), sign

    @cached_property
    def _duels(self) -> tuple[Floats, Bools, Floats, Bools]:
        """Per cell: the threshold for winning its duel, whether that awards a link, and that for a further link.

        Each layer in turn meets the holder of the chance that is left so far. Last comes, per edge, whether a link is
        left for the last holder. At first nobody holds the chance that the edge has a link fewer.
        """
        first, further = self._parts
        total = first.sum(1)
        left = np.maximum(np.ceil(total - 1e-4) - total, 0)
        winning, awards = np.zeros(first.shape), np.zeros(first.shape, bool)
        for layer in self._order:
            both = left + first[:, layer]
            awards[:, layer] = full = both > 1 - 1e-9
            winning[:, layer] = np.where(
                full, (1 - left) / np.maximum(2 - both, 1e-12), first[:, layer] / (both + 1e-300)
            )
            left = np.maximum(both - full, 0)
        return ndtri(winning.clip(0, 1)).astype(F32), awards, ndtri(further).astype(F32), left > 0.5

    def _decide(self, dealing: Floats, further: Floats) -> Bools:
        winning, awards, thresholds, last = self._duels
        (count, layers), wins = winning.shape, dealing < winning
        member, holder = np.zeros((count, layers + 1), bool), np.full(count, layers)
        for layer in self._order:
            awarded = np.flatnonzero(awards[:, layer])
            member[awarded, np.where(wins[awarded, layer], layer, holder[awarded])] = True
            holder = np.where(wins[:, layer] ^ awards[:, layer], layer, holder)
        member[last, holder[last]] = True
        return np.asarray(member[:, :layers] | (further < thresholds))

    @cached_property
    def measured(self) -> tuple[Sampler, Bools, Bools]:
        """A sampler of the edges at some or all sides; (sides,) those; and its (draws, edges, layers) open links."""
        evidence, size = self.evidence, self.open.shape[1]
        share = MOST_ROWS / min(size / 2, 10) / max(len(self.edges), 1)
        chosen = np.tile(uniform(evidence.node_hashes, 2) < (1 if share >= 1 else share / 2), 1 + evidence.directed)
        part = self
        if not chosen.all() and len(edges := self.edges[chosen[self.sides].any(1)]):
            part = Sampler(evidence, self.chance, self.doubt, (edges, self.loadings))
        draws = _DRAWS if self.doubt.held is None else _DRAWS // 3
        return part, chosen, np.array([part.draw(np.random.default_rng(seed)) & ~part.known for seed in range(draws)])

    def deviations(self) -> Iterator[Floats]:
        """For each of the `measured` draws, how far its cells lie from their chances."""
        part, _, draws = self.measured
        return (member - part.open.astype(F32) for member in draws)

    def variance_of(self, weights: Floats, by_layer: bool = False) -> Floats:
        """Of the sum of the links with these (edges, layers) weights: of each layer's, or of all together."""
        part, axis = self.measured[0], 0 if by_layer else None
        own = weights[part.edges].astype(F32)
        sums = np.array([np.einsum("ij,ij->j", own, deviation) for deviation in self.deviations()], float)
        variance = ((sums if by_layer else sums.sum(1)) ** 2).mean(0)
        if part is self:
            return np.asarray(variance)
        # What cells do on their own grows with their number, and what they share with its square.
        alone = [(weights[some.edges] ** 2 * some.open * (1 - some.open)).sum(axis) for some in (part, self)]
        return np.asarray(np.maximum(variance - alone[0], 0) * (len(self.edges) / len(part.edges)) ** 2 + alone[1])

    @cached_property
    def degree_variance(self) -> Floats:
        """(sides, layers) as the loadings give it to first order, scaled to what is measured on similar sides."""
        shared, (part, chosen, draws) = self.loadings, self.measured
        pairs = sum((self.incidence @ slope) ** 2 - self.incidence @ slope**2 for slope in self._slopes)
        together = shared.size + (1 - shared.size) * shared.at_side
        expected = self.incidence @ (self.open * (1 - self.open)) + np.maximum(pairs, 0) * together
        at_chosen = part.incidence[chosen]
        squares = np.zeros(expected[chosen].shape)
        for deviation in self.deviations():
            squares += (at_chosen @ deviation) ** 2 / len(draws)
        kind = np.log2(np.diff(self.incidence.indptr).clip(1, 64)).astype(int)[:, None] * 2
        kind = (kind + (0 if self.doubt.held is None else self.doubt.held)) * expected.shape[1]
        kind = kind + np.arange(expected.shape[1])
        found, due = (np.bincount(kind[chosen].ravel(), v.ravel(), kind.max() + 1) for v in (squares, expected[chosen]))
        overall = (found.sum() + 1e-9) / (due.sum() + 1e-9)
        return np.asarray(expected * ((found + 0.3 * overall) / (due + 0.3))[kind])


def first_link(reliability: Floats, linked: Bools) -> Floats:
    """(edges, layers) where the one link lies that an edge must have; nowhere for those that are `linked` already."""
    return np.asarray(reliability / np.maximum(reliability.sum(1, keepdims=True), 1) * ~linked[:, None])


def _saturated(share: Floats) -> Floats:
    return np.asarray(_MOST_SHARED * np.tanh(share / _MOST_SHARED))


def _density(chance: Floats) -> Floats:
    """Of a standard normal, where it has this chance to be lower."""
    return np.asarray(np.exp(-(ndtri(chance.astype(F32)) ** 2) / 2) / F32(np.sqrt(2 * np.pi)))
