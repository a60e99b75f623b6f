"""How far a model may be off, as shifts in log odds that many cells share. The sampler draws networks by it."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from functools import cache
from importlib import resources
from typing import Self

import numpy as np

from mux_graphdb.inference.configuration import DegreePrior
from mux_graphdb.model import Bools, Evidence, Floats, Ints
from mux_graphdb.model.evidence import row_counts

KINDS = ("size", "ends", "error")  # of doubt


@cache
def calibration() -> dict[str, list[float]]:
    """The numbers that scripts/training/calibrate.py has fitted."""
    return dict(json.loads(resources.files(__package__).joinpath("trained.json").read_text("utf-8")))


@dataclass(frozen=True, eq=False)
class Doubt:
    """Standard deviations of shifts in log odds that many cells share."""

    size: Floats  # (layers,) all cells of a layer
    ends: Floats  # (layers,) those at one node that has no labels
    error: float  # all cells, toward their calls or away from them
    held: Bools | None = None  # (sides, layers) the degrees that are known

    @classmethod
    def usual(cls, evidence: Evidence, known: DegreePrior | None = None) -> Self:
        """For a model that has no opinion: as is usual in training with so many labelled edges."""
        labelled, layers = np.log1p(np.count_nonzero(row_counts(evidence.seen))), np.ones(len(evidence.layers))
        size, ends, error = (np.exp(np.dot(calibration()[f"usual {name}"], [1, labelled])) for name in KINDS)
        return cls(size * layers, ends * layers, float(error)).holding(known)

    def calibrated(self, traits: Floats) -> Self:
        """Each kind times a factor that depends on the `traits` of the labels."""
        size, ends, error = (np.exp(np.dot(calibration()[name], traits)) for name in KINDS)
        return replace(self, size=self.size * size, ends=self.ends * ends, error=float(self.error * error))

    def at_least(self, other: Doubt, layers: Bools) -> Self:
        """With no less doubt than `other` has about these `layers`, and about their part of the error."""
        size = np.maximum(self.size, other.size * layers)
        return replace(self, size=size, error=max(self.error, float(other.error * layers.mean())))

    def counting(self, links: Ints) -> Self:
        """With no layer's size known better than a count of its labelled `links` can tell it."""
        return replace(self, size=np.maximum(self.size, 1 / np.sqrt(links + 0.25)))

    def holding(self, known: DegreePrior | None) -> Self:
        """With the degrees held that count for more than the network itself."""
        return self if known is None else replace(self, held=known.strength >= 1)
