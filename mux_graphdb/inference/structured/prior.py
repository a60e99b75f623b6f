"""The prior: a cell's score before this network's weights are learned, and how far those may move it.

A perceptron turns a cell's features into what they have meant on other networks. It is told what kind of network and of
labelling this is, and how many labels the features rest on, so its scores fade with the distance from what is labelled.
"""

from __future__ import annotations

import numpy as np
from scipy.special import logit

from mux_graphdb.inference.structured import trained
from mux_graphdb.inference.structured.context import F32
from mux_graphdb.inference.structured.features import Features, View
from mux_graphdb.inference.structured.likelihood import EdgeRows, Weights
from mux_graphdb.inference.structured.patterns import PatternScores
from mux_graphdb.inference.structured.perceptron import Perceptron, matrices
from mux_graphdb.inference.structured.posterior import Prior
from mux_graphdb.inference.structured.rates import RatePrior
from mux_graphdb.model import PRESENT, UNKNOWN, Floats
from mux_graphdb.model.evidence import row_counts

TRAINED_CELL_FEATURES = 29  # those that every network has come first
TRAINED_EDGE_FEATURES = 10
NETWORK_DESCRIPTORS = 15  # the last of the inputs, which are the same in all cells

# The fitted Gaussian says how the best weights differ between networks. The prior score has averaged over that already,
# so only a part of it is kept.
_KEPT_MEAN, _KEPT_COVARIANCE = 0.5, 0.25
_UNTRAINED_SD = 0.15  # of weights that the training networks do not have: direction, time, peers
_OWN_SD = 0.025  # of each trained weight, beside the fitted Gaussian
_LEVEL_SD, _FREE_LEVEL_SD = 0.4, 1.5  # a level is free where it must make up for a rate, or for effects alone
_FEATURELESS_TIE_SD = (0.4, 1.0, 0.5)
_SLOPE_SD = 0.13
_EFFECT_SD = 1.0
_KEPT_EFFECT, _KEPT_EFFECT_SD = 0.6, 0.18  # the share of an effect that is left beside the structure
# The mean and standard deviation of the log odds that an edge's labels are another edge's. Careful labels are fitted as
# if all were right, and their few mistakes serve only to say which labels are the most doubtful.
_WRONG = {"careful": (-5.0, 1.0), "careless": (-1.9, 0.7)}


def weight_prior(rows: EdgeRows, rates: RatePrior, alone: Floats | None = None, labels: str = "careful") -> Prior:
    """The prior of the weights for these rows.

    If the last edge features are effects of attributes, `alone` (layers, effects) holds their slopes in a model that
    has no other features. The structure may explain the labels so well that only that model can tell them.
    """
    layers, cell_count = rows.cell_features.shape[1:]
    tie_count, edge_count = rows.tie_features.shape[1], rows.edge_features.shape[1]
    mean = np.zeros(cell_count + 3 * tie_count + 1)
    covariance = np.eye(len(mean)) * _UNTRAINED_SD**2
    if not cell_count:
        covariance[:3, :3] = np.diag(_FEATURELESS_TIE_SD) ** 2
    elif trained.WEIGHTS:
        centre, root = matrices(trained.WEIGHTS)
        known = np.append(np.arange(1 + TRAINED_CELL_FEATURES), cell_count + np.arange(3 * (4 + TRAINED_EDGE_FEATURES)))
        mean[known] = _KEPT_MEAN * centre[0]
        covariance[np.ix_(known, known)] = _KEPT_COVARIANCE * root @ root.T + _OWN_SD**2 * np.eye(len(known))
    mean[-1], covariance[-1, -1] = _WRONG[labels][0], _WRONG[labels][1] ** 2

    layer_sd = np.full((layers, edge_count), _SLOPE_SD)
    layer_mean = np.zeros((layers, edge_count))
    if alone is not None:
        first = edge_count - alone.shape[1]
        size = np.sqrt((alone**2).mean(0))
        layer_mean[:, first:] = _KEPT_EFFECT * alone
        layer_sd[:, first:] = np.where(size > 0, _SLOPE_SD + _KEPT_EFFECT_SD * size, _EFFECT_SD)
    layer_sd[:, 0] = np.where((rates.sd > 0.01) | (cell_count == 0 and edge_count > 1), _FREE_LEVEL_SD, _LEVEL_SD)
    cell, tie, wrong = np.split(mean, [cell_count, len(mean) - 1])
    weights = Weights(cell, tie.reshape(-1, 3), wrong, rates.mean, layer_mean)
    return Prior(weights, covariance, rates.sd**2, layer_sd**2)


