"""How well reliabilities match what is so."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.model import Bools, Floats
from mux_graphdb.model.fit import calls

_CLIP = 1e-4  # of the log-loss, so that one confident miss is not infinite
_BINS = 10
_ROC_POINTS = 200


@dataclass(frozen=True)
class Scores:
    """At a threshold of 0.5, where a reliability of exactly 0.5 is half right. An undefined score is NaN."""

    cells: int
    accuracy: float
    precision: float
    recall: float
    auc: float
    log_loss: float
    ece: float


def score(truth: Bools | Floats, reliability: Floats) -> Scores:
    """`truth` may hold, for each cell, the share of such cells that are links."""

    def ratio(part: float, whole: float) -> float:
        return float(part / whole) if whole else float("nan")

    said, truth = calls(reliability), truth.astype(float)
    hits, clipped = float(said @ truth), np.clip(reliability, _CLIP, 1 - _CLIP)
    _, false, true = _sweep(truth, reliability)
    gaps = np.bincount(tenth(reliability), reliability - truth)
    return Scores(
        cells=len(truth),
        accuracy=ratio(hits + float((1 - said) @ (1 - truth)), len(truth)),
        precision=ratio(hits, said.sum()),
        recall=ratio(hits, truth.sum()),
        auc=ratio(float(np.trapezoid(true, false)), false[-1] * true[-1]),
        log_loss=ratio(-float(truth @ np.log(clipped) + (1 - truth) @ np.log1p(-clipped)), len(truth)),
        ece=ratio(np.abs(gaps).sum(), len(truth)),
    )


def roc_curve(truth: Bools | Floats, reliability: Floats) -> pd.DataFrame:
    """The rates of calling each cell at or above a threshold a link, thinned evenly along the curve."""
    threshold, false, true = _sweep(truth, reliability)
    false, true = false / max(false[-1], 1), true / max(true[-1], 1)
    kept = np.unique(np.searchsorted(false + true, np.linspace(0, false[-1] + true[-1], _ROC_POINTS)))
    return pd.DataFrame(
        {"threshold": threshold[kept], "false_positive_rate": false[kept], "true_positive_rate": true[kept]}
    )


def calibration_curve(truth: Bools | Floats, reliability: Floats) -> pd.DataFrame:
    """Per tenth of reliability: its mean, and how often those cells are links."""
    cells = pd.DataFrame({"reliability": reliability, "frequency": truth.astype(float)}).groupby(tenth(reliability))
    return cells.mean().assign(cells=cells.size()).reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A reconstruction's scores, beside those of the guess from layer frequencies."""

    against: str  # "truth" or "observations"
    overall: Scores
    baseline: Scores
    layers: dict[str, Scores]
    baseline_layers: dict[str, Scores]
    roc: pd.DataFrame
    calibration: pd.DataFrame
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        layers = [
            {"layer": name, **asdict(scores), "baseline": asdict(self.baseline_layers[name])}
            for name, scores in self.layers.items()
        ]
        return asdict(self.overall) | {
            "against": self.against,
            "baseline": asdict(self.baseline),
            "layers": layers,
            "roc": self.roc.to_dict("records"),
            "calibration": self.calibration.to_dict("records"),
            "notes": list(self.notes),
        }

    def to_frame(self) -> pd.DataFrame:
        """A row per method and layer; the layer is blank in the rows over all layers."""
        methods = {
            "reconstruction": {"": self.overall} | self.layers,
            "frequency": {"": self.baseline} | self.baseline_layers,
        }
        return pd.DataFrame(
            {"layer": layer, "method": method, **asdict(scores[layer])}
            for layer in ("", *self.layers)
            for method, scores in methods.items()
        )


def compare(
    layers: tuple[str, ...], truth: Bools | Floats, reliability: Floats, baseline: Floats, scored: Bools, against: str
) -> Evaluation:
    """Score the cells marked in `scored`. All arrays are (edges, layers)."""

    def by_layer(guess: Floats) -> dict[str, Scores]:
        return {name: score(truth[scored[:, at], at], guess[scored[:, at], at]) for at, name in enumerate(layers)}

    actual, said = truth[scored], reliability[scored]
    return Evaluation(
        against=against,
        overall=score(actual, said),
        baseline=score(actual, baseline[scored]),
        layers=by_layer(reliability),
        baseline_layers=by_layer(baseline),
        roc=roc_curve(actual, said),
        calibration=calibration_curve(actual, said),
    )


def tenth(reliability: Floats) -> np.ndarray:
    return np.asarray(np.minimum((reliability * _BINS).astype(int), _BINS - 1))


def _sweep(truth: Bools | Floats, reliability: Floats) -> tuple[Floats, Floats, Floats]:
    """Falling thresholds, from one that admits nothing, with the false and the true cells at or above each."""
    values, at = np.unique(-reliability, return_inverse=True)
    false, true = (np.append(0.0, np.bincount(at, side, len(values)).cumsum()) for side in (1.0 - truth, 1.0 * truth))
    return np.append(np.nextafter(1, 2), -values), false, true
