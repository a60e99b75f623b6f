"""What hidden labels show of the layers' sizes: in the whole, if they are a random sample, and in each group."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy
from scipy.special import softmax

from mux_graphdb.inference.aggregation import label_loss
from mux_graphdb.inference.imputation.doubt import Doubt
from mux_graphdb.inference.structured.correction import Hidden
from mux_graphdb.inference.structured.network import chances
from mux_graphdb.model import Evidence, Floats, Ints

_OFF = 0.2  # the scale of the prior on a level that a random sample corrects, in log odds
_USUALLY_WRONG = 0.02  # the share of the labels that seems wrong where none is
_WRONG = 6.0  # how far wrong labels may move a level, in log odds for their share
_BETWEEN = np.geomspace(0.03, 2, 20)  # the standard deviations between groups that are weighed, in log odds


def levels_of_sample(held: Hidden, score: Floats, doubt: Doubt, worth: float) -> tuple[Floats, Doubt]:
    """(layers,) the shifts under which checked cells have as many links as their `score` says, and the `doubt` left.

    The cells are `worth` this share of a random sample. Labels that seem wrong count in full here: those are the
    surprising ones, and without them a layer that is hard to foretell would shrink. Their share joins the doubt.
    """
    checked, free, unlinked = held.checked > 0, held.free.T > 0, held.present.sum(0)[:, None] == 0
    links = (checked & (held.links > 0)).T

    def objective(levels: Floats) -> tuple[float, Floats]:
        loss, slope = label_loss(np.where(free, score.T + levels, -25), links, checked.T, unlinked)
        # The prior is Student's t, since the levels are nearly right as a rule, and now and then far off.
        prior = 2 * np.log1p((levels / _OFF) ** 2).sum()
        return worth * loss.sum() + prior, worth * slope.sum(0, where=free) + 4 * levels / (_OFF**2 + levels**2)

    levels = scipy.optimize.minimize(objective, np.zeros(len(score)), jac=True, method="L-BFGS-B").x
    chance = chances(np, score + levels[:, None], held.present, held.free)
    information = (checked * chance * (1 - chance)).sum(1)
    variance = worth / np.maximum(information, doubt.size**-2) + (1 - worth) * doubt.size**2
    wrong = _WRONG * max(1 - float(held.trusted.mean()) - _USUALLY_WRONG, 0)
    return levels, replace(doubt, size=np.sqrt(variance + wrong**2), error=doubt.error * (1 + wrong))


def levels_of_groups(evidence: Evidence, edges: Ints, score: Floats, slope: Floats) -> tuple[Floats, Floats]:
    """(sides, layers) the posterior mean and standard deviation of a random intercept of each one's group.

    The labels of some `edges` were hidden, and got the (layers, edges) `score`, by which their loss has this `slope`.
    """
    group = evidence.node_groups
    pulled, information, scores = np.zeros((3, group.max() + 2, len(score)))
    weight = np.abs(slope.T) / 4  # A residual's mean size is twice its variance, and each end has half.
    for end in evidence.ends[edges].T:
        for total, values in ((pulled, -slope.T / 2), (information, weight), (scores, weight * score.T)):
            np.add.at(total, group[end], values)
    precision = _BETWEEN[:, None, None] ** -2
    likelihood = (pulled**2 / (information + precision) - np.log1p(information / precision)).sum(1) / 2
    between = _BETWEEN**2 @ softmax(likelihood - np.log(_BETWEEN / 0.3)[:, None] ** 2 / 2, 0)
    # The scores have followed the labels of each group already, as they cannot in a group that has none.
    total = information.sum(0) + 1e-9
    followed = ((scores - information * scores.sum(0) / total) ** 2 / (information + 1e-9)).sum(0) / total
    # The mean of few labelled groups is in doubt too.
    count = max(int(np.count_nonzero(information.any(1))), 2)
    spread = (information + (count - 1) / (count + 1) / (between**0.5 + followed**0.5) ** 2) ** -0.5
    at = np.tile(group, 1 + evidence.directed)
    return (pulled / (information + 1 / between))[at] * (at >= 0)[:, None], spread[at] * (at >= 0)[:, None]
