"""What attributes add to the log odds of each layer: a regression on their terms, and trees on their numbers.

Both are tried on labels that are hidden in turn, so an attribute that says nothing costs next to nothing.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mux_graphdb.inference.attributes.effects import Number
from mux_graphdb.inference.attributes.features import Described, Features, spoken_of
from mux_graphdb.inference.attributes.regression import Regression, overlap, regress
from mux_graphdb.inference.attributes.trees import Loss, Tree, boost
from mux_graphdb.model import Evidence, Floats, Ints
from mux_graphdb.model.attributes import AttributeType
from mux_graphdb.model.hashing import uniform

FOLDS = 5
_MOST_WEIGHTS = 400_000  # of one attribute: its terms times the layers
_MOST_CROSSED = 40  # numbers, of which pairs are tried
_BLOCK = 10_000  # examples that are described at once
_MISSING = -2.0  # below all numbers


@dataclass(frozen=True, eq=False)
class Learner:
    terms: dict[str, Ints] = field(default_factory=dict)  # by the key of an attribute, those of the regression
    regression: Regression | None = None
    inputs: list[list[Number]] = field(default_factory=list)  # of the trees: each a number, or two that are crossed
    trees: list[Tree] = field(default_factory=list)
    overlap: Floats = field(default_factory=lambda: np.zeros(1))  # a slope on each input, and an intercept
    types: dict[str, AttributeType] = field(default_factory=dict)

    @property
    def keys(self) -> list[str]:
        """Of the attributes that it uses."""
        asked = {at for tree in self.trees for at in tree.input[tree.children[:, 0] != tree.children[:, 1]]}
        asked |= set(np.flatnonzero(self.overlap[:-1]))
        return sorted({*self.terms, *(key for at in asked for key, _ in self.inputs[at])})

    @property
    def used(self) -> list[str]:
        """Those attributes, as a run names them. The user's own come with their types."""
        named = {spoken_of(key): "" for key in self.keys}
        named |= {name: f" ({kind})" for key, kind in self.types.items() if (name := key.partition(" ")[2]) in named}
        return [name + kind for name, kind in named.items()]

    def weights(self, key: str) -> Floats:
        """(terms, layers) those of one attribute in the regression."""
        assert self.regression is not None
        owners = np.repeat(list(self.terms), [len(terms) for terms in self.terms.values()])
        return np.asarray(self.regression.trust * self.regression.weights[owners == key])

    def parts(self, described: dict[str, Described], size: int) -> dict[str, Floats]:
        """(examples, layers) by attribute, how far it favours each layer over the others."""
        terms = zip(self.terms, _terms(described, self.terms, size), strict=True)
        found = {key: own @ self.weights(key) for key, own in terms}
        inputs, keys = _numbers(described, self.inputs, size), np.array([input[0][0] for input in self.inputs])
        for tree in self.trees:
            for above, below in pairwise(tree.descend(inputs)):
                asked, step = keys[tree.input[above]], tree.value[below] - tree.value[above]
                for key in np.unique(asked[above != below]).tolist():
                    found[key] = found.get(key, 0) + step * (asked == key)[:, None]
        return {key: part - part.mean(1, keepdims=True) for key, part in found.items() if key in described}

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Learner:
        """From its fields, once those have been JSON."""
        terms, trees = {key: np.array(own) for key, own in stored["terms"].items()}, stored["trees"]
        regression = None
        if stored["regression"]:
            weights, bias, usual, trust = stored["regression"]
            regression = Regression(np.array(weights), np.array(bias), np.array(usual), trust)
        return cls(
            terms,
            regression,
            stored["inputs"],
            [Tree(*map(np.array, tree)) for tree in trees],
            np.array(stored["overlap"]),
            stored["types"],
        )


class Lesson(NamedTuple):
    learner: Learner
    without: list[Learner]  # each fold
    held: Floats  # (examples, layers) what the learner without an example's fold adds to it


def apply(learners: list[Learner], features: Features, at: Ints, layers: int, ends: Ints | None = None) -> Floats:
    """(learners, examples, layers) what each adds to the examples of `Features.describe`. All are of one lesson."""
    found, first = np.zeros((len(learners), len(at), layers), np.float32), learners[0]
    keys, features = first.keys, features.as_learned(first.types)
    for start in range(0, len(at) if keys else 0, _BLOCK):
        block = slice(start, start + _BLOCK)
        described, size = features.describe(at[block], keys, None if ends is None else ends[block]), len(at[block])
        terms = sparse.hstack(_terms(described, first.terms, size), "csr") if first.terms else None
        inputs = _numbers(described, first.inputs, size)
        for learner, added in zip(learners, found[:, block], strict=True):
            if learner.regression:
                added += learner.regression.added(terms)
            if learner.overlap.any():
                added += (_centred(inputs) @ learner.overlap[:-1] + learner.overlap[-1])[:, None]
            for tree in learner.trees:
                added += tree.added(inputs)
    return found


def edge_folds(evidence: Evidence, folds: int = FOLDS) -> Ints:
    """(edges,) all of a pair is hidden together, in both directions."""
    lots = evidence.node_hashes[evidence.ends].sum(1, dtype=np.uint64)
    return (uniform(lots, 11) * folds).astype(int)


