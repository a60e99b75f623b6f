"""Temporal link prediction: the links of the next time window, and how many there will be.

Each of the last windows is a training set whose features come from the windows before it. The number of links is a
weighted mean of a naive, an exponentially smoothed and a seasonal forecast.
"""

from __future__ import annotations

from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import stdtrit

from mux_graphdb import progress
from mux_graphdb.inference.link_prediction.candidates import (
    Matrix,
    ObservedGraph,
    PairAttribute,
    likely_pairs,
    pair_attributes,
)
from mux_graphdb.inference.link_prediction.ranking import MOST_POSITIVES, Ranking, TrainingSet, fit_spline_regression
from mux_graphdb.network import Bools, Evidence, Floats, Ints

_TRAINING_WINDOWS, _BACKTESTS = 6, 3  # A forecast is trained on this many windows, and backtested on this many.
_DECAYS = {"slowly faded": 0.85, "quickly faded": 0.3}  # A link's weight falls by these factors with each window.
_EMPHASIS = 0.7  # A training window's weight falls by this factor with each later one.
_MOST_COUNTED = 300  # A training window weighs as much as this many links at most.
_OWN_PAST = 0.6  # the weight of a model of a pair's own past links, which is more robust to change
_RIDGE, _OWN_RIDGE = 10.0, 2.0
_LONGEST_CYCLE = 170  # A cycle has at most this many windows, which allows for the 168 hours of a week.
_USUAL_ERROR = 0.4  # This prior error in the logarithm of a window's size has the weight of two windows.


