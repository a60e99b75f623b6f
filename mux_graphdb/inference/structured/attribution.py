"""Attribute a cell's log odds to groups of the stored model's inputs. Nothing is fitted here.

A group of inputs and messages is ablated by giving it the values of an average edge. A group's part is the mean of
what it adds when it is the only one, and of what it adds to all the others. This approximates its Shapley value.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import logit

from mux_graphdb.inference.attribute_learner import Learner
from mux_graphdb.inference.conditioning import LIMITS, chances
from mux_graphdb.inference.structured.label_features import Inputs
from mux_graphdb.inference.structured.neural_network import Received
from mux_graphdb.inference.structured.predictor import Predictor
from mux_graphdb.inference.structured.topology import Named, Pairs
from mux_graphdb.network import PRESENT, UNKNOWN, Floats, Ints
from mux_graphdb.network.arrays import F32
from mux_graphdb.network.evidence import row_counts


class Attribution:
    """Splits the scores of a `predictor` by groups of its inputs."""

    def __init__(self, predictor: Predictor) -> None:
        self.predictor, self.labels, evidence = predictor, predictor.labels, predictor.evidence
        self.groups = {"source", "target", "triangles", "neighbourhood", "shape"}
        if evidence.directed:
            self.groups.add("reverse")
        if predictor.parameters.correction.learner or predictor.parameters.correction.effects:
            self.groups.add("attributes")
        self.groups |= predictor.blender.parts
        pairs = self.labels.topology.around.pairs(evidence.ends[:: 1 + self.labels.links.size // 20_000])
        inputs, self._shape_of_ends = self.labels.of_pairs(pairs), set(self.labels.topology.of_ends(pairs))
        self._usual = {
            name: values.mean(-1, keepdims=True) for name, values in (inputs.end | inputs.cell | inputs.edge).items()
        }
        if not evidence.directed:  # Which end comes first means nothing.
            self._usual |= {name: self._usual[name].mean(-2, keepdims=True) for name in inputs.end}
        # What an edge receives on average from one other edge, one triangle, and one reverse edge.
        self._usual_received = []
        for received in predictor.receive(pairs):
            sums = (values.sum(-1, keepdims=True) for values in received)
            counts = (count.sum(-1, keepdims=True) + F32(1e-6) for count in _counts(pairs))
            self._usual_received.append(Received(*map(np.divide, sums, counts)))

    def parts(self, edges: Ints) -> dict[str, Floats]:
        """(edges, layers) log odds by reason. The caller adds what they leave of the stored reliability."""
        blocks = [self._parts(pairs) for pairs in self.labels.topology.in_blocks(self.predictor.evidence.ends[edges])]
        return {name: np.hstack([block[name] for block in blocks]).T for name in blocks[0]}

    def by_attribute(self, edges: Ints) -> dict[str, Floats]:
        """(edges, layers) how far each attribute favours each layer over the others, by its key."""
        parameters = self.predictor.parameters
        learner = parameters.correction.learner or Learner()
        parts = learner.parts(self.predictor.features.describe(edges, learner.keys), len(edges))
        ends, sides = self.predictor.evidence.ends[edges], self.predictor.evidence.sides[edges]
        for key, part in parameters.correction.effects.parts(self.predictor.features, ends, sides).items():
            parts[key] = parts.get(key, 0) + part
        return {key: part[:, parameters.blend.groups] for key, part in parts.items()}

    def influence(self, edge: int) -> Floats:
        """(all edges,) a heuristic weight of each labelled edge's influence on this `edge`."""
        incident = self.labels.incident
        pairs = self.labels.topology.around.pairs(self.predictor.evidence.ends[[edge]])
        alike = incident.of(pairs).tocoo()
        # One label of many at a hub says less than the only one at a stop, and one on a similar edge says more.
        weight = (0.3 + np.exp(3 * (alike.data - 1))) / (1 + incident.count[pairs.sides.ravel()[alike.row]])
        return np.bincount(alike.col, weight, alike.shape[1]).astype(float)

    def _parts(self, pairs: Pairs) -> Named:
        inputs, received = self.labels.of_pairs(pairs), self.predictor.receive(pairs)

        def only(groups: set[str]) -> Floats:
            return self._log_odds(pairs, inputs, received, groups)

        none, whole = only(set()), only(self.groups)
        parts = {
            group: (only({group}) - none + whole - only(self.groups - {group})) / 2 for group in sorted(self.groups)
        }
        # The model is not additive, so the groups' interactions are shared out in proportion to their parts.
        sizes, missed = sum(np.abs(part) for part in parts.values()), whole - none - sum(parts.values())
        parts = {name: part + missed * np.abs(part) / np.maximum(sizes, 1e-12) for name, part in parts.items()}
        # What comes through an end that has no other label comes from further away.
        own = row_counts(self.predictor.evidence.state[pairs.edge] != UNKNOWN) > 0
        for name, side in zip(("source", "target"), pairs.sides, strict=True):
            further = parts[name] * (self.labels.incident.count[side] == own)
            parts[name], parts["neighbourhood"] = parts[name] - further, parts["neighbourhood"] + further
        return {"size": none, **parts, "own": only(self.groups | {"own"}) - whole}

    def _log_odds(self, pairs: Pairs, inputs: Inputs, received: list[Received], groups: set[str]) -> Floats:
        """(layers, pairs) the log odds with all but these `groups` ablated."""
        ends = np.array([["source" in groups], ["target" in groups]])

        def kept(named: Named, of_ends: bool = False) -> Named:
            found = {}
            for name, values in named.items():
                group = self._group(name, of_ends)
                usual = 0 if group == "own" and name != "own freedom" else self._usual[name]
                found[name] = np.where(ends if group == "end" else group in groups, values, usual)
            return found

        inputs = replace(inputs, end=kept(inputs.end, True), cell=kept(inputs.cell), edge=kept(inputs.edge))
        settled = self.predictor.evidence.somewhere.settled[pairs.edge]
        if "own" not in groups:
            inputs = replace(inputs, present=np.zeros_like(inputs.free), free=np.ones_like(inputs.free))
            settled = np.full_like(settled, UNKNOWN)
        as_is = [ends, np.array("triangles" in groups), np.array("reverse" in groups)]
        received = [
            Received(*(np.where(a, b, c * d) for a, b, c, d in zip(as_is, found, usual, _counts(pairs), strict=True)))
            for found, usual in zip(received, self._usual_received, strict=True)
        ]
        score = self.predictor.scores(pairs, inputs, received, settled, groups)
        score += (self.predictor.parameters.shifts[pairs.sides] * ends[:, :, None]).sum(0).T
        found = chances(np, score.astype(float), (settled.T == PRESENT) * 1.0, (settled.T == UNKNOWN) * 1.0)
        return log_odds(found.clip(*LIMITS))

    def _group(self, name: str, of_ends: bool) -> str:
        if of_ends:
            return "shape" if name in self._shape_of_ends else "neighbourhood" if name.startswith("walk") else "end"
        return next((group for group in ("own", "triangles", "reverse") if name.startswith(group)), "shape")


def log_odds(chance: Floats) -> Floats:
    """The logit, kept finite where a `chance` has been rounded to 0 or 1."""
    return np.asarray(logit(np.clip(chance.astype(float), 1e-12, 1 - 1e-12)))


def _counts(pairs: Pairs) -> tuple[Floats, Floats, Floats]:
    """How many messages make up each part of `Received`."""
    return pairs.others, np.diff(pairs.triangles.indptr).astype(F32), (pairs.reverse >= 0).astype(F32)
