"""Random multiplex networks of many kinds, on which the structured model's prior is fitted. None is real data."""

import numpy as np
from scipy.sparse import csgraph, csr_array
from scipy.spatial import Delaunay
from scipy.special import softmax

from mux_graphdb.model import Multiplex


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def activities(rng, nodes, layers, spread=None):
    """(nodes, layers): a part that all layers share, a part of each layer's own, and nodes that stay away."""
    spread = rng.uniform(0.2, 1.5) if spread is None else spread
    activity = np.exp(rng.normal(0, rng.uniform(0.2, 1.1), (nodes, 1)) + rng.normal(0, spread, (nodes, layers)))
    return activity * np.where(rng.random((nodes, layers)) < rng.choice([0, 0, 0.15, 0.4]), 0.01, 1)


def draw(rng, affinity, activity, degree):
    """A layer whose links are as likely as their ends' activity times their affinity."""
    rate = np.outer(activity, activity) * affinity
    return rng.random(rate.shape) < -np.expm1(-rate * degree * len(rate) / rate.sum())


def by_activity(rng, nodes, degrees):
    activity = activities(rng, nodes, len(degrees))
    ties = rng.lognormal(0, rng.uniform(0, 2), (nodes, nodes))  # strong ties recur across layers
    return [draw(rng, ties, activity[:, at], degree) for at, degree in enumerate(degrees)]


def hubs_and_spokes(rng, nodes, degrees):
    size, found = rng.lognormal(0, 1, nodes), []
    for degree in degrees:
        served = rng.random(nodes) < np.minimum(rng.uniform(0.1, 0.5) * size**0.5, 1)
        activity = served * size ** rng.uniform(0, 1) * rng.lognormal(0, rng.uniform(0.3, 1.3), nodes) + 1e-4
        hubs = rng.choice(nodes, rng.integers(1, 5), p=size / size.sum())
        activity[hubs] += activity.sum() * log_uniform(rng, 0.1, 2) / len(hubs)
        found.append(draw(rng, 1, activity, min(degree, 6)))
    return found


def separate_layers(rng, nodes, degrees):
    """The paper's own model: independent layers with heavy-tailed degrees, which many nodes are no part of."""
    activity = rng.lognormal(0, rng.uniform(0.8, 2), (nodes, len(degrees)))
    activity *= np.where(rng.random(activity.shape) < rng.uniform(0, 0.7), 1e-3, 1)
    return [draw(rng, 1, activity[:, at], min(degree, 10)) for at, degree in enumerate(degrees)]


def latent_space(rng, nodes, degrees, spread=None):
    """Nodes have places and are linked when near. Layers differ in reach, and keep the places more or less."""
    dimensions, drift = rng.integers(2, 5), log_uniform(rng, 0.05, 2)
    clusters = rng.normal(size=(rng.integers(3, 40), dimensions))
    home = clusters[rng.integers(len(clusters), size=nodes)] + rng.normal(0, rng.uniform(0.1, 0.6), (nodes, dimensions))
    activity, reach = activities(rng, nodes, len(degrees), spread), log_uniform(rng, 0.1, 0.8)
    ties, found = rng.lognormal(0, rng.uniform(0, 1.5), (nodes, nodes)), []
    for at, degree in enumerate(degrees):
        place = home + rng.normal(0, drift, home.shape)
        distance = np.linalg.norm(place[:, None] - place, axis=2)
        taste = np.exp(np.sin(home @ rng.normal(size=dimensions)) * rng.uniform(0, 1.5))
        affinity = np.exp(-distance / (reach * rng.lognormal(0, 0.4))) * ties * (distance > 0)
        found.append(draw(rng, affinity, activity[:, at] * taste, degree))
    return found


def similar_layers(rng, nodes, degrees):
    return latent_space(rng, nodes, degrees, rng.uniform(0.1, 0.6))