class Forecaster:
    """Forecasts from the (edges, windows) `links` of the `evidence`. A window's forecast sees only earlier ones."""

    def __init__(self, evidence: Evidence, links: Bools) -> None:
        self.evidence = evidence
        self.links = sparse.csc_array(links, dtype=np.float32)
        self.sizes = np.diff(self.links.indptr)
        # (nodes,) the window of each one's first link
        self.first = np.full(len(evidence.nodes), len(self.sizes))
        np.minimum.at(self.first, evidence.ends, np.where(links.any(1), links.argmax(1), len(self.sizes))[:, None])
        self._training_set = cache(self._make_training_set)

    def ranking(self, window: int) -> Ranking | None:
        """Rank the pairs of nodes that had a link before this `window`. None if there is nothing to learn from."""
        before = [at for at in range(1, window) if len(self._positives(at))][-_TRAINING_WINDOWS:]
        if not before:
            return None
        with progress.task("Learning from the last windows", len(before)) as advance:
            training_sets, cycle = [], self.cycle(window)
            for at in before:
                training_sets.append(self._training_set(at, cycle))
                advance(1)
            # Windows differ by more than chance, so a large one tells little more of the next than a small one.
            counted = _MOST_COUNTED / (_MOST_COUNTED + np.array([part.positive.sum() for part in training_sets]))
            emphasis = counted * _EMPHASIS ** np.arange(len(before))[::-1]
            whole = fit_spline_regression(training_sets, _RIDGE, emphasis=emphasis)
            own = fit_spline_regression(training_sets, _OWN_RIDGE, emphasis=emphasis, first=len(_DECAYS))
            observed, rng = self._observed_before(window, cycle)

        def score(inputs: Floats) -> Floats:
            return np.asarray((1 - _OWN_PAST) * whole.log_odds(inputs) + _OWN_PAST * own.log_odds(inputs))

        return Ranking.of(observed, score, lambda ends: self._among_known(ends, window), rng)

    def size(self, window: int) -> tuple[float, float, float]:
        """The expected number of links in a `window`, and the two ends of its 90% prediction interval."""
        sizes, cycle = self.sizes[:window], self.cycle(window)
        logs = np.log(sizes[np.argmax(sizes >= 0.2 * np.median(sizes)) :] + 1.0)  # A log may start with a trickle.
        # Three forecasts are weighted by their past errors: the last window, a decayed mean, and the one a cycle ago.
        series = pd.Series(np.append(logs, np.nan))
        forecasts = pd.concat([series.shift(), series.ewm(alpha=0.3).mean().shift(), series.shift(cycle)], axis=1)
        forecasts = forecasts.ffill(axis=1).to_numpy()[1:][-31:]
        errors = forecasts[:-1] - logs[len(logs) - len(forecasts) + 1 :, None]
        weights = 1 / ((errors**2).sum(0) + 2 * _USUAL_ERROR**2) ** 2
        weights /= weights.sum()
        count = len(errors) + 2
        spread = np.sqrt((((errors @ weights) ** 2).sum() + 2 * _USUAL_ERROR**2) / count) * stdtrit(count, 0.95)
        middle, low, high = np.maximum(np.exp(forecasts[-1] @ weights + np.array([0, -spread, spread])) - 1, 0).tolist()
        return middle, low, high

    def known_share(self, window: int) -> float:
        """The share of a `window`'s links that is expected between nodes which had a link before."""
        last = range(max(window - 2, 1), window)
        return (sum(len(self._positives(at)) for at in last) + 1) / (float(self.sizes[list(last)].sum()) + 1)

    def cycle(self, window: int) -> int:
        """The period with which the links before this `window` repeat, beyond their decay, or 1 if there is none."""
        lags = np.arange(1, min(window // 2, _LONGEST_CYCLE) + 1)
        if len(lags) < 3:
            return 1
        logs = np.log(self.sizes[:window] + 1.0)
        alike = np.array([self._overlaps[:window, :window].diagonal(lag).mean() for lag in lags])
        alike *= np.exp([-np.abs(logs[lag:] - logs[:-lag]).mean() for lag in lags])
        rise = alike - np.minimum.accumulate(alike)
        return int(lags[rise.argmax()]) if rise.max() > 0.1 * alike[0] else 1

    def backtest(self) -> pd.DataFrame:
        """A backtest: a row for each of the last windows, by its position, with how its forecast did."""
        rows, size = {}, np.array([len(self.first), 1])
        for window in range(max(len(self.sizes) - _BACKTESTS, 2), len(self.sizes)):
            positive = self.evidence.keys[self._positives(window)]
            if not len(positive) or (ranking := self.ranking(window)) is None:
                continue
            decayed, (expected, low, high) = self.links[:, :window] @ 0.5 ** np.arange(window)[::-1], self.size(window)
            recent = self.evidence.keys[np.argsort(-decayed, kind="stable")[: np.count_nonzero(decayed)]]
            right = np.isin(positive, ranking.ends[: len(positive)] @ size).mean()
            by_recency = np.isin(positive, recent[: len(positive)]).mean()
            expected_right = ranking.chances(expected * self.known_share(window))[: len(positive)].mean()
            rows[window] = expected, low, high, right, expected_right, by_recency
        columns = ["expected", "low", "high", "right", "expected_right", "right_by_recency"]
        return pd.DataFrame.from_dict(rows, "index", float, columns)

    @cached_property
    def _overlaps(self) -> Floats:
        """(windows, windows) the cosine between their links."""
        lengths = np.sqrt(self.sizes + 1e-9)
        return np.asarray((self.links.T @ self.links).toarray() / lengths / lengths[:, None])

    @cached_property
    def _attributes(self) -> dict[str, PairAttribute]:
        return pair_attributes(self.evidence, np.random.default_rng(0))

    def _positives(self, window: int) -> Ints:
        """The edges that are links in this `window`, between nodes that had one before."""
        edges = self.links.indices[self.links.indptr[window] : self.links.indptr[window + 1]]
        return np.asarray(edges[self._among_known(self.evidence.ends[edges], window) > 0])

    def _among_known(self, ends: Ints, window: int) -> Floats:
        return np.asarray((self.first[ends] < window).all(1), float)

    def _decayed(self, window: int, decay: float) -> Floats:
        """(edges,) how much each was a link in the windows before this one. Later ones count more."""
        weights = np.maximum(decay ** np.arange(window)[::-1], 1e-4)
        sizes = self.sizes[:window] + 1.0
        # The sum is always that of a usual window, so that quiet and busy times are described alike.
        return np.asarray(self.links[:, :window] @ (weights * sizes.mean() / (weights @ sizes)))

    def _observed_before(self, window: int, cycle: int) -> tuple[ObservedGraph, np.random.Generator]:
        strengths = {name: self._decayed(window, decay) for name, decay in _DECAYS.items()}
        strengths["ever"] = (strengths["slowly faded"] > 0).astype(float)
        strengths["a cycle ago"] = self.links[:, [window - (cycle if cycle <= window else 1)]].toarray().ravel()
        rng, cells = np.random.default_rng(window), Matrix(self.links[:, max(window - 2, 0) : window])
        old = strengths["ever"] > 0
        likely = np.vstack([self.evidence.ends[old], likely_pairs(self.evidence, old)])
        return ObservedGraph(self.evidence, strengths, cells, self._attributes, likely, rng), rng

    def _make_training_set(self, window: int, cycle: int) -> TrainingSet:
        (observed, rng), hidden = self._observed_before(window, cycle), self.evidence.ends[self._positives(window)]
        return TrainingSet.of(observed, hidden, lambda ends: self._among_known(ends, window), MOST_POSITIVES / 3, rng)
