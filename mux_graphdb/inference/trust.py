"""How good a result expects to be, in numbers and in words, without the truth."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from mux_graphdb.inference.frequency import frequency_guess
from mux_graphdb.inference.labelling import Labelling
from mux_graphdb.inference.structured.model import Outcome
from mux_graphdb.model import PRESENT, Evidence, Floats, Run
from mux_graphdb.model.evidence import row_counts
from mux_graphdb.model.fit import calls

_Z = 1.645  # a range is meant to hold nine times in ten
# Labels on the hardest edges make the model too modest on the rest, by about the factor by which they are harder.
_HARMLESS_HARDNESS, _CHOSEN_LOW = 1.3, 0.4
_FEW = 30  # observed edges

# What the model cannot know of its own faults, as standard deviations: of the error, relative to it, and of the log
# odds of a recording rate.
_MISFIT, _MISFIT_IF_CLUSTERED, _MISFIT_IF_LISTED = 0.065, 0.08, 0.08
_RATE_MISFIT = 0.15
_SKEW = 1.4  # Laplace's approximation cuts off the long tail that the doubt about rates has

# A layer's size is in doubt if its rate is by this factor, in logarithms, and its share of the edges by this much.
_DOUBTFUL_RATE, _DOUBTFUL_SHARE = 0.2, 0.04
_SETTLED_SHARE = 0.03
_WHOLE = 0.9
_NOTABLY_WRONG = 0.035


def own_error(evidence: Evidence, reliability: Floats) -> float:
    """The share of wrong cells, were the reliabilities right."""
    return float(np.minimum(reliability, 1 - reliability)[evidence.scored].sum() / max(evidence.scored.sum(), 1))


def assess(
    evidence: Evidence,
    labelling: Labelling,
    reliability: Floats,
    judge: Floats,
    run: Run,
    outcome: Outcome | None = None,
    anchored: bool = False,
) -> Run:
    """`run` with the error that `reliability` has if `judge` holds the right probabilities, and with notes.

    `outcome` is the structured model's, if that is the judge.
    `anchored` says that a prior on degrees tells the layers apart.
    """
    if outcome is not None:
        labelling, run = outcome.labelling, _with_labels(evidence, run, outcome)
    scored = evidence.scored
    cells = max(int(scored.sum()), 1)

    def wrong(guess: Floats) -> Floats:
        return np.asarray((judge + calls(guess) * (1 - 2 * judge)) * scored)

    chance = wrong(reliability)
    error = float(chance.sum() / cells)
    guessed = float(wrong(frequency_guess(evidence, labelling)).sum() / cells)
    # An edge's cells go wrong in pairs, and the few observations leave the rate itself in doubt.
    labelled = int(np.count_nonzero(row_counts(evidence.seen)))
    misfit = _MISFIT**2 + run.clustered * _MISFIT_IF_CLUSTERED**2 + labelling.learned.any() * _MISFIT_IF_LISTED**2
    variance = 4 * float((chance * (1 - chance)).sum()) / cells**2 + error**2 * (misfit + 0.5 / (labelled + 3))
    if outcome is not None:
        variance += (outcome.error_sd * (_SKEW if labelling.learned.any() else 1)) ** 2
    low, high = np.clip(error + np.array([-_Z, _Z]) * np.sqrt(variance), 0, 1).tolist()
    if outcome is not None and run.chosen:
        modesty = max(outcome.hardness / _HARMLESS_HARDNESS, 1)
        excess = own_error(evidence, judge) * (1 - 1 / modesty)
        error, low = max(error - excess, error / modesty), low / modesty * _CHOSEN_LOW
    run = replace(run, expected_error=error, expected_error_low=low, expected_error_high=high, guess_error=guessed)
    return replace(run, notes=_notes(evidence, labelling, run, labelled, anchored))


def _with_labels(evidence: Evidence, run: Run, outcome: Outcome) -> Run:
    """`run` with what the structured model learned of how the labels arose."""
    labelling = outcome.labelling
    listed = np.flatnonzero(labelling.listed.any(0))
    sd = np.hypot(outcome.rate_sd, _RATE_MISFIT) * labelling.learned
    low, high = (expit(logit(labelling.rate) + side * _Z * sd) for side in (-1, 1))
    doubts = outcome.label_doubts[row_counts(evidence.seen) > 0]
    return replace(
        run,
        structure=outcome.structure,
        chosen=outcome.hardness > 1,
        clustered=outcome.unit in ("respondents", "regions"),
        wrong_labels=float(doubts.max(1).mean()),
        recorded_layers=[evidence.layers[at] for at in listed],
        recording_rates=labelling.rate[listed].tolist(),
        recording_rates_low=low[listed].tolist(),
        recording_rates_high=high[listed].tolist(),
        share_sd=(outcome.share_sd * (_SKEW if labelling.learned.any() else 1)).tolist(),
        edges_to_settle=_edges_to_settle(evidence, outcome),
    )


def _edges_to_settle(evidence: Evidence, outcome: Outcome) -> int:
    """How many more edges, checked at random, would measure the size of each layer whose size is in doubt."""
    labelling, edges = outcome.labelling, len(evidence.ends)
    doubtful = labelling.learned & (outcome.rate_sd * (1 - labelling.rate) > _DOUBTFUL_RATE)
    doubtful &= outcome.share_sd > _DOUBTFUL_SHARE
    if not doubtful.any():
        return 0
    # Of the shares within the range, that nearest to a half takes the most edges to measure.
    share, reach = outcome.reliability.mean(0), _Z * outcome.share_sd
    share = np.clip(0.5, share - reach, share + reach)[doubtful]
    needed = (share * (1 - share)).max() / _SETTLED_SHARE**2
    checked = round(labelling.checked * edges)
    return int(min(max(np.ceil((needed / (1 + needed / edges) - checked) / 10) * 10, 20), edges - checked))


def _notes(evidence: Evidence, labelling: Labelling, run: Run, labelled: int, anchored: bool) -> list[str]:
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
    notes += _label_notes(labelling, run)
    whole = np.flatnonzero((evidence.state == PRESENT).mean(0) >= _WHOLE)
    if len(whole) and evidence.aggregation != "and" and labelling.listed[:, whole[0]].any():
        notes.append(
            f"The layer {evidence.layers[whole[0]]!r} is labelled on the whole aggregate, or nearly, so it explains "
            "every edge and expected_error means little. If it only stands for an edge, leave those rows' layer blank."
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


def _label_notes(labelling: Labelling, run: Run) -> list[str]:
    notes = []
    if run.chosen:
        notes.append(
            "The observed edges are harder than the rest, as suggested ones are, so the reliabilities are too modest. "
            "expected_error allows for that, roughly. Cross-validation on such edges finds far too many errors."
        )
    if run.clustered:
        notes.append(
            "The labels lie together, as those of some respondents or of one region do. Far from them the result is "
            "less sure, and rests on their being typical. A few labels elsewhere would help; `mux suggest` says which."
        )
    if run.wrong_labels > _NOTABLY_WRONG:
        notes.append(
            f"About {run.wrong_labels:.0%} of the labelled edges seem to have a wrong label, or to be unlike all "
            "around them. They keep their labels, but count for less as evidence on the others."
        )
    if labelling.certainty < 0.9:
        taken = "listed as they happened to be known" if run.recorded_layers else "checked whatever they held"
        notes.append(
            f"There are too few absences to tell how the labels arose, and they were taken to have been {taken}. If "
            "links were listed more readily than absences, give the share that was with --coverage."
        )
    if run.recorded_layers:
        notes.append(
            "The labels were taken for a random share of each layer's links, which says nothing of an edge's other "
            "layers. If they rule those out, import them with --complete-labels."
        )
    if run.edges_to_settle:
        notes.append(
            "The labels cannot tell a small layer from a rarely labelled one, so the layers' sizes are in doubt. "
            f"Checking {run.edges_to_settle:,} edges, chosen at random, in every layer would settle it. So would "
            "--coverage, if you know what share of each layer's links has a label."
        )
    return notes
