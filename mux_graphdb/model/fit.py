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


@dataclass(frozen=True, kw_only=True, repr=False)
class Run:
    """What was fitted, why, and how good it expects to be. It is stored as a `MuxRun`.

    Attributes:
        model: "structured", "configuration", "frequency" if nothing was observed, or "exact" if nothing was left open.
        seed: of the fit.
        reason: why that model was used, and on what evidence.
        regime: the way that most observations seem to have arisen, or "none".
        expected_error: the share of the unobserved cells that is expected to be wrong.
        expected_error_low: the least that this is likely to be.
        expected_error_high: the most.
        guess_error: what a guess from the layers' frequencies is expected to have wrong.
        structure: the structured model's probability that it has found more than those frequencies.
        chosen: the observations look chosen for their difficulty.
        clustered: they lie together, as those of some respondents or of one region do.
        wrong_labels: the share of the labelled edges that is expected to have a wrong label.
        recorded_layers: the layers of which only links are on record.
        recording_rates: for each of them, the share of its links that is.
        recording_rates_low: the least that each share is likely to be.
        recording_rates_high: the most.
        edges_to_settle: how many edges to check fully, if a small layer cannot be told from a rarely recorded one.
        share_sd: the doubt about each layer's share of the edges, if the model tells it.
        iterations: how many the fit took.
        converged: whether it settled before its limit.
        log_likelihood: the EM's, of the aggregate and the observations. None for other models, and under AND.
        notes: what to keep in mind.
    """

    model: str
    seed: int
    reason: str
    regime: str
    expected_error: float = 0.0
    expected_error_low: float = 0.0
    expected_error_high: float = 0.0
    guess_error: float = 0.0
    structure: float = 0.0
    chosen: bool = False
    clustered: bool = False
    wrong_labels: float = 0.0
    recorded_layers: list[str] = field(default_factory=list)
    recording_rates: list[float] = field(default_factory=list)
    recording_rates_low: list[float] = field(default_factory=list)
    recording_rates_high: list[float] = field(default_factory=list)
    edges_to_settle: int = 0
    share_sd: list[float] = field(default_factory=list)
    iterations: int = 0
    converged: bool = True
    log_likelihood: float | None = None
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"<Run: {self.model} model, {self.iterations} iterations, expected error {self.expected_error:.1%}>"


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
        shared = _dependence(evidence, reliability, run) if isinstance(run, Run) and run.model == "structured" else None
        found = cls(
            evidence=evidence,
            reliability=reliability,
            degree=degree,
            degree_variance=variance if shared is None else variance + shared.added_variance,
            describe=run,
            label_doubts=label_doubts,
            weights=weights,
        )
        if shared is not None:
            vars(found)["dependence"] = shared  # This fills the cached property.
        return found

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


def calls(reliability: Floats, threshold: float = 0.5) -> Floats:
    """1 for a cell whose `reliability` reaches `threshold`, and else 0. At 0.5, a cell of just 0.5 is half of each."""
    return np.where((reliability == 0.5) & (threshold == 0.5), 0.5, reliability >= threshold)
