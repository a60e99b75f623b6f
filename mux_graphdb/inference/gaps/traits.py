"""What the nodes' types and attributes say of a pair, whatever edges there are."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import scipy

from mux_graphdb.inference.attributes.features import edge_features, standardised
from mux_graphdb.inference.gaps.scene import Trait
from mux_graphdb.model import Bools, Evidence, Floats, Ints
from mux_graphdb.model.positions import positions

_COMPARED = 20_000  # edges, against as many pairs of the same ends
_NEARBY, _MOST_TRAITS = 6, 12


def traits_of(evidence: Evidence, rng: np.random.Generator) -> dict[str, Trait]:
    """By name, the attributes that best tell edges from other pairs, and how readily the ends' types join."""
    features = edge_features(replace(evidence, weight=None, edge_attributes=pd.DataFrame()))
    edges = evidence.ends[rng.permutation(len(evidence.ends))[:_COMPARED]]
    others = np.column_stack([edges[:, 0], rng.permutation(edges[:, 1])])

    def numbers(key: str, ends: Ints) -> dict[str, Floats]:
        return features.describe(np.full(len(ends), -1), [key], ends)[key].numbers

    def trait(key: str, name: str, typical: Floats, ends: Ints) -> Floats:
        # Far from 0, an input counts by its logarithm, which is all but linear here.
        return standardised(numbers(key, ends)[name], typical) + 10

    found, gaps = dict[str, Trait](), {}
    for key in features.attributes:
        of_edges = numbers(key, edges)
        for name, typical in numbers(key, others).items():
            found[f"{key}: {name}"] = partial(trait, key, name, typical)
            gaps[f"{key}: {name}"] = abs(standardised(of_edges[name], typical).mean())
    found = {name: found[name] for name in sorted(found, key=lambda name: -gaps[name])[:_MOST_TRAITS]}
    if evidence.types.nunique() > 1:
        found["types"] = _affinity(evidence)
    return found


def _affinity(evidence: Evidence) -> Trait:
    """The edges between a pair's two types, over those that the types' degrees would give by chance."""
    kind = evidence.types.fillna("").factorize(sort=True)[0]
    both_ways = evidence.ends if evidence.directed else np.vstack([evidence.ends, evidence.ends[:, ::-1]])
    size = (kind.max() + 1,) * 2
    counts = scipy.sparse.csr_array((np.ones(len(both_ways)), tuple(kind[both_ways].T)), size)

    def affinity(ends: Ints) -> Floats:
        source, target = kind[ends].T
        # One edge is not counted, since a hidden edge would otherwise speak for itself.
        by_chance = counts.sum(1)[source] * counts.sum(0)[target] / len(both_ways)
        return np.asarray((np.maximum(counts[source, target] - 1, 0) + 2) / (by_chance + 2))

    return affinity


def likely_pairs(evidence: Evidence, edges: Bools | slice = slice(None)) -> Ints:
    """(pairs, 2) those to score although no path may join them: the reverse of these `edges`, and near nodes."""
    found = [evidence.ends[edges, ::-1] if evidence.directed else evidence.ends[:0]]
    if (place := positions(evidence.attributes)) is not None:
        known = np.flatnonzero(~np.isnan(place).any(1))
        count = min(_NEARBY, len(known))
        near = scipy.spatial.KDTree(place[known]).query(place[known], count)[1]
        found.append(np.column_stack([np.repeat(known, count), known[near.ravel()]]))
    return np.vstack(found)
