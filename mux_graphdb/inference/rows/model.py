"""Each row's layer, from its own values and from its pair; and a pair's cells, from its rows.

Boosted trees judge a row's values. The pair has a mix of layers, which follows from the structured model and from the
rows at its two ends, and its other rows show more of it. A logistic regression on the labelled rows weighs these.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy import sparse
from scipy.special import digamma, log_softmax, softmax

from mux_graphdb.inference.rows.inputs import row_inputs
from mux_graphdb.inference.rows.trees import Forest, grow
from mux_graphdb.model import ABSENT, PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.model.hashing import uniform
from mux_graphdb.model.rows import DIGITS
from mux_graphdb.model.tables import attribute_columns

FOLDS = 3
_MOST_CELLS = 150_000  # labelled rows times layers, of those that are learned from
_CONCENTRATIONS = (0.1, 0.3, 1.0, 3.0, 10.0, 100.0)
# Where the weights start, and stay without labels: those of `_Context.of_pairs`, and those of `_Context.of_rows`.
_OF_PAIRS, _OF_ROWS = np.array([0.3, 0.3, 0.3]), np.array([1.0, 0.0, 0.4, 0.4, 1.0])


@dataclass(frozen=True, eq=False)
class RowModel:
    inputs: list[str]
    forest: Forest
    of_pairs: Floats  # the weights that give a pair's mix, and then a bias per layer
    concentration: float  # how many rows that mix is worth, against the pair's own rows
    of_rows: Floats  # (2, weights and biases) for rows without a labelled row beside them, and for the others

    def stored(self) -> dict[str, Any]:
        return vars(self) | {"forest": vars(self.forest) | {"leaves": self.forest.leaves.round(4)}}

    @classmethod
    def of(cls, stored: dict[str, Any]) -> RowModel:
        """The reverse of `stored`, once that has been JSON."""
        forest = Forest(**{name: np.array(values) for name, values in stored["forest"].items()})
        of_pairs, of_rows = np.array(stored["of_pairs"]), np.array(stored["of_rows"])
        return cls(stored["inputs"], forest, of_pairs, stored["concentration"], of_rows)

    def predict(self, evidence: Evidence, structure: Floats, labels: list[Ints]) -> list[Floats]:
        """(rows, layers) for each of some (rows,) `labels`, from the (edges, layers) `structure` without its own."""
        found = row_inputs(evidence, labels[0], edge_folds(evidence)[evidence.row_edges])
        inputs = np.array([found.get(name, found["rows"] * np.nan) for name in self.inputs])
        own = self.forest.log_chances(inputs.reshape(-1, len(labels[0])), np.full(len(labels[0]), -1))
        return [self._chances(_Context(evidence, label, own, self.forest.start, structure)) for label in labels]

    def _chances(self, context: _Context) -> Floats:
        mix, rows = _scores(context.of_pairs(), self.of_pairs), np.arange(len(context.label))
        terms = context.of_rows(mix, self.concentration, rows, True)
        alone, beside = (_scores(terms, weights) for weights in self.of_rows)
        return np.exp(np.where(context.beside_labels[:, None], beside, alone))


class Lesson(NamedTuple):
    model: RowModel
    chances: Floats  # (rows, layers) before `as_settled`
    unlike: bool  # the labelled rows have other values than the rest


def edge_folds(evidence: Evidence) -> Ints:
    """(edges,) a pair's rows are hidden together, and with those of the other direction."""
    lots = evidence.node_hashes[evidence.ends].sum(1, dtype=np.uint64)
    return (uniform(lots, 11) * FOLDS).astype(int)


