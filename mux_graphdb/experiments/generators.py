"""Generated multiplex networks, and an invented city's public transport for the demo.

The layers are Erdős-Rényi or heavy-tailed, as in Wu et al. (arXiv 2001.09809), and take linear time.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from itertools import pairwise, product

import numpy as np
import pandas as pd
import scipy
from scipy.sparse import csgraph, csr_array

from mux_graphdb import limits
from mux_graphdb.errors import InputError, check_choice, check_range
from mux_graphdb.limits import Kind
from mux_graphdb.messages import Message, option
from mux_graphdb.network import Floats, Ints, Multiplex
from mux_graphdb.network.arrays import distinct, locate
from mux_graphdb.network.graph import decode_pairs, pair_count, random_pairs

# These spreads of the log degrees are tried in turn. Wider ones reach more cosines.
_SPREADS = (0.8, 1.1, 1.4, 1.8, 2.4)
_FIRST = """
    Alder Anchor Beacon Birch Bramble Castle Cedar Copper Elm Fern Heron Juniper Lantern Linden Maple Mill Orchard
    Quarry Rowan Salt Swan Thistle Weaver Willow
"""
_SECOND = "Bridge Common Cross Fields Gardens Gate Green Hill Lane Market Park Square Wharf"
_RADIUS_KM = 7.0
_CENTRE = (45.0, -30.0)  # latitude and longitude, in open sea


def generate(
    kind: Kind = "er",
    nodes: int = 1000,
    mean_degree: float = 5.0,
    ratio: float = 1.0,
    overlap: float | None = None,
    cosine: float | None = None,
    heterogeneity: float | None = None,
    layers: int = 2,
    seed: int = 0,
) -> Multiplex:
    """Generate a multiplex network. Each measure of two layers holds between the first and each further one.

    Args:
        kind: "er" for random layers, or "degrees" for heavy-tailed ones.
        nodes: how many.
        mean_degree: of the first layer.
        ratio: r, the first layer's mean degree over that of each further one.
        overlap: v, the Jaccard index of two layers' links. By default it is left to chance.
        cosine: of two layers' degree sequences. It needs the kind "degrees".
        heterogeneity: the ratio of two layers' variances of degree. It needs that kind too.
        layers: how many.
        seed: the same seed gives the same network.

    Returns:
        The network, with the layers `layer1`, `layer2` and so on.

    Raises:
        InputError: if no network has these values. The message gives the range that can be reached.

    Examples:
        >>> import mux_graphdb
        >>> mux_graphdb.generate(nodes=100, mean_degree=4, ratio=0.5, overlap=0.2)
        <Multiplex: 100 nodes, 500 edges, 2 layers, 600 links>
    """
    check_choice("--kind", kind, Kind)
    check_range("--nodes", nodes, 3, 50_000_000)
    check_range("--layers", layers, 2, limits.LAYERS)
    check_range("--mean-degree", mean_degree, 2 / nodes, nodes - 1)
    check_range("--ratio", ratio, mean_degree / (nodes - 1), 1)
    first, second = round(nodes * mean_degree / 2), round(nodes * mean_degree / 2 / ratio)
    if overlap is not None and not 0 <= overlap <= ratio:
        raise InputError(
            Message("{--overlap} is {overlap:g}; at this {--ratio} ", overlap=overlap)
            + f"it must be between 0 and {ratio:g}, where one layer holds the other."
        )
    shared = None if overlap is None else min(round(overlap * (first + second) / (1 + overlap)), first)
    room = pair_count(nodes) / (1 if kind == "er" else 4)
    if (needed := second if shared is None else first + second - shared) > room:
        raise InputError(
            option("--mean-degree") + f" is {mean_degree:g}; with these nodes and layers it can be "
            f"{mean_degree * room / needed:.3g} at most."
        )
    if (first + second * (layers - 1)) * layers > limits.CELLS:
        raise InputError(f"That network could pass the limit of {limits.CELLS:,} cells. Use fewer nodes or layers.")
    if kind == "degrees":
        return _from_degrees(nodes, [first, *[second] * (layers - 1)], shared, cosine, heterogeneity, seed)
    if cosine is not None or heterogeneity is not None:
        raise InputError(
            Message("{--cosine} and {--heterogeneity} need {--kind degrees}: ")
            + "in random layers they follow from the mean degrees."
        )
    rng = np.random.default_rng(seed)
    found = [random_pairs(nodes, first, rng)]
    for _ in range(layers - 1):
        if shared is None:
            found.append(random_pairs(nodes, second, rng))
        else:
            fresh = random_pairs(nodes, first + second - shared, rng)
            fresh = fresh[~np.isin(fresh, found[0])][: second - shared]
            found.append(np.concatenate([rng.permutation(found[0])[:shared], fresh]))
    return _multiplex(nodes, found)


def redraw(network: Multiplex, rng: np.random.Generator) -> Multiplex:
    """Draw from the configuration model with this network's degrees. It tries every pair, so it suits small ones."""
    degree, ends = network.degrees, np.column_stack(np.triu_indices(len(network.nodes), 1))
    member = rng.random((len(ends), len(network.layers))) < degree[ends].prod(1) / np.maximum(degree.sum(0) - 1, 1)
    return replace(network, ends=ends[member.any(1)], member=member[member.any(1)])


