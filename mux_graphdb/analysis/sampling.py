"""Posterior samples for analyses: drawing them, their intervals, and their table for other software.

That table stacks the samples below the data as observed, which is the long form of multiple imputation in R and Stata.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import TypeVar
from warnings import catch_warnings

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from mux_graphdb import limits, progress
from mux_graphdb.errors import InputError, check_choice, check_range
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.link_prediction.shortfall import known_absent
from mux_graphdb.messages import Message, option
from mux_graphdb.network import ABSENT, PRESENT, UNKNOWN, Bools, Evidence, Floats, Graph, Ints, Multiplex
from mux_graphdb.network.arrays import distinct, locate
from mux_graphdb.network.graph import decode_pairs
from mux_graphdb.parallel import map_tasks

Whole = Fit | Multiplex  # what gives whole networks: a reconstruction, or a truth
NetworkView = Fit | Multiplex | Evidence  # a reconstruction, a truth, or an aggregate
_BAND = (0.05, 0.95)
_Value = TypeVar("_Value")
_Measure = Callable[[Multiplex, NetworkView, np.random.Generator], _Value]  # takes a sample, its source and a generator


def graph_of(network: Whole | Evidence) -> Multiplex | Evidence:
    """The nodes, edges and layers of any view of a network."""
    return network.evidence if isinstance(network, Fit) else network


def measure_samples(
    measure: _Measure[_Value], networks: Sequence[tuple[NetworkView, int]], seed: int, title: str
) -> list[list[_Value]]:
    """For each network and its count, `measure` so many samples, on several cores if that is worth it.

    The samples of all networks meet the same random numbers, so that their differences are not chance.
    """
    tasks = [(network, at) for network, count in networks for at in range(count)]
    values = iter(map_tasks(partial(_measure_one, measure, seed), tasks, title))
    return [list(islice(values, count)) for _, count in networks]


def _measure_one(measure: _Measure[_Value], seed: int, task: tuple[NetworkView, int]) -> _Value:
    network, at = task
    return measure(realise(network, seed, at), network, np.random.default_rng([seed, at, 1]))


def is_certain(network: NetworkView) -> bool:
    """Whether all its samples are the same."""
    if not isinstance(network, Fit):
        return True
    return network.shortfall is None and not (network.evidence.settled == UNKNOWN).any()


def chosen_layers(graph: Graph, layer: str | None) -> list[str | None]:
    """The `layer` that is asked for, or else each one, after None for all together."""
    return [None, *graph.layers] if layer is None else [graph.layers[graph.layer_position(str(layer))]]


def layer_matrices(network: Multiplex, layers: list[str | None], weighted: bool) -> Iterator[sparse.csr_array]:
    """The adjacency matrix of each of the `layers`. That of None adds up each pair's links in all layers."""
    weighted = weighted and network.link_weights is not None
    for layer in layers:
        if weighted:
            yield network.matrix(np.asarray(sum(map(network.weights, network.layers if layer is None else [layer]))))
        else:
            yield network.matrix(network.member.sum(1, float)) if layer is None else network.adjacency(layer)


