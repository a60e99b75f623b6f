"""What the weights are believed to be before any observation: what they were on generated networks."""

from __future__ import annotations

import numpy as np
from scipy.special import logit

from mux_graphdb.inference.structured import trained
from mux_graphdb.inference.structured.context import Context
from mux_graphdb.inference.structured.features import View
from mux_graphdb.inference.structured.learning import Prior, Weights
from mux_graphdb.model import Floats

_WIDENING = 1.2  # real networks differ from each other more than generated ones do
_SCALE_SD = 0.3  # of a factor on all weights: how plainly this network shows its layers
_LEVEL_SD = 1.5
_SLOPE_SD = 0.12
_UNTRAINED_SD = 0.3  # of weights that generated networks do not have: attributes, direction, time


def weight_names(context: Context, cell_names: list[str]) -> list[str]:
    bonus = ["level", *context.edge_names, "crowding", "least crowding"]
    return [*cell_names, *(f"bonus: {name}" for name in bonus), "seen"]


def descriptors(view: View) -> Floats:
    """What kind of network this is, near 0 for a usual one: the prior's mean is linear in these."""
    context, guess = view.context, view.guess
    logs = np.log(context.near.degree[context.evidence.ends])
    logs -= logs.mean()
    separation = ((view.beliefs["firm"].guess - guess) ** 2).sum() / ((guess * (1 - guess)).sum() + 1)
    degree = context.near.degree[context.near.degree > 0]
    closed = context.near.common / np.maximum(context.near.degree[context.evidence.ends].min(1) - 1, 1)
    return np.array(
        [
            1.0,
            np.clip(4 / degree.mean(), 0, 2) - 0.6,
            min(np.log1p(degree.std() / degree.mean()), 1.2) - 0.6,
            min(closed.mean(), 1) - 0.3,
            2 / len(context.rate) - 0.6,
            min(separation, 1) - 0.3,
            float(context.evidence.surveyed is not None) - 0.25,
            np.clip(np.log(context.evidence.seen.any(1).mean() + 1e-9) + 1.6, -2, 1.5) / 4,
            min(_gain(view), 1.5) / 2,
            logs.prod(1).mean() / (logs.var() + 0.05),
        ]
    )


def priors(view: View, cell_names: list[str]) -> tuple[Prior, Prior]:
    """The prior of a network with structure, and that of one whose layers fall on edges at random."""
    context = view.context
    names = weight_names(context, cell_names)
    mean, covariance = np.zeros(len(names)), np.eye(len(names)) * _UNTRAINED_SD**2
    ours = [at for at, name in enumerate(names) if name in trained.NAMES]
    theirs = [trained.NAMES.index(names[at]) for at in ours]
    if ours:
        root = np.zeros((len(trained.NAMES),) * 2)
        root[np.tril_indices(len(root))] = np.array(trained.ROOT.split(), float)
        mean[ours] = (np.array(trained.MEAN.split(), float).reshape(len(root), -1) @ descriptors(view))[theirs]
        covariance[np.ix_(ours, ours)] = _WIDENING * (root @ root.T)[np.ix_(theirs, theirs)]
    level = names.index("bonus: level")
    covariance[:level, :level] += _SCALE_SD**2 * np.outer(mean[:level], mean[:level])
    covariance[level, level] += 1.0
    mean[-1], covariance[-1, -1] = logit(np.clip(1 - context.missed.min(), 0.01, 0.99)), 1.0

    layered = np.zeros((len(context.odds), 1 + len(context.edge_names)))
    layered[:, 0] = np.log(context.odds)
    variance = np.append(_LEVEL_SD**2, np.full(len(context.edge_names), _SLOPE_SD**2))
    random = Prior(Weights(np.array([0, mean[-1]]), layered[:, :1]), np.eye(2), variance[:1])
    return Prior(Weights(mean, layered), covariance, variance), random


def _gain(view: View) -> float:
    """Per edge, how much better the paper's layers foretell the aggregate than its own degrees do."""
    context, (guess, degree, pseudo) = view.context, view.beliefs["paper"]
    first, second = (
        np.maximum(degree[side] - guess, 0) + pseudo * context.rate for side in (context.source, context.target)
    )
    layered = (first * second / view.sizes["paper"]).sum(1)
    return float(np.log(layered * view.sizes["paper"].sum() / first.sum(1) / second.sum(1)).mean())
