"""How good a result expects to be, in numbers and in words, without the truth."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mux_graphdb.inference.frequency import frequency_guess
from mux_graphdb.inference.regime import recording
from mux_graphdb.model import PRESENT, Evidence, Floats, Run
from mux_graphdb.model.fit import calls

_Z = 1.645  # the range is meant to hold nine times in ten
_CHOSEN_LOW = 0.5  # even reweighted, hard observations make the rest look harder than it is
_FEW = 30  # observed edges


def own_error(evidence: Evidence, reliability: Floats) -> float:
    """The share of wrong cells, were the reliabilities right."""
    return float(np.minimum(reliability, 1 - reliability)[evidence.scored].sum() / max(evidence.scored.sum(), 1))


def assess(
    evidence: Evidence, reliability: Floats, judge: Floats, run: Run, anchored: bool = False, error_sd: float = 0.0
) -> Run:
    """`run` with the error that `reliability` has if `judge` holds the right probabilities, and with notes.

    `anchored` says that a prior on degrees tells the layers apart.
    """
    scored = evidence.scored
    cells = max(int(scored.sum()), 1)

    def wrong(guess: Floats) -> Floats:
        return np.asarray((judge + calls(guess) * (1 - 2 * judge)) * scored)

    chance = wrong(reliability)
    error = float(chance.sum() / cells)
    guessed = float(wrong(frequency_guess(evidence)).sum() / cells)
    # An edge's cells go wrong in pairs, and the few observations leave the rate itself in doubt.
    labelled = int(evidence.seen.any(1).sum())
    variance = (
        error_sd**2 + 4 * float((chance * (1 - chance)).sum()) / cells**2 + error**2 * (0.03**2 + 0.5 / (labelled + 3))
    )
    low, high = np.clip(error + np.array([-_Z, _Z]) * np.sqrt(variance), 0, 1).tolist()
    low *= _CHOSEN_LOW if run.chosen else 1
    run = replace(run, expected_error=error, expected_error_low=low, expected_error_high=high, guess_error=guessed)
    return replace(run, notes=_notes(evidence, run, labelled, anchored))


def _notes(evidence: Evidence, run: Run, labelled: int, anchored: bool) -> list[str]:
    notes = []
    if run.model == "exact":
        return []
    if run.regime == "none" and not anchored:
        notes.append(
            "With no observations the layers cannot be told apart by name: swapping their names fits just as well. "
            "Label a few edges; `mux suggest` says which."
        )
    elif evidence.aggregation == "and":
        notes.append(
            "Under AND the model takes layers to be independent, and expected_error is its own, hopeful, figure. "
            "Layers that overlap more than by chance come out too dense, unless surveys or known degrees hold them."
        )
    elif run.model == "configuration":
        notes.append("This model's reliabilities are too sure of themselves. For ones to filter on, use --model auto.")
    elif run.structure < 0.9 or run.expected_error > 0.95 * run.guess_error or labelled < 5:
        notes.append(
            "The evidence is too thin to be sure of beating a guess from the layers' frequencies. "
            "More observations would help; `mux suggest` says which."
        )
    elif labelled < _FEW:
        notes.append(f"Only {labelled} edges are observed, so this rests mostly on how networks usually behave.")
    if run.chosen:
        notes.append(
            "The observed edges are harder than the rest, as suggested ones are. They were reweighted, but "
            "expected_error is likely too high, and cross-validation on them much too high."
        )
    if run.regime == "links" and evidence.aggregation != "and":
        missed = recording(evidence, run.regime)[1]
        notes.append(
            f"The labels were taken for a random {1 - missed.min():.0%} of the links, which says nothing of an edge's "
            "other layers. If they rule those out, import them with --complete-labels."
        )
    unseen = [
        name for name, found in zip(evidence.layers, (evidence.state == PRESENT).any(0), strict=True) if not found
    ]
    if unseen and run.regime != "none":
        notes.append(
            f"No link is observed in {', '.join(unseen[:5])}{' and others' * (len(unseen) > 5)}: "
            f"little can be said there."
        )
    return notes
