"""Bayesian weights for the features: a Gaussian prior, the most probable weights, and Laplace's approximation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from mux_graphdb.inference.structured.context import F32
from mux_graphdb.inference.structured.features import Features
from mux_graphdb.inference.structured.patterns import Mass, Patterns
from mux_graphdb.model import Bools, Floats, Ints


@dataclass(frozen=True)
class Weights:
    """`shared` holds the cell features' weights, then the bonus's, then the log odds that a link is seen."""

    shared: Floats
    layered: Floats  # (layers, 1 + edge features): each layer's level and slopes

    def __add__(self, other: Weights) -> Weights:
        return Weights(self.shared + other.shared, self.layered + other.layered)


@dataclass(frozen=True, eq=False)
class Design:
    """Edges with their features and what is observed of them."""

    features: Features
    state: Ints  # (edges, layers)
    least: Ints
    most: Ints
    recorded: Bools  # (edges, layers) cells whose link would be listed with some chance, and an absence never

    def __getitem__(self, rows: Ints) -> Design:
        return Design(self.features[rows], self.state[rows], self.least[rows], self.most[rows], self.recorded[rows])

    @cached_property
    def patterns(self) -> Patterns:
        return Patterns(self.state, self.least, self.most)

    @cached_property
    def sloped(self) -> Floats:
        return np.column_stack([np.ones(len(self.state), F32), self.features.edges])

    @cached_property
    def bonused(self) -> Floats:
        return np.column_stack([self.sloped, self.features.crowding])

    def scores(self, weights: Weights) -> tuple[Floats, Floats]:
        cells, count = self.features.cells, len(self.features.cells)
        score = np.tensordot(weights.shared[:count].astype(F32), cells, 1) + self.sloped @ weights.layered.T.astype(F32)
        return score, self.bonused @ weights.shared[count:-1].astype(F32)

    def given_observations(self, score: Floats, bonus: Floats, seen: float) -> Mass:
        if self.recorded.any():
            missed, listed = -np.logaddexp(0, seen), -np.logaddexp(0, -seen)
            score = score + self.recorded * np.where(self.patterns.present, listed, missed)
        return self.patterns(score, bonus)

    def predict(self, weights: Weights) -> Floats:
        return np.clip(self.given_observations(*self.scores(weights), weights.shared[-1]).cells, 0, 1)


@dataclass(frozen=True, eq=False)
class Lessons:
    """Training rows: the likelihood is that of each edge's hidden cells, given those that stayed visible."""

    design: Design
    visible: Patterns
    weight: Floats | float = 1.0  # of each row, or of all

    def errors(self, weights: Weights, scale: Floats | float) -> tuple[Floats, Floats, Floats, Floats]:
        """Per edge: the log-likelihood, and its derivatives by the scores, the bonus and the odds of being seen."""
        design = self.design
        score, bonus = design.scores(weights)
        after, before = design.given_observations(score, bonus, weights.shared[-1]), self.visible(score, bonus)
        seen = (design.recorded * (design.patterns.present - expit(weights.shared[-1]) * after.cells)) @ np.ones(
            score.shape[1]
        )
        cells = ((after.cells - before.cells).T * scale).T.astype(F32)
        return (
            (after.log_weight - before.log_weight) * scale,
            cells,
            (after.several - before.several) * scale,
            seen * scale,
        )

    def gradient(self, weights: Weights) -> tuple[float, Weights]:
        likelihood, cells, several, seen = self.errors(weights, self.weight)
        design = self.design
        shared = np.concatenate(
            [np.tensordot(design.features.cells, cells, 2), several.astype(F32) @ design.bonused, [seen.sum()]]
        )
        return likelihood.sum(), Weights(shared, (cells.T @ design.sloped))

    def information(self, weights: Weights) -> tuple[Floats, Floats]:
        """The curvature, as the spread of the edges' gradients: for the shared weights, and per layer."""
        _, cells, several, seen = self.errors(weights, np.sqrt(self.weight))
        design = self.design
        each = np.column_stack(
            [np.einsum("fel,el->ef", design.features.cells, cells), several[:, None] * design.bonused, seen]
        )
        layered = np.stack([(design.sloped.T * column**2) @ design.sloped for column in cells.T]).astype(float)
        return (each.T @ each), layered


