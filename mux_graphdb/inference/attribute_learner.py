"""A supervised learner of what attributes add to the log odds of each layer.

It averages a multinomial logistic regression on sparse terms and gradient-boosted trees (Friedman 2001) on numbers.
Cross-validation selects the attributes, the ridge penalty and the number of trees, so an uninformative attribute costs
next to nothing. scikit-learn fits the parts, and they are kept as plain arrays.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import sparse
from scipy.special import log_softmax

from mux_graphdb.inference.features import Encoded, Features, Number, spoken_of
from mux_graphdb.network import Bools, Evidence, Floats, Ints
from mux_graphdb.network.arrays import uniform
from mux_graphdb.network.attribute_types import AttributeType

FOLDS = 5
_MOST_WEIGHTS = 400_000  # One attribute has at most this many weights: its terms times the layers.
_MOST_CROSSED = 40  # Interactions are sought among this many numeric features.
_BLOCK = 10_000  # This many examples are encoded at once.
_MISSING = -2.0  # A missing number gets this value, which is below all others.
_RIDGES = (3.0, 1.0, 0.3, 0.1, 0.03, 0.01)
Loss = Callable[[Floats], tuple[float, Floats]]  # gives the loss of (examples, layers) scores, and its gradient

_RATE, _PENALTY = 0.3, 1.0  # These are the learning rate and the ridge penalty on a node's value.
_MOST_TREES, _PATIENCE = 150, 4
_COST = 1e-4  # A tree must lower the mean loss by this much.
_SHARE, _MOST_EXAMPLES = 0.7, 5000  # Each tree is grown on this share of the examples, up to this many.
_CHANCE = 10  # A split must gain so many times what it would by chance.


@dataclass(frozen=True, eq=False)
class Learner:
    """The fitted learner. One with no terms and no trees adds nothing."""

    terms: dict[str, Ints] = field(default_factory=dict)  # the regression's terms, by the key of their attribute
    regression: Regression | None = None
    inputs: list[list[Number]] = field(default_factory=list)  # The trees' inputs are numbers, or products of two.
    trees: list[Tree] = field(default_factory=list)
    overlap: Floats = field(default_factory=lambda: np.zeros(1))  # slopes and an intercept that all layers share
    types: dict[str, AttributeType] = field(default_factory=dict)  # those that the attributes had in training

    @property
    def keys(self) -> list[str]:
        """The keys of the attributes that it uses."""
        split_on = {at for tree in self.trees for at in tree.input[tree.children[:, 0] != tree.children[:, 1]]}
        split_on |= set(np.flatnonzero(self.overlap[:-1]))
        return sorted({*self.terms, *(key for at in split_on for key, _ in self.inputs[at])})

    @property
    def used(self) -> list[str]:
        """The names of those attributes in a run. The user's own come with their types."""
        named = {spoken_of(key): "" for key in self.keys}
        named |= {name: f" ({kind})" for key, kind in self.types.items() if (name := key.partition(" ")[2]) in named}
        return [name + kind for name, kind in named.items()]

    def weights(self, key: str) -> Floats:
        """(terms, layers) the regression's weights for one attribute."""
        assert self.regression is not None
        owners = np.repeat(list(self.terms), [len(terms) for terms in self.terms.values()])
        return np.asarray(self.regression.scale * self.regression.weights[owners == key])

    def parts(self, encoded: dict[str, Encoded], size: int) -> dict[str, Floats]:
        """(examples, layers) how far each attribute favours each layer over the others, by its key."""
        terms = zip(self.terms, _terms(encoded, self.terms, size), strict=True)
        found = {key: own @ self.weights(key) for key, own in terms}
        inputs, keys = _numbers(encoded, self.inputs, size), np.array([input[0][0] for input in self.inputs])
        for tree in self.trees:
            for above, below in pairwise(tree.descend(inputs)):
                split_on, step = keys[tree.input[above]], tree.value[below] - tree.value[above]
                for key in np.unique(split_on[above != below]).tolist():
                    found[key] = found.get(key, 0) + step * (split_on == key)[:, None]
        return {key: part - part.mean(1, keepdims=True) for key, part in found.items() if key in encoded}

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Learner:
        """Rebuild it from its fields as JSON gave them back."""
        terms = {key: np.array(own) for key, own in stored["terms"].items()}
        trees, regression = [Tree(*map(np.array, tree)) for tree in stored["trees"]], None
        if stored["regression"]:
            weights, bias, usual, scale = stored["regression"]
            regression = Regression(np.array(weights), np.array(bias), np.array(usual), scale)
        return cls(terms, regression, stored["inputs"], trees, np.array(stored["overlap"]), stored["types"])


