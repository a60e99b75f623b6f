"""Split a cell's log odds into reasons, from the weights that a run has stored. Nothing is fitted here.

The features come in groups. A group's part is the mean of what it adds to the layer's size alone, and of what it adds
to all other groups. What those parts miss of the groups' joint effect is shared out by their sizes.
"""

from __future__ import annotations

import json
from dataclasses import astuple, replace

import numpy as np
from scipy import sparse
from scipy.special import logit

from mux_graphdb.inference.labelling import Labelling, labelling_of
from mux_graphdb.inference.structured.context import BaseRates, Context
from mux_graphdb.inference.structured.effects import Attributes, Effect
from mux_graphdb.inference.structured.features import Features, View
from mux_graphdb.inference.structured.learning import Learned
from mux_graphdb.inference.structured.likelihood import EdgeRows, Weights
from mux_graphdb.inference.structured.prior import describe
from mux_graphdb.inference.structured.training import describe_edges
from mux_graphdb.model import UNKNOWN, Bools, Fit, Floats, Ints
from mux_graphdb.model.evidence import row_counts

_GROUPS = ("ends", "triangles", "neighbourhood", "shape", "attributes")
# The features of cells, by how their names start. All others come from the labels at the edge's two ends.
_FEATURES = {
    "triangles": ("sides", "closed"),
    "neighbourhood": ("spread 4", "spread 16", "spread 48", "adjacent"),
    "attributes": ("peers by", "edges of one"),
}


def stored_weights(learned: Learned, hidden_suspects: bool) -> str:
    """All that `Reasons` needs beside the evidence, as JSON."""
    labelling = learned.base.labelling
    name = max(("careful", "careless", "even"), key=lambda name: learned.probabilities.get(name, 0))
    return json.dumps(
        {
            "weights": [part.round(6).tolist() for part in learned.posteriors[name].mean],
            "structure": learned.structure,
            "effects": [astuple(effect) for effect in learned.effects],
            "rate": labelling.rate.tolist(),
            "given": labelling.given.tolist(),
            "hidden_suspects": hidden_suspects,
        }
    )


