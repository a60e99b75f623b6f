"""The posterior of the coefficients that each sample draws: normal about the fit, as in a Laplace approximation.

A layer has a level, a level in each group, a slope on its own calls, and slopes on the degrees at an edge's ends, on
every covariate, and on the edge's links in the layers before it. Links beyond an edge's first have one level more,
and the outcomes' effects have one factor.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mux_graphdb.inference.attributes.effects import covariates
from mux_graphdb.inference.attributes.features import edge_features
from mux_graphdb.inference.imputation.doubt import Doubt
from mux_graphdb.model import PRESENT, Evidence, Floats, Ints
from mux_graphdb.model.evidence import row_counts

EARLIER = 8  # layers, on which a layer has slopes
_MOST_COVARIATES = 40  # principal components
_MOST_CALLS = 2  # times the doubt about the whole error, that one layer's calls get
# scripts/training/intervals.py tests these four.
_COVARIATE, _LINK = 0.25, 1.0  # prior standard deviations of the slopes, in log odds
_WORTH = 0.45  # of a label, against one that nothing else foretells
_FURTHER = 0.7  # the doubt about the level of further links, against that about the best known layer's


class Drawn(NamedTuple):
    """The coefficients of one sample, in standard deviations from the fit."""

    levels: Floats  # (layers,)
    calls: Floats  # (layers,)
    further: float
    outcomes: float
    links: Floats  # (layers, EARLIER)
    covariates: Floats  # (layers, k)
    groups: Floats  # (layers, groups)


class Coefficients:
    """For some `edges`, with the layers in this `order`."""

    def __init__(self, evidence: Evidence, chance: Floats, doubt: Doubt, edges: Ints, order: Ints) -> None:
        self.evidence, self.doubt, self.edges, self.order = evidence, doubt, edges, order
        links = (evidence.state == PRESENT).sum(0)[order]
        others = np.count_nonzero(row_counts(evidence.seen)) - links
        information = _WORTH * links * others / (links + others + 1)
        self._components, variances = _principal_components(evidence, edges)
        self._of_covariates = (_COVARIATE**-2 + np.outer(information, variances)) ** -0.5
        share, variance = chance.mean(0, float)[order], (chance * (1 - chance)).sum(0, float)[order]
        first = np.maximum(np.arange(len(order)) - EARLIER, 0)
        earlier = np.minimum(first[:, None] + np.arange(EARLIER), len(order) - 1)
        self._of_links = (_LINK**-2 + information[:, None] * (share * (1 - share))[earlier]) ** -0.5
        called = (chance * (1 - chance)).sum(0, float, where=chance > 0.5)[order]
        self._usual_call = called / (variance + 1e-12)
        # Each layer draws its slope on the calls by itself, so it takes more to move the whole error as far.
        self._of_calls = 2 * doubt.error * min(variance.sum() / (np.linalg.norm(variance) + 1e-12), _MOST_CALLS)

    def draw(self, rng: np.random.Generator) -> Drawn:
        """Those by layer come first, so that one seed gives them to a network that has changed a little too."""
        layers, groups = len(self.order), self.evidence.node_groups.max() + 2
        levels, calls = rng.standard_normal((2, layers))[:, self.order]
        (further, outcomes), links = rng.standard_normal(2), rng.standard_normal((layers, EARLIER))
        slopes = rng.standard_normal(self._of_covariates.shape)
        return Drawn(levels, calls, further, outcomes, links, slopes, rng.standard_normal((layers, groups)))

    def of_edges(self, drawn: Drawn, at: Ints, chance: Floats) -> tuple[Floats, Floats, Floats]:
        """(layers, edges) what the levels and the slopes add to the log odds of the edges `at` these positions.

        The variance of their sum comes third. The outcomes' effect counts as a level.
        """
        doubt, components = self.doubt, self._components[at].T
        size, call = doubt.size[self.order, None], self._of_calls * ((chance > 0.5) - self._usual_call[:, None])
        slopes = call * drawn.calls[:, None] + (self._of_covariates * drawn.covariates) @ components
        shift = size * drawn.levels[:, None] + np.zeros(chance.shape)
        variance = size**2 + call**2 + self._of_covariates**2 @ components**2
        if doubt.outcomes is not None:
            effect = doubt.outcomes[self.evidence.sides[self.edges[at]]].sum(1).T[self.order]
            shift, variance = shift + effect * drawn.outcomes, variance + effect**2
        if doubt.groups is not None:
            source, target = self.evidence.ends[self.edges[at]].T
            first, second = (doubt.groups[np.ix_(end, self.order)].T / 2 for end in (source, target))
            source, target = self.evidence.node_groups[source], self.evidence.node_groups[target]
            shift += first * drawn.groups[:, source] + second * drawn.groups[:, target]
            variance += first**2 + second**2 + 2 * first * second * (source == target)
        return shift, slopes, variance

    def of_links(self, drawn: Drawn, layer: int, surprise: Floats, linked: Floats) -> tuple[Floats, Floats]:
        """(edges,) likewise, by the (k, edges) `surprise` of the layers just before, and by whether it is `linked`."""
        slopes, further = self._of_links[layer, : len(surprise)], _FURTHER * self.doubt.size.min() * linked
        shift = (slopes * drawn.links[layer, : len(surprise)]) @ surprise + further * drawn.further
        return shift, slopes**2 @ surprise**2 + further**2


def _principal_components(evidence: Evidence, edges: Ints) -> tuple[Floats, Floats]:
    """(edges, k) those of the degrees and the covariates, and the (k,) variance of each."""
    features, degrees = edge_features(evidence), np.log(np.diff(evidence.incidence.indptr)[evidence.sides[edges]])
    degrees = degrees if evidence.directed else np.sort(degrees)
    columns = [*(degrees / (degrees.std(0) + 0.01)).T, *covariates(features, features.attributes, edges).values()]
    table = np.column_stack(columns).astype(np.float32)
    table -= table.mean(0, float)
    variances, vectors = np.linalg.eigh(table.T.astype(float) @ table / len(table))
    # The sign of an eigenvector is arbitrary, and must not turn on the last digits.
    vectors *= np.sign(np.arange(1, len(vectors) + 1) ** 0.5 @ vectors)
    return table @ vectors[:, -_MOST_COVARIATES:].astype(np.float32), variances[-_MOST_COVARIATES:].clip(0)
