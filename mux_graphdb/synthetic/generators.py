"""Random multiplex networks as in Wu et al. (arXiv 2001.09809): Erdős-Rényi and heavy-tailed layers, in linear time."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np
import scipy

from mux_graphdb import limits
from mux_graphdb.choices import Kind
from mux_graphdb.errors import InputError, check_choice, check_range
from mux_graphdb.model import Floats, Ints, Multiplex
from mux_graphdb.model.arrays import distinct, locate
from mux_graphdb.model.graph import decode_pairs, pair_count, random_pairs

# These spreads of the log degrees are tried in turn. Wider ones reach more cosines.
_SPREADS = (0.8, 1.1, 1.4, 1.8, 2.4)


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
            f"--overlap is {overlap:g}; at this --ratio it must be between 0 and {ratio:g}, "
            f"where one layer holds the other."
        )
    shared = None if overlap is None else min(round(overlap * (first + second) / (1 + overlap)), first)
    room = pair_count(nodes) / (1 if kind == "er" else 4)
    if (needed := second if shared is None else first + second - shared) > room:
        raise InputError(
            f"--mean-degree is {mean_degree:g}; with these nodes and layers it can be "
            f"{mean_degree * room / needed:.3g} at most."
        )
    if (first + second * (layers - 1)) * layers > limits.CELLS:
        raise InputError(f"That network could pass the limit of {limits.CELLS:,} cells. Use fewer nodes or layers.")
    if kind == "degrees":
        return _from_degrees(nodes, [first, *[second] * (layers - 1)], shared, cosine, heterogeneity, seed)
    if cosine is not None or heterogeneity is not None:
        raise InputError(
            "--cosine and --heterogeneity need --kind degrees: in random layers they follow from the mean degrees."
        )
    rng = np.random.default_rng(seed)
    found = [random_pairs(nodes, first, rng)]
    for _ in range(layers - 1):
        if shared is None:
            found.append(random_pairs(nodes, second, rng))
        else:
            fresh = random_pairs(nodes, first + second - shared, rng)
            found.append(
                np.concatenate(
                    [rng.permutation(found[0])[:shared], fresh[~np.isin(fresh, found[0])][: second - shared]]
                )
            )
    return _multiplex(nodes, found)


def redraw(network: Multiplex, rng: np.random.Generator) -> Multiplex:
    """A draw of the configuration model that expects this network's degrees. Every pair is tried: for small ones."""
    degree, ends = network.degrees, np.column_stack(np.triu_indices(len(network.nodes), 1))
    member = rng.random((len(ends), len(network.layers))) < degree[ends].prod(1) / np.maximum(degree.sum(0) - 1, 1)
    return replace(network, ends=ends[member.any(1)], member=member[member.any(1)])


def _from_degrees(
    nodes: int, links: list[int], shared: int | None, cosine: float | None, heterogeneity: float | None, seed: int
) -> Multiplex:
    if cosine is not None:
        check_range("--cosine", cosine, 0, 1)
    noise = np.random.default_rng(seed).standard_normal((len(links), nodes))

    def expected(values: Floats, count: int) -> Floats:
        degree = np.exp(values)
        for _ in range(3):  # no pair's chance may pass 1
            degree = np.minimum(degree * 2 * count / degree.sum(), max(np.sqrt(2 * count), 4 * count / nodes))
        return np.asarray(degree)

    def first_spread(spread: float) -> float | None:
        if heterogeneity is None:
            return spread

        def ratio(own: float) -> float:
            one, other = expected(own * noise[0], links[0]), expected(spread * noise[1], links[1])
            return float((one.var() + one.mean()) / (other.var() + other.mean()))

        reached.append(("--heterogeneity", heterogeneity, ratio(0), ratio(3)))
        return (
            float(scipy.optimize.brentq(lambda own: ratio(own) - heterogeneity, 0, 3))
            if ratio(0) <= heterogeneity <= ratio(3)
            else None
        )

    @cache
    def build(own: float, spread: float, correlation: float, count: int) -> tuple[list[Ints], float]:
        rng, degree = np.random.default_rng([seed, 1]), expected(own * noise[0], links[0])
        found = [_draw(degree, links[0], rng, np.zeros(0, int))]
        for values, size in zip(noise[1:count], links[1:], strict=False):
            other = expected(spread * (correlation * noise[0] + np.sqrt(1 - correlation**2) * values), size)
            kept = found[0][:0]
            if shared is not None:  # the links whose ends the other layer favours most are the likeliest to be in both
                liking = np.minimum(other / degree, 1)[decode_pairs(found[0], nodes)].prod(1)
                kept = found[0][np.argsort(rng.exponential(size=links[0]) / liking)[:shared]]
                other = np.maximum(
                    other - np.bincount(decode_pairs(kept, nodes).ravel(), minlength=nodes), 0.02 * other
                )
            found.append(
                np.concatenate([kept, _draw(other, size - len(kept), rng, kept if shared is None else found[0])])
            )
        one, two = (np.bincount(decode_pairs(keys, nodes).ravel(), minlength=nodes) for keys in found[:2])
        return found, float(one @ two / np.linalg.norm(one) / np.linalg.norm(two))

    reached: list[tuple[str, float, float, float]] = []
    for spread in _SPREADS:
        if (own := first_spread(spread)) is None:
            continue
        if cosine is None:
            return _multiplex(nodes, build(own, spread, 0.0, len(links))[0])
        low, high = (build(own, spread, end, 2)[1] for end in (-1.0, 1.0))
        reached.append(("--cosine", cosine, low, high))
        if low <= cosine <= high:
            root = scipy.optimize.brentq(
                lambda value, at=(own, spread): round(build(*at, value, 2)[1] - cosine, 2 + (nodes < 10**5)),
                -1,
                1,
                xtol=1e-3,
            )
            return _multiplex(nodes, build(own, spread, root, len(links))[0])
    flag = "--cosine" if any(name == "--cosine" for name, *_ in reached) else "--heterogeneity"
    _, wanted, lows, highs = zip(*(row for row in reached if row[0] == flag), strict=True)
    raise InputError(
        f"{flag} is {wanted[0]:g}; with the other parameters it can be between {min(lows):.3f} and {max(highs):.3f}."
    )


def _draw(degree: Floats, count: int, rng: np.random.Generator, taken: Ints) -> Ints:
    """Distinct pairs that are not taken, whose ends are drawn by degree."""
    size, found, taken = len(degree), np.zeros(0, int), np.sort(taken)
    for attempt in range(1000):
        if len(found) >= count:
            break
        weight = degree + attempt * 0.01 * degree.mean()  # once the hubs' pairs are used up, others must serve
        stubs = np.repeat(
            np.arange(size), rng.multinomial(2 * (count - len(found) + 10 * attempt), weight / weight.sum())
        )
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
