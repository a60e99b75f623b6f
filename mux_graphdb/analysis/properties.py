"""Summary statistics of the layers, with their spread over posterior samples.

They are degrees, clustering, path lengths and overlaps, in the whole network and in each group of nodes, and totals
over parallel rows.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from mux_graphdb import limits, progress
from mux_graphdb.analysis.sampling import NetworkView, band, caveats, draws, graph_of, has_intervals, measure_samples
from mux_graphdb.errors import InputError, StateError, check_choice, check_range
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.row_sampler import RowSampler
from mux_graphdb.limits import End
from mux_graphdb.messages import Message, basis
from mux_graphdb.network import FLOOR, Evidence, Floats, Ints, Multiplex
from mux_graphdb.network.tables import ATTRIBUTE, attribute_columns

_PATH_WORK = 2_000_000  # Past this many sources times the layer's size, sources are sampled.
_PRODUCT = 5_000_000  # A sparse product is computed this many entries at a time.
_MOMENTS = ["mean", "variance", "skewness", "kurtosis", "low", "high"]
_WHOLE = ""  # what a table's column of groups has in the rows of the whole network


@dataclass(frozen=True, eq=False)
class Properties:
    """Properties of the layers. A row has a mean, variance, skewness, excess kurtosis, low and high over samples.

    Attributes:
        table: a row per `on`, `property`, `layer` and, for the overlap, the `other` layer. If there are groups,
            each has such rows too, and `group` is empty in those of the whole.
        degrees: a row per `on`, `layer` and `degree`, for the share of all nodes that have it.
        notes: why the intervals are blank, or too narrow.
        basis: what the network was taken for: directed or not, weighted or not, and the order of its layers.
    """

    table: pd.DataFrame
    degrees: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    basis: str = ""

    def __repr__(self) -> str:
        return f"<Properties on {', '.join(self.table['on'].unique())}: {len(self.table):,} rows>"


def _moments(values: pd.DataFrame, network: NetworkView) -> pd.DataFrame:
    """A row per column of `values`, which has a row per sample of the `network`."""
    mean = values.mean()
    second, third, fourth = (((values - mean) ** power).mean() for power in (2, 3, 4))
    varied = second.where(second > 1e-20)
    ends = [pd.Series(end, values.columns) for end in band(values, network)]
    columns = [mean, second, third / varied**1.5, fourth / varied**2 - 3, *ends]
    return pd.concat(columns, axis=1, keys=_MOMENTS)


def statistic(fit: Fit, function: Callable[[Multiplex], Any], samples: int = 100, seed: int = 0) -> pd.DataFrame:
    """The moments of a number, of each number of an array, or of each value of a dict, over samples and by group."""
    check_range("samples", samples, 1)
    groups, rows = group_names(fit.evidence), defaultdict(list)
    for sample in draws(fit, samples, seed):
        for group, network in whole_and_groups(sample, groups):
            value = function(network)
            named = isinstance(value, Mapping | pd.Series)
            rows[group].append(dict(value) if named else dict(enumerate(np.ravel(value))))
    found = {group: _moments(pd.DataFrame(values, dtype=float), fit) for group, values in rows.items()}
    return found[_WHOLE] if groups is None else pd.concat(found, names=["group"]).reset_index("group")


def properties(
    networks: dict[str, NetworkView],
    samples: int = 50,
    seed: int = 0,
    only_degrees: bool = False,
    groups: pd.Series | None = None,
) -> Properties:
    """Measure each of the `networks` by its name, and each of the `groups` of `group_names` in it."""
    check_range("--samples", samples, 1, limits.SAMPLES)
    counts = [(network, samples if isinstance(network, Fit) else 1) for network in networks.values()]
    measured = measure_samples(partial(_measure, only_degrees, groups), counts, seed, "Measuring properties")
    of_values, of_degrees = {}, {}
    for (on, network), own in zip(networks.items(), measured, strict=True):
        values, shares = (pd.DataFrame(list(rows)) for rows in zip(*own, strict=True))
        of_values[on] = _moments(values, network)
        of_degrees[on] = _moments(shares.fillna(0).sort_index(axis=1), network)
    table = pd.concat(of_values, names=["on", "group", "property", "layer", "other"]).reset_index()
    table = table.drop(columns="group") if groups is None else table
    degrees = pd.concat(of_degrees, names=["on", "layer", "degree"]).reset_index()
    return Properties(table, degrees, caveats(networks.values(), samples), basis(graph_of(network).directed))


def _measure(
    only_degrees: bool, groups: pd.Series | None, network: Multiplex, _: object, rng: np.random.Generator
) -> tuple[pd.Series, pd.Series]:
    """The properties of one sample, and each layer's distribution of degrees."""
    values: dict[tuple[str, ...], float] = {}
    for group, part in whole_and_groups(network, groups):
        work = _PATH_WORK * len(part.nodes) // len(network.nodes)  # The groups share the budget of one network.
        values |= {(group, *key): value for key, value in _values(part, only_degrees, rng, work).items()}
    shares = [pd.Series(degree.astype(int)).value_counts(normalize=True) for degree in network.degrees.T]
    return pd.Series(values), pd.concat(shares, keys=network.layers)


