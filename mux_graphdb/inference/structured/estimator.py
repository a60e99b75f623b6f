"""Fit the structured model.

The pretrained network scores the edges once with all labels, and once without each fold of them. The out-of-fold scores
train the correction and the blend (stacking, Wolpert 1992). Known recording rates and degrees are imposed last.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from scipy.special import expit, softmax

from mux_graphdb import limits, progress
from mux_graphdb.errors import InputError
from mux_graphdb.inference.attribute_learner import edge_folds
from mux_graphdb.inference.conditioning import reliabilities
from mux_graphdb.inference.configuration import DegreePrior
from mux_graphdb.inference.features import OF_ENDS, edge_features, spoken_of
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.folds import fold_unit, split
from mux_graphdb.inference.labelling import DESCRIPTIONS, RARE, Labelling
from mux_graphdb.inference.structured.adjustments import (
    find_outcomes,
    group_intercepts,
    impose_known,
    layer_intercepts,
    numeric_attributes,
    shrink_rare_layers,
)
from mux_graphdb.inference.structured.blend import Blend, TypePairs, learn_blend
from mux_graphdb.inference.structured.correction import CorrectionFit, Design, HeldOutLabels
from mux_graphdb.inference.structured.label_features import MOST_ROWS
from mux_graphdb.inference.structured.layer_groups import MOST_CELLS, group_layers, grouped, in_any
from mux_graphdb.inference.structured.layer_rules import RuleLearner
from mux_graphdb.inference.structured.predictor import Predictor, StructuredParameters
from mux_graphdb.inference.structured.topology import Topology
from mux_graphdb.inference.uncertainty import LatentClasses, Uncertainty, learn_classes
from mux_graphdb.machine import memory_mb
from mux_graphdb.messages import Message
from mux_graphdb.network import PRESENT, UNKNOWN, Evidence, Floats, Ints, Run
from mux_graphdb.network.arrays import uniform
from mux_graphdb.network.evidence import row_counts

_CELLS_PER_SECOND = 400_000
_FOLDS = 5
_HELD_OUT_CELLS = 600_000  # After the first, passes with held-out labels stop at this many cells.
_CORRECTED_CELLS = 6_000_000  # With more cells, checked labels alone do not justify such a pass.
_MANY_LAYERS = 12  # With fewer layers, the pretrained network does better on a dense list than rules do.
_FEWEST_LINKS = 50  # Rules are tried only with this many links on record.


def fit_structured(
    evidence: Evidence, labelling: Labelling, known: DegreePrior | None, max_iterations: int, run: Run
) -> Fit:
    """Fit it to evidence under OR or SUM that has some labels. `known` are the degrees that the user knows."""
    stack = _Stacking(TrainingPlan(evidence, labelling), run)
    if stack.plan.folds:
        score = stack.fit_correction(max_iterations)
        if stack.plan.inputs:
            stack.fit_blend(score)
    predictor, uncertainty, run = stack.predictor, stack.uncertainty, stack.run
    checked, weight, origin = stack.plan.checked, stack.sample_weight, stack.origin
    del stack  # Its folds are large.

    if len(uncertainty.classes.weights) == 1 and (labels := predictor.labels).evidence is evidence:
        # No held-out edges have shown which layers go together, so the features stand in for their scores.
        edges, predictions = labels.sample.edges, labels.sample.predictions
        inputs = np.stack([predictions[name] for name in ("fit", "held guess", "steady rate", "triangles")])
        classes = learn_classes(labels.links[edges].T > 0, (evidence.seen | labelling.listed)[edges].T, inputs)
        uncertainty = replace(uncertainty, classes=classes)
    # A layer's size rests on its labelled links or, if those are fewer, on the labelled edges that lack it.
    links, labelled = (evidence.state == PRESENT).sum(0), np.count_nonzero(row_counts(evidence.seen))
    uncertainty, score = uncertainty.limited_by(np.minimum(links, labelled - links)), predictor.all_scores()
    run = replace(run, model="structured", reason=_reason(predictor, run, known is not None))
    run = replace(run, chosen=origin["chosen"] > 0.5, clustered=origin["clustered"] > 0.5)
    fit = Fit(evidence, reliabilities(evidence, score), run, uncertainty, predictor.parameters)
    shrink_rare_layers(fit, labelling, score)
    impose_known(fit, labelling, known, score, representative=max(origin["chosen"], origin["sought"]) <= 0.5)
    del score  # Its memory is needed for the next steps.
    if fit.uncertainty.precision is None:  # A measurement reduces the variance of a degree by itself.
        fit.uncertainty = fit.uncertainty.calibrated(evidence, fit.reliability, checked, weight)
    fit.label_doubts = predictor.label_doubts
    return fit


def _reason(predictor: Predictor, run: Run, has_known_degrees: bool) -> str:
    """The sentence that names what the model has learned from."""
    evidence, correction = predictor.evidence, predictor.parameters.correction
    used = correction.learner.used if correction.learner else []
    for key in correction.effects.shifts:
        used.append(f"{spoken_of(key)} ({'groups' if key == predictor.features.group else 'an outcome'})")
    optional = {
        "node types": predictor.parameters.blend.of_types,
        "what layers tell of each other": run.rules,
        "the order of the layers": predictor.labels.evidence.ordered and len(evidence.layers) > 2,
        "reciprocity": evidence.directed,
        "known degrees": has_known_degrees,
    }
    used += [name for name, in_use in optional.items() if in_use]
    reason = f"It learns from the observations ({DESCRIPTIONS[run.regime]})"
    return reason + (f", with {', '.join(used)}." if used else ".")


class TrainingPlan:
    """Decides what can be learned from the labels, and which folds of them are held out for that.

    Attributes:
        checked: (edges, layers) the labels that would be there whatever their cells held.
        unit: what a fold holds out together. It is one of `fold_unit`, or "links".
        folds: for each, the evidence without its labels, and the edges on which those are predicted. There are none
            if nothing can be learned from them.
        blend: its starting point.
        inputs: (layers, held-out edges) the blend's out-of-fold inputs from the rules and the node types, by name.
    """

    def __init__(self, evidence: Evidence, labelling: Labelling) -> None:
        self.evidence, self.labelling = evidence, labelling
        size, links = len(evidence.layers), (evidence.state == PRESENT).sum(0)
        concentration = TypePairs(evidence).concentration() if TypePairs.apply_to(evidence) else None
        self.features = edge_features(evidence, without_types=concentration is not None)
        self.checked = evidence.seen & ~labelling.listed
        # Beside a list, an edge with a link in every layer may not have been checked, so whole edges are no sample.
        if 10 * (evidence.seen & labelling.listed).sum() > self.checked.sum():
            self.checked &= evidence.covered | ~labelling.listed.any(0)
        # A pass over a huge network is long, so its scores are corrected only if there are attributes or types.
        cells, has_attributes = evidence.state.size, bool(self.features.attributes) or concentration is not None
        may_correct = has_attributes or (self.checked.any() and cells <= _CORRECTED_CELLS)
        # With two layers and no direction, the pretrained network sees all that one tells of the other.
        may_have_rules = size > 2 or (evidence.directed and cells <= _HELD_OUT_CELLS)
        # No rules can be learned from thousands of layers with a link or two each, and trying would take minutes.
        may_have_rules &= bool(links.sum() >= max(_FEWEST_LINKS, RARE * size * (cells > MOST_CELLS)))
        dense = may_have_rules and _is_dense(evidence, labelling)
        self.unit, folds = "", list[tuple[Evidence, Ints]]()
        if may_correct or may_have_rules:
            self.unit = labelling.regime if dense else fold_unit(evidence, labelling, _FOLDS)
            folds = self._hold_out("cells" if dense else self.unit)
        if dense and not may_correct:  # The blend has few weights, for which a thousand held-out links are enough.
            folds = folds[: 1 + 1000 * _FOLDS // links.sum()]

        self.blend = Blend(np.arange(size), np.log((links + 0.5) / (links + 0.5).sum()))
        self.rule_learner: RuleLearner | None = None
        self.inputs: dict[str, Floats] = {}
        if may_have_rules and folds:
            learner = RuleLearner(evidence, labelling, dense)
            by_fold = [learner.held_out_scores(*fold) for fold in folds]
            inputs = {name: np.hstack([scores[name] for scores in by_fold]) for name in by_fold[0]}
            groups = group_layers(inputs["regression"] + learner.levels[:, None], len(evidence.ends))
            self.blend = replace(self.blend, groups=groups)
            # Unless the passes with held-out labels are made anyway, the rules must gain enough to justify them.
            anyway = (may_correct and size > 2) or dense or groups.max() + 1 < size
            if anyway or learner.crosses_layers(*folds[0], by_fold[0]["regression"]):
                self.rule_learner, self.inputs = learner, inputs
        if concentration is not None and folds:
            lifts = [TypePairs(rest).lift(rest.ends[edges], concentration) for rest, edges in folds]
            self.inputs["types"] = np.hstack(lifts)
            unrecorded = np.flatnonzero((links == 0) & (labelling.regime == "links"))
            self.blend = replace(self.blend, concentration=concentration, unrecorded=tuple(unrecorded.tolist()))
        self.folds = folds if may_correct or self.inputs else []
        self.is_clustered = self.unit in ("respondents", "regions")

    @cached_property
    def edges(self) -> Ints:
        """The held-out edges of all folds."""
        return np.concatenate([edges for _, edges in self.folds])

    def held_out_labels(self, groups: Ints, trusted: Floats) -> HeldOutLabels:
        """The labels that the folds hold out, merged by these `groups` of layers. `trusted` weighs each edge."""
        state = self.evidence.state[self.edges]
        settled = np.concatenate([rest.somewhere.settled[edges] for rest, edges in self.folds])
        hidden = (state != UNKNOWN) & np.concatenate([rest.state[edges] == UNKNOWN for rest, edges in self.folds])
        present, links = in_any(settled == PRESENT, groups).T, in_any(hidden & (state == PRESENT), groups).T
        free = in_any(settled == UNKNOWN, groups).T & ~present
        checked = ~in_any(~(hidden & self.checked[self.edges]), groups).T
        listed = free & ~checked & ((links & ~checked).any(0) | (self.unit == "links"))
        # The cells of one edge are correlated, the more so the fewer layers there are.
        weight = checked * free / (1 + np.maximum((checked * free).sum(0) - 1, 0) / (len(free) - 1))
        return HeldOutLabels(present * 1.0, free * 1.0, links * 1.0, weight, listed, trusted)

    def _hold_out(self, unit: str) -> list[tuple[Evidence, Ints]]:
        evidence, (parts, turns) = self.evidence, _fold_counts(self.evidence)
        folds = list(islice((one for one in split(evidence, unit, parts) if (one.hidden & evidence.seen).any()), turns))
        most = min(MOST_ROWS, 2 * _HELD_OUT_CELLS / len(evidence.layers)) / max(len(folds), 1)
        found: list[tuple[Evidence, Ints]] = []
        for fold in folds:
            # Where single links are held out, an edge that loses none shows how rare further ones are.
            tested = row_counts((fold.hidden | (self.unit == "links")) & evidence.seen) > 0
            tested &= uniform(evidence.edge_hashes, 4) * tested.sum() < most
            found.append((fold.rest(evidence), np.flatnonzero(tested)))
        return found


class _Stacking:
    """Makes the passes of a `plan`. Each `fit_` method then updates the `predictor`, `uncertainty` and `run`."""

    def __init__(self, plan: TrainingPlan, run: Run) -> None:
        self.plan, self.evidence, self.run = plan, plan.evidence, run
        evidence, groups, passes = plan.evidence, plan.blend.groups, len(plan.folds) + 1
        check_memory(evidence, groups=int(groups.max()) + 1)
        start = replace(StructuredParameters.pretrained(evidence), coverage=plan.labelling.coverage, blend=plan.blend)
        cells = len(evidence.ends) * (int(groups.max()) + 1)
        cost = progress.about(f"{cells:,} cells", passes * cells / _CELLS_PER_SECOND)
        with progress.task(f"Fitting the structured model{cost}", passes) as advance:
            topology = Topology(grouped(evidence, groups))
            self._designs = [Predictor(rest, start, topology, advance).design(edges) for rest, edges in plan.folds]
            self.predictor = predictor = Predictor(evidence, start, topology, advance)
        predictor.features, self.origin = plan.features, predictor.origin
        origin = self.origin
        if plan.folds and origin["chosen"] > 0.5:  # Edges that were chosen for being hard must be harder than the rest.
            labelled = np.hstack([design.score for design in self._designs])
            others = predictor.output.cells["score"][:, predictor.labels.linked == 0]
            origin["chosen"] *= _difficulty(labelled) > 1.1 * _difficulty(others)
        # Edges that were chosen for being hard, or for their layers, are not representative of the rest.
        self.representative = (origin["chosen"] <= 0.5) * (1 - origin["sought"])
        is_sample = plan.folds and plan.checked.any() and not plan.is_clustered
        self.sample_weight = self.representative * (1 - origin["clustered"]) if is_sample else 0
        self._update(outline=outline(evidence, plan.labelling), origin=predictor.origin)
        self._update(blend=Blend.identity(len(groups)))

        outputs = (predictor.output.layers[name].astype(float) for name in ("size", "ends", "error"))
        size, ends, error = (np.exp(output.clip(-4, 3) - 1) for output in outputs)
        # On training cases the network is overconfident where labels are sought by layer, and about the error of a
        # list. It is underconfident about the sizes where checked labels are clustered.
        sought, listed = origin["sought"] ** 2, plan.labelling.estimated.mean()
        size = size * (1 + sought) * (1 - origin["clustered"] * (1 - listed) / 4)
        error = float(np.exp(np.log(error * (1 + sought / 2) * (1 + listed / 7)).mean()))
        self.uncertainty = Uncertainty(size[groups], np.e * ends[groups], error, LatentClasses.independent(len(groups)))

    def fit_correction(self, max_iterations: int) -> Floats:
        """Fit the correction, the intercepts and the latent classes. Give the (groups, held-out edges) scores."""
        plan, predictor, evidence, edges = self.plan, self.predictor, self.evidence, self.plan.edges
        seen = predictor.labels.evidence.seen[edges].T
        self.trusted = 1 - expit(predictor.output.cells["wrong"][:, edges].max(0, where=seen, initial=-30))
        held = plan.held_out_labels(plan.blend.groups, self.trusted)
        regression = CorrectionFit(held, Design.joined(self._designs), self.representative, max_iterations)
        is_ungrouped = len(regression.score) == len(evidence.layers)
        # Nodes get effects only on single layers, and only where the row model does not take their attributes.
        self._add_attributes(regression, node_effects=is_ungrouped and not evidence.parallel)
        self._update(correction=regression.correction)
        self.run = replace(self.run, iterations=regression.iterations, converged=regression.converged)
        if is_ungrouped and self.sample_weight:
            levels, self.uncertainty = layer_intercepts(held, regression.score, self.uncertainty, self.sample_weight)
            self._update(levels=levels)
        if is_ungrouped and (plan.is_clustered or plan.unit == "edges"):
            # Where whole edges were held out, their scores show best what is left for the classes to explain.
            classes = learn_classes(held.links > 0, (held.checked > 0) | held.listed, regression.score[None])
            self.uncertainty = replace(self.uncertainty, classes=classes)
        return regression.score

    def fit_blend(self, score: Floats) -> None:
        """Fit the blend, given the corrected out-of-fold `score`."""
        plan, predictor, rate = self.plan, self.predictor, self.plan.labelling.rate
        levels = predictor.parameters.levels[: len(score), None]  # They are 0 where layers are in groups.
        sizes = reliabilities(predictor.labels.evidence, np.hstack(predictor.by_blocks(predictor.corrected)) + levels)
        links = (self.evidence.state == PRESENT).sum(0) / np.maximum(rate, 1e-9)
        held = plan.held_out_labels(np.arange(len(links)), self.trusted)
        # In a list from respondents or regions, a held-out link can be predicted from who was asked. Only holding out
        # whole respondents, in all layers, prevents that. In a dense list, links that gather at nodes are the signal.
        by_node = (self.origin["by node"] > 0.5 or plan.is_clustered) and plan.unit != "links"
        if by_node and not (self.origin["clustered"] > 0.5 and plan.unit == "respondents"):
            held = replace(held, trusted=self.trusted * ~held.listed.any(0))
        # An unlabelled edge has as many further links as the others if whole edges were listed, and 1 - rate times as
        # many if links were listed one by one. This is between the two.
        repeats = max((links.sum() / len(sizes) - 1) * np.sqrt(1 - rate.max()), 0.002)
        blend, rules = learn_blend(
            held, score + levels, sizes.mean(0), repeats, plan.blend, plan.rule_learner, plan.inputs
        )
        self._update(blend=blend, levels=predictor.parameters.levels * blend.of_network)
        self.run = replace(self.run, rules=rules)

    def _add_attributes(self, regression: CorrectionFit, node_effects: bool) -> None:
        """Add the attributes to the `regression`, and with `node_effects` also outcomes, covariates and groups."""
        plan, evidence, features, edges = self.plan, self.evidence, self.plan.features, self.plan.edges
        shifts: dict[str, Floats] = {}
        offset: Floats = np.zeros(regression.score.shape)
        if node_effects and (numbers := numeric_attributes(features)):
            self._update(correction=regression.correction)
            score = self.predictor.all_scores()
            prior = self.uncertainty.calibrated(
                evidence, reliabilities(evidence, score), plan.checked, self.sample_weight
            )
            shifts, offset, measured = find_outcomes(evidence, numbers, score, prior, regression, edges)
            self.uncertainty = measured if shifts else self.uncertainty
        keys = [key for key in features.attributes if node_effects and key.startswith(OF_ENDS) and key not in shifts]
        fold = edge_folds(evidence)[edges]
        if len(plan.folds) > 2 and plan.is_clustered:  # What was held out together stays together.
            fold = np.repeat(np.arange(len(plan.folds)), [len(own) for _, own in plan.folds])
        out_of_fold = regression.add_attributes(features, keys, edges, fold, offset)
        if regression.correction.learner:
            training, first = np.unique(edges, return_index=True)
            self.predictor.held_out = training, out_of_fold[first]
        if node_effects and features.group in features.attributes:
            mean, spread = group_intercepts(evidence, edges, regression)
            shifts[features.group] = (mean / 2).round(3)
            # Where cells were checked, the groups' intercepts carry most of the uncertainty of a layer's size.
            size = self.uncertainty.size / (1 + regression.held.checked.any(1))
            self.uncertainty = replace(self.uncertainty, groups=spread.round(3), size=size)
        regression.correction.effects.shifts.update(shifts)

    def _update(self, **parameters: Any) -> None:
        self.predictor.parameters = replace(self.predictor.parameters, **parameters)


def _difficulty(score: Floats) -> float:
    """The mean share of an edge's odds that is not with its best layer, from (layers, edges) scores."""
    return float((1 - softmax(score, axis=0).max(0)).sum() / max(score.shape[1], 1))


