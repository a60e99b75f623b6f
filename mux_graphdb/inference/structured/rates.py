"""The prior of the recording rates: what a list of links like this one has meant on other networks.

Few labels in a layer mean that it is small, or that it is rarely recorded. A perceptron shares the blame out, from how
the labels are spread over the layers and the nodes, and from how often two of them fall on one edge.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, softmax

from mux_graphdb.inference.labelling import Labelling
from mux_graphdb.inference.structured import trained
from mux_graphdb.inference.structured.neighbourhood import Neighbourhood
from mux_graphdb.inference.structured.perceptron import Perceptron
from mux_graphdb.model import PRESENT, Evidence, Floats

_WIDENING = 1.3  # the likelihood will see the same labels again
_LEAST_SD = 0.45  # the perceptron is too sure on kinds of network that it has not met
_EVEN_SD = 0.1
_GRID = np.linspace(-4, 4, 161)[:, None]  # in standard deviations


class RatePrior(NamedTuple):
    """A Gaussian over the log odds of each layer's recording rate."""

    mean: Floats  # (layers,)
    sd: Floats  # (layers,)


def known_rates(labelling: Labelling) -> RatePrior:
    """The prior that leaves the rates of `labelling` as they are."""
    return RatePrior(logit(labelling.rate.clip(1e-9)), np.full(len(labelling.rate), 1e-3))


def even_rates(labelling: Labelling) -> RatePrior:
    """The prior under which the layers are recorded at the one rate that `labelling_of` found."""
    known = known_rates(labelling)
    return RatePrior(known.mean, np.where(labelling.learned, _EVEN_SD, known.sd))


def rate_prior(evidence: Evidence, labelling: Labelling, near: Neighbourhood) -> RatePrior:
    """The perceptron's answer for the rates that are to be learned."""
    known, learned, size = known_rates(labelling), labelling.learned, len(evidence.layers)
    if not learned.any():
        return known
    inputs = describe_list(evidence, labelling, near)
    found = Perceptron.from_text(trained.RATES)(inputs[None], np.full(size, 1 / size))[0].astype(float)
    mean = start_of(evidence, labelling) + found[:, 0]
    sd = np.hypot(_WIDENING * np.exp(found[:, 1].clip(-2.5, 0.7)), _LEAST_SD)
    return RatePrior(np.where(learned, mean, known.mean), np.where(learned, sd, known.sd))


def start_of(evidence: Evidence, labelling: Labelling) -> Floats:
    """(layers,) what the perceptron's first output is added to: the log of the rate, were all layers of one size."""
    on_record = ((evidence.state == PRESENT) & labelling.listed).sum(0)
    return np.asarray(np.log((on_record + 0.5) / (labelling.listed.sum(0) + 1) * len(on_record)))


def describe_list(evidence: Evidence, labelling: Labelling, near: Neighbourhood) -> Floats:
    """(layers, inputs) of the perceptron."""
    size = len(evidence.layers)
    # The links that were seen in a checked layer serve as if they too had been listed.
    listed = labelling.chance_listed(np.arange(len(evidence.ends)), evidence.state)
    listed = np.repeat(listed.max(1, keepdims=True), size, axis=1)
    labels = listed * (evidence.state == PRESENT)
    others = (labels @ np.ones(size, np.float32))[:, None] - labels
    count, pool = labels.sum(0, dtype=float), listed.sum(0, dtype=float) + 1
    density = (count + 0.5) / pool

    def lift(found: Floats, expected: Floats) -> list[Floats]:
        """How much more was found than chance gives, and how much that rests on."""
        return [np.log((found + 1) / (expected + 1)), np.log1p(expected).clip(None, 7)]

    def with_neighbours(values: Floats, cells: Floats) -> Floats:
        """(layers,) the sum over `cells` of the average of `values` on the other edges at the same ends."""
        per_end = (evidence.incidence @ cells) * (evidence.incidence @ values) - evidence.incidence @ (cells * values)
        return np.asarray((1 / (evidence.incidence.sum(1) + 2)) @ per_end)

    found = [np.log(density * size).clip(-7), np.log(density / density.mean()).clip(-6), np.log1p(count).clip(None, 8)]
    found += [np.log(density.clip(1e-4)) - np.log(density.clip(1e-4)).mean(), (count < 0.5) * 1.0]
    for caught in (others * listed, (others > 1.5) * listed):  # capture and recapture
        found += lift((labels * caught).sum(0), caught.sum(0) * density)
    for values in (labels, others):
        found += lift(with_neighbours(values, labels), with_neighbours(values, listed) * density)
    degree = np.log(near.degree[evidence.ends])
    for column in (degree.min(1), degree.max(1), np.log1p(near.common)):
        found.append((column - column.mean()) @ labels / (count + 8) / (column.std() + 0.1))
    common = np.clip(labelling.rate[labelling.learned].mean(), 1e-3, 0.98)
    overall = [logit(common), np.log(density.sum()).clip(-6), found[3].std(), np.log(size).clip(None, 3)]
    return np.column_stack([*found, np.tile([*overall, *near.descriptors()], (size, 1))]).astype(np.float32)


def first_rates(evidence: Evidence, labelling: Labelling, prior: RatePrior) -> Floats:
    """(layers,) the rates that the features are computed with: the prior's, moved to fit the checked edges."""
    checked = evidence.seen & ~labelling.listed
    links, cells = (checked & (evidence.state == PRESENT)).sum(0), checked.sum(0)
    log_odds = prior.mean + _GRID * prior.sd
    share = np.clip(np.exp(start_of(evidence, labelling)) / len(links) / expit(log_odds), 1e-9, 0.999)
    weight = softmax(links * np.log(share) + (cells - links) * np.log1p(-share) - _GRID**2 / 2, axis=0)
    rate = expit((weight * log_odds).sum(0))
    # Every edge has a link, so rates at which the layers would not cover the edges are too high.
    density = np.exp(start_of(evidence, labelling)) / len(links)
    covered = (density / rate).sum()
    if labelling.learned.all() and covered < 1:
        doubt = prior.sd**2 * (1 - rate) ** 2 * density / rate
        rate = density / (density / rate + (1 - covered) * doubt / doubt.sum())
    return np.asarray(rate)