def _from_degrees(
    nodes: int, links: list[int], shared: int | None, cosine: float | None, heterogeneity: float | None, seed: int
) -> Multiplex:
    """Chung-Lu layers with log-normal degrees and these numbers of `links`, of which so many are `shared`.

    The first layer's spread is solved for the `heterogeneity`, and the correlation of log degrees for the `cosine`.
    """
    if cosine is not None:
        check_range("--cosine", cosine, 0, 1)
    noise = np.random.default_rng(seed).standard_normal((len(links), nodes))

    def expected(values: Floats, count: int) -> Floats:
        degree = np.exp(values)
        for _ in range(3):  # No pair's probability may pass 1.
            degree = np.minimum(degree * 2 * count / degree.sum(), max(np.sqrt(2 * count), 4 * count / nodes))
        return np.asarray(degree)

    def first_spread(spread: float) -> float | None:
        if heterogeneity is None:
            return spread

        def ratio(own: float) -> float:
            one, other = expected(own * noise[0], links[0]), expected(spread * noise[1], links[1])
            return float((one.var() + one.mean()) / (other.var() + other.mean()))

        reached.append(("--heterogeneity", heterogeneity, ratio(0), ratio(3)))
        if not ratio(0) <= heterogeneity <= ratio(3):
            return None
        return float(scipy.optimize.brentq(lambda own: ratio(own) - heterogeneity, 0, 3))

    @cache
    def build(own: float, spread: float, correlation: float, count: int) -> tuple[list[Ints], float]:
        rng, degree = np.random.default_rng([seed, 1]), expected(own * noise[0], links[0])
        found = [_draw(degree, links[0], rng, np.zeros(0, int))]
        for values, size in zip(noise[1:count], links[1:], strict=False):
            other = expected(spread * (correlation * noise[0] + np.sqrt(1 - correlation**2) * values), size)
            kept = found[0][:0]
            if shared is not None:  # A link is likelier to be shared if the other layer favours its ends.
                weight = np.minimum(other / degree, 1)[decode_pairs(found[0], nodes)].prod(1)
                kept = found[0][np.argsort(rng.exponential(size=links[0]) / weight)[:shared]]
                used = np.bincount(decode_pairs(kept, nodes).ravel(), minlength=nodes)
                other = np.maximum(other - used, 0.02 * other)
            fresh = _draw(other, size - len(kept), rng, kept if shared is None else found[0])
            found.append(np.concatenate([kept, fresh]))
        one, two = (np.bincount(decode_pairs(keys, nodes).ravel(), minlength=nodes) for keys in found[:2])
        return found, float(one @ two / np.linalg.norm(one) / np.linalg.norm(two))

    def cosine_gap(correlation: float, own: float, spread: float) -> float:
        assert cosine is not None
        return round(build(own, spread, correlation, 2)[1] - cosine, 2 if nodes >= 10**5 else 3)

    reached: list[tuple[str, float, float, float]] = []
    for spread in _SPREADS:
        if (own := first_spread(spread)) is None:
            continue
        if cosine is None:
            return _multiplex(nodes, build(own, spread, 0.0, len(links))[0])
        low, high = (build(own, spread, end, 2)[1] for end in (-1.0, 1.0))
        reached.append(("--cosine", cosine, low, high))
        if low <= cosine <= high:
            root = scipy.optimize.brentq(cosine_gap, -1, 1, (own, spread), xtol=1e-3)
            return _multiplex(nodes, build(own, spread, root, len(links))[0])
    flag = "--cosine" if any(name == "--cosine" for name, *_ in reached) else "--heterogeneity"
    _, wanted, lows, highs = zip(*(row for row in reached if row[0] == flag), strict=True)
    raise InputError(
        option(flag)
        + f" is {wanted[0]:g}; with the other parameters it can be between {min(lows):.3f} and {max(highs):.3f}."
    )


