"""The one source of doubt: whole networks drawn around the reliabilities. Every range and spread is measured on them.

Each cell is decided by standard normal noise against a threshold, so its reliability holds whatever that noise shares
with others. It shares a part with its layer, for the doubt about the layer's size; a part with all cells, for the doubt
about how far the model can be trusted; a part with the edges at its ends; and a part that closes triangles.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from mux_graphdb.inference.dealing import Dealer
from mux_graphdb.inference.doubt import Doubt
from mux_graphdb.inference.structured.inputs import MOST_ROWS
from mux_graphdb.inference.structured.surroundings import F32
from mux_graphdb.inference.symmetry import mirror
from mux_graphdb.model import UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.model.arrays import blocks
from mux_graphdb.model.evidence import row_counts
from mux_graphdb.model.graph import incidence
from mux_graphdb.model.hashing import uniform
from mux_graphdb.model.pieces import pieces

_MOST_SHARED = 0.8  # of what is left of a noise's variance, by one kind of doubt
_DRAWS = 100  # on which spreads are measured
_KEPT_CELLS = 5_000_000  # Beyond this, the edges are dealt block by block, and nothing is kept per cell.

Weights = Callable[[Ints], Floats]  # gives the (edges, layers) weights of some edges' cells


@dataclass(frozen=True, eq=False)
class _Loadings:
    """The shares of a noise's variance. Each is of what those before it leave."""

    size: Floats  # (layers,)
    error: float
    at_side: Floats  # (sides, layers)
    bond: Floats  # (sides,) the chance that a wrong call goes on along a line


