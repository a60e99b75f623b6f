"""Multiple imputation of the open cells (Rubin 1987), by a chain of probit regressions, one for each layer.

The offset of each regression is the cell's probability under the `PatternModel`, given the earlier layers. A sample
first draws the coefficients from a normal approximation to their posterior. It then draws the errors, which are
correlated at a node, along a line and around a triangle. Offsets are stretched by the variance that the coefficients
add, so each cell is a link as often as its reliability says.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from mux_graphdb.inference.conditioning import mirror
from mux_graphdb.inference.features import covariates, edge_features
from mux_graphdb.inference.structured.label_features import MOST_ROWS
from mux_graphdb.inference.uncertainty import PatternModel, Uncertainty
from mux_graphdb.network import PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.network.arrays import F32, blocks, uniform
from mux_graphdb.network.evidence import row_counts
from mux_graphdb.network.graph import components, incidence

_MOST_AT_SIDE = 0.4  # The edges at one side share at most this part of an error's variance.
_SHARE_SD = 0.7  # the standard deviation over samples of the logarithm of that share
_PRECISION_SD = 0.6  # the standard deviation over samples of the logarithm of an outcome's precision
_BATCHES = 16  # Where degrees are measured, the edges are drawn in this many batches.
_EARLIER = 8  # A layer has slopes on this many earlier layers.
_MOST_COVARIATES = 40  # This many principal components of the covariates are kept.
_MOST_CALLS = 2  # The spread of a layer's slope on its own calls is at most this multiple of the usual one.
# scripts/training/intervals.py tests these four.
_COVARIATE, _LINK = 0.25, 1.0  # prior standard deviations of the slopes, in log odds
_LABEL_WEIGHT = 0.45  # the information in a label, relative to one that nothing else predicts
_FURTHER = 0.7  # the spread of the intercept of further links, relative to the best known layer's
_DRAWS = 100
_MANY_LAYERS = 250  # Each is a step of a draw, so past these the draws are fewer and smaller.


class _Errors:
    """The standard normal errors of one sample, for edges with these (edges, 2) `sides`. Layers are independent.

    `nodes` and `degree` have each side's node and number of edges. `usual` is the (layers, sides) share of an error's
    variance that all edges at a side have in common.
    """

    def __init__(self, rng: np.random.Generator, sides: Ints, nodes: Ints, degree: Ints, usual: Floats) -> None:
        self.rng, self.sides, self.nodes, layers = rng, sides, nodes, len(usual)
        # Few labels cannot show how far layers close triangles, or how much nodes differ, so each sample draws both.
        self.closure = rng.random((layers, 1), F32)
        factor = np.exp(_SHARE_SD * rng.standard_normal() - _SHARE_SD**2 / 2)
        self.share = _MOST_AT_SIDE * np.tanh(usual * F32(factor / _MOST_AT_SIDE))
        # A line of stops is mislabelled as a whole, so neighbours along a stretch of it have one common error.
        joining = self.share.mean(0) / np.maximum(degree - 1, 1)
        self.lines = components(sides[rng.random(len(sides)) < np.sqrt(joining[sides].prod(1))], len(degree))
        self.places = rng.random((layers, nodes.max() + 1), F32)  # latent positions on a circle
        self.common = rng.standard_normal(usual.shape, F32)

    def draw(self, at: Ints) -> Floats:
        """(layers, edges) the errors of the edges `at` these positions."""
        source, target = sides = self.sides[at].T
        # Two nodes that are near a third on the circle are near each other, which closes triangles.
        apart = np.abs(self.places[:, self.nodes[source]] - self.places[:, self.nodes[target]])
        errors = ndtri(np.clip(2 * np.minimum(apart, 1 - apart), 1e-6, 1 - 1e-6)) * np.sqrt(self.closure)
        errors += self.rng.standard_normal(errors.shape, F32) * np.sqrt(1 - self.closure)
        first, second, lines = self.share[:, source], self.share[:, target], self.lines[sides]
        errors *= np.sqrt(1 - first - second)
        errors += np.sqrt(first) * self.common[:, lines[0]] + np.sqrt(second) * self.common[:, lines[1]]
        return np.asarray(errors / np.sqrt(1 + 2 * np.sqrt(first * second) * (lines[0] == lines[1])))


class Sampler:
    """Draws the open cells of some `edges`, or of all. Within it, cells are (layers, edges) in the chain's order."""

    def __init__(self, evidence: Evidence, chance: Floats, uncertainty: Uncertainty, edges: Ints | None = None) -> None:
        self.evidence, self.chance, self.uncertainty = evidence, chance, uncertainty
        self.edges = np.flatnonzero(row_counts(evidence.settled == UNKNOWN)) if edges is None else edges
        # Random numbers are drawn only for the sides and nodes that these edges have.
        self._used, self._sides = np.unique(evidence.sides[self.edges], return_inverse=True)
        self._nodes = np.unique(self._used % len(evidence.nodes), return_inverse=True)[1]
        # The last layer takes what the others leave, so it is the largest. Layers with measured degrees come first.
        measured = np.zeros(len(evidence.layers)) if uncertainty.precision is None else uncertainty.precision.any(0)
        self._order = np.lexsort([chance.sum(0), measured == 0])

    def draw(self, rng: np.random.Generator) -> Bools:
        """(edges, layers) the links of `self.edges` in one sample."""
        evidence, member = self.evidence, self.evidence.settled[self.edges] == PRESENT
        if not len(self.edges):
            return np.asarray(member)
        drawn, degree, balance = self._coefficients.draw(rng), np.diff(evidence.incidence.indptr)[self._used], None
        errors = _Errors(rng, self._sides, self._nodes, degree, self._usual_side_share)
        if self.uncertainty.precision is not None:  # An outcome that follows a degree more closely measures it better.
            factor = 1 if self.uncertainty.outcomes is None else np.exp(_PRECISION_SD * drawn.outcomes)
            balance = _DegreeBalance(factor * self._by_side(self.uncertainty.precision), self._independent_variance)
        for at, patterns in self._blocks:
            member[np.ix_(at, self._order)] |= self._chain(at, patterns, drawn, errors.draw(at), balance).T
        if evidence.elsewhere is not None:
            member &= (rng.random(len(self.edges)) < evidence.chance_here[self.edges])[:, None]
        if len(evidence.symmetric):
            mirror(evidence, self.edges, member, rng, self.chance)
        return np.asarray(member)

    def draw_all(self, rng: np.random.Generator) -> Bools:
        """(all edges, layers) one sample, together with the settled cells of the other edges."""
        member = self.evidence.settled == PRESENT
        member[self.edges] = self.draw(rng)
        return np.asarray(member)

    def _chain(
        self, at: Ints, patterns: PatternModel, drawn: _CoefficientDraw, errors: Floats, balance: _DegreeBalance | None
    ) -> Bools:
        """Draw the links among the open cells of the edges `at` these positions, one layer after another."""
        chance, sides = self._open(at), self._sides[at].T
        member, linked = np.zeros(chance.shape, bool), row_counts(self.evidence.settled[self.edges[at]] > 0) > 0
        levels, slopes, variances = self._coefficients.of_edges(drawn, at, chance)
        for layer, given in enumerate(patterns.in_turn(member)):
            given = given if balance is None else balance.moved(layer, sides, given)
            before = slice(max(layer - _EARLIER, 0), layer)
            shift, variance = self._coefficients.of_links(drawn, layer, member[before] - chance[before], linked * 1.0)
            scale = _per_log_odds(given)
            threshold = ndtri(given) * np.sqrt(1 + scale**2 * (variances[layer] + variance))
            threshold += scale * (levels[layer] + slopes[layer] + shift)
            member[layer] = errors[layer] < threshold
            linked = linked | member[layer]
            if balance is not None:  # A measurement cannot identify a layer's intercept, so that is not balanced.
                of_level = ndtr(threshold) - ndtr(threshold - scale * levels[layer])
                balance.add(layer, sides, chance[layer], member[layer] - of_level)
        return member

    def _open(self, at: Ints) -> Floats:
        """The chances of the open cells of the edges `at` these positions, if each is in one of these layers."""
        cells = np.ix_(self.edges[at], self._order)
        here = 1 if self.evidence.elsewhere is None else self.evidence.chance_here[self.edges[at]] + 1e-12
        found = np.where(self.evidence.settled[cells] == UNKNOWN, self.chance[cells], 0).T / here
        return np.asarray(found, float, order="C")

    def _by_side(self, values: Floats) -> Floats:
        """(layers, sides) from the whole network's (sides, layers)."""
        return np.asarray(values[np.ix_(self._used, self._order)].T, F32, order="C")

    @cached_property
    def _coefficients(self) -> _Coefficients:
        return _Coefficients(self.evidence, self.chance, self.uncertainty, self.edges, self._order)

    @cached_property
    def _blocks(self) -> list[tuple[Ints, PatternModel]]:
        whole, classes, positions = self.evidence.somewhere, self.uncertainty.classes, np.arange(len(self.edges))
        classes, found = classes._replace(lifts=classes.lifts[self._order]), list[tuple[Ints, PatternModel]]()
        parts = [positions[block] for block in blocks(len(positions), 4 * classes.lifts.size)]
        if self.uncertainty.precision is not None:
            parts = np.array_split(np.argsort(uniform(whole.edge_hashes[self.edges], 6)), max(len(parts), _BATCHES))
        for at in parts:
            edges = self.edges[at]
            settled = self.evidence.settled[np.ix_(edges, self._order)].T
            found.append((at, PatternModel(classes, self._open(at), settled, whole.least[edges], whole.most[edges])))
        return found

    @cached_property
    def _independent_variance(self) -> Floats:
        """(layers, sides) the variance that a degree would have if cells were independent."""
        return self._by_side(self.evidence.at_sides(self.chance * (1 - self.chance)))

    @cached_property
    def _usual_side_share(self) -> Floats:
        """(layers, sides) the usual share of an error's variance that all edges at a side have in common."""
        variance = self._by_side(self.uncertainty.at_sides(self.evidence))
        chance = self.chance[:: 1 + len(self.chance) // 9999]
        if self.uncertainty.precision is not None:  # A measurement of a degree explains a part of its side's effect.
            information = self._by_side(self.uncertainty.precision) * self._independent_variance
            variance /= (1 + information) * (1 + information * (1 + variance * self._independent_variance))
        scale = np.average(_per_log_odds(chance), 0, chance * (1 - chance) + 1e-12)[self._order, None]
        return np.asarray(variance * scale**2, F32)


class _DegreeBalance:
    """Where degrees are measured, the edges that are drawn later make up for the links of those drawn before.

    This is the regression of a cell on its sides' sums so far, given the measurements. It adds nothing on average.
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


class _CoefficientDraw(NamedTuple):
    """The coefficients of one sample, in standard deviations from the fit."""

    levels: Floats  # (layers,)
    calls: Floats  # (layers,)
    further: float
    outcomes: float
    links: Floats  # (layers, EARLIER)
    covariates: Floats  # (layers, k)
    groups: Floats  # (layers, groups)


class _Coefficients:
    """The posterior of the regressions' coefficients, for some `edges` and with the layers in this `order`.

    A layer has an intercept, and an intercept in each group. It has slopes on its own calls (whether a reliability is
    above a half), on the degrees at an edge's ends, on every covariate, and on the edge's links in the layers before
    it. Links beyond an edge's first have one more intercept, and the outcomes' effects have one factor.
    """

    def __init__(self, evidence: Evidence, chance: Floats, uncertainty: Uncertainty, edges: Ints, order: Ints) -> None:
        self.evidence, self.uncertainty, self.edges, self.order = evidence, uncertainty, edges, order
        links = (evidence.state == PRESENT).sum(0)[order]
        others = np.count_nonzero(row_counts(evidence.seen)) - links
        information = _LABEL_WEIGHT * links * others / (links + others + 1)
        self._components, variances = _principal_components(evidence, edges)
        self._of_covariates = (_COVARIATE**-2 + np.outer(information, variances)) ** -0.5
        share, variance = chance.mean(0, float)[order], (chance * (1 - chance)).sum(0, float)[order]
        first = np.maximum(np.arange(len(order)) - _EARLIER, 0)
        earlier = np.minimum(first[:, None] + np.arange(_EARLIER), len(order) - 1)
        self._of_links = (_LINK**-2 + information[:, None] * (share * (1 - share))[earlier]) ** -0.5
        called = (chance * (1 - chance)).sum(0, float, where=chance > 0.5)[order]
        self._usual_call = called / (variance + 1e-12)
        # Each layer draws its slope on the calls by itself, so it takes more to move the whole error as far.
        self._of_calls = 2 * uncertainty.error * min(variance.sum() / (np.linalg.norm(variance) + 1e-12), _MOST_CALLS)

    def draw(self, rng: np.random.Generator) -> _CoefficientDraw:
        """Draw one set. Those by layer come first, so that a seed gives the same ones after a small change."""
        layers, groups = len(self.order), self.evidence.node_groups.max() + 2
        levels, calls = rng.standard_normal((2, layers))[:, self.order]
        (further, outcomes), links = rng.standard_normal(2), rng.standard_normal((layers, _EARLIER))
        slopes = rng.standard_normal(self._of_covariates.shape)
        return _CoefficientDraw(levels, calls, further, outcomes, links, slopes, rng.standard_normal((layers, groups)))

    def of_edges(self, drawn: _CoefficientDraw, at: Ints, chance: Floats) -> tuple[Floats, Floats, Floats]:
        """(layers, edges) what the levels and the slopes add to the log odds of the edges `at` these positions.

        The variance of their sum comes third. The outcomes' effect counts as a level.
        """
        uncertainty, components = self.uncertainty, self._components[at].T
        size, call = uncertainty.size[self.order, None], self._of_calls * ((chance > 0.5) - self._usual_call[:, None])
        slopes = call * drawn.calls[:, None] + (self._of_covariates * drawn.covariates) @ components
        shift = size * drawn.levels[:, None] + np.zeros(chance.shape)
        variance = size**2 + call**2 + self._of_covariates**2 @ components**2
        if uncertainty.outcomes is not None:
            effect = uncertainty.outcomes[self.evidence.sides[self.edges[at]]].sum(1).T[self.order]
            shift, variance = shift + effect * drawn.outcomes, variance + effect**2
        if uncertainty.groups is not None:
            source, target = self.evidence.ends[self.edges[at]].T
            first, second = (uncertainty.groups[np.ix_(end, self.order)].T / 2 for end in (source, target))
            source, target = self.evidence.node_groups[source], self.evidence.node_groups[target]
            shift += first * drawn.groups[:, source] + second * drawn.groups[:, target]
            variance += first**2 + second**2 + 2 * first * second * (source == target)
        return shift, slopes, variance

    def of_links(self, drawn: _CoefficientDraw, layer: int, residuals: Floats, linked: Floats) -> tuple[Floats, Floats]:
        """(edges,) the shift and its variance, from the (k, edges) `residuals` of the last layers and from `linked`."""
        slopes, further = self._of_links[layer, : len(residuals)], _FURTHER * self.uncertainty.size.min() * linked
        shift = (slopes * drawn.links[layer, : len(residuals)]) @ residuals + further * drawn.further
        return shift, slopes**2 @ residuals**2 + further**2


def _principal_components(evidence: Evidence, edges: Ints) -> tuple[Floats, Floats]:
    """(edges, k) the principal components of the degrees and the covariates, and the (k,) variance of each."""
    features, degrees = edge_features(evidence), np.log(np.diff(evidence.incidence.indptr)[evidence.sides[edges]])
    degrees = degrees if evidence.directed else np.sort(degrees)
    columns = [*(degrees / (degrees.std(0) + 0.01)).T, *covariates(features, features.attributes, edges).values()]
    table = np.column_stack(columns).astype(np.float32)
    table -= table.mean(0, float)
    variances, vectors = np.linalg.eigh(table.T.astype(float) @ table / len(table))
    # The sign of an eigenvector is arbitrary, and must not turn on the last digits.
    vectors *= np.sign(np.arange(1, len(vectors) + 1) ** 0.5 @ vectors)
    return table @ vectors[:, -_MOST_COVARIATES:].astype(np.float32), variances[-_MOST_COVARIATES:].clip(0)


class SampleVariances(NamedTuple):
    degrees: Floats  # (sides, layers)
    sizes: Floats  # (layers,)


def sample_variances(sampler: Sampler) -> SampleVariances:
    """The posterior variances of the degrees and of the layers' sizes. A large network is sampled only in part.

    A degree's first-order variance is scaled to what the samples show on the sides that have as many open edges.
    """
    evidence, uncertainty = sampler.evidence, sampler.uncertainty
    own, shared = uncertainty.degree_variances(evidence, sampler.chance)
    if not len(sampler.edges):
        return SampleVariances(0 * own, 0 * uncertainty.size)
    expected = own + shared + (uncertainty.size * own) ** 2
    measured = np.zeros(own.shape, bool) if uncertainty.precision is None else uncertainty.precision > 0
    if uncertainty.precision is not None:
        expected = expected / (1 + np.minimum(uncertainty.precision * expected, 3))
    part, sampled = _subsample(sampler)
    used, sides = np.unique(evidence.sides[part.edges], return_inverse=True)
    chosen, at_chosen = used[sampled[used]], incidence(sides, len(used))[sampled[used]]
    degrees, totals, chance = np.zeros(own[chosen].shape), [], sampler.chance[part.edges]
    draws = max(int(_DRAWS * min(_MANY_LAYERS / len(evidence.layers), 1)), 10)
    for seed in range(draws):
        deviation = part.draw(np.random.default_rng(seed)) - chance
        degrees += (at_chosen @ deviation) ** 2 / draws
        totals.append(deviation.sum(0, dtype=float))

    edges = np.bincount(evidence.sides[sampler.edges].ravel(), minlength=len(own))
    kind = (np.log2(edges.clip(1, 64)).astype(np.int32)[:, None] * 2 + measured) * own.shape[1]
    kind = kind + np.arange(own.shape[1], dtype=np.int32)
    observed, predicted = (
        np.bincount(kind[chosen].ravel(), v.ravel(), kind.max() + 1) for v in (degrees, expected[chosen])
    )
    overall = (observed.sum() + 1e-9) / (predicted.sum() + 1e-9)
    pooled = expected * ((observed + 0.3 * overall) / (predicted + 0.3))[kind]
    # There is no formula for the variance of a measured degree, so the sampled one is taken.
    pooled[chosen] = np.where(measured[chosen], degrees, pooled[chosen])
    sizes = np.var(totals, 0, ddof=1)
    if part is not sampler:
        # What a layer's cells share grows with the square of their number, and all else with their number.
        cells, whole = (chance * (1 - chance)).sum(0, dtype=float), own.sum(0) / 2
        level = np.maximum(sizes - cells, 0) + (10 * uncertainty.size) ** 2
        sizes = level / (cells**2 + 100) * whole**2 + whole
    return SampleVariances(pooled, sizes)


def _subsample(sampler: Sampler) -> tuple[Sampler, Bools]:
    """A sampler of the edges at some sides, or at all if they are few, and (sides,) which sides those are."""
    evidence, chance = sampler.evidence, sampler.chance
    most = MOST_ROWS / min(len(evidence.layers) / 2, 20) * min(_MANY_LAYERS / len(evidence.layers), 1)
    if len(sampler.edges) <= most:
        return sampler, np.ones(evidence.n_sides, bool)
    # An edge that is all but certain shows nothing of how cells covary.
    variance = np.concatenate([(chance[at] * (1 - chance[at])).sum(1) for at in blocks(*chance.shape)])
    uncertain = np.flatnonzero(variance > min(0.02, variance.max() / 2))
    share = most / max(len(uncertain), 1)
    chosen = np.tile(uniform(evidence.node_hashes, 2) < (1 if share >= 1 else share / 2), 1 + evidence.directed)
    edges = uncertain[chosen[evidence.sides[uncertain]].any(1)][: int(2 * most)]
    return Sampler(evidence, chance, sampler.uncertainty, edges), chosen
