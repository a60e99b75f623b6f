"""Fitting the structured model: the pretrained network, corrected by this network's labels and by what is known."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import expit, softmax

from mux_graphdb import progress
from mux_graphdb.inference.attributes.features import OF_ENDS, spoken_of
from mux_graphdb.inference.attributes.learner import Learner, edge_folds
from mux_graphdb.inference.configuration import DegreePrior
from mux_graphdb.inference.fitted import FittedModel
from mux_graphdb.inference.imputation.doubt import Doubt, RandomSample
from mux_graphdb.inference.imputation.patterns import Classes, learn_classes
from mux_graphdb.inference.labelling import DESCRIPTIONS, Labelling
from mux_graphdb.inference.memory import check_memory
from mux_graphdb.inference.structured.correction import Design, Regression, Solution
from mux_graphdb.inference.structured.known import meet
from mux_graphdb.inference.structured.levels import levels_of_groups, levels_of_sample
from mux_graphdb.inference.structured.outcomes import Outcomes, find_outcomes, numeric_attributes
from mux_graphdb.inference.structured.plan import Plan, Test, hidden_labels, make_plan, outline
from mux_graphdb.inference.structured.predictor import Learned, Predictor, reliabilities
from mux_graphdb.inference.structured.shape import Shape
from mux_graphdb.inference.trust import Judge
from mux_graphdb.inference.typed.blend import Blend, learn_blend
from mux_graphdb.inference.typed.groups import grouped
from mux_graphdb.model import PRESENT, Evidence, Floats, Ints, Run
from mux_graphdb.model.evidence import row_counts

_CELLS_PER_SECOND = 400_000


def fit_structured(
    evidence: Evidence, labelling: Labelling, known: DegreePrior | None, max_iterations: int, run: Run
) -> Judge:
    """For evidence under OR or SUM with some labels. `known` are degrees that the user knows."""
    plan, size = make_plan(evidence, labelling), len(evidence.layers)
    groups = plan.blend.groups
    check_memory(evidence, groups=int(groups.max()) + 1)
    learned = replace(Learned.nothing(evidence), coverage=labelling.coverage, blend=plan.blend)
    passes, cells = len(plan.tests) + 1, len(evidence.ends) * (int(groups.max()) + 1)
    cost = progress.about(f"{cells:,} cells", passes * cells / _CELLS_PER_SECOND)
    with progress.task(f"Fitting the structured model{cost}", passes) as advance:
        shape = Shape(grouped(evidence, groups))
        designs = [_design(Predictor(test.rest, learned, shape, advance), test) for test in plan.tests]
        predictor = Predictor(evidence, learned, shape, advance)
    predictor.features, origin = plan.features, predictor.origin
    if designs and origin["chosen"] > 0.5:  # Edges that were chosen for being hard must be harder than the rest.
        others = predictor.output.cells["score"][:, predictor.labels.linked == 0]
        origin["chosen"] *= _hardness(np.hstack([design[0] for design in designs])) > 1.1 * _hardness(others)
    learned = replace(learned, outline=outline(evidence, labelling), origin=predictor.origin)
    predictor.learned = replace(learned, blend=Blend.nothing(size))
    doubt, sample = _doubt(predictor, labelling, groups, origin), _as_sample(plan, origin)
    if plan.tests:
        run, doubt = _learn(predictor, labelling, plan, designs, origin, sample, doubt, max_iterations, run)
    if len(doubt.classes.weights) == 1 and (labels := predictor.labels).evidence is evidence:
        # No hidden edges have shown which layers go together, so the inputs stand in for their scores.
        edges, told = labels.sample.edges, labels.sample.told
        inputs = np.stack([told[name] for name in ("fit", "held guess", "steady rate", "triangles")])
        classes = learn_classes(labels.links[edges].T > 0, (evidence.seen | labelling.listed)[edges].T, inputs)
        doubt = replace(doubt, classes=classes)
    del plan  # Its folds and clues are large.

    # A layer's size rests on its labelled links or, if those are fewer, on the labelled edges that lack it.
    links, labelled = (evidence.state == PRESENT).sum(0), np.count_nonzero(row_counts(evidence.seen))
    doubt, learned = doubt.counting(np.minimum(links, labelled - links)), predictor.learned
    typical = max(origin["chosen"], origin["sought"]) <= 0.5
    learned, reliability, doubt = meet(evidence, labelling, known, predictor.all_scores(), learned, doubt, typical)
    if doubt.precision is None:  # A measurement narrows the doubt about a degree by itself.
        doubt = doubt.matching(evidence, reliability, sample)
    uses = {
        f"{spoken_of(key)} ({'groups' if key == predictor.features.group else 'an outcome'})": True
        for key in learned.correction.effects.shifts
    } | {
        "node types": learned.blend.of_kinds,
        "what layers tell of each other": run.rules,
        "the order of the layers": predictor.labels.evidence.ordered and size > 2,
        "reciprocity": evidence.directed,
        "known degrees": known is not None,
    }
    used = (learned.correction.learner or Learner()).used + [name for name, in_use in uses.items() if in_use]
    reason = f"It learns from the observations ({DESCRIPTIONS[run.regime]})"
    run = replace(run, model="structured", reason=reason + (f", with {', '.join(used)}." if used else "."))
    return Judge(run, FittedModel(evidence, reliability, doubt, learned), origin, predictor.label_doubts)


def _learn(
    predictor: Predictor,
    labelling: Labelling,
    plan: Plan,
    designs: list[list[Floats]],
    origin: dict[str, float],
    sample: RandomSample,
    doubt: Doubt,
    max_iterations: int,
    run: Run,
) -> tuple[Run, Doubt]:
    """Give `predictor` the correction and the blend that the hidden labels call for."""
    evidence, seen, tests = predictor.evidence, predictor.labels.evidence, plan.tests
    edges = np.concatenate([test.edges for test in tests])
    score, of_edge, of_cell = (np.concatenate(arrays, -1) for arrays in zip(*designs, strict=True))
    # Edges that were picked for being hard, or for their layers, say little of the rest.
    typical = (origin["chosen"] <= 0.5) * (1 - origin["sought"])
    design, fold = Design(score, of_edge, of_cell), edge_folds(evidence)[edges]
    together = tests[0].unit in ("respondents", "regions")
    if len(tests) > 2 and together:  # What was hidden together stays together.
        fold = np.repeat(np.arange(len(tests)), [len(test.edges) for test in tests])
    trusted = 1 - expit(predictor.output.cells["wrong"][:, edges].max(0, where=seen.seen[edges].T, initial=-30))
    hidden = hidden_labels(evidence, tests, plan.checked, plan.blend.groups, trusted)
    regression = Regression(hidden, design, typical, max_iterations)
    solution, score, doubt = _with_attributes(predictor, regression, design, edges, fold, doubt, sample)
    learned = replace(predictor.learned, correction=solution.correction)
    if sample.worth and len(score) == len(evidence.layers):
        levels, doubt = levels_of_sample(hidden, score, doubt, sample.worth)
        learned = replace(learned, levels=levels)
    if len(score) == len(evidence.layers) and (together or tests[0].unit == "edges"):
        # Where whole edges were hidden, their scores show best what is left for the classes to explain.
        classes = learn_classes(hidden.links > 0, (hidden.checked > 0) | hidden.listed, score[None])
        doubt = replace(doubt, classes=classes)
    predictor.learned, run = learned, replace(run, iterations=solution.iterations, converged=solution.converged)
    if not plan.inputs:
        return run, doubt
    levels = learned.levels[: len(score), None]  # They are 0 where layers are in groups.
    score = score + levels
    sizes = reliabilities(seen, np.hstack(predictor.by_blocks(predictor.corrected)) + levels)
    links = (evidence.state == PRESENT).sum(0) / np.maximum(labelling.rate, 1e-9)
    hidden = hidden_labels(evidence, tests, plan.checked, np.arange(len(links)), trusted)
    # Who was asked, or where, foretells such a list's links. Only hiding whole respondents, in all layers, takes that
    # away. In a dense list, links that gather at nodes are what there is to learn.
    by_node = (origin["by node"] > 0.5 or together) and tests[0].unit != "links"
    if by_node and not (origin["clustered"] > 0.5 and tests[0].unit == "respondents"):
        hidden = replace(hidden, trusted=trusted * ~hidden.listed.any(0))
    # An unlabelled edge has as many further links as the others if whole edges were listed, and 1 - rate times as many
    # if links were listed one by one. This is between the two.
    repeats = max((links.sum() / len(sizes) - 1) * np.sqrt(1 - labelling.rate.max()), 0.002)
    blend, rules = learn_blend(hidden, score, sizes.mean(0), repeats, plan.blend, plan.study, plan.inputs)
    predictor.learned = replace(learned, blend=blend, levels=learned.levels * blend.of_network)
    return replace(run, rules=rules), doubt


def _with_attributes(
    predictor: Predictor,
    regression: Regression,
    design: Design,
    edges: Ints,
    fold: Ints,
    doubt: Doubt,
    sample: RandomSample,
) -> tuple[Solution, Floats, Doubt]:
    """The correction with all that attributes add, its scores of the hidden `edges`, and the doubt that is left."""
    evidence, features = predictor.evidence, predictor.features
    # Nodes are given effects only on single layers, and only where the model of rows does not take their attributes.
    by_node = len(design.score) == len(evidence.layers) and not evidence.parallel
    outcomes = Outcomes({}, doubt, np.zeros(design.score.shape))
    if by_node and (numbers := numeric_attributes(features)):
        predictor.learned = replace(predictor.learned, correction=regression.plain.correction)
        score = predictor.all_scores()
        before = doubt.matching(evidence, reliabilities(evidence, score), sample)
        outcomes = find_outcomes(evidence, numbers, score, before, regression, edges)
        doubt = outcomes.doubt if outcomes.shifts else doubt
    shifts = outcomes.shifts
    keys = [key for key in features.attributes if by_node and key.startswith(OF_ENDS) and key not in shifts]
    solution, added, offset = regression.with_attributes(features, keys, edges, fold, outcomes.hidden)
    if added is not None:
        taught, first = np.unique(edges, return_index=True)
        design, predictor.held_out = design.with_attributes(added), (taught, added.T[first])
    score = design.score + offset + solution.correction.shift(design)
    if by_node and features.group in features.attributes:
        mean, spread = levels_of_groups(evidence, edges, score, regression.held.loss(score, regression.recording)[1])
        shifts[features.group] = (mean / 2).round(3)
        # Where cells were checked, the groups' own doubt is most of that about a layer's size.
        doubt = replace(doubt, groups=spread.round(3), size=doubt.size / (1 + regression.held.checked.any(1)))
    correction = replace(solution.correction, effects=replace(solution.correction.effects, shifts=shifts))
    return solution._replace(correction=correction), score, doubt


def _as_sample(plan: Plan, origin: dict[str, float]) -> RandomSample:
    """The checked cells, and how likely they are to be a random sample."""
    if not plan.tests or not plan.checked.any() or plan.tests[0].unit in ("respondents", "regions"):
        return RandomSample(plan.checked, 0)
    return RandomSample(plan.checked, (origin["chosen"] <= 0.5) * (1 - origin["sought"]) * (1 - origin["clustered"]))


def _hardness(score: Floats) -> float:
    """The mean share of an edge's odds that is not with its best layer, from (layers, edges) scores."""
    return float((1 - softmax(score, axis=0).max(0)).sum() / max(score.shape[1], 1))


