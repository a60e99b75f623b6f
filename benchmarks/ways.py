"""Ways in which labels arise. Each takes a truth and a random generator, and gives the `Evidence` that a fit would see.

`LISTS` record present links only, and say nothing of how they came about. `CHECKED` are those of fieldwork, where most
record absences too. Those `BY_LAYER` go by the layers themselves.
"""

import re
import zlib
from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph

import mux_graphdb


def revealed(truth, seen, answers=None):
    """The aggregate with the cells `seen`, broadcast to (edges, layers). `answers` may differ from the truth."""
    state = np.where(seen, truth.member if answers is None else answers, -1).astype(np.int8)
    # An import takes layers for times if their names differ only in numbers.
    ordered = len({re.sub("[0-9]+", "#", layer) for layer in truth.layers}) == 1
    return replace(mux_graphdb.observe(truth, 0), state=state, ordered=ordered)


def listed(truth, recorded):
    """The links among the cells `recorded`, and no absence."""
    return revealed(truth, truth.member & recorded)


def first_edges(order, count):
    """(edges, 1) true for the `count` edges with the lowest values in `order`."""
    return (np.argsort(np.argsort(order, kind="stable")) < count)[:, None]


def prominence(truth):
    """(edges,) the logarithm of the product of the two ends' degrees in the aggregate."""
    degree = np.bincount(truth.ends.ravel())
    return np.log(degree[truth.ends[:, 0]] * degree[truth.ends[:, 1]])


def at_either_end(truth, marked):
    """(edges, columns) from (nodes, columns)."""
    return marked[truth.ends[:, 0]] | marked[truth.ends[:, 1]]


def around(truth, rng, centres, count):
    """(edges, 1) true for the `count` edges that are nearest to so many `centres` in the largest component."""
    lengths = truth.matrix(1 + rng.random(len(truth.ends)))
    _, component = csgraph.connected_components(lengths, directed=False)
    largest = np.flatnonzero(component == np.argmax(np.bincount(component)))
    reach = csgraph.dijkstra(lengths, directed=False, indices=rng.permutation(largest)[:centres]).min(0)
    return first_edges(reach[truth.ends].max(1), count)


def at_rates(truth, rng, lowest):
    """(edges, layers) cells at a rate per layer. The rates rise geometrically to 0.6, in a random order of layers."""
    rates = np.geomspace(lowest, 0.6, len(truth.layers))
    return rng.random(truth.shape) < rng.permutation(rates)


def even(truth, rng):
    """Each link is on record with a chance of 0.25."""
    return listed(truth, rng.random(truth.shape) < 0.25)


def uneven(truth, rng):
    """That chance is from 0.08 to 0.6, by layer."""
    return listed(truth, at_rates(truth, rng, 0.08))


def whole(truth, rng):
    """A quarter of the edges have all their links on record."""
    return listed(truth, rng.random((len(truth.ends), 1)) < 0.25)


def answered(truth, rng):
    """All links of 13% of the nodes are on record."""
    return listed(truth, at_either_end(truth, rng.random((len(truth.nodes), 1)) < 0.13))


def studied(truth, rng):
    """Likewise, but each layer has other nodes."""
    return listed(truth, at_either_end(truth, rng.random((len(truth.nodes), len(truth.layers))) < 0.13))


def famous(truth, rng):
    """The log odds of a record rise with the degrees of a link's ends."""
    score = prominence(truth)
    log_odds = 1.2 * (score - score.mean()) / max(score.std(), 1e-9) - 1.3
    return listed(truth, rng.logistic(size=truth.shape) < log_odds[:, None])


def main(truth, rng):
    """40% of the edges have one of their links on record."""
    lots = np.where(truth.member, rng.random(truth.shape), -1)
    return listed(truth, (lots == lots.max(1, keepdims=True)) & (rng.random((len(lots), 1)) < 0.4))


def own_regions(truth, rng):
    """Each layer has a source of its own, which lists its links among the third of the edges nearest to two nodes."""
    return listed(truth, np.hstack([around(truth, rng, 2, len(truth.ends) // 3) for _ in truth.layers]))


def random(truth, rng):
    """Each edge is checked in every layer, with a chance of 0.25."""
    return revealed(truth, rng.random((len(truth.ends), 1)) < 0.25)


def respondents(truth, rng):
    """All edges of an eighth of the nodes are checked."""
    asked = np.zeros((len(truth.nodes), 1), bool)
    asked[rng.choice(len(asked), -(-len(asked) // 8), replace=False)] = True
    return revealed(truth, at_either_end(truth, asked))


def region(truth, rng):
    """The quarter of the edges that is nearest to three nodes of the largest component is checked."""
    return revealed(truth, around(truth, rng, 3, len(truth.ends) // 4))


def hubs(truth, rng):
    """A quarter of the edges is checked, drawn in proportion to the product of their ends' degrees."""
    waiting = rng.exponential(size=len(truth.ends)) / np.exp(prominence(truth))
    return revealed(truth, first_edges(waiting, len(truth.ends) // 4))


def uneven_cells(truth, rng):
    """Single cells are checked, with a chance from 0.04 to 0.6, by layer."""
    return revealed(truth, at_rates(truth, rng, 0.04))


def few(truth, rng):
    """40 edges are checked."""
    return revealed(truth, first_edges(rng.random(len(truth.ends)), 40))


def mislabelled(truth, rng):
    """As `random`, but a tenth of the checked edges get the layers of an edge that differs from them."""
    checked, spoiled = rng.random((2, len(truth.ends))) < [[0.25], [0.1]]
    answers, right = truth.member.copy(), np.flatnonzero(checked & spoiled)
    while len(right) and (truth.member != truth.member[0]).any():
        answers[right] = rng.choice(truth.member, len(right))
        right = right[(answers[right] == truth.member[right]).all(1)]
    return revealed(truth, checked[:, None], answers)


def examples(truth, rng, counts):
    """(edges, 1) true for up to so many links of each layer, by `counts`."""
    picked = np.zeros((len(truth.ends), 1), bool)
    for links, count in zip(truth.member.T, counts, strict=True):
        picked[rng.permutation(np.flatnonzero(links))[:count]] = True
    return picked


def fifty_each(truth, rng):
    """Fifty links of each layer, or half of a small one, are checked in every layer."""
    return revealed(truth, examples(truth, rng, np.minimum(truth.member.sum(0) // 2, 50)))


def rare_first(truth, rng):
    """Half the links of the smallest layer are checked in every layer, and a twentieth of the other edges."""
    sizes = truth.member.sum(0)
    picked = examples(truth, rng, sizes // 2 * (np.arange(len(sizes)) == sizes.argmin()))
    return revealed(truth, picked | (rng.random(picked.shape) < 0.05))


BY_LAYER = {way.__name__: way for way in (fifty_each, rare_first, own_regions)}
LISTS = {way.__name__: way for way in (even, uneven, whole, answered, studied, famous, main)}
CHECKED = {way.__name__: way for way in (random, respondents, region, hubs, uneven_cells, few, mislabelled)}
CHECKED["uneven_links"] = uneven


def labelled(truth, way, name, seed=0):
    """The evidence that the way of this name gives. Each network, told by its `name`, has random numbers of its own."""
    return (LISTS | CHECKED | BY_LAYER)[way](truth, np.random.default_rng([seed, zlib.crc32(f"{name}/{way}".encode())]))
