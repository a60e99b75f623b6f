"""Fitting the structured model: the pretrained network, corrected by this network's labels and by what is known."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from mux_graphdb import progress
from mux_graphdb.inference.attributes.features import standardised
from mux_graphdb.inference.attributes.learner import Learner, edge_folds
from mux_graphdb.inference.configuration import DegreePrior
from mux_graphdb.inference.doubt import KINDS, Doubt
from mux_graphdb.inference.labelling import Labelling
from mux_graphdb.inference.memory import check_memory
from mux_graphdb.inference.structured.correction import Design, learn, levels_of_list
from mux_graphdb.inference.structured.known import meet
from mux_graphdb.inference.structured.plan import Plan, Test, hidden_labels, make_plan
from mux_graphdb.inference.structured.predictor import Learned, Predictor, reliabilities
from mux_graphdb.inference.structured.shape import Shape
from mux_graphdb.inference.typed.blend import Blend, learn_blend
from mux_graphdb.inference.typed.groups import grouped
from mux_graphdb.model import PRESENT, UNKNOWN, Evidence, Floats


@dataclass(frozen=True, eq=False)
class Outcome:
    reliability: Floats  # (edges, layers)
    label_doubts: Floats  # (edges, layers) the chance that a cell's label is wrong; 0 where it has none
    learned: Learned
    doubt: Doubt
    traits: Floats  # of the labels, on which the calibration of the doubt depends
    origin: dict[str, float]  # the chance that the labels are "complete", "by node", "clustered" or "chosen"
    used: list[str]  # of what the user knows
    rules: list[dict[str, Any]]  # the strongest, as in `Run`
    iterations: int
    converged: bool


class _Lesson(NamedTuple):
    rules: list[dict[str, Any]]
    taught: float = 0.0  # how much the checked labels were, as a trait
    iterations: int = 0
    converged: bool = True


def fit_structured(evidence: Evidence, labelling: Labelling, known: DegreePrior | None, max_iterations: int) -> Outcome:
    """For evidence under OR or SUM with some labels. `known` are degrees that the user knows."""
    plan, size = make_plan(evidence, labelling, known), len(evidence.layers)
    groups = plan.blend.groups
    check_memory(evidence, groups=int(groups.max()) + 1)
    learned = replace(Learned.nothing(evidence), coverage=labelling.coverage, blend=plan.blend)
    with progress.task("Fitting the structured model", len(plan.tests) + 1) as advance:
        shape = Shape(grouped(evidence, groups))
        designs = [_design(Predictor(test.rest, learned, shape, advance), test, plan.sizes) for test in plan.tests]
        predictor = Predictor(evidence, learned, shape, advance)
    predictor.features, by_group = plan.features, predictor.output.layers
    origin = {name: float(expit(by_group[name].mean())) for name in ("complete", "by node", "clustered", "chosen")}
    if designs and origin["chosen"] > 0.5:  # Edges that were chosen for being hard must be harder than the rest.
        others = predictor.output.cells["score"][:, predictor.labels.linked == 0]
        origin["chosen"] *= _hardness(np.hstack([design[0] for design in designs])) > 1.1 * _hardness(others)
    if plan.sizes and origin["by node"] < 0.5:
        learned = replace(learned, levels=_levels(predictor, plan.tests, [design[3] for design in designs]))
    predictor.learned, chosen = replace(learned, blend=Blend.nothing(size)), origin["chosen"] > 0.5
    lesson = _learn(predictor, labelling, plan, designs, origin, max_iterations) if plan.tests else _Lesson([])
    del plan  # Its folds and clues are large.

    doubt, traits = _doubt(evidence, labelling, predictor, lesson.taught)
    score = predictor.all_scores()
    learned, reliability, doubt = meet(
        evidence, labelling, known, score, predictor.learned, doubt.holding(known), chosen
    )
    del score
    uses = {
        "node types": learned.blend.of_kinds,
        "what layers tell of each other": lesson.rules,
        "the order of the layers": predictor.labels.evidence.ordered and size > 2,
        "reciprocity": evidence.directed,
        "known degrees": known is not None,
    }
    return Outcome(
        reliability=reliability,
        label_doubts=predictor.label_doubts,
        learned=learned,
        doubt=doubt,
        traits=traits,
        origin=origin,
        used=(learned.correction.learner or Learner()).used + [name for name, in_use in uses.items() if in_use],
        rules=lesson.rules,
        iterations=lesson.iterations,
        converged=lesson.converged,
    )


def _learn(
    predictor: Predictor,
    labelling: Labelling,
    plan: Plan,
    designs: list[list[Floats]],
    origin: dict[str, float],
    max_iterations: int,
) -> _Lesson:
    """Give `predictor` the correction and the blend that the hidden labels call for."""
    evidence, seen, tests = predictor.evidence, predictor.labels.evidence, plan.tests
    edges = np.concatenate([test.edges for test in tests])
    score, of_edge, of_cell = (
        np.concatenate(arrays, -1) for arrays in zip(*(design[:3] for design in designs), strict=True)
    )
    # Edges that were picked for being hard say little of how sure to be of the rest.
    typical = origin["chosen"] <= 0.5
    design, fold = Design(score, of_edge * typical, of_cell * typical), edge_folds(evidence)[edges]
    if len(tests) > 2 and tests[0].unit in ("respondents", "regions"):  # What was hidden together stays together.
        fold = np.repeat(np.arange(len(tests)), [len(test.edges) for test in tests])
    trusted = 1 - expit(predictor.output.cells["wrong"][:, edges].max(0, where=seen.seen[edges].T, initial=-30))
    hidden = hidden_labels(evidence, tests, plan.checked, plan.blend.groups, trusted)
    correction, added, iterations, converged = learn(hidden, design, plan.features, edges, fold, max_iterations)
    if added is not None:
        design, predictor.held_out = design.with_attributes(added), pd.DataFrame(added.T).groupby(edges).first()
    predictor.learned = learned = replace(predictor.learned, correction=correction)
    lesson = _Lesson([], np.log1p(hidden.checked.sum() / len(score)) / 8, iterations, converged)
    if not plan.inputs:
        return lesson
    levels = learned.levels[: len(score), None]  # They are 0 where layers are in groups.
    score = score + correction.shift(design) + levels
    sizes = reliabilities(seen, np.hstack([predictor.corrected(*block) for block in predictor.designs()]) + levels)
    links = (evidence.state == PRESENT).sum(0) / np.maximum(labelling.rate, 1e-9)
    hidden = hidden_labels(evidence, tests, plan.checked, np.arange(len(links)), trusted)
    # Who was asked foretells such a list's links. Only hiding whole respondents, in all layers, takes that away.
    # In a dense list, links that gather at nodes are what there is to learn.
    by_node = origin["by node"] > 0.5 and tests[0].unit != "links"
    if by_node and not (origin["clustered"] > 0.5 and tests[0].unit == "respondents"):
        hidden = replace(hidden, trusted=trusted * ~hidden.listed.any(0))
    # An unlabelled edge has as many further links as the others if whole edges were listed, and 1 - rate times as many
    # if links were listed one by one. This is between the two.
    repeats = max((links.sum() / len(sizes) - 1) * np.sqrt(1 - labelling.rate.max()), 0.002)
    blend, rules = learn_blend(hidden, score, sizes.mean(0), repeats, plan.blend, plan.study, plan.inputs)
    predictor.learned = replace(learned, blend=blend, levels=learned.levels * blend.of_network)
    return lesson._replace(rules=rules)


def _levels(predictor: Predictor, tests: list[Test], scores: list[Floats]) -> Floats:
    """(layers,) what a list shows of the layers' sizes. The network has heard a part of it, so it counts for less."""
    evidence, edges = predictor.evidence, np.concatenate([np.flatnonzero(test.whole) for test in tests])
    free = np.concatenate([test.rest.somewhere.settled[test.whole] == UNKNOWN for test in tests]).T * 1.0
    fame = np.log(predictor.labels.shape.around.degree[evidence.ends[edges]]).sum(1)
    score, links = np.hstack(scores, dtype=float), evidence.state[edges].T == PRESENT
    return 0.8 * levels_of_list(score, free, links * 1.0, standardised(fame, fame), _shift(predictor, "size"))


