"""The chance of an edge's labels, given the weights. docs/models.md has the equations."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, log_expit

from mux_graphdb.inference.structured.context import F32
from mux_graphdb.inference.structured.patterns import Chance, Patterns, PatternScores, chance_of
from mux_graphdb.model import UNKNOWN, Floats, Ints


class Weights(NamedTuple):
    """All that is learned from one network's labels. The last two have a row per layer, and the others are shared."""

    cell: Floats  # (cell features,) w
    tie: Floats  # (tie features, 3) u: for all of an edge's scores, for its bonus, and for its spread
    wrong: Floats  # (1,) the log odds that an edge's labels are another edge's
    rate: Floats  # (layers,) the log odds of each recording rate
    layer: Floats  # (layers, edge features) each layer's level, and then its slopes

    def flat(self) -> Floats:
        return np.concatenate([part.ravel() for part in self])

    def shaped(self, flat: Floats) -> Weights:
        """Weights of these shapes with the values of `flat`."""
        parts = np.split(flat, np.cumsum([part.size for part in self])[:-1])
        return Weights(*(values.reshape(part.shape) for values, part in zip(parts, self, strict=True)))


@dataclass(frozen=True, eq=False)
class EdgeRows:
    """Edges with their features and their labels. Each array has a row per edge."""

    prior_score: Floats  # (edges, layers)
    prior_bonus: Floats  # (edges,)
    prior_spread: Floats  # (edges,)
    cell_features: Floats  # (edges, layers, features)
    edge_features: Floats  # (edges, features); the first is 1
    tie_features: Floats  # (edges, features); the first is 1
    state: Ints  # (edges, layers)
    least: Ints
    most: Ints
    listed: Floats  # (edges, layers) the chance that a link in the cell is on record only at its recording rate

    def __len__(self) -> int:
        return len(self.state)

    def __getitem__(self, edges: Ints) -> Self:
        return replace(self, **{part.name: getattr(self, part.name)[edges] for part in fields(self)})

    @classmethod
    def join(cls, parts: list[EdgeRows]) -> EdgeRows:
        return cls(*(np.concatenate([getattr(rows, part.name) for rows in parts]) for part in fields(cls)))

    def without_features(self, odds: Floats) -> EdgeRows:
        """As a model sees them in which the layers, with these (layers,) odds, fall on the edges at random."""
        return replace(
            self,
            prior_score=np.broadcast_to(np.log(odds), self.state.shape),
            prior_bonus=np.zeros(len(self)),
            prior_spread=np.full(len(self), self.prior_spread.mean()),
            cell_features=self.cell_features[:, :, :0],
            edge_features=self.edge_features[:, :1],
            tie_features=self.tie_features[:, :1],
        )

    def with_effects(self, effects: Floats) -> EdgeRows:
        """With (edges, effects) more features of the edges."""
        if not effects.size:
            return self
        edge, tie = np.hstack([self.edge_features, effects]), np.hstack([self.tie_features, effects])
        return replace(self, edge_features=edge, tie_features=tie)

    @cached_property
    def patterns(self) -> Patterns:
        """Those that agree with the labels."""
        return Patterns(self.state, self.least, self.most)

    @cached_property
    def any_pattern(self) -> Patterns:
        """Those that agree with the aggregate."""
        return Patterns(np.full(self.state.shape, UNKNOWN), self.least, self.most)

    @cached_property
    def on_record(self) -> tuple[Floats, Floats] | None:
        """`listed` in the cells that have a label, and in those that have none. None if nothing is listed."""
        return (self.listed * self.patterns.present, self.listed * self.patterns.free) if self.listed.any() else None

    def scores(self, weights: Weights) -> PatternScores:
        shift, bonus, spread = (self.tie_features @ weights.tie.astype(F32)).T
        score = self.prior_score + self.edge_features @ weights.layer.T.astype(F32) + shift[:, None]
        score += (self.cell_features.reshape(score.size, len(weights.cell)) @ weights.cell.astype(F32)).reshape(
            score.shape
        )
        return PatternScores(score, self.prior_bonus + bonus, self.prior_spread + spread)

    def chance(self, scores: PatternScores, rate: Floats) -> Chance:
        """Of the edges' labels, at recording rates with these (layers,) log odds."""
        if self.on_record is None:
            return chance_of(self.patterns, self.any_pattern, scores)
        shown, silent = self.on_record
        return chance_of(self.patterns, self.any_pattern, scores, shown * log_expit(rate) + silent * log_expit(-rate))

    def reliability(self, weights: Weights) -> Floats:
        """(edges, layers) each cell's chance of being a link, if the edge's own labels are right."""
        return np.clip(self.chance(self.scores(weights), weights.rate).cells, 0, 1)


