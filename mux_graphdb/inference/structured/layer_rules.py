"""Rules between layers: a logistic regression of each layer on relational features of a pair.

A *step* is a labelled link seen from one of its ends: its layer and, if it has a direction, whether it leaves or
arrives. The features are the steps at each end, the layers of the reverse edge, and the paths of two steps, as in path
ranking (Lao and Cohen 2010). With directions, the ends' degrees are features too. None of these counts a pair's own
links, which are separate features and predict only the pair's other layers.

A *dense* network has several labelled links on many edges, and what is open is further ones. There the plain
correlations of features and layers are rules too.
"""

from __future__ import annotations

import base64
import io
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mux_graphdb import progress
from mux_graphdb.inference.conditioning import label_loss
from mux_graphdb.inference.labelling import RARE, Labelling
from mux_graphdb.inference.structured.label_features import MOST_ROWS
from mux_graphdb.messages import spoken
from mux_graphdb.network import PRESENT, Bools, Evidence, Floats, Ints
from mux_graphdb.network.arrays import F32, blocks, cap_within, locate, ranges, uniform
from mux_graphdb.network.evidence import row_counts

_SEARCH_BUDGET = 16_000_000  # Over all edges, this many steps are tried as the first of a path.
PLACES = ("source", "target", "reverse", "mutual", "degree", "path", "own")  # the blocks of features, in their order
_DEGREES = np.array([1, 2, 3, 5, 9, 17, 33, 65, 200])  # Each of these that an end reaches is a feature.
_WAYS = ("that only leave", "that only arrive", "that go both ways")
_FEWEST = 2  # A kind of path is a feature if this many labelled edges have it.
_MOST_WEIGHTS = 8_000_000
_LEAST_GAIN = 0.01  # Rules must gain this much log-likelihood per edge to justify further passes of the network.
_LISTED = 10  # A run lists this many of the strongest rules.


