"""Why a cell has its reliability, and which labels are the most likely to be wrong."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from mux_graphdb.errors import StateError, check_range
from mux_graphdb.inference.structured.explanation import log_odds
from mux_graphdb.inference.typed.kinds import Kinds
from mux_graphdb.model import PRESENT, UNKNOWN, Bools, Fit, Floats, Ints
from mux_graphdb.model.evidence import row_counts

# Each reason in plain words. The two ends' names go into the braces.
REASONS = {
    "size": "the layer's size",
    "source": "the labelled edges at {source}",
    "target": "the labelled edges at {target}",
    "triangles": "the triangles that it closes",
    "neighbourhood": "the neighbourhood",
    "reverse": "the edge in the other direction",
    "shape": "its place in the aggregate",
    "attributes": "weights and attributes",
    "types": "the types of its ends",
    "rules": "what other links around it imply",
    "own": "its own labels in other layers",
    "rows": "its rows, and all else",
    "rest": "doubt about the model, and all else",
}


@dataclass(frozen=True, eq=False)
class Weighty:
    """The observations that weigh most on some cells, each array with an entry per observation, heaviest first."""

    cell: Ints  # which of the cells
    edge: Ints  # where the observation is; it is in the cell's layer
    weight: Floats  # positive if it speaks for a link


class Explainer:
    """Explains the cells of one result. Its model passes over the network once, and fits nothing."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.reasons = fit, fit.model.reasons

    def parts(self, edges: Ints) -> dict[str, Floats]:
        """(edges, layers) by key of `REASONS`. They add up to a cell's log odds, and are NaN where it is settled."""
        fit = self.fit
        found = self.reasons.parts(edges) if self.reasons else self._by_degrees(edges)
        remainder = "rest" if fit.model.row_model is None else "rows"
        found[remainder] = log_odds(fit.reliability[edges]) - sum(found.values())
        is_open = fit.evidence.settled[edges] == UNKNOWN
        return {name: np.where(is_open, found[name], np.nan) for name in REASONS if name in found}

    def rules(self, edge: int, count: int) -> list[tuple[int, str, float]]:
        """For each layer, the `count` rules that move this edge most: the layer, the rule in words, its log odds."""
        return self.reasons.predictor.blender.reasons(self.fit.evidence.ends[edge], count) if self.reasons else []

    def kind(self, edge: int) -> str:
        """The types of this edge's ends, in words."""
        return Kinds(self.fit.evidence).words(self.fit.evidence.ends[edge])

    def weighty(self, edges: Ints, layers: Ints, count: int) -> Weighty:
        """Up to `count` observations near each of these cells' edges."""
        weights = self.reasons.influence(edges) if self.reasons else self._neighbours(edges)
        pairs = (weights + self._further(edges)).tocoo()
        evidence, layer = self.fit.evidence, layers[pairs.row]
        state = evidence.state[pairs.col, layer]
        said = (state - self.fit.reliability.mean(0)[layer]) * (state != UNKNOWN)
        weight = pairs.data * said * (pairs.col != edges[pairs.row])
        order = np.lexsort((pairs.col, -np.abs(weight), pairs.row))
        order = order[weight[order] != 0]
        cell = pairs.row[order]
        order = order[np.arange(len(cell)) - np.searchsorted(cell, cell) < count]
        return Weighty(pairs.row[order], pairs.col[order], weight[order])

    def _further(self, edges: Ints) -> sparse.csr_array:
        """(edges, all edges) a small weight on the nearest labelled edge beyond each end that has none itself."""
        evidence = self.fit.evidence
        labelled = np.flatnonzero(row_counts(evidence.seen))
        at_node = np.full(len(evidence.nodes), -1)
        at_node[evidence.ends[labelled]] = labelled[:, None]
        if not len(labelled):
            return sparse.csr_array((len(edges), len(evidence.ends)))
        graph, starts = evidence.matrix(np.ones(len(evidence.ends))), np.flatnonzero(at_node >= 0)
        hops, _, nearest = dijkstra(graph, False, starts, return_predecessors=True, min_only=True)
        row, end = np.nonzero((hops[evidence.ends[edges]] > 0) & (nearest[evidence.ends[edges]] >= 0))
        node = evidence.ends[edges[row], end]
        weight = 0.3 ** hops[node] / np.bincount(evidence.ends.ravel())[nearest[node]] ** 2
        return sparse.csr_array((weight, (row, at_node[nearest[node]])), (len(edges), len(evidence.ends)))

    def _by_degrees(self, edges: Ints) -> dict[str, Floats]:
        """For a model without weights: each end counts by its other edges' share of the layer, as in the paper's EM."""
        evidence, q = self.fit.evidence, self.fit.reliability
        share, degree = q.mean(0).clip(1e-9, 1 - 1e-9), evidence.incidence.sum(1)[:, None]
        found = {"size": np.tile(log_odds(share), (len(edges), 1))}
        for name, side in zip(("source", "target"), evidence.sides[edges].T, strict=True):
            others = np.maximum((evidence.incidence[side] @ q) - q[edges], 0)
            found[name] = log_odds((others + share) / degree[side]) - found["size"]
        return found

    def _neighbours(self, edges: Ints) -> sparse.csr_array:
        evidence = self.fit.evidence
        labelled = evidence.incidence * (row_counts(evidence.seen) > 0)
        labelled = sparse.csr_array(labelled / (1 + labelled.sum(1))[:, None])
        return sparse.csr_array(evidence.incidence.T.tocsr()[edges] @ labelled)


def label_doubts(fit: Fit) -> Floats:
    """(edges, layers) the chance that each label is wrong. Some results of earlier releases did not store it."""
    if not fit.evidence.seen.any() or fit.evidence.rule.unknown_off_aggregate:
        raise StateError("There are no labels that the model can judge. It needs some, under OR or SUM.")
    return fit.model.judge_labels() if fit.label_doubts is None else fit.label_doubts


def suspects(fit: Fit, count: int) -> tuple[Ints, Floats, Bools]:
    """The labelled edges that are the most likely to be wrong, that chance, and their cells as the model has them."""
    check_range("--count", count, 1)
    doubts = label_doubts(fit)
    chance = doubts.max(1)
    edges = np.argsort(-chance, kind="stable")[: min(count, np.count_nonzero(chance))]
    doubts, present = doubts[edges], fit.evidence.state[edges] == PRESENT
    instead = np.where(
        fit.evidence.seen[edges], present ^ (2 * doubts >= chance[edges, None]), fit.reliability[edges] > 0.5
    )
    # An edge is in some layer, so if its only link is in doubt, the likeliest other one takes its place.
    likely = np.where(fit.evidence.seen[edges], doubts, fit.reliability[edges]) - 2 * present
    empty = np.flatnonzero(~instead.any(1))
    instead[empty, likely[empty].argmax(1)] = True
    return edges, chance[edges].astype(float), instead
