"""Predict the edges that the aggregate has missed, and draw them for samples.

Further edges are held out in the way that the missing ones seem to have been lost, at random or by non-response. A
regression learns to tell them from other pairs, and then ranks the pairs that are no edges.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from mux_graphdb import progress
from mux_graphdb.errors import StateError
from mux_graphdb.inference.imputation import Sampler, sample_variances
from mux_graphdb.inference.link_prediction.candidates import (
    Matrix,
    ObservedGraph,
    inclusion_probabilities,
    likely_pairs,
    pair_attributes,
)
from mux_graphdb.inference.link_prediction.ranking import (
    MOST_POSITIVES,
    Eligibility,
    Ranking,
    TrainingSet,
    fit_spline_regression,
)
from mux_graphdb.inference.link_prediction.shortfall import (
    Shortfall,
    asked_nodes,
    chance_undetected,
    estimate,
    is_answered,
    known_absent,
    without_asking,
)
from mux_graphdb.inference.uncertainty import Uncertainty
from mux_graphdb.network import ABSENT, PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.network.arrays import blocks
from mux_graphdb.network.evidence import row_counts, settle
from mux_graphdb.network.tables import Constraints

Predict = Callable[[Ints], Floats]  # gives the (pairs, layers) reliabilities of (pairs, 2) ends, were they edges

_FOLDS, _RIDGE = 10, 40.0
_USUAL_SHARE = 0.1  # A ranking takes this share of the edges to be missing, if no share is known.
_POOL, _POOL_CELLS = 5, 100_000  # Samples choose from this many pairs per missing edge, or from this many cells.
_MOST_SHARED = 0.3  # Each end, and all pairs together, give at most this share of a pair's noise variance.


def rank_missed(evidence: Evidence, reliability: Floats, count: float | None) -> Ranking:
    """Rank the pairs that are no edges, of which about `count` are missing ones. `reliability` gives the layers."""
    rng, edges = np.random.default_rng(0), len(evidence.ends)
    shares, attributes = reliability.mean(0, dtype=float), pair_attributes(evidence, rng)
    likely = likely_pairs(evidence)
    parts = (Matrix(reliability[at] * (reliability[at] > 0.05)) for at in blocks(*reliability.shape))
    cells = Matrix(sparse.vstack(list(parts)))

    def observed_graph(kept: Bools, asked: Evidence) -> ObservedGraph:
        own = dict(attributes)
        if asked.respondents is not None:
            answered = asked.respondents.mean(1)
            own |= {"source answered": lambda ends: answered[ends[:, 0]], "target": lambda ends: answered[ends[:, 1]]}
        return ObservedGraph(evidence, _strengths(evidence, kept), cells, own, likely, rng)

    found = estimate(evidence)
    by_nodes = found is not None and found.basis == "answers"
    every = _respondent_folds(evidence, shares, rng) if by_nodes else _edge_folds(evidence, rng)
    folds = [fold for fold in every if 0 < fold.hidden.sum() < edges]
    if not folds:
        raise StateError("The aggregate has too few edges to learn from where others are missing.")
    with progress.task("Learning to find hidden edges", len(folds) + 1) as advance:
        training_sets = []
        for hidden, asked, eligibility in folds:
            observed = observed_graph(~hidden, asked)
            eligible = _no_edges(observed, eligibility)
            training_sets.append(TrainingSet.of(observed, evidence.ends[hidden], eligible, MOST_POSITIVES, rng))
            advance(1)
        lacking = _USUAL_SHARE * edges if count is None else count
        learner = fit_spline_regression(training_sets, _RIDGE, 1 if by_nodes else edges / (edges + _FOLDS * lacking))
        observed = observed_graph(np.ones(edges, bool), evidence)
    eligibility = _no_edges(observed, lambda ends: chance_undetected(evidence, shares, ends))
    return Ranking.of(observed, learner.log_odds, eligibility, rng)


class _Fold(NamedTuple):
    hidden: Bools  # (edges,) those that are held out
    asked: Evidence  # says who still counts as asked
    eligibility: Eligibility


def _edge_folds(evidence: Evidence, rng: np.random.Generator) -> Iterator[_Fold]:
    """Hold out a tenth of the edges at a time, until there are enough."""
    fold = rng.permutation(len(evidence.ends)) % _FOLDS
    for at in range(min(_FOLDS, 1 + _FOLDS * MOST_POSITIVES // len(fold))):
        yield _Fold(fold == at, evidence, lambda ends: np.ones(len(ends)))


def _respondent_folds(evidence: Evidence, shares: Floats, rng: np.random.Generator) -> Iterator[_Fold]:
    """Hold out a tenth of the respondents at a time. The eligible pairs are those that only they covered."""
    fold = np.where(asked := asked_nodes(evidence), rng.permutation(np.cumsum(asked).max())[np.cumsum(asked) - 1], -1)
    for at in range(min(_FOLDS, 1 + _FOLDS * MOST_POSITIVES // len(evidence.ends))):
        rest = without_asking(evidence, asked & (fold % _FOLDS == at))

        def eligibility(ends: Ints, rest: Evidence = rest) -> Floats:
            return np.asarray(chance_undetected(rest, shares, ends) > chance_undetected(evidence, shares, ends), float)

        yield _Fold(is_answered(evidence) & ~is_answered(rest), rest, eligibility)


def _no_edges(observed: ObservedGraph, eligibility: Eligibility) -> Eligibility:
    """Restrict an `eligibility` to the pairs that are no edges of the `observed` graph."""
    return lambda ends: eligibility(ends) * (observed.graph.find(*ends.T) < 0)


def _strengths(evidence: Evidence, kept: Bools) -> dict[str, Floats]:
    """(edges,) by name, the edge strengths of a graph of the `kept` edges."""
    found = {"edge": kept.astype(float)}
    if evidence.weight is not None and pd.Series(evidence.weight).nunique() > 1:
        found["weight"] = pd.Series(evidence.weight).rank(pct=True).fillna(0.5).to_numpy() ** 2
    if evidence.directed:
        # Only labels show which layers are reciprocated, since a reliability has already seen whether its edge is.
        links = Matrix(evidence.state == PRESENT, dtype=float)
        returned = (evidence.reverse >= 0) & kept[evidence.reverse]
        usual = returned[kept].mean()
        rates = ((returned & kept) @ links + 2 * usual) / (kept @ links + 2)
        found["returned"] = np.where(links.sum(1) > 0, links @ rates / np.maximum(links.sum(1), 1), usual)
    return found


def as_missing(evidence: Evidence, predict: Predict, ends: Ints) -> tuple[Evidence, Floats]:
    """The sorted (pairs, 2) `ends` as the edges of a network of their own, and their reliabilities there."""
    state, least, most = evidence.as_edges(ends)
    state = np.where(known_absent(evidence, ends), np.int8(ABSENT), state)
    state[:, evidence.symmetric] = ABSENT  # It would have to be a link of the reverse edge too.
    state = settle(state, least, most)
    names = {name: getattr(evidence, name) for name in ("nodes", "layers", "directed", "aggregation")}
    own = Evidence(**names, ends=ends, state=state, least=least, most=most, constraints=Constraints())
    return own, _within_bounds(own, predict(ends))


def _within_bounds(own: Evidence, reliability: Floats) -> Floats:
    """Keep the settled cells, and scale each edge so that it expects at least one link, or exactly one if it must."""
    found = np.where(own.state == UNKNOWN, reliability.clip(1e-9, 1 - 1e-9), own.state)
    total = found.sum(1, keepdims=True)
    return np.asarray(found / np.where((total < 1) | (own.most == 1)[:, None], np.maximum(total, 1e-12), 1))


class MissingEdges:
    """A pool of pairs, of which each sample takes some as the edges that were missed.

    A pair is taken if its normal noise is below a threshold. A part of that noise is shared at each of its ends, and
    a part among all pairs, so that degrees and the total vary as they should.
    """

    def __init__(
        self,
        evidence: Evidence,
        reliability: Floats,
        uncertainty: Uncertainty,
        ranking: Ranking,
        shortfall: Shortfall,
        predict: Predict,
    ) -> None:
        """Thin out the `ranking` by systematic sampling, so that as many edges are expected as before."""
        count = shortfall.count
        expected = ranking.chances(count) * ranking.weight
        size = max(min(_POOL * count, count + 2 * len(evidence.ends)), _POOL_CELLS / len(evidence.layers))
        # The pairs are sorted by source, so that each source keeps about its expected number of edges.
        order = np.lexsort(ranking.ends.T[::-1])
        ends, expected = ranking.ends[order].astype(np.int64), expected[order]
        included = inclusion_probabilities(expected, size)
        kept = np.flatnonzero(np.diff(np.floor(np.cumsum(included) + 0.5), prepend=0) > 0)
        self.chance = chance = inclusion_probabilities(expected[kept] / included[kept], expected.sum())
        pool, q = as_missing(evidence, predict, ends[kept])

        mix, links = _layer_mix(evidence, reliability)
        for _ in range(12):
            factor = (mix * chance.sum() + 1e-9) / (chance @ q + 1e-9)
            q = _within_bounds(pool, q * factor / (1 - q + q * factor))
        uncertainty = replace(uncertainty, groups=None, outcomes=None, precision=None).limited_by(links)
        self.sampler = Sampler(pool, q, uncertainty)  # It draws the pairs' layers, were they edges.

        self._thresholds = ndtri(chance)
        self._density = density = np.exp(-(self._thresholds**2) / 2) / np.sqrt(2 * np.pi)
        # These are the shares of the noise's variance that each side gives, and that all pairs have in common.
        at_sides = (pool.incidence @ chance / np.maximum(pool.incidence @ density, 1e-9)) ** 2
        self._at_sides = np.minimum(_overdispersion(evidence) * at_sides, _MOST_SHARED)
        overall = max(shortfall.sd**2 - count, 0) / count**2 * (chance.sum() / max(density.sum(), 1e-9)) ** 2
        self._overall = float(min(overall, _MOST_SHARED))

    def draw(self, rng: np.random.Generator) -> tuple[Ints, Bools]:
        """The (edges, 2) ends of one sample's missing edges, and their (edges, layers) links."""
        pool, member = self.sampler.evidence, self.sampler.draw_all(rng)
        shared = self._at_sides[pool.sides]
        noise = np.sqrt(1 - self._overall - shared.sum(1)) * rng.standard_normal(len(shared))
        noise += (np.sqrt(shared) * rng.standard_normal(pool.n_sides)[pool.sides]).sum(1)
        taken = noise + np.sqrt(self._overall) * rng.standard_normal() < self._thresholds
        return pool.ends[taken], member[taken]

    def degrees(self) -> tuple[Floats, Floats]:
        """(sides, layers) the links that are expected on these edges, and their variance to first order."""
        pool, q = self.sampler.evidence, self.sampler.chance
        mean = pool.at_sides(self.chance[:, None] * q)
        alone = mean - pool.at_sides((self.chance[:, None] * q) ** 2)
        # The covariance of the layers of a side's pairs counts only for those pairs that are edges.
        together = np.maximum(sample_variances(self.sampler).degrees - pool.at_sides(q * (1 - q)), 0)
        together *= (mean / np.maximum(pool.at_sides(q), 1e-9)) ** 2
        shared = (self._at_sides[:, None] + self._overall) * pool.at_sides(self._density[:, None] * q) ** 2
        return mean, alone + together + shared