@dataclass(frozen=True)
class FeatureIndex:
    """Which column stands for which feature."""

    layers: tuple[str, ...]
    directed: bool

    @property
    def steps(self) -> int:
        """The number of kinds of step. Those that leave a node come first."""
        return len(self.layers) * (1 + self.directed)

    @property
    def starts(self) -> Ints:
        """The first feature of each of the `PLACES`, and then the number of all features."""
        size = len(self.layers)
        return np.cumsum([0, self.steps, self.steps, size, 1, 6 * len(_DEGREES), self.steps**2, size])

    def parts(self, features: Ints) -> tuple[Ints, Ints, Ints]:
        """Each feature's position among the `PLACES`, its step, and a path's step at the target (else the same)."""
        place = np.searchsorted(self.starts, features, side="right") - 1
        within, is_path = features - self.starts[place], place == PLACES.index("path")
        return place, np.where(is_path, within // self.steps, within), within % self.steps

    def words(self, feature: int) -> str:
        """A `feature` as a statement about an edge."""
        place, first, second = (int(part[0]) for part in self.parts(np.array([feature])))
        (arrives, layer), (other_arrives, other) = (divmod(step, len(self.layers)) for step in (first, second))
        name, other_name, where = self.layers[layer], self.layers[other], PLACES[place]
        if where in ("reverse", "own"):
            return f"the {'reverse edge' if where == 'reverse' else 'edge itself'} is in {spoken(name, 'layer')}"
        if where == "degree":
            end, way, least = np.unravel_index(first, (2, len(_WAYS), len(_DEGREES)))
            return f"its {PLACES[end]} has {_DEGREES[least]} or more other edges {_WAYS[way]}"
        if where == "mutual":
            return "there is a reverse edge"
        if not self.directed and where == "path":
            return f"a path of {name} and {other_name} joins its ends"
        if not self.directed:
            return f"an end has a link in {spoken(name, 'layer')}"
        if where == "path":
            there = f"<-[{name}]-" if arrives else f"-[{name}]->"
            onward = f"-[{other_name}]->" if other_arrives else f"<-[{other_name}]-"
            return f"there is a path (source){there}(){onward}(target)"
        return f"its {where} has {'an incoming' if arrives else 'a'} link in {spoken(name, 'layer')}"


class RelationalFeatures:
    """The labelled links of some evidence, indexed to give any pair's features."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self.index = evidence, FeatureIndex(evidence.layers, evidence.directed)
        size, nodes = len(evidence.layers), len(evidence.nodes)
        edge, layer = np.nonzero(evidence.state == PRESENT)
        # The last row is empty, and stands for a pair that is no edge.
        self.links = _count_matrix(edge, layer, (len(evidence.ends) + 1, size))
        near, far = evidence.ends[edge].T.ravel(), evidence.ends[edge, ::-1].T.ravel()
        step = np.append(layer, layer + size * evidence.directed)
        self.at_nodes = _count_matrix(near, step, (nodes, self.index.steps))
        order = np.argsort(near.astype(np.int64) * nodes + far, kind="stable")
        self.far, self.step = far[order], step[order]
        self.keys, self.first_of_key, self.count_of_key = np.unique(
            near[order].astype(np.int64) * nodes + self.far, return_index=True, return_counts=True
        )
        self.degree = np.bincount(near, minlength=nodes)
        self.first_of_node = np.cumsum(self.degree) - self.degree
        self.most_tried = cap_within(self.degree[evidence.ends].min(1), _SEARCH_BUDGET)

    def of(self, ends: Ints, with_own: bool = False) -> sparse.csr_array:
        """(pairs, all features) the features of the (pairs, 2) `ends`. Each grows slowly with its count."""
        evidence, (source, target), count = self.evidence, ends.T, len(ends)
        edge, size = evidence.find(source, target), len(evidence.layers)
        own = self.links[edge]
        at_source, at_target = self.at_nodes[source], self.at_nodes[target]
        if evidence.directed:
            none, reverse = sparse.csr_array((count, size), dtype=F32), evidence.find(target, source)
            at_source, at_target = at_source - sparse.hstack([own, none]), at_target - sparse.hstack([none, own])
            around = [_damped(at_source), _damped(at_target), self.links[reverse], (reverse >= 0)[:, None]]
            around.append(self._degrees(ends, edge >= 0, reverse >= 0))
        else:
            around = [_damped(at_source - own) + _damped(at_target - own), (count, self.index.starts[-3] - size)]
        around += [_damped(self._paths(ends)), own if with_own else own.shape]
        parts = [sparse.csr_array(part, dtype=F32) for part in around]
        return sparse.csr_array(sparse.hstack(parts, format="csr"))

    @cached_property
    def _edges_at(self) -> Ints:
        """(nodes, ways) each node's number of edges in the aggregate, for each of the `_WAYS`."""
        evidence, mutual = self.evidence, self.evidence.reverse >= 0
        parts = evidence.ends[~mutual, 0], evidence.ends[~mutual, 1], evidence.ends[mutual, 0]
        return np.column_stack([np.bincount(nodes, minlength=len(evidence.nodes)) for nodes in parts])

    def _degrees(self, ends: Ints, forward: Bools, back: Bools) -> Floats:
        """(pairs, degree features) without the edges between the pair, which go `forward` or `back`."""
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
        flipped = swap[pair] if self.evidence.directed else one > other
        steps = self.index.steps
        return _count_matrix(pair, np.where(flipped, other * steps + one, one * steps + other), (len(ends), steps**2))


def select_features(found: sparse.csr_array, features: Ints) -> sparse.csr_array:
    """(pairs, features) the columns of `found` that the sorted `features` name."""
    at = locate(features, found.indices).astype(np.int32)
    starts = np.append(0, np.cumsum(at >= 0))[found.indptr].astype(np.int32)
    return sparse.csr_array((found.data[at >= 0], at[at >= 0], starts), (found.shape[0], len(features)))


def _count_matrix(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    if (cells := shape[0] * shape[1]) < 2 * len(rows):  # The paths of a dense graph are too many to sort.
        return sparse.csr_array(np.bincount(rows * shape[1] + columns, minlength=cells).astype(F32).reshape(shape))
    return sparse.csr_array((np.ones(len(rows), F32), (rows, columns)), shape)


def _damped(counts: sparse.csr_array) -> sparse.csr_array:
    """Features that grow slowly with these `counts`."""
    counts = sparse.csr_array(counts)
    counts.eliminate_zeros()
    counts.data = np.sqrt(np.log2(1 + counts.data))
    return counts


@dataclass(frozen=True, eq=False)
class LayerRules:
    """The coefficients of the regressions."""

    features: Ints  # their sorted columns in the `FeatureIndex`
    weights: Floats  # (features, layers) in log odds
    bias: Floats  # (layers,)

    def shift(self, found: sparse.csr_array) -> Floats:
        """(layers, pairs) what they add for pairs with the features that were `found`."""
        return np.asarray((select_features(found, self.features) @ self.weights + self.bias).T)

    def text(self) -> str:
        """A compact form for JSON, which is exact for rules that were `rounded`."""
        packed, cells = io.BytesIO(), np.flatnonzero(self.weights)
        gaps, values = np.diff(cells, prepend=0).astype(np.int32), self.weights.ravel()[cells].astype(np.float16)
        # Stored models have the features under the key "clues".
        np.savez_compressed(packed, clues=self.features, gaps=gaps, values=values, bias=self.bias)
        return base64.b64encode(packed.getvalue()).decode()

    @classmethod
    def of(cls, text: str) -> LayerRules:
        """The inverse of `text`."""
        stored = np.load(io.BytesIO(base64.b64decode(text)))
        weights = np.zeros((len(stored["clues"]), len(stored["bias"])), F32)
        weights.ravel()[np.cumsum(stored["gaps"])] = stored["values"]
        return cls(stored["clues"], weights, stored["bias"])

    def rounded(self, least: float) -> LayerRules:
        """Round the weights to half precision, and drop the many that are under `least`."""
        weights = self.weights.astype(np.float16).astype(F32) * (np.abs(self.weights) > least)
        return LayerRules(self.features[weights.any(1)], weights[weights.any(1)], self.bias.astype(F32))


class RuleLearner:
    """Fits rules to the labelled edges. The edges' own links have the last columns, which are empty in `found`."""

    def __init__(self, evidence: Evidence, labelling: Labelling, dense: bool = False) -> None:
        self.evidence, self.labelling, self.dense = evidence, labelling, dense
        self.features = RelationalFeatures(evidence)
        size, labelled = len(evidence.layers), np.flatnonzero(row_counts(evidence.seen))
        # Of very many labelled edges, or of those with very many features, a sample is enough.
        width = 20 + int(np.diff(self.features.at_nodes.indptr)[evidence.ends[labelled]].sum(1).mean())
        most = min(MOST_ROWS * max(size // 8, 1), max(evidence.state.size // 4, _MOST_WEIGHTS // 2) // width)
        self.edges = labelled[np.argsort(uniform(evidence.edge_hashes[labelled], 5))][:most]
        found = [self.features.of(evidence.ends[self.edges[block]]) for block in blocks(len(self.edges), width)]
        seen, counts = np.unique(np.concatenate([part.indices for part in found]), return_counts=True)
        counts[seen < self.features.index.starts[PLACES.index("path")]] += _FEWEST
        commonest = np.argsort(-counts, kind="stable")[: _MOST_WEIGHTS // size]
        own_links = np.arange(*self.features.index.starts[-2:])
        self.vocabulary = np.union1d(seen[commonest[counts[commonest] >= _FEWEST]], own_links)
        self.found = sparse.vstack([select_features(part, self.vocabulary) for part in found], format="csr")
        links = (evidence.state == PRESENT).sum(0)
        # An edge's odds add up to about twice its mean number of links beyond the first.
        odds = 2 * max(links.sum() / np.count_nonzero(np.diff(self.features.links.indptr)) - 1, 0.005)
        self.levels = np.log(odds * (links + 0.5) / (links + 0.5).sum()).astype(F32)
        self.load = float(self.found.power(2).sum() / len(self.edges))  # the mean sum of an edge's squared features
        # The thousands of paths of a dense graph are strongly correlated, so they get a stronger penalty.
        self.ridge = max(1, self.load / 30)

    def rules(self, left_out: Ints) -> dict[str, LayerRules]:
        """The regression without the edges that are `left_out` and, in a dense network, the correlations."""
        return {"regression": self._regression(left_out)} | (self._correlations() if self.dense else {})

    def held_out_scores(self, rest: Evidence, edges: Ints) -> dict[str, Floats]:
        """(layers, edges) the scores that each of the `rules` gives these edges from the `rest` of the labels."""
        # Where single cells are held out, their edges stay in the training set with their other labels.
        rules = RuleLearner(rest, self.labelling, dense=True).rules(edges[:0]) if self.dense else self.rules(edges)
        found = RelationalFeatures(rest).of(rest.ends[edges], with_own=True)
        return {name: part.shift(found) for name, part in rules.items()}

    def crosses_layers(self, rest: Evidence, edges: Ints, shift: Floats) -> bool:
        """Whether the held-out `shift` clearly beats rules in which a feature predicts only its own layer."""
        alone = self._regression(edges, across=False).shift(RelationalFeatures(rest).of(rest.ends[edges]))
        before, after = (self.loss(part.T + self.levels, edges)[0] for part in (alone, 0.3 * alone + 0.7 * shift))
        return bool((before - after - _LEAST_GAIN).sum() > 2 * np.linalg.norm(before - after))

    def _regression(self, left_out: Ints, across: bool = True) -> LayerRules:
        """Fit by AdaGrad (Duchi, Hazan and Singer 2011). A batch updates only the features that it has."""
        rows, size = np.flatnonzero(~np.isin(self.edges, left_out)), len(self.levels)
        weights, bias = np.zeros((len(self.vocabulary), size), F32), np.zeros(size, F32)
        squares, bias_squares = np.ones_like(weights), np.ones_like(bias)
        if not across:  # These weights never move.
            squares[self.features.index.parts(self.vocabulary)[1][:, None] % size != np.arange(size)] = np.inf
        counts = np.bincount(self.found[rows].indices, minlength=len(weights)) / self.ridge
        rate = F32((self.load / 2 + 4) ** -0.5 * self.ridge**-0.75)
        epochs, batches = 4 if len(rows) > 10**5 else int(np.clip(len(rows) // 400, 8, 20)), []
        for part in np.array_split(rows, max(min(len(rows) // 32, 24), len(rows) // 1000, 1)):
            found = self.found[part]
            used, columns, count = np.unique(found.indices, return_inverse=True, return_counts=True)
            found = sparse.csr_array((found.data, columns.astype(np.int32), found.indptr), (len(part), len(used)))
            batches.append((found, found.T, used, (count / counts[used]).astype(F32)[:, None], self.edges[part]))
        with progress.task("Learning what layers tell of each other", epochs) as advance:
            for _ in range(epochs):
                for found, transposed, used, share, edges in batches:
                    slope = self.loss(found @ weights[used] + (self.levels + bias), edges)[1]
                    step = transposed @ slope + share * weights[used]
                    squares[used] += step**2
                    weights[used] -= rate * step / np.sqrt(squares[used])
                    step = slope.sum(0) + bias / len(batches)
                    bias_squares += step**2
                    bias -= rate * step / np.sqrt(bias_squares)
                advance(1)
        return LayerRules(self.vocabulary, weights, bias)

    def _correlations(self) -> dict[str, LayerRules]:
        """Rules from each layer's correlations with the links at the "ends", and with those of the "pair" itself."""
        found, count, size = self._with_own(), len(self.edges), len(self.levels)
        mean, place = found.mean(0), np.take(PLACES, self.features.index.parts(self.vocabulary)[0])[:, None]
        spread = np.sqrt(found.power(2).mean(0) - mean**2 + 0.01)[:, None]
        together = (found.T @ found[:, -size:]).toarray() / count - np.outer(mean, mean[-size:])
        together /= spread * spread[-size:].T
        np.fill_diagonal(together[-size:], 0)  # A link must not predict itself.
        # Chance alone gives a squared correlation of about 1 / count, and one that is not well above that is shrunk.
        weights = together**3 / (together**2 + 6 / count) / spread
        ends, pair = np.isin(place, ("source", "target")), np.isin(place, ("reverse", "mutual", "own"))
        parts = {"ends": weights * ends / 3, "pair": weights * pair * 2}
        return {name: LayerRules(self.vocabulary, part, -mean @ part) for name, part in parts.items()}

    def _with_own(self) -> sparse.csr_array:
        """The training features, with the edges' own links in the last columns."""
        return sparse.hstack([self.found[:, : -len(self.levels)], self.features.links[self.edges]], format="csr")

    def loss(self, score: Floats, edges: Ints) -> tuple[Floats, Floats]:
        """The `label_loss` of these `edges`. Beside a listed link, the unlisted cells count as absent."""
        evidence, state = self.evidence, self.evidence.state[edges]
        links = state == PRESENT
        known = (state >= 0) | (self.labelling.listed[edges] & links.any(1, keepdims=True))
        if evidence.constraints:
            score = np.where(evidence.ruled_out[edges], -25, score)
        return label_loss(score, links, known)

    def strongest(self, rules: LayerRules) -> list[dict[str, Any]]:
        """The rules across layers that account for the most labelled links, one for a layer at most."""
        evidence, index = self.evidence, self.features.index
        has = sparse.csc_array(self._with_own() > 0).astype(F32)
        hits = (has.T @ self.features.links[self.edges]).tocoo()
        place, step, _ = index.parts(self.vocabulary[hits.row])
        weight, share = rules.weights[hits.row, hits.col], hits.data / has.sum(0)[hits.row]
        # It is not worth listing that a link at an end predicts its own layer.
        is_informative = (step != hits.col + len(evidence.layers) * (place == 1)) | (place > 1)
        is_informative &= place != PLACES.index("degree")
        importance = hits.data * share * weight * is_informative * (hits.data >= RARE) * (weight > 0.2) * (share > 0.3)
        order = np.argsort(-importance, kind="stable")[: np.count_nonzero(importance)]
        order = order[np.sort(np.unique(hits.col[order], return_index=True)[1])][:_LISTED]
        found = []
        for feature, layer, links in zip(hits.row[order], hits.col[order], hits.data[order], strict=True):
            edges = self.edges[has[:, [feature]].indices]
            count = int(((evidence.state[edges, layer] >= 0) | self.labelling.listed[edges, layer]).sum())
            words = index.words(self.vocabulary[feature])
            found.append({"layer": evidence.layers[layer], "when": words, "edges": count, "links": int(links)})
        return found