def prior_scores(features: Features, descriptors: Floats, share: Floats) -> PatternScores:
    """The cells' scores are log odds to add to the layers' base odds."""
    importance = share / share.sum()
    return as_scores(Perceptron.from_text(trained.SCORES)(inputs(features, descriptors), importance), importance)


def as_scores(outputs: Floats, importance: Floats) -> PatternScores:
    """From the perceptron's (edges, layers, 3) outputs. An edge's bonus and spread are averages over its layers."""
    bonus, spread = ((outputs[:, :, at] * importance).sum(1) for at in (1, 2))
    return PatternScores(outputs[:, :, 0], bonus, 0.5 + spread)


def inputs(features: Features, descriptors: Floats) -> Floats:
    """(edges, layers, inputs) of the perceptron, with (layers, descriptors) from `describe`."""
    _, edges, layers = features.cells.shape
    of_edge = np.hstack([features.edges[:, :TRAINED_EDGE_FEATURES], features.crowding])
    parts = [
        np.moveaxis(features.cells[:TRAINED_CELL_FEATURES], 0, 2),
        np.moveaxis(features.support, 0, 2),
        np.broadcast_to(of_edge[:, None], (edges, layers, of_edge.shape[1])),
        np.broadcast_to(descriptors, (edges, *descriptors.shape)),
    ]
    return np.concatenate(parts, axis=2, dtype=F32)


def describe(view: View) -> Floats:
    """(layers, descriptors) what kind of layer each is, in what kind of network, labelled in what way."""
    context, share = view.context, view.share
    size = len(share)
    labelled = row_counts(view.state != UNKNOWN) > 0
    count = labelled.sum() + 1
    at_ends = (context.incidence @ labelled.astype(F32))[context.evidence.sides] - labelled[:, None]
    others = context.incidence.sum(1)[context.evidence.sides] - 1
    around = (at_ends + labelled.mean()) / (others + 1)
    firm = view.propagated["firm"].guess
    of_network = [
        *context.near.descriptors(),
        2 / size,
        np.log(share.sum()),
        min(((firm - view.guess) ** 2).sum() / ((view.guess * (1 - view.guess)).sum() + 1), 1),
        min(_gain(view), 1.5),
        np.clip(np.log(count / len(labelled)), -5, 0),
        min(np.log(count), 7.5),
        float(context.evidence.surveyed is not None),
        (view.state != UNKNOWN).sum() / size / count,
        # Whether the labelled edges lie together, or at hubs.
        *(np.log((part[labelled].sum() + part.mean()) / count / part.mean()) for part in np.sort(around + 1e-6).T),
        context.edges[labelled, 4:6].sum() / (count + 5),
    ]

    own, mass = view.said[:, :size], view.said[:, size:]
    neighbours = [view.totals.take(side, 0) - view.said for side in (context.source, context.target)]
    told = sum(said[:, :size] / (np.maximum(said[:, size:], 0) + 2) for said in neighbours)
    of_layer = [
        np.clip(logit(share), -6, 4),
        np.log(share / share.mean()).clip(-4),
        np.log1p((view.state == PRESENT).sum(0)).clip(None, 7),
        view.base.labelling.listed.mean(0),
        view.base.labelling.rate,
        # How well an edge's labels agree with those at its ends.
        (own * told).sum(0) / ((own**2).sum(0) + 3 * share * (1 - share) + 0.5),
        (own * told).sum(0) / ((mass * told**2).sum(0) + 1),
        *(np.log(view.propagated[name].guess.mean(0) / share + 0.05) for name in ("firm", "paper")),
    ]
    return np.column_stack([*of_layer, np.tile(of_network, (size, 1))]).astype(F32)


def _gain(view: View) -> float:
    """Per edge, how much better the paper's layers foretell the aggregate than its own degrees do."""
    context, (guess, degree, pseudo) = view.context, view.propagated["paper"]
    first, second = (
        np.maximum(degree[side] - guess, 0) + pseudo * view.share for side in (context.source, context.target)
    )
    sizes, ones = view.sizes["paper"], np.ones(len(view.share), F32)
    return float(np.log((first * second) @ (sizes.sum() / sizes) / (first @ ones) / (second @ ones)).mean())
