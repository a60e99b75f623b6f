"""Communities in each layer by the Leiden algorithm (Traag, Waltman and van Eck 2019), as a consensus over samples."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import sparse

from mux_graphdb import limits, progress
from mux_graphdb.analysis.sampling import (
    Whole,
    band,
    chosen_layers,
    graph_of,
    has_intervals,
    layer_matrices,
    measure_samples,
    weighing,
)
from mux_graphdb.errors import check_range
from mux_graphdb.messages import basis
from mux_graphdb.network import Floats, Ints, Multiplex

_COMPARED = 40  # At most this many layers are compared: those with the most nodes.
_LOOSE = 0.6  # A mean firmness below this is worth a note.


@dataclass(frozen=True, eq=False)
class Communities:
    """The consensus over samples. The layer is blank in the rows over all layers.

    Attributes:
        table: a row per layer and node that has a link there in half of the samples. Its `community` is numbered from 1
            by size, and its `firmness` is the share of the samples that put it with most of that community.
        layers: a row per layer, with its `nodes`, `communities`, mean `firmness`, and the samples' mean `modularity`.
        agreement: a row per `layer` and `other`, with the `nodes` that both have and their adjusted Rand index: 1 for
            the same partition, and 0 for chance. It is a mean over samples, of which nine in ten lie from `low` to
            `high`.
        notes: what to keep in mind.
        network: what they are of.
        basis: what the network was taken for: directed or not, weighted or not, and the order of its layers.
    """

    table: pd.DataFrame
    layers: pd.DataFrame
    agreement: pd.DataFrame
    notes: list[str]
    network: Whole = field(repr=False)
    basis: str = ""

    def __repr__(self) -> str:
        return f"<Communities: {self.layers['communities'].sum():,} in {len(self.layers)} partition(s)>"


def communities(network: Whole, layer: str | None, resolution: float, samples: int, seed: int) -> Communities:
    """See `Result.communities`."""
    graph = graph_of(network)
    check_range("--samples", samples, 1, limits.SAMPLES)
    check_range("--resolution", resolution, 1e-3, 1e3)
    taken = basis(graph.directed, weighing(network), by_direction=False)
    layers = chosen_layers(graph, layer)
    (found,) = measure_samples(
        partial(_partitions, layers, resolution), [(network, samples)], seed, "Finding communities"
    )

    tables, rows, partitions = [], [], {}
    with progress.task("Finding their consensus", len(layers)) as advance:
        for name, own in zip(layers, zip(*found, strict=True), strict=True):
            each, within, modularity = zip(*own, strict=True)
            partitions[name] = drawn = np.array(each)
            # An edge's weight is the samples that put it within a community (Lancichinetti and Fortunato 2012).
            consensus = leiden(sum(part.astype(float) for part in within), resolution, seed, trials=3)[0]
            nodes = np.flatnonzero(((drawn >= 0).mean(0) >= 0.5) & (consensus >= 0))
            community = _by_size(consensus[nodes])
            firmness = np.mean([_in_majority(community, one[nodes]) for one in drawn], 0)
            columns = {"node": graph.nodes[nodes], "layer": name, "community": community + 1, "firmness": firmness}
            tables.append(pd.DataFrame(columns).iloc[np.lexsort((-firmness, community))])
            counts = {"nodes": len(nodes), "communities": len(np.unique(community))}
            rows.append({"layer": name, **counts, "firmness": tables[-1]["firmness"].mean()})
            rows[-1]["modularity"] = pd.Series(modularity).mean()
            advance(1)
    table = pd.concat(tables, ignore_index=True).astype({"node": "str", "layer": "str"})
    summary = pd.DataFrame(rows).astype({"layer": "str"})
    compared = summary.dropna(subset="layer").nlargest(_COMPARED, "nodes").sort_index()["layer"]
    agreement = _agreement({name: partitions[name] for name in compared}, network)
    return Communities(table, summary, agreement, _notes(network, summary), network, taken)


def _partitions(
    layers: list[str | None], resolution: float, network: Multiplex, _: object, rng: np.random.Generator
) -> list[tuple[Ints, sparse.csr_array, float]]:
    """For each layer of one sample: the nodes' communities, the links within those, and the modularity."""
    seed, found = int(rng.integers(2**31)), []
    for matrix in layer_matrices(network, layers, weighted=True):
        links = (matrix + matrix.T if network.directed else matrix).tocoo()
        community, modularity = leiden(links, resolution, seed)
        within = community[links.row] == community[links.col]
        kept = links.data[within].astype(np.float32), (links.row[within], links.col[within])
        found.append((community, sparse.csr_array(kept, links.shape), modularity))
    return found


