"""What the labelled links around a pair say of it: those at its ends, on its reverse edge, and on two-step paths.

A *step* is a labelled link seen from one of its ends: its layer and, if it has a direction, whether it leaves or
arrives. A *clue* is a number that stands for a step at one end, a layer of the reverse edge, or two steps that meet.
With directions, the numbers of edges that leave and reach each end are clues too. None of these counts a pair's own
links. Those are clues apart, and each speaks only for the pair's other layers.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mux_graphdb.inference.structured.surroundings import F32, cap_within
from mux_graphdb.messages import spoken
from mux_graphdb.model import PRESENT, Bools, Evidence, Floats, Ints
from mux_graphdb.model.arrays import locate, ranges

_SEARCH_BUDGET = 16_000_000  # steps that are tried as the first of a path, over all edges
PLACES = ("source", "target", "reverse", "mutual", "degree", "path", "own")
_DEGREES = np.array([1, 2, 3, 5, 9, 17, 33, 65, 200])  # Each of these that an end reaches is a clue.
_WAYS = ("that only leave", "that only arrive", "that go both ways")


@dataclass(frozen=True)
class Numbering:
    """Which number stands for which clue."""

    layers: tuple[str, ...]
    directed: bool

    @property
    def steps(self) -> int:
        """How many kinds there are. Those that leave come first."""
        return len(self.layers) * (1 + self.directed)

    @property
    def starts(self) -> Ints:
        """The first clue of each of the `PLACES`, and then the number of all clues."""
        size = len(self.layers)
        return np.cumsum([0, self.steps, self.steps, size, 1, 6 * len(_DEGREES), self.steps**2, size])

    def parts(self, clues: Ints) -> tuple[Ints, Ints, Ints]:
        """Each clue's position among the `PLACES`, its step, and a path's step at the target (else the same again)."""
        place = np.searchsorted(self.starts, clues, side="right") - 1
        within, is_path = clues - self.starts[place], place == PLACES.index("path")
        return place, np.where(is_path, within // self.steps, within), within % self.steps

    def words(self, clue: int) -> str:
        """As a statement about an edge."""
        place, first, second = (int(part[0]) for part in self.parts(np.array([clue])))
        (arrives, layer), (other_arrives, other) = (divmod(step, len(self.layers)) for step in (first, second))
        name, other_name, where = self.layers[layer], self.layers[other], PLACES[place]
        if where in ("reverse", "own"):
            return f"the {'reverse edge' if where == 'reverse' else 'edge itself'} is in {spoken(name, 'layer')}"
        if where == "degree":
            end, way, least = np.unravel_index(first, (2, len(_WAYS), len(_DEGREES)))
            return f"its {PLACES[end]} has {_DEGREES[least]} or more other edges {_WAYS[way]}"
        if where == "mutual":
            return "there is a reverse edge"
        if not self.directed:
            return (
                f"a path of {name} and {other_name} joins its ends"
                if where == "path"
                else f"an end has a link in {spoken(name, 'layer')}"
            )
        if where == "path":
            there = f"<-[{name}]-" if arrives else f"-[{name}]->"
            onward = f"-[{other_name}]->" if other_arrives else f"<-[{other_name}]-"
            return f"there is a path (source){there}(){onward}(target)"
        return f"its {where} has {'an incoming' if arrives else 'a'} link in {spoken(name, 'layer')}"


class Clues:
    """The labelled links of some evidence, ready to give any pair's clues."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self.numbering = evidence, Numbering(evidence.layers, evidence.directed)
        size, nodes = len(evidence.layers), len(evidence.nodes)
        edge, layer = np.nonzero(evidence.state == PRESENT)
        # The last row is empty, and stands for a pair that is no edge.
        self.links = _counted(edge, layer, (len(evidence.ends) + 1, size))
        near, far = evidence.ends[edge].T.ravel(), evidence.ends[edge, ::-1].T.ravel()
        step = np.append(layer, layer + size * evidence.directed)
        self.at_nodes = _counted(near, step, (nodes, self.numbering.steps))
        order = np.argsort(near.astype(np.int64) * nodes + far, kind="stable")
        self.far, self.step = far[order], step[order]
        self.keys, self.first_of_key, self.count_of_key = np.unique(
            near[order].astype(np.int64) * nodes + self.far, return_index=True, return_counts=True
        )
        self.degree = np.bincount(near, minlength=nodes)
        self.first_of_node = np.cumsum(self.degree) - self.degree
        self.most_tried = cap_within(self.degree[evidence.ends].min(1), _SEARCH_BUDGET)

    def of(self, ends: Ints, with_own: bool = False) -> sparse.csr_array:
        """(pairs, all clues) the strength of each clue of the (pairs, 2) `ends`. It grows slowly with the count."""
        evidence, (source, target), count = self.evidence, ends.T, len(ends)
        edge, size = evidence.find(source, target), len(evidence.layers)
        own = self.links[edge]
        at_source, at_target = self.at_nodes[source], self.at_nodes[target]
        if evidence.directed:
            none, reverse = sparse.csr_array((count, size), dtype=F32), evidence.find(target, source)
            at_source, at_target = at_source - sparse.hstack([own, none]), at_target - sparse.hstack([none, own])
            around = [_strength(at_source), _strength(at_target), self.links[reverse], (reverse >= 0)[:, None]]
            around.append(self._degrees(ends, edge >= 0, reverse >= 0))
        else:
            around = [
                _strength(at_source - own) + _strength(at_target - own),
                (count, self.numbering.starts[-3] - size),
            ]
        around += [_strength(self._paths(ends)), own if with_own else own.shape]
        parts = [sparse.csr_array(part, dtype=F32) for part in around]
        return sparse.csr_array(sparse.hstack(parts, format="csr"))

    @cached_property
    def _edges_at(self) -> Ints:
        """(nodes, ways) each one's edges in the aggregate."""
        evidence, mutual = self.evidence, self.evidence.reverse >= 0
        parts = evidence.ends[~mutual, 0], evidence.ends[~mutual, 1], evidence.ends[mutual, 0]
        return np.column_stack([np.bincount(nodes, minlength=len(evidence.nodes)) for nodes in parts])

    def _degrees(self, ends: Ints, forward: Bools, back: Bools) -> Floats:
        """(pairs, degree clues) without the edges between the pair, which go `forward` or `back`."""
        own = np.column_stack([forward & ~back, back & ~forward, forward & back])
        others = self._edges_at[ends] - np.stack([own, own[:, [1, 0, 2]]], 1)
        return np.asarray((others[..., None] >= _DEGREES).reshape(len(ends), 6 * len(_DEGREES)) * F32(0.7))

    def _paths(self, ends: Ints) -> sparse.csr_array:
        """(pairs, steps * steps) counts. They are sought from the end with fewer steps, and at a hub on a sample."""
        swap = self.degree[ends[:, 0]] > self.degree[ends[:, 1]]
        near, far = np.where(swap, ends[:, 1], ends[:, 0]), np.where(swap, ends[:, 0], ends[:, 1])
        tried = np.minimum(self.degree[near], self.most_tried)
        pair = np.repeat(np.arange(len(ends)), tried)
        turn = ranges(np.zeros(len(ends), int), tried)
        first = self.first_of_node[near][pair] + turn * self.degree[near][pair] // tried[pair]
        key = locate(self.keys, far[pair].astype(np.int64) * len(self.degree) + self.far[first])
        pair, first, key = pair[key >= 0], first[key >= 0], key[key >= 0]
        count = self.count_of_key[key]
        pair, one = np.repeat(pair, count), np.repeat(self.step[first], count)
        other = self.step[ranges(self.first_of_key[key], count)]
        turned = swap[pair] if self.evidence.directed else one > other
        steps = self.numbering.steps
        return _counted(pair, np.where(turned, other * steps + one, one * steps + other), (len(ends), steps**2))


def only(found: sparse.csr_array, clues: Ints) -> sparse.csr_array:
    """(pairs, clues) the columns of `found` that the sorted `clues` name."""
    at = locate(clues, found.indices).astype(np.int32)
    starts = np.append(0, np.cumsum(at >= 0))[found.indptr].astype(np.int32)
    return sparse.csr_array((found.data[at >= 0], at[at >= 0], starts), (found.shape[0], len(clues)))


def _counted(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    if (cells := shape[0] * shape[1]) < 2 * len(rows):  # The paths of a dense graph are too many to sort.
        return sparse.csr_array(np.bincount(rows * shape[1] + columns, minlength=cells).astype(F32).reshape(shape))
    return sparse.csr_array((np.ones(len(rows), F32), (rows, columns)), shape)


def _strength(counts: sparse.csr_array) -> sparse.csr_array:
    counts = sparse.csr_array(counts)
    counts.eliminate_zeros()
    counts.data = np.sqrt(np.log2(1 + counts.data))
    return counts
