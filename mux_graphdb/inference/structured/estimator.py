"""Fit the structured model.

The pretrained network scores the edges once with all labels, and once without each fold of them. The out-of-fold scores
train the correction and the blend (stacking, Wolpert 1992). What the user knows is imposed last.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from mux_graphdb import limits, progress
from mux_graphdb.errors import InputError
from mux_graphdb.inference.attribute_learner import Learner, edge_folds
from mux_graphdb.inference.conditioning import reliabilities
from mux_graphdb.inference.configuration import DegreePrior
from mux_graphdb.inference.features import OF_ENDS, Features, edge_features, spoken_of
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.folds import fold_unit, split
from mux_graphdb.inference.labelling import DESCRIPTIONS, RARE, Labelling
from mux_graphdb.inference.structured.adjustments import (
    Outcomes,
    find_outcomes,
    impose_known,
    levels_of_groups,
    levels_of_sample,
    numeric_attributes,
)
from mux_graphdb.inference.structured.blend import Blend, TypePairs, learn_blend
from mux_graphdb.inference.structured.correction import CorrectionFit, Design, HeldOutLabels, Solution
from mux_graphdb.inference.structured.label_features import MOST_ROWS
from mux_graphdb.inference.structured.layer_groups import MOST_CELLS, group_layers, grouped, in_any
from mux_graphdb.inference.structured.layer_rules import RuleLearner
from mux_graphdb.inference.structured.predictor import Predictor, StructuredParameters
from mux_graphdb.inference.structured.topology import Topology
from mux_graphdb.inference.uncertainty import LatentClasses, RandomSample, Uncertainty, learn_classes
from mux_graphdb.machine import memory_mb
from mux_graphdb.messages import Message
from mux_graphdb.network import PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints, Run
from mux_graphdb.network.arrays import uniform
from mux_graphdb.network.evidence import row_counts

_CELLS_PER_SECOND = 400_000
_FOLDS = 5
_HELD_OUT_CELLS = 600_000  # Passes with hidden labels stop at so many cells, after the first.
_CORRECTED_CELLS = 6_000_000  # Beyond these, checked labels alone do not justify such a pass.
_MANY_LAYERS = 12  # With fewer, the pretrained network does better on a dense list than rules do.
_FEWEST_LINKS = 50  # Rules are tried only with this many links on record.


def fit_structured(
    evidence: Evidence, labelling: Labelling, known: DegreePrior | None, max_iterations: int, run: Run
) -> Fit:
    """Fit it to evidence under OR or SUM that has some labels. `known` are degrees that the user knows."""
    plan, size = make_plan(evidence, labelling), len(evidence.layers)
    groups = plan.blend.groups
    check_memory(evidence, groups=int(groups.max()) + 1)
    parameters = replace(StructuredParameters.nothing(evidence), coverage=labelling.coverage, blend=plan.blend)
    passes, cells = len(plan.tests) + 1, len(evidence.ends) * (int(groups.max()) + 1)
    cost = progress.about(f"{cells:,} cells", passes * cells / _CELLS_PER_SECOND)
    with progress.task(f"Fitting the structured model{cost}", passes) as advance:
        topology = Topology(grouped(evidence, groups))
        designs = [_design(Predictor(test.rest, parameters, topology, advance), test) for test in plan.tests]
        predictor = Predictor(evidence, parameters, topology, advance)
    predictor.features, origin = plan.features, predictor.origin
    if designs and origin["chosen"] > 0.5:  # Edges that were chosen for being hard must be harder than the rest.
        others = predictor.output.cells["score"][:, predictor.labels.linked == 0]
        origin["chosen"] *= _difficulty(np.hstack([design[0] for design in designs])) > 1.1 * _difficulty(others)
    parameters = replace(parameters, outline=outline(evidence, labelling), origin=predictor.origin)
    predictor.parameters = replace(parameters, blend=Blend.nothing(size))
    uncertainty, sample = _network_uncertainty(predictor, labelling, groups, origin), _as_sample(plan, origin)
    if plan.tests:
        run, uncertainty = _fit_held_out(predictor, labelling, plan, designs, origin, uncertainty, max_iterations, run)
    if len(uncertainty.classes.weights) == 1 and (labels := predictor.labels).evidence is evidence:
        # No held-out edges have shown which layers go together, so the features stand in for their scores.
        edges, predictions = labels.sample.edges, labels.sample.predictions
        inputs = np.stack([predictions[name] for name in ("fit", "held guess", "steady rate", "triangles")])
        classes = learn_classes(labels.links[edges].T > 0, (evidence.seen | labelling.listed)[edges].T, inputs)
        uncertainty = replace(uncertainty, classes=classes)
    del plan  # Its folds and features are large.

    # A layer's size rests on its labelled links or, if those are fewer, on the labelled edges that lack it.
    links, labelled = (evidence.state == PRESENT).sum(0), np.count_nonzero(row_counts(evidence.seen))
    uncertainty, parameters = uncertainty.counting(np.minimum(links, labelled - links)), predictor.parameters
    typical = max(origin["chosen"], origin["sought"]) <= 0.5
    parameters, reliability, uncertainty = impose_known(
        evidence, labelling, known, predictor.all_scores(), parameters, uncertainty, typical
    )
    if uncertainty.precision is None:  # A measurement reduces the variance of a degree by itself.
        uncertainty = uncertainty.matching(evidence, reliability, sample)
    uses = {
        f"{spoken_of(key)} ({'groups' if key == predictor.features.group else 'an outcome'})": True
        for key in parameters.correction.effects.shifts
    } | {
        "node types": parameters.blend.of_kinds,
        "what layers tell of each other": run.rules,
        "the order of the layers": predictor.labels.evidence.ordered and size > 2,
        "reciprocity": evidence.directed,
        "known degrees": known is not None,
    }
    used = (parameters.correction.learner or Learner()).used + [name for name, in_use in uses.items() if in_use]
    reason = f"It learns from the observations ({DESCRIPTIONS[run.regime]})"
    run = replace(run, model="structured", reason=reason + (f", with {', '.join(used)}." if used else "."))
    run = replace(run, chosen=origin["chosen"] > 0.5, clustered=origin["clustered"] > 0.5)
    return Fit(evidence, reliability, run, uncertainty, parameters, predictor.label_doubts)


def _fit_held_out(
    predictor: Predictor,
    labelling: Labelling,
    plan: TrainingPlan,
    designs: list[list[Floats]],
    origin: dict[str, float],
    uncertainty: Uncertainty,
    max_iterations: int,
    run: Run,
) -> tuple[Run, Uncertainty]:
    """Fit the correction and the blend to the held-out labels, and put them into the parameters of `predictor`."""
    evidence, seen, tests = predictor.evidence, predictor.labels.evidence, plan.tests
    edges, sample = np.concatenate([test.edges for test in tests]), _as_sample(plan, origin)
    score, of_edge, of_cell = (np.concatenate(arrays, -1) for arrays in zip(*designs, strict=True))
    # Edges that were picked for being hard, or for their layers, say little of the rest.
    typical = (origin["chosen"] <= 0.5) * (1 - origin["sought"])
    design, fold = Design(score, of_edge, of_cell), edge_folds(evidence)[edges]
    together = tests[0].unit in ("respondents", "regions")
    if len(tests) > 2 and together:  # What was hidden together stays together.
        fold = np.repeat(np.arange(len(tests)), [len(test.edges) for test in tests])
    trusted = 1 - expit(predictor.output.cells["wrong"][:, edges].max(0, where=seen.seen[edges].T, initial=-30))
    hidden = _held_out_labels(evidence, tests, plan.checked, plan.blend.groups, trusted)
    regression = CorrectionFit(hidden, design, typical, max_iterations)
    solution, score, uncertainty = _with_attributes(predictor, regression, design, edges, fold, uncertainty, sample)
    parameters = replace(predictor.parameters, correction=solution.correction)
    if sample.worth and len(score) == len(evidence.layers):
        levels, uncertainty = levels_of_sample(hidden, score, uncertainty, sample.worth)
        parameters = replace(parameters, levels=levels)
    if len(score) == len(evidence.layers) and (together or tests[0].unit == "edges"):
        # Where whole edges were hidden, their scores show best what is left for the classes to explain.
        classes = learn_classes(hidden.links > 0, (hidden.checked > 0) | hidden.listed, score[None])
        uncertainty = replace(uncertainty, classes=classes)
    predictor.parameters, run = parameters, replace(run, iterations=solution.iterations, converged=solution.converged)
    if not plan.inputs:
        return run, uncertainty
    levels = parameters.levels[: len(score), None]  # They are 0 where layers are in groups.
    score = score + levels
    sizes = reliabilities(seen, np.hstack(predictor.by_blocks(predictor.corrected)) + levels)
    links = (evidence.state == PRESENT).sum(0) / np.maximum(labelling.rate, 1e-9)
    hidden = _held_out_labels(evidence, tests, plan.checked, np.arange(len(links)), trusted)
    # In a list from respondents or regions, a held-out link can be predicted from who was asked. Only holding out whole
    # respondents, in all layers, prevents that. In a dense list, links that gather at nodes are the signal.
    by_node = (origin["by node"] > 0.5 or together) and tests[0].unit != "links"
    if by_node and not (origin["clustered"] > 0.5 and tests[0].unit == "respondents"):
        hidden = replace(hidden, trusted=trusted * ~hidden.listed.any(0))
    # An unlabelled edge has as many further links as the others if whole edges were listed, and 1 - rate times as many
    # if links were listed one by one. This is between the two.
    repeats = max((links.sum() / len(sizes) - 1) * np.sqrt(1 - labelling.rate.max()), 0.002)
    blend, rules = learn_blend(hidden, score, sizes.mean(0), repeats, plan.blend, plan.rule_learner, plan.inputs)
    predictor.parameters = replace(parameters, blend=blend, levels=parameters.levels * blend.of_network)
    return replace(run, rules=rules), uncertainty


def _with_attributes(
    predictor: Predictor,
    regression: CorrectionFit,
    design: Design,
    edges: Ints,
    fold: Ints,
    uncertainty: Uncertainty,
    sample: RandomSample,
) -> tuple[Solution, Floats, Uncertainty]:
    """Fit the correction with the attributes. Also give its scores of the held-out `edges`, and the uncertainty."""
    evidence, features = predictor.evidence, predictor.features
    # Nodes are given effects only on single layers, and only where the model of rows does not take their attributes.
    by_node = len(design.score) == len(evidence.layers) and not evidence.parallel
    outcomes = Outcomes({}, uncertainty, np.zeros(design.score.shape))
    if by_node and (numbers := numeric_attributes(features)):
        predictor.parameters = replace(predictor.parameters, correction=regression.plain.correction)
        score = predictor.all_scores()
        before = uncertainty.matching(evidence, reliabilities(evidence, score), sample)
        outcomes = find_outcomes(evidence, numbers, score, before, regression, edges)
        uncertainty = outcomes.uncertainty if outcomes.shifts else uncertainty
    shifts = outcomes.shifts
    keys = [key for key in features.attributes if by_node and key.startswith(OF_ENDS) and key not in shifts]
    solution, added, offset = regression.with_attributes(features, keys, edges, fold, outcomes.hidden)
    if added is not None:
        training, first = np.unique(edges, return_index=True)
        design, predictor.held_out = design.with_attributes(added), (training, added.T[first])
    score = design.score + offset + solution.correction.shift(design)
    if by_node and features.group in features.attributes:
        mean, spread = levels_of_groups(evidence, edges, score, regression.held.loss(score, regression.recording)[1])
        shifts[features.group] = (mean / 2).round(3)
        # Where cells were checked, the groups' intercepts carry most of the uncertainty of a layer's size.
        uncertainty = replace(
            uncertainty, groups=spread.round(3), size=uncertainty.size / (1 + regression.held.checked.any(1))
        )
    correction = replace(solution.correction, effects=replace(solution.correction.effects, shifts=shifts))
    return solution._replace(correction=correction), score, uncertainty


def _as_sample(plan: TrainingPlan, origin: dict[str, float]) -> RandomSample:
    """The checked cells, and how likely they are to be a random sample."""
    if not plan.tests or not plan.checked.any() or plan.tests[0].unit in ("respondents", "regions"):
        return RandomSample(plan.checked, 0)
    return RandomSample(plan.checked, (origin["chosen"] <= 0.5) * (1 - origin["sought"]) * (1 - origin["clustered"]))


def _difficulty(score: Floats) -> float:
    """The mean share of an edge's odds that is not with its best layer, from (layers, edges) scores."""
    return float((1 - softmax(score, axis=0).max(0)).sum() / max(score.shape[1], 1))


