"""The networks that training draws: generated ones, cuts of real ones, and either with new layers or directions."""

from functools import cache

import numpy as np
import pandas as pd
from generators import LAYER_COUNTS, generated, log_uniform, repainted, with_directions
from scipy.sparse import csgraph, csr_array

from mux_graphdb.network import Multiplex

REAL = 0.4  # the share of the networks that are cut from real ones
IN_TIME = ("workplace",)  # the real networks whose layers are days


@cache
def read_network(path):
    links = pd.read_csv(path, dtype=str, keep_default_na=False)
    pairs = np.unique(links[["source", "target"]].to_numpy(str), return_inverse=True)[1]
    ends, edge = np.unique(np.sort(pairs.reshape(-1, 2)), axis=0, return_inverse=True)
    layers, layer = np.unique(links["layer"].to_numpy(str), return_inverse=True)
    member = np.zeros((len(ends), len(layers)), bool)
    member[edge.ravel(), layer] = True
    return ends, member


def some_layers(rng, member, ordered):
    """Some of the layers, and perhaps the others merged into them."""
    count = min(member.shape[1], rng.choice(LAYER_COUNTS))
    if ordered:
        span = rng.integers(count, member.shape[1] + 1)
        days = rng.integers(member.shape[1] - span + 1) + np.arange(span)
        return np.column_stack([member[:, part].any(1) for part in np.array_split(days, count)])
    sizes = np.sqrt(member.sum(0))
    order = rng.choice(len(sizes), len(sizes), replace=False, p=sizes / sizes.sum())
    found = member[:, order[:count]]
    for layer in order[count:][rng.random(len(order) - count) < rng.choice([0, 0, 0.3, 1])]:
        found[:, rng.integers(count)] |= member[:, layer]
    return found


def cut(rng, ends, member, most):
    """At most so many edges that have links: of the core, of a ball, or among a random share of the nodes."""
    ends, member = ends[member.any(1)], member[member.any(1)]
    if len(ends) <= most:
        return ends, member
    degree, kind = np.bincount(ends.ravel()), rng.choice(3, p=[0.4, 0.4, 0.2])
    rank = -degree * rng.lognormal(0, 0.3, len(degree)) if kind == 0 else rng.random(len(degree))
    if kind == 1:
        graph = csr_array((rng.uniform(1, 2, len(ends)), ends.T), (len(degree),) * 2)
        rank = csgraph.dijkstra(graph, directed=False, indices=rng.choice(ends.ravel()))
    kept = np.argsort(np.argsort(np.argsort(rank))[ends].max(1), kind="stable")[:most]
    return ends[kept], member[kept]


def tidy(rng, ends, member, directed):
    """As a `Multiplex`, with the nodes in a random order."""
    used, ends = np.unique(ends[member.any(1)], return_inverse=True)
    ends, member = rng.permutation(len(used))[ends.reshape(-1, 2)], member[member.any(1)]
    ends = ends if directed else np.sort(ends)
    order = np.lexsort(ends.T[::-1])
    nodes = np.array([f"{at:05}" for at in range(len(used))], object)
    layers = tuple(map(str, range(member.shape[1])))
    return Multiplex(nodes=nodes, layers=layers, ends=ends[order], directed=directed, member=member[order])


def training_network(rng, paths, real=REAL):
    """A network with two layers or more, and whether they are taken to be in order."""
    while True:
        cells = log_uniform(rng, *[(30, 700), (1000, 6500), (8000, 30_000)][rng.choice(3, p=[0.035, 0.94, 0.025])])
        if paths and rng.random() < real:
            path = paths[rng.integers(len(paths))]
            in_time = path.stem.startswith(IN_TIME) and rng.random() < 0.7
            ends, member = read_network(path)
            member = some_layers(rng, member, in_time)
        else:
            (ends, member), in_time = generated(rng), False
        if member.sum() < 20:
            continue
        if rng.random() < 0.15:
            in_time = rng.random() < 0.25
            ends, member = cut(rng, ends, member, 5000)
            member = repainted(rng, ends, in_time)
        if directed := bool(rng.random() < 0.17):
            ends, member = with_directions(rng, ends, member)
        ends, member = cut(rng, ends, member, int(cells / min(member.shape[1], 4 + member.shape[1] / 2)))
        if rng.random() < 0.03:  # The layers fall on the edges at random.
            member = rng.permutation(member)
        member = member[:, member.any(0) | (rng.random() < 0.3)]
        if member.shape[1] > 1 and len(ends) >= 6:
            # Layers whose names differ only in numbers count as ordered, though many have no order.
            return tidy(rng, ends, member, directed), bool(in_time or rng.random() < 0.15)