class Sampler:
    """Draws the open cells of some edges, or of all."""

    def __init__(self, evidence: Evidence, chance: Floats, doubt: Doubt, part: tuple[Ints, _Loadings] | None = None):
        self.evidence, self.chance, self.doubt, self._part = evidence, chance, doubt, part
        self.edges = np.flatnonzero(row_counts(evidence.settled == UNKNOWN)) if part is None else part[0]
        # Noise is drawn only for the sides and nodes that these edges have.
        self._used, sides = np.unique(evidence.sides[self.edges], return_inverse=True)
        self._sides, self._nodes = sides, np.unique(self._used % len(evidence.nodes), return_inverse=True)[1]
        self._order = np.argsort(-chance.sum(0), kind="stable")

    def dealers(self) -> Iterator[tuple[slice, Dealer]]:
        """For all `edges`, each with its positions among them."""
        if len(self.edges) * len(self._order) <= _KEPT_CELLS or self.doubt.held is not None:
            yield slice(None), self._dealer
            return
        for block in blocks(len(self.edges), len(self._order)):
            yield block, Dealer(self.evidence, self.chance, self.edges[block], self._order)

    @cached_property
    def _dealer(self) -> Dealer:
        return Dealer(self.evidence, self.chance, self.edges, self._order)

    @cached_property
    def _sums(self) -> tuple[Floats, Floats, Floats, Floats]:
        """(sides, layers) of the open cells' chances, their variances, each noise's slopes, and the slopes' squares."""
        found = np.zeros((5, self.evidence.n_sides, len(self._order)), F32)
        for _, dealer in self.dealers():
            used, sides = np.unique(self.evidence.sides[dealer.edges], return_inverse=True)
            adding = incidence(sides, len(used)).astype(F32)
            squares = dealer.slopes[0] ** 2 + dealer.slopes[1] ** 2
            for total, values in zip(found, (dealer.open, dealer.variance, *dealer.slopes, squares), strict=True):
                total[used] += adding @ values
        return found[0], found[1], found[2:4], found[4]

    @cached_property
    def loadings(self) -> _Loadings:
        """The correlations of the noises that give about the shifts of `doubt`."""
        if self._part is not None:
            return self._part[1]
        doubt, evidence, (degree, variance, slopes, _) = self.doubt, self.evidence, self._sums
        variance, reach = variance.sum(0, dtype=float) / 2, slopes.sum(1, dtype=float) / 2
        per_shift = variance**2 / ((reach**2).sum(0) + 1e-12)
        known = evidence.incidence.astype(np.int32) @ evidence.seen.view(np.int8)
        at_side = _saturated((doubt.ends**2 * per_shift).astype(F32) / (1 + known.astype(F32) / 4) * 2) / 2
        size = _saturated(doubt.size**2 * per_shift)
        if doubt.held is not None:
            at_side = at_side * ~doubt.held
            size = size * (1 - (degree * doubt.held).sum(0) / (degree.sum(0) + 1e-12)) ** 2
        error = _saturated(doubt.error**2 * variance.sum() ** 2 / ((reach.sum(1) ** 2).sum() + 1e-12))
        bond = at_side.mean(1) / np.maximum(np.diff(evidence.incidence.indptr) - 1, 1)
        return _Loadings(size, float(error), at_side.astype(F32), bond)

    def draw(self, rng: np.random.Generator) -> Bools:
        """(edges, layers) the links of `self.edges` in one sample."""
        layers, count = len(self._order), len(self._used)
        # These come first, so that one seed gives the same to a network that has changed a little.
        sizes, errors = rng.standard_normal((2, layers)), rng.standard_normal(2)
        closure = rng.uniform(0, 1, (layers,))
        # How many further links edges have is mostly one doubt for all layers.
        sizes[1] = np.sqrt(1 - _MOST_SHARED) * sizes[1] + np.sqrt(_MOST_SHARED) * rng.standard_normal()
        bonded = rng.random(len(self.edges)) < np.sqrt(self.loadings.bond[self._used][self._sides].prod(1))
        groups = pieces(self._sides[bonded], count)
        places = rng.random((2, self._nodes.max(initial=0) + 1, layers), F32)
        at_sides, member = rng.standard_normal((2, count, layers), F32), np.zeros((len(self.edges), layers), bool)
        for block, dealer in self.dealers():
            shared = zip(places, at_sides, sizes, errors, dealer.signs, strict=True)
            noises = [self._noise(rng, self._sides[block], groups, closure, *parts) for parts in shared]
            member[block] = dealer.known | (dealer.deal(*noises) if self.doubt.held is None else self._held(noises))
        if len(self.evidence.symmetric):
            mirror(self.evidence, self.edges, member, rng, self.chance)
        return member

    def _held(self, noises: list[Floats]) -> Bools:
        """Each known degree shifts the noise at its node, until the sample has about that degree."""
        dealer, sides = self._dealer, self.evidence.sides[self.edges]
        step, member = self.doubt.held / (self._sums[2].sum(0) + 0.5), dealer.deal(*noises)
        for attempt in range(16):
            gap = self._incidence @ (member - dealer.open) * step * 0.9**attempt
            shift = gap[sides].sum(1)
            # The first layer holds a link until another takes it, so it is moved through the others.
            noises = [noises[0] + (shift - shift[:, self._order[:1]]) * 0.7, noises[1] + shift]
            member = dealer.deal(*noises)
        return member

    @cached_property
    def _incidence(self) -> sparse.csr_array:
        return incidence(self.evidence.sides[self.edges], self.evidence.n_sides).astype(F32)

    def _noise(
        self,
        rng: np.random.Generator,
        sides: Ints,
        groups: Ints,
        closure: Floats,
        place: Floats,
        at_sides: Floats,
        size: Floats,
        error: float,
        sign: Floats,
    ) -> Floats:
        """(edges, layers) standard normal, and alike between the cells that go together."""
        shared, (source, target) = self.loadings, sides.T
        # Each node has a place on a circle. Two nodes near a third are near each other, which closes triangles.
        apart = np.abs(place[self._nodes[source]] - place[self._nodes[target]])
        noise = ndtri(np.clip(2 * np.minimum(apart, 1 - apart), 1e-6, 1 - 1e-6)) * np.sqrt(closure).astype(F32)
        noise += rng.standard_normal(noise.shape, F32) * np.sqrt(1 - closure).astype(F32)
        first, second = shared.at_side[self._used[source]], shared.at_side[self._used[target]]
        noise *= np.sqrt(1 - first - second)
        noise += np.sqrt(first) * at_sides[groups[source]] + np.sqrt(second) * at_sides[groups[target]]
        noise /= np.sqrt(1 + 2 * np.sqrt(first * second) * (groups[source] == groups[target])[:, None])
        noise = np.sqrt(1 - shared.error * sign**2) * noise + F32(np.sqrt(shared.error) * error) * sign
        return np.asarray(np.sqrt(1 - shared.size).astype(F32) * noise + (np.sqrt(shared.size) * size).astype(F32))

    @cached_property
    def measured(self) -> tuple[Sampler, Bools, Bools]:
        """A sampler of the edges at some or all sides; (sides,) those; and its (draws, edges, layers) open links."""
        evidence, most = self.evidence, MOST_ROWS / min(len(self._order) / 2, 20)
        part, chosen = self, np.ones(evidence.n_sides, bool)
        if len(self.edges) > most:
            # An edge that is all but certain tells nothing of how cells go together.
            doubtful = self.edges[np.concatenate([dealer.variance.sum(1) > 0.02 for _, dealer in self.dealers()])]
            share = most / max(len(doubtful), 1)
            chosen = np.tile(uniform(evidence.node_hashes, 2) < (1 if share >= 1 else share / 2), 1 + evidence.directed)
            edges = doubtful[chosen[evidence.sides[doubtful]].any(1)][: int(2 * most)]
            part = Sampler(evidence, self.chance, self.doubt, (edges, self.loadings))
        draws, known = _DRAWS if self.doubt.held is None else _DRAWS // 3, part._dealer.known
        return part, chosen, np.array([part.draw(np.random.default_rng(seed)) & ~known for seed in range(draws)])

    def deviations(self) -> Iterator[Floats]:
        """For each of the `measured` draws, how far its cells lie from their chances."""
        part, _, draws = self.measured
        chance = part._dealer.open.astype(F32)
        return (member - chance for member in draws)

    def variance_of(self, weights: Weights, by_layer: bool = False) -> Floats:
        """Of the sum of the links with these `weights`: of each layer's, or of all together."""
        part, axis = self.measured[0], 0 if by_layer else None
        own = np.broadcast_to(weights(part.edges), part._dealer.open.shape).astype(F32)
        sums = np.array([np.einsum("ij,ij->j", own, deviation) for deviation in self.deviations()], float)
        variance = ((sums if by_layer else sums.sum(1)) ** 2).mean(0)
        if part is self:
            return np.asarray(variance)

        def totals(some: Sampler) -> Floats:
            """How far the sum moves with a shift of all log odds, and its variance if cells were independent."""
            found = np.zeros((2, len(self._order)))
            for _, dealer in some.dealers():
                weight = np.abs(weights(dealer.edges))
                found += [(weight**power * dealer.variance).sum(0, dtype=float) for power in (1, 2)]
            return found if by_layer else found.sum(1)

        # What cells do on their own grows with their number, and what they share with its square. Where the part has
        # few cells in doubt, it cannot measure what they share, and the doubt itself stands in.
        (reach, alone), (whole_reach, whole_alone) = totals(part), totals(self)
        few, expected = (
            (10 * whole_alone / (whole_reach + 1e-300)) ** 2,
            self.doubt.size if axis == 0 else self.doubt.error,
        )
        few = few * (self.doubt.held is None)
        shared = (np.maximum(variance - alone, 0) + few * expected**2) / (reach**2 + few + 1e-300)
        return np.asarray(shared * whole_reach**2 + whole_alone)

    @cached_property
    def degree_variance(self) -> Floats:
        """(sides, layers) as the loadings give it to first order, scaled to what is measured on similar sides."""
        shared, (part, sampled, draws), (_, variance, slopes, squares) = self.loadings, self.measured, self._sums
        together = shared.size.astype(F32) + (1 - shared.size.astype(F32)) * shared.at_side
        expected = variance + np.maximum((slopes**2).sum(0) - squares, 0) * together
        chosen = part._used[sampled[part._used]]
        at_chosen, squares = part._incidence[chosen], np.zeros(expected[chosen].shape)
        for deviation in self.deviations():
            squares += (at_chosen @ deviation) ** 2 / len(draws)
        edges = np.bincount(self.evidence.sides[self.edges].ravel(), minlength=len(expected))
        kind = np.log2(edges.clip(1, 64)).astype(np.int32)[:, None] * 2
        kind = (kind + (0 if self.doubt.held is None else self.doubt.held)) * expected.shape[1]
        kind = kind + np.arange(expected.shape[1], dtype=np.int32)
        found, due = (np.bincount(kind[chosen].ravel(), v.ravel(), kind.max() + 1) for v in (squares, expected[chosen]))
        overall = (found.sum() + 1e-9) / (due.sum() + 1e-9)
        return np.asarray(expected * ((found + 0.3 * overall) / (due + 0.3))[kind])


def _saturated(share: Floats) -> Floats:
    return np.asarray(_MOST_SHARED * np.tanh(share / _MOST_SHARED))
