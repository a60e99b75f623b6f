"""The cases that the prior is fitted on: generated networks and cuts of real ones, labelled as people label them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.sparse import csgraph
from training_networks import log_uniform, training_network

from mux_graphdb.inference.labelling import labelling_of
from mux_graphdb.inference.structured.context import BaseRates, Context, given_own_labels
from mux_graphdb.inference.structured.propagation import propagate
from mux_graphdb.model import UNKNOWN, Multiplex
from mux_graphdb.synthetic.observe import observe

REAL = 0.45  # the share of the networks that are cut from real ones
WAYS = {"edges": 4, "cells": 3, "links": 4, "nodes": 2, "respondents": 3, "region": 3, "hubs": 2, "hardest": 1}


@cache
def read_network(path):
    links = pd.read_csv(path, dtype=str, keep_default_na=False)
    nodes, pairs = np.unique(links[["source", "target"]].to_numpy(str), return_inverse=True)
    ends, edge = np.unique(np.sort(pairs.reshape(-1, 2)), axis=0, return_inverse=True)
    layers, layer = np.unique(links["layer"].to_numpy(str), return_inverse=True)
    member = np.zeros((len(ends), len(layers)), bool)
    member[edge.ravel(), layer] = True
    return Multiplex(nodes=nodes.astype(object), layers=tuple(layers), ends=ends, member=member)


def with_links(network, member):
    """The network with these cells, and without the edges, nodes and layers that they leave empty."""
    member = member[:, member.any(0)]
    used, ends = np.unique(network.ends[member.any(1)], return_inverse=True)
    layers = tuple(map(str, range(member.shape[1])))
    return Multiplex(nodes=network.nodes[used], layers=layers, ends=ends.reshape(-1, 2), member=member[member.any(1)])


def cut(rng, whole):
    """Some layers of a real network, a few of them merged, on its core, a ball or a random share of its nodes."""
    count = min(len(whole.layers), rng.choice([2, 2, 2, 3, 3, 4, 4, 5, 7, 10, 20]))
    sizes = np.sqrt(whole.member.sum(0))
    order = rng.choice(len(sizes), len(sizes), replace=False, p=sizes / sizes.sum())
    member = whole.member[:, order[:count]]
    for layer in order[count:][rng.random(len(order) - count) < rng.choice([0, 0, 0.3, 1])]:
        member[:, rng.integers(count)] |= whole.member[:, layer]
    network = with_links(whole, member)
    graph = network.matrix(rng.uniform(1, 2, len(network.ends)))
    degree = np.bincount(network.ends.ravel())
    rank = [
        -degree * rng.lognormal(0, 0.3, len(degree)),
        csgraph.dijkstra(graph, indices=rng.choice(network.ends.ravel())),
        rng.random(len(degree)),
    ][rng.choice(3, p=[0.45, 0.4, 0.15])]
    last = np.argsort(np.argsort(rank))[network.ends].max(1)
    kept = last <= np.sort(last)[: int(log_uniform(rng, 500, 7000))][-1]
    return with_links(network, network.member & kept[:, None])


def network_of(seed, paths):
    """A network with two layers or more. In a few, the layers fall on the edges at random."""
    rng = np.random.default_rng([seed, 1])
    while True:
        if paths and rng.random() < REAL:
            network = cut(rng, read_network(paths[rng.integers(len(paths))]))
        else:
            network = training_network(int(rng.integers(2**31)))
        member = rng.permutation(network.member) if rng.random() < 0.04 else network.member
        network = with_links(network, member)
        if len(network.layers) > 1 and len(network.ends) >= 150:
            return network


def uneven_shares(rng, layers):
    """A share per layer: often the same in all, and else up to some tens of times apart."""
    spread = rng.choice([0, 0, rng.uniform(0.2, 0.8), rng.uniform(0.6, 1.6), rng.uniform(1, 2)])
    odds = log_uniform(rng, 0.04, 1.2) * rng.lognormal(0, spread, layers)
    return np.clip(odds / (1 + odds), 0.01, 0.97)


def labelled(rng, truth, way, near):
    """The evidence of one of the `WAYS`, and the recording rates if links were listed."""
    edges, layers = truth.shape
    share = max(log_uniform(rng, 0.015, 0.6) if rng.random() < 0.5 else rng.uniform(0.1, 0.4), 12 / edges)
    seed, degree = int(rng.integers(2**31)), np.bincount(truth.ends.ravel())
    if way in ("cells", "links"):
        shares = uneven_shares(rng, layers)
        return observe(truth, shares, way, seed), shares if way == "links" else None
    if way == "nodes":
        return observe(truth, share, way, seed), None

    def reveal(chosen):
        state = np.full(truth.shape, UNKNOWN, np.int8)
        state[chosen] = truth.member[chosen]
        return replace(observe(truth, 0), state=state)

    if way == "hardest":
        return hardest(rng, reveal, edges, int(share * edges), near), None
    if way == "respondents":
        turn = (rng.exponential(size=len(degree)) / degree ** rng.choice([0, 0, 1]))[truth.ends].min(1)
    elif way == "region":
        centres = rng.choice(len(degree), rng.integers(1, 7))
        distance = csgraph.dijkstra(truth.matrix(rng.uniform(1, 2, edges)), indices=centres, min_only=True)
        turn = distance[truth.ends].max(1)
    else:
        fame = rng.uniform(0.4, 2) * (way == "hubs") * np.log(degree[truth.ends]).sum(1)
        turn = -fame - rng.gumbel(size=edges)
    evidence = reveal(np.argsort(turn, kind="stable")[: int(share * edges)])
    if rng.random() < 0.08:
        wrong = np.flatnonzero(evidence.seen[:, 0] & (rng.random(edges) < rng.uniform(0.02, 0.15)))
        evidence.state[wrong] = truth.member[rng.integers(edges, size=len(wrong))]
    return evidence, None


def hardest(rng, reveal, edges, count, near):
    """Edges checked in rounds, each time those that are most in doubt, as suggestions are."""
    chosen = rng.permutation(edges)[: max(count // 5, 3)]
    context = Context(reveal(chosen), near)
    for _ in range(4):
        evidence = reveal(chosen)
        base = BaseRates.of(evidence, labelling_of(evidence))
        guess = given_own_labels(evidence, evidence.state, base.odds[None])
        guess = propagate(context, base, evidence.state, base.labelling.missed, guess)["firm"].guess
        doubt = np.minimum(guess, 1 - guess).sum(1) * rng.lognormal(0, 0.15, edges)
        chosen = np.append(chosen, np.argsort(-doubt)[: count // 5])
    return reveal(chosen)
