"""Score a model against a truth or, without one, against observations that are hidden in turn."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mux_graphdb import progress
from mux_graphdb.errors import InputError
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.frequency import frequency_guess
from mux_graphdb.inference.regime import recognise
from mux_graphdb.inference.scores import Evaluation, compare
from mux_graphdb.inference.structured.folds import hidden_cells
from mux_graphdb.model import FLOOR, PRESENT, UNKNOWN, Evidence, Fit, Floats, Multiplex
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
    regime = recognise(evidence)
    if regime == "none":
        raise InputError(
            "There is no truth and there are no observations, so the layers cannot be told apart by name or scored."
        )
    reliability, baseline = np.zeros(evidence.shape), np.zeros(evidence.shape)
    scored = evidence.seen
    notes = ["Each fit saw fewer observations than the result did, so the result is likely a little better."]
    if regime == "links":
        scored = np.repeat(scored.any(1, keepdims=True), len(evidence.layers), 1)
        notes.append(
            "No absence is on record. A labelled edge's other cells were scored as absent, though some are links."
        )
    with progress.task("Cross-validating", folds * (1 + (regime == "nodes"))) as advance:
        for hidden, surveyed in hidden_cells(evidence, regime, folds, np.random.default_rng(options.seed)):
            if (hidden & scored).any():
                rest = replace(
                    evidence, state=np.where(hidden, UNKNOWN, evidence.state).astype(np.int8), surveyed=surveyed
                )
                reliability[hidden] = _on(fit(rest, options), evidence)[hidden]
                baseline[hidden] = frequency_guess(rest)[hidden]
            advance(1)
    evaluation = compare(evidence.layers, evidence.state == PRESENT, reliability, baseline, scored, "observations")
    return replace(evaluation, notes=tuple(notes))


def _on(found: Fit, evidence: Evidence) -> Floats:
    at = locate(found.evidence.keys, evidence.keys)
    return np.asarray(found.reliability[at] * (at >= 0)[:, None])
