"""Supervised link prediction: a logistic regression on candidate pairs, trained on graphs with some edges held out.

A graph may lack further edges that nobody held out, so this is learning from positive and unlabelled examples (Elkan
and Noto 2008).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from mux_graphdb import progress
from mux_graphdb.inference.link_prediction.candidates import ObservedGraph, candidate_pairs
from mux_graphdb.network import Floats, Ints
from mux_graphdb.network.arrays import F32, locate

Eligibility = Callable[[Ints], Floats]  # gives the chance that each of the (pairs, 2) ends could be a positive
Score = Callable[[Floats], Floats]  # gives (pairs,) log odds from (inputs, pairs)

MOST_POSITIVES = 15_000  # All training sets together have about this many held-out edges at most.
_PAIRS_PER_POSITIVE, _LEAST_PAIRS = 15, 20_000  # the size of one training set
_PAIRS_PER_EDGE, _LEAST_SCORED = 2, 500_000  # the number of candidates that are ranked
_KNOTS = (0.2, 0.5, 0.8)
_STEPS = 30


class TrainingSet(NamedTuple):
    """The candidate pairs of one observed graph, with their features and targets."""

    inputs: Floats  # (inputs, pairs)
    positive: Floats  # (pairs,) 1 for a held-out edge
    weight: Floats  # (pairs,) how many pairs each stands for

    @classmethod
    def of(
        cls, observed: ObservedGraph, hidden: Ints, eligibility: Eligibility, most: float, rng: np.random.Generator
    ) -> TrainingSet:
        """Sample it from an `observed` graph that lacks the sorted (edges, 2) `hidden`. About the `most` are used."""
        size, parts = np.array([len(observed.degree), 1]), []
        budget = max(_PAIRS_PER_POSITIVE * len(hidden), _LEAST_PAIRS)
        for found in candidate_pairs(observed, budget, hidden, rng, most / max(len(hidden), 1)):
            kept, positive = eligibility(found.ends) > 0, locate(hidden @ size, found.ends @ size) >= 0
            parts.append((found.inputs[:, kept], positive[kept].astype(F32), found.weight[kept]))
        return cls(*map(np.hstack, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class SplineRegression:
    """A logistic regression on linear splines of each input."""

    columns: Ints  # the inputs that vary
    unit: Floats  # (columns, 1) the scale of the arcsinh that transforms each input
    centre: Floats  # (columns, 1)
    spread: Floats  # (columns, 1)
    knots: Floats  # (knots, columns, 1)
    weights: Floats  # (terms,)

    def log_odds(self, inputs: Floats) -> Floats:
        """(pairs,) the log odds of the (inputs, pairs), up to a constant."""
        return np.asarray(self.weights.astype(F32) @ self._terms(inputs))

    def _terms(self, inputs: Floats) -> Floats:
        # A value beyond the range of the training set counts as one at its border.
        values = np.clip((np.arcsinh(inputs[self.columns] / self.unit) - self.centre) / self.spread, -8, 5)
        return np.vstack([values, *(np.maximum(values - knot, 0) for knot in self.knots)], dtype=F32)


def fit_spline_regression(
    training_sets: Sequence[TrainingSet],
    penalty: float,
    ceiling: float = 1,
    emphasis: Floats | None = None,
    first: int | None = None,
) -> SplineRegression:
    """Fit by Fisher scoring. Each training set has its own intercept, so only the order of pairs carries over.

    Args:
        training_sets: what to learn from.
        penalty: on the squares of the weights.
        ceiling: the share of the edges that a graph lacks which were held out on purpose. The others look like no
            edges, and would otherwise keep all chances low.
        emphasis: (training sets,) how much each counts.
        first: use only so many of the inputs.

    Returns:
        The fitted regression.
    """
    inputs, positive, weight = map(np.hstack, zip(*training_sets, strict=True))
    sets = len(training_sets)
    source = np.repeat(np.arange(sets), [len(part.positive) for part in training_sets])
    weight = weight if emphasis is None else weight * emphasis[source]
    columns = np.flatnonzero(np.ptp(inputs[:first], axis=1) > 0)
    typical = inputs[columns][:, positive > 0]
    unit = 0.1 * np.abs(typical).mean(1, keepdims=True) + 1e-4 * np.abs(inputs[columns]).max(1, keepdims=True)
    typical = np.arcsinh(typical / unit)
    centre, spread = typical.mean(1, keepdims=True), typical.std(1, keepdims=True) + F32(0.2)
    knots = np.quantile((typical - centre) / spread, _KNOTS, axis=1, keepdims=True).astype(F32)
    terms = SplineRegression(columns, unit, centre, spread, knots, np.zeros(0))._terms(inputs)
    design = np.vstack([terms, np.arange(sets)[:, None] == source], dtype=F32)
    ridge = np.append(np.full(len(terms), penalty), np.full(sets, 1e-3))

    def loss(weights: Floats) -> tuple[float, Floats]:
        chance = expit((weights.astype(F32) @ design).astype(float))
        likelihood = np.where(positive > 0, ceiling * chance, 1 - ceiling * chance)
        return float(ridge @ weights**2 / 2 - weight @ np.log(likelihood + 1e-30)), chance

    rates = (np.bincount(source, positive, sets) + 0.5) / (np.bincount(source, weight, sets) + 1)
    weights = np.append(np.zeros(len(terms)), np.log(rates))
    value, chance = loss(weights)
    for _ in range(_STEPS):
        slope = weight * (1 - chance) / (1 - ceiling * chance + 1e-12)
        gradient = design @ (slope * (positive - ceiling * chance)).astype(F32) - ridge * weights
        scaled = design * np.sqrt(slope * ceiling * chance * (1 - chance)).astype(F32)
        step, before = np.linalg.solve(scaled @ scaled.T + np.diag(ridge), gradient), value
        for length in 0.5 ** np.arange(20):
            value, chance = loss(weights + length * step)
            if value <= before:
                break
        weights = weights + length * step
        if before - value < 0.1:
            break
    return SplineRegression(columns, unit, centre, spread, knots, weights[: len(terms)])


@dataclass(frozen=True, eq=False)
class Ranking:
    """Scored pairs, the likeliest first. With their weights they stand for all eligible pairs."""

    ends: Ints  # (pairs, 2)
    log_odds: Floats  # (pairs,) up to a constant
    weight: Floats  # (pairs,)

    @classmethod
    def of(cls, observed: ObservedGraph, score: Score, eligibility: Eligibility, rng: np.random.Generator) -> Ranking:
        """Give a `score` to the candidate pairs of the `observed` graph, as far as their `eligibility` allows."""
        parts = [(np.zeros((0, 2), np.int32), np.zeros(0, F32), np.zeros(0, F32))]
        budget = max(_PAIRS_PER_EDGE * len(observed.graph.ends), _LEAST_SCORED)
        with progress.task("Scoring pairs of nodes", 1) as advance:
            for found in candidate_pairs(observed, budget, observed.likely[:0], rng):
                kept = np.flatnonzero(room := eligibility(found.ends))
                log_odds = score(found.inputs[:, kept]) + np.log(room[kept]).astype(F32)
                parts.append((found.ends[kept].astype(np.int32), log_odds, found.weight[kept].astype(F32)))
                advance(found.progress)
        ends, log_odds, weight = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(-log_odds, kind="stable")
        return cls(ends[order], log_odds[order], weight[order])

    def chances(self, count: float) -> Floats:
        """(pairs,) the probabilities under the intercept with which `count` of all pairs are expected to be edges."""
        if not len(self.weight) or count <= 0:
            return np.zeros(len(self.weight))
        log_odds, count = self.log_odds.astype(float), min(count, 0.999 * self.weight.sum(dtype=float))
        bounds = -log_odds[0] - 60, -log_odds[-1] + 60
        shift = brentq(lambda shift: np.log(self.weight @ expit(log_odds + shift) / count), *bounds, xtol=1e-6)
        return np.asarray(expit(log_odds + shift))
