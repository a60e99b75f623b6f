"""What a reconstruction gives, as arrays."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mux_graphdb.model.arrays import Floats
from mux_graphdb.model.dependence import Dependence
from mux_graphdb.model.evidence import Evidence

FLOOR = 0.01  # cells below this reliability get no relationship, and under AND are not listed


@dataclass(frozen=True, kw_only=True)
class Run:
    """What was fitted, why, and how good it expects to be. Stored as a `MuxRun`."""

    model: str
    seed: int
    reason: str
    regime: str
    expected_error: float = 0.0
    expected_error_low: float = 0.0
    expected_error_high: float = 0.0
    guess_error: float = 0.0  # what a guess from the layers' frequencies is expected to have wrong
    structure: float = 0.0  # the structured model's probability that it has found more than frequencies
    chosen: bool = False  # the observations look chosen for their difficulty
    clustered: bool = False  # they lie together, as those of some respondents or of one region do
    wrong_labels: float = 0.0  # the share of the labelled edges that is expected to have a wrong label
    # The layers whose links are on record by chance, and for each the share that is, with its range.
    recorded_layers: list[str] = field(default_factory=list)
    recording_rates: list[float] = field(default_factory=list)
    recording_rates_low: list[float] = field(default_factory=list)
    recording_rates_high: list[float] = field(default_factory=list)
    edges_to_settle: int = 0  # fully checked ones, if the labels cannot tell a small layer from a rarely recorded one
    share_sd: list[float] = field(default_factory=list)  # of each layer's share of the edges, if the model tells it
    iterations: int = 0
    converged: bool = True
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    evidence: Evidence
    reliability: Floats  # (edges, layers), Q in the paper
    degree: Floats  # (sides, layers), d in the paper
    degree_variance: Floats  # (sides, layers)
    describe: Run | Callable[[], Run]  # a function where judging the fit is work of its own, done only on demand
    label_doubts: Floats | None = None  # (edges, layers) the chance that a cell's label is wrong, if the model tells
    weights: str | None = None  # what the structured model learned, as JSON, from which a cell can be explained

    @cached_property
    def run(self) -> Run:
        return self.describe if isinstance(self.describe, Run) else self.describe()

    @cached_property
    def dependence(self) -> Dependence:
        """How the cells' errors go together."""
        return _dependence(self.evidence, self.reliability, self.run)

    @classmethod
    def of(
        cls,
        evidence: Evidence,
        reliability: Floats,
        run: Run | Callable[[], Run],
        label_doubts: Floats | None = None,
        weights: str | None = None,
    ) -> Fit:
        """With the degrees that the reliabilities add up to."""
        degree, variance = (evidence.incidence @ cells for cells in (reliability, reliability * (1 - reliability)))
        if isinstance(run, Run) and run.model == "structured":
            variance = variance + _dependence(evidence, reliability, run).added_variance
        return cls(
            evidence=evidence,
            reliability=reliability,
            degree=degree,
            degree_variance=variance,
            describe=run,
            label_doubts=label_doubts,
            weights=weights,
        )

    def degree_columns(self) -> dict[str, Floats]:
        """(nodes, layers) arrays, by their names in tables and in the graph."""
        per_node = self.evidence.per_node
        columns = {"estimated_degree": per_node(self.degree), "degree_sd": np.sqrt(per_node(self.degree_variance))}
        if self.evidence.directed:
            columns |= dict(zip(("out_degree", "in_degree"), np.split(self.degree, 2), strict=True))
        return columns


def _dependence(evidence: Evidence, reliability: Floats, run: Run) -> Dependence:
    told = len(run.share_sd) == len(evidence.layers)
    return Dependence.of(evidence, reliability, np.array(run.share_sd) if told else None)


def calls(reliability: Floats) -> Floats:
    """1 for a cell that is called a link and 0 for one that is not. A reliability of exactly 0.5 is half of each."""
    return np.where(reliability == 0.5, 0.5, reliability > 0.5)
