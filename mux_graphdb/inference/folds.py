"""Folds for cross-validation, in which held-out cells are as far from the other labels as the unobserved ones are.

An edge's fold is derived from names, so adding an edge elsewhere moves no other. Only `cross_validate` gives a seed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from mux_graphdb.inference.labelling import Labelling
from mux_graphdb.network import UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.network.arrays import Hashes, name_hashes, pair_hashes, uniform
from mux_graphdb.network.evidence import row_counts

_REGIONS = 3  # Each fold has this many regions.
_CLOSER = 0.3  # Clusters are held out together if that narrows the gap to the unlabelled edges by this much.


class Fold(NamedTuple):
    """The observations that one fold holds out."""

    hidden: Bools  # (edges, layers) the cells that are held out
    surveyed: Bools | None  # (nodes, layers) the surveys that remain

    def rest(self, evidence: Evidence) -> Evidence:
        """The evidence without this fold's labels."""
        rest = replace(evidence, state=np.where(self.hidden, UNKNOWN, evidence.state), surveyed=self.surveyed)
        unchanged = ("keys", "sides", "incidence", "edge_hashes", "types", "reverse", "ruled_out")
        vars(rest).update({name: getattr(evidence, name) for name in unchanged})
        return rest


def fold_unit(evidence: Evidence, labelling: Labelling, folds: int, seed: int = 0) -> str:
    """What a fold holds out together: "nodes" (a survey), "cells", "edges", "respondents" or "regions".

    It is the unit that leaves a held-out edge with about as many labels at its ends as an unlabelled edge has.
    """
    if labelling.regime == "nodes":
        return "nodes"
    labelled = row_counts(evidence.seen) > 0
    unlabelled = np.flatnonzero(~labelled)
    single = "cells" if labelling.regime == "cells" else "edges"
    if min(len(unlabelled), labelled.sum()) < 2 * folds:
        return single
    wanted = _labels_nearby(evidence, labelled, unlabelled).mean(0)

    def gap(unit: str) -> float:
        fold = _edge_folds(evidence, unit, folds, seed)
        nearby = [
            _labels_nearby(evidence, labelled & (fold != at), np.flatnonzero(labelled & (fold == at)))
            for at in range(folds)
        ]
        return float(np.abs(np.vstack(nearby).mean(0) - wanted).sum())

    if (left := gap("edges") - _CLOSER) < 0:
        return single
    gaps = {single: left, "respondents": gap("respondents"), "regions": gap("regions")}
    return min(gaps, key=gaps.__getitem__)


def group_folds(evidence: Evidence, folds: int, seed: int) -> Ints:
    """(edges,) each edge's fold if whole groups of nodes are held out, or -1 outside the labelled groups.

    All are -1 unless two groups have labels and one has none.
    """
    group = evidence.node_groups[evidence.ends]
    inner = (group[:, 0] == group[:, 1]) & (group[:, 0] >= 0)
    labelled = np.unique(group[inner & (row_counts(evidence.seen) > 0), 0])
    fold = np.full(evidence.node_groups.max() + 2, -1)
    if 2 <= len(labelled) < len(np.unique(group[inner, 0])):
        fold[np.random.default_rng(seed).permutation(labelled)] = np.arange(len(labelled)) % folds
    return np.asarray(fold[group].max(1))


def split(evidence: Evidence, unit: str, folds: int, seed: int = 0) -> Iterator[Fold]:
    """The folds of one unit of `fold_unit`, or of "groups"."""
    surveyed, layers = evidence.surveyed, name_hashes(evidence.layers) + np.uint64(seed)
    if unit == "cells":
        fold = (uniform(_fold_hashes(evidence)[:, None], layers) * folds).astype(np.int8)
    else:
        of_edges = group_folds(evidence, folds, seed) if unit == "groups" else _edge_folds(evidence, unit, folds, seed)
        fold = np.broadcast_to(of_edges[:, None], evidence.shape)
    if unit != "nodes" or surveyed is None:
        yield from (Fold(fold == at, surveyed) for at in range(folds))
        return
    # Each cell depends on two surveys, so twice as many folds hide the same share at a time.
    survey = np.where(surveyed, uniform(evidence.node_hashes[:, None], layers) * 2 * folds, -1).astype(np.int8)
    first, second = survey[evidence.ends[:, 0]], survey[evidence.ends[:, 1]]
    within = (first >= 0) & (second >= 0)
    for at in range(2 * folds):
        yield Fold(np.where(within, (first == at) | (second == at), fold == at), surveyed & (survey != at))


def _edge_folds(evidence: Evidence, unit: str, folds: int, seed: int) -> Ints:
    """(edges,) each edge's fold."""
    if unit not in ("respondents", "regions"):
        return (uniform(_fold_hashes(evidence), seed) * folds).astype(np.int8)
    random = uniform(evidence.node_hashes, seed)
    fold = (random * folds).astype(np.int8)
    labelled = row_counts(evidence.seen) > 0
    count = evidence.per_node(evidence.incidence @ labelled.astype(float))
    if unit == "regions":
        # A region is the nodes that are nearest to one centre along labelled edges.
        candidates = np.flatnonzero(count)
        centres = candidates[np.argsort(random[candidates])[: _REGIONS * folds]]
        lengths = evidence.matrix(labelled * (1 + uniform(evidence.edge_hashes, seed)))
        nearest = csgraph.dijkstra(lengths, False, centres, return_predecessors=True, min_only=True)[2]
        fold[centres] = np.arange(len(centres)) % folds
        fold = np.where(nearest >= 0, fold[nearest.clip(0)], fold)
    # An edge belongs to the side that has more of its edges labelled, as a respondent has.
    labelled_share = evidence.incidence @ labelled.astype(float) / (evidence.incidence.sum(1) + 0.5)
    first, second = labelled_share[evidence.sides].T + 1e-6 * random[evidence.ends].T
    return np.asarray(fold[np.where(first > second, *evidence.ends.T)])


def _fold_hashes(evidence: Evidence) -> Hashes:
    """(edges,) what decides an edge's fold. Where one direction gives away the other, both go together."""
    return pair_hashes(evidence.node_hashes, evidence.ends, False) if len(evidence.symmetric) else evidence.edge_hashes


def _labels_nearby(evidence: Evidence, labelled: Bools, rows: Ints) -> Floats:
    """(rows, 2) the logarithm of the number of labelled edges at each side of these edges, the smaller first."""
    count = np.log1p(np.bincount(evidence.sides[labelled].ravel(), minlength=evidence.n_sides))
    return np.sort(count[evidence.sides[rows]], axis=1)
