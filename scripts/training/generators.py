"""Random multiplex networks of many kinds, on which the structured model is trained. None is real data."""

import contextlib

import numpy as np
from scipy.sparse import csgraph, csr_array
from scipy.spatial import Delaunay
from scipy.special import softmax

from mux_graphdb import InputError, generate


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def activities(rng, nodes, layers, spread=None):
    """(nodes, layers) activities: a part that all layers share, a part of each layer's own, and some inactive nodes."""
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


def typed(rng, nodes, degrees):
    """Kinds of node, and layers that each join a pair of kinds, as in a knowledge graph."""
    kinds = rng.integers(2, 7)
    kind = rng.choice(kinds, nodes, p=rng.dirichlet(np.full(kinds, 2)))
    activity, leak, found = activities(rng, nodes, len(degrees)), log_uniform(rng, 1e-4, 0.03), []
    for at, degree in enumerate(degrees):
        first, second = kind[rng.integers(nodes, size=2)]
        joins = np.outer(kind == first, kind == second)
        found.append(draw(rng, leak + (joins | joins.T), activity[:, at], min(degree, 8)))
    return found


def contacts(rng, nodes, degrees):
    """People in classes or offices, met day after day. Close ties recur, and some people miss a day."""
    nodes = min(nodes, rng.integers(60, 260))
    group = rng.integers(rng.integers(1, 12), size=nodes)
    friends = latent_space(rng, nodes, np.array([rng.uniform(2, 8)]))[0]
    ties = np.where(group[:, None] == group, log_uniform(rng, 3, 60), 1) * rng.lognormal(0, 1, (nodes, nodes))
    ties *= np.where(friends, log_uniform(rng, 2, 60), 1)
    usual, spread, found = rng.lognormal(0, rng.uniform(0.3, 0.9), nodes), rng.uniform(0.2, 1), []
    away, level = rng.choice([0.01, 0.05, 0.15, 0.3]), rng.uniform(1, 3)
    for degree in degrees:
        activity = usual * rng.lognormal(0, spread, nodes) * np.where(rng.random(nodes) < away, 1e-3, 1)
        met = rng.integers(max(nodes // rng.integers(4, 30), 2), size=nodes)
        found.append(draw(rng, ties * np.where(met[:, None] == met, rng.uniform(1, 6), 1), activity, degree * level))
    return found


KINDS = [by_activity, hubs_and_spokes, separate_layers, latent_space, similar_layers, gatherings, blocks, lines]
KINDS += [typed, contacts, contacts, repeated_ties, repeated_ties]
LAYER_COUNTS = [2] * 9 + [3] * 4 + [4] * 4 + [5, 5, 6, 7, 10, 14, 24]


def generated(rng):
    """(edges, 2) ends and (edges, layers) links of one of the `KINDS`."""
    if rng.random() < 0.07:  # Large and sparse, as those of `mux generate` are.
        with contextlib.suppress(InputError):
            kind, ratio = ("er", "degrees", "degrees")[rng.integers(3)], min(rng.uniform(0.3, 1.4), 1)
            shared = {"overlap": rng.choice([0, rng.uniform(0, 0.5) * ratio]), "seed": int(rng.integers(2**31))}
            shared |= {"cosine": rng.uniform(0.15, 0.75)} if kind == "degrees" else {}
            found = generate(kind, int(log_uniform(rng, 200, 1200)), log_uniform(rng, 2, 8), ratio, **shared)
            return found.ends, found.member
    layers = int(rng.choice(LAYER_COUNTS)) if rng.random() > 0.015 else int(rng.integers(25, 60))
    share = rng.lognormal(0, rng.uniform(0.1, 1.1), layers)
    degrees = log_uniform(rng, 4, 45) * share / share.sum()
    nodes = int(log_uniform(rng, 50, 520 if layers < 8 else 220))
    links = np.stack(KINDS[rng.integers(len(KINDS))](rng, nodes, degrees), axis=2)
    ends = np.argwhere(np.triu(links.any(2), 1))
    return ends, links[*ends.T]


def repainted(rng, ends, ordered):
    """(edges, layers) new layers on any aggregate, from strong ties, nodes' tastes, regions, and the place of an edge.

    Layers that are `ordered` drift from one to the next.
    """
    size, layers = ends.max() + 1, int(rng.choice(LAYER_COUNTS)) + 2 * ordered
    graph = csr_array((np.ones(2 * len(ends)), (ends.ravel(), ends[:, ::-1].ravel())), (size, size))
    degree, common = np.maximum(graph.sum(1), 1), graph[ends[:, 0]].multiply(graph[ends[:, 1]]).sum(1)
    memory = rng.uniform(0.2, 0.95) * ordered

    def scaled(values):
        return (values - values.mean(0)) / (values.std(0) + 1e-6)

    def noise(rows):
        found = rng.normal(size=(rows, layers))
        for at in range(1, layers):
            found[:, at] = memory * found[:, at - 1] + np.sqrt(1 - memory**2) * found[:, at]
        return found

    def some(most):
        return rng.uniform(0, most) * (rng.random() < 0.7)

    region = noise(size)
    for _ in range(rng.integers(1, 12)):
        region = (region + graph @ region / degree[:, None]) / 2
    place = [np.log1p(common), common / degree[ends].sum(1), np.log(degree[ends]).sum(1), np.log(degree[ends]).min(1)]
    place = scaled(np.column_stack(place))
    strength = place @ (rng.normal([0.4, 0.4, 0, 0], 0.3) * some(1.5)) + rng.normal(0, some(2), len(ends))
    strength += rng.normal(0, some(0.7), size)[ends].sum(1)
    # Kinds of tie may go together in groups, or stand for strong ties and weak ones.
    groups = rng.normal(size=(len(ends), 2)) @ rng.normal(0, some(1.5), (2, layers))
    score = strength[:, None] * rng.normal(0.8, rng.choice([0.1, 0.4, 1.2]), layers) + groups
    score += (noise(size) * some(1.3) + scaled(region) * some(1.2))[ends].sum(1) + place @ noise(4) * some(0.7)
    score -= 6 * (noise(size) > rng.choice([9, 9, 1.6, 0.8]))[ends].any(1)
    score += 1.7 * noise(len(ends)) + rng.normal(0, rng.uniform(0.1, 1.2), layers)
    member = score > np.quantile(score, 1 - min(log_uniform(rng, 0.5, 3) / layers, 0.7))
    if rng.random() < 0.5:  # No edge is lost, and many have a single layer.
        member[np.arange(len(ends)), score.argmax(1)] = True
    return member if rng.random() > 0.1 else score == score.max(1, keepdims=True)


def with_directions(rng, ends, member):
    """Each link goes one way or both, by the ends' ranks, by how much each names, and by how mutual its layer is."""
    size, layers = ends.max() + 1, member.shape[1]
    rank = rng.normal(size=(size, 1)) * rng.normal(0, rng.uniform(0, 2), layers)
    rank += rng.normal(0, rng.uniform(0, 1.5), (size, layers)) + rng.normal(0, rng.uniform(0, 1.5), (size, 1))
    rank += np.log(np.bincount(ends.ravel()) + 1)[:, None] * rng.normal(0, rng.uniform(0, 1.5), layers)

    def noise():
        return rng.normal(0, rng.uniform(0, 2), (len(ends), 1)) + rng.logistic(size=member.shape)

    forward = rank[ends[:, 0]] - rank[ends[:, 1]] + noise() > 0
    mutual = rng.normal(-1, 2) + rng.normal(0, rng.uniform(0, 2), layers) + noise() > 0
    member = np.vstack([member & (forward | mutual), member & (~forward | mutual)])
    ends = np.vstack([ends, ends[:, ::-1]])
    if rng.random() < 0.6:  # As in a survey, some people name many others in a layer, and some name few.
        naming = rng.normal(0, rng.uniform(0, 1), (size, 1)) + rng.normal(0, rng.uniform(0.3, 1.8), (size, layers))
        member &= rng.logistic(size=member.shape) < rng.uniform(0, 2) + naming[ends[:, 0]]
    return ends, member
