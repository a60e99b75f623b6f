"""Whole multiplex networks drawn from a reconstruction, by the sampler of its model."""

from __future__ import annotations

import numpy as np

from mux_graphdb.model import Fit, Multiplex


def sample(fit: Fit, rng: np.random.Generator) -> Multiplex:
    evidence = fit.evidence
    member = fit.model.draw(rng)
    kept = member.any(1)
    return Multiplex(
        nodes=evidence.nodes,
        layers=evidence.layers,
        ends=evidence.ends[kept],
        directed=evidence.directed,
        member=member[kept],
    )


def caveats(fit: Fit) -> list[str]:
    """Where intervals over this result's samples are known to be too narrow."""
    if fit.run.model == "exact":
        return []
    if fit.run.model != "structured":
        return ["This model's reliabilities are not calibrated, so its intervals may be far too narrow."]
    return [
        "Intervals are meant to hold nine times in ten. Those of links do. Those of triangles, paths and simulations "
        "hold less often, most of all with few labels or labels that lie together."
    ]
