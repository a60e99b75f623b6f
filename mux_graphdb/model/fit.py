"""What a reconstruction gives, as arrays."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from mux_graphdb.model.arrays import Floats
from mux_graphdb.model.evidence import Evidence

FLOOR = 0.01  # cells below this reliability get no relationship, and under AND are not listed


@dataclass(frozen=True, kw_only=True)
class Run:
    """What was fitted, why, and how good it expects to be. Stored as a `MuxRun`."""

    model: str
    seed: int
    reason: str
    regime: str
    expected_error: float
    expected_error_low: float
    expected_error_high: float
    iterations: int = 0
    converged: bool = True
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    evidence: Evidence
    reliability: Floats  # (edges, layers), Q in the paper
    degree: Floats  # (sides, layers), d in the paper
    degree_variance: Floats  # (sides, layers)
    run: Run

    @classmethod
    def of(cls, evidence: Evidence, reliability: Floats, run: Run) -> Fit:
        """With the degrees that the reliabilities add up to."""
        degree, variance = (evidence.incidence @ cells for cells in (reliability, reliability * (1 - reliability)))
        return cls(evidence=evidence, reliability=reliability, degree=degree, degree_variance=variance, run=run)

    def degree_columns(self) -> dict[str, Floats]:
        """(nodes, layers) arrays, by their names in tables and in the graph."""
        per_node = self.evidence.per_node
        columns = {"estimated_degree": per_node(self.degree), "degree_sd": np.sqrt(per_node(self.degree_variance))}
        if self.evidence.directed:
            columns |= dict(zip(("out_degree", "in_degree"), np.split(self.degree, 2), strict=True))
        return columns


def own_error(reliability: Floats) -> float:
    """The share of these cells that would be wrong at a threshold of 0.5, were the reliabilities right."""
    return float(np.minimum(reliability, 1 - reliability).mean()) if reliability.size else 0.0
