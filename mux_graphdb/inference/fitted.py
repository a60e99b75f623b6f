"""A fitted model: it predicts, draws, and is stored with a version."""

from __future__ import annotations

import json
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.inference.aggregation import posterior
from mux_graphdb.inference.attributes.effects import Effects
from mux_graphdb.inference.attributes.learner import Learner
from mux_graphdb.inference.configuration import cell_priors
from mux_graphdb.inference.degree_prior import KNOWN_STRENGTH
from mux_graphdb.inference.folds import Fold
from mux_graphdb.inference.gaps.learner import Ranking
from mux_graphdb.inference.gaps.missed import MissingEdges, rank_missed
from mux_graphdb.inference.gaps.shortfall import Shortfall
from mux_graphdb.inference.imputation.doubt import Doubt
from mux_graphdb.inference.imputation.patterns import Classes
from mux_graphdb.inference.imputation.sampler import Sampler
from mux_graphdb.inference.imputation.spreads import Spreads, spreads
from mux_graphdb.inference.rows.model import RowModel
from mux_graphdb.inference.structured import weights
from mux_graphdb.inference.structured.correction import Correction
from mux_graphdb.inference.structured.explanation import Reasons
from mux_graphdb.inference.structured.predictor import Learned, Predictor, reliabilities
from mux_graphdb.inference.structured.shape import Shape
from mux_graphdb.inference.typed.blend import Blend
from mux_graphdb.inference.typed.groups import grouped
from mux_graphdb.model import PRESENT, Bools, Evidence, Floats, Ints, Run

_BY_SIDE = ("groups", "outcomes", "precision")  # the parts of a `Doubt` that have a row for each side
VERSION = 1  # of the stored form


