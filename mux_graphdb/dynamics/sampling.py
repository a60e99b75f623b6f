"""Whole multiplex networks drawn from a reconstruction.

Each agrees with the aggregate and the observations, and each cell is a link as often as its reliability says. Cells
that go wrong together share noise, as `model.dependence` measures it; that changes no cell's rate.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from mux_graphdb.model import UNKNOWN, Bools, Fit, Floats, Ints, Multiplex
from mux_graphdb.model.dependence import chances
from mux_graphdb.model.evidence import row_counts
from mux_graphdb.model.pieces import pieces

_ALL_LAYERS = 0.7  # of a layer's noise for further links, the part that it shares with the others


def sample(fit: Fit, rng: np.random.Generator) -> Multiplex:
    evidence = fit.evidence
    member = _around_one(fit, rng) if evidence.aggregation == "or" else _by_count(fit.reliability, rng)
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
    if fit.evidence.aggregation != "or":
        return ["Under SUM and AND each edge is drawn on its own, so the intervals are too narrow."]
    if fit.run.model != "structured":
        return ["This model's reliabilities are not calibrated, so its intervals may be far too narrow."]
    return [
        "Intervals are meant to hold nine times in ten. Those of links do. Those of triangles, paths and simulations "
        "hold less often, most of all with few labels or labels that lie together."
    ]


def _around_one(fit: Fit, rng: np.random.Generator) -> Bools:
    """An edge that shows no link gets one, in a layer drawn by reliability. Further links make up each cell's rate."""
    evidence, q = fit.evidence, fit.reliability
    first, further = chances(evidence, q)
    # The labels say little of how far a layer closes its triangles, so each sample has its own guess.
    groups, closure = _groups(fit, rng), rng.random(len(evidence.layers))
    # Layers compete for an edge's first link. How many further links edges have is one doubt for all layers.
    sizes = rng.standard_normal((2, len(evidence.layers)))
    sizes[1] = np.sqrt(1 - _ALL_LAYERS) * sizes[1] + np.sqrt(_ALL_LAYERS) * rng.standard_normal()
    # A race of exponential clocks picks each layer with the wanted chance, and an early clock stays early for others.
    with np.errstate(divide="ignore"):
        clocks = -np.log1p(-_uniform(fit, groups, closure, sizes[0], rng)) / first
    member = (_uniform(fit, groups, closure, sizes[1], rng) < further) | (q >= 1)
    somewhere = np.flatnonzero(rng.random(len(q)) < np.where(evidence.least > 0, first.any(1), first.sum(1)))
    member[somewhere, clocks[somewhere].argmin(1)] = True
    return np.asarray(member)


def _groups(fit: Fit, rng: np.random.Generator) -> Ints:
    """(sides,) those that share one noise. A line tends to be wrong as a whole, up to the next label or junction."""
    evidence = fit.evidence
    onward = fit.dependence.likeness / np.maximum(evidence.incidence.sum(1) - 1, 1)
    unknown = row_counts(evidence.settled == UNKNOWN) / len(evidence.layers)
    bonded = rng.random(len(unknown)) < unknown * np.sqrt(onward[evidence.sides].prod(1))
    return pieces(evidence.sides[bonded], evidence.n_sides)


def _uniform(fit: Fit, groups: Ints, closure: Floats, sizes: Floats, rng: np.random.Generator) -> Floats:
    """(edges, layers) uniform numbers, alike between edges that go together. `sizes` is each layer's noise."""
    evidence, shared = fit.evidence, fit.dependence
    source, target = evidence.sides.T
    # Each node has a place on a circle. Two nodes that are near a third are near each other, which closes triangles.
    place = rng.random((len(evidence.nodes), len(evidence.layers)))
    apart = np.abs(place[evidence.ends[:, 0]] - place[evidence.ends[:, 1]])
    noise = np.sqrt(closure) * ndtri(np.clip(2 * np.minimum(apart, 1 - apart), 1e-12, 1 - 1e-12))
    noise += np.sqrt(1 - closure) * rng.standard_normal(evidence.shape)

    first, second = shared.at_side[source], shared.at_side[target]
    at_sides = np.sqrt(shared.at_side) * rng.standard_normal(shared.at_side.shape)[groups]
    noise = np.sqrt(1 - first - second) * noise + at_sides[source] + at_sides[target]
    noise /= np.sqrt(1 + 2 * np.sqrt(first * second) * (groups[source] == groups[target])[:, None])
    noise = np.sqrt(1 - shared.in_layer) * noise + np.sqrt(shared.in_layer) * sizes
    return np.asarray(np.clip(ndtr(noise), 1e-15, 1 - 1e-15))


def _by_count(q: Floats, rng: np.random.Generator) -> Bools:
    """Systematic sampling: the reliabilities end to end in random order, cut at whole steps from a random start.

    An edge's number of links is its sum of reliabilities, rounded either way, and so stays within its bounds.
    """
    order = rng.permuted(np.indices(q.shape)[1], axis=1)
    reach = np.cumsum(np.take_along_axis(q, order, 1), axis=1) + rng.uniform(1e-7, 1 - 1e-7, (len(q), 1))
    member = np.empty(q.shape, bool)
    np.put_along_axis(member, order, np.diff(np.floor(reach), prepend=0) > 0, 1)
    return member