def _is_dense(evidence: Evidence, labelling: Labelling) -> bool:
    """Whether there are many layers, many edges have several labelled links, and links seem listed one by one."""
    none, one, more = np.bincount(row_counts(evidence.state == PRESENT).clip(0, 2), minlength=3)
    one_by_one = labelling.regime in ("links", "cells") and none <= min(one + 5, (one + more) / 3)
    return bool(one_by_one and len(evidence.layers) >= _MANY_LAYERS and more > 25 + one / 10)


def outline(evidence: Evidence, labelling: Labelling) -> str:
    """A summary of the plan's choices by thresholds. If a few more edges change it, a new fit may differ much."""
    counts = *_fold_counts(evidence), evidence.state.size <= _CORRECTED_CELLS
    return f"{labelling.regime} {np.flatnonzero(labelling.listed.any(0)).size} {counts}"


def _fold_counts(evidence: Evidence) -> tuple[int, int]:
    """How many folds the labels are cut into, and how many of those are held out at most."""
    # Where labels are plenty, a fold is a smaller share of them, so that the rest is more like the whole.
    parts = int(np.clip(np.count_nonzero(row_counts(evidence.seen)) // MOST_ROWS, _FOLDS, 10 * _FOLDS))
    return parts, int(np.clip(_HELD_OUT_CELLS // evidence.state.size, 1, 2 * parts))


def check_memory(evidence: Evidence, per_cell: int = limits.FIT_BYTES_PER_CELL, groups: int = 0) -> None:
    """Refuse a fit that cannot have these bytes `per_cell`, and those of the network for so many `groups` of layers."""
    edges, layers = evidence.shape
    needed = edges * (layers * per_cell + groups * limits.NETWORK_BYTES_PER_CELL)
    needed += evidence.n_sides * layers * limits.FIT_BYTES_PER_DEGREE
    if needed / 2**20 > memory_mb():
        raise InputError(
            f"{edges * layers:,} cells need at least {needed / 2**30:.0f} GB, "
            f"and this machine has {memory_mb() / 1024:.0f}. "
            + Message("Use fewer layers (a longer {--window}), or a part of the network (mux subset).")
        )
