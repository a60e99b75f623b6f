"""Candidate pairs for link prediction, and their features (Liben-Nowell and Kleinberg 2007).

The features are weighted counts of paths, degrees, overlapping communities and node attributes. Paths are counted as
products of sparse matrices, for a block of sources at a time. Past a budget each node keeps only its strongest entries,
so a small network is counted exactly. The candidates are the pairs with the most paths, and a weighted sample of the
rest.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import scipy
from scipy import sparse

from mux_graphdb.inference.features import edge_features, standardised
from mux_graphdb.network import Bools, Evidence, Floats, Graph, Ints
from mux_graphdb.network.arrays import F32, blocks, cap_within, distinct, locate
from mux_graphdb.network.attribute_types import positions

PairAttribute = Callable[[Ints], Floats]  # gives a number for each of some (pairs, 2) ends
Matrix: TypeAlias = sparse.csr_array

_STEPS = 25_000_000  # A sparse product may take this many multiplications, or as many per million edges.
_STEPS_AT_ONCE = 2_000_000
_SIMILAR = 2_000_000  # This many pairs of similar nodes are kept.
# These are the numbers of communities, the EM's iterations, and its most restarts.
_COMMUNITIES, _ROUNDS, _STARTS = (6, 24), 20, 10
_PAIRS_AT_ONCE = 100_000
_COMPARED = 20_000  # Attributes are selected by comparing this many edges with as many other pairs.
_NEARBY, _MOST_ATTRIBUTES = 6, 12


class ObservedGraph:
    """The edges that a predictor may see, ready to give the features of any pair of nodes.

    Args:
        graph: the nodes, and all edges that may be observed.
        strengths: (edges,) by name. The first is the main one, and an edge is observed if that is above 0.
        cells: (edges, layers) how far each is in each layer.
        attributes: what else is known of a pair, by name.
        likely: (pairs, 2) those that are always candidates, even if no path joins them.
        rng: starts the search for communities.
    """

    def __init__(
        self,
        graph: Graph,
        strengths: Mapping[str, Floats],
        cells: Matrix,
        attributes: Mapping[str, PairAttribute],
        likely: Ints,
        rng: np.random.Generator,
    ) -> None:
        kept = np.flatnonzero(next(iter(strengths.values())))
        graph = Graph(nodes=graph.nodes, layers=graph.layers, ends=graph.ends[kept], directed=graph.directed)
        self.strengths = {name: values[kept].astype(F32) for name, values in strengths.items()}
        self.graph, self.attributes, self.likely = graph, attributes, likely
        self.degree = np.bincount(graph.ends.ravel(), minlength=len(graph.nodes))
        self._main, self._cells = next(iter(self.strengths.values())), cells[kept].astype(F32)
        self._budget = int(_STEPS * max(len(kept) / 1e6, 1))
        self._at_sides = {name: graph.incidence @ values for name, values in self.strengths.items()}
        self._of_edges = np.pad(list(self.strengths.values()), ((0, 0), (0, 1)))  # The last stands for no edge.
        self._in_layers = Matrix(graph.incidence.astype(F32) @ self._cells)
        self.paths = {name: self._within_budget(*factors) for name, factors in self._paths().items()}
        self._communities = [_overlapping_communities(graph, self._main, count, rng) for count in _COMMUNITIES]

    def steps(self) -> Floats:
        """(nodes,) the most steps that one of the `paths` takes from each source."""
        return np.asarray(np.max([_steps(*factors) for factors in self.paths.values()], 0))

    def count_paths(self, sources: Ints) -> dict[str, Matrix]:
        """By kind, the (sources, nodes) weights of the paths from these `sources`."""
        found = {name: left[sources] @ right for name, (left, right) in self.paths.items()}
        for matrix in found.values():
            matrix.sort_indices()  # An entry is then found by bisection.
        return found

    def describe(self, ends: Ints, paths: Mapping[str, Floats]) -> Floats:
        """(inputs, pairs) the features of the (pairs, 2) `ends`, given their `paths`. Own strengths come first."""
        graph, (source, target) = self.graph, ends.T
        sides = source, target + len(graph.nodes) * graph.directed
        found = list(self._of_edges[:, graph.find(source, target)])
        found += [*paths.values(), *(attribute(ends) for attribute in self.attributes.values())]
        found += [at_sides[side] for at_sides in self._at_sides.values() for side in sides]
        if graph.directed:
            reverse = graph.find(target, source)
            found += list(self._of_edges[:, reverse])
            opposite = source + len(graph.nodes), target
            found += [at_sides[side] for at_sides in self._at_sides.values() for side in opposite]

        at_sides = next(iter(self._at_sides.values()))
        strength, common = graph.per_node(at_sides), paths["common neighbours"]
        found.append(common / np.maximum(strength[source] + strength[target] - common, common + 1e-3))
        for groups in self._communities:
            first, second = groups.take(sides[0], 0), groups.take(sides[1], 0)
            rate, lengths = np.einsum("ij,ij->i", first, second), np.linalg.norm(groups, axis=1) + 1e-9
            found += [rate, rate / (lengths[sides[0]] * lengths[sides[1]])]
        # Ends that are busy in the same layers are likelier to meet than their degrees say.
        in_layers = self._in_layers
        together = in_layers[sides[0]].multiply(in_layers[sides[1]]) @ (1 / (in_layers.sum(0) + 1))
        found.append(together * at_sides.sum() / (at_sides[sides[0]] * at_sides[sides[1]] + 0.1))
        if graph.directed:  # Reciprocating an edge gets coefficients of its own.
            found += [values * (reverse >= 0) for values in found]
        return np.array(found, F32)

    def _paths(self) -> dict[str, tuple[Matrix, Matrix]]:
        """By kind, two matrices whose product is the (nodes, nodes) weights of such paths."""
        graph, size = self.graph, len(self.graph.nodes)
        either_way = _symmetric(graph.ends, self._main, size)
        found = {"common neighbours": (either_way, either_way), "common neighbours by layer": self._by_layer()}
        for name, values in self.strengths.items():
            matrix = _symmetric(graph.ends, values, size)
            found[f"shared resources, {name}"] = matrix, _scaled(matrix, 1)

        # Between sides, a path of three steps goes along an edge, against one, and along one again.
        between = _symmetric(graph.sides, self._main, graph.n_sides)
        onward, targets = between[:size, -size:], slice(-size, None)
        half = _scaled(between, 0.5)
        similar = self._similar(half, Matrix(half.T))
        peers = _scaled(similar.power(3), 1, 1e-3)
        found["links of the source's peers"] = peers[:size], between[:, targets]
        found["links of the target's peers"] = between[:size], Matrix(peers[targets].T)
        found["three steps"] = similar[:size], _scaled(Matrix(half.T), 0.5)[:, targets]
        found["four steps"] = _strongest(similar, 32)[:size], similar[:, :size]
        if graph.directed:
            backward = Matrix(onward.T)
            found |= {"chains": (onward, _scaled(onward, 1)), "cycles": (backward, _scaled(backward, 1))}
        return found

    def _by_layer(self) -> tuple[Matrix, Matrix]:
        """Paths of two links of one layer. The middle of each is a node in a layer."""
        cells, size = self._cells.tocoo(), len(self.graph.nodes)
        ends = self.graph.ends[cells.row]
        middles, middle = np.unique(cells.col.astype(np.int64) * size + ends.T[::-1], return_inverse=True)
        left = Matrix((np.tile(cells.data, 2), (ends.T.ravel(), middle.ravel())), (size, len(middles)))
        return left, _scaled(Matrix(left.T), 1, 0.5)

    def _similar(self, left: Matrix, right: Matrix) -> Matrix:
        """For each side, the others whose neighbours are most like its own, with the cosine between them."""
        (left, right), parts = self._within_budget(left, right), []
        most = max(_SIMILAR // left.shape[0], 8)
        for rows in _split_by_work(np.arange(left.shape[0]), _steps(left, right)):
            part = Matrix(left[rows] @ right)
            part.data[part.indices == np.repeat(rows, np.diff(part.indptr))] = 0
            parts.append(_strongest(part, most))
        return Matrix(sparse.vstack(parts))

    def _within_budget(self, left: Matrix, right: Matrix) -> tuple[Matrix, Matrix]:
        """Thin out the `right` factor until the product takes no more steps than the budget."""
        return left, _strongest(right, cap_within(np.diff(right.indptr)[left.indices], self._budget))


def _split_by_work(rows: Ints, steps: Floats) -> list[Ints]:
    """The `rows` in blocks, given the (rows,) `steps` that each takes."""
    return np.split(rows, np.flatnonzero(np.diff(np.cumsum(steps) // _STEPS_AT_ONCE)) + 1)


def _steps(left: Matrix, right: Matrix) -> Floats:
    """(rows of `left`,) the multiplications in each row of the product."""
    running = np.append(0, np.cumsum(np.diff(right.indptr)[left.indices]))
    return np.asarray(np.diff(running[left.indptr]).astype(float))


def _symmetric(ends: Ints, values: Floats, size: int) -> Matrix:
    kept = np.flatnonzero(values)
    half = Matrix((values[kept], tuple(ends[kept].T.astype(np.int32))), (size, size))
    return Matrix(half + half.T)


def _scaled(matrix: Matrix, power: float, least: float = 1e-9) -> Matrix:
    """Divide each row by this `power` of its sum."""
    return Matrix(sparse.diags_array(((matrix.sum(1) + least) ** -power).astype(F32)) @ matrix)


def _strongest(matrix: Matrix, most: int) -> Matrix:
    """Keep only the `most` largest entries of each row. Ties are broken arbitrarily, but always alike."""
    lengths = np.diff(matrix.indptr)
    if lengths.max(initial=0) <= most:
        return matrix
    row = np.repeat(np.arange(len(lengths)), lengths)
    jitter = 1 + 1e-3 * (np.arange(matrix.nnz) * 0.618 % 1)
    order = np.argsort(row - matrix.data * jitter / (2 * matrix.data.max() + 1e-30))
    kept = np.sort(order[np.arange(matrix.nnz) - matrix.indptr[row] < most])
    starts = np.append(0, np.cumsum(np.minimum(lengths, most)))
    return Matrix((matrix.data[kept], matrix.indices[kept], starts), matrix.shape)


def _overlapping_communities(graph: Graph, strength: Floats, count: int, rng: np.random.Generator) -> Floats:
    """(sides, groups) memberships whose products are the rates of edges: the EM of Ball, Karrer and Newman (2011).

    Several starts stand side by side, so that a product is their mean.
    """
    first, second = graph.sides.T
    starts = np.searchsorted(first, np.arange(graph.n_sides + 1))
    found = []
    for _ in range(min(1 + 100_000 // (len(strength) + graph.n_sides), _STARTS)):
        member = rng.standard_exponential((graph.n_sides, count), F32)
        for _ in range(_ROUNDS):
            parts = ((member.take(first[at], 0), member.take(second[at], 0)) for at in blocks(len(first), count))
            rate = np.concatenate([np.einsum("ij,ij->i", *part) for part in parts])
            ratio = Matrix((strength / (rate + F32(1e-9)), second, starts), (graph.n_sides,) * 2)
            member = member * (ratio @ member + ratio.T @ member) + F32(0.3 * np.mean(strength) / count)
            member /= np.sqrt(member.sum(0))
        found.append(member)
    return np.asarray(np.hstack(found) / F32(np.sqrt(len(found))))


class CandidatePairs(NamedTuple):
    """The candidates at one block of sources, with their features."""

    ends: Ints  # (pairs, 2) as in a `Graph`
    inputs: Floats  # (inputs, pairs)
    weight: Floats  # (pairs,) how many pairs each stands for, itself included
    progress: float  # this block's share of the whole search


def candidate_pairs(
    observed: ObservedGraph, budget: int, given: Ints, rng: np.random.Generator, share: float = 1
) -> Iterator[CandidatePairs]:
    """Choose about `budget` pairs of different nodes, edges among them. Their weights add up to all pairs.

    Args:
        observed: the graph that gives the features.
        budget: how many pairs the whole network may take.
        given: (pairs, 2) those to take in any case, as the `likely` ones of `observed` are.
        rng: draws the sample.
        share: search only this share of the sources.

    Yields:
        The pairs, block by block.
    """
    directed, size = observed.graph.directed, len(observed.degree)
    # An undirected pair belongs to its end of lower degree, from which fewer paths lead.
    order = np.argsort(observed.degree, kind="stable")
    rank, propensity = np.argsort(order), observed.degree + observed.degree.mean() / 2 + 1e-9
    given = np.vstack([given, observed.likely])
    if not directed:
        given = np.where((rank[given[:, 0]] < rank[given[:, 1]])[:, None], given, given[:, ::-1])
    given_at = Matrix((np.ones(len(given), bool), tuple(given.T)), (size, size))
    allowance = np.minimum(budget * propensity / propensity.sum() * (2 - directed), 2 * size)
    sources = order[rng.random(size) < share]

    for block in _split_by_work(sources, (observed.steps() + allowance * 2e6 / _PAIRS_AT_ONCE)[sources]):
        paths, room = observed.count_paths(block), allowance[block].sum() / 2
        chosen = [_keys(given_at[block]), *(_keys(matrix, int(room / 3)) for matrix in paths.values())]
        certain = distinct(np.concatenate(chosen))
        drawn, chance = _draw(len(block), propensity, room / max(len(block), 1), rng)
        keys = distinct(np.append(certain, drawn))
        row, target = np.divmod(keys, size)
        own = block[row] != target if directed else rank[block[row]] < rank[target]
        if not own.any():
            continue
        keys, row, target = keys[own], row[own], target[own]
        ends = np.column_stack([block[row], target])
        inputs = observed.describe(ends, {name: matrix[row, target] for name, matrix in paths.items()})
        weight = np.where(locate(certain, keys) >= 0, 1, 1 / chance[target])
        searched = propensity[block].sum() / propensity[sources].sum()
        yield CandidatePairs(ends if directed else np.sort(ends), inputs, weight, searched)


def _keys(matrix: Matrix, most: int | None = None) -> Ints:
    """The flat position of each entry, or of the `most` largest ones."""
    entries = matrix.tocoo()
    at = slice(None) if most is None or most >= matrix.nnz else np.argpartition(-entries.data, most)[:most]
    return np.asarray(entries.row[at].astype(np.int64) * matrix.shape[1] + entries.col[at])


def _draw(rows: int, propensity: Floats, count: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """A systematic sample of about `count` targets for each of so many `rows`, as keys, and each node's chance."""
    chance = inclusion_probabilities(propensity, max(count, 1))
    running = np.cumsum(chance)
    marks = rng.random((rows, 1)) + np.arange(np.ceil(running[-1]))
    row, column = np.nonzero(marks < running[-1])
    return row * len(propensity) + np.searchsorted(running, marks[row, column], "right"), chance


