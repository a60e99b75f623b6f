"""The variances of degrees and of the layers' sizes over samples. A large network is sampled only in part."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mux_graphdb.inference.imputation.sampler import Sampler
from mux_graphdb.inference.structured.inputs import MOST_ROWS
from mux_graphdb.model import Bools, Floats
from mux_graphdb.model.arrays import blocks
from mux_graphdb.model.graph import incidence
from mux_graphdb.model.hashing import uniform

_DRAWS = 100
_MANY_LAYERS = 250  # Each is a step of a draw, so past these the draws are fewer and smaller.


class Spreads(NamedTuple):
    degrees: Floats  # (sides, layers)
    sizes: Floats  # (layers,)


def spreads(sampler: Sampler) -> Spreads:
    """Each degree's variance to first order, scaled to what the draws show on sides that have as many open edges."""
    evidence, doubt = sampler.evidence, sampler.doubt
    own, shared = doubt.degree_variances(evidence, sampler.chance)
    if not len(sampler.edges):
        return Spreads(0 * own, 0 * doubt.size)
    expected = own + shared + (doubt.size * own) ** 2
    measured = np.zeros(own.shape, bool) if doubt.precision is None else doubt.precision > 0
    if doubt.precision is not None:
        expected = expected / (1 + np.minimum(doubt.precision * expected, 3))
    part, sampled = _part(sampler)
    used, sides = np.unique(evidence.sides[part.edges], return_inverse=True)
    chosen, at_chosen = used[sampled[used]], incidence(sides, len(used))[sampled[used]]
    degrees, totals, chance = np.zeros(own[chosen].shape), [], sampler.chance[part.edges]
    draws = max(int(_DRAWS * min(_MANY_LAYERS / len(evidence.layers), 1)), 10)
    for seed in range(draws):
        deviation = part.draw(np.random.default_rng(seed)) - chance
        degrees += (at_chosen @ deviation) ** 2 / draws
        totals.append(deviation.sum(0, dtype=float))

    edges = np.bincount(evidence.sides[sampler.edges].ravel(), minlength=len(own))
    kind = (np.log2(edges.clip(1, 64)).astype(np.int32)[:, None] * 2 + measured) * own.shape[1]
    kind = kind + np.arange(own.shape[1], dtype=np.int32)
    found, due = (np.bincount(kind[chosen].ravel(), v.ravel(), kind.max() + 1) for v in (degrees, expected[chosen]))
    overall = (found.sum() + 1e-9) / (due.sum() + 1e-9)
    pooled = expected * ((found + 0.3 * overall) / (due + 0.3))[kind]
    # No formula says how well the edges at a node can make up for each other.
    pooled[chosen] = np.where(measured[chosen], degrees, pooled[chosen])
    sizes = np.var(totals, 0, ddof=1)
    if part is not sampler:
        # What a layer's cells share grows with the square of their number, and all else with their number.
        cells, whole = (chance * (1 - chance)).sum(0, dtype=float), own.sum(0) / 2
        level = np.maximum(sizes - cells, 0) + (10 * doubt.size) ** 2
        sizes = level / (cells**2 + 100) * whole**2 + whole
    return Spreads(pooled, sizes)


def _part(sampler: Sampler) -> tuple[Sampler, Bools]:
    """A sampler of the edges at some or all sides, and (sides,) those."""
    evidence, chance = sampler.evidence, sampler.chance
    most = MOST_ROWS / min(len(evidence.layers) / 2, 20) * min(_MANY_LAYERS / len(evidence.layers), 1)
    if len(sampler.edges) <= most:
        return sampler, np.ones(evidence.n_sides, bool)
    # An edge that is all but certain tells nothing of how cells go together.
    variance = np.concatenate([(chance[at] * (1 - chance[at])).sum(1) for at in blocks(*chance.shape)])
    doubtful = np.flatnonzero(variance > min(0.02, variance.max() / 2))
    share = most / max(len(doubtful), 1)
    chosen = np.tile(uniform(evidence.node_hashes, 2) < (1 if share >= 1 else share / 2), 1 + evidence.directed)
    edges = doubtful[chosen[evidence.sides[doubtful]].any(1)][: int(2 * most)]
    return Sampler(evidence, chance, sampler.doubt, edges), chosen