@dataclass(frozen=True, eq=False)
class FittedModel:
    """What a fit leaves. Without `learned`, as for the EM, its model is that of the degrees that it found."""

    evidence: Evidence
    reliability: Floats  # (edges, layers)
    doubt: Doubt
    learned: Learned | None = None
    row_model: RowModel | None = None
    row_reliability: Floats | None = None  # (rows, layers) of parallel rows; NaN for one that the fit did not see
    row_opinion: Floats | None = None  # the same, but a labelled row has the chances that it would have with no label
    shortfall: Shortfall | None = None  # the edges that samples hold beyond those on record

    def __getstate__(self) -> dict[str, Any]:
        """A worker sends back what was found, and not the means of finding it."""
        kept = {part.name for part in fields(self)} | {"missing_edges"}
        return {name: value for name, value in vars(self).items() if name in kept}

    def predict(self, ends: Ints) -> Floats:
        """(pairs, layers) the reliabilities of the (pairs, 2) `ends`. A pair that is no edge is taken as if it were."""
        evidence = self.evidence
        edge = evidence.find(*ends.T)
        found, new = self.reliability[edge], np.flatnonzero(edge < 0)
        if len(new):
            ends = ends[new] if evidence.directed else np.sort(ends[new])
            found[new] = self._by_degrees(ends) if self.learned is None else self._predictor.predict(ends)
        return found

    def scores_without(self, hidden: Bools) -> tuple[Evidence, Floats]:
        """The evidence without the labels of the `hidden` cells, and the (layers, edges) scores that follow from it."""
        assert self.learned is not None
        rest = Fold(hidden, self.evidence.surveyed).rest(self.evidence)
        learned = self.learned
        if self.evidence.parallel:  # The model of rows has the attributes too, and these have seen the hidden labels.
            learned = replace(learned, correction=replace(learned.correction, learner=None))
        score = Predictor(rest, learned, self._shape, lambda _: None).all_scores()
        return rest, score + self.learned.shifts[rest.sides].sum(1).T if self.learned.shifts.any() else score

    def structure_without(self, hidden: Bools) -> Floats:
        """(edges, layers) the reliabilities without the labels of the (edges,) `hidden`, as rows are judged by."""
        if self.learned is None:
            return self._by_degrees(self.evidence.ends)
        return reliabilities(*self.scores_without(hidden[:, None]))

    def draw(self, rng: np.random.Generator) -> Bools:
        """(edges, layers) a whole network that agrees with the evidence, with each cell a link at its reliability."""
        member = self.evidence.settled == PRESENT
        member[self.sampler.edges] = self.sampler.draw(rng)
        return np.asarray(member)

    def rank_missing(self, lack: Shortfall | None) -> Ranking:
        """The pairs that are no edges, the likeliest to be one first, if the aggregate has this `lack`."""
        if self.shortfall and lack and lack.count == self.shortfall.count:
            return self._ranking
        return rank_missed(self.evidence, self.reliability, lack.count if lack else None)

    def judge_labels(self) -> Floats:
        """(edges, layers) the chance that each label is wrong."""
        return self._predictor.label_doubts

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(self.evidence, self.reliability, self.doubt)

    @cached_property
    def spreads(self) -> Spreads:
        return spreads(self.sampler)

    @cached_property
    def missing_edges(self) -> MissingEdges | None:
        """What samples add for the `shortfall`. None if there is none, or no pair that could be an edge."""
        if self.shortfall is None or not len(self._ranking.ends):
            return None
        return MissingEdges.of(self.evidence, self.reliability, self.doubt, self._ranking, self.shortfall, self.predict)

    @cached_property
    def _ranking(self) -> Ranking:
        return rank_missed(self.evidence, self.reliability, self.shortfall.count if self.shortfall else None)

    @cached_property
    def reasons(self) -> Reasons | None:
        """Those of the structured model, if the reliabilities are its own."""
        return None if self.learned is None else Reasons(self._predictor)

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self.evidence, self.learned or Learned.nothing(self.evidence))

    @cached_property
    def _shape(self) -> Shape | None:
        return None if self.learned is None else Shape(grouped(self.evidence, self.learned.blend.groups))

    def _by_degrees(self, ends: Ints) -> Floats:
        evidence = self.evidence
        # A node that has no edge yet is taken to be like the others.
        degree = evidence.at_sides(self.reliability) + 1e-3 * self.reliability.mean(0)
        prior = cell_priors(evidence, degree, ends + np.array([0, len(evidence.nodes) * evidence.directed]))
        return posterior(prior, *evidence.as_edges(ends))

    def to_json(self) -> str:
        """All that is needed beside the evidence and the reliabilities."""
        doubt, learned = self.doubt, self.learned
        found: dict[str, Any] = {"version": VERSION, "layers": self.evidence.layers}
        found["doubt"] = {"size": doubt.size, "ends": doubt.ends, "error": doubt.error, "classes": doubt.classes}
        for name in _BY_SIDE:
            found |= {} if (values := getattr(doubt, name)) is None else {name: self._by_node(values)}
        if learned is not None:
            found["network"] = weights.shipped()[2]
            learner, effects = learned.correction.learner, learned.correction.effects
            shifts = {key: self._by_node(values) for key, values in effects.shifts.items()}
            parts = {"learner": learner and vars(learner), "effects": [[*effects.slopes.items()], shifts]}
            found["correction"] = vars(learned.correction) | parts
            found |= {"coverage": np.nan_to_num(learned.coverage, nan=-1), "levels": learned.levels}
            found |= {"outline": learned.outline, "origin": learned.origin}
            found |= {"shifts": self._by_node(learned.shifts), "blend": learned.blend.stored()}
        if self.row_model is not None:
            found["rows"] = self.row_model.stored()
        return json.dumps(found, default=lambda array: array.tolist())

    @classmethod
    def load(cls, evidence: Evidence, reliability: Floats, run: Run, stored: str | None) -> FittedModel:
        """The model of a stored result. What another version learned, or on other layers, is not used."""
        found = json.loads(stored or "{}")
        if found.get("version") != VERSION or tuple(found["layers"]) != evidence.layers:
            doubt = Doubt.usual(evidence)
            if len(run.share_sd) == len(evidence.layers):
                reach = np.nan_to_num(reliability * (1 - reliability)).mean(0) + 1e-9
                doubt = replace(doubt, size=np.maximum(doubt.size, np.array(run.share_sd) / reach))
            return cls(evidence, reliability, doubt)
        doubt = _stored_doubt(evidence, found)
        part, rows = found.get("correction", {}), found.get("rows", {})
        row_model = RowModel.of(rows) if "learner" in rows else None
        if found.get("network") != weights.shipped()[2]:
            return cls(evidence, reliability, doubt, None, row_model)
        coverage = np.array(found["coverage"])
        learner = Learner.of(part["learner"]) if part.get("learner") else None
        blend = Blend.of(found["blend"])
        by_layer = np.array(part["by_layer"]).reshape(-1, blend.groups.max() + 1)
        slopes = {(key, name): np.array(values) for (key, name), values in part["effects"][0]}
        effects = Effects(slopes, {key: _by_side(evidence, values) for key, values in part["effects"][1].items()})
        correction = Correction(by_layer, np.array(part["shared"]), learner, effects)
        shifts = np.array(found["levels"]), _by_side(evidence, found["shifts"])
        learned = Learned(np.where(coverage < 0, np.nan, coverage), correction, blend, *shifts)
        learned = replace(learned, outline=found.get("outline", ""), origin=found.get("origin", {}))
        return cls(evidence, reliability, doubt, learned, row_model)

    def _by_node(self, values: Floats | Ints) -> dict[str, Any]:
        """(sides, layers) values by the nodes' names, which outlast a change of the network. Zeros are left out."""
        rows = np.hstack(np.split(values, 1 + self.evidence.directed))
        return {"nodes": self.evidence.nodes[rows.any(1)].tolist(), "values": rows[rows.any(1)]}


def _stored_doubt(evidence: Evidence, found: dict[str, Any]) -> Doubt:
    """An earlier release stored no classes, and marked the known degrees as `held`."""
    doubt = found["doubt"]
    tables = {name: _by_side(evidence, found[name]) for name in _BY_SIDE if name in found}
    if "held" in found:
        tables["precision"] = KNOWN_STRENGTH * _by_side(evidence, found["held"])
    classes = Classes(*map(np.array, doubt.get("classes", Classes.independent(len(evidence.layers)))))
    return Doubt(np.array(doubt["size"]), np.array(doubt["ends"]), doubt["error"], classes, **tables)


def _by_side(evidence: Evidence, stored: dict[str, Any]) -> Floats:
    rows = np.zeros((len(evidence.nodes) + 1, len(evidence.layers) * (1 + evidence.directed)))
    rows[pd.Index(evidence.nodes).get_indexer(stored["nodes"])] = np.reshape(stored["values"], (-1, rows.shape[1]))
    return np.vstack(np.hsplit(rows[:-1], 1 + evidence.directed))
