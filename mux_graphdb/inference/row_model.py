"""A classifier of parallel rows, such as a pair's payments or calls, each of which is in one layer.

It stacks three predictors in a multinomial logistic regression (Wolpert 1992). The attribute learner scores the row's
own values. The structured model and the rows at the two ends give the pair's mix of layers. The pair's other rows
update that mix as they would a Dirichlet prior. A cell is a link if some row is in its layer.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import scipy
from scipy import sparse
from scipy.special import digamma, log_softmax, softmax

from mux_graphdb.inference.attribute_learner import FOLDS, Learner, added_log_odds, edge_folds, learn
from mux_graphdb.inference.features import AGAINST, REPEATS, ROWS, Features
from mux_graphdb.network import ABSENT, PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.network.arrays import uniform
from mux_graphdb.network.attribute_types import attribute_type
from mux_graphdb.network.row_identity import DIGITS, row_hashes
from mux_graphdb.network.tables import ATTRIBUTE, TIMING, attribute_columns

ROW_FOLDS = 3
_MOST_CELLS = 150_000  # The training set has at most this many rows times layers.
_CONCENTRATIONS = (0.1, 0.3, 1.0, 3.0, 10.0, 100.0)
# The prior means of the weights on the terms of `RowContext.of_pairs` and of `RowPredictors.terms`.
_OF_PAIRS, _OF_ROWS = np.array([0.3, 0.3, 0.3]), np.array([1.0, 0.0, 0.4, 0.4, 1.0])


@dataclass(frozen=True, eq=False)
class RowModel:
    """The fitted classifier."""

    learner: Learner
    usual: Floats  # (layers,) the logarithm of each one's share of the labels
    of_pairs: Floats  # the weights that give a pair's mix, and then a bias per layer
    concentration: float  # the weight of that mix as a Dirichlet prior, in rows
    of_rows: Floats  # (2, weights and biases) for rows without a labelled row beside them, and for the others

    @classmethod
    def of(cls, stored: dict[str, Any]) -> RowModel:
        """Rebuild it from its fields as JSON gave them back."""
        usual, of_pairs, of_rows = (np.array(stored[name]) for name in ("usual", "of_pairs", "of_rows"))
        return cls(Learner.of(stored["learner"]), usual, of_pairs, stored["concentration"], of_rows)

    def predict(self, evidence: Evidence, structure: Floats, labels: list[Ints]) -> list[Floats]:
        """(rows, layers) the chances under each of some (rows,) `labels`. `structure` is as for `fit_rows`."""
        rows = np.arange(len(evidence.rows))
        (added,) = added_log_odds([self.learner], row_features(evidence), rows, len(self.usual))
        return [self.chances(RowContext(evidence, label, added, self.usual, structure)) for label in labels]

    def chances(self, context: RowContext) -> Floats:
        """(rows, layers) the chances of all rows in a `context`."""
        mix = weighted_scores(context.of_pairs(), self.of_pairs)
        return self.predict_from(context.of_rows(mix, np.arange(len(context.label))))

    def predict_from(self, predictors: RowPredictors) -> Floats:
        alone, beside = (weighted_scores(predictors.terms(self.concentration), weights) for weights in self.of_rows)
        return np.exp(np.where(predictors.beside_labels[:, None], beside, alone))


def fit_rows(evidence: Evidence, structure: Floats) -> tuple[RowModel, Floats, bool]:
    """Fit to the labelled rows. `structure` (edges, layers) has each edge's reliabilities without its own labels.

    Returns:
        The model, its (rows, layers) chances before `as_settled`, and whether the labelled rows are unlike the rest.
    """
    label, edge, size = evidence.row_labels, evidence.row_edges, len(evidence.layers)
    fold, training = _folds(evidence), np.flatnonzero(label >= 0)
    order = np.argsort(uniform(evidence.rows["key"].to_numpy()[training], 12))
    training = training[order[: max(_MOST_CELLS // size, 4000)]]
    truth, features = np.eye(size)[label[training]], row_features(evidence)
    usual = np.log((truth.sum(0) + 0.5) / (len(truth) + 0.5 * size))

    def own_loss(score: Floats) -> tuple[float, Floats]:
        logs = log_softmax(score, 1)
        return float(-(logs * truth).sum()), np.exp(logs) - truth

    fitted = learn(features, training, truth, np.tile(usual, (len(truth), 1)), own_loss, fold[training])
    added, *by_fold = added_log_odds([fitted.learner, *fitted.by_fold], features, np.arange(len(label)), size)
    training = training[np.argsort(fold[training], kind="stable")]

    def held_out() -> Iterator[tuple[RowContext, Ints]]:
        """Each fold's rows, with the context that is known without its labels. Other rows' guesses would leak them."""
        for at, own in enumerate(by_fold):
            context = RowContext(evidence, np.where(fold == at, -1, label), own, usual, structure)
            yield context, training[fold[training] == at]

    of_pairs = np.hstack([[term[edge[rows]] for term in context.of_pairs()] for context, rows in held_out()])
    of_pairs = _regress(list(of_pairs), label[training], _OF_PAIRS)
    parts = [context.of_rows(weighted_scores(context.of_pairs(), of_pairs), rows) for context, rows in held_out()]
    predictors = RowPredictors(*map(np.concatenate, zip(*parts, strict=True)))

    def loss(concentration: float) -> float:
        terms = predictors.terms(concentration)
        chances = log_softmax(terms[0] + terms[3], 1)[np.arange(len(training)), label[training]]
        return float(np.log(concentration) ** 2 / 4 - chances.sum())

    concentration = min(_CONCENTRATIONS, key=loss)
    terms, weights = predictors.terms(concentration), list[Floats]()
    for rows in (np.ones(len(training), bool), ~predictors.beside_labels, predictors.beside_labels):
        start = weights[0] if weights else _OF_ROWS
        weights.append(_regress([term[rows] for term in terms], label[training[rows]], start))
    model = RowModel(fitted.learner, usual, of_pairs, concentration, np.array(weights[1:]))
    chances = model.chances(RowContext(evidence, label, added, usual, structure))
    chances[training] = model.predict_from(predictors)
    # A covariate shift shows as other mean predictions for the labelled rows than for the rest.
    samples = [softmax(own + usual, 1) for own in (fitted.out_of_fold, added[label < 0]) if len(own)]
    gap = np.abs(samples[0].mean(0) - samples[-1].mean(0)).sum() / 2
    return model, chances, bool(gap > 0.05 + sum(len(sample) ** -0.5 for sample in samples))


def _folds(evidence: Evidence) -> Ints:
    """(rows,) each one's fold. A pair whose rows all have labels is held out whole, to resemble an unlabelled pair."""
    edge, alone = evidence.row_edges, uniform(row_hashes(evidence.rows), 11) * FOLDS
    whole = np.bincount(edge, evidence.row_labels < 0)[edge] == 0
    return np.where(whole, edge_folds(evidence)[edge], alone.astype(int))


