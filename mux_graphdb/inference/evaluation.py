"""Scores of a reconstruction against the truth, or by cross-validation on the observations.

The scores are accuracy, precision, recall, the area under the ROC curve, log-loss and expected calibration error.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb import progress
from mux_graphdb.errors import InputError
from mux_graphdb.inference.diagnostics import calls, edge_errors
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.folds import fold_unit, group_folds, split
from mux_graphdb.inference.labelling import frequency_guess, labelling_of
from mux_graphdb.network import FLOOR, PRESENT, Bools, Evidence, Floats, Multiplex
from mux_graphdb.network.arrays import locate
from mux_graphdb.network.run import Note

_CLIP = 1e-4  # The log-loss clips probabilities by this, so that one confident miss is not infinite.
_BINS = 10
_ROC_POINTS = 200


@dataclass(frozen=True)
class Scores:
    """How well some cells were reconstructed. A score that is undefined is NaN.

    Attributes:
        cells: how many were scored.
        accuracy: the share that is called rightly. At a threshold of 0.5, a reliability of just 0.5 is half right.
        precision: the share of links among the cells that are called links.
        recall: the share of the links that are called links.
        auc: the area under the ROC curve.
        log_loss: the mean negative log of the chance given to what is so.
        ece: the calibration error: how far reliabilities are from frequencies, over tenths of reliability.
    """

    cells: int
    accuracy: float
    precision: float
    recall: float
    auc: float
    log_loss: float
    ece: float

    def __repr__(self) -> str:
        return f"<Scores of {self.cells:,} cells: accuracy {self.accuracy:.3f}, AUC {self.auc:.3f}>"


def score(truth: Bools | Floats, reliability: Floats, threshold: float = 0.5) -> Scores:
    """Score cells against the `truth`, which may also hold the probability that each is a link."""

    def ratio(part: float, whole: float) -> float:
        return float(part / whole) if whole else float("nan")

    predicted, truth = calls(reliability, threshold), truth.astype(float)
    hits, clipped = float(predicted @ truth), np.clip(reliability, _CLIP, 1 - _CLIP)
    _, false, true = _cumulative_counts(truth, reliability)
    gaps = np.bincount(_bin_of(reliability), reliability - truth)
    return Scores(
        cells=len(truth),
        accuracy=ratio(hits + float((1 - predicted) @ (1 - truth)), len(truth)),
        precision=ratio(hits, predicted.sum()),
        recall=ratio(hits, truth.sum()),
        auc=ratio(float(np.trapezoid(true, false)), false[-1] * true[-1]),
        log_loss=ratio(-float(truth @ np.log(clipped) + (1 - truth) @ np.log1p(-clipped)), len(truth)),
        ece=ratio(np.abs(gaps).sum(), len(truth)),
    )


def roc_curve(truth: Bools | Floats, reliability: Floats) -> pd.DataFrame:
    """The false and true positive rates at each threshold, thinned to points that are evenly spaced on the curve."""
    threshold, false, true = _cumulative_counts(truth, reliability)
    false, true = false / max(false[-1], 1), true / max(true[-1], 1)
    kept = np.unique(np.searchsorted(false + true, np.linspace(0, false[-1] + true[-1], _ROC_POINTS)))
    return pd.DataFrame(
        {"threshold": threshold[kept], "false_positive_rate": false[kept], "true_positive_rate": true[kept]}
    )


def _calibration_curve(truth: Bools | Floats, reliability: Floats) -> pd.DataFrame:
    """Per tenth of reliability: its mean, and how often those cells are links."""
    cells = pd.DataFrame({"reliability": reliability, "frequency": truth.astype(float)}).groupby(_bin_of(reliability))
    return cells.mean().assign(cells=cells.size()).reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A reconstruction's scores, beside those of the guess from layer frequencies.

    Attributes:
        against: "truth", or "observations" that were hidden in turn.
        overall: the scores of all cells that were scored.
        baseline: those of the guess.
        layers: the scores of each layer.
        baseline_layers: those of the guess.
        roc: the ROC curve, with threshold, false_positive_rate and true_positive_rate.
        calibration: a row per tenth of reliability, with its mean, how often its cells are links, and their number.
        notes: what to keep in mind.
        threshold: the reliability from which a cell was called a link.
        edges: how many edges with no known link were scored.
        edge_error: the share of them whose likeliest layer is no link.
        baseline_edge_error: that of the guess.
    """

    against: str
    overall: Scores
    baseline: Scores
    layers: dict[str, Scores]
    baseline_layers: dict[str, Scores]
    roc: pd.DataFrame
    calibration: pd.DataFrame
    notes: tuple[str, ...] = ()
    threshold: float = 0.5
    edges: int = 0
    edge_error: float = float("nan")
    baseline_edge_error: float = float("nan")

    def __repr__(self) -> str:
        scores = {"accuracy": self.overall.accuracy, "AUC": self.overall.auc, "ECE": self.overall.ece}
        scores |= {"recall": self.overall.recall, "edge error": self.edge_error}
        shown = ", ".join(f"{name} {value:.3f}" for name, value in scores.items() if not np.isnan(value))
        return f"<Evaluation against the {self.against}: {shown}>"

    def __str__(self) -> str:
        methods = {
            "reconstruction": (self.overall, self.edge_error),
            "guess": (self.baseline, self.baseline_edge_error),
        }
        scores = pd.DataFrame({name: asdict(of) | {"edge_error": error} for name, (of, error) in methods.items()})
        table = scores.drop("cells").dropna(how="all").T.to_string(float_format="{:.3f}".format)
        title = f"{self.overall.cells:,} cells, against the {self.against}"
        return "\n".join([title, table, *self.notes])

    def to_dict(self) -> dict[str, Any]:
        """What `mux evaluate --json` prints.

        Returns:
            The overall scores, and the other attributes as plain values.
        """
        layers = [
            {"layer": name, **asdict(scores), "baseline": asdict(self.baseline_layers[name])}
            for name, scores in self.layers.items()
        ]
        return asdict(self.overall) | {
            "against": self.against,
            "threshold": self.threshold,
            "edges": self.edges,
            "edge_error": self.edge_error,
            "baseline": asdict(self.baseline) | {"edge_error": self.baseline_edge_error},
            "layers": layers,
            "roc": self.roc.to_dict("records"),
            "calibration": self.calibration.to_dict("records"),
            "notes": list(self.notes),
        }

    def to_frame(self) -> pd.DataFrame:
        """All scores as a table.

        Returns:
            A row per method and layer. The layer is blank in the rows over all layers.
        """
        methods = {
            "reconstruction": {"": self.overall} | self.layers,
            "frequency": {"": self.baseline} | self.baseline_layers,
        }
        return pd.DataFrame(
            {"layer": layer, "method": method, **asdict(scores[layer])}
            for layer in ("", *self.layers)
            for method, scores in methods.items()
        )