def _values(
    network: Multiplex, only_degrees: bool, rng: np.random.Generator, work: int
) -> dict[tuple[str, str, str], float]:
    """The properties of one network, by property, layer and other layer."""
    values: dict[tuple[str, str, str], float] = {}
    for layer, degree in zip(network.layers, network.degrees.T, strict=True):
        found = {"links": degree.sum() / 2, "mean_degree": degree.mean(), "heterogeneity": degree.var()}
        if not only_degrees:
            matrix = network.adjacency(layer)
            found |= {"clustering": _clustering(matrix), "mean_path": _mean_path(matrix, rng, work)}
        values |= {(name, layer, ""): value for name, value in found.items()}
    member = sparse.csr_array(network.member, dtype=float)
    both = (member.T @ member).toarray()
    jaccard = both / np.maximum(np.diag(both) + np.diag(both)[:, None] - both, 1)
    return values | {
        ("overlap", network.layers[a], network.layers[b]): jaccard[a, b]
        for a, b in zip(*np.triu_indices(len(both), 1), strict=True)
    }


def _clustering(matrix: sparse.csr_array) -> float:
    """The mean local clustering over all nodes; 0 for one with under two neighbours.

    It is that of Fagiolo (2007), in which a tie counts once for each of its directions. That is the usual one if all
    ties go both ways.
    """
    both = (matrix + matrix.T).tocoo()
    degree = np.bincount(both.row, minlength=both.shape[0])
    rank = np.argsort(np.argsort(degree, kind="stable"))
    up = rank[both.row] < rank[both.col]  # Ties point toward the higher degree, so no hub's neighbours are paired.
    ahead = sparse.csr_array((both.data[up].astype(np.float32), (both.row[up], both.col[up])), both.shape)
    triangles = np.zeros(len(degree))
    for first, lowest in ((ahead, True), (ahead.T.tocsr(), False)):
        work = np.cumsum(np.minimum(first @ np.diff(ahead.indptr), len(degree))) // _PRODUCT
        for rows in np.split(np.arange(len(degree)), np.flatnonzero(np.diff(work)) + 1):
            closed = (first[rows] @ ahead).multiply(ahead[rows])
            triangles[rows] += closed.sum(1)
            if lowest:  # The highest corner of each triangle is counted in one of the two passes.
                triangles += closed.sum(0)
    arcs, mutual = (np.bincount(both.row, values, len(degree)) for values in (both.data, both.data == 2))
    return float((triangles / np.maximum(arcs * (arcs - 1) - 2 * mutual, 1)).mean())


