"""Whole multiplex networks drawn from a reconstruction.

Each agrees with the aggregate and the observations, and each cell is a link as often as its reliability says. Edges
that meet at a little-observed node tend to be wrong together, so their draws share noise; that changes no cell's rate.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from mux_graphdb.model import PRESENT, Bools, Evidence, Fit, Floats, Multiplex
from mux_graphdb.model.fit import first_link

_SHARED = 0.4  # of an edge's noise, at most, from each end
_FADING = 4.0  # a node with this many observed edges shares half as much


def sample(fit: Fit, rng: np.random.Generator) -> Multiplex:
    evidence, q = fit.evidence, fit.reliability
    member = _around_one(evidence, q, rng) if evidence.aggregation == "or" else _by_count(q, rng)
    kept = member.any(1)
    return Multiplex(
        nodes=evidence.nodes,
        layers=evidence.layers,
        ends=evidence.ends[kept],
        directed=evidence.directed,
        member=member[kept],
    )


def _around_one(evidence: Evidence, q: Floats, rng: np.random.Generator) -> Bools:
    """An edge that shows no link gets one, in a layer drawn by reliability. Further links make up each cell's rate."""
    first = first_link(q, np.asarray((evidence.state == PRESENT).any(1)))
    # A race of exponential clocks picks each layer with the wanted chance, and an early clock stays early for others.
    with np.errstate(divide="ignore"):
        clocks = -np.log1p(-_uniform(evidence, rng)) / first
    member = (_uniform(evidence, rng) * (1 - first) < q - first) | (q >= 1)
    somewhere = np.flatnonzero(rng.random(len(q)) < np.where(evidence.least > 0, first.any(1), first.sum(1)))
    member[somewhere, clocks[somewhere].argmin(1)] = True
    return np.asarray(member)


def _uniform(evidence: Evidence, rng: np.random.Generator) -> Floats:
    """(edges, layers) uniform numbers, independent between layers and alike between edges that meet."""
    observed = evidence.incidence @ evidence.seen.astype(float)
    degree = np.maximum(evidence.incidence.sum(1), 2)[:, None]
    # A line's two edges go together, and a hub's many hardly do.
    shared = _SHARED / (1 + observed / _FADING) / (degree - 1) ** 2
    nodes = np.sqrt(shared) * rng.standard_normal(shared.shape)
    source, target = evidence.sides.T
    own = np.sqrt(1 - shared[source] - shared[target]) * rng.standard_normal(evidence.shape)
    return np.asarray(np.clip(ndtr(nodes[source] + nodes[target] + own), 1e-15, 1 - 1e-15))


def _by_count(q: Floats, rng: np.random.Generator) -> Bools:
    """Systematic sampling: the reliabilities end to end in random order, cut at whole steps from a random start.

    An edge's number of links is its sum of reliabilities, rounded either way, and so stays within its bounds.
    """
    order = rng.permuted(np.indices(q.shape)[1], axis=1)
    reach = np.cumsum(np.take_along_axis(q, order, 1), axis=1) + rng.uniform(1e-7, 1 - 1e-7, (len(q), 1))
    member = np.empty(q.shape, bool)
    np.put_along_axis(member, order, np.diff(np.floor(reach), prepend=0) > 0, 1)
    return member