def weighing(network: Whole) -> str:
    """Whether an analysis that can use weights has any in `network`, in words. Negative weights are refused."""
    graph = graph_of(network)
    if graph.link_weights is None:
        inferred = isinstance(graph, Evidence) and not graph.known
        return "unweighted (no weight counts where layers are inferred)" if inferred else "unweighted"
    if len(negative := graph.link_weights[graph.link_weights < 0]):
        edge = locate(graph.keys, negative.index.to_numpy()[:1] // len(graph.layers))[0]
        raise InputError(
            f"{graph.pair_name(edge)} weighs {negative.iloc[0]:g}, and this analysis needs weights that are not "
            + Message("negative. Import the network without them, with {--columns weight=_} and {--replace}.")
        )
    return "weighted"


def has_intervals(network: NetworkView) -> bool:
    """False for a result of the EM, which is so overconfident that only a third of its intervals would hold."""
    return not isinstance(network, Fit) or network.run.model != "configuration" or is_certain(network)


def caveats(networks: Iterable[NetworkView], samples: int) -> list[str]:
    """Why intervals over so many `samples` of the `networks` are blank, or not meant to hold nine times in ten."""
    fits = [network for network in networks if isinstance(network, Fit) and not is_certain(network)]
    if not all(map(has_intervals, fits)):
        return ["Intervals are blank, since those of the EM would not hold."]
    return (
        [f"{samples} samples are too few for intervals that hold nine times in ten."] if fits and samples < 19 else []
    )


def stacked(fit: Fit, samples: int, seed: int, per: str) -> pd.DataFrame:
    """See `Result.stacked`."""
    check_choice("per", per, ("edge", "node"))
    check_range("--samples", samples, 1, limits.SAMPLES)
    check_range("--seed", seed, 0)
    own, values = (_by_edge if per == "edge" else _by_node)(fit, samples, seed)
    imputation, row = np.divmod(np.arange(len(values)), len(own))
    index = pd.DataFrame({".imp": imputation, ".id": row + 1})
    table = pd.concat([index, own.take(row).set_axis(values.index), values], axis=1)
    return table.set_axis(_distinct_for_stata(list(table.columns)), axis=1)


def _by_edge(fit: Fit, samples: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The pairs that are edges on record or in any sample, and their stacked cells."""
    evidence, layers = fit.evidence, fit.evidence.layers
    _check_size(len(evidence.ends) + round(fit.run.missing_edges), 2 + len(layers), samples)
    networks = list(draws(fit, samples, seed))
    keys = distinct(np.concatenate([evidence.keys, *(network.keys for network in networks)]))
    _check_size(len(keys), 2 + len(layers), samples)
    pairs = Graph(nodes=evidence.nodes, layers=layers, ends=decode_pairs(keys, len(evidence.nodes)))
    observed = np.where(known_absent(evidence, pairs.ends), np.int8(ABSENT), np.int8(UNKNOWN))
    observed[locate(keys, evidence.keys)] = evidence.settled
    cells = np.vstack([observed, *(network.at(pairs.ends) for network in networks)])
    return pairs.pairs(np.arange(len(keys))), _with_blanks(cells, list(layers))


def _by_node(fit: Fit, samples: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The nodes, and their stacked degrees, ties and attributes."""
    evidence = fit.evidence
    ways = ("out_", "in_") if evidence.directed else ("",)
    names = [way + name for way in ways for name in (*(f"degree_{layer}" for layer in evidence.layers), "ties")]
    nodes = pd.DataFrame({"node": pd.array(evidence.nodes, "str")})
    _check_size(len(nodes), 1 + len(names) + evidence.attributes.shape[1], samples)
    observed = _settled_counts(evidence, fit.shortfall is not None or evidence.rule.unknown_off_aggregate)
    drawn = (_counts(one, one.member, np.ones(len(one.ends), bool)) for one in draws(fit, samples, seed))
    counts = np.vstack([np.hstack(np.split(by_side, len(ways))) for by_side in (observed, *drawn)])
    # The attributes come last, so that one with the name of a degree is the column that is renamed.
    attributes = pd.concat([evidence.attributes] * (samples + 1), ignore_index=True)
    return nodes, pd.concat([_with_blanks(counts, names), attributes], axis=1)


def _counts(graph: Graph, links: Bools, ties: Bools) -> Ints:
    """(sides, layers + 1) how many of the (edges, layers) `links` each side has, and of the (edges,) `ties`."""
    return graph.at_sides(np.column_stack([links, ties]).astype(np.float32)).astype(np.int32)


def _settled_counts(evidence: Evidence, beyond: bool) -> Ints:
    """`_counts` as observed, and unknown where a cell is. With links `beyond` the edges, only respondents count."""
    links, unknown = evidence.settled == PRESENT, evidence.settled == UNKNOWN
    ties = links.any(1) | (evidence.least > 0)
    blank = _counts(evidence, unknown, ~ties & unknown.any(1)) > 0
    if beyond:
        named = np.zeros((evidence.n_sides, len(evidence.layers)), bool)
        named[: len(evidence.nodes)] = False if evidence.respondents is None else evidence.respondents
        blank |= ~np.column_stack([named, named.all(1)])
    return np.where(blank, UNKNOWN, _counts(evidence, links, ties))


def draws(fit: Fit, samples: int, seed: int) -> Iterator[Multiplex]:
    with progress.task("Sampling networks", samples) as advance:
        for at in range(samples):
            yield realise(fit, seed, at)
            advance(1)


def _with_blanks(values: Ints, names: list[str]) -> pd.DataFrame:
    columns = (pd.arrays.IntegerArray(np.ascontiguousarray(column), column == UNKNOWN) for column in values.T)
    return pd.DataFrame(dict(zip(names, columns, strict=True)))


def _check_size(rows: int, columns: int, samples: int) -> None:
    each = rows * (2 + columns)
    if each * (samples + 1) > limits.STACKED_VALUES:
        most = limits.STACKED_VALUES // each - 1
        fewer = Message("Give {samples} or fewer.", samples=option("--samples", str(most)))
        raise InputError(
            f"{samples:,} samples of {rows:,} rows would make {each * (samples + 1):,} values, and a table of samples "
            f"holds {limits.STACKED_VALUES:,} at most. "
            + (fewer if most > 0 else "Use a part of the network (mux subset).")
        )


def _distinct_for_stata(names: list[str]) -> list[str]:
    """Stata reads a name in lower case and without its punctuation. One that would then repeat gets underscores."""
    taken, found = set[str](), []
    for name in names:
        while (read := re.sub(r"\W", "", name).lower()) in taken:
            name += "_"
        taken.add(read)
        found.append(name)
    return found


def band(values: ArrayLike, network: NetworkView) -> Floats:
    """(2, ...) the 90% interval of the (samples, ...) `values` of a `network`, or NaN if it has no intervals.

    These order statistics hold a further sample nine times in ten.
    """
    values = np.asarray(values, float)
    if not has_intervals(network):
        return np.full((2, *values.shape[1:]), np.nan)
    with catch_warnings(action="ignore"):  # A value that no sample has gets no band.
        quantile = np.nanquantile if np.isnan(values).any() else np.quantile
        return np.asarray(quantile(values, _BAND, axis=0, method="weibull"))


def realise(network: NetworkView, seed: int, at: int) -> Multiplex:
    """Sample number `at` of a fit. A truth is its own sample, and an aggregate becomes a network of one layer."""
    if isinstance(network, Fit):
        return network.sample(np.random.default_rng([seed, at, 0]))
    if isinstance(network, Multiplex):
        return network
    ends = network.ends[network.on_aggregate]
    member = np.ones((len(ends), 1), bool)
    return Multiplex(nodes=network.nodes, layers=("aggregate",), ends=ends, directed=network.directed, member=member)