def _layer_mix(evidence: Evidence, reliability: Floats) -> tuple[Floats, Ints]:
    """(layers,) the share of the missing edges that each should hold, and the number of links behind that estimate."""
    answered, found = is_answered(evidence), estimate(evidence)
    like = ~answered if (~answered).sum() >= 30 else np.ones(len(answered), bool)
    mix = reliability.mean(0, float, where=like[:, None])
    if found is None or evidence.declared is None or found.basis == "answers":
        return mix, reliability.sum(0, float, where=like[:, None]).astype(int)
    # The edges that only the labels hold are a sample of those that the aggregate misses.
    added = ~evidence.declared & (row_counts(evidence.state == PRESENT) > 0)
    links = reliability[added].sum(0, float)
    return (links + 20 * mix) / (added.sum() + 20), links.astype(int)


def _overdispersion(evidence: Evidence) -> Floats:
    """(sides,) the relative variance of a side's rate of edges, if rates are gamma-distributed and counts Poisson."""
    found = []
    for degree in np.split(np.diff(evidence.incidence.indptr), 1 + evidence.directed):
        some = degree[degree > 0]
        shape = np.clip(some.mean() ** 2 / max(some.var() - some.mean(), 1e-9), 0.5, 20)
        found.append(1 / (degree + shape))
    return np.concatenate(found)
