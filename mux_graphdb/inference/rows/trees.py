"""Boosted trees over the values of rows. Each is oblivious: all nodes of one level ask the same question."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import log_softmax, softmax

from mux_graphdb.model import Floats, Ints

_BINS, _DEPTH = 255, 4
_RATE, _PENALTY = 0.3, 4.0  # of each tree's step, and on the square of a leaf's value
_MOST_TREES, _PATIENCE = 200, 8


@dataclass(frozen=True, eq=False)
class Forest:
    """A set of trees for each fold, which never saw that fold's rows."""

    start: Floats  # (layers,) the scores before any tree
    columns: Ints  # (folds, trees, depth) the input that each level asks about
    thresholds: Floats  # (folds, trees, depth) a value above it goes right; a missing one goes left
    leaves: Floats  # (folds, trees, leaves, layers)

    def log_chances(self, inputs: Floats, fold: Ints) -> Floats:
        """(rows, layers) from (inputs, rows). A row of a `fold` gets that fold's trees, and one of -1 those of all."""
        score = np.zeros((len(fold), len(self.start)), np.float32)
        for at, trees in enumerate(zip(self.columns, self.thresholds, self.leaves.astype(np.float32), strict=True)):
            rows = np.flatnonzero((fold == at) | (fold < 0))
            values, part = inputs[:, rows], np.zeros((len(rows), len(self.start)), np.float32)
            for columns, thresholds, leaves in zip(*trees, strict=True):
                part += leaves.take(_leaf(values, columns, thresholds), 0)
            score[rows] += part / np.where(fold[rows] < 0, len(self.leaves), 1)[:, None]
        return np.asarray(log_softmax(score + self.start, 1))


def grow(inputs: Floats, layer: Ints, fold: Ints, folds: int, layers: int) -> Forest:
    """Fit (inputs, rows) to each row's `layer`. Trees are added while they help on the rows that they did not see."""
    cuts = np.array([_cuts(values) for values in inputs]).reshape(-1, _BINS)
    bins = np.array([np.searchsorted(*pair) for pair in zip(cuts, np.nan_to_num(inputs, nan=-np.inf), strict=True)])
    truth = np.eye(layers)[layer]
    start = np.log((truth.sum(0) + 0.5) / (len(layer) + 0.5 * layers))
    score, losses = np.tile(start, (folds, len(layer), 1)), []
    trees: list[list[tuple[Ints, Floats, Floats]]] = []
    while True:
        held = log_softmax(score[fold, np.arange(len(layer))], 1)
        losses.append(-(held * truth).sum() + 0.1 * len(trees))
        if len(trees) - np.argmin(losses) >= _PATIENCE or len(trees) == _MOST_TREES or not len(inputs):
            break
        trees.append([])
        for at in range(folds):
            chance = softmax(score[at, fold != at], 1)
            slopes = np.hstack([truth[fold != at] - chance, chance * (1 - chance)])
            columns, last, leaves = _tree(bins[:, fold != at], slopes, np.isfinite(cuts).sum(1))
            score[at] += leaves[_leaf(bins, columns, last)]
            trees[-1].append((columns, cuts[columns, last], leaves))
    kept = trees[: np.argmin(losses)]
    shapes = (_DEPTH,), (_DEPTH,), (2**_DEPTH, layers)
    columns, thresholds, leaves = (
        np.array([[tree[part] for tree in step] for step in kept]).reshape(len(kept), folds, *shape).swapaxes(0, 1)
        for part, shape in enumerate(shapes)
    )
    return Forest(start, columns.astype(int), thresholds, leaves)


def _cuts(values: Floats) -> Floats:
    """(bins,) the thresholds to try, filled up with infinity. The first parts the missing values from the others."""
    known = np.sort(values[~np.isnan(values)])
    levels = np.unique(known)
    lower = levels if len(levels) < _BINS else np.unique(known[np.linspace(0, len(known) - 1, _BINS - 1).astype(int)])
    between = lower[:-1] / 2 + levels[np.searchsorted(levels, lower[:-1]) + 1] / 2
    found = np.append(-np.finfo(float).max, between)
    return np.append(found, np.full(_BINS - len(found), np.inf))


def _tree(bins: Ints, slopes: Floats, counts: Ints) -> tuple[Ints, Ints, Floats]:
    """Each level's input and the last bin on its left, and the leaves. `slopes` has gradients, and then curvatures."""
    (width, size), layers = bins.shape, slopes.shape[1] // 2
    first = np.append(0, np.cumsum(counts + 1))  # where each input's bins begin among all
    of_input, flat = np.repeat(np.arange(width), counts + 1), (bins + first[:-1, None]).T.astype(np.int32)
    # An input with many thresholds finds more by chance.
    luck, leaf, chosen = np.log(counts)[of_input], np.zeros(size, np.int32), []
    for level in range(_DEPTH):
        places = (flat * 2**level + leaf[:, None]).ravel()
        member = sparse.csc_array(
            (np.ones(places.size), places, np.arange(size + 1) * width), (first[-1] << level, size)
        )
        running = (member @ slopes).reshape(first[-1], 2**level, -1).cumsum(0)
        whole = running[first[1] - 1]
        left = running - of_input[:, None, None] * whole
        sides = np.array([left, whole - left])
        gain = (sides[..., :layers] ** 2 / (sides[..., layers:] + _PENALTY)).sum((0, 2, 3))
        gain[first[1:] - 1] = -np.inf
        best = int(np.argmax(gain - luck))
        chosen.append((of_input[best], best - first[of_input[best]]))
        leaf = 2 * leaf + (flat[:, of_input[best]] > best)
    sums = sparse.csc_array((np.ones(size), leaf, np.arange(size + 1)), (2**_DEPTH, size)) @ slopes
    columns, last = np.array(chosen).T
    return columns, last, _RATE * sums[:, :layers] / (sums[:, layers:] + _PENALTY)


def _leaf(values: Floats | Ints, columns: Ints, thresholds: Floats | Ints) -> Ints:
    leaf = np.zeros(values.shape[1], np.uint8)
    for column, threshold in zip(columns, thresholds, strict=True):
        leaf += leaf + (values[column] > threshold)
    return leaf