def _draw(degree: Floats, count: int, rng: np.random.Generator, taken: Ints) -> Ints:
    """Distinct pairs that are not taken, whose ends are drawn by degree."""
    size, found, taken = len(degree), np.zeros(0, int), np.sort(taken)
    for attempt in range(1000):
        if len(found) >= count:
            break
        weight = degree + attempt * 0.01 * degree.mean()  # Once the hubs' pairs are used up, others must serve.
        counts = rng.multinomial(2 * (count - len(found) + 10 * attempt), weight / weight.sum())
        stubs = np.repeat(np.arange(size), counts)
        first, second = rng.permutation(stubs).reshape(2, -1)
        keys = distinct((np.minimum(first, second) * size + np.maximum(first, second))[first != second])
        keys = keys[(locate(taken, keys) < 0) & (locate(found, keys) < 0)]
        found = np.sort(np.concatenate([found, rng.permutation(keys)[: count - len(found)]]))
    return found


def _multiplex(nodes: int, layers: list[Ints]) -> Multiplex:
    keys = distinct(np.concatenate(layers))
    member = np.zeros((len(keys), len(layers)), bool)
    for at, links in enumerate(layers):
        member[locate(keys, np.sort(links)), at] = True
    names = np.char.zfill(np.arange(nodes).astype(str), len(str(nodes - 1))).astype(object)
    return Multiplex(
        nodes=names,
        layers=tuple(f"layer{at + 1}" for at in range(len(layers))),
        ends=decode_pairs(keys, nodes),
        member=member,
    )


def city(seed: int = 0, stops: int = 300) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The links (source, target, layer) and the stops (id, lat, lon) of a metro, trams and buses."""
    rng = np.random.default_rng(seed)
    # A sunflower's spiral spreads stops evenly, and the exponent crowds them toward the centre.
    turn, out = np.arange(stops) * np.pi * (3 - np.sqrt(5)), _RADIUS_KM * (np.arange(stops) / stops) ** 0.62
    place = _polar(out, turn) + rng.normal(0, 0.09, (stops, 2)) * (np.arange(stops) > 0)[:, None]
    tree, streets = scipy.spatial.KDTree(place), _streets(place)

    def drive(radius: Floats, angle: Floats) -> Ints:
        """The stops of a line that follows the streets through these points."""
        via = tree.query(_polar(radius, angle))[1]
        path = [via[0]]
        for goal in via[1:]:
            _, toward = csgraph.dijkstra(streets, directed=False, indices=goal, return_predecessors=True)
            while path[-1] != goal:
                path.append(toward[path[-1]])
        return np.array(path)

    along, ring = np.linspace(-1, 1, 11), np.linspace(0, 2 * np.pi, 13)
    metro = [tree.query(_polar(along * 6.6, angle + 0.25 * along))[1] for angle in np.arange(5) * np.pi / 5 + 0.2]
    tram = [drive(np.full(13, radius), ring) for radius in (1.5, 2.9)]
    tram += [drive(np.array([-2.9, 0.6, 2.9]), angle + np.array([0, 1.5, 0])) for angle in (0.5, 1.6, 2.6)]
    bus = [drive(np.full(13, radius), ring) for radius in (4.6, 6.3)]
    for angle in np.arange(20) * np.pi / 10:
        bus.append(drive(np.array([2.9, 4.2, 5.5, 6.9]), angle + rng.normal(0, 0.09, 4)))

    others = [" ".join(words) for words in product(_FIRST.split(), _SECOND.split())]
    names = np.array(["Central", *rng.permutation(others)])
    lines = [(layer, line) for layer, group in (("metro", metro), ("tram", tram), ("bus", bus)) for line in group]
    hops = [(*sorted(names[[a, b]]), layer) for layer, line in lines for a, b in pairwise(line) if a != b]
    links = pd.DataFrame(hops, columns=["source", "target", "layer"]).drop_duplicates(ignore_index=True)
    lat, lon = _CENTRE[0] + place[:, 1] / 111.2, _CENTRE[1] + place[:, 0] / (111.2 * np.cos(np.radians(_CENTRE[0])))
    nodes = pd.DataFrame({"id": names[:stops], "lat": lat.round(5), "lon": lon.round(5)})
    return links, nodes[nodes["id"].isin(links[["source", "target"]].stack())].reset_index(drop=True)


def _polar(radius: Floats, angle: Floats) -> Floats:
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def _streets(place: Floats) -> csr_array:
    """Neighbouring stops, at a cost that favours many short hops over one long one."""
    starts, target = scipy.spatial.Delaunay(place).vertex_neighbor_vertices
    source = np.repeat(np.arange(len(place)), np.diff(starts))
    return csr_array((np.linalg.norm(place[source] - place[target], axis=1) ** 2, target, starts))