def _shift(predictor: Predictor, kind: str) -> Floats:
    """(groups,) the standard deviation that the network gives to one kind of doubt."""
    return np.asarray(np.exp(predictor.output.layers[kind].astype(float).clip(-4, 3) - 1))


def _design(predictor: Predictor, test: Test) -> list[Floats]:
    """The arrays of the `Design` of a test's edges."""
    kept = np.isin(np.arange(len(predictor.evidence.ends)), test.edges)
    blocks = predictor.by_blocks(lambda pairs, design: [part[..., kept[pairs.edge]] for part in vars(design).values()])
    return [np.concatenate(arrays, -1) for arrays in zip(*blocks, strict=True)]


def _doubt(predictor: Predictor, labelling: Labelling, groups: Ints, origin: dict[str, float]) -> Doubt:
    """The network's doubt."""
    size, ends, error = (_shift(predictor, kind) for kind in ("size", "ends", "error"))
    # On training cases the network is too sure where labels are sought by layer, and of the error of a list. It is too
    # unsure of the sizes where checked labels lie together.
    sought, listed = origin["sought"] ** 2, labelling.learned.mean()
    size = size * (1 + sought) * (1 - origin["clustered"] * (1 - listed) / 4)
    error = error * (1 + sought / 2) * (1 + listed / 7)
    whole = float(np.exp(np.log(error).mean()))
    return Doubt(size[groups], np.e * ends[groups], whole, Classes.independent(len(groups)))
