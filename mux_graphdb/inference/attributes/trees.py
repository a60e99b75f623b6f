"""Boosted trees on numbers. scikit-learn grows each on the slopes of a likelihood, and it is kept as plain arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mux_graphdb.model import Floats, Ints

Loss = Callable[[Floats], tuple[float, Floats]]  # of (examples, layers) scores, with its slope by each

_RATE, _PENALTY = 0.3, 1.0  # of each tree's step, and on the square of a node's value
_MOST_TREES, _PATIENCE = 150, 4
_COST = 1e-4  # of a tree, in the loss of each example
_SHARE, _MOST_EXAMPLES = 0.7, 5000  # that one tree is grown on
_CHANCE = 10  # A split must gain so many times what it would by chance.


class Tree(NamedTuple):
    """Each array has an entry per node. A leaf is its own child."""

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
    """For each fold, trees that never saw it. With them comes what each example's own add to its `score`.

    Trees are added while they help on the hidden folds.
    """
    forests: list[list[Tree]] = [[] for _ in range(fold.max() + 1)]
    scores, held, rng = [score.copy() for _ in forests], np.zeros(score.shape), np.random.default_rng(0)
    least, count, best = loss(score)[0] - 1, 0, held.copy()
    for step in range(1, _MOST_TREES + 1):
        for at, (forest, own) in enumerate(zip(forests, scores, strict=True)):
            forest.append(_grow(inputs[fold != at], -loss(own)[1][fold != at], rng))
            own += (added := forest[-1].added(inputs))
            held[fold == at] += added[fold == at]
        if (left := loss(score + held)[0] + _COST * step * len(score)) < least:
            least, count, best = left, step, held.copy()
        if step - count >= _PATIENCE:
            break
    return [forest[:count] for forest in forests], best


def _grow(inputs: Floats, slopes: Floats, rng: np.random.Generator) -> Tree:
    """One step of Newton's method, in a tree whose splits are pruned unless they stand out from chance."""
    from sklearn.tree import DecisionTreeRegressor

    some = rng.permutation(len(inputs))[: min(_MOST_EXAMPLES, 1 + int(_SHARE * len(inputs)))]
    size = np.minimum(np.abs(slopes), 1)
    curvature = size * (1 - size)
    weight = curvature[some].mean(1) + 0.05
    steps = slopes[some] / weight[:, None]
    chance = _CHANCE * np.average(steps**2, 0, weight).mean() / len(some)
    grown = DecisionTreeRegressor(max_depth=3, min_samples_leaf=10, ccp_alpha=chance, random_state=rng.integers(2**31))
    nodes = grown.fit(inputs[some], steps, weight).tree_
    inside = grown.decision_path(inputs).T
    value = _RATE * (inside @ slopes) / (inside @ curvature + _PENALTY)
    children = np.column_stack([nodes.children_left, nodes.children_right])
    children = np.where(children < 0, np.arange(len(children))[:, None], children)
    return Tree(nodes.feature.clip(0), nodes.threshold.copy(), children, value.astype(np.float32))