def learn(features: Features, at: Ints, links: Floats, score: Floats, loss: Loss, fold: Ints) -> Lesson:
    """What the attributes of some examples add to what is thought of them.

    Args:
        features: of the network.
        at: (examples,) their rows there.
        links: (examples, layers) 1 for each link that is on record.
        score: (examples, layers) the log odds so far.
        loss: of any such scores.
        fold: (examples,) those of one fold are hidden together.
    """
    held: Floats = np.zeros(score.shape)
    folds = fold.max(initial=0) + 1
    if len(np.unique(fold)) < 2 or not features.attributes:
        return Lesson(Learner(), [Learner()] * folds, held)
    described, slopes = features.describe(at, features.attributes), loss(score)[1]
    inputs = [[(key, name)] for key, (numbers, _) in described.items() for name in numbers]
    inputs += _crossed(described, inputs[:_MOST_CROSSED], slopes)
    numbers = _numbers(described, inputs, len(at))
    overlaps, level = overlap(_centred(numbers), score, loss, fold)
    terms, regressions, score = _telling_terms(described, slopes, fold), list[Regression](), score + level
    if terms:
        regressions, held = regress(sparse.hstack(_terms(described, terms, len(at)), "csr"), links, score, loss, fold)
    forests, more = boost(numbers, score + held, loss, fold)
    held = held + more
    if regressions:
        # A regression blurs a sharp step, so trees are grown without it too. The better of the two counts for more.
        alone, instead = boost(numbers, score, loss, fold)
        shares = np.linspace(0, 1, 5)
        share = min(shares, key=lambda own: loss(score + own * held + (1 - own) * instead)[0] + 2 * (own - 0.5) ** 2)
        held = share * held + (1 - share) * instead
        regressions = [own._replace(trust=own.trust * share) for own in regressions if share]
        for forest, other in zip(forests, alone, strict=True):
            forest[:] = [tree.times(share) for tree in forest if share]
            forest += [tree.times(1 - share) for tree in other if share < 1]
    forests.append([tree.times(1 / folds) for forest in forests for tree in forest])
    types = {key: attribute.type for key, attribute in features.attributes.items()}
    found = [Learner({}, None, inputs, forest, own, types) for forest, own in zip(forests, overlaps, strict=True)]
    if regressions:
        found = [replace(own, terms=terms, regression=part) for own, part in zip(found, regressions, strict=True)]
    return Lesson(found[-1], found[:-1], held + level)


def _telling_terms(described: dict[str, Described], slopes: Floats, fold: Ints) -> dict[str, Ints]:
    """The commonest terms of each attribute for which like terms have like `slopes` in different folds."""
    found: dict[str, Ints] = {}
    for key, (_, terms) in described.items():
        counts = np.bincount(terms.indices)
        most = min((counts > 1).sum(), _MOST_WEIGHTS // slopes.shape[1])
        kept = np.sort(np.argsort(-counts, kind="stable")[:most])
        terms, gains = terms[:, kept], []
        for at in np.unique(fold):
            taught, hidden = slopes[fold != at], slopes[fold == at]
            said = terms[fold == at] @ (terms[fold != at].T @ (taught - taught.mean(0)))
            gains.append(((said - said.mean(0)) * (hidden - hidden.mean(0))).sum(1))
        gain = np.concatenate(gains)
        # The more attributes there are, the more standard errors one must show.
        if gain.sum() > np.sqrt(2 * gain @ gain) * (1.5 + np.sqrt(np.log(len(described))) / 2):
            found[key] = kept
    return found


def _crossed(described: dict[str, Described], inputs: list[list[Number]], slopes: Floats) -> list[list[Number]]:
    """Pairs of numbers that matter only together, which a tree that takes one split at a time would not find."""
    numbers = _numbers(described, inputs, len(slopes))
    sides, slopes = np.sign(numbers - 0.5) * (numbers > _MISSING), slopes - slopes.mean(0)
    sides -= sides.mean(0)
    explained = sum(((sides.T * slope) @ sides) ** 2 for slope in slopes.T)
    by_chance = (sides.T**2 * (slopes**2).sum(1)) @ sides**2
    ratio = np.triu(explained / (by_chance + 1e-9), 1)
    best = np.unravel_index(np.argsort(-ratio, None, "stable")[:3], ratio.shape)
    return [inputs[a] + inputs[b] for a, b in zip(*best, strict=True) if ratio[a, b] > 8 + 2 * np.log(ratio.size)]


def _terms(described: dict[str, Described], kept: dict[str, Ints], size: int) -> list[sparse.csr_array]:
    """(examples, terms) of each attribute. One that the network has lost since gives zeros."""
    fitting = {key for key, terms in kept.items() if key in described and described[key].terms.shape[1] > terms[-1]}
    return [
        described[key].terms[:, terms] if key in fitting else sparse.csr_array((size, len(terms)))
        for key, terms in kept.items()
    ]


def _numbers(described: dict[str, Described], inputs: list[list[Number]], size: int) -> Floats:
    """(examples, inputs)"""
    found = np.zeros((size, max(len(inputs), 1)), np.float32)
    for at, input in enumerate(inputs):
        parts = [described[key].numbers.get(name, np.nan) if key in described else np.nan for key, name in input]
        found[:, at] = parts[0] if len(parts) == 1 else (parts[0] - 0.5) * (parts[1] - 0.5)
    return np.nan_to_num(found, nan=_MISSING)


def _centred(numbers: Floats) -> Floats:
    """With those that are missing in the middle."""
    return np.where(numbers > _MISSING, numbers - 0.5, 0)