class Slopes(NamedTuple):
    """Per edge: the log-likelihood and its derivatives."""

    log_likelihood: Floats  # (edges,)
    score: Floats  # (edges, layers)
    tie: Floats  # (edges, 3) by all of an edge's scores at once, by its bonus, and by its spread
    rate: Floats  # (edges, layers)
    swapped: Floats  # (edges,) the probability that the labels are another edge's


@dataclass(frozen=True, eq=False)
class TrainingRows:
    """Edges whose features have not seen their labels. The likelihood is that of those, given what stayed visible."""

    rows: EdgeRows
    visible: Patterns | None  # None if all cells of every row were hidden
    importance: Floats  # (edges,) how much each counts
    other_edge: PatternScores | None = None  # of the edge whose labels a row may have; None if all labels are right

    def slopes(self, weights: Weights) -> Slopes:
        log_likelihood, by, by_rate = self._own_labels(self.rows.scores(weights), weights.rate)
        swapped = np.zeros(len(self.rows))
        if self.other_edge is not None:
            if_swapped, _, by_swapped_rate = self._if_swapped or self._own_labels(self.other_edge, weights.rate)
            wrong = if_swapped + log_expit(weights.wrong[0])
            log_likelihood = np.logaddexp(log_likelihood + log_expit(-weights.wrong[0]), wrong)
            swapped = np.exp(wrong - log_likelihood)
            by_rate = by_rate + swapped[:, None] * (by_swapped_rate - by_rate)
        by_tie = np.column_stack([by.cells @ np.ones(by.cells.shape[1]), by.bonus, by.spread])
        by_score, by_tie = ((slope * (1 - swapped)[:, None]).astype(F32) for slope in (by.cells, by_tie))
        return Slopes(log_likelihood, by_score, by_tie, by_rate, swapped)

    def _own_labels(self, scores: PatternScores, rate: Floats) -> tuple[Floats, PatternScores, Floats]:
        """The log-likelihood of the labels if edges with these scores gave them, and its slopes by scores and rates."""
        rows = self.rows
        log_likelihood, cells, by = rows.chance(scores, rate)
        if self.visible is not None:
            given = chance_of(self.visible, rows.any_pattern, scores)
            log_likelihood = log_likelihood - given.log
            by = PatternScores(*(whole - part for whole, part in zip(by, given.slopes, strict=True)))
        if rows.on_record is None:
            return log_likelihood, by, np.broadcast_to(0.0, cells.shape)
        shown, silent = rows.on_record
        return log_likelihood, by, shown * expit(-rate) - silent * cells * expit(rate)

    @cached_property
    def _if_swapped(self) -> tuple[Floats, PatternScores, Floats] | None:
        """Where nothing is listed, the chance of another edge's labels depends on no weight."""
        if self.other_edge is None or self.rows.on_record is not None:
            return None
        return self._own_labels(self.other_edge, np.zeros(0))

    def gradient(self, weights: Weights) -> tuple[float, Weights]:
        """The log-likelihood of all rows, and its gradient."""
        rows, found, importance = self.rows, self.slopes(weights), self.importance.astype(F32)
        by_score = found.score * importance[:, None]
        return float(found.log_likelihood @ importance), Weights(
            cell=by_score.ravel() @ rows.cell_features.reshape(by_score.size, -1),
            tie=rows.tie_features.T @ (found.tie * importance[:, None]),
            wrong=np.array([self._by_wrong(found, weights) @ importance]),
            rate=importance @ found.rate,
            layer=by_score.T @ rows.edge_features,
        )

    def information(self, weights: Weights, blocks: list[Ints]) -> list[Floats]:
        """The curvature, as the spread of the edges' gradients, for the weights of each block of layers.

        The first block has the shared weights too, before its layers' rates and then their levels and slopes.
        """
        rows, found, matrices = self.rows, self.slopes(weights), list[Floats]()
        for layers in blocks:
            by_layer = found.score[:, layers, None] * rows.edge_features[:, None]
            parts = [found.rate[:, layers], by_layer.reshape(len(rows), -1)]
            if not matrices:
                by_cell = (found.score[:, None] @ rows.cell_features)[:, 0]
                by_tie = (rows.tie_features[:, :, None] * found.tie[:, None]).reshape(len(rows), -1)
                parts = [by_cell, by_tie, self._by_wrong(found, weights)[:, None], *parts]
            each = np.hstack(parts, dtype=float)
            each *= np.sqrt(self.importance)[:, None]
            matrices.append(each.T @ each)
        return matrices

    def _by_wrong(self, found: Slopes, weights: Weights) -> Floats:
        return np.asarray(found.swapped - (0 if self.other_edge is None else expit(weights.wrong[0])))
