"""Predict with the structured model: the pretrained network, then the correction, the blend and the shifts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.special import expit, logsumexp

from mux_graphdb import progress
from mux_graphdb.inference.attribute_learner import apply
from mux_graphdb.inference.conditioning import (
    conditioned,
)
from mux_graphdb.inference.features import Features, edge_features
from mux_graphdb.inference.structured.blend import Blend, Blender
from mux_graphdb.inference.structured.correction import Correction, Design
from mux_graphdb.inference.structured.label_features import Inputs, LabelFeatures
from mux_graphdb.inference.structured.layer_groups import grouped
from mux_graphdb.inference.structured.neural_network import ORIGINS, Output, Received, shipped_network
from mux_graphdb.inference.structured.topology import Pairs, Topology
from mux_graphdb.network import PRESENT, UNKNOWN, Evidence, Floats, Ints
from mux_graphdb.network.arrays import F32, cell_type, locate
from mux_graphdb.network.evidence import row_counts
from mux_graphdb.parallel import map_blocks

_Outcome = TypeVar("_Outcome")
_ADDED = {"attributes", "rules", "types"}  # the parts of a score that can be left out


@dataclass(frozen=True, eq=False)
class StructuredParameters:
    """The parameters that a fit adds to the pretrained weights."""

    coverage: Floats  # (layers,) the recording rates that the user knows, and else NaN
    correction: Correction  # by the blend's groups
    blend: Blend
    levels: Floats  # (layers,) log odds that make those rates hold
    shifts: Floats  # (sides, layers) log odds that make known degrees hold
    outline: str = ""  # of the plan of the fit
    origin: dict[str, float] = field(default_factory=dict)  # of the labels, as the fit's `Predictor` had it

    @classmethod
    def nothing(cls, evidence: Evidence) -> StructuredParameters:
        size = len(evidence.layers)
        shifts = np.zeros((evidence.n_sides, size))
        return cls(np.full(size, np.nan), Correction(), Blend.nothing(size), np.zeros(size), shifts)


class Predictor:
    """One pass of the network over all edges. After it, any pair can be scored as if it were an edge."""

    def __init__(
        self,
        evidence: Evidence,
        parameters: StructuredParameters,
        topology: Topology | None = None,
        advance: progress.Advance | None = None,
    ) -> None:
        """Make the pass. With `advance`, as in a fit, the messages that further pairs would need are not kept."""
        self.evidence, self.parameters, self.network = evidence, parameters, shipped_network()[0]
        # Sorted edges, and what the attributes add to each while its labels are hidden. Only a fit knows that.
        self.held_out: tuple[Ints, Floats] = np.zeros(0, int), np.zeros((0, 1))
        seen = grouped(evidence, parameters.blend.groups)
        coverage = parameters.coverage if seen is evidence else np.full(len(seen.layers), np.nan)
        self.labels = LabelFeatures(topology or Topology(seen), seen, coverage)
        if advance is not None:
            self.output: Output = self.network(self.labels, False, advance)
            return
        with progress.task("Applying the stored model", 1) as advance:
            self.output = self.network(self.labels, True, advance)

    @property
    def origin(self) -> dict[str, float]:
        """By `ORIGINS`, the chance that the labels arose in that way."""
        means = {name: self.output.layers[name].mean() for name in ORIGINS}
        # Layers of one size look sought out where they are not, so a slight suspicion counts for less.
        return {name: float(expit(mean * (2 if name == "sought" else 1))) for name, mean in means.items()}

    @cached_property
    def features(self) -> Features:
        return edge_features(self.evidence, without_types=bool(self.parameters.blend.of_kinds))

    @cached_property
    def blender(self) -> Blender:
        return Blender(self.parameters.blend, self.evidence)

    def by_blocks(self, function: Callable[[Pairs, Design], _Outcome]) -> list[_Outcome]:
        """What `function` makes of each block of edges, with the inputs of the correction."""
        labels, scores = self.labels, self.output.cells["score"]

        def of_block(at: int) -> _Outcome:
            pairs, state = labels.topology.blocks[at], self.output.states[at]
            relative, links = labels.topology.of_pairs(pairs)[1], labels.links[pairs.edge].T
            design = Design.of(scores[:, pairs.edge], state, relative, links, labels.steady_rates(pairs), labels)
            return function(pairs, design)

        return map_blocks(of_block, range(len(labels.topology.blocks)))

    def corrected(self, pairs: Pairs, design: Design, attributes: bool = True, added: Floats | None = None) -> Floats:
        """(groups, pairs) the network's scores with the correction, or without what the `attributes` add to it.

        That is `added`, (pairs, groups), if the pairs have other values than those of the network's edges.
        """
        correction = self.parameters.correction
        if attributes and correction.learner is not None:
            if added is None:
                added = apply([correction.learner], self.features, pairs.edge, len(design.score), pairs.ends.T)[0]
                training = locate(self.held_out[0], pairs.edge)
                added[training >= 0] = self.held_out[1][training[training >= 0]]
            design = design.with_attributes(added.T)
        score = design.score + correction.shift(design)
        if attributes and correction.effects:
            score += sum(correction.effects.parts(self.features, pairs.ends.T, pairs.sides.T).values(), np.zeros(1)).T
        return np.asarray(score)

    def blended(self, pairs: Pairs, score: Floats, settled: Ints, parts: set[str] = _ADDED) -> Floats:
        """(layers, pairs) from the `corrected` scores of pairs whose (pairs, layers) cells are so far `settled`."""
        score = self.blender(score, pairs.ends.T, settled.T == PRESENT, settled.T == UNKNOWN, parts)
        return np.asarray(score + self.parameters.levels.astype(F32)[:, None])

    def receive(self, pairs: Pairs) -> list[Received]:
        return [self.network.receive(messages, pairs) for messages in self.output.rounds]

    def scores(
        self,
        pairs: Pairs,
        inputs: Inputs,
        received: list[Received],
        settled: Ints,
        parts: set[str],
        added: Floats | None = None,
    ) -> Floats:
        """(layers, pairs) of pairs with these inputs and messages, and with these of the `_ADDED` parts."""
        state = self.network.states_of(self.labels, self.output.rounds, pairs, inputs, received)
        design = Design.of_inputs(self.network.outputs(state, self.labels)[0], state, inputs, self.labels)
        return self.blended(pairs, self.corrected(pairs, design, "attributes" in parts, added), settled, parts)

    def predict(self, ends: Ints, added: Floats | None = None) -> Floats:
        """(pairs, layers) the reliabilities of pairs that are no edges, each as if it alone were added."""
        found, first = [], 0
        for pairs in self.labels.topology.in_blocks(ends):
            own, first = None if added is None else added[first : first + len(pairs.edge)], first + len(pairs.edge)
            settled, least, most = self.evidence.as_edges(pairs.ends.T)
            score = self.scores(pairs, self.labels.of_pairs(pairs), self.receive(pairs), settled, _ADDED, own)
            found.append(conditioned(score + self.parameters.shifts[pairs.sides].sum(0).T, settled, least, most))
        return np.concatenate(found)

    @cached_property
    def label_doubts(self) -> Floats:
        """(edges, layers) the chance that each label is wrong. What was learned here raises or lowers it."""
        evidence, correction, groups = self.evidence, self.parameters.correction, self.parameters.blend.groups
        log_odds, found = self.output.cells["wrong"].T, np.zeros(evidence.shape, F32)
        if correction.learner is not None or correction.effects:
            parts = self.by_blocks(lambda pairs, own: self.corrected(pairs, own) - self.corrected(pairs, own, False))
            lift = np.hstack(parts).T
            log_odds = log_odds - (lift - lift.mean(1, keepdims=True)) * np.where(self.labels.links, 1, -1)
        links = (evidence.state == PRESENT).sum(0) + 0.5
        for pairs in self.labels.topology.blocks:
            edges = pairs.edge[row_counts(evidence.state[pairs.edge] != UNKNOWN) > 0]
            state, lift = evidence.state[edges], np.zeros(1)
            if self.blender.parts and len(edges):
                # The network has allowed for much of this already, so it counts half.
                added = self.blender.added(evidence.ends[edges], _ADDED).T
                lift = (added - logsumexp(added, 1, links / links.sum(), keepdims=True)) / 2
                lift = np.where(state == PRESENT, lift, -np.maximum(lift, 0))
            found[edges] = expit(log_odds[edges][:, groups] - lift) * (state != UNKNOWN)
        return found

    def all_scores(self) -> Floats:
        """(layers, edges)"""
        found = np.empty(self.evidence.shape[::-1], cell_type(self.evidence.shape))
        settled = self.evidence.somewhere.settled

        def fill(pairs: Pairs, design: Design) -> None:
            block = slice(pairs.edge[0], pairs.edge[-1] + 1)
            found[:, block] = self.blended(pairs, self.corrected(pairs, design), settled[block])

        self.by_blocks(fill)
        return found