def learn(evidence: Evidence, structure: Floats) -> Lesson:
    """From the labelled rows. `structure` (edges, layers) has each edge's reliabilities without its own labels."""
    label, edge, size = evidence.row_labels, evidence.row_edges, len(evidence.layers)
    fold, taught = edge_folds(evidence)[edge], np.flatnonzero(label >= 0)
    taught = taught[np.argsort(uniform(evidence.rows["key"].to_numpy()[taught], 12))[: max(_MOST_CELLS // size, 4000)]]
    found = row_inputs(evidence, label, fold)
    names = [name for name, values in found.items() if pd.Series(values[taught]).nunique(dropna=False) > 1]
    inputs = np.array([found[name] for name in names]).reshape(-1, len(label))
    forest = grow(inputs[:, taught], label[taught], fold[taught], FOLDS, size)
    own = forest.log_chances(inputs, np.where(label >= 0, fold, -1))
    context = _Context(evidence, label, own, forest.start, structure)

    of_pairs = _regress([term[edge[taught]] for term in context.of_pairs()], label[taught], _OF_PAIRS)
    mix = _scores(context.of_pairs(), of_pairs)

    def loss(concentration: float) -> float:
        terms = context.of_rows(mix, concentration, taught, True)
        chances = log_softmax(terms[0] + terms[3], 1)[np.arange(len(taught)), label[taught]]
        return float(np.log(concentration) ** 2 / 4 - chances.sum())

    concentration, weights = min(_CONCENTRATIONS, key=loss), list[Floats]()
    for rows, shown in ((taught, False), (taught[context.beside_labels[taught]], True)):
        start = weights[0][: len(_OF_ROWS)] if weights else _OF_ROWS
        weights.append(_regress(context.of_rows(mix, concentration, rows, shown), label[rows], start))
    model = RowModel(names, forest, of_pairs, concentration, np.array(weights))
    sides = [np.exp(own[side]) for side in (label >= 0, label < 0) if side.any()]
    gap, chance = np.abs(sides[0].mean(0) - sides[-1].mean(0)).sum() / 2, sum(len(side) ** -0.5 for side in sides)
    return Lesson(model, model._chances(context), bool(gap > 0.05 + chance))


def as_settled(evidence: Evidence, chances: Floats) -> Floats:
    """(rows, layers) `chances`, with each label kept, and with all that is known of the rows' cells."""
    label, edge = evidence.row_labels, evidence.row_edges
    known, settled = np.eye(len(evidence.layers))[label] * (label >= 0)[:, None], evidence.settled
    possible = (settled != ABSENT)[edge] * (label < 0)[:, None]
    chances = _normalised((chances + 1e-9) * possible)
    # A link that no labelled row accounts for must be some other row's.
    owed = (settled == PRESENT) & (_per_edge(evidence, known) == 0)
    some = -np.expm1(_per_edge(evidence, np.log1p(-np.minimum(chances, 1 - 1e-12))))
    due = np.where(owed[edge], chances / np.maximum(some[edge], 1e-12), 0)
    chances = due + _normalised(chances * ~owed[edge]) * np.maximum(1 - due.sum(1, keepdims=True), 0)
    return np.asarray(
        np.minimum(_normalised(chances), 1 - 10.0**-DIGITS * (possible.sum(1) > 1)[:, None]) + known
    ).round(DIGITS)


def opinion(evidence: Evidence, chances: Floats, settled: Floats) -> Floats:
    """(rows, layers) the `settled` chances of the unlabelled rows, and for the others their `chances` with no label."""
    return np.where(evidence.row_labels[:, None] >= 0, chances.round(DIGITS), settled)


def cells_of(evidence: Evidence, chances: Floats, concentration: float) -> Floats:
    """(edges, layers) the chance that some row is in each layer.

    The rows of a pair share its mix, so n rows that are all in doubt count as fewer, as in a beta-binomial.
    """
    doubt, first = chances * (1 - chances), np.searchsorted(evidence.row_edges, np.arange(len(evidence.ends)))
    count = np.maximum(_per_edge(evidence, doubt) / np.maximum(np.maximum.reduceat(doubt, first), 1e-12), 1)
    known = concentration + np.bincount(evidence.row_edges, evidence.row_labels >= 0)[:, None]
    worth = known * (digamma(known + count) - digamma(known)) / count
    some = -np.expm1(worth * _per_edge(evidence, np.log1p(-np.minimum(chances, 1 - 1e-12))))
    some = np.clip(np.maximum(some, np.maximum.reduceat(chances, first)), 1e-9, 1 - 1e-7)
    return np.where(evidence.settled == UNKNOWN, some, evidence.settled)


def row_error(evidence: Evidence, chances: Floats) -> float:
    """The share of the unlabelled rows that is expected not to be in its likeliest layer."""
    unlabelled = evidence.row_labels < 0
    return float((1 - chances[unlabelled].max(1)).sum() / max(unlabelled.sum(), 1))


class _Context:
    """What is known around each row, apart from its own label."""

    def __init__(self, evidence: Evidence, label: Ints, own: Floats, usual: Floats, structure: Floats) -> None:
        self.evidence, self.label, self.edge, self.structure = evidence, label, evidence.row_edges, structure
        self.lift, self.usual = own - usual, np.exp(usual)
        self.known = np.eye(len(usual), dtype=np.float32)[label] * (label >= 0)[:, None]
        self.beside_labels: Bools = np.bincount(self.edge, label >= 0)[self.edge] > (label >= 0)
        # Labelled rows of the same pair with the very same number, as a salary has each month.
        self.twins = np.zeros(self.known.shape, np.float32)
        for name in ("weight", *attribute_columns(evidence.rows)):
            if (column := evidence.rows[name]).dtype.kind == "f" and column.nunique() > 20:
                group = column.groupby([self.edge, column], dropna=False).ngroup().to_numpy()
                self.twins += (_sums(group, self.known)[group] - self.known) * column.notna().to_numpy()[:, None]

    def of_pairs(self) -> list[Floats]:
        """(edges, layers) logarithms: of the structure's reliabilities, and of the mix at each end."""
        evidence, guess = self.evidence, np.where(self.label[:, None] >= 0, self.known, np.exp(self.lift) * self.usual)
        mix = _normalised(_per_edge(evidence, guess))
        at_sides = evidence.at_sides(mix)
        ends = [_normalised(np.maximum(at_sides[side] - mix, 0) + self.usual) for side in evidence.sides.T]
        terms = [np.log(term / self.usual) for term in ends]
        return [np.log(self.structure + 1e-4), *(terms if evidence.directed else [sum(terms) / 2] * 2)]

    def of_rows(self, mix: Floats, concentration: float, rows: Ints, shown: bool) -> list[Floats]:
        """(rows, layers) logarithms, for these `rows`, with the labels of their pairs `shown` or hidden.

        They are the lift from its own values; its pair's `mix`; that with the pair's other labels; with all its other
        rows; and the labels of its twins.
        """
        edge, known = self.edge, self.known * shown
        guess = np.where(known.any(1, keepdims=True), known, softmax(self.lift + mix[edge], 1))
        prior = concentration * np.exp(mix[edge[rows]])
        others = [np.maximum(_per_edge(self.evidence, said)[edge[rows]] - said[rows], 0) for said in (known, guess)]
        with_others = [np.log(prior + counts + 1e-9) for counts in others]
        return [self.lift[rows], mix[edge[rows]], *with_others, np.log1p(self.twins[rows]) * shown]


def _regress(terms: list[Floats], label: Ints, start: Floats) -> Floats:
    """A weight for each of the (rows, layers) `terms`, and then a bias per layer, by maximum posterior."""
    size, stack = terms[0].shape[1], np.array(terms, float)
    truth, centre = np.eye(size)[label], np.append(start, np.zeros(size))
    strength = np.append(np.full(len(start), 8.0), np.full(size, 1.0))

    def objective(point: Floats) -> tuple[float, Floats]:
        score = _scores(stack, point)
        slope, moved = np.exp(score) - truth, point - centre
        gradient = np.append(np.tensordot(stack, slope, 2), slope.sum(0)) + strength * moved
        return float(strength @ moved**2 / 2 - (score * truth).sum()), gradient

    return np.asarray(scipy.optimize.minimize(objective, centre, jac=True, method="L-BFGS-B").x)


def _scores(terms: list[Floats] | Floats, weights: Floats) -> Floats:
    return np.asarray(log_softmax(sum(map(np.multiply, weights, terms)) + weights[len(terms) :], 1))


def _per_edge(evidence: Evidence, values: Floats) -> Floats:
    return _sums(evidence.row_edges, values)


def _sums(group: Ints, values: Floats) -> Floats:
    return np.asarray(sparse.csc_array((np.ones(len(group)), group, np.arange(len(group) + 1))) @ values)


def _normalised(values: Floats) -> Floats:
    return np.asarray(values / np.maximum(values.sum(1, keepdims=True), 1e-300))
