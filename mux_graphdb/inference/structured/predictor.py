"""Predict with the structured model: the pretrained network, then the correction, the blend and the shifts."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.special import expit, logsumexp

from mux_graphdb import progress
from mux_graphdb.inference.attribute_learner import added_log_odds
from mux_graphdb.inference.conditioning import conditioned
from mux_graphdb.inference.features import Features, edge_features
from mux_graphdb.inference.structured.blend import Blend, Blender
from mux_graphdb.inference.structured.correction import Correction, Design
from mux_graphdb.inference.structured.label_features import Inputs, LabelFeatures
from mux_graphdb.inference.structured.layer_groups import grouped
from mux_graphdb.inference.structured.neural_network import ORIGINS, Received, shipped_network
from mux_graphdb.inference.structured.topology import Pairs, Topology
from mux_graphdb.network import PRESENT, UNKNOWN, Evidence, Floats, Ints
from mux_graphdb.network.arrays import F32, cell_type, locate
from mux_graphdb.network.evidence import row_counts
from mux_graphdb.parallel import map_blocks

_Result = TypeVar("_Result")
_ALL_PARTS = {"attributes", "rules", "types"}  # the parts of a score that can be left out


@dataclass(frozen=True, eq=False)
class StructuredParameters:
    """The parameters that a fit adds to the pretrained weights."""

    coverage: Floats  # (layers,) the recording rates that the user knows, and else NaN
    correction: Correction  # It works on the blend's groups of layers.
    blend: Blend
    levels: Floats  # (layers,) intercepts, in log odds
    shifts: Floats  # (sides, layers) log odds that make known degrees hold
    outline: str = ""  # the summary of the fit's `TrainingPlan`
    origin: dict[str, float] = field(default_factory=dict)  # `Predictor.origin` at the time of the fit

    @classmethod
    def pretrained(cls, evidence: Evidence) -> StructuredParameters:
        """The parameters that leave the pretrained scores as they are."""
        size = len(evidence.layers)
        shifts = np.zeros((evidence.n_sides, size))
        return cls(np.full(size, np.nan), Correction(), Blend.identity(size), np.zeros(size), shifts)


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
        self.evidence, self.parameters, self.network = evidence, parameters, shipped_network()
        # A fit sets these: the sorted training edges, and what the attributes add to each of them out of fold.
        self.held_out: tuple[Ints, Floats] = np.zeros(0, int), np.zeros((0, 1))
        merged = grouped(evidence, parameters.blend.groups)
        coverage = parameters.coverage if merged is evidence else np.full(len(merged.layers), np.nan)
        self.labels = LabelFeatures(topology or Topology(merged), merged, coverage)
        with nullcontext(advance) if advance else progress.task("Applying the stored model", 1) as step:
            self.output = self.network(self.labels, advance is None, step)

    @property
    def origin(self) -> dict[str, float]:
        """For each of the `ORIGINS`, the probability that the labels arose in that way."""
        means = {name: self.output.layers[name].mean() for name in ORIGINS}
        # Labels look sought by layer whenever the layers are of one size, so these log odds are made more decisive.
        return {name: float(expit(mean * (2 if name == "sought" else 1))) for name, mean in means.items()}

    @cached_property
    def features(self) -> Features:
        return edge_features(self.evidence, without_types=bool(self.parameters.blend.of_types))

    @cached_property
    def blender(self) -> Blender:
        return Blender(self.parameters.blend, self.evidence)

    def by_blocks(self, function: Callable[[Pairs, Design], _Result]) -> list[_Result]:
        """Apply a `function` to each block of edges and its design matrix."""
        labels, scores = self.labels, self.output.cells["score"]

        def of_block(at: int) -> _Result:
            pairs, state = labels.topology.blocks[at], self.output.states[at]
            relative, links = labels.topology.of_pairs(pairs)[1], labels.links[pairs.edge].T
            design = Design.of(scores[:, pairs.edge], state, relative, links, labels.steady_rates(pairs), labels)
            return function(pairs, design)

        return map_blocks(of_block, range(len(labels.topology.blocks)))

    def design(self, edges: Ints) -> Design:
        """The design matrix of these sorted `edges`."""
        kept = np.isin(np.arange(len(self.evidence.ends)), edges)

        def of_kept(pairs: Pairs, design: Design) -> Design:
            return Design(*(array[..., kept[pairs.edge]] for array in vars(design).values()))

        return Design.joined(self.by_blocks(of_kept))

    def corrected(self, pairs: Pairs, design: Design, attributes: bool = True, added: Floats | None = None) -> Floats:
        """(groups, pairs) the network's scores with the correction, and with or without the `attributes`.

        `added` (pairs, groups) is the attribute learner's output, if the pairs have other values than the edges do.
        """
        correction = self.parameters.correction
        if attributes and correction.learner is not None:
            if added is None:
                learners = [correction.learner]
                added = added_log_odds(learners, self.features, pairs.edge, len(design.score), pairs.ends.T)[0]
                training = locate(self.held_out[0], pairs.edge)
                added[training >= 0] = self.held_out[1][training[training >= 0]]
            design = design.with_attributes(added.T)
        score = design.score + correction.shift(design)
        if attributes and correction.effects:
            score += sum(correction.effects.parts(self.features, pairs.ends.T, pairs.sides.T).values(), np.zeros(1)).T
        return np.asarray(score)

    def blended(self, pairs: Pairs, score: Floats, settled: Ints, parts: set[str] = _ALL_PARTS) -> Floats:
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
        """(layers, pairs) the scores of pairs with these inputs and messages, and with these of `_ALL_PARTS`."""
        state = self.network.states_of(self.labels, self.output.rounds, pairs, inputs, received)
        score = self.network.outputs(state, self.labels)[0]
        relative = {name: 2 * values for name, values in inputs.edge.items() if name.startswith("relative")}
        design = Design.of(score, state, relative, inputs.cell["own link"], inputs.end["steady rate"], self.labels)
        return self.blended(pairs, self.corrected(pairs, design, "attributes" in parts, added), settled, parts)

    def predict(self, ends: Ints, added: Floats | None = None) -> Floats:
        """(pairs, layers) the reliabilities of pairs that are no edges, each as if it alone were added."""
        found, first = [], 0
        for pairs in self.labels.topology.in_blocks(ends):
            own, first = None if added is None else added[first : first + len(pairs.edge)], first + len(pairs.edge)
            settled, least, most = self.evidence.as_edges(pairs.ends.T)
            score = self.scores(pairs, self.labels.of_pairs(pairs), self.receive(pairs), settled, _ALL_PARTS, own)
            found.append(conditioned(score + self.parameters.shifts[pairs.sides].sum(0).T, settled, least, most))
        return np.concatenate(found)

    @cached_property
    def label_doubts(self) -> Floats:
        """(edges, layers) the probability that each label is wrong, by the network and all that was fitted here."""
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
                added = self.blender.added(evidence.ends[edges], _ALL_PARTS).T
                lift = (added - logsumexp(added, 1, links / links.sum(), keepdims=True)) / 2
                lift = np.where(state == PRESENT, lift, -np.maximum(lift, 0))
            found[edges] = expit(log_odds[edges][:, groups] - lift) * (state != UNKNOWN)
        return found

    def all_scores(self) -> Floats:
        """(layers, edges) the corrected and blended scores of all edges."""
        found = np.empty(self.evidence.shape[::-1], cell_type(self.evidence.shape))
        settled = self.evidence.somewhere.settled

        def fill(pairs: Pairs, design: Design) -> None:
            block = slice(pairs.edge[0], pairs.edge[-1] + 1)
            found[:, block] = self.blended(pairs, self.corrected(pairs, design), settled[block])

        self.by_blocks(fill)
        return found
