"""One distribution over an edge's patterns of layers.

A pattern weighs exp(the scores of its links, plus a bonus if it has more than one). The empty pattern is ruled out.
An edge is also a weak tie or a strong one, which lowers or raises all its scores by a multiple of the spread.
Everything is in closed form, at a cost linear in the layers.
"""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from mux_graphdb.inference.aggregation import condition
from mux_graphdb.model import PRESENT, UNKNOWN, Floats, Ints
from mux_graphdb.model.evidence import row_counts

_LARGEST_SCORE = 25.0
_TIES = ((2 / 3, -0.7), (1 / 3, 1.4))  # the chance of a weak and of a strong tie, and its multiple of the spread


class Mass(NamedTuple):
    log_weight: Floats  # (edges,) of the patterns that agree with the cells
    cells: Floats  # (edges, layers) each cell's probability among them, and the derivative by its score
    several: Floats  # (edges,) the probability of more than one link, and the derivative by the bonus


class PatternScores(NamedTuple):
    """All that decides the distribution of some edges' patterns. Also the shape of a derivative by it."""

    cells: Floats  # (edges, layers)
    bonus: Floats  # (edges,)
    spread: Floats  # (edges,)


class Chance(NamedTuple):
    log: Floats  # (edges,) the log of the chance of the patterns that agree with some labels
    cells: Floats  # (edges, layers) each cell's probability among them
    slopes: PatternScores  # the derivatives of `log`


class Patterns:
    """The patterns that agree with some edges' known cells and, where it is given, their count."""

    def __init__(self, state: Ints, least: Ints, most: Ints) -> None:
        self.state, self.count = state, least
        self.free, self.present = (state == UNKNOWN).astype(float), (state == PRESENT).astype(float)
        self.links = row_counts(state == PRESENT)
        self.counted = np.flatnonzero(least == most)

    def __call__(self, score: Floats, bonus: Floats) -> Mass:
        score = np.clip(score, -2 * _LARGEST_SCORE, _LARGEST_SCORE, dtype=float)
        ones = np.ones(score.shape[1])
        odds = np.exp(score) * self.free
        log_all = np.log1p(odds) @ ones
        # As shares of the weight of all patterns of the free cells: those with no link, with one, and with some.
        none, some = np.exp(-log_all), -np.expm1(-log_all)
        one = none * (odds @ ones)
        boost = np.exp(np.clip(bonus, -_LARGEST_SCORE, _LARGEST_SCORE))
        lacking = self.links == 0
        several = boost * np.where(lacking, np.maximum(some - one, 0), np.where(self.links == 1, some, 1))
        total = np.maximum(several + np.where(lacking, one, none * (self.links == 1)), 1e-300)
        cells = odds / (1 + odds) * (boost / total)[:, None] + odds * (lacking * none * (1 - boost) / total)[:, None]
        cells += self.present
        several /= total
        if len(rows := self.counted):
            chance = odds[rows] / (1 + odds[rows])
            cells[rows], total[rows] = condition(chance, self.state[rows], self.count[rows], self.count[rows])
            several[rows] = 0
        return Mass(np.log(np.maximum(total, 1e-300)) + log_all + (score * self.present) @ ones, cells, several)

    def invert(self, cells: Floats) -> tuple[Floats, Floats]:
        """Scores, with no bonus, under which the cells have about these probabilities."""
        wanted = np.clip(cells, 1e-9, 1 - 1e-9)
        score, bonus = np.log(wanted), np.zeros(len(cells))
        for _ in range(40):
            found = np.clip(self(score, bonus).cells, 1e-9, 1 - 1e-9)
            score += 0.5 * np.log(wanted / found * (1 - found) / (1 - wanted))
        return score, bonus


def chance_of(agreeing: Patterns, possible: Patterns, scores: PatternScores, recording: Floats | float = 0.0) -> Chance:
    """How likely the `agreeing` patterns are among the `possible` ones.

    `recording` (edges, layers) is the log of the chance that a link in a cell has left the record that the cell has.
    """
    # With two layers the bonus already sets the chance of each pattern.
    ties = _TIES if scores.cells.shape[1] > 2 else ((1.0, 0.0),)
    parts = []
    for share, strength in ties:
        # A score that `Patterns` had to cut would lose its `recording`, and any labels would then be certain.
        score = np.clip(scores.cells + strength * scores.spread[:, None], 5 - _LARGEST_SCORE, _LARGEST_SCORE)
        after, before = agreeing(score + recording, scores.bonus), possible(score, scores.bonus)
        parts.append((np.log(share) + after.log_weight - before.log_weight, strength, after, before))
    log = reduce(np.logaddexp, [part[0] for part in parts])
    cells, by_cells, by_bonus, by_spread = (np.zeros(array.shape) for array in (scores.cells, *scores))
    for log_part, strength, after, before in parts:
        weight = np.exp(log_part - log)
        gain = (after.cells - before.cells) * weight[:, None]
        cells += after.cells * weight[:, None]
        by_cells += gain
        by_bonus += (after.several - before.several) * weight
        by_spread += gain @ np.full(gain.shape[1], strength)
    return Chance(log, cells, PatternScores(by_cells, by_bonus, by_spread))