def _compare(
    layers: tuple[str, ...],
    truth: Bools | Floats,
    reliability: Floats,
    baseline: Floats,
    scored: Bools,
    against: str,
    threshold: float = 0.5,
    only_recall: bool = False,
) -> Evaluation:
    """Score the cells marked in `scored`. All arrays are (edges, layers). A list of links allows `only_recall`."""

    def scores(actual: Bools | Floats, predicted: Floats) -> Scores:
        found = score(actual, predicted, threshold)
        return Scores(found.cells, np.nan, np.nan, found.recall, np.nan, np.nan, np.nan) if only_recall else found

    def by_layer(guess: Floats) -> dict[str, Scores]:
        columns = zip(layers, truth.T, guess.T, scored.T, strict=True)
        return {name: scores(actual[kept], predicted[kept]) for name, actual, predicted, kept in columns}

    actual, predicted, points = truth[scored], reliability[scored], slice(0 if only_recall else None)
    return Evaluation(
        against=against,
        overall=scores(actual, predicted),
        baseline=scores(actual, baseline[scored]),
        layers=by_layer(reliability),
        baseline_layers=by_layer(baseline),
        roc=roc_curve(actual, predicted).iloc[points],
        calibration=_calibration_curve(actual, predicted).iloc[points],
        threshold=threshold,
    )


