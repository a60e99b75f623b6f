"""Score a model against a truth or, without one, against observations that are hidden in turn."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mux_graphdb import progress
from mux_graphdb.errors import InputError
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.frequency import frequency_guess
from mux_graphdb.inference.labelling import Labelling, labelling_of
from mux_graphdb.inference.scores import Evaluation, compare, score, tenth
from mux_graphdb.inference.structured.folds import fold_unit, split
from mux_graphdb.model import FLOOR, PRESENT, UNKNOWN, Bools, Evidence, Fit, Floats, Ints, Multiplex
from mux_graphdb.model.arrays import locate


def against_truth(found: Fit, truth: Multiplex) -> Evaluation:
    """Over the unobserved cells of the aggregate's edges or, under AND, of the pairs that reach the floor."""
    evidence, notes = found.evidence, []
    actual, scored = truth.on(evidence), evidence.scored
    if evidence.aggregation == "and":
        likely = ((found.reliability >= FLOOR) & scored).any(1, keepdims=True)
        missed = truth.member.sum() - actual[likely | ~scored].sum()
        scored = scored & likely
        notes.append(
            f"Only pairs with a reliability of {FLOOR} or more are scored. {missed:,} true links lie below that."
        )
    else:
        scored = scored & (locate(truth.keys, evidence.keys) >= 0)[:, None]  # a declared edge may have no truth
    evaluation = compare(evidence.layers, actual, found.reliability, frequency_guess(evidence), scored, "truth")
    return replace(evaluation, notes=tuple(notes))


def cross_validate(evidence: Evidence, options: FitOptions, folds: int = 5) -> Evaluation:
    """Refit without each fold of the observations, split the way that they arose, and score that fold."""
    labelling = labelling_of(evidence, options.coverage)
    if labelling.regime == "none":
        raise InputError(
            "There is no truth and there are no observations, so the layers cannot be told apart by name or scored."
        )
    notes = ["Each fit saw fewer observations than the result did, so the result is likely a little better."]
    if labelling.regime == "links" and labelling.listed.any():
        return _without_absences(evidence, labelling, options, folds, notes)
    unit, scored = fold_unit(evidence, labelling, folds, options.seed), evidence.seen & ~labelling.listed
    if unit in ("respondents", "regions"):
        notes.append(f"The labels lie together, so whole {unit} were hidden. Edges far from all labels may fare worse.")
    elif labelling.regime == "cells":
        unit = "cells"
    if labelling.regime == "links":
        scored = np.repeat(scored.any(1, keepdims=True), len(evidence.layers), 1)
        notes.append(
            "No absence is on record. A labelled edge's other cells were scored as absent, though some are links."
        )
    reliability, baseline = _refitted(evidence, options, unit, folds, scored, np.ones(evidence.shape, bool))
    evaluation = compare(evidence.layers, evidence.state == PRESENT, reliability, baseline, scored, "observations")
    return replace(evaluation, notes=tuple(notes))


def _refitted(
    evidence: Evidence, options: FitOptions, unit: str, folds: int, wanted: Bools, hideable: Bools
) -> tuple[Floats, Floats]:
    """(edges, layers) the `wanted` cells' reliabilities, and the guess from frequencies, while each was hidden."""
    reliability, baseline = np.zeros(evidence.shape), np.zeros(evidence.shape)
    if options.coverage:
        options = replace(options, coverage={name: rate * (1 - 1 / folds) for name, rate in options.coverage.items()})
    with progress.task("Cross-validating", folds * (1 + (unit == "nodes"))) as advance:
        for hidden, surveyed in split(evidence, unit, folds, options.seed):
            hidden = hidden & hideable
            if (hidden & wanted).any():
                state = np.where(hidden, UNKNOWN, evidence.state).astype(np.int8)
                rest = replace(evidence, state=state, surveyed=surveyed)
                reliability[hidden] = _on(fit(rest, options), evidence)[hidden]
                baseline[hidden] = frequency_guess(rest)[hidden]
            advance(1)
    return reliability, baseline


def _without_absences(
    evidence: Evidence, labelling: Labelling, options: FitOptions, folds: int, notes: list[str]
) -> Evaluation:
    """Score the unlabelled cells. A hidden link stands for as many unlabelled ones as its recording rate implies.

    Scoring the labelled edges would flatter the result, since they are mostly of the layers that are best recorded.
    """
    whole = fit(evidence, options)
    run, scored, labels = whole.run, evidence.scored, (evidence.state == PRESENT) & labelling.listed
    hidden, _ = _refitted(evidence, options, "cells", folds, labels, labels)

    def links(rates: list[float]) -> Floats:
        """(edges, layers) the share of links among the layer's unlabelled cells of about this reliability."""
        found = whole.reliability.copy()
        for name, rate in zip(run.recorded_layers, rates, strict=True):
            at = evidence.layer_position(name)
            if labels[:, at].any():
                tenths = tenth(whole.reliability[:, at])
                cells = np.bincount(tenths[scored[:, at]], minlength=10)
                stood_for = np.bincount(tenth(hidden[labels[:, at], at]), minlength=10) * (1 - rate) / rate
                found[:, at] = _shares(stood_for, cells)[tenths]
        return found

    guess = frequency_guess(evidence)
    evaluation = compare(evidence.layers, links(run.recording_rates), whole.reliability, guess, scored, "observations")
    notes.append(
        "No absence is on record, so these are estimates for the unlabelled cells: each hidden link stood for as many "
        f"unlabelled ones as its layer's recording rate implies. They rest on {labels.sum():,} links."
    )
    if labelling.learned.any() and scored.any():
        # Each rate is taken to the end of its range at which its layer has the most wrong cells.
        ends = [links(rates) for rates in (run.recording_rates_low, run.recording_rates_high)]
        wrong = [(np.abs(found - (whole.reliability > 0.5)) * scored).sum(0) for found in ends]
        least = score(np.where(wrong[0] > wrong[1], *ends)[scored], whole.reliability[scored]).accuracy
        notes.append(f"The rates were learned too. Within their ranges the accuracy could be as low as {least:.2f}.")
    if run.edges_to_settle:
        notes.append(f"To measure it, check {run.edges_to_settle:,} edges, chosen at random, in every layer.")
    return replace(evaluation, notes=tuple(notes))


def _shares(links: Floats, cells: Ints) -> Floats:
    """Links over cells in each tenth. Links that a tenth has no room for go to the next lower one that has."""
    kept, spare = np.zeros(len(links)), 0.0
    for at in reversed(range(len(links))):
        kept[at] = min(links[at] + spare, cells[at])
        spare += links[at] - kept[at]
    return kept / np.maximum(cells, 1)


def _on(found: Fit, evidence: Evidence) -> Floats:
    at = locate(found.evidence.keys, evidence.keys)
    return np.asarray(found.reliability[at] * (at >= 0)[:, None])
