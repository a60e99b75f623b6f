"""The posterior uncertainty of a fit's parameters, and a latent class model of which layers occur together.

Each class multiplies the odds of each layer (Vermunt et al. 2008), and within a class cells are independent, given the
edge's bounds. Raking (Deming and Stephan 1940) finds the odds under which each cell is a link as often as its
reliability says, and keeps the odds ratios between layers that the labels have shown.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy
from scipy.special import expit, logsumexp

from mux_graphdb.inference.configuration import DegreePrior
from mux_graphdb.network import PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.network.evidence import row_counts

_CLASSES = 4
# A priori the classes are ties of rising strength. These are the step between them and the prior's spread, in log odds.
_CLASS_STEP, _SPREAD = 0.7, 1.5
_MOST_CELLS = 60_000  # The classes are fitted on about this many cells at most.
_TOLERANCE, _SWEEPS = 5e-4, 40  # Raking stops at this error, or after this many sweeps.
_TINY = 1e-300


class LatentClasses(NamedTuple):
    weights: Floats  # (classes,) the logarithm of each one's weight, for an edge with no link
    lifts: Floats  # (layers, classes) what each adds to the log odds of each layer

    @classmethod
    def independent(cls, layers: int) -> LatentClasses:
        return cls(np.zeros(1), np.zeros((layers, 1)))


def learn_classes(links: Bools, known: Bools, inputs: Floats) -> LatentClasses:
    """The posterior mode of the classes, from some edges with these (layers, edges) `links` among their `known` cells.

    The (k, layers, edges) `inputs` are out-of-fold predictions of the cells. What they explain is in the reliabilities
    already, so the classes model only the residual dependence.
    """
    layers, count = len(links), links.sum(0)
    # With two layers, the reliabilities settle how often an edge has both.
    if layers < 3 or np.sum(count > 1) < max(3, 0.01 * np.sum(count > 0)):
        return LatentClasses.independent(layers)
    kept = np.flatnonzero(count)[:: 1 + np.count_nonzero(count) * layers // _MOST_CELLS]
    links, known, inputs = links[:, None, kept], known[:, None, kept], inputs[..., kept]
    usual = np.log((links.sum(2) + 0.5) / ((known & ~links).sum(2) + 0.5))
    prior_lifts = _CLASS_STEP * (np.arange(_CLASSES) - (_CLASSES - 1) / 2)
    parts = np.cumsum([_CLASSES, layers * _CLASSES, layers])

    def unpacked(point: Floats) -> tuple[LatentClasses, Floats, Floats]:
        shares, lifts, levels, slopes = np.split(point, parts)
        lifts, levels = prior_lifts + _SPREAD * lifts.reshape(layers, -1), usual + 3 * levels[:, None]
        return LatentClasses(shares - np.logaddexp(0, levels + lifts).sum(0), lifts), levels, slopes

    def objective(point: Floats) -> tuple[float, Floats]:
        (weights, lifts), levels, slopes = unpacked(point)
        score = (levels + lifts)[:, :, None] + np.tensordot(slopes, inputs, 1)[:, None]
        each, chance = np.logaddexp(0, score), expit(score)
        # Each edge's pattern is weighed against all patterns that have a link among its known cells.
        linked = -np.expm1(-(each * known).sum(0)) + _TINY
        found = weights[:, None] + (score * links + each * ~known).sum(0)
        possible = weights[:, None] + each.sum(0) + np.log(linked)
        loss = logsumexp(possible, 0).sum() - logsumexp(found, 0).sum()
        before, after = (np.exp(values - logsumexp(values, 0)) for values in (possible, found))
        by_score = before * np.where(known, chance / linked, chance) - after * np.where(known, links, chance)
        by_share = (before - after).sum(1)
        by_lift = by_score.sum(2) - by_share * expit(levels + lifts)
        by_slope = np.tensordot(inputs, by_score.sum(1), 2)
        slope = np.concatenate([by_share, _SPREAD * by_lift.ravel(), 3 * by_lift.sum(1), by_slope])
        return float(loss + point @ point / 2), slope + point

    start, options = np.zeros(parts[-1] + len(inputs)), {"maxiter": 60, "ftol": 1e-5}
    return unpacked(scipy.optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x)[0]


class PatternModel:
    """The joint distribution of the open cells of some edges. Cells are (layers, edges).

    It is computed by the forward-backward algorithm over the layers. The state is an edge's class and its number of
    links so far, and the backward weights hold the ways in which the later layers can keep it within its bounds.
    """

    def __init__(self, classes: LatentClasses, chance: Floats, settled: Ints, least: Ints, most: Ints) -> None:
        free, present = settled == UNKNOWN, settled == PRESENT
        low, high = np.maximum(least - present.sum(0), 0), most - present.sum(0)
        capped = high < free.sum(0)
        # The last count stands for all higher ones too.
        counts = np.arange(np.where(capped, high + 1, low).max(initial=0) + 1)[:, None, None]
        self._allowed = (counts >= low) & ((counts <= high) | ~capped)
        self._lifts = np.exp(classes.lifts)[:, :, None]
        weights = classes.weights[:, None] + classes.lifts.T @ present
        self._start = np.exp(weights - weights.max(0)).astype(np.float32)
        self._odds = self._raked(np.clip(chance, 1e-9, 1 - 1e-7) * free, (low == 1) & ~capped).astype(np.float32)

    def in_turn(self, member: Bools) -> Iterator[Floats]:
        """For each layer, the chances of links given the earlier ones. The caller draws each into `member`."""
        forward = self._initial(slice(None))
        for layer, backward in enumerate(self._backward(self._odds, slice(None))):
            linked = _with_link(forward, self._odds[layer] * self._lifts[layer])
            yes, no = _weight(linked, backward), _weight(forward, backward)
            yield yes / (yes + no + _TINY)
            forward = np.where(member[layer], linked, forward)
            forward /= forward.sum((0, 1)) + _TINY

    def _raked(self, chance: Floats, unlinked: Bools) -> Floats:
        """The odds that give each cell its `chance`. The (edges,) `unlinked` need a link, and may have any number."""
        wanted = chance / (1 - chance)
        odds, edges = wanted.astype(float), np.arange(chance.shape[1])
        further = np.maximum(chance.sum(0) - 1, 1e-7)
        for _ in range(_SWEEPS):
            own, forward, off = odds[:, edges], self._initial(edges), np.zeros(len(edges))
            for layer, backward in enumerate(self._backward(own, edges)):
                linked = _with_link(forward, self._lifts[layer])
                yes, no = _weight(linked, backward) + _TINY, _weight(forward, backward) + _TINY
                off += np.abs(yes * own[layer] / (yes * own[layer] + no) - chance[layer, edges])
                own[layer] = np.minimum(wanted[layer, edges] * no / yes, 1e12)
                forward = (forward + linked * own[layer]) / (no + yes * own[layer])
            # Where further links are rare, one layer at a time would take very long to make them so.
            links = sum((lifted := row * lift) / (1 + lifted) for row, lift in zip(own, self._lifts, strict=True))
            has = (forward.sum(0) * links).sum(0) / (forward[1:].sum((0, 1)) + _TINY) - 1
            scale = np.where(unlinked[edges], (further[edges] / np.maximum(has, 1e-9)) ** (0.8 / (1 + has.clip(0))), 1)
            odds[:, edges] = own * scale
            if not len(edges := edges[off > _TOLERANCE]):
                break
        return odds

    def _initial(self, edges: Ints | slice) -> Floats:
        """(counts, classes, edges) the forward weights before the first layer."""
        return np.asarray(self._start[:, edges] * np.eye(len(self._allowed), 1)[:, :, None])

    def _backward(self, odds: Floats, edges: Ints | slice) -> list[Floats]:
        """For each layer, the (counts, classes, edges) weight of the layers after it, up to a factor for each edge."""
        found = [np.repeat(self._allowed[:, :, edges] * 1.0, len(self._start), 1)]
        for layer in range(len(odds) - 1, 0, -1):
            backward = found[-1]
            before = backward + np.concatenate([backward[1:], backward[-1:]]) * (odds[layer] * self._lifts[layer])
            found.append(before / (before.sum((0, 1)) + _TINY))
        return found[::-1]


def _with_link(forward: Floats, odds: Floats) -> Floats:
    """The (counts, classes, edges) weights after one more link."""
    found = np.zeros_like(forward)
    found[1:] = forward[:-1]
    found[-1] += forward[-1]
    return np.asarray(found * odds)


def _weight(forward: Floats, backward: Floats) -> Floats:
    return np.asarray(np.einsum("cke,cke->e", forward, backward))


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The uncertainty of a fit's parameters, as random effects on the log odds that each sample draws anew."""

    size: Floats  # (layers,) the standard deviation of the effect on all cells of a layer
    ends: Floats  # (layers,) that of the effect on the cells at one node that has no labels
    error: float  # that of the effect that moves all cells toward their predicted values, or away from them
    classes: LatentClasses
    groups: Floats | None = None  # (sides, layers) that of the effect on the cells of each side's group
    outcomes: Floats | None = None  # (sides, layers) the shifts from one standard error in the outcomes' slopes
    precision: Floats | None = None  # (sides, layers) with which a degree is measured, by the user or by an outcome

    @classmethod
    def usual(cls, evidence: Evidence) -> Self:
        """The pretrained network's average for so many labelled edges, for a model that estimates none of its own.

        With no labels any layer may be the large one, so the sizes are as uncertain as they vary among the training
        networks.
        """
        labelled, layers = 1 + np.count_nonzero(row_counts(evidence.seen)), np.ones(len(evidence.layers))
        size, ends, error = 0.8 * labelled**-0.08 + 0.7 / labelled, 1.5, 0.42 * labelled**-0.04
        return cls(size * layers, ends * layers, float(error), LatentClasses.independent(len(layers)))

    def calibrated(self, evidence: Evidence, chance: Floats, checked: Bools, trust: float) -> Self:
        """Scale `ends` so that two open cells at a node covary in samples as two `checked` cells do.

        `trust` is the probability that those (edges, layers) cells are a random sample.
        """
        if not trust:
            return self
        free = evidence.settled == UNKNOWN
        seen, pairs = _intraclass_covariance(evidence, evidence.state == PRESENT, checked)
        predicted, others = _intraclass_covariance(evidence, chance, free)
        variance = evidence.at_sides(chance * (1 - chance)) / np.maximum(evidence.at_sides(free * 1.0), 1)
        due, weight = self.at_sides(evidence) * variance**2, (others > 0) * pairs / (1 + np.sqrt(pairs) / 4)
        off = (weight * (seen - predicted - due)).sum(1)
        # The gap counts by its precision, against a prior that has the network right to within a factor of about two.
        reach = (weight * due).sum()
        gap = trust * reach * off.sum() / (reach**2 + 2 * off @ off + 1e-9)
        return replace(self, ends=self.ends * np.sqrt(np.clip(1 + gap, 0.05, 3)))

    def limited_by(self, count: Ints) -> Self:
        """Make no layer's size more certain than its (layers,) `count` of labels allows."""
        return replace(self, size=np.maximum(self.size, (count + 0.25) ** -0.5))

    def given_degrees(self, evidence: Evidence, chance: Floats, known: DegreePrior | None) -> Self:
        """Take the `known` degrees as measurements, which make the layers' sizes more certain too."""
        if known is None:
            return self
        own = evidence.at_sides(chance * (1 - chance))
        unknown = (own / (1 + known.strength)).sum(0) / (own.sum(0) + 1e-12)
        precision = known.strength / (own + 0.1) + (0 if self.precision is None else self.precision)
        return replace(self, size=self.size * unknown, precision=precision)

    def degree_variances(self, evidence: Evidence, chance: Floats) -> tuple[Floats, Floats]:
        """(sides, layers) a degree's first-order variance from independent cells, and that from its node's effect."""
        own, squares = (evidence.at_sides((chance * (1 - chance)) ** power) for power in (1, 2))
        shift = self.at_sides(evidence)
        return own, np.maximum(own**2 - squares, 0) * shift / (1 + shift / 2)

    def at_sides(self, evidence: Evidence) -> Floats:
        """(sides, layers) the variance of each side's random effect. It falls with each label there."""
        known = evidence.incidence.astype(np.int32) @ evidence.seen.view(np.int8)
        return np.asarray(self.ends.astype(np.float32) ** 2 / (1 + known.astype(np.float32) / 4))


def _intraclass_covariance(evidence: Evidence, values: Floats | Bools, cells: Bools) -> tuple[Floats, Floats]:
    """(sides, layers) the covariance of the `values` of two `cells` at each side, and the number of such pairs."""
    centred = (values - values.sum(0, where=cells) / np.maximum(cells.sum(0), 1)).astype(np.float32) * cells
    count = evidence.at_sides(cells.astype(np.float32))
    pairs = count * (count - 1)
    return (evidence.at_sides(centred) ** 2 - evidence.at_sides(centred**2)) / np.maximum(pairs, 1), pairs / 2