def inclusion_probabilities(sizes: Floats, total: float) -> Floats:
    """Chances in proportion to the `sizes`, but none above 1, that add up to the `total` as far as they can."""
    if total >= np.count_nonzero(sizes):
        return (sizes > 0).astype(float)
    falling = np.sort(sizes)[::-1]
    full = np.arange(int(np.ceil(total)))
    factors = (total - full) / np.cumsum(falling[::-1])[::-1][full]
    return np.asarray(np.minimum(sizes * factors.max(), 1))


def pair_attributes(evidence: Evidence, rng: np.random.Generator) -> dict[str, PairAttribute]:
    """Features of pairs by name: the node attributes that best tell edges from other pairs, and the types' affinity."""
    features = edge_features(replace(evidence, weight=None, edge_attributes=pd.DataFrame()))
    edges = evidence.ends[rng.permutation(len(evidence.ends))[:_COMPARED]]
    others = np.column_stack([edges[:, 0], rng.permutation(edges[:, 1])])

    def numbers(key: str, ends: Ints) -> dict[str, Floats]:
        return features.describe(np.full(len(ends), -1), [key], ends)[key].numbers

    def attribute(key: str, name: str, typical: Floats, ends: Ints) -> Floats:
        # The regression takes an input's logarithm, which is nearly linear this far from 0.
        return standardised(numbers(key, ends)[name], typical) + 10

    found, gaps = dict[str, PairAttribute](), {}
    for key in features.attributes:
        of_edges = numbers(key, edges)
        for name, typical in numbers(key, others).items():
            found[f"{key}: {name}"] = partial(attribute, key, name, typical)
            gaps[f"{key}: {name}"] = abs(standardised(of_edges[name], typical).mean())
    found = {name: found[name] for name in sorted(found, key=lambda name: -gaps[name])[:_MOST_ATTRIBUTES]}
    if evidence.types.nunique() > 1:
        found["types"] = _type_affinity(evidence)
    return found


