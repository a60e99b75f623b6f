"""Recognise how the observations were made."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln

from mux_graphdb.model import ABSENT, PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.model.evidence import row_counts

DESCRIPTIONS = {
    "none": "no observations",
    "cells": "cells observed one by one",
    "nodes": "surveyed nodes",
    "edges": "whole edges observed",
    "links": "present links only",
}


def recognise(evidence: Evidence) -> str:
    """One of `REGIMES`, or "none"."""
    seen = evidence.seen
    if not seen.any():
        return "none"
    if evidence.surveyed is not None:
        within = evidence.surveyed[evidence.ends[:, 0]] & evidence.surveyed[evidence.ends[:, 1]]
        if (seen & within).sum() * 2 > seen.sum():
            return "nodes"
    # Labels on record stay that, even beside a few absences or some edges that were looked at whole.
    listed = evidence.state[~_looked_at_whole(evidence)]
    present, absent = (listed == PRESENT).sum(), (listed == ABSENT).sum()
    lone = (row_counts(listed != UNKNOWN) < len(evidence.layers)) & (row_counts(listed == PRESENT) > 0)
    if not (evidence.state == ABSENT).any() or (present > 15 * (absent + 1) and lone.sum() >= 15):
        return "links"
    counts = row_counts(seen)
    whole = counts == len(evidence.layers)
    by_chance = np.prod(seen.mean(0)) * len(seen)
    # At least half of the way from what independent cells would give to nothing but whole edges.
    return "edges" if 2 * whole.sum() >= by_chance + np.count_nonzero(counts) else "cells"


def recording(evidence: Evidence, regime: str) -> tuple[Bools, Floats]:
    """(edges,) those whose links were listed by chance, and (layers,) the chance that a link there was missed."""
    size = len(evidence.layers)
    if regime != "links" or evidence.aggregation == "and":
        return np.zeros(len(evidence.ends), bool), np.ones(size)
    thinned = ~_looked_at_whole(evidence)
    listed = (evidence.state[thinned] == PRESENT).sum(0)
    # Among many layers, one with no label is small. Among few it is "the rest", for which nobody kept labels.
    recorded = (listed > 0) | (size > 3) | (listed.sum() < 3 * size)
    share = seen_share(evidence) * size / recorded.sum()
    return thinned, np.where(recorded, 1 - np.clip(share, 1e-6, 0.999), 1)


def observed_fraction(evidence: Evidence) -> float:
    """c in the paper."""
    links_only = recognise(evidence) == "links"
    return float(1 - recording(evidence, "links")[1].mean() if links_only else evidence.seen.mean())


def _looked_at_whole(evidence: Evidence) -> Bools:
    return np.asarray((row_counts(evidence.seen) == len(evidence.layers)) & (row_counts(evidence.state == ABSENT) > 0))


def seen_share(evidence: Evidence) -> float:
    """With present links only: the share of all links that was seen (c in the paper).

    Every edge has a link, and the links seen per edge are a binomial thinning of those that it has. The number of
    further links is taken as negative binomial, with a weak prior that keeps it small when the data cannot tell.
    """
    thinned = ~_looked_at_whole(evidence)
    seen = row_counts(evidence.state == PRESENT)[thinned]
    if (evidence.least == evidence.most).all():
        return float(seen.sum() / max(evidence.least[thinned].sum(), 1))
    return _thinning(np.bincount(seen[(evidence.least[thinned] > 0) | (seen > 0)], minlength=2), len(evidence.layers))


def _thinning(histogram: Ints, layers: int) -> float:
    links, shown = np.arange(1, layers + 1)[:, None], np.arange(len(histogram))[None, :]
    possible = shown <= links
    hidden = np.where(possible, links - shown, 0)
    ways = gammaln(links + 1) - gammaln(shown + 1) - gammaln(hidden + 1)
    mean_seen = float(histogram @ shown[0] / histogram.sum())
    extra = links[:, 0] - 1

    # The posterior mean over a grid: with few repeats the likelihood is flat, and its peak would jump about.
    shares, weights = [], []
    for shape in (0.2, 0.5, 1.0, 3.0):
        for log_rate in np.linspace(-4.5, 3, 61):
            log_size = (
                gammaln(extra + shape) - gammaln(extra + 1) + extra * (log_rate - np.log(shape + np.exp(log_rate)))
            )
            if layers <= 3:  # few layers cut the distribution short, so its ratio must be free to pass 1
                log_size = extra * log_rate
            size = np.exp(log_size - log_size.max())
            size /= size.sum()
            share = float(np.clip(mean_seen / (size @ links[:, 0]), 1e-9, 1 - 1e-9))
            chance = size @ (possible * np.exp(ways + shown * np.log(share) + hidden * np.log1p(-share)))
            shares.append(share)
            weights.append(histogram @ np.log(np.maximum(chance, 1e-300)) - (log_rate + 2) ** 2 / (2 * 1.2**2))
    weight = np.exp(np.array(weights) - max(weights))
    return float(weight @ shares / weight.sum())