def _predicted_sd(predictor: Predictor, kind: str) -> Floats:
    """(groups,) the standard deviation that the network predicts for one field of `Uncertainty`."""
    return np.asarray(np.exp(predictor.output.layers[kind].astype(float).clip(-4, 3) - 1))


def _design(predictor: Predictor, test: HeldOutFold) -> list[Floats]:
    """The arrays of the `Design` of a test's edges."""
    kept = np.isin(np.arange(len(predictor.evidence.ends)), test.edges)
    blocks = predictor.by_blocks(lambda pairs, design: [part[..., kept[pairs.edge]] for part in vars(design).values()])
    return [np.concatenate(arrays, -1) for arrays in zip(*blocks, strict=True)]


def _network_uncertainty(
    predictor: Predictor, labelling: Labelling, groups: Ints, origin: dict[str, float]
) -> Uncertainty:
    """The uncertainty that the pretrained network predicts, recalibrated for how the labels arose."""
    size, ends, error = (_predicted_sd(predictor, kind) for kind in ("size", "ends", "error"))
    # On training cases the network is too sure where labels are sought by layer, and of the error of a list. It is too
    # unsure of the sizes where checked labels lie together.
    sought, listed = origin["sought"] ** 2, labelling.estimated.mean()
    size = size * (1 + sought) * (1 - origin["clustered"] * (1 - listed) / 4)
    error = error * (1 + sought / 2) * (1 + listed / 7)
    whole = float(np.exp(np.log(error).mean()))
    return Uncertainty(size[groups], np.e * ends[groups], whole, LatentClasses.independent(len(groups)))