class Reasons:
    """The structured model as a run left it."""

    def __init__(self, fit: Fit, stored: str) -> None:
        found, evidence = json.loads(stored), fit.evidence
        self.weights, self.structure = Weights(*map(np.array, found["weights"])), found["structure"]
        self.effects = [Effect(name, power, tuple(map(tuple, steps))) for name, power, steps in found["effects"]]
        self.context = context = Context(evidence)
        self.attributes = Attributes(context.given.edges, context.given.own)
        base = BaseRates.of(evidence, _labelling(fit, np.array(found["rate"]), np.array(found["given"])))
        self.view = View(context, base, np.zeros(evidence.shape, bool))
        self.descriptors = describe(self.view)
        if found["hidden_suspects"] and fit.label_doubts is not None:
            suspect = row_counts(fit.label_doubts > 0.5) > 0
            self.view = View(context, base, np.broadcast_to(suspect[:, None], evidence.shape))

    @property
    def fits(self) -> bool:
        """Whether the network still has the features that the weights were learned for."""
        if any(name not in self.attributes.columns for effect in self.effects for name in _named(effect)):
            return False
        rows = self._rows(edge := np.zeros(1, int), self.view.features(edge), set())
        return (rows.cell_features.shape[2], *self.weights.layer.shape) == (
            len(self.weights.cell),
            rows.state.shape[1],
            rows.edge_features.shape[1],
        )

    def parts(self, edges: Ints) -> dict[str, Floats]:
        """(edges, layers) log odds by reason. The caller adds what they leave of the stored reliability."""
        features = self.view.features(edges)

        def only(groups: set[str]) -> Floats:
            return self._log_odds(_unlabelled(self._rows(edges, features, groups)))

        rows = self._rows(edges, features, set(_GROUPS))
        plain = self._log_odds(_unlabelled(rows.without_features(self.view.base.odds)), featureless=True)
        none, whole = only(set()), self._log_odds(_unlabelled(rows))
        parts: dict[str, Floats] = {}
        for group in _GROUPS:
            if group != "attributes" or self.context.given.used:
                parts[group] = (only({group}) - none + whole - only({*_GROUPS} - {group})) / 2
        # An edge with no remarkable features is not an average one. That difference is part of its shape.
        parts["shape"] += none - plain
        sizes, missed = sum(np.abs(part) for part in parts.values()), whole - plain - sum(parts.values())
        parts = {name: part + missed * np.abs(part) / np.maximum(sizes, 1e-12) for name, part in parts.items()}
        parts = {name: part * self.structure for name, part in parts.items()}
        parts |= self._by_end(edges, parts.pop("ends"), parts["neighbourhood"])
        return {"size": plain, **parts, "own": self._log_odds(rows) - whole}

    def influence(self, edges: Ints) -> tuple[sparse.csr_array, Floats]:
        """(edges, all edges) how much each labelled edge counts for each of these, and (all edges, layers) its say."""
        context, size = self.context, len(self.view.share)
        labels = self.view.on_nodes[:, size:].mean(1)
        alike = context.kernels["alike"][edges].tocoo()
        mine, theirs = context.evidence.ends[edges[alike.row]], context.evidence.ends[alike.col]
        shared = np.where((mine[:, :1] == theirs).any(1), mine[:, 0], mine[:, 1])
        # One label of many at a hub says less than the only one at a stop, and one on a similar edge says more.
        weight = (0.3 + alike.data) / (1 + labels[shared])
        return sparse.csr_array((weight, (alike.row, alike.col)), alike.shape), self.view.said[:, :size]

    def _by_end(self, edges: Ints, both: Floats, neighbourhood: Floats) -> dict[str, Floats]:
        """Each end gets what its own labels say. At an end with few labels, the rest comes from further away."""
        view, size = self.view, len(self.view.share)
        said = [view.totals.take(side, 0) - view.said[edges] for side in view.context.evidence.sides[edges].T]
        lifts = np.array([view.lift(part, 1.0) for part in said])
        mass = np.array([np.where(part[:, size:] > 1e-4, part[:, size:], 0).mean(1, keepdims=True) for part in said])
        scale = np.clip(both * lifts.sum(0) / (lifts.sum(0) ** 2 + 0.25), 0, 1.5)
        ends = scale * lifts * (mass > 0)
        ends += (both - ends.sum(0)) * mass / (mass.sum(0) + 1)
        return {"source": ends[0], "target": ends[1], "neighbourhood": neighbourhood + both - ends.sum(0)}

    def _rows(self, edges: Ints, features: Features, groups: set[str]) -> EdgeRows:
        """The edges with only these groups of features. The others are 0, which says nothing for or against."""
        kept = np.array([_group(name) in groups for name in features.names], np.float32)
        features = replace(
            features,
            cells=features.cells * kept[:, None, None],
            edges=features.edges * np.float32("shape" in groups),
            crowding=features.crowding * np.float32("ends" in groups),
        )
        effects = self.attributes.values(self.effects, edges) * np.float32("attributes" in groups)
        return describe_edges(self.view, self.descriptors, edges, features).with_effects(effects)

    def _log_odds(self, rows: EdgeRows, featureless: bool = False) -> Floats:
        weights = self.weights
        if featureless:
            weights = weights._replace(cell=np.zeros(0), tie=np.zeros((1, 3)), layer=np.zeros((len(weights.layer), 1)))
        return log_odds(rows.reliability(weights))


def log_odds(chance: Floats) -> Floats:
    """Finite even where `chance` has been rounded to 0 or 1."""
    return np.asarray(logit(np.clip(chance, 1e-12, 1 - 1e-12)))


def _labelling(fit: Fit, rate: Floats, given: Bools) -> Labelling:
    known = {layer: float(rate[at]) for at, layer in enumerate(fit.evidence.layers) if given[at]}
    return labelling_of(fit.evidence, known).with_rates(rate)


def _group(feature: str) -> str:
    return next((group for group, starts in _FEATURES.items() if feature.startswith(starts)), "ends")


def _named(effect: Effect) -> list[str]:
    return [effect.attribute, *(name for name, _, _ in effect.conditions)]


def _unlabelled(rows: EdgeRows) -> EdgeRows:
    return replace(rows, state=np.full_like(rows.state, UNKNOWN), listed=np.zeros_like(rows.listed))