def _hardness(score: Floats) -> float:
    """The mean share of an edge's odds that is not with its best layer, from (layers, edges) scores."""
    return float((1 - softmax(score, axis=0).max(0)).sum() / max(score.shape[1], 1))


def _shift(predictor: Predictor, kind: str) -> Floats:
    """(groups,) the standard deviation that the network gives to one kind of doubt."""
    return np.asarray(np.exp(predictor.output.layers[kind].astype(float).clip(-4, 3) - 1))


def _design(predictor: Predictor, test: Test, whole: bool) -> list[Floats]:
    """The arrays of the `Design` of a test's edges and, if `whole`, the scores of all edges of its fold."""
    kept = np.isin(np.arange(len(predictor.evidence.ends)), test.edges)
    blocks = [
        [array[..., kept[pairs.edge]] for array in vars(design).values()] for pairs, design in predictor.designs()
    ]
    design = [np.concatenate(arrays, -1) for arrays in zip(*blocks, strict=True)]
    return design + [predictor.output.cells["score"][:, test.whole]] * whole


def _doubt(evidence: Evidence, labelling: Labelling, predictor: Predictor, taught: float) -> tuple[Doubt, Floats]:
    """The network's doubt, calibrated, and the traits of the labels that this depends on."""
    groups = predictor.learned.blend.groups
    size, ends, error = (_shift(predictor, kind) for kind in KINDS)
    doubt = Doubt(size[groups], np.e * ends[groups], float(np.exp(np.log(error).mean())))
    layers, unsure = np.log(min(len(size), 40) / 2) / 2, np.log(doubt.error) + 1
    traits = np.array([1, labelling.learned.mean(), taught, layers, unsure])
    # A list cannot test the model on this network, so it is never trusted more than is usual in training.
    doubt = doubt.calibrated(traits).at_least(Doubt.usual(evidence), labelling.learned)
    return doubt.counting((evidence.state == PRESENT).sum(0)), traits