@dataclass(frozen=True)
class Prior:
    mean: Weights
    covariance: Floats  # of the shared weights
    variance: Floats  # (1 + edge features,) of the layered ones


@dataclass(frozen=True)
class Belief:
    """A Gaussian over weights, with the log of the evidence for the prior that it came from."""

    mean: Weights
    shared_root: Floats  # the covariance is root @ root.T
    layered_root: Floats  # (layers, k, k)
    evidence: float = 0.0
    iterations: int = 0

    def step(self, noise: Floats) -> Weights:
        size = len(self.shared_root)
        layered = noise[size:].reshape(self.mean.layered.shape)
        return Weights(self.shared_root @ noise[:size], np.einsum("lij,lj->li", self.layered_root, layered))

    @property
    def size(self) -> int:
        return self.mean.shared.size + self.mean.layered.size


def learn(lessons: Lessons, prior: Prior, rounds: tuple[int, ...] = (6, 8, 20)) -> Belief:
    """Between rounds the curvature is measured anew, and each slope's prior widens or narrows to what it explains."""
    weights, first, iterations = prior.mean, prior.variance, 0
    for steps in rounds:
        belief = _laplace(lessons, prior, weights)
        if iterations:
            spread = (belief.layered_root**2).sum(2)
            learned = (1 - spread / prior.variance).clip(0).sum(0)
            seen = ((weights.layered - prior.mean.layered) ** 2).sum(0)
            prior = replace(prior, variance=(seen + first) / (learned + 1))
            belief = _laplace(lessons, prior, weights)
        weights, value, done = _maximise(lessons, prior, belief, steps)
        iterations += max(done, 1)
    belief = _laplace(lessons, prior, weights)
    volume = np.linalg.slogdet(belief.shared_root)[1] + np.linalg.slogdet(belief.layered_root)[1].sum()
    volume -= (np.linalg.slogdet(prior.covariance)[1] + len(weights.layered) * np.log(prior.variance).sum()) / 2
    return replace(belief, evidence=value + volume, iterations=iterations)


def _laplace(lessons: Lessons, prior: Prior, weights: Weights) -> Belief:
    def root(precision: Floats) -> Floats:
        values, vectors = np.linalg.eigh(precision)
        return np.asarray(vectors / np.sqrt(np.maximum(values, 1e-3))[..., None, :])

    shared, layered = lessons.information(weights)
    return Belief(weights, root(shared + np.linalg.inv(prior.covariance)), root(layered + np.diag(1 / prior.variance)))


def _maximise(lessons: Lessons, prior: Prior, around: Belief, steps: int) -> tuple[Weights, float, int]:
    """L-BFGS in coordinates in which `around` is a standard normal, so that few steps suffice."""
    precision = np.linalg.inv(prior.covariance)

    def loss(point: Floats) -> tuple[float, Floats]:
        weights = around.mean + around.step(point)
        value, slope = lessons.gradient(weights)
        shared, layered = weights.shared - prior.mean.shared, weights.layered - prior.mean.layered
        value -= (shared @ precision @ shared + (layered**2 / prior.variance).sum()) / 2
        shared = around.shared_root.T @ (slope.shared - precision @ shared)
        layered = np.einsum("lij,li->lj", around.layered_root, slope.layered - layered / prior.variance)
        return -value, -np.concatenate([shared, layered.ravel()])

    found = minimize(loss, np.zeros(around.size), jac=True, method="L-BFGS-B", options={"maxiter": steps, "gtol": 0.05})
    return around.mean + around.step(found.x), -float(found.fun), int(found.nit)
