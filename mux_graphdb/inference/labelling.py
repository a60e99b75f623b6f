"""How the labels arose: which cells were checked, and in which a link is listed only by chance.

A checked cell shows what it holds. In a listed cell a link is on record with its layer's recording rate, and an absence
never is, so that silence there is weak evidence of an absence.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import betaln, expit, softmax

from mux_graphdb.errors import InputError
from mux_graphdb.model import ABSENT, PRESENT, Bools, Evidence, Floats, Ints
from mux_graphdb.model.evidence import row_counts

DESCRIPTIONS = {
    "none": "no observations",
    "cells": "cells observed one by one",
    "nodes": "surveyed nodes",
    "edges": "whole edges observed",
    "links": "present links only",
}
HIGHEST_RATE = 0.999  # keeps the logarithm of a missed link's chance finite

# The prior chances that partly labelled edges were checked in all layers, listed in all, or some of each.
_ORIGINS = np.array([0.55, 0.4, 0.05])
_WHOLE = 0.1  # the chance that a layer holds nearly all edges, and so shows few absences even if it was checked
_STRAY_ABSENCES = 0.3  # the chance that a listed layer has a few absences on record too


@dataclass(frozen=True, eq=False)
class Labelling:
    regime: str  # one of `Regime`, or "none": the way that most labels arose
    listed: Bools  # (edges, layers) the cells that were not checked, in the layers whose links are listed
    rate: Floats  # (layers,) the recording rate; 0 in a layer whose links are not listed
    given: Bools  # (layers,) the rates that the user knows
    certainty: float = 1.0  # the probability that the right layers were taken for listed

    @property
    def missed(self) -> Floats:
        """(edges, layers) the chance that a link in this cell would have no label."""
        return np.asarray(1 - self.listed * self.rate.astype(np.float32))

    @property
    def learned(self) -> Bools:
        """(layers,) those whose recording rate is to be learned."""
        return np.asarray(self.listed.any(0) & ~self.given)

    def chance_listed(self, edges: Ints, state: Ints) -> Floats:
        """`listed` for some edges with this `state`. One with a link in every layer may have been checked instead."""
        by_listing = np.prod(self.rate[self.rate > 0]) * (1 - self.checked) + 1e-300
        full = row_counts(state == PRESENT) == len(self.rate)
        chance = np.where(full, by_listing / (by_listing + self.checked), 1)
        return np.asarray(self.listed[edges] * chance[:, None].astype(np.float32))

    @cached_property
    def checked(self) -> float:
        """The share of the edges that were checked whole."""
        return float(np.mean(row_counts(self.listed) == 0))

    def with_rates(self, rate: Floats) -> Labelling:
        """With these (layers,) rates in place of those that are to be learned."""
        return replace(self, rate=np.where(self.learned, np.clip(rate, 1e-9, HIGHEST_RATE), self.rate))


def labelling_of(evidence: Evidence, coverage: Mapping[str, float] | None = None) -> Labelling:
    """How the labels of `evidence` arose, with the rates in `coverage` and one common rate for the other layers."""
    size = len(evidence.layers)
    rate, given = np.zeros(size), np.zeros(size, bool)
    for name, share in (coverage or {}).items():
        at = evidence.layer_position(name)
        if not share and (evidence.state[:, at] == PRESENT).any():
            raise InputError(
                f"--coverage says that no link of {name!r} has a label, but some have. Give a larger share."
            )
        rate[at], given[at] = min(share, HIGHEST_RATE), True

    if given.any() and evidence.aggregation == "and":
        raise InputError("--coverage does not apply under AND, whose model has no recording rates. Leave it out.")
    layers, certainty = _listed_layers(evidence, _checked_cells(evidence, np.ones(size, bool)))
    listed = ~_checked_cells(evidence, layers | given) & (layers | given)
    found = Labelling(_regime(evidence, listed), listed, rate, given, certainty)
    if evidence.aggregation == "and":  # its model has no recording rates
        return replace(found, listed=np.zeros_like(listed), rate=np.zeros(size))
    _check_coverage(evidence, found)
    return found.with_rates(_common_rates(evidence, found)) if found.learned.any() else found


def _check_coverage(evidence: Evidence, labelling: Labelling) -> None:
    """Refuse a rate under which a layer would have more links than there are edges, beyond all chance."""
    on_record = ((evidence.state == PRESENT) & labelling.listed).sum(0)
    most = labelling.listed.sum(0) * labelling.rate
    for at in np.flatnonzero(labelling.given & (on_record > most + 5 * np.sqrt(most) + 5)):
        raise InputError(
            f"--coverage of {evidence.layers[at]!r} is {labelling.rate[at]:g}, but {on_record[at]:,} of its links have "
            "a label, so it would have more links than there are edges. "
            f"It is {on_record[at] / len(evidence.ends):.2g} at least."
        )


def _checked_cells(evidence: Evidence, listed: Bools) -> Bools:
    """(edges, layers) the cells in a survey, and those of whole edges with an absence in a `listed` layer."""
    absences = row_counts((evidence.state == ABSENT) & listed)
    whole = (row_counts(evidence.seen) == len(evidence.layers)) & (absences > 0)
    return np.asarray(whole[:, None] | _surveyed_cells(evidence))


def observed_fraction(evidence: Evidence) -> float:
    """c in the paper."""
    labelling = labelling_of(evidence)
    return float(labelling.rate.mean() if labelling.regime == "links" else evidence.seen.mean())


def _surveyed_cells(evidence: Evidence) -> Bools:
    if evidence.surveyed is None:
        return np.zeros(evidence.shape, bool)
    return np.asarray(evidence.surveyed[evidence.ends[:, 0]] & evidence.surveyed[evidence.ends[:, 1]])


def _listed_layers(evidence: Evidence, checked: Bools) -> tuple[Bools, float]:
    """(layers,) those whose links are listed, by the absences among their labels, and the probability of that."""
    size = len(evidence.layers)
    if not (evidence.state == ABSENT).any() and evidence.surveyed is None:
        return np.full(size, evidence.seen.any()), 1.0
    # An edge that is labelled in every layer looks the same however it arose.
    partial = ~checked & (row_counts(evidence.seen) < size)[:, None]
    present, absent = (((evidence.state == value) & partial).sum(0) for value in (PRESENT, ABSENT))
    if not present.any():
        return np.zeros(size, bool), 1.0

    def log_chance(links: float, absences: float) -> Floats:
        return np.asarray(betaln(present + links, absent + absences) - betaln(links, absences))

    if_checked = np.logaddexp(np.log1p(-_WHOLE) + log_chance(1, 2), np.log(_WHOLE) + log_chance(6, 0.4))
    if_listed = np.log(_STRAY_ABSENCES) + log_chance(6, 0.5)
    if_listed = np.where(absent == 0, np.logaddexp(if_listed, np.log1p(-_STRAY_ABSENCES)), if_listed)
    if_mixed = np.logaddexp(if_checked, if_listed) - np.log(2)
    origin = softmax(np.log(_ORIGINS) + np.array([if_checked.sum(), if_listed.sum(), if_mixed.sum()]))
    chance = origin[1] + origin[2] * expit(if_listed - if_checked)
    return chance > 0.5, float(np.maximum(chance, 1 - chance)[present > 0].min())


def _regime(evidence: Evidence, listed: Bools) -> str:
    seen = evidence.seen
    if not seen.any():
        return "none"
    if 2 * (seen & _surveyed_cells(evidence)).sum() > seen.sum():
        return "nodes"
    counts = row_counts(seen)
    whole = counts == len(evidence.layers)
    if listed.any(0).all() and (10 * (row_counts(seen & listed) > 0)[~whole].sum() > whole.sum() or listed.all()):
        return "links"
    by_chance = np.prod(seen.mean(0)) * len(seen)
    # At least half of the way from what independent cells would give to nothing but whole edges.
    return "edges" if 2 * whole.sum() >= by_chance + np.count_nonzero(counts) else "cells"


def _common_rates(evidence: Evidence, labelling: Labelling) -> Floats:
    """(layers,) a first estimate that needs no features: one rate for all layers that have labels."""
    rows = row_counts(labelling.listed) > 0
    on_record = ((evidence.state == PRESENT) & labelling.listed)[rows]
    counts, size = on_record.sum(0), len(evidence.layers)
    # Among many layers, one with no label is small. Among few it is "the rest", for which nobody kept labels.
    recorded = labelling.listed.any(0) & ((counts > 0) | (size > 3) | (counts.sum() < 3 * size))
    share = listed_share(row_counts(on_record), evidence.least[rows], evidence.most[rows], size)
    return np.where(recorded, max(share, 1e-6) * size / max(recorded.sum(), 1), 0)


def listed_share(on_record: Ints, least: Ints, most: Ints, layers: int) -> float:
    """The share of all links that is on record, from each edge's number of links on record and its bounds.

    Every edge has a link, and those on record are a binomial thinning of those that it has. The number of further
    links is taken as negative binomial, with a weak prior that keeps it small when the data cannot tell.
    """
    if (least == most).all():
        return float(on_record.sum() / max(least.sum(), 1))
    histogram = np.bincount(on_record[(least > 0) | (on_record > 0)], minlength=2)
    mean_on_record = histogram @ np.arange(len(histogram)) / max(histogram.sum(), 1)
    links = np.arange(1, layers + 1)

    # The posterior mean over a grid: with few repeats the likelihood is flat, and its peak would jump about.
    shape, log_mean = (axis.reshape(-1, 1) for axis in np.meshgrid([0.2, 0.5, 1, 3], np.linspace(-4.5, 3, 61)))
    if layers <= 3:  # few layers cut the distribution short, so its ratio must be free to pass 1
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
