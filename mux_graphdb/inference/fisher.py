"""Fisher information of the configuration model's expected degrees, and the Cramér-Rao bound on their estimates.

The bound is on an unbiased estimate of a parameter, across all networks that the model could draw. `degree_sd` is
another thing: the posterior uncertainty about the links of the one network at hand.
"""

from __future__ import annotations

from collections import defaultdict
from itertools import product

import numpy as np

from mux_graphdb.choices import Aggregation
from mux_graphdb.errors import InputError
from mux_graphdb.inference.labelling import labelling_of
from mux_graphdb.limits import BOUND_DEGREES, BOUND_LAYERS
from mux_graphdb.model import Bools, Evidence, Floats
from mux_graphdb.model.evidence import RULES

_LEAST_DEGREE = 1e-3
_LARGEST_PRIOR = 0.99


def fisher_information(
    degree: Floats,
    fractions: Floats,
    regime: str = "cells",
    aggregation: Aggregation = "or",
    surveyed: Bools | None = None,
) -> Floats:
    """(nodes * layers,) squared, in the order of `degree.ravel()`, for an undirected network."""
    nodes, layers = degree.shape
    if degree.size > BOUND_DEGREES or layers > BOUND_LAYERS:
        raise InputError(
            f"The bound is for up to {BOUND_LAYERS} layers and {BOUND_DEGREES:,} degrees (nodes times layers); "
            f"here there are {layers} and {degree.size:,}. Take a part with mux subset."
        )
    degree = np.maximum(degree, _LEAST_DEGREE)
    total = np.maximum(degree.sum(0) - 1, 1)
    patterns = np.array(list(product((0, 1), repeat=layers)))
    surveys = surveyed if regime == "nodes" and surveyed is not None else None
    designs = [fractions] if surveys is None else list(patterns.astype(float))
    channels = [_channel(patterns, shares, regime, aggregation) for shares in designs]

    information = np.zeros((nodes, layers, nodes, layers))
    for node in range(nodes - 1):
        others = np.arange(node + 1, nodes)
        p = np.minimum(degree[node] * degree[others] / total, _LARGEST_PRIOR)[:, None]
        chance = np.where(patterns, p, 1 - p).prod(2)
        slope = chance[:, :, None] * (patterns - p) / (1 - p)  # by log p
        design = (
            np.zeros(len(others))
            if surveys is None
            else (surveys[node] & surveys[others]) @ 2 ** np.arange(layers)[::-1]
        )
        for at in np.unique(design):
            channel, rows = channels[int(at)], design == at
            moved = channel @ slope[rows]
            pair = (moved / (chance[rows] @ channel.T)[:, :, None]).transpose(0, 2, 1) @ moved
            information[node, :, others[rows]] = information[others[rows], :, node] = pair
            information[others[rows], :, others[rows]] += pair
            information[node, :, node] += pair.sum(0)

    # From log(d_i / sqrt(sum(d) - 1)), in which log p is a plain sum, to the degrees themselves.
    for _ in range(2):
        information = (information / degree - information.sum(2, keepdims=True) / (2 * total)).transpose(2, 3, 0, 1)
    return information.reshape(degree.size, degree.size)


def variance_bound(information: Floats) -> Floats:
    """The diagonal of the inverse; infinite for what the observations cannot tell at all."""
    scale = np.sqrt(np.maximum(np.diag(information), 1e-300))
    values, vectors = np.linalg.eigh(information / scale / scale[:, None])
    told = values > 1e-10
    bound = vectors[:, told] ** 2 @ (1 / values[told]) / scale**2
    return np.where((vectors[:, ~told] ** 2).sum(1) > 1e-8, np.inf, bound)


def cramer_rao(evidence: Evidence, degree: Floats, rates: Floats | None = None) -> Floats:
    """(nodes, layers) the least variance of an unbiased estimate, at these degrees and this manner of observing."""
    if evidence.directed:
        raise InputError("The Cramér-Rao bound is computed for undirected networks only.")
    labelling = labelling_of(evidence)
    regime, fractions = labelling.regime, evidence.seen.mean(0)
    if evidence.rule.unknown_off_aggregate:
        fractions = evidence.seen.sum(0) / (len(degree) * (len(degree) - 1) / 2)
    elif regime == "links":
        fractions = labelling.rate if rates is None else rates
    information = fisher_information(degree, fractions, regime, evidence.aggregation, evidence.surveyed)
    return variance_bound(information).reshape(degree.shape)


def _channel(patterns: np.ndarray, fractions: Floats, regime: str, aggregation: Aggregation) -> Floats:
    """(outcomes, patterns) the chance of each thing that can be seen of a pair, given its links."""
    looks = np.where(patterns, fractions, 1 - fractions).prod(1)
    if regime == "edges":
        looks = patterns.all(1) * fractions.mean() + ~patterns.any(1) * (1 - fractions.mean())
    merged = RULES[aggregation].aggregate(patterns.sum(1), len(fractions))
    outcomes: dict[tuple[int, bytes], Floats] = defaultdict(lambda: np.zeros(len(patterns)))
    for (look, chance), (at, pattern) in product(zip(patterns, looks, strict=True), enumerate(patterns)):
        if chance > 0:
            shown = look * pattern if regime == "links" else look * (1 + pattern)
            outcomes[int(merged[at]), shown.tobytes()][at] += chance
    return np.array(list(outcomes.values()))
