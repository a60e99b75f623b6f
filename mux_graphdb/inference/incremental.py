"""Update a stored fit on a network that has changed, without fitting again.

The stored parameters predict the new edges. Their error on the new labels is a test for concept drift.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from mux_graphdb import progress
from mux_graphdb.inference.conditioning import as_allowed, reliabilities
from mux_graphdb.inference.features import edge_features
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.fitting import FitOptions
from mux_graphdb.inference.labelling import labelling_of
from mux_graphdb.inference.row_model import as_settled, cells_of, out_of_fold_chances, row_error
from mux_graphdb.inference.structured.estimator import outline
from mux_graphdb.inference.structured.predictor import Predictor
from mux_graphdb.network import PRESENT, Bools, Evidence, Floats, Ints
from mux_graphdb.network.evidence import row_counts

_STEADY_SHARE = 0.0005  # This share of the edges or labels may change, at a tolerance of 0.01.
# Drift needs this many labels, and an error above the expected one by this slack and so many standard errors.
_FEWEST, _SLACK, _DEVIATIONS = 10, 0.05, 2.5


@dataclass(frozen=True)
class Drift:
    """The error of a stored model on labels that it had not seen. The names are those of a `MuxRun`."""

    new_labels: int  # edges or, if rows are parallel, rows
    new_label_error: float  # the share of them that is not in its likeliest layer
    expected_new_label_error: float
    drifted: bool

    @classmethod
    def of(cls, right: Bools, chance: Floats) -> Drift | None:
        """Test whether the likeliest layers were `right` as often as their `chance` says. None if there are none."""
        if not len(right):
            return None
        error, expected = 1 - float(right.mean()), 1 - float(chance.mean())
        usual = _SLACK + _DEVIATIONS * np.sqrt(max(expected * (1 - expected), _SLACK) / len(right))
        return cls(len(right), error, expected, bool(len(right) >= _FEWEST and error - expected > usual))


class Changed(NamedTuple):
    """What is known to have changed since a stored result."""

    edges: Bools  # (edges,) those that are new, or differ in anything
    labels: Bools  # (edges, layers) the cells whose labels are new


class ForwardPass(NamedTuple):
    """The scores of one pass over the network, with the new labels held out."""

    evidence: Evidence  # without those labels
    scores: Floats  # (layers, edges)

    @classmethod
    def of(cls, model: Fit, edges: Bools, labels: Bools) -> ForwardPass:
        """Hold out the new (edges, layers) `labels` or, with parallel rows, all labels of the changed `edges`."""
        # The row model was trained on pairs whose labels were all held out.
        hidden = edges[:, None] if _is_by_rows(model) else labels
        with threadpool_limits(1):
            return cls(*model.scores_without(hidden))


def is_steady(model: Fit, options: FitOptions) -> bool:
    """Whether a fit with these `options` would learn nearly the same again, had a few edges or labels changed.

    The correction's weights move little and smoothly. A selection of attributes, rules or types can jump.
    """
    evidence, parameters = model.evidence, model.parameters
    given = options.coverage or options.known_degrees is not None or options.prior_strength or options.group
    if parameters is None or options.model != "auto" or given or evidence.parallel:
        return False
    blend, correction = parameters.blend, parameters.correction
    selected = blend.rules or blend.of_types or correction.learner or correction.effects
    if selected or parameters.shifts.any() or not np.isnan(parameters.coverage).all():
        return False
    return not edge_features(evidence).attributes and parameters.outline == outline(evidence, labelling_of(evidence))


def steady_share(tolerance: float) -> float:
    """How much may change before a fit of a steady model differs from it by three quarters of the `tolerance`.

    That difference grows as the root of the share (benchmarks/updates.py).
    """
    return min(_STEADY_SHARE * (tolerance / 0.01) ** 2, 20 * _STEADY_SHARE)


def rescored(model: Fit, tolerance: float) -> Fit | None:
    """Predict all edges from all labels, with the parameters of this `model`. Nothing is fitted.

    It gives None if the labels now seem to have arisen otherwise, since a fit would then weigh its correction
    differently.
    """
    assert model.parameters is not None
    with threadpool_limits(1), progress.task("Applying the stored model", 1) as advance:
        predictor = Predictor(model.evidence, model.parameters, None, advance)
        moved = [predictor.origin[name] - model.parameters.origin[name] for name in ("chosen", "sought", "clustered")]
        if model.parameters.correction.shared.size and np.abs(moved).max() > tolerance:
            return None
        q, wrong = reliabilities(model.evidence, predictor.all_scores()), predictor.label_doubts
        return replace(model, reliability=q, label_doubts=wrong, given_degree=None, given_variance=None)


class ModelUpdate:
    """A stored `model` on the present evidence. Its reliabilities are NaN for the cells that it has not seen.

    `changed` (edges,) marks the edges to predict again beside the new ones. It passes over the network once at most,
    and not at all if that pass is `made` already. With `rough`, new edges are predicted from degrees alone.
    """

    def __init__(
        self, model: Fit, changed: Bools | None = None, made: ForwardPass | None = None, rough: bool = False
    ) -> None:
        self.model, self.evidence, self._made, self._rough = model, model.evidence, made, rough
        evidence, before = model.evidence, model.reliability
        self.new = row_counts(~np.isnan(before)) == 0
        self.fresh = evidence.seen & (before != evidence.state) & (~np.isnan(before) | self.new[:, None])
        self.edges = self.new | (row_counts(self.fresh) > 0) | (False if changed is None else changed)
        self.by_rows = _is_by_rows(model)
        if self.by_rows and model.row_reliability is not None:
            self.new_rows = np.isnan(model.row_reliability[:, 0])
            self.edges[evidence.row_edges[self.new_rows]] = True
        if len(evidence.symmetric):
            self.edges[evidence.reverse[self.edges & (evidence.reverse >= 0)]] = True

    @property
    def can_update(self) -> bool:
        """Whether `updated` can stand in for a fit."""
        return self.model.parameters is not None and self.by_rows == self.evidence.parallel

    @cached_property
    def drift(self) -> Drift | None:
        """The test for drift, or None if there is no new label that the model could have predicted."""
        evidence = self.evidence
        if self.by_rows:
            fresh = self.new_rows & (evidence.row_labels >= 0)
            predicted = self._row_chances[0][fresh] if fresh.any() else np.zeros((0, 1))
            return Drift.of(predicted.argmax(1) == evidence.row_labels[fresh], predicted.max(1))
        edges = np.flatnonzero((row_counts(self.fresh) > 0) & (~self.new | (self.model.parameters is not None)))
        predicted = np.nan_to_num(self.model.reliability[edges])
        if self.new[edges].any():
            predicted[self.new[edges]] = self._predicted[edges[self.new[edges]]]
        unlinked = predicted.max(1, initial=0) < 1
        return Drift.of(*self._edge_outcomes(edges[unlinked], predicted[unlinked])) if unlinked.any() else None

    def updated(self, label_doubts: Floats, variance: Floats) -> Fit:
        """The stored result, with the changed edges predicted anew.

        It had these `label_doubts` and this (sides, layers) `variance` of degrees. Until the next fit, a new label is
        as likely to be wrong as the average one, and each cell adds its own variance to a degree's.
        """
        evidence, model, run = self.evidence, self.model, self.model.run
        if self.by_rows and model.row_model and model.row_reliability is not None and model.row_out_of_fold is not None:
            chances = as_settled(evidence, self._row_chances[1])
            out_of_fold = out_of_fold_chances(evidence, self._row_chances[1], chances)
            # The model was trained on the former labels, so those keep their out-of-fold predictions.
            renewed = self.new_rows | (self.edges[evidence.row_edges] & (evidence.row_labels < 0))
            out_of_fold = np.where(renewed[:, None], out_of_fold, model.row_out_of_fold)
            chances = np.where(self.edges[evidence.row_edges, None], chances, model.row_reliability)
            anew = as_allowed(evidence, cells_of(evidence, chances, model.row_model.concentration))
            model = replace(model, row_reliability=chances, row_out_of_fold=out_of_fold)
            run = replace(run, expected_row_error=row_error(evidence, chances))
        else:
            anew = reliabilities(evidence, self._pass.scores)
        model = replace(model, reliability=np.where(self.edges[:, None], anew, model.reliability))
        wrong_label = (
            np.where(self.fresh, run.wrong_labels, np.where(label_doubts > 0, label_doubts, 0)) * evidence.seen
        )
        before, after = (np.nan_to_num(q * (1 - q)) for q in (self.model.reliability, model.reliability))
        variance = np.maximum(variance + evidence.at_sides(after - before), 0)
        return replace(model, run=run, label_doubts=wrong_label, given_degree=None, given_variance=variance)

    @cached_property
    def _pass(self) -> ForwardPass:
        return self._made or ForwardPass.of(self.model, self.edges, self.fresh)

    @cached_property
    def _predicted(self) -> Floats:
        if self._rough:
            known = replace(self.model, reliability=np.nan_to_num(self.model.reliability), parameters=None)
            return known.structure_without(self.edges)
        return reliabilities(*self._pass)

    @cached_property
    def _row_chances(self) -> list[Floats]:
        """(rows, layers) without the new labels, and with them."""
        assert self.model.row_model is not None
        labels = [np.where(self.new_rows, -1, self.evidence.row_labels), self.evidence.row_labels]
        return self.model.row_model.predict(self.evidence, self._predicted, labels)

    def _edge_outcomes(self, edges: Ints, predicted: Floats) -> tuple[Bools, Floats]:
        """For the `edges` whose new labels can test it: whether the likeliest layer was right, and its probability."""
        evidence, run = self.evidence, self.model.run
        listed, fresh, links = labelling_of(evidence).listed[edges], self.fresh[edges], evidence.state[edges] == PRESENT
        top = np.arange(len(edges)), predicted.argmax(1)
        # A list names one of an edge's links, as a rule, and that of some layers more readily.
        rates = run.recording_rates if run.recorded_layers == [*evidence.layers] else 1
        named = predicted * listed * rates
        chance = np.where(listed[top], named[top] / np.maximum(named.sum(1), 1e-12), predicted[top])
        if run.model != "structured" or self._rough:  # Its reliabilities are overconfident, unlike its expected error.
            chance = np.minimum(chance, 1 - (run.expected_edge_error or 0))
        testable = np.where(listed[top], (fresh & links & listed).any(1), fresh[top])
        return links[top][testable], chance[testable]


def _is_by_rows(model: Fit) -> bool:
    """Whether the `model` has all that it needs to predict parallel rows."""
    whole = model.parameters is not None and model.row_model is not None and model.row_reliability is not None
    return whole and model.evidence.parallel