class HeldOutFold(NamedTuple):
    """One fold of the labels."""

    rest: Evidence  # without it
    edges: Ints  # those of its labelled edges on which the model is tried
    unit: str  # what it hides together


class TrainingPlan(NamedTuple):
    features: Features
    checked: Bools  # (edges, layers) the labels that would be there whatever their cells held
    tests: list[HeldOutFold]  # none if nothing can be learned from them
    blend: Blend  # to start from
    rule_learner: RuleLearner | None
    inputs: dict[str, Floats]  # of the blend, on the tests' edges


def make_plan(evidence: Evidence, labelling: Labelling) -> TrainingPlan:
    """Decide what can be learned from the labels, and which folds the pretrained network must pass without."""
    size, links = len(evidence.layers), (evidence.state == PRESENT).sum(0)
    concentration = TypePairs(evidence).concentration() if TypePairs.offered(evidence) else None
    features = edge_features(evidence, without_types=concentration is not None)
    checked = evidence.seen & ~labelling.listed
    # Beside a list, an edge with a link in every layer may or may not have been checked, so whole edges are no sample.
    if 10 * (evidence.seen & labelling.listed).sum() > checked.sum():
        checked &= evidence.covered | ~labelling.listed.any(0)
    # The scores of a huge network are corrected only if there is more to learn, since a pass is long.
    standardised_residuals = (
        bool(features.attributes) or concentration is not None or (checked.any() and checked.size <= _CORRECTED_CELLS)
    )
    # With two layers and no direction, the pretrained network sees all that one tells of the other.
    may_have_rules = size > 2 or (evidence.directed and checked.size <= _HELD_OUT_CELLS)
    # No rules can be learned from thousands of layers with a link or two each, and trying would take minutes.
    may_have_rules &= bool(links.sum() >= max(_FEWEST_LINKS, RARE * size * (checked.size > MOST_CELLS)))
    dense = may_have_rules and _is_dense(evidence, labelling)
    tests = _tests(evidence, labelling, dense) if standardised_residuals or may_have_rules else []
    if (
        dense and not standardised_residuals
    ):  # The blend alone has few weights, for which a thousand hidden links are enough.
        tests = tests[: 1 + 1000 * _FOLDS // links.sum()]
    groups: Ints = np.arange(size)
    rule_learner, inputs = None, dict[str, Floats]()
    if may_have_rules and tests:
        rule_learner = RuleLearner(evidence, labelling, dense)
        tried = [rule_learner.held_out_scores(test.rest, test.edges) for test in tests]
        inputs = {name: np.hstack([fold[name] for fold in tried]) for name in tried[0]}
        groups = group_layers(inputs["regression"] + rule_learner.levels[:, None], len(evidence.ends))
        # Unless the passes with held-out labels are made anyway, the rules must gain enough to justify them.
        anyway = (standardised_residuals and size > 2) or dense or groups.max() + 1 < size
        if not anyway and not rule_learner.crosses_layers(*tests[0][:2], tried[0]["regression"]):
            rule_learner, inputs = None, {}
    blend = Blend(groups, np.log((links + 0.5) / (links + 0.5).sum()))
    if concentration is not None and tests:
        inputs["kinds"] = np.hstack(
            [TypePairs(rest).lift(rest.ends[edges], concentration) for rest, edges, *_ in tests]
        )
        unrecorded = np.flatnonzero((links == 0) & (labelling.regime == "links"))
        blend = replace(blend, concentration=concentration, unrecorded=tuple(unrecorded.tolist()))
    return TrainingPlan(
        features, checked, tests if standardised_residuals or inputs else [], blend, rule_learner, inputs
    )


def _held_out_labels(
    evidence: Evidence, tests: list[HeldOutFold], checked: Bools, groups: Ints, trusted: Floats
) -> HeldOutLabels:
    """The labels that the tests hide, by these `groups` of layers."""
    edges = np.concatenate([test.edges for test in tests])
    settled = np.concatenate([rest.somewhere.settled[rows] for rest, rows, *_ in tests])
    hidden = evidence.seen[edges] & (np.concatenate([rest.state[rows] for rest, rows, *_ in tests]) == UNKNOWN)
    present, links = (in_any(cells, groups).T for cells in (settled == PRESENT, hidden & (evidence.state[edges] > 0)))
    free, checked = in_any(settled == UNKNOWN, groups).T & ~present, ~in_any(~(hidden & checked[edges]), groups).T
    listed = free & ~checked & ((links & ~checked).any(0) | (tests[0].unit == "links"))
    # The cells of one edge say much the same, the more so the fewer layers there are.
    weight = checked * free / (1 + np.maximum((checked * free).sum(0) - 1, 0) / (len(free) - 1))
    return HeldOutLabels(present * 1.0, free * 1.0, links * 1.0, weight, listed, trusted)


def _is_dense(evidence: Evidence, labelling: Labelling) -> bool:
    """Whether layers are many, many edges have several labelled links, and so few have none that they came singly."""
    none, one, more = np.bincount(row_counts(evidence.state == PRESENT).clip(0, 2), minlength=3)
    one_by_one = labelling.regime in ("links", "cells") and none <= min(one + 5, (one + more) / 3)
    return bool(one_by_one and len(evidence.layers) >= _MANY_LAYERS and more > 25 + one / 10)


def outline(evidence: Evidence, labelling: Labelling) -> str:
    """The choices that a plan makes by thresholds. If a few more edges change this, a new fit may differ much."""
    counts = *_fold_counts(evidence), evidence.state.size <= _CORRECTED_CELLS
    return f"{labelling.regime} {np.flatnonzero(labelling.listed.any(0)).size} {counts}"


def _fold_counts(evidence: Evidence) -> tuple[int, int]:
    """How many folds the labels are cut into, and how many of those are hidden at most."""
    # Where labels are plenty, a fold is a smaller share of them, so that the rest is more like the whole.
    parts = int(np.clip(np.count_nonzero(row_counts(evidence.seen)) // MOST_ROWS, _FOLDS, 10 * _FOLDS))
    return parts, int(np.clip(_HELD_OUT_CELLS // evidence.state.size, 1, 2 * parts))


def _tests(evidence: Evidence, labelling: Labelling, dense: bool) -> list[HeldOutFold]:
    """The folds of labels to hold out in turn."""
    parts, turns = _fold_counts(evidence)
    unit = labelling.regime if dense else fold_unit(evidence, labelling, _FOLDS)
    folds = split(evidence, "cells" if dense else unit, parts)
    folds = (fold for fold in folds if (fold.hidden & evidence.seen).any())
    chosen = list(islice(folds, turns))
    most, found = min(MOST_ROWS, 2 * _HELD_OUT_CELLS / len(evidence.layers)) / max(len(chosen), 1), []
    for fold in chosen:
        # Where single links are hidden, an edge that loses none shows how rare further ones are.
        tested = row_counts((fold.hidden | (unit == "links")) & evidence.seen) > 0
        tested &= uniform(evidence.edge_hashes, 4) * tested.sum() < most
        found.append(HeldOutFold(fold.rest(evidence), np.flatnonzero(tested), unit))
    return found


def check_memory(evidence: Evidence, per_cell: int = limits.FIT_BYTES_PER_CELL, groups: int = 0) -> None:
    """For a fit with these bytes `per_cell`, in which the pretrained network sees so many `groups` of layers."""
    edges, layers = evidence.shape
    needed = edges * (layers * per_cell + groups * limits.NETWORK_BYTES_PER_CELL)
    needed += evidence.n_sides * layers * limits.FIT_BYTES_PER_DEGREE
    if needed / 2**20 > memory_mb():
        raise InputError(
            f"{edges * layers:,} cells need at least {needed / 2**30:.0f} GB, "
            f"and this machine has {memory_mb() / 1024:.0f}. "
            + Message("Use fewer layers (a longer {--window}), or a part of the network (mux subset).")
        )
