"""A logistic regression on sparse terms, by scikit-learn, of which layer a link is in."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import sparse
from scipy.special import log_softmax

from mux_graphdb.inference.attributes.trees import Loss
from mux_graphdb.model import Bools, Floats, Ints

_RIDGES = (3.0, 1.0, 0.3, 0.1, 0.03, 0.01)


class Regression(NamedTuple):
    weights: Floats  # (terms, layers)
    bias: Floats  # (layers,)
    usual: Floats  # (layers,) the logarithm of each one's share of the links
    trust: float = 1.0

    def added(self, terms: sparse.csr_array) -> Floats:
        """(examples, layers) how much likelier each layer is than usual. That is so at any rate of recording."""
        return np.asarray(self.trust * (log_softmax(terms @ self.weights + self.bias, 1) - self.usual))


def regress(
    terms: sparse.csr_array, links: Floats, score: Floats, loss: Loss, fold: Ints
) -> tuple[list[Regression], Floats]:
    """A regression without each fold, and then one on all. With them comes what each example's own adds to its `score`.

    The ridge is loosened while that helps on the hidden folds. If none helps, there are no regressions.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    (example, layer), size = np.nonzero(links), links.shape[1]
    # A faint example of each layer, with no terms, keeps all layers in every fold.
    taught = sparse.vstack([terms[example], sparse.csr_array((size, terms.shape[1]), dtype=np.float32)], "csr")
    layer, of_fold = np.append(layer, range(size)), np.append(fold[example], np.full(size, -1))
    weight = np.where(of_fold < 0, 0.1, 1)

    def fitted(model: Any, ridge: float, kept: Bools) -> Regression:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model.set_params(C=1 / ridge).fit(taught[kept], layer[kept], weight[kept])
        sides = np.array([-0.5, 0.5] if size == 2 else 1)  # Two layers have one set of weights.
        usual = np.log(np.bincount(layer[kept], weight[kept]) / weight[kept].sum())
        return Regression(np.ascontiguousarray(model.coef_.T * sides, float).round(4), model.intercept_ * sides, usual)

    settings = {"solver": "newton-cg", "tol": 0.1 / len(layer), "max_iter": 20, "warm_start": True}
    models = [LogisticRegression(**settings) for _ in range(fold.max() + 1)]
    least, chosen, best, held = np.inf, 0.0, [], np.zeros(score.shape)
    for ridge in _RIDGES:
        found, added = [], np.zeros(score.shape)
        for at, model in enumerate(models):
            found.append(fitted(model, ridge, of_fold != at))
            added[fold == at] = found[-1].added(terms[fold == at])
        trust, left = _trust(score, added, loss)
        if left >= least:
            break
        least, chosen, best, held = left, ridge, [own._replace(trust=trust) for own in found], trust * added
    if least > loss(score)[0] - 2:
        return [], np.zeros(score.shape)
    return [*best, fitted(models[0], chosen, weight > 0)._replace(trust=best[0].trust)], held


def overlap(numbers: Floats, score: Floats, loss: Loss, fold: Ints) -> tuple[list[Floats], Floats]:
    """Slopes on the (examples, inputs) `numbers` that raise all layers at once, as a heavy edge is in more of them.

    Which layer a link is in cannot show that. They are one step of Fisher scoring, without each fold and then on all.
    """
    slope = loss(score)[1].sum(1)
    pulls = (numbers - numbers.mean(0)) * slope[:, None]
    pulls *= np.abs(pulls.sum(0)) > np.sqrt((pulls**2).sum(0) * (4 + 2 * np.log(numbers.shape[1]))) + 1e-6
    taught = [pulls[fold != at] for at in range(fold.max() + 2)]
    found = [-np.linalg.solve(own.T @ own + np.eye(own.shape[1]), own.sum(0)) for own in taught]
    found = [np.append(own, -own @ numbers.mean(0)) for own in found]  # The last is the intercept.
    held = (np.column_stack([numbers, np.ones(len(numbers))]) * np.array(found)[fold]).sum(1, keepdims=True)
    trust, left = _trust(score, held, loss)
    trust *= left < loss(score)[0] - 2
    return [trust * own for own in found], trust * held


def _trust(score: Floats, added: Floats, loss: Loss) -> tuple[float, float]:
    """The most probable factor of what is `added`, which is 1 before the labels are seen, and the loss with it."""
    found = scipy.optimize.minimize_scalar(
        lambda trust: loss(score + trust * added)[0] + (trust - 1) ** 2, bounds=(0, 3), options={"xatol": 0.01}
    )
    return float(found.x), float(found.fun)
