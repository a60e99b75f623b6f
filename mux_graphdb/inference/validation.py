"""Score a model against a truth or, without one, against observations that are hidden in turn."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mux_graphdb import progress
from mux_graphdb.errors import InputError
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.frequency import frequency_guess
from mux_graphdb.inference.labelling import Labelling, labelling_of
from mux_graphdb.inference.scores import Evaluation, compare, score, tenth
from mux_graphdb.inference.structured.folds import fold_unit, split
from mux_graphdb.model import FLOOR, PRESENT, UNKNOWN, Bools, Evidence, Fit, Floats, Multiplex
from mux_graphdb.model.arrays import locate
from mux_graphdb.model.fit import calls


def against_truth(found: Fit, truth: Multiplex, threshold: float = 0.5) -> Evaluation:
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
    evaluation = compare(
        evidence.layers, actual, found.reliability, frequency_guess(evidence), scored, "truth", threshold
    )
    return replace(evaluation, notes=tuple(notes))


def cross_validate(evidence: Evidence, options: FitOptions, folds: int = 5, threshold: float = 0.5) -> Evaluation:
    """Refit without each fold of the observations, split the way that they arose, and score that fold."""
    labelling = labelling_of(evidence, options.coverage)
    if labelling.regime == "none":
        raise InputError(
            "There is no truth and there are no observations, so the layers cannot be told apart by name or scored."
        )
    notes = ["Each fit saw fewer observations than the result did, so the result is likely a little better."]
    if labelling.regime == "links" and labelling.listed.any():
        return _without_absences(evidence, labelling, options, folds, notes, threshold)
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
    reliability, baseline = np.zeros(evidence.shape), np.zeros(evidence.shape)
    for hidden, rest, found in _refits(evidence, options, unit, folds, np.ones(evidence.shape, bool)):
        reliability[hidden], baseline[hidden] = found[hidden], frequency_guess(rest)[hidden]
    evaluation = compare(
        evidence.layers, evidence.state == PRESENT, reliability, baseline, scored, "observations", threshold
    )
    return replace(evaluation, notes=tuple(notes))


def _refits(
    evidence: Evidence, options: FitOptions, unit: str, folds: int, hideable: Bools
) -> Iterator[tuple[Bools, Evidence, Floats]]:
    """Per fold that holds a label: the cells that were hidden, the evidence without them, and its reliabilities."""
    if options.coverage:
        options = replace(options, coverage={name: rate * (1 - 1 / folds) for name, rate in options.coverage.items()})
    with progress.task("Cross-validating", folds * (1 + (unit == "nodes"))) as advance:
        for hidden, surveyed in split(evidence, unit, folds, options.seed):
            hidden = hidden & hideable
            if (hidden & evidence.seen).any():
                state = np.where(hidden, UNKNOWN, evidence.state).astype(np.int8)
                rest = replace(evidence, state=state, surveyed=surveyed)
                yield hidden, rest, _on(fit(rest, options), evidence)
            advance(1)


def _without_absences(
    evidence: Evidence, labelling: Labelling, options: FitOptions, folds: int, notes: list[str], threshold: float
) -> Evaluation:
    """Score the unlabelled cells. A hidden link stands for as many unlabelled ones as its recording rate implies.

    Scoring the labelled edges would flatter the result, since they are mostly of the layers that are best recorded.
    """
    whole = fit(evidence, options)
    run, scored, labels = whole.run, evidence.scored, (evidence.state == PRESENT) & labelling.listed
    # Per layer and tenth of reliability: the hidden links, and the unlabelled cells of an average refit.
    hidden_links, cells = np.zeros((2, len(evidence.layers), 10))
    for hidden, _, found in _refits(evidence, options, "cells", folds, labels):
        np.add.at(hidden_links, (np.nonzero(hidden)[1], tenth(found[hidden])), 1)
        np.add.at(cells, (np.nonzero(scored)[1], tenth(found[scored])), 1)
    cells *= (scored.sum(0) / np.maximum(cells.sum(1), 1))[:, None]

    def links(rates: list[float]) -> Floats:
        """(edges, layers) the share of links among the layer's unlabelled cells of about this reliability."""
        found = whole.reliability.copy()
        for name, rate in zip(run.recorded_layers, rates, strict=True):
            at = evidence.layer_position(name)
            if labels[:, at].any():
                shares, tenths = _shares(hidden_links[at] * (1 - rate) / rate, cells[at]), tenth(found[:, at])
                found[:, at] = np.where(cells[at, tenths] > 0, shares[tenths], found[:, at])
        return found

    guess = frequency_guess(evidence)
    evaluation = compare(
        evidence.layers, links(run.recording_rates), whole.reliability, guess, scored, "observations", threshold
    )
    notes.append(
        "No absence is on record, so these are estimates for the unlabelled cells: each hidden link stood for as many "
        f"unlabelled ones as its layer's recording rate implies. They rest on {labels.sum():,} links."
    )
    if labelling.learned.any() and scored.any():
        # Each rate is taken to the end of its range at which its layer has the most wrong cells.
        ends = [links(rates) for rates in (run.recording_rates_low, run.recording_rates_high)]
        wrong = [(np.abs(found - calls(whole.reliability, threshold)) * scored).sum(0) for found in ends]
        least = score(np.where(wrong[0] > wrong[1], *ends)[scored], whole.reliability[scored], threshold).accuracy
        notes.append(f"The rates were learned too. Within their ranges the accuracy could be as low as {least:.2f}.")
    if run.edges_to_settle:
        notes.append(f"To measure it, check {run.edges_to_settle:,} edges, chosen at random, in every layer.")
    return replace(evaluation, notes=tuple(notes))


def _shares(links: Floats, cells: Floats) -> Floats:
    """Links over cells in each tenth. Links that a tenth has no room for go to the next lower one that has."""
    kept, spare = np.zeros(len(links)), 0.0
    for at in reversed(range(len(links))):
        kept[at] = min(links[at] + spare, cells[at])
        spare += links[at] - kept[at]
    return kept / np.maximum(cells, 1e-9)


def _on(found: Fit, evidence: Evidence) -> Floats:
    at = locate(found.evidence.keys, evidence.keys)
    return np.asarray(found.reliability[at] * (at >= 0)[:, None])