def _mean_path(matrix: sparse.csr_array, rng: np.random.Generator, work: int) -> float:
    """The mean length of a shortest path, over the pairs that have one. Past the `work`, sources are sampled."""
    sources = rng.permutation(np.flatnonzero(np.diff(matrix.indptr)))[: max(work // (matrix.shape[0] + matrix.nnz), 8)]
    if not len(sources):
        return float("nan")
    distance: Floats = dijkstra(matrix, indices=sources, unweighted=True)
    return float(distance[np.isfinite(distance) & (distance > 0)].mean())


def group_names(evidence: Evidence) -> pd.Series | None:
    """The name of each node's group, indexed by the nodes' ids. None if there are no groups."""
    if evidence.group is None or evidence.group not in evidence.attributes:
        return None
    return evidence.attributes[evidence.group].convert_dtypes().set_axis(evidence.nodes)


def whole_and_groups(network: Multiplex, names: pd.Series | None) -> Iterator[tuple[str, Multiplex]]:
    """The `network` itself and then, for each group of `group_names`, its nodes and the edges among them."""
    yield _WHOLE, network
    if names is None:
        return
    group, values = names.reindex(network.nodes).factorize(sort=True)
    first, second = group[network.ends].T
    members, inner = _positions(group, len(values)), _positions(np.where(first == second, first, -1), len(values))
    for value, nodes, edges in zip(values, members, inner, strict=True):
        ends, member = np.searchsorted(nodes, network.ends[edges]), network.member[edges]
        part = replace(network, nodes=network.nodes[nodes], ends=ends, member=member, link_weights=None)
        if network.link_weights is not None:  # They go by the numbers of the cells, which depend on the nodes.
            edge, layer = np.nonzero(member)
            old, new = (keys[edge] * len(network.layers) + layer for keys in (network.keys[edges], part.keys))
            part = replace(part, link_weights=network.link_weights.reindex(old).set_axis(new).dropna())
        yield str(value), part


def _positions(group: Ints, count: int) -> Sequence[Ints]:
    """The positions in `group` of the members of each of `count` groups. Those of group -1 are left out."""
    order = np.argsort(group, kind="stable")
    return np.split(order, np.searchsorted(group[order], np.arange(count)))[1:]


def totals(fit: Fit, amount: str | None, per: End | None, samples: int, seed: int) -> pd.DataFrame:
    """See `Result.totals`."""
    evidence, size = fit.evidence, len(fit.evidence.layers)
    check_range("--samples", samples, 2, limits.SAMPLES)
    check_range("--seed", seed, 0)
    if evidence.rows.empty or not (evidence.by_rows or (evidence.row_labels >= 0).all()):
        raise StateError(
            Message(
                "Totals are of rows that are each of one kind, and this network has none: import them with "
                "{--edge-attributes} or {--row-id}. For the number of links in each layer, see {mux properties}."
            )
        )
    values, members, label = _amounts(evidence, amount), _members(evidence, per), evidence.row_labels
    sampler, rng = RowSampler(fit, None if amount is None else values), np.random.default_rng(seed)
    known = np.eye(size)[label] * (label >= 0)[:, None]
    chances = known.copy()
    chances[sampler.rows] = sampler.chances
    group, layer = np.nonzero(members @ chances >= (FLOOR if per else 0))
    labelled, total = ((members @ (part * values[:, None]))[group, layer] for part in (known, chances))

    member, row = members[:, sampler.rows].nonzero()
    weights, drawn = values[sampler.rows][row], np.empty((samples, len(group)), np.float32)
    with progress.task("Drawing the rows' layers", samples) as advance:
        for sums in drawn:
            cells = member.astype(np.int64) * size + sampler.draw(rng)[row]
            sums[:] = np.bincount(cells, weights, members.shape[0] * size)[group * size + layer]
            advance(1)
    low = labelled + np.quantile(drawn, 0.05, axis=0, method="lower")
    high = labelled + np.quantile(drawn, 0.95, axis=0, method="higher")
    if not has_intervals(fit):
        low = high = np.full(len(total), np.nan)
    names = {"node": pd.array(evidence.nodes[group], "str")} if per else {}
    names["layer"] = pd.array(evidence.layers, "str").take(layer)
    return pd.DataFrame(names | {"total": total, "low": low, "high": high, "labelled": labelled})


def _amounts(evidence: Evidence, amount: str | None) -> Floats:
    """(rows,) what each adds to a total. One whose value is missing adds nothing."""
    rows = evidence.rows
    if amount is None:
        return np.ones(len(rows))
    columns = {name.removeprefix(ATTRIBUTE): rows[name] for name in ("weight", *attribute_columns(rows))}
    numbers = [name for name, column in columns.items() if column.dtype.kind == "f" and column.notna().any()]
    if amount not in numbers:
        names = ", ".join(map(repr, numbers))
        advice = f"They have {names}." if numbers else Message("Name it in {--edge-attributes}.")
        cause = Message("{--amount} is {amount!r}, and the rows have no numbers of that name. ", amount=amount)
        raise InputError(cause + advice)
    return np.asarray(columns[amount].fillna(0), float)


def _members(evidence: Evidence, per: End | None) -> sparse.csc_array:
    """(groups, rows) 1 where a row counts toward a node or, without `per`, toward the whole."""
    ends = evidence.ends[evidence.row_edges]
    if per is None:
        return sparse.csc_array(np.ones((1, len(ends))))
    check_choice("--per", per, End)
    if per != "node" and not evidence.directed:
        raise InputError(
            Message("An undirected row has no {per}. Use {--per node}, or import the rows with {--directed}.", per=per)
        )
    ends = ends[:, {"source": [0], "target": [1], "node": [0, 1]}[per]]
    starts = np.arange(0, ends.size + 1, ends.shape[1])
    return sparse.csc_array((np.ones(ends.size), ends.ravel(), starts), (len(evidence.nodes), len(ends)))