class LearnerFit(NamedTuple):
    learner: Learner
    by_fold: list[Learner]  # the learner that was fitted without each fold
    out_of_fold: Floats  # (examples, layers) what the learner without an example's fold adds to it


def added_log_odds(
    learners: list[Learner], features: Features, at: Ints, layers: int, ends: Ints | None = None
) -> Floats:
    """(learners, examples, layers) what each learner adds to the log odds. All must come from one `LearnerFit`."""
    found, first = np.zeros((len(learners), len(at), layers), np.float32), learners[0]
    keys, features = first.keys, features.as_learned(first.types)
    for start in range(0, len(at) if keys else 0, _BLOCK):
        block = slice(start, start + _BLOCK)
        encoded, size = features.describe(at[block], keys, None if ends is None else ends[block]), len(at[block])
        terms = sparse.hstack(_terms(encoded, first.terms, size), "csr") if first.terms else None
        inputs = _numbers(encoded, first.inputs, size)
        for learner, added in zip(learners, found[:, block], strict=True):
            if learner.regression:
                added += learner.regression.added(terms)
            if learner.overlap.any():
                added += (_centred(inputs) @ learner.overlap[:-1] + learner.overlap[-1])[:, None]
            for tree in learner.trees:
                added += tree.added(inputs)
    return found


def edge_folds(evidence: Evidence, folds: int = FOLDS) -> Ints:
    """(edges,) each edge's fold. Both directions of a pair are in the same one."""
    hashes = evidence.node_hashes[evidence.ends].sum(1, dtype=np.uint64)
    return (uniform(hashes, 11) * folds).astype(int)


def learn(features: Features, at: Ints, links: Floats, score: Floats, loss: Loss, fold: Ints) -> LearnerFit:
    """Fit what the attributes of some examples add to their scores so far.

    Args:
        features: those of the network.
        at: (examples,) the examples' rows in the features.
        links: (examples, layers) 1 for each link that is on record.
        score: (examples, layers) the log odds so far.
        loss: gives the loss of any such scores.
        fold: (examples,) the fold of each in cross-validation.
    """
    out_of_fold: Floats = np.zeros(score.shape)
    folds = fold.max(initial=0) + 1
    if len(np.unique(fold)) < 2 or not features.attributes:
        return LearnerFit(Learner(), [Learner()] * folds, out_of_fold)
    encoded, gradient = features.describe(at, features.attributes), loss(score)[1]
    inputs = [[(key, name)] for key, (numbers, _) in encoded.items() for name in numbers]
    inputs += _interactions(encoded, inputs[:_MOST_CROSSED], gradient)
    numbers = _numbers(encoded, inputs, len(at))
    overlaps, level = _common_slopes(_centred(numbers), score, loss, fold)
    terms, regressions, score = _predictive_terms(encoded, gradient, fold), list[Regression](), score + level
    if terms:
        design = sparse.hstack(_terms(encoded, terms, len(at)), "csr")
        regressions, out_of_fold = _regress(design, links, score, loss, fold)
    forests, more = boost(numbers, score + out_of_fold, loss, fold)
    out_of_fold = out_of_fold + more
    if regressions:
        # A regression blurs a sharp step, so trees are grown without it too. The better of the two counts for more.
        alone, instead = boost(numbers, score, loss, fold)
        shares = np.linspace(0, 1, 5)
        losses = [loss(score + own * out_of_fold + (1 - own) * instead)[0] + 2 * (own - 0.5) ** 2 for own in shares]
        share = shares[np.argmin(losses)]
        out_of_fold = share * out_of_fold + (1 - share) * instead
        regressions = [own._replace(scale=own.scale * share) for own in regressions if share]
        for forest, other in zip(forests, alone, strict=True):
            forest[:] = [tree.times(share) for tree in forest if share]
            forest += [tree.times(1 - share) for tree in other if share < 1]
    forests.append([tree.times(1 / folds) for forest in forests for tree in forest])
    types = {key: attribute.type for key, attribute in features.attributes.items()}
    found = [Learner({}, None, inputs, forest, own, types) for forest, own in zip(forests, overlaps, strict=True)]
    if regressions:
        found = [replace(own, terms=terms, regression=part) for own, part in zip(found, regressions, strict=True)]
    return LearnerFit(found[-1], found[:-1], out_of_fold + level)


