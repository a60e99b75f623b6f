"""One distribution over an edge's patterns of layers.

A pattern weighs exp(the scores of its links, plus a bonus if it has more than one). The empty pattern is ruled out.
Everything is in closed form, at a cost linear in the layers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mux_graphdb.inference.aggregation import condition
from mux_graphdb.model import PRESENT, UNKNOWN, Floats, Ints
from mux_graphdb.model.evidence import row_counts

_LARGEST_SCORE = 25.0


class Mass(NamedTuple):
    log_weight: Floats  # (edges,) of the patterns that agree with the cells
    cells: Floats  # (edges, layers) each cell's probability among them, and the derivative by its score
    several: Floats  # (edges,) the probability of more than one link, and the derivative by the bonus


class Patterns:
    """The patterns that agree with some edges' known cells and, where it is given, their count."""

    def __init__(self, state: Ints, least: Ints, most: Ints) -> None:
        self.state, self.count = state, least
        self.free, self.present = (state == UNKNOWN).astype(float), (state == PRESENT).astype(float)
        self.links = row_counts(state == PRESENT)
        self.counted = np.flatnonzero(least == most)

    def __call__(self, score: Floats, bonus: Floats) -> Mass:
        score = np.clip(score, -_LARGEST_SCORE, _LARGEST_SCORE, dtype=float)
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
