"""Proper imputation of the open cells by a chain of probit regressions, one for each layer given the earlier ones.

The offset of each regression is the cell's chance under the `Patterns`. A sample first draws the `Coefficients`, and
then the errors, which are alike at a node, along a line and around a triangle. Offsets are stretched by the variance
that the coefficients add, so each cell is a link as often as its reliability says.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from mux_graphdb.inference.imputation.coefficients import EARLIER, Coefficients, Drawn
from mux_graphdb.inference.imputation.doubt import Doubt
from mux_graphdb.inference.imputation.patterns import Patterns
from mux_graphdb.inference.structured.surroundings import F32
from mux_graphdb.inference.symmetry import mirror
from mux_graphdb.model import PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.model.arrays import blocks
from mux_graphdb.model.evidence import row_counts
from mux_graphdb.model.hashing import uniform
from mux_graphdb.model.pieces import pieces

_MOST_AT_SIDE = 0.4  # of an error's variance
_UNEVEN = 0.7  # the standard deviation over samples of the logarithm of that share
_CLOSER = 0.6  # the standard deviation over samples of the logarithm of an outcome's precision
_TURNS = 16  # in which the edges are drawn where degrees are measured


class _Errors(NamedTuple):
    """What the errors of one sample have in common."""

    closure: Floats  # (layers, 1) the share of their variance that closes triangles
    places: Floats  # (layers, nodes) on a circle, from 0 to 1
    alike: Floats  # (layers, sides) the share that all edges at a side have in common
    at_sides: Floats  # (layers, sides) that part, which is standard normal
    lines: Ints  # (sides,) the stretch of a line that each belongs to


class Sampler:
    """Draws the open cells of some `edges`, or of all. Within it, cells are (layers, edges) in the chain's order."""

    def __init__(self, evidence: Evidence, chance: Floats, doubt: Doubt, edges: Ints | None = None) -> None:
        self.evidence, self.chance, self.doubt = evidence, chance, doubt
        self.edges = np.flatnonzero(row_counts(evidence.settled == UNKNOWN)) if edges is None else edges
        # Random numbers are drawn only for the sides and nodes that these edges have.
        self._used, self._sides = np.unique(evidence.sides[self.edges], return_inverse=True)
        self._nodes = np.unique(self._used % len(evidence.nodes), return_inverse=True)[1]
        # The last layer takes what the others leave, so it is the largest. A measured one waits for no other.
        measured = np.zeros(len(evidence.layers)) if doubt.precision is None else doubt.precision.any(0)
        self._order = np.lexsort([chance.sum(0), measured == 0])

    def draw(self, rng: np.random.Generator) -> Bools:
        """(edges, layers) the links of `self.edges` in one sample."""
        evidence, member = self.evidence, self.evidence.settled[self.edges] == PRESENT
        if not len(self.edges):
            return np.asarray(member)
        drawn, errors = self._coefficients.draw(rng), self._shared_errors(rng)
        balance = None
        if self.doubt.precision is not None:  # An outcome that follows a degree more closely measures it better.
            factor = 1 if self.doubt.outcomes is None else np.exp(_CLOSER * drawn.outcomes)
            balance = _Balance(factor * self._by_side(self.doubt.precision), self._own)
        for at, patterns in self._blocks:
            own = self._errors(rng, self._sides[at].T, errors)
            member[np.ix_(at, self._order)] |= self._chain(at, patterns, drawn, own, balance).T
        if evidence.elsewhere is not None:
            member &= (rng.random(len(self.edges)) < evidence.chance_here[self.edges])[:, None]
        if len(evidence.symmetric):
            mirror(evidence, self.edges, member, rng, self.chance)
        return np.asarray(member)

    def _chain(self, at: Ints, patterns: Patterns, drawn: Drawn, errors: Floats, balance: _Balance | None) -> Bools:
        """The links among the open cells of the edges `at` these positions."""
        chance, sides = self._open(at), self._sides[at].T
        member, linked = np.zeros(chance.shape, bool), row_counts(self.evidence.settled[self.edges[at]] > 0) > 0
        levels, slopes, variances = self._coefficients.of_edges(drawn, at, chance)
        for layer, given in enumerate(patterns.in_turn(member)):
            given = given if balance is None else balance.moved(layer, sides, given)
            before = slice(max(layer - EARLIER, 0), layer)
            shift, variance = self._coefficients.of_links(drawn, layer, member[before] - chance[before], linked * 1.0)
            scale = _per_log_odds(given)
            threshold = ndtri(given) * np.sqrt(1 + scale**2 * (variances[layer] + variance))
            threshold += scale * (levels[layer] + slopes[layer] + shift)
            member[layer] = errors[layer] < threshold
            linked = linked | member[layer]
            if balance is not None:  # A measurement does not tell a layer's level, so that is not made up for.
                of_level = ndtr(threshold) - ndtr(threshold - scale * levels[layer])
                balance.add(layer, sides, chance[layer], member[layer] - of_level)
        return member

    def _shared_errors(self, rng: np.random.Generator) -> _Errors:
        layers, sides = self._at_side.shape
        # Few labels cannot tell how far layers close triangles, or how much nodes differ. So each sample has its own.
        closure, factor = rng.random((layers, 1), F32), np.exp(_UNEVEN * rng.standard_normal() - _UNEVEN**2 / 2)
        alike = _MOST_AT_SIDE * np.tanh(self._at_side * F32(factor / _MOST_AT_SIDE))
        # A line is wrong as a whole, so neighbours along it share their error.
        bond = alike.mean(0) / np.maximum(np.diff(self.evidence.incidence.indptr)[self._used] - 1, 1)
        lines = pieces(self._sides[rng.random(len(self.edges)) < np.sqrt(bond[self._sides].prod(1))], sides)
        places = rng.random((layers, self._nodes.max() + 1), F32)
        return _Errors(closure, places, alike, rng.standard_normal((layers, sides), F32), lines)

    def _errors(self, rng: np.random.Generator, sides: Ints, shared: _Errors) -> Floats:
        """Standard normal, and independent between the layers of the edges that have these (2, edges) `sides`."""
        source, target = sides
        # Two nodes that are near a third on the circle are near each other, which closes triangles.
        apart = np.abs(shared.places[:, self._nodes[source]] - shared.places[:, self._nodes[target]])
        errors = ndtri(np.clip(2 * np.minimum(apart, 1 - apart), 1e-6, 1 - 1e-6)) * np.sqrt(shared.closure)
        errors += rng.standard_normal(errors.shape, F32) * np.sqrt(1 - shared.closure)
        first, second, lines = shared.alike[:, source], shared.alike[:, target], shared.lines[sides]
        errors *= np.sqrt(1 - first - second)
        errors += np.sqrt(first) * shared.at_sides[:, lines[0]] + np.sqrt(second) * shared.at_sides[:, lines[1]]
        return np.asarray(errors / np.sqrt(1 + 2 * np.sqrt(first * second) * (lines[0] == lines[1])))

    def _open(self, at: Ints) -> Floats:
        """The chances of the open cells of the edges `at` these positions, were each in one of these layers."""
        cells = np.ix_(self.edges[at], self._order)
        here = 1 if self.evidence.elsewhere is None else self.evidence.chance_here[self.edges[at]] + 1e-12
        found = np.where(self.evidence.settled[cells] == UNKNOWN, self.chance[cells], 0).T / here
        return np.asarray(found, float, order="C")

    def _by_side(self, values: Floats) -> Floats:
        """(layers, sides) from the whole network's (sides, layers)."""
        return np.asarray(values[np.ix_(self._used, self._order)].T, F32, order="C")

    @cached_property
    def _coefficients(self) -> Coefficients:
        return Coefficients(self.evidence, self.chance, self.doubt, self.edges, self._order)

    @cached_property
    def _blocks(self) -> list[tuple[Ints, Patterns]]:
        whole, classes, positions = self.evidence.somewhere, self.doubt.classes, np.arange(len(self.edges))
        classes, found = classes._replace(lifts=classes.lifts[self._order]), list[tuple[Ints, Patterns]]()
        parts = [positions[block] for block in blocks(len(positions), 4 * classes.lifts.size)]
        if self.doubt.precision is not None:
            parts = np.array_split(np.argsort(uniform(whole.edge_hashes[self.edges], 6)), max(len(parts), _TURNS))
        for at in parts:
            edges = self.edges[at]
            settled = self.evidence.settled[np.ix_(edges, self._order)].T
            found.append((at, Patterns(classes, self._open(at), settled, whole.least[edges], whole.most[edges])))
        return found

    @cached_property
    def _own(self) -> Floats:
        """(layers, sides) the variance that a degree would have if cells were independent."""
        return self._by_side(self.evidence.at_sides(self.chance * (1 - self.chance)))

    @cached_property
    def _at_side(self) -> Floats:
        """(layers, sides) the usual share of an error's variance that all edges at a side have in common."""
        variance, chance = (
            self._by_side(self.doubt.at_sides(self.evidence)),
            self.chance[:: 1 + len(self.chance) // 9999],
        )
        if self.doubt.precision is not None:  # A measurement tells of a side's shift, and takes up a part of it.
            told = self._by_side(self.doubt.precision) * self._own
            variance /= (1 + told) * (1 + told * (1 + variance * self._own))
        scale = np.average(_per_log_odds(chance), 0, chance * (1 - chance) + 1e-12)[self._order, None]
        return np.asarray(variance * scale**2, F32)


class _Balance:
    """Where degrees are measured, the edges that are drawn later make up for the links of those drawn before.

    That is the regression of a cell on its sides' sums so far, given the measurements. It adds nothing on average.
    """

    def __init__(self, precision: Floats, variance: Floats) -> None:
        """Both are (layers, sides). The `variance` is that of the cells that are still to be drawn."""
        self.precision, self.left, self.ahead = precision, variance.astype(float), np.zeros(variance.shape)

    def moved(self, layer: int, sides: Ints, chance: Floats) -> Floats:
        precision, left = self.precision[layer][sides], self.left[layer][sides].clip(0)
        pull = (self.ahead[layer][sides] * precision / (1 + precision * left)).sum(0)
        return np.asarray(np.clip(chance - chance * (1 - chance) * pull, 0, 1))

    def add(self, layer: int, sides: Ints, chance: Floats, links: Floats) -> None:
        for side in sides:
            np.add.at(self.ahead[layer], side, links - chance)
            np.subtract.at(self.left[layer], side, chance * (1 - chance))


def _per_log_odds(chance: Floats) -> Floats:
    """About how far the probit of a chance moves with its log odds."""
    return np.asarray(0.627 * (4 * chance * (1 - chance) + 1e-12) ** 0.14)
