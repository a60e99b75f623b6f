"""Pairs of nodes to score, within a budget: those that paths point to, and a weighted sample of all the others."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mux_graphdb.inference.gaps.scene import Matrix, Scene, split_by_work
from mux_graphdb.model import Floats, Ints
from mux_graphdb.model.arrays import distinct, locate

_PAIRS_AT_ONCE = 100_000


class Found(NamedTuple):
    """The pairs at one block of sources."""

    ends: Ints  # (pairs, 2) as in a `Graph`
    inputs: Floats  # (inputs, pairs)
    weight: Floats  # (pairs,) how many pairs each stands for, itself included
    budget: float  # the share of the whole search that this was


def search(scene: Scene, budget: int, given: Ints, rng: np.random.Generator, share: float = 1) -> Iterator[Found]:
    """Describe about `budget` pairs of different nodes, edges among them. Their weights add up to all pairs.

    Args:
        scene: what is known.
        budget: how many pairs the whole network may take.
        given: (pairs, 2) those to take in any case, as the scene's `likely` ones are.
        rng: draws the sample.
        share: search only this share of the sources.

    Yields:
        The pairs, block by block.
    """
    directed, size = scene.graph.directed, len(scene.degree)
    # An undirected pair belongs to its end of lower degree, from which fewer paths lead.
    order = np.argsort(scene.degree, kind="stable")
    rank, pull = np.argsort(order), scene.degree + scene.degree.mean() / 2 + 1e-9
    given = np.vstack([given, scene.likely])
    if not directed:
        given = np.where((rank[given[:, 0]] < rank[given[:, 1]])[:, None], given, given[:, ::-1])
    given_at = Matrix((np.ones(len(given), bool), tuple(given.T)), (size, size))
    allowance = np.minimum(budget * pull / pull.sum() * (2 - directed), 2 * size)
    sources = order[rng.random(size) < share]

    for block in split_by_work(sources, (scene.steps() + allowance * 2e6 / _PAIRS_AT_ONCE)[sources]):
        paths, room = scene.count_paths(block), allowance[block].sum() / 2
        chosen = [_keys(given_at[block]), *(_keys(matrix, int(room / 3)) for matrix in paths.values())]
        certain = distinct(np.concatenate(chosen))
        drawn, chance = _draw(len(block), pull, room / max(len(block), 1), rng)
        keys = distinct(np.append(certain, drawn))
        row, target = np.divmod(keys, size)
        own = block[row] != target if directed else rank[block[row]] < rank[target]
        if not own.any():
            continue
        keys, row, target = keys[own], row[own], target[own]
        ends = np.column_stack([block[row], target])
        inputs = scene.describe(ends, {name: matrix[row, target] for name, matrix in paths.items()})
        weight = np.where(locate(certain, keys) >= 0, 1, 1 / chance[target])
        yield Found(ends if directed else np.sort(ends), inputs, weight, pull[block].sum() / pull[sources].sum())


def _keys(matrix: Matrix, most: int | None = None) -> Ints:
    """A number for each entry, or for the `most` largest ones."""
    entries = matrix.tocoo()
    at = slice(None) if most is None or most >= matrix.nnz else np.argpartition(-entries.data, most)[:most]
    return np.asarray(entries.row[at].astype(np.int64) * matrix.shape[1] + entries.col[at])


def _draw(rows: int, pull: Floats, count: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """About `count` targets for each of so many `rows`, as `_keys` gives them; and the (nodes,) chance of each."""
    chance = capped(pull, max(count, 1))
    running = np.cumsum(chance)
    marks = rng.random((rows, 1)) + np.arange(np.ceil(running[-1]))
    row, column = np.nonzero(marks < running[-1])
    return row * len(pull) + np.searchsorted(running, marks[row, column], "right"), chance


def capped(sizes: Floats, total: float) -> Floats:
    """Chances in proportion to the `sizes`, but none above 1, that add up to the `total` as far as they can."""
    if total >= np.count_nonzero(sizes):
        return (sizes > 0).astype(float)
    falling = np.sort(sizes)[::-1]
    full = np.arange(int(np.ceil(total)))
    factors = (total - full) / np.cumsum(falling[::-1])[::-1][full]
    return np.asarray(np.minimum(sizes * factors.max(), 1))
