"""Score a model against a truth or, without one, against observations that are hidden in turn."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mux_graphdb import progress
from mux_graphdb.errors import InputError
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.folds import fold_unit, group_folds, split
from mux_graphdb.inference.frequency import frequency_guess
from mux_graphdb.inference.labelling import labelling_of
from mux_graphdb.inference.scores import Evaluation, compare
from mux_graphdb.messages import worded
from mux_graphdb.model import FLOOR, PRESENT, Bools, Evidence, Fit, Floats, Multiplex
from mux_graphdb.model.arrays import locate
from mux_graphdb.model.fit import edge_errors


def against_truth(found: Fit, truth: Multiplex, threshold: float = 0.5) -> Evaluation:
    """Over the unobserved cells of the aggregate's edges or, under AND, of the pairs that reach the floor."""
    evidence, notes = found.evidence, []
    actual, scored = truth.on(evidence), evidence.scored
    if evidence.rule.unknown_off_aggregate:
        likely = ((found.reliability >= FLOOR) & scored).any(1, keepdims=True)
        missed = truth.member.sum() - actual[likely | ~scored].sum()
        scored = scored & likely
        notes.append(
            f"Only pairs with a reliability of {FLOOR} or more are scored. {missed:,} true links lie below that."
        )
    else:
        scored = scored & (locate(truth.keys, evidence.keys) >= 0)[:, None]  # a declared edge may have no truth
    guess = frequency_guess(evidence)
    evaluation = compare(evidence.layers, actual, found.reliability, guess, scored, "truth", threshold)
    wrong = [_edge_errors(evidence, said, actual, scored) for said in (found.reliability, guess)]
    return _with_edges(evaluation, wrong, notes)


def cross_validate(evidence: Evidence, options: FitOptions, folds: int = 5, threshold: float = 0.5) -> Evaluation:
    """Refit without each fold of the observations, split the way that they arose, and score that fold."""
    labelling = labelling_of(evidence, options.coverage)
    if labelling.regime == "none":
        raise InputError(
            "There is no truth and there are no observations, so the layers cannot be told apart by name or scored."
        )
    in_groups = group_folds(evidence, folds, options.seed)[:, None] >= 0
    unit = "groups" if in_groups.any() else fold_unit(evidence, labelling, folds, options.seed)
    seen = evidence.seen & (in_groups | (unit != "groups"))
    links, scored = seen & (evidence.state == PRESENT), seen & ~labelling.listed
    named, kinds = scored, ["scores of labels"]
    if untested := not (scored & ~links).any():
        scored, named = links, np.repeat(links.any(1, keepdims=True), len(evidence.layers), 1)
        kinds.append("no absences")
    elif labelling.listed.any():
        kinds.append("checked cells")
    if unit in ("respondents", "regions", "groups"):
        kinds.append("hidden groups" if unit == "groups" else "hidden together")
    notes = worded([{"kind": kind, "unit": unit} for kind in (*kinds, "fewer labels")], "terminal")

    reliability, baseline = np.zeros(evidence.shape), np.zeros(evidence.shape)
    wrong: tuple[list[Floats], list[Floats]] = [], []
    for hidden, rest, found in _refits(evidence, options, unit, folds):
        for said, whole, errors in zip((found, frequency_guess(rest)), (reliability, baseline), wrong, strict=True):
            whole[hidden] = said[hidden]
            errors.append(_edge_errors(rest, said, links, hidden & named))
    evaluation = compare(evidence.layers, links, reliability, baseline, scored, "observations", threshold, untested)
    return _with_edges(evaluation, [*map(np.concatenate, wrong)], notes)


def _refits(evidence: Evidence, options: FitOptions, unit: str, folds: int) -> Iterator[tuple[Bools, Evidence, Floats]]:
    """Per fold that holds a label: the cells that were hidden, the evidence without them, and its reliabilities."""
    options = replace(options, missing=0)  # It changes no reliability.
    if options.coverage:
        options = replace(options, coverage={name: rate * (1 - 1 / folds) for name, rate in options.coverage.items()})
    with progress.task("Cross-validating", folds * (1 + (unit == "nodes"))) as advance:
        for fold in split(evidence, unit, folds, options.seed):
            if (fold.hidden & evidence.seen).any():
                rest = fold.rest(evidence)
                yield fold.hidden, rest, _on(fit(rest, options), evidence)
            advance(1)


def _edge_errors(evidence: Evidence, reliability: Floats, links: Bools, tested: Bools) -> Floats:
    """1 or 0 for each edge with no known link whose likeliest layer's cell is among those `tested`."""
    errors = edge_errors(evidence, reliability, np.where(tested, links, np.nan))
    return np.asarray(errors[~np.isnan(errors)])


def _with_edges(evaluation: Evaluation, wrong: list[Floats], notes: list[str]) -> Evaluation:
    """`wrong` has the edges' errors of the reconstruction, and those of the guess."""
    error, baseline = (float(errors.mean()) if len(errors) else float("nan") for errors in wrong)
    return replace(evaluation, notes=tuple(notes), edges=len(wrong[0]), edge_error=error, baseline_edge_error=baseline)


def _on(found: Fit, evidence: Evidence) -> Floats:
    at = locate(found.evidence.keys, evidence.keys)
    return np.asarray(found.reliability[at] * (at >= 0)[:, None])