def _type_affinity(evidence: Evidence) -> PairAttribute:
    """The edges between a pair's two types, over those that the types' degrees would give by chance."""
    kind = evidence.types.fillna("").factorize(sort=True)[0]
    both_ways = evidence.ends if evidence.directed else np.vstack([evidence.ends, evidence.ends[:, ::-1]])
    size = (kind.max() + 1,) * 2
    counts = scipy.sparse.csr_array((np.ones(len(both_ways)), tuple(kind[both_ways].T)), size)

    def affinity(ends: Ints) -> Floats:
        source, target = kind[ends].T
        # One edge is not counted, since a held-out edge would otherwise predict itself.
        by_chance = counts.sum(1)[source] * counts.sum(0)[target] / len(both_ways)
        return np.asarray((np.maximum(counts[source, target] - 1, 0) + 2) / (by_chance + 2))

    return affinity


def likely_pairs(evidence: Evidence, edges: Bools | slice = slice(None)) -> Ints:
    """(pairs, 2) candidates that no path may join: the reverses of these `edges`, and nodes near each other."""
    found = [evidence.ends[edges, ::-1] if evidence.directed else evidence.ends[:0]]
    if (place := positions(evidence.attributes)) is not None:
        known = np.flatnonzero(~np.isnan(place).any(1))
        count = min(_NEARBY, len(known))
        near = scipy.spatial.KDTree(place[known]).query(place[known], count)[1]
        found.append(np.column_stack([np.repeat(known, count), known[near.ravel()]]))
    return np.vstack(found)
