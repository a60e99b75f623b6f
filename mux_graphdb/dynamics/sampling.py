"""Whole multiplex networks drawn from a reconstruction, by the sampler of its model."""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from mux_graphdb.errors import InputError
from mux_graphdb.model import UNKNOWN, Evidence, Fit, Graph, Multiplex
from mux_graphdb.model.arrays import locate
from mux_graphdb.model.evidence import row_counts

Whole = Fit | Multiplex  # what gives whole networks: a reconstruction, or a truth


def sample(fit: Fit, rng: np.random.Generator) -> Multiplex:
    """The edges on record with their links and, if the fit allows for any, some that were missed."""
    evidence, missing = fit.evidence, fit.model.missing_edges
    # The same numbers come first in both draws, so a layer that is large on record is large among the missed too.
    more = missing and missing.draw(copy.deepcopy(rng))
    ends, member = evidence.ends, fit.model.draw(rng)
    if more:
        at = np.searchsorted(evidence.keys, more[0] @ np.array([len(evidence.nodes), 1]))
        ends, member = np.insert(ends, at, more[0], 0), np.insert(member, at, more[1], 0)
    kept = row_counts(member) > 0
    return Multiplex(
        nodes=evidence.nodes,
        layers=evidence.layers,
        ends=ends[kept],
        directed=evidence.directed,
        member=member[kept],
        link_weights=evidence.link_weights,
    )


def graph_of(network: Whole | Evidence) -> Multiplex | Evidence:
    return network.evidence if isinstance(network, Fit) else network


def is_certain(network: Whole) -> bool:
    """Whether all its samples are the same."""
    if not isinstance(network, Fit):
        return True
    return network.model.shortfall is None and not (network.evidence.settled == UNKNOWN).any()


def chosen_layers(graph: Graph, layer: str | None) -> list[str | None]:
    """The `layer` that is asked for, or else each one, after None for all together."""
    return [None, *graph.layers] if layer is None else [graph.layers[graph.layer_position(str(layer))]]


def layer_matrices(network: Multiplex, layers: list[str | None], weighted: bool) -> Iterator[sparse.csr_array]:
    """The adjacency of each of the `layers`. That of None adds up each pair's links."""
    weighted = weighted and network.link_weights is not None
    for layer in layers:
        if weighted:
            yield network.matrix(np.asarray(sum(map(network.weights, network.layers if layer is None else [layer]))))
        else:
            yield network.matrix(network.member.sum(1, float)) if layer is None else network.adjacency(layer)


def weighing(network: Whole) -> str:
    """Which weights count in an analysis of `network` that goes by them, in the words of `basis`."""
    graph = graph_of(network)
    if graph.link_weights is None:
        inferred = isinstance(graph, Evidence) and not graph.known
        return "unweighted (no weight counts where layers are inferred)" if inferred else "unweighted"
    if len(negative := graph.link_weights[graph.link_weights < 0]):
        edge = locate(graph.keys, negative.index.to_numpy()[:1] // len(graph.layers))[0]
        raise InputError(
            f"{graph.pair_name(edge)} weighs {negative.iloc[0]:g}, and this analysis needs weights that are not "
            "negative. Import the network without them, with --columns weight=_ and --replace."
        )
    return "weighted"


def has_intervals(network: object) -> bool:
    """False for a result of the EM. It is so sure of itself that a third of its intervals would hold."""
    return not isinstance(network, Fit) or network.run.model != "configuration" or is_certain(network)


def caveats(network: Whole, samples: int) -> list[str]:
    """Why intervals over so many samples of it are blank, or not meant to hold nine times in ten."""
    if not has_intervals(network):
        return ["Intervals are blank, since those of the EM would not hold."]
    few = samples < 19 and not is_certain(network)
    return [f"{samples} samples are too few for intervals that hold nine times in ten."] if few else []