def _bin_of(reliability: Floats) -> np.ndarray:
    return np.asarray(np.minimum((reliability * _BINS).astype(int), _BINS - 1))


def _cumulative_counts(truth: Bools | Floats, reliability: Floats) -> tuple[Floats, Floats, Floats]:
    """Falling thresholds, from one that admits no cell, with the numbers of false and true positives at each."""
    values, at = np.unique(-reliability, return_inverse=True)
    false, true = (np.append(0.0, np.bincount(at, side, len(values)).cumsum()) for side in (1.0 - truth, 1.0 * truth))
    return np.append(np.nextafter(1, 2), -values), false, true


def against_truth(found: Fit, truth: Multiplex, threshold: float = 0.5) -> Evaluation:
    """Score the unobserved cells of the aggregate's edges or, under AND, of the pairs that reach the floor."""
    evidence, notes = found.evidence, []
    actual, scored = truth.on(evidence), evidence.scored
    if evidence.rule.unknown_off_aggregate:
        likely = ((found.reliability >= FLOOR) & scored).any(1, keepdims=True)
        missed = truth.member.sum() - actual[likely | ~scored].sum()
        scored = scored & likely
        lower = f"{missed:,} true links lie below that."
        notes.append(f"Only pairs with a reliability of {FLOOR} or more are scored. {lower}")
    else:
        scored = scored & (locate(truth.keys, evidence.keys) >= 0)[:, None]  # A declared edge may have no truth.
    guess = frequency_guess(evidence)
    evaluation = _compare(evidence.layers, actual, found.reliability, guess, scored, "truth", threshold)
    wrong = [_edge_errors(evidence, predicted, actual, scored) for predicted in (found.reliability, guess)]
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
    notes = [Note(kind, unit=unit) for kind in (*kinds, "fewer labels")]

    reliability, baseline = np.zeros(evidence.shape), np.zeros(evidence.shape)
    wrong: tuple[list[Floats], list[Floats]] = [], []
    for hidden, rest, found in _refits(evidence, options, unit, folds):
        for predicted, whole, errors in zip(
            (found, frequency_guess(rest)), (reliability, baseline), wrong, strict=True
        ):
            whole[hidden] = predicted[hidden]
            errors.append(_edge_errors(rest, predicted, links, hidden & named))
    evaluation = _compare(evidence.layers, links, reliability, baseline, scored, "observations", threshold, untested)
    return _with_edges(evaluation, [*map(np.concatenate, wrong)], notes)


def _refits(evidence: Evidence, options: FitOptions, unit: str, folds: int) -> Iterator[tuple[Bools, Evidence, Floats]]:
    """For each fold with a label: its held-out cells, the evidence without them, and the reliabilities from that."""
    options = replace(options, missing=0)  # It changes no reliability.
    if options.coverage:
        options = replace(options, coverage={name: rate * (1 - 1 / folds) for name, rate in options.coverage.items()})
    with progress.task("Cross-validating", folds * (1 + (unit == "nodes"))) as advance:
        for fold in split(evidence, unit, folds, options.seed):
            if (fold.hidden & evidence.seen).any():
                rest = fold.rest(evidence)
                found = fit(rest, options)
                at = locate(found.evidence.keys, evidence.keys)  # Under AND a fit lists other pairs.
                yield fold.hidden, rest, found.reliability[at] * (at >= 0)[:, None]
            advance(1)


def _edge_errors(evidence: Evidence, reliability: Floats, links: Bools, tested: Bools) -> Floats:
    """1 or 0 for each edge with no known link whose likeliest layer's cell is among those `tested`."""
    errors = edge_errors(evidence, reliability, np.where(tested, links, np.nan))
    return np.asarray(errors[~np.isnan(errors)])


def _with_edges(evaluation: Evaluation, wrong: list[Floats], notes: Sequence[str]) -> Evaluation:
    """Add the `notes` and the edge errors. `wrong` has those of the reconstruction, and those of the guess."""
    error, baseline = (float(errors.mean()) if len(errors) else float("nan") for errors in wrong)
    return replace(evaluation, notes=tuple(notes), edges=len(wrong[0]), edge_error=error, baseline_edge_error=baseline)
