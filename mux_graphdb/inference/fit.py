"""The fitted model: the posterior probability of each cell, and the methods that predict and sample with it.

As in scikit-learn, `fitting.fit` gives one object, and every later question is a method of it. `to_json` and `load`
store what it needs beside the evidence and the reliabilities.
"""

from __future__ import annotations

import copy
import json
from collections.abc import Callable
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mux_graphdb.inference.attribute_learner import Learner, added_log_odds, edge_folds
from mux_graphdb.inference.conditioning import posterior, reliabilities
from mux_graphdb.inference.configuration import KNOWN_STRENGTH, cell_priors
from mux_graphdb.inference.features import Effects
from mux_graphdb.inference.folds import Fold
from mux_graphdb.inference.imputation import Sampler, SampleVariances, sample_variances
from mux_graphdb.inference.link_prediction.missed import MissingEdges, rank_missed
from mux_graphdb.inference.link_prediction.ranking import Ranking
from mux_graphdb.inference.link_prediction.shortfall import Shortfall
from mux_graphdb.inference.row_model import RowModel, chances_of
from mux_graphdb.inference.structured.blend import Blend
from mux_graphdb.inference.structured.correction import Correction
from mux_graphdb.inference.structured.layer_groups import grouped
from mux_graphdb.inference.structured.neural_network import shipped_network
from mux_graphdb.inference.structured.predictor import Predictor, StructuredParameters
from mux_graphdb.inference.structured.topology import Topology
from mux_graphdb.inference.uncertainty import LatentClasses, Uncertainty
from mux_graphdb.messages import ACCEPTED_ERROR
from mux_graphdb.network import ABSENT, Bools, Evidence, Floats, Ints, Multiplex, Run
from mux_graphdb.network.arrays import locate
from mux_graphdb.network.evidence import row_counts
from mux_graphdb.network.row_identity import labelled_hashes

VERSION = 1  # of the stored form
_BY_SIDE = ("groups", "outcomes", "precision")  # the fields of `Uncertainty` that have a row for each side


