"""Posterior samples of the layer of every unlabelled row, by the Gumbel-max trick with correlated noise.

Each sample shifts the log odds of whole layers, by a Laplace approximation from the labelled rows. A row then takes the
layer with the highest log probability plus Gumbel noise, so its marginal probabilities hold however that noise is
correlated. A Gaussian copula correlates it among the rows of a pair, and among those at each end.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy
from scipy.special import log_softmax, ndtr, ndtri, softmax

from mux_graphdb.inference.fit import Fit
from mux_graphdb.network import Floats, Ints
from mux_graphdb.network.arrays import blocks

# These three were chosen on generated payments.
_LABEL_WEIGHT = 0.5  # the information in a label, relative to one that is independent of all others
_PRIOR = 1.0  # the precision of a shift in log odds, before any row is labelled
_UNEXPLAINED = 0.5  # the share of the correlation of a node's rows that the model misses without labels there
_CONCENTRATION = 1.0  # This is the concentration of a pair's mix if there is no row model.
_USUAL_CORRELATION, _USUAL_PAIRS = 0.12, 50  # the prior correlation of a node's rows, and its weight in pairs of labels
_MOST_LABELS = 50_000  # The shifts are estimated on at most this many labels.


class RowSampler:
    """Draws the unlabelled rows.

    A sum of (rows,) `amounts` rests on the small chances of a few large rows, which a model gets wrong at little cost.
    So with amounts, the `chances` are first recalibrated on the labelled rows, as a function of the amount.
    """

    def __init__(self, fit: Fit, amounts: Floats | None = None) -> None:
        evidence, out_of_fold = fit.evidence, fit.out_of_fold_row_chances()
        label, edge = evidence.row_labels, evidence.row_edges
        self.rows, training = np.flatnonzero(label < 0), np.flatnonzero(label >= 0)
        # A labelled row that has no prediction still carries information on the layers' sizes.
        has_predictions = not np.isnan(out_of_fold).all()
        out_of_fold = np.where(np.isnan(out_of_fold), fit.reliability.sum(0) / fit.reliability.sum(), out_of_fold)
        training = training[:: len(training) // _MOST_LABELS + 1]
        terms = np.ones((len(label), 1)) if amounts is None else _size_terms(amounts)
        with np.errstate(divide="ignore"):
            scores, predicted = np.log(fit.row_chances()[self.rows]), np.log(out_of_fold[training] + 1e-4)
        if amounts is not None and has_predictions:
            power, shifts = _recalibration(predicted, terms[training], label[training])
            scores = power * scores + terms[self.rows] @ shifts
            predicted = power * predicted + terms[training] @ shifts
        self.chances: Floats = softmax(scores, 1)
        self._scores, self._terms = scores.astype(np.float32), terms[self.rows].astype(np.float32)
        self._shift_root = _shift_root(softmax(predicted, 1), terms[training])

        # Two rows of a pair are correlated as in a Dirichlet mix, and their noises somewhat more.
        concentration = _CONCENTRATION if fit.row_model is None else fit.row_model.concentration
        of_pairs = np.sin(np.pi / 2 / (1 + concentration + np.bincount(edge, label >= 0)))[edge]
        at_sides = evidence.at_sides(np.bincount(edge, label >= 0, len(evidence.ends))[:, None].astype(float))[:, 0]
        sides = evidence.sides[edge].T
        of_ends = _UNEXPLAINED * np.array([[_intraclass_correlation(side, edge, label)] for side in sides])
        of_ends = of_ends / (1 + of_ends * at_sides[sides] / len(evidence.layers))
        rest = 1 - of_ends.sum(0)
        shares = [*of_ends, rest * of_pairs, rest * (1 - of_pairs)]
        self._loadings = np.sqrt(np.array(shares, np.float32)[:, self.rows, None])
        ends = np.unique(evidence.sides[edge[self.rows]], return_inverse=True)[1].reshape(-1, 2)
        self._groups = [*ends.T, ends.max(initial=0) + 1 + np.unique(edge[self.rows], return_inverse=True)[1]]

    def draw(self, rng: np.random.Generator) -> Ints:
        """The layer of each of `self.rows` in one sample."""
        size, found = self._scores.shape[1], np.zeros(len(self.rows), int)
        shifts = (self._shift_root @ rng.standard_normal(len(self._shift_root))).reshape(-1, size).astype(np.float32)
        shared = rng.standard_normal((self._groups[-1].max(initial=0) + 1, size), np.float32)
        for block in blocks(*self._scores.shape):
            noise = self._loadings[-1, block] * rng.standard_normal(self._scores[block].shape, np.float32)
            for group, loading in zip(self._groups, self._loadings, strict=False):
                noise += loading[block] * shared[group[block]]
            gumbel = -np.log(-np.log(ndtr(noise).clip(1e-7, 1 - 1e-7)))
            found[block] = (self._scores[block] + self._terms[block] @ shifts + gumbel).argmax(1)
        return found


def _intraclass_correlation(side: Ints, edge: Ints, label: Ints) -> float:
    """The correlation of the labels of two rows that have the same `side` and another `edge`. All are (rows,)."""
    labels = pd.DataFrame({"side": side, "edge": edge, "label": label})[label >= 0]

    def pairs(*same: str) -> float:
        return float((labels.groupby([*same]).size() ** 2).sum() - (labels.groupby(["edge", *same]).size() ** 2).sum())

    by_chance = min((labels["label"].value_counts(normalize=True) ** 2).sum(), 0.99)
    beyond = (pairs("side", "label") - by_chance * pairs("side")) / (1 - by_chance)
    return float(np.clip((beyond + _USUAL_CORRELATION * _USUAL_PAIRS) / (pairs("side") + _USUAL_PAIRS), 0, 0.8))


def _size_terms(amounts: Floats) -> Floats:
    """(rows, 3) a constant, and a line and a parabola in the normal score of each amount's size."""
    score = ndtri((pd.Series(np.abs(amounts)).rank().to_numpy() - 0.5) / len(amounts))
    return np.column_stack([np.ones(len(score)), score, (score**2 - 1) / 4])


def _recalibration(predicted: Floats, terms: Floats, label: Ints) -> tuple[float, Floats]:
    """The power of the (rows, layers) log chances, and the (terms, layers) shifts, that best predict each `label`."""
    size = predicted.shape[1]
    truth = np.eye(size)[label]

    def objective(point: Floats) -> tuple[float, Floats]:
        power = np.exp(point[0] / 4)
        score = log_softmax(power * predicted + terms @ point[1:].reshape(-1, size), 1)
        slope = np.exp(score) - truth
        gradient = np.append((slope * predicted).sum() * power / 4, terms.T @ slope) + _PRIOR * point
        return float(_PRIOR * point @ point / 2 - (score * truth).sum()), gradient

    found = scipy.optimize.minimize(objective, np.zeros(1 + terms.shape[1] * size), jac=True, method="L-BFGS-B").x
    return float(np.exp(found[0] / 4)), found[1:].reshape(-1, size)


def _shift_root(chances: Floats, terms: Floats) -> Floats:
    """The Cholesky factor of the shifts' posterior covariance, given labelled rows with these `chances` and `terms`."""
    count, size = terms.shape[1], chances.shape[1]
    slopes = (terms[:, :, None] * chances[:, None, :]).reshape(len(terms), count * size)
    same_layer = np.tile(np.eye(size), (count, count))
    information = np.repeat(slopes.T @ terms, size, axis=1) * same_layer - slopes.T @ slopes
    return np.linalg.cholesky(np.linalg.inv(_LABEL_WEIGHT * information + _PRIOR * np.eye(count * size)))