def gatherings(rng, nodes, degrees):
    """Groups whose members are linked: papers, meetings, protein complexes."""
    activity, place = activities(rng, nodes, len(degrees)), rng.random(nodes)
    mean_size, density, reach = log_uniform(rng, 3, 14), min(rng.uniform(0.3, 1.5), 1), log_uniform(rng, 0.02, 1)
    found = []
    for at, degree in enumerate(degrees):
        links = np.zeros((nodes, nodes), bool)
        for _ in range(2000):
            chance = activity[:, at] * (np.exp(-np.abs(place - rng.random()) / reach) + 1e-4)
            size = min(2 + int(rng.exponential(mean_size - 2)), nodes // 4)
            group = rng.choice(nodes, size, replace=False, p=chance / chance.sum())
            links[np.ix_(group, group)] |= rng.random((size, size)) < density
            if links.sum() > degree * nodes * 1.3:
                break
        found.append(links)
    return found


def blocks(rng, nodes, degrees):
    count = rng.integers(3, 25)
    block, activity = rng.integers(count, size=nodes), activities(rng, nodes, len(degrees), rng.uniform(0.1, 1))
    common, found = rng.lognormal(0, 1, (count, count)) + np.eye(count) * log_uniform(rng, 1, 60), []
    spread = rng.uniform(0.3, 2)
    for at, degree in enumerate(degrees):
        mixing = common * rng.lognormal(0, spread, (count, count))
        found.append(draw(rng, (mixing + mixing.T)[np.ix_(block, block)], activity[:, at], degree))
    return found


def lines(rng, nodes, degrees):
    """Routes over a map. Each layer has regions that it favours, and shuns the others' tracks more or less."""
    nodes *= 2
    place = rng.normal(size=(nodes, 2))
    starts, target = Delaunay(place).vertex_neighbor_vertices
    source = np.repeat(np.arange(nodes), np.diff(starts))
    length = np.linalg.norm(place[source] - place[target], axis=1) ** 2
    favour = softmax(np.sin(place @ rng.normal(size=(2, len(degrees)))) * rng.uniform(0, 3), axis=0)
    found, used, shun = np.zeros((len(degrees), nodes, nodes), bool), np.zeros(nodes), rng.uniform(0, 4)
    for layer in [*range(len(degrees)), *rng.choice(len(degrees), rng.integers(6, 30), p=degrees / degrees.sum())]:
        first, last = rng.choice(nodes, 2, p=favour[:, layer])
        cost = length * (1 + shun * used[target]) * rng.lognormal(0, 0.5, len(length))
        toward = csgraph.dijkstra(csr_array((cost, target, starts)), indices=last, return_predecessors=True)[1]
        while first != last:
            found[layer, first, toward[first]] = found[layer, toward[first], first] = used[first] = True
            first = toward[first]
    return list(found)


def repeated_ties(rng, nodes, degrees):
    """One set of ties, asked about in several ways or measured several times. Strong ties are in most layers."""
    kind = [similar_layers, gatherings, blocks][rng.integers(3)]
    ties = np.triu(kind(rng, nodes, np.array([degrees.sum() * rng.uniform(0.3, 1)]))[0], 1)
    common = np.log1p((ties | ties.T).astype(np.float32) @ (ties | ties.T))
    strength = rng.normal(0, rng.uniform(0.3, 3), ties.shape) + rng.uniform(0, 1.2) * (common - common[ties].mean())
    activity = np.log(activities(rng, nodes, len(degrees), rng.uniform(0.1, 1)))
    level, found = rng.uniform(-1.5, 1), []
    for at, degree in enumerate(degrees):
        score = level + np.log(degree / degrees.mean()) + np.add.outer(activity[:, at], activity[:, at]) * 0.7
        found.append(ties & (rng.logistic(size=ties.shape) < score + strength * rng.uniform(0.3, 1.2)))
    return found


KINDS = [by_activity, hubs_and_spokes, separate_layers, latent_space, similar_layers, gatherings, blocks, lines]
KINDS += [repeated_ties] * 2


def training_network(seed):
    rng = np.random.default_rng(seed)
    layers = int(rng.choice([2, 2, 2, 2, 3, 3, 4, 4, 5, 7, 10]))
    share = rng.lognormal(0, rng.uniform(0.1, 1), layers)
    degrees = log_uniform(rng, 5, 40) * share / share.sum()
    links = np.stack(KINDS[seed % len(KINDS)](rng, int(log_uniform(rng, 70, 450)), degrees), axis=2)
    ends = np.argwhere(np.triu(links.any(2), 1))
    names = np.array([f"{at:04}" for at in range(len(links))], object)
    return Multiplex(nodes=names, layers=tuple(map(str, range(layers))), ends=ends, member=links[*ends.T])