def as_settled(evidence: Evidence, chances: Floats) -> Floats:
    """Make (rows, layers) `chances` agree with the rows' labels, and with all that is known of their cells."""
    label, edge = evidence.row_labels, evidence.row_edges
    known, settled = np.eye(len(evidence.layers))[label] * (label >= 0)[:, None], evidence.settled
    possible = (settled != ABSENT)[edge] * (label < 0)[:, None]
    chances = _normalised((chances + 1e-9) * possible)
    # A link that no labelled row accounts for must be some other row's.
    unexplained = (settled == PRESENT) & (_per_edge(evidence, known) == 0)
    some = -np.expm1(_per_edge(evidence, np.log1p(-np.minimum(chances, 1 - 1e-12))))
    required = np.where(unexplained[edge], chances / np.maximum(some[edge], 1e-12), 0)
    chances = required + _normalised(chances * ~unexplained[edge]) * np.maximum(1 - required.sum(1, keepdims=True), 0)
    ceiling = 1 - 10.0**-DIGITS * (possible.sum(1) > 1)[:, None]  # Rounding must not make an open row certain.
    return np.asarray(np.minimum(_normalised(chances), ceiling) + known).round(DIGITS)


def out_of_fold_chances(evidence: Evidence, chances: Floats, settled: Floats) -> Floats:
    """(rows, layers) the `settled` chances of the unlabelled rows, and the out-of-fold `chances` of the others."""
    return np.where(evidence.row_labels[:, None] >= 0, chances.round(DIGITS), settled)