def leiden(links: sparse.sparray, resolution: float, seed: int, trials: int = 1) -> tuple[Ints, float]:
    """(nodes,) communities by the symmetric `links`, with -1 for a node that has none; and their modularity."""
    from graspologic_native import leiden_csr

    matrix = sparse.csr_array(links)
    community, linked = np.full(matrix.shape[0], -1, np.int32), np.flatnonzero(np.diff(matrix.indptr))
    if not len(linked):
        return community, float("nan")
    matrix = matrix[linked][:, linked]
    arrays = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data.astype(float)
    modularity, found = leiden_csr(*arrays, len(linked), resolution, iterations=2, seed=seed, trials=trials)
    community[linked[np.fromiter(found, int)]] = np.fromiter(found.values(), int)
    return community, float(modularity)


def _by_size(community: Ints) -> Ints:
    """Number the communities anew from 0: the largest first, and otherwise by their first node."""
    codes = pd.factorize(community)[0]
    return np.asarray(np.argsort(np.argsort(-np.bincount(codes), kind="stable"))[codes])


def _in_majority(community: Ints, drawn: Ints) -> Floats:
    """(nodes,) 1 for each that the `drawn` partition puts where it puts most of its `community`."""
    if not (drawn >= 0).any():
        return np.zeros(len(drawn))
    counts = sparse.csr_array((drawn >= 0, (community, drawn.clip(0))), dtype=int)
    return np.asarray(counts.argmax(axis=1)[community] == drawn, float)


def adjusted_rand(first: Ints, second: Ints) -> float:
    """The adjusted Rand index of two partitions, on the nodes of both (Hubert and Arabie 1985). NaN if undefined."""
    shared = (first >= 0) & (second >= 0)
    first, second, count = first[shared], second[shared], int(shared.sum())

    def pairs(labels: Ints) -> float:
        sizes = np.unique(labels, return_counts=True)[1].astype(float)
        return float(sizes @ (sizes - 1) / 2)

    both, one, other = pairs(first.astype(np.int64) * 2**31 + second), pairs(first), pairs(second)
    by_chance = one * other / max(count * (count - 1) / 2, 1)
    room = (one + other) / 2 - by_chance
    return (both - by_chance) / room if room > 0 else float("nan")


def _agreement(partitions: dict[str, Ints], network: Whole) -> pd.DataFrame:
    """The table `Communities.agreement`, from each layer's (samples, nodes) communities."""
    rows = []
    for layer, other in combinations(partitions, 2):
        first, second = partitions[layer], partitions[other]
        index, shared = pd.Series(map(adjusted_rand, first, second)), ((first >= 0) & (second >= 0)).sum(1).mean()
        rows.append((layer, other, round(shared), index.mean(), *band(index, network)))
    return pd.DataFrame(rows, columns=["layer", "other", "nodes", "agreement", "low", "high"])


def _notes(network: Whole, layers: pd.DataFrame) -> list[str]:
    notes = []
    if loose := int((layers["firmness"] < _LOOSE).sum()):
        notes.append(
            f"In {loose} partition(s) the mean firmness is under {_LOOSE}. Those communities are weak, or too few "
            "edges are labelled to tell; do not read much into them."
        )
    if not has_intervals(network):
        notes.append("The EM is too sure of itself, so its intervals are blank and its communities look too firm.")
    if layers["layer"].count() > _COMPARED:
        notes.append(f"Only the {_COMPARED} layers with the most nodes are compared.")
    return notes