@dataclass(eq=False, repr=False)
class Fit:
    """A model that was fitted to some evidence.

    Attributes:
        evidence: what it was fitted to.
        reliability: (edges, layers) the posterior probability of each cell, Q in the paper.
        run: which model this is, and the errors that it expects.
        uncertainty: that of its parameters, which samples reflect.
        parameters: those of the structured model. Without them, as for the EM, it predicts from expected degrees.
        label_doubts: (edges, layers) the probability that a cell's label is wrong, and 0 where it has none.
        row_model: the classifier of parallel rows.
        row_reliability: (rows, layers) of parallel rows, and NaN for one that the fit did not see.
        row_out_of_fold: the same, but with a labelled row predicted without its label.
        shortfall: the missing edges that samples hold beyond those on record.
        given_degree: (sides, layers) `degree`, where that is not just the sum of the reliabilities.
        given_variance: (sides, layers) `degree_variance`, where that is not to be measured on samples.
    """

    # A plain default would be a class attribute, and would hide the fields that `deferred` leaves out.
    evidence: Evidence
    reliability: Floats
    run: Run
    uncertainty: Uncertainty
    parameters: StructuredParameters | None = field(default_factory=lambda: None)
    label_doubts: Floats | None = field(default_factory=lambda: None)
    row_model: RowModel | None = field(default_factory=lambda: None)
    row_reliability: Floats | None = field(default_factory=lambda: None)
    row_out_of_fold: Floats | None = field(default_factory=lambda: None)
    shortfall: Shortfall | None = field(default_factory=lambda: None)
    given_degree: Floats | None = field(default_factory=lambda: None)
    given_variance: Floats | None = field(default_factory=lambda: None)

    def deferred(self, complete: Callable[[], Fit]) -> Fit:
        """A fit with these reliabilities, which calls `complete` for its other fields when one is first read.

        Assessing a fit can cost more than making it, and cross-validation and sweeps need only the reliabilities.
        """
        lazy = object.__new__(Fit)
        lazy.evidence, lazy.reliability, lazy.given_degree = self.evidence, self.reliability, self.given_degree
        vars(lazy)["_complete"] = complete
        return lazy

    def completed(self) -> Fit:
        """This fit, after any work that was `deferred` has been done."""
        if complete := vars(self).get("_complete"):
            vars(self).update(vars(complete().completed()) | vars(self))
            vars(self).pop("_complete", None)
        return self

    if not TYPE_CHECKING:  # A type checker would otherwise accept any attribute.

        def __getattr__(self, name: str) -> Any:
            return object.__getattribute__(self.completed() if name in self.__dataclass_fields__ else self, name)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the caches, which are large, except for the pool of missing edges, which is slow to make."""
        kept = {part.name for part in fields(self)} | {"missing_edges"}
        return {name: value for name, value in vars(self.completed()).items() if name in kept}

    @cached_property
    def degree(self) -> Floats:
        """(sides, layers) the expected degrees, d in the paper."""
        return self.evidence.at_sides(self.reliability) if self.given_degree is None else self.given_degree

    @property
    def degree_variance(self) -> Floats:
        """(sides, layers) their posterior variances."""
        return self.sample_variances.degrees if self.given_variance is None else self.given_variance

    def degree_columns(self) -> dict[str, Floats]:
        """(nodes, layers) arrays, by their names in tables and in the graph."""
        per_node = self.evidence.per_node
        columns = {"estimated_degree": per_node(self.degree), "degree_sd": np.sqrt(per_node(self.degree_variance))}
        if self.evidence.directed:
            columns |= dict(zip(("out_degree", "in_degree"), np.split(self.degree, 2), strict=True))
            spreads = np.split(np.sqrt(self.degree_variance), 2)
            columns |= dict(zip(("out_degree_sd", "in_degree_sd"), spreads, strict=True))
        return columns

    def predict(self, ends: Ints) -> Floats:
        """(pairs, layers) the reliabilities of the (pairs, 2) `ends`. A pair that is no edge is taken as if it were."""
        edge = self.evidence.find(*ends.T)
        found, new = self.reliability[edge], np.flatnonzero(edge < 0)
        if len(new):
            ends = ends[new] if self.evidence.directed else np.sort(ends[new])
            found[new] = self._by_degrees(ends) if self.parameters is None else self.predictor.predict(ends)
        return found

    def predict_with_values(self, ends: Ints, values: pd.DataFrame) -> Floats:
        """(pairs, layers) the reliabilities of the (pairs, 2) `ends`, each added alone with its attribute `values`."""
        assert self.parameters is not None
        evidence, learner = self.evidence, self.parameters.correction.learner
        ends = ends if evidence.directed else np.sort(ends)
        # A further relationship of a labelled pair need not have that label.
        asked = np.isin(np.arange(len(evidence.ends)), evidence.find(*ends.T))
        predictor = Predictor(Fold(asked[:, None], evidence.surveyed).rest(evidence), self.parameters)
        if learner is None:
            return predictor.predict(ends)
        at, groups = predictor.features.add(values), self.parameters.blend.groups.max() + 1
        return predictor.predict(ends, added_log_odds([learner], predictor.features, at, groups, ends)[0])

    def predict_rows(self, ends: Ints, rows: pd.DataFrame) -> Floats:
        """(rows, layers) the chances of these `rows` with the (rows, 2) `ends`, were all imported with no label."""
        assert self.row_model is not None
        old = self.evidence
        ends = ends if old.directed else np.sort(ends)
        pair = ends.astype(np.int64) @ np.array([len(old.nodes), 1])
        rows = rows.reindex(columns=old.rows.columns).assign(layer="", pair=pair, answered=False, mark=np.uint64(0))
        rows = rows.astype(old.rows.dtypes.drop("key").to_dict())
        every = pd.concat([old.rows, rows.assign(key=labelled_hashes(rows))], ignore_index=True)
        order = np.argsort(every["pair"].to_numpy(), kind="stable")
        evidence = replace(old.with_pairs(pair, as_edges=True), rows=every.iloc[order].reset_index(drop=True))
        # The row model was trained on reliabilities that had not seen the pair's labels, so it gets such ones here.
        at = locate(old.keys, evidence.keys)
        extended = replace(self, evidence=evidence, reliability=self.reliability[at] * (at >= 0)[:, None])
        structure = extended.structure_without(np.isin(evidence.keys, pair))
        new = np.argsort(order)[len(old.rows) :]
        chances = self.row_model.predict(evidence, structure, [evidence.row_labels])[0][new] + 1e-9
        chances *= evidence.settled[evidence.row_edges[new]] != ABSENT
        return np.asarray(chances / chances.sum(1, keepdims=True))

    def with_nodes(self, nodes: pd.DataFrame) -> Fit:
        """This model on a network with more `nodes`, which have no edge yet. That table is indexed by their ids."""
        old = self.evidence
        surveyed, respondents = (
            None if marks is None else np.pad(marks, [(0, len(nodes)), (0, 0)])
            for marks in (old.surveyed, old.respondents)
        )
        attributes = pd.concat([old.attributes, nodes.filter(old.attributes.columns)], ignore_index=True)
        more = replace(old, nodes=np.append(old.nodes, nodes.index), attributes=attributes, denied=None)
        rows = old.rows.assign(pair=more.keys[old.row_edges]) if len(old.rows) else old.rows
        more = replace(more, surveyed=surveyed, respondents=respondents, rows=rows)
        return Fit.load(more, self.reliability, self.run, self.to_json())

    def scores_without(self, hidden: Bools) -> tuple[Evidence, Floats]:
        """The evidence without the labels of the `hidden` cells, and the (layers, edges) scores that follow from it."""
        assert self.parameters is not None
        rest, parameters = Fold(hidden, self.evidence.surveyed).rest(self.evidence), self.parameters
        if self.evidence.parallel:  # The row model has the attributes too, and these have seen the hidden labels.
            parameters = replace(parameters, correction=replace(parameters.correction, learner=None))
        score = Predictor(rest, parameters, self._topology, lambda _: None).all_scores()
        return rest, score + parameters.shifts[rest.sides].sum(1).T if parameters.shifts.any() else score

    def structure_without(self, hidden: Bools) -> Floats:
        """(edges, layers) the reliabilities without the labels of the (edges,) `hidden`. The row model takes these."""
        if self.parameters is None:
            return self._by_degrees(self.evidence.ends)
        return reliabilities(*self.scores_without(hidden[:, None]))

    def row_chances(self) -> Floats:
        """(rows, layers) the probability that each row of the evidence is in each layer."""
        return chances_of(self.evidence, self.reliability, self.row_reliability)

    def out_of_fold_row_chances(self) -> Floats:
        """(rows, layers) each labelled row as it is predicted without its label, or NaN if this model cannot do so."""
        if self.row_out_of_fold is not None:
            return self.row_out_of_fold
        found = np.full(self.evidence.shape, np.nan)
        if self.parameters is not None and self.evidence.single:
            fold = edge_folds(self.evidence)
            for at in np.unique(fold):
                found[fold == at] = self.structure_without(fold == at)[fold == at]
        return np.asarray(found / found.sum(1, keepdims=True))[self.evidence.row_edges]

    def acceptable_rows(self) -> tuple[float | None, float | None]:
        """The share of the unlabelled rows that can be accepted with few errors, and the least reliability there."""
        if self.run.unit != "rows" or (self.run.model == "configuration" and self.row_reliability is None):
            return None, None  # The EM's reliabilities are overconfident.
        # A threshold accepts all rows of one reliability or none of them.
        levels, counts = np.unique(self.row_chances()[self.evidence.row_labels < 0].max(1), return_counts=True)
        levels, counts = levels[::-1], counts[::-1]
        taken = np.count_nonzero(np.cumsum((1 - levels) * counts) <= ACCEPTED_ERROR * np.cumsum(counts))
        return (float(counts[:taken].sum() / counts.sum()), float(levels[taken - 1])) if taken else (0.0, None)

    def draw(self, rng: np.random.Generator) -> Bools:
        """(edges, layers) one posterior sample of the cells of the edges on record."""
        return self._sampler.draw_all(rng)

    def sample(self, rng: np.random.Generator) -> Multiplex:
        """One posterior sample of the whole network, with some missing edges if there is a `shortfall`."""
        evidence = self.evidence
        # Both draws start with the same numbers, so a layer that is large on record is large among the missing too.
        more = self.missing_edges and self.missing_edges.draw(copy.deepcopy(rng))
        ends, member = evidence.ends, self.draw(rng)
        if more:
            at = np.searchsorted(evidence.keys, more[0] @ np.array([len(evidence.nodes), 1]))
            ends, member = np.insert(ends, at, more[0], 0), np.insert(member, at, more[1], 0)
        kept = row_counts(member) > 0
        return Multiplex(
            nodes=evidence.nodes,
            layers=evidence.layers,
            ends=ends[kept],
            directed=evidence.directed,
            member=member[kept],
            link_weights=evidence.link_weights,
        )

    def rank_missing(self, shortfall: Shortfall | None) -> Ranking:
        """Rank the pairs that are no edges by their probability of being one, if the aggregate has this `shortfall`."""
        if self.shortfall and shortfall and shortfall.count == self.shortfall.count:
            return self._ranking
        return rank_missed(self.evidence, self.reliability, shortfall.count if shortfall else None)

    @cached_property
    def sample_variances(self) -> SampleVariances:
        return sample_variances(self._sampler)

    @cached_property
    def missing_edges(self) -> MissingEdges | None:
        """The pool of pairs that samples add for the `shortfall`, if there is one and some pair could be an edge."""
        if self.shortfall is None or not len(self._ranking.ends):
            return None
        return MissingEdges(
            self.evidence, self.reliability, self.uncertainty, self._ranking, self.shortfall, self.predict
        )

    @cached_property
    def predictor(self) -> Predictor:
        """The structured model after its pass over the network. Without `parameters`, it is the pretrained one."""
        return Predictor(self.evidence, self.parameters or StructuredParameters.pretrained(self.evidence))

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self.evidence, self.reliability, self.uncertainty)

    @cached_property
    def _ranking(self) -> Ranking:
        return rank_missed(self.evidence, self.reliability, self.shortfall.count if self.shortfall else None)

    @cached_property
    def _topology(self) -> Topology | None:
        return None if self.parameters is None else Topology(grouped(self.evidence, self.parameters.blend.groups))

    def _by_degrees(self, ends: Ints) -> Floats:
        """(pairs, layers) the reliabilities of any `ends` under the configuration model."""
        evidence = self.evidence
        # A node that has no edge yet is taken to be like the others.
        degree = evidence.at_sides(self.reliability) + 1e-3 * self.reliability.mean(0)
        prior = cell_priors(evidence, degree, ends + np.array([0, len(evidence.nodes) * evidence.directed]))
        return posterior(prior, *evidence.as_edges(ends))

    def to_json(self) -> str:
        """All that `load` needs beside the evidence, the reliabilities and the run."""
        evidence, parameters = self.evidence, self.parameters
        found: dict[str, Any] = {"version": VERSION, "layers": evidence.layers}
        found["doubt"] = {name: getattr(self.uncertainty, name) for name in ("size", "ends", "error", "classes")}
        for name in _BY_SIDE:
            if (values := getattr(self.uncertainty, name)) is not None:
                found[name] = _by_node(evidence, values)
        if parameters is not None:
            found["network"] = shipped_network().fingerprint
            effects = parameters.correction.effects
            shifts = {key: _by_node(evidence, values) for key, values in effects.shifts.items()}
            found["correction"] = vars(parameters.correction) | {"effects": [[*effects.slopes.items()], shifts]}
            found |= {"coverage": np.nan_to_num(parameters.coverage, nan=-1), "levels": parameters.levels}
            found |= {"outline": parameters.outline, "origin": parameters.origin}
            found |= {"shifts": _by_node(evidence, parameters.shifts), "blend": parameters.blend.stored()}
        if self.row_model is not None:
            found["rows"] = self.row_model
        return json.dumps(found, default=lambda value: vars(value) if is_dataclass(value) else value.tolist())

    @classmethod
    def load(cls, evidence: Evidence, reliability: Floats, run: Run, stored: str | None) -> Fit:
        """The fit of a stored result. Parameters of another version, or for other layers, are not used."""
        found = json.loads(stored or "{}")
        if found.get("version") != VERSION or tuple(found["layers"]) != evidence.layers:
            usual = Uncertainty.usual(evidence)
            if len(run.share_sd) == len(evidence.layers):
                reach = np.nan_to_num(reliability * (1 - reliability)).mean(0) + 1e-9
                usual = replace(usual, size=np.maximum(usual.size, np.array(run.share_sd) / reach))
            return cls(evidence, reliability, run, usual)
        same_network = found.get("network") == shipped_network().fingerprint
        parameters = _stored_parameters(evidence, found) if same_network else None
        row_model = RowModel.of(found["rows"]) if "learner" in found.get("rows", {}) else None
        return cls(evidence, reliability, run, _stored_uncertainty(evidence, found), parameters, row_model=row_model)


def side_variance(columns: dict[str, Floats]) -> Floats:
    """(sides, layers) the variances of the degrees, from stored `Fit.degree_columns`."""
    sides = ("out_degree_sd", "in_degree_sd") if "out_degree" in columns else ("degree_sd",)
    return np.asarray(np.nan_to_num(np.vstack([columns[name] for name in sides])) ** 2)


def _stored_uncertainty(evidence: Evidence, found: dict[str, Any]) -> Uncertainty:
    """An earlier release stored no classes, and marked the known degrees as `held`."""
    stored = found["doubt"]
    tables = {name: _by_side(evidence, found[name]) for name in _BY_SIDE if name in found}
    if "held" in found:
        tables["precision"] = KNOWN_STRENGTH * _by_side(evidence, found["held"])
    classes = LatentClasses(*map(np.array, stored.get("classes", LatentClasses.independent(len(evidence.layers)))))
    return Uncertainty(np.array(stored["size"]), np.array(stored["ends"]), stored["error"], classes, **tables)


def _stored_parameters(evidence: Evidence, found: dict[str, Any]) -> StructuredParameters:
    stored, blend, coverage = found["correction"], Blend.of(found["blend"]), np.array(found["coverage"])
    learner = Learner.of(stored["learner"]) if stored.get("learner") else None
    by_layer = np.array(stored["by_layer"]).reshape(-1, blend.groups.max() + 1)
    slopes = {(key, name): np.array(values) for (key, name), values in stored["effects"][0]}
    effects = Effects(slopes, {key: _by_side(evidence, values) for key, values in stored["effects"][1].items()})
    return StructuredParameters(
        coverage=np.where(coverage < 0, np.nan, coverage),
        correction=Correction(by_layer, np.array(stored["shared"]), learner, effects),
        blend=blend,
        levels=np.array(found["levels"]),
        shifts=_by_side(evidence, found["shifts"]),
        outline=found.get("outline", ""),
        origin=found.get("origin", {}),
    )


def _by_node(evidence: Evidence, values: Floats | Ints) -> dict[str, Any]:
    """Key (sides, layers) values by the nodes' names, which outlast a change of the network. Zeros are left out."""
    rows = np.hstack(np.split(values, 1 + evidence.directed))
    return {"nodes": evidence.nodes[rows.any(1)].tolist(), "values": rows[rows.any(1)]}


def _by_side(evidence: Evidence, stored: dict[str, Any]) -> Floats:
    """The inverse of `_by_node`. Nodes that have left the network go to a spare row, which is dropped."""
    rows = np.zeros((len(evidence.nodes) + 1, len(evidence.layers) * (1 + evidence.directed)))
    rows[pd.Index(evidence.nodes).get_indexer(stored["nodes"])] = np.reshape(stored["values"], (-1, rows.shape[1]))
    return np.vstack(np.hsplit(rows[:-1], 1 + evidence.directed))
