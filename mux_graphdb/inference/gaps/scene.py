"""What is known of a network at one moment, and the numbers by which that describes any pair of nodes.

Paths are counted as products of sparse matrices, for a block of sources at a time. Each product has a budget, past
which a node keeps only its strongest entries. A small network is therefore counted exactly.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
from scipy import sparse

from mux_graphdb.inference.structured.surroundings import F32, cap_within
from mux_graphdb.model import Floats, Graph, Ints
from mux_graphdb.model.arrays import blocks

Trait = Callable[[Ints], Floats]  # gives a number for each of some (pairs, 2) ends
Matrix: TypeAlias = sparse.csr_array

_STEPS = 25_000_000  # of one product over all sources, or so many for each million edges
_STEPS_AT_ONCE = 2_000_000
_SIMILAR = 2_000_000  # pairs of similar nodes that are kept
_GROUPS, _ROUNDS, _STARTS = (6, 24), 20, 10  # of the overlapping groups; a large network gets fewer starts


class Scene:
    """Some of a graph's edges, with one or more strengths each.

    Args:
        graph: the nodes, and all edges that the scene may have.
        strengths: (edges,) by name. The first is the main one, and an edge is in the scene if that is above 0.
        cells: (edges, layers) how far each is in each layer.
        traits: what else is known of a pair, by name.
        likely: (pairs, 2) those that every search takes, since no path may point to them.
        rng: starts the search for groups.
    """

    def __init__(
        self,
        graph: Graph,
        strengths: Mapping[str, Floats],
        cells: Matrix,
        traits: Mapping[str, Trait],
        likely: Ints,
        rng: np.random.Generator,
    ) -> None:
        kept = np.flatnonzero(next(iter(strengths.values())))
        self.graph = graph = Graph(
            nodes=graph.nodes, layers=graph.layers, ends=graph.ends[kept], directed=graph.directed
        )
        self.strengths = {name: values[kept].astype(F32) for name, values in strengths.items()}
        self.traits, self.degree = traits, np.bincount(graph.ends.ravel(), minlength=len(graph.nodes))
        self.likely = likely
        self._main, self._cells = next(iter(self.strengths.values())), cells[kept].astype(F32)
        self._budget = int(_STEPS * max(len(kept) / 1e6, 1))
        self._at_sides = {name: graph.incidence @ values for name, values in self.strengths.items()}
        self._of_edges = np.pad(list(self.strengths.values()), ((0, 0), (0, 1)))  # The last stands for no edge.
        self._in_layers = Matrix(graph.incidence.astype(F32) @ self._cells)
        self.paths = {name: self._within_budget(*factors) for name, factors in self._paths().items()}
        self._groups = [_overlapping_groups(graph, self._main, count, rng) for count in _GROUPS]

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
        """(inputs, pairs) of the (pairs, 2) `ends`, with these (pairs,) `paths`. Their own strengths come first."""
        graph, (source, target) = self.graph, ends.T
        sides = source, target + len(graph.nodes) * graph.directed
        found = list(self._of_edges[:, graph.find(source, target)])
        found += [*paths.values(), *(trait(ends) for trait in self.traits.values())]
        found += [at_sides[side] for at_sides in self._at_sides.values() for side in sides]
        if graph.directed:
            reverse = graph.find(target, source)
            found += list(self._of_edges[:, reverse])
            opposite = source + len(graph.nodes), target
            found += [at_sides[side] for at_sides in self._at_sides.values() for side in opposite]

        at_sides = next(iter(self._at_sides.values()))
        strength, common = graph.per_node(at_sides), paths["common neighbours"]
        found.append(common / np.maximum(strength[source] + strength[target] - common, common + 1e-3))
        for groups in self._groups:
            first, second = groups.take(sides[0], 0), groups.take(sides[1], 0)
            rate, lengths = np.einsum("ij,ij->i", first, second), np.linalg.norm(groups, axis=1) + 1e-9
            found += [rate, rate / (lengths[sides[0]] * lengths[sides[1]])]
        # Ends that are busy in the same layers are likelier to meet than their degrees say.
        in_layers = self._in_layers
        together = in_layers[sides[0]].multiply(in_layers[sides[1]]) @ (1 / (in_layers.sum(0) + 1))
        found.append(together * at_sides.sum() / (at_sides[sides[0]] * at_sides[sides[1]] + 0.1))
        if graph.directed:  # Whether an edge is returned follows other laws than whether there is one at all.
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
        for rows in split_by_work(np.arange(left.shape[0]), _steps(left, right)):
            part = Matrix(left[rows] @ right)
            part.data[part.indices == np.repeat(rows, np.diff(part.indptr))] = 0
            parts.append(_strongest(part, most))
        return Matrix(sparse.vstack(parts))

    def _within_budget(self, left: Matrix, right: Matrix) -> tuple[Matrix, Matrix]:
        return left, _strongest(right, cap_within(np.diff(right.indptr)[left.indices], self._budget))


def split_by_work(rows: Ints, steps: Floats) -> list[Ints]:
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
    """With each row divided by this `power` of its sum."""
    return Matrix(sparse.diags_array(((matrix.sum(1) + least) ** -power).astype(F32)) @ matrix)


def _strongest(matrix: Matrix, most: int) -> Matrix:
    """With only the largest entries of each row. Among equal ones the choice is arbitrary, but always the same."""
    lengths = np.diff(matrix.indptr)
    if lengths.max(initial=0) <= most:
        return matrix
    row = np.repeat(np.arange(len(lengths)), lengths)
    jitter = 1 + 1e-3 * (np.arange(matrix.nnz) * 0.618 % 1)
    order = np.argsort(row - matrix.data * jitter / (2 * matrix.data.max() + 1e-30))
    kept = np.sort(order[np.arange(matrix.nnz) - matrix.indptr[row] < most])
    starts = np.append(0, np.cumsum(np.minimum(lengths, most)))
    return Matrix((matrix.data[kept], matrix.indices[kept], starts), matrix.shape)


def _overlapping_groups(graph: Graph, strength: Floats, count: int, rng: np.random.Generator) -> Floats:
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
            surprise = Matrix((strength / (rate + F32(1e-9)), second, starts), (graph.n_sides,) * 2)
            member = member * (surprise @ member + surprise.T @ member) + F32(0.3 * np.mean(strength) / count)
            member /= np.sqrt(member.sum(0))
        found.append(member)
    return np.asarray(np.hstack(found) / F32(np.sqrt(len(found))))
