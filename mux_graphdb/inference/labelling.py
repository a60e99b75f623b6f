"""The observation model: which cells were checked, and which come from a list of links.

A checked cell shows presence or absence. A list holds positive labels only, each link with its layer's recording rate,
so a missing label proves nothing. This module also gives the baseline, which guesses from the layers' frequencies.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betaln, softmax

from mux_graphdb.errors import InputError
from mux_graphdb.inference.conditioning import posterior
from mux_graphdb.messages import Message
from mux_graphdb.network import ABSENT, PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.network.arrays import by_blocks
from mux_graphdb.network.evidence import row_counts

DESCRIPTIONS = {
    "none": "no observations",
    "cells": "cells observed one by one",
    "nodes": "surveyed nodes",
    "edges": "whole edges observed",
    "links": "present links only",
}
_HIGHEST_RATE = 0.999  # This keeps the logarithm of a missed link's probability finite.
RARE = 6  # A layer with fewer labelled links than this is rare.
_STRAY_ABSENCES = 0.03  # The absences of a listed layer are at most this share of its labels.


@dataclass(frozen=True, eq=False)
class Labelling:
    """How the labels of some evidence arose."""

    regime: str  # one of `Regime`, or "none": the way that most labels arose
    listed: Bools  # (edges, layers) the cells that were not checked, in the layers whose links are listed
    rate: Floats  # (layers,) the recording rate; 0 in a layer whose links are not listed
    given: Bools  # (layers,) the rates that the user knows

    def missed(self, edges: slice = slice(None)) -> Floats:
        """(edges, layers) the chance that a link in this cell would have no label."""
        return np.asarray(1 - self.listed[edges] * self.rate.astype(np.float32))

    @property
    def estimated(self) -> Bools:
        """(layers,) which layers have a recording rate that is to be estimated."""
        return np.asarray(self.listed.any(0) & ~self.given)

    @property
    def coverage(self) -> Floats:
        """(layers,) the rates that the user knows, and NaN for the others."""
        return np.where(self.given, self.rate, np.nan)

    def with_rates(self, rate: Floats) -> Labelling:
        """Put these (layers,) rates in place of those that are to be estimated."""
        return replace(self, rate=np.where(self.estimated, np.clip(rate, 1e-9, _HIGHEST_RATE), self.rate))


def labelling_of(evidence: Evidence, coverage: Mapping[str, float] | None = None) -> Labelling:
    """How the labels of `evidence` arose, with the rates in `coverage` and one common rate for the other layers."""
    size = len(evidence.layers)
    rate, given = np.zeros(size), np.zeros(size, bool)
    for name, share in (coverage or {}).items():
        at = evidence.layer_position(name)
        if not share and (evidence.state[:, at] == PRESENT).any():
            claim = Message("{--coverage} says that no link of {name!r} has a label", name=name)
            raise InputError(claim + ", but some have. Give a larger share.")
        rate[at], given[at] = min(share, _HIGHEST_RATE), True

    if given.any() and evidence.rule.unknown_off_aggregate:
        raise InputError(
            Message("{--coverage} does not apply under AND, whose model has no recording rates. Leave it out.")
        )
    layers = _listed_layers(evidence, _checked_cells(evidence, np.ones(size, bool)))
    listed = ~_checked_cells(evidence, layers | given) & (layers | given)
    found = Labelling(_regime(evidence, listed), listed, rate, given)
    if evidence.rule.unknown_off_aggregate:  # Its model has no recording rates.
        return replace(found, listed=np.zeros_like(listed), rate=np.zeros(size))
    _check_coverage(evidence, found)
    return found.with_rates(_common_rates(evidence, found)) if found.estimated.any() else found


def _check_coverage(evidence: Evidence, labelling: Labelling) -> None:
    """Refuse a rate under which a layer would have more links than there are edges, beyond all chance."""
    on_record = ((evidence.state == PRESENT) & labelling.listed).sum(0)
    most = labelling.listed.sum(0) * labelling.rate
    for at in np.flatnonzero(labelling.given & (on_record > most + 5 * np.sqrt(most) + 5)):
        raise InputError(
            Message("{--coverage} of {layer!r} is {rate:g}, ", layer=evidence.layers[at], rate=labelling.rate[at])
            + f"but {on_record[at]:,} of its links have a label, so it would have more links than there are edges. "
            f"It is {on_record[at] / len(evidence.ends):.2g} at least."
        )


def _checked_cells(evidence: Evidence, listed: Bools) -> Bools:
    """(edges, layers) the cells of surveys and respondents, and of whole edges with an absence in a `listed` layer."""
    absences = row_counts((evidence.state == ABSENT) & listed)
    whole = (row_counts(evidence.seen) == len(evidence.layers)) & (absences > 0)
    return np.asarray(whole[:, None] | evidence.covered)


def rare_layers(links: Ints) -> Bools:
    """(layers,) which layers have only a few labelled `links`, while all together have many."""
    return np.asarray((links > 0) & (links < RARE) & (links.sum() >= 7 * RARE))


def observed_fraction(evidence: Evidence) -> float:
    """The share of the cells that is observed or, for a list, the mean recording rate. It is c in the paper."""
    labelling = labelling_of(evidence)
    return float(labelling.rate.mean() if labelling.regime == "links" else evidence.seen.mean())


def _listed_layers(evidence: Evidence, checked: Bools) -> Bools:
    """(layers,) which layers have next to no absences among their labels. One with few labels follows the others."""
    size = len(evidence.layers)
    if not (evidence.state == ABSENT).any() and not checked.any():
        return np.full(size, evidence.seen.any())
    # An edge that is labelled in every layer looks the same however it arose.
    partial = ~checked & (row_counts(evidence.seen) < size)[:, None]
    present, absent = (((evidence.state == value) & partial).sum(0) for value in (PRESENT, ABSENT))
    usual = (absent.sum() + 0.1) / (absent.sum() + present.sum() + 0.2)
    return np.asarray((absent + 4 * usual) / (absent + present + 4) < _STRAY_ABSENCES)


def _regime(evidence: Evidence, listed: Bools) -> str:
    """The way that most of the labels arose."""
    seen = evidence.seen
    if not seen.any():
        return "none"
    if evidence.surveyed is not None and 2 * (seen & evidence.surveyed[evidence.ends].all(1)).sum() > seen.sum():
        return "nodes"
    counts = row_counts(seen)
    whole = counts == len(evidence.layers)
    if listed.any(0).all() and (10 * (row_counts(seen & listed) > 0)[~whole].sum() > whole.sum() or listed.all()):
        return "links"
    by_chance = np.prod(seen.mean(0)) * len(seen)
    # Whole edges must be at least halfway between their number under independent cells and all labelled edges.
    return "edges" if 2 * whole.sum() >= by_chance + np.count_nonzero(counts) else "cells"


def _common_rates(evidence: Evidence, labelling: Labelling) -> Floats:
    """(layers,) a first estimate of the recording rates that needs no features: one for all layers with labels."""
    rows = row_counts(labelling.listed) > 0
    on_record = ((evidence.state == PRESENT) & labelling.listed)[rows]
    counts, size = on_record.sum(0), len(evidence.layers)
    # Among many layers, one with no label is small. Among few it is a catch-all, for which nobody kept labels.
    recorded = labelling.listed.any(0) & ((counts > 0) | (size > 3) | (counts.sum() < 3 * size))
    share = _listed_share(row_counts(on_record), evidence.least[rows], evidence.most[rows], size)
    return np.where(recorded, max(share, 1e-6) * size / max(recorded.sum(), 1), 0)


def _listed_share(on_record: Ints, least: Ints, most: Ints, layers: int) -> float:
    """The share of all links that is on record, from each edge's number of links on record and its bounds.

    Every edge has a link, and those on record are a binomial thinning of those that it has. The number of further
    links is taken as negative binomial, with a weak prior that keeps it small when the data cannot tell.
    """
    if (least == most).all():
        return float(on_record.sum() / max(least.sum(), 1))
    histogram = np.bincount(on_record[(least > 0) | (on_record > 0)], minlength=2)
    mean_on_record = histogram @ np.arange(len(histogram)) / max(histogram.sum(), 1)
    links = np.arange(1, layers + 1)

    # This is a posterior mean over a grid, since with few repeats the likelihood is flat and its mode is unstable.
    shape, log_mean = (axis.reshape(-1, 1) for axis in np.meshgrid([0.2, 0.5, 1, 3], np.linspace(-4.5, 3, 61)))
    if layers <= 3:  # Few layers truncate the distribution, so its ratio must be free to pass 1.
        log_size = (links - 1) * log_mean
    else:
        log_size = (links - 1) * (log_mean - np.log(shape + np.exp(log_mean)))
        log_size -= betaln(links, shape) + np.log(links - 1 + shape)
    size = softmax(log_size, axis=1)
    share = np.clip(mean_on_record / (size @ links), 1e-9, 1 - 1e-9)
    log_weight = -((log_mean[:, 0] + 2) ** 2) / (2 * 1.2**2)
    for shown in np.flatnonzero(histogram):
        log_ways = -np.log(links[links >= shown] + 1) - betaln(links[links >= shown] - shown + 1, shown + 1)
        log_each = shown * np.log(share)[:, None] + np.outer(np.log1p(-share), links[links >= shown] - shown)
        chance = (size[:, links >= shown] * np.exp(log_ways + log_each)).sum(1)
        log_weight += histogram[shown] * np.log(np.maximum(chance, 1e-300))
    return float(softmax(log_weight) @ share)


def frequency_guess(evidence: Evidence, labelling: Labelling | None = None) -> Floats:
    """(edges, layers) reliabilities from independent cells, at the rates that the observations show."""
    labelling = labelling or labelling_of(evidence)
    usual = layer_odds(evidence, labelling)

    def rows(block: slice) -> Floats:
        odds = usual * labelling.missed(block)
        return posterior(odds / (1 + odds), evidence.settled[block], evidence.least[block], evidence.most[block])

    return by_blocks(evidence.shape, rows)


def layer_odds(evidence: Evidence, labelling: Labelling) -> Floats:
    """(layers,) odds that give each layer its observed share of the edges, once the aggregate's rule is applied."""
    present = (evidence.state == PRESENT).sum(0)
    # A listed cell counts as observed as often as a link in it would have been.
    seen = (evidence.seen & ~labelling.listed).sum(0) + labelling.listed.sum(0) * labelling.rate
    share = np.where(labelling.rate > 0, (present + 0.5) / (seen + 0.5), (present + 2.4 / len(present)) / (seen + 2))
    size, share = len(share), np.clip(share, 1e-6, 0.98)
    if evidence.rule.link_implies_edge:
        # The shares must leave room for edges with several links, or the odds would sink without end.
        lacking = max(1.02 - share.sum(), 0)
        variance = share * (1 - share) / (seen + 2)
        share = np.minimum(share + lacking * variance / variance.sum(), 0.98)

    bounds, weight = np.unique(evidence.least * (size + 1) + evidence.most, return_counts=True)
    least, most = np.divmod(bounds, size + 1)
    blank = np.full((len(bounds), size), UNKNOWN)
    odds = share / (1 - share)
    for _ in range(40):
        given = weight @ posterior(np.tile(odds / (1 + odds), (len(bounds), 1)), blank, least, most) / weight.sum()
        odds = np.clip(odds * share / np.maximum(given, 1e-9), 1e-9, 1e3)
    return np.asarray(odds)