def cells_of(evidence: Evidence, chances: Floats, concentration: float) -> Floats:
    """(edges, layers) the chance that some row is in each layer.

    The rows of a pair share its mix, so n rows that are all uncertain count as fewer, as in a beta-binomial.
    """
    variance, first = chances * (1 - chances), np.searchsorted(evidence.row_edges, np.arange(len(evidence.ends)))
    count = np.maximum(_per_edge(evidence, variance) / np.maximum(np.maximum.reduceat(variance, first), 1e-12), 1)
    known = concentration + np.bincount(evidence.row_edges, evidence.row_labels >= 0)[:, None]
    effective_share = known * (digamma(known + count) - digamma(known)) / count
    some = -np.expm1(effective_share * _per_edge(evidence, np.log1p(-np.minimum(chances, 1 - 1e-12))))
    some = np.clip(np.maximum(some, np.maximum.reduceat(chances, first)), 1e-9, 1 - 1e-7)
    return np.where(evidence.settled == UNKNOWN, some, evidence.settled)


def row_error(evidence: Evidence, chances: Floats) -> float:
    """The share of the unlabelled rows that is expected not to be in its likeliest layer."""
    unlabelled = evidence.row_labels < 0
    return float((1 - chances[unlabelled].max(1)).sum() / max(unlabelled.sum(), 1))


class RowPredictors(NamedTuple):
    """The inputs of the stacked regression for some rows, without their own labels. All are (rows, layers)."""

    lift: Floats  # the logarithm of how much likelier the row's own values make each layer
    mix: Floats  # the logarithm of its pair's mix of layers
    labels: Floats  # the number of its pair's other rows with each label
    guesses: Floats  # the same, with the chances of the rows that have no label
    repeats: Floats  # the labels of its pair's rows with the very same number, as a salary has each month
    at_source: Floats  # the labels of the other pairs at its first end
    at_target: Floats  # and at its second

    @property
    def beside_labels(self) -> Bools:
        return np.asarray(self.labels.sum(1) > 0.5)

    def terms(self, concentration: float) -> list[Floats]:
        prior = concentration * np.exp(self.mix) + 1e-9
        logs = [self.lift, self.mix, np.log(prior + self.labels), np.log(prior + self.guesses), np.log1p(self.repeats)]
        # A logarithm lets one source rule a layer out. A plain share lets it support a layer whatever the others say.
        shares = [own / (1 + own.sum(1, keepdims=True)) for own in (self.at_source, self.at_target, self.labels)]
        return logs + [3 * share for share in (*shares, softmax(self.lift + self.mix, 1))]


class RowContext:
    """The labels and predictions around each row, from which its `RowPredictors` are computed."""

    def __init__(self, evidence: Evidence, label: Ints, added: Floats, usual: Floats, structure: Floats) -> None:
        self.evidence, self.label, self.edge, self.structure = evidence, label, evidence.row_edges, structure
        self.lift, self.usual = log_softmax(added + usual, 1) - usual, np.exp(usual)
        self.known = np.eye(len(usual), dtype=np.float32)[label] * (label >= 0)[:, None]

    def of_pairs(self) -> list[Floats]:
        """(edges, layers) the logarithms of the structured model's reliabilities, and of the mix at each end."""
        evidence, guess = self.evidence, np.where(self.label[:, None] >= 0, self.known, np.exp(self.lift) * self.usual)
        mix = _normalised(_per_edge(evidence, guess))
        at_sides = evidence.at_sides(mix)
        ends = [_normalised(np.maximum(at_sides[side] - mix, 0) + self.usual) for side in evidence.sides.T]
        terms = [np.log(term / self.usual) for term in ends]
        return [np.log(self.structure + 1e-4), *(terms if evidence.directed else [sum(terms) / 2] * 2)]

    def of_rows(self, mix: Floats, rows: Ints) -> RowPredictors:
        """The predictors of these `rows`, given the logarithm of each pair's (edges, layers) `mix`."""
        edge, known, table = self.edge, self.known, self.evidence.rows
        guess = np.where(self.label[:, None] >= 0, known, softmax(self.lift + mix[edge], 1))
        others = [
            np.maximum(_per_edge(self.evidence, values)[edge[rows]] - values[rows], 0) for values in (known, guess)
        ]
        repeats = np.zeros(others[0].shape)
        for name in ("weight", *attribute_columns(table)):
            if (column := table[name]).dtype.kind == "f" and column.nunique() > 20:
                group = column.groupby([edge, column], dropna=False).ngroup().to_numpy()
                repeats += (_sums(group, known)[group[rows]] - known[rows]) * column.notna().to_numpy()[rows, None]
        of_pairs = _per_edge(self.evidence, known)
        of_pairs = of_pairs / np.sqrt(np.maximum(of_pairs.sum(1, keepdims=True), 1))  # A pair's rows are much alike.
        at_sides = self.evidence.at_sides(of_pairs)
        ends = [np.maximum(at_sides[side] - of_pairs[edge[rows]], 0) for side in self.evidence.sides[edge[rows]].T]
        ends = ends if self.evidence.directed else [(ends[0] + ends[1]) / 2] * 2
        return RowPredictors(self.lift[rows], mix[edge[rows]], others[0], others[1], repeats, ends[0], ends[1])