def _predictive_terms(encoded: dict[str, Encoded], gradient: Floats, fold: Ints) -> dict[str, Ints]:
    """Select the attributes that predict the loss's `gradient` across folds, and give the commonest terms of each."""
    found: dict[str, Ints] = {}
    for key, (_, terms) in encoded.items():
        counts = np.bincount(terms.indices)
        most = min((counts > 1).sum(), _MOST_WEIGHTS // gradient.shape[1])
        kept = np.sort(np.argsort(-counts, kind="stable")[:most])
        terms, gains = terms[:, kept], []
        for at in np.unique(fold):
            training, hidden = gradient[fold != at], gradient[fold == at]
            predicted = terms[fold == at] @ (terms[fold != at].T @ (training - training.mean(0)))
            gains.append(((predicted - predicted.mean(0)) * (hidden - hidden.mean(0))).sum(1))
        gain = np.concatenate(gains)
        # The more attributes there are, the more standard errors one must show.
        if gain.sum() > np.sqrt(2 * gain @ gain) * (1.5 + np.sqrt(np.log(len(encoded))) / 2):
            found[key] = kept
    return found


def _interactions(encoded: dict[str, Encoded], inputs: list[list[Number]], gradient: Floats) -> list[list[Number]]:
    """Pairs of numbers that matter only together, which a tree that takes one split at a time would not find."""
    numbers = _numbers(encoded, inputs, len(gradient))
    sides, gradient = np.sign(numbers - 0.5) * (numbers > _MISSING), gradient - gradient.mean(0)
    sides -= sides.mean(0)
    explained = sum(((sides.T * slope) @ sides) ** 2 for slope in gradient.T)
    by_chance = (sides.T**2 * (gradient**2).sum(1)) @ sides**2
    ratio = np.triu(explained / (by_chance + 1e-9), 1)
    best = np.unravel_index(np.argsort(-ratio, None, "stable")[:3], ratio.shape)
    return [inputs[a] + inputs[b] for a, b in zip(*best, strict=True) if ratio[a, b] > 8 + 2 * np.log(ratio.size)]


def _terms(encoded: dict[str, Encoded], kept: dict[str, Ints], size: int) -> list[sparse.csr_array]:
    """(examples, terms) the `kept` terms of each attribute. One that the network has lost since gives zeros."""
    fitting = {key for key, terms in kept.items() if key in encoded and encoded[key].terms.shape[1] > terms[-1]}
    return [
        encoded[key].terms[:, terms] if key in fitting else sparse.csr_array((size, len(terms)))
        for key, terms in kept.items()
    ]


def _numbers(encoded: dict[str, Encoded], inputs: list[list[Number]], size: int) -> Floats:
    """(examples, inputs) the values of the trees' `inputs`."""
    found = np.zeros((size, max(len(inputs), 1)), np.float32)
    for at, input in enumerate(inputs):
        parts = [encoded[key].numbers.get(name, np.nan) if key in encoded else np.nan for key, name in input]
        found[:, at] = parts[0] if len(parts) == 1 else (parts[0] - 0.5) * (parts[1] - 0.5)
    return np.nan_to_num(found, nan=_MISSING)


def _centred(numbers: Floats) -> Floats:
    """The `numbers` about 0, which also stands for a missing one."""
    return np.where(numbers > _MISSING, numbers - 0.5, 0)


class Regression(NamedTuple):
    """A multinomial logistic regression of a link's layer on sparse terms."""

    weights: Floats  # (terms, layers)
    bias: Floats  # (layers,)
    usual: Floats  # (layers,) the logarithm of each one's share of the links
    scale: float = 1.0

    def added(self, terms: sparse.csr_array) -> Floats:
        """(examples, layers) the log ratio of each layer's probability to its usual one, at any recording rate."""
        return np.asarray(self.scale * (log_softmax(terms @ self.weights + self.bias, 1) - self.usual))


def _regress(
    terms: sparse.csr_array, links: Floats, score: Floats, loss: Loss, fold: Ints
) -> tuple[list[Regression], Floats]:
    """Fit a regression without each fold, and then one on all. Also give the out-of-fold additions to the `score`.

    The ridge is loosened while that helps on the held-out folds. If none helps, there are no regressions.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    (example, layer), size = np.nonzero(links), links.shape[1]
    # A lightly weighted example of each layer, with no terms, keeps all layers in every fold.
    training = sparse.vstack([terms[example], sparse.csr_array((size, terms.shape[1]), dtype=np.float32)], "csr")
    layer, of_fold = np.append(layer, range(size)), np.append(fold[example], np.full(size, -1))
    weight = np.where(of_fold < 0, 0.1, 1)

    def fitted(model: Any, ridge: float, kept: Bools) -> Regression:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model.set_params(C=1 / ridge).fit(training[kept], layer[kept], weight[kept])
        sides = np.array([-0.5, 0.5] if size == 2 else 1)  # Two layers have one set of weights.
        usual = np.log(np.bincount(layer[kept], weight[kept]) / weight[kept].sum())
        return Regression(np.ascontiguousarray(model.coef_.T * sides, float).round(4), model.intercept_ * sides, usual)

    settings = {"solver": "newton-cg", "tol": 0.1 / len(layer), "max_iter": 20, "warm_start": True}
    models = [LogisticRegression(**settings) for _ in range(fold.max() + 1)]
    least, chosen, best, out_of_fold = np.inf, 0.0, [], np.zeros(score.shape)
    for ridge in _RIDGES:
        found, added = [], np.zeros(score.shape)
        for at, model in enumerate(models):
            found.append(fitted(model, ridge, of_fold != at))
            added[fold == at] = found[-1].added(terms[fold == at])
        scale, left = _best_scale(score, added, loss)
        if left >= least:
            break
        least, chosen, best, out_of_fold = left, ridge, [own._replace(scale=scale) for own in found], scale * added
    if least > loss(score)[0] - 2:
        return [], np.zeros(score.shape)
    return [*best, fitted(models[0], chosen, weight > 0)._replace(scale=best[0].scale)], out_of_fold


def _common_slopes(numbers: Floats, score: Floats, loss: Loss, fold: Ints) -> tuple[list[Floats], Floats]:
    """Fit slopes on the (examples, inputs) `numbers` that raise all layers at once, as a heavy edge is in more layers.

    A multinomial regression cannot learn that. The slopes are one step of Fisher scoring, without each fold and then on
    all. Their out-of-fold additions to the `score` come second.
    """
    slope = loss(score)[1].sum(1)
    scores = (numbers - numbers.mean(0)) * slope[:, None]
    scores *= np.abs(scores.sum(0)) > np.sqrt((scores**2).sum(0) * (4 + 2 * np.log(numbers.shape[1]))) + 1e-6
    training = [scores[fold != at] for at in range(fold.max() + 2)]
    found = [-np.linalg.solve(own.T @ own + np.eye(own.shape[1]), own.sum(0)) for own in training]
    found = [np.append(own, -own @ numbers.mean(0)) for own in found]  # The last is the intercept.
    out_of_fold = (np.column_stack([numbers, np.ones(len(numbers))]) * np.array(found)[fold]).sum(1, keepdims=True)
    scale, left = _best_scale(score, out_of_fold, loss)
    scale *= left < loss(score)[0] - 2
    return [scale * own for own in found], scale * out_of_fold


def _best_scale(score: Floats, added: Floats, loss: Loss) -> tuple[float, float]:
    """The posterior mode of a factor on what is `added`, whose prior mean is 1, and the loss at that mode."""
    found = scipy.optimize.minimize_scalar(
        lambda scale: loss(score + scale * added)[0] + (scale - 1) ** 2, bounds=(0, 3), options={"xatol": 0.01}
    )
    return float(found.x), float(found.fun)


class Tree(NamedTuple):
    """A regression tree. Each array has an entry per node, and a leaf is its own child."""

    input: Ints
    threshold: Floats  # A value above it goes to the second child.
    children: Ints  # (nodes, 2)
    value: Floats  # (nodes, layers)

    def descend(self, inputs: Floats) -> Iterator[Ints]:
        """(examples,) the node of each of the (examples, inputs), level by level."""
        node, examples = np.zeros(len(inputs), int), np.arange(len(inputs))
        yield node
        while (self.children[node, 0] != node).any():
            node = self.children[node, (inputs[examples, self.input[node]] > self.threshold[node]) * 1]
            yield node

    def added(self, inputs: Floats) -> Floats:
        *_, leaf = self.descend(inputs)
        return np.asarray(self.value[leaf])

    def times(self, factor: float) -> Tree:
        return self._replace(value=self.value * factor)


def boost(inputs: Floats, score: Floats, loss: Loss, fold: Ints) -> tuple[list[list[Tree]], Floats]:
    """Fit boosted trees without each fold. Also give the out-of-fold additions to the `score`.

    Trees are added while they help on the held-out folds.
    """
    forests: list[list[Tree]] = [[] for _ in range(fold.max() + 1)]
    scores, out_of_fold, rng = [score.copy() for _ in forests], np.zeros(score.shape), np.random.default_rng(0)
    least, count, best = loss(score)[0] - 1, 0, out_of_fold.copy()
    for step in range(1, _MOST_TREES + 1):
        for at, (forest, own) in enumerate(zip(forests, scores, strict=True)):
            forest.append(_grow(inputs[fold != at], -loss(own)[1][fold != at], rng))
            own += (added := forest[-1].added(inputs))
            out_of_fold[fold == at] += added[fold == at]
        if (left := loss(score + out_of_fold)[0] + _COST * step * len(score)) < least:
            least, count, best = left, step, out_of_fold.copy()
        if step - count >= _PATIENCE:
            break
    return [forest[:count] for forest in forests], best


def _grow(inputs: Floats, gradient: Floats, rng: np.random.Generator) -> Tree:
    """One step of Newton's method, in a tree whose splits are pruned unless they stand out from chance."""
    from sklearn.tree import DecisionTreeRegressor

    some = rng.permutation(len(inputs))[: min(_MOST_EXAMPLES, 1 + int(_SHARE * len(inputs)))]
    size = np.minimum(np.abs(gradient), 1)
    curvature = size * (1 - size)
    weight = curvature[some].mean(1) + 0.05
    steps = gradient[some] / weight[:, None]
    chance = _CHANCE * np.average(steps**2, 0, weight).mean() / len(some)
    grown = DecisionTreeRegressor(max_depth=3, min_samples_leaf=10, ccp_alpha=chance, random_state=rng.integers(2**31))
    nodes = grown.fit(inputs[some], steps, weight).tree_
    inside = grown.decision_path(inputs).T
    value = _RATE * (inside @ gradient) / (inside @ curvature + _PENALTY)
    children = np.column_stack([nodes.children_left, nodes.children_right])
    children = np.where(children < 0, np.arange(len(children))[:, None], children)
    return Tree(nodes.feature.clip(0), nodes.threshold.copy(), children, value.astype(np.float32))
