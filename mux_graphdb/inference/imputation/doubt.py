"""How far the parameters of a fitted model may be off, and which layers go together. Samples are drawn by both."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mux_graphdb.inference.configuration import DegreePrior
from mux_graphdb.inference.imputation.patterns import Classes
from mux_graphdb.model import PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.model.evidence import row_counts


class RandomSample(NamedTuple):
    cells: Bools  # (edges, layers) those that were checked
    worth: float  # the chance that they were chosen at random


@dataclass(frozen=True, eq=False)
class Doubt:
    """The first three are standard deviations of shifts in log odds that many cells share."""

    size: Floats  # (layers,) all cells of a layer
    ends: Floats  # (layers,) those at one node that has no labels
    error: float  # all cells, toward their calls or away from them
    classes: Classes
    groups: Floats | None = None  # (sides, layers) likewise, the cells of each one's group
    outcomes: Floats | None = None  # (sides, layers) the shifts that one standard error in their slopes would bring
    precision: Floats | None = None  # (sides, layers) with which a degree is measured, by the user or by an outcome

    @classmethod
    def usual(cls, evidence: Evidence) -> Self:
        """For a model that has no opinion: as the pretrained network has it on average, with so many labelled edges.

        With none, any layer may be the large one. That doubt is as wide as the sizes of training networks call for.
        """
        labelled, layers = 1 + np.count_nonzero(row_counts(evidence.seen)), np.ones(len(evidence.layers))
        size, ends, error = 0.8 * labelled**-0.08 + 0.7 / labelled, 1.5, 0.42 * labelled**-0.04
        return cls(size * layers, ends * layers, float(error), Classes.independent(len(layers)))

    def matching(self, evidence: Evidence, chance: Floats, sample: RandomSample) -> Self:
        """With `ends` such that two open cells at a node are as alike in samples as two of a random `sample` are."""
        if not sample.worth:
            return self
        free, links = evidence.settled == UNKNOWN, evidence.state == PRESENT
        (seen, pairs), (foretold, others) = _likeness(evidence, links, sample.cells), _likeness(evidence, chance, free)
        variance = evidence.at_sides(chance * (1 - chance)) / np.maximum(evidence.at_sides(free * 1.0), 1)
        due, weight = self.at_sides(evidence) * variance**2, (others > 0) * pairs / (1 + np.sqrt(pairs) / 4)
        off = (weight * (seen - foretold - due)).sum(1)
        # The gap counts by its precision, against a prior that has the network right to within a factor of about two.
        reach = (weight * due).sum()
        gap = sample.worth * reach * off.sum() / (reach**2 + 2 * off @ off + 1e-9)
        return replace(self, ends=self.ends * np.sqrt(np.clip(1 + gap, 0.05, 3)))

    def counting(self, count: Ints) -> Self:
        """With no layer's size known better than a (layers,) `count` of labels can tell it."""
        return replace(self, size=np.maximum(self.size, (count + 0.25) ** -0.5))

    def knowing(self, evidence: Evidence, chance: Floats, known: DegreePrior | None) -> Self:
        """With the degrees that the user knows as measurements, which leave less doubt about the layers' sizes too."""
        if known is None:
            return self
        own = evidence.at_sides(chance * (1 - chance))
        unknown = (own / (1 + known.strength)).sum(0) / (own.sum(0) + 1e-12)
        precision = known.strength / (own + 0.1) + (0 if self.precision is None else self.precision)
        return replace(self, size=self.size * unknown, precision=precision)

    def degree_variances(self, evidence: Evidence, chance: Floats) -> tuple[Floats, Floats]:
        """(sides, layers) to first order and before any measurement: of the cells on their own, and what they share."""
        own, squares = (evidence.at_sides((chance * (1 - chance)) ** power) for power in (1, 2))
        shift = self.at_sides(evidence)
        return own, np.maximum(own**2 - squares, 0) * shift / (1 + shift / 2)

    def at_sides(self, evidence: Evidence) -> Floats:
        """(sides, layers) the variance of each one's shift. It falls with each label there."""
        known = evidence.incidence.astype(np.int32) @ evidence.seen.view(np.int8)
        return np.asarray(self.ends.astype(np.float32) ** 2 / (1 + known.astype(np.float32) / 4))


def _likeness(evidence: Evidence, values: Floats | Bools, cells: Bools) -> tuple[Floats, Floats]:
    """(sides, layers) the covariance of the `values` of two `cells` at each side, and the number of such pairs."""
    centred = (values - values.sum(0, where=cells) / np.maximum(cells.sum(0), 1)).astype(np.float32) * cells
    count = evidence.at_sides(cells.astype(np.float32))
    pairs = count * (count - 1)
    return (evidence.at_sides(centred) ** 2 - evidence.at_sides(centred**2)) / np.maximum(pairs, 1), pairs / 2