def _regress(terms: list[Floats], label: Ints, start: Floats) -> Floats:
    """The posterior mode of a weight for each of the (rows, layers) `terms`, and then of a bias for each layer."""
    size, stack = terms[0].shape[1], np.array(terms, float)
    truth, centre = np.eye(size)[label], np.append(start, np.zeros(len(terms) + size - len(start)))
    strength = np.append(np.full(len(terms), 40.0), np.full(size, 8.0))

    def objective(point: Floats) -> tuple[float, Floats]:
        score = weighted_scores(stack, point)
        slope, moved = np.exp(score) - truth, point - centre
        gradient = np.append(np.tensordot(stack, slope, 2), slope.sum(0)) + strength * moved
        return float(strength @ moved**2 / 2 - (score * truth).sum()), gradient

    return np.asarray(scipy.optimize.minimize(objective, centre, jac=True, method="L-BFGS-B").x)


def weighted_scores(terms: list[Floats] | Floats, weights: Floats) -> Floats:
    """(rows, layers) log probabilities, from a weight for each of the `terms` and then a bias for each layer."""
    return np.asarray(log_softmax(sum(map(np.multiply, weights, terms)) + weights[len(terms) :], 1))


def _per_edge(evidence: Evidence, values: Floats) -> Floats:
    return _sums(evidence.row_edges, values)


def _sums(group: Ints, values: Floats) -> Floats:
    return np.asarray(sparse.csc_array((np.ones(len(group)), group, np.arange(len(group) + 1))) @ values)


def _normalised(values: Floats) -> Floats:
    return np.asarray(values / np.maximum(values.sum(1, keepdims=True), 1e-300))


def row_features(evidence: Evidence) -> Features:
    """The features of the rows: their own values, how these compare within the pair, and their ends' attributes."""
    rows, edge = evidence.rows, evidence.row_edges
    own = {ROWS: pd.Series(np.bincount(edge)[edge] * 1.0)}
    for key in ("weight", *attribute_columns(rows)):
        name, column = key.removeprefix(ATTRIBUTE), rows[key]
        own[name] = column
        if column.dtype.kind == "f" and attribute_type(name, column) == "number":
            against = (column - column.groupby(edge).transform("median")) / column.abs()
            own[AGAINST + name] = against.where(np.isfinite(against))
            own[REPEATS + name] = column.groupby([edge, column]).transform("size") * 1.0
    if rows["time"].notna().any():
        instants = pd.to_datetime(rows["time"], unit="us", utc=True)
        own[f"{TIMING}time"] = instants.dt.tz_convert(ZoneInfo(evidence.timezone or "UTC"))
        times = rows["time"].astype(float).sort_values(kind="stable")
        gaps = [times.groupby(edge[times.index]).diff(step).abs() for step in (1, -1)]
        own[f"{TIMING}gap"] = np.fmin(*gaps).sort_index()
    return Features(evidence, pd.DataFrame(own), edge, row_hashes(rows), evidence.attributes)


def chances_of(evidence: Evidence, reliability: Floats, own: Floats | None) -> Floats:
    """(rows, layers) the row model's `own` chances where it has any, and else those that follow from the edges.

    If each row is of one kind, its chances add up to 1, and a label has all of that.
    """
    if own is not None and not np.isnan(own[:, 0]).any():
        return own
    edge = evidence.row_edges
    chances = reliability[edge].astype(float)
    if evidence.by_rows:
        several = np.bincount(edge)[edge] > 1
        chances[several] = one_of_several(evidence, reliability, edge[several])
        chances = as_settled(evidence, chances)
    return chances if own is None else np.where(np.isnan(own), chances, own)


def one_of_several(evidence: Evidence, reliability: Floats, edges: Ints) -> Floats:
    """(edges, layers) the chances of one of each edge's several rows: half its pair's, and half the layers' sizes."""
    sizes = np.where(evidence.settled[edges] == ABSENT, 0, reliability.sum(0, dtype=float))
    halves = [part / np.maximum(part.sum(1, keepdims=True), 1e-12) for part in (reliability[edges], sizes)]
    return np.asarray(np.mean(halves, 0))
