"""Rules between layers: a regression of each layer on the clues around a pair, learned from the labelled edges.

Each clue has a weight for each layer, which is shrunk toward 0. A *dense* network has several labelled links on many
edges, and what is open is further ones. There the plain correlations of clues and layers are rules too.
"""

from __future__ import annotations

import base64
import io
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mux_graphdb import progress
from mux_graphdb.inference.aggregation import label_loss
from mux_graphdb.inference.labelling import RARE, Labelling
from mux_graphdb.inference.structured.inputs import MOST_ROWS
from mux_graphdb.inference.structured.surroundings import F32
from mux_graphdb.inference.typed.clues import PLACES, Clues, only
from mux_graphdb.model import PRESENT, Evidence, Floats, Ints
from mux_graphdb.model.arrays import blocks
from mux_graphdb.model.evidence import row_counts
from mux_graphdb.model.hashing import uniform

_FEWEST = 2  # labelled edges with a kind of path, for it to be a clue
_MOST_WEIGHTS = 8_000_000
_WORTH = 0.01  # the least gain in log-likelihood per edge, for which the network passes once more
_LISTED = 10  # of the strongest rules


@dataclass(frozen=True, eq=False)
class LayerRules:
    clues: Ints  # sorted
    weights: Floats  # (clues, layers) in log odds
    bias: Floats  # (layers,)

    def shift(self, found: sparse.csr_array) -> Floats:
        """(layers, pairs) what they add for pairs with the clues that were `found`."""
        return np.asarray((only(found, self.clues) @ self.weights + self.bias).T)

    def text(self) -> str:
        """Compactly, for rules that were `rounded`."""
        packed, cells = io.BytesIO(), np.flatnonzero(self.weights)
        gaps, values = np.diff(cells, prepend=0).astype(np.int32), self.weights.ravel()[cells].astype(np.float16)
        np.savez_compressed(packed, clues=self.clues, gaps=gaps, values=values, bias=self.bias)
        return base64.b64encode(packed.getvalue()).decode()

    @classmethod
    def of(cls, text: str) -> LayerRules:
        """The reverse of `text`."""
        stored = np.load(io.BytesIO(base64.b64decode(text)))
        weights = np.zeros((len(stored["clues"]), len(stored["bias"])), F32)
        weights.ravel()[np.cumsum(stored["gaps"])] = stored["values"]
        return cls(stored["clues"], weights, stored["bias"])

    def rounded(self, least: float) -> LayerRules:
        """Without the many weights that hardly count, being under `least`."""
        weights = self.weights.astype(np.float16).astype(F32) * (np.abs(self.weights) > least)
        return LayerRules(self.clues[weights.any(1)], weights[weights.any(1)], self.bias.astype(F32))


class Study:
    """The labelled edges with their clues. The edges' own links have the last columns, which are empty in `found`."""

    def __init__(self, evidence: Evidence, labelling: Labelling, dense: bool = False) -> None:
        self.evidence, self.labelling, self.dense, self.clues = evidence, labelling, dense, Clues(evidence)
        size, labelled = len(evidence.layers), np.flatnonzero(row_counts(evidence.seen))
        # Of very many labelled edges, or of those with very many clues, a sample is enough.
        width = 20 + int(np.diff(self.clues.at_nodes.indptr)[evidence.ends[labelled]].sum(1).mean())
        most = min(MOST_ROWS * max(size // 8, 1), max(evidence.state.size // 4, _MOST_WEIGHTS // 2) // width)
        self.edges = labelled[np.argsort(uniform(evidence.edge_hashes[labelled], 5))][:most]
        found = [self.clues.of(evidence.ends[self.edges[block]]) for block in blocks(len(self.edges), width)]
        seen, counts = np.unique(np.concatenate([part.indices for part in found]), return_counts=True)
        counts[seen < self.clues.numbering.starts[PLACES.index("path")]] += _FEWEST
        commonest = np.argsort(-counts, kind="stable")[: _MOST_WEIGHTS // size]
        own_links = np.arange(*self.clues.numbering.starts[-2:])
        self.vocabulary = np.union1d(seen[commonest[counts[commonest] >= _FEWEST]], own_links)
        self.found = sparse.csr_array(sparse.vstack([only(part, self.vocabulary) for part in found], format="csr"))
        links = (evidence.state == PRESENT).sum(0)
        # An edge's odds add up to about twice its mean number of links beyond the first.
        odds = 2 * max(links.sum() / np.count_nonzero(np.diff(self.clues.links.indptr)) - 1, 0.005)
        self.levels = np.log(odds * (links + 0.5) / (links + 0.5).sum()).astype(F32)
        self.load = float(self.found.power(2).sum() / len(self.edges))  # the mean sum of an edge's squared clues
        # The thousands of paths of a dense graph all say much the same, so each must count for less.
        self.ridge = max(1, self.load / 30)

    def rules(self, left_out: Ints) -> dict[str, LayerRules]:
        """The regression without the edges that are `left_out` and, in a dense network, the correlations."""
        return {"regression": self._regression(left_out)} | (self._correlations() if self.dense else {})

    def tried(self, rest: Evidence, edges: Ints) -> dict[str, Floats]:
        """(layers, edges) what each of the `rules` makes of these edges, if it knows only the `rest` of the labels."""
        # Where single cells are hidden, their edges teach the rules as they do in the end, with the labels that stay.
        rules = Study(rest, self.labelling, dense=True).rules(edges[:0]) if self.dense else self.rules(edges)
        found = Clues(rest).of(rest.ends[edges], with_own=True)
        return {name: part.shift(found) for name, part in rules.items()}

    def crosses_layers(self, rest: Evidence, edges: Ints, shift: Floats) -> bool:
        """Whether the `shift` that was `tried` clearly beats rules in which a clue speaks only for its own layer."""
        alone = self._regression(edges, across=False).shift(Clues(rest).of(rest.ends[edges]))
        before, after = (self.surprise(part.T + self.levels, edges)[0] for part in (alone, 0.3 * alone + 0.7 * shift))
        return bool((before - after - _WORTH).sum() > 2 * np.linalg.norm(before - after))

    def _regression(self, left_out: Ints, across: bool = True) -> LayerRules:
        """By AdaGrad (Duchi, Hazan and Singer 2011), on the `levels`. A batch touches only the clues that it has."""
        rows, size = np.flatnonzero(~np.isin(self.edges, left_out)), len(self.levels)
        weights, bias = np.zeros((len(self.vocabulary), size), F32), np.zeros(size, F32)
        squares, bias_squares = np.ones_like(weights), np.ones_like(bias)
        if not across:  # These weights never move.
            squares[self.clues.numbering.parts(self.vocabulary)[1][:, None] % size != np.arange(size)] = np.inf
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
                for found, turned, used, share, edges in batches:
                    slope = self.surprise(found @ weights[used] + (self.levels + bias), edges)[1]
                    step = turned @ slope + share * weights[used]
                    squares[used] += step**2
                    weights[used] -= rate * step / np.sqrt(squares[used])
                    step = slope.sum(0) + bias / len(batches)
                    bias_squares += step**2
                    bias -= rate * step / np.sqrt(bias_squares)
                advance(1)
        return LayerRules(self.vocabulary, weights, bias)

    def _correlations(self) -> dict[str, LayerRules]:
        """Of each layer with the links at the "ends", and with those of the "pair": its own and the reverse edge's."""
        found, count, size = self._with_own(), len(self.edges), len(self.levels)
        mean, place = found.mean(0), np.take(PLACES, self.clues.numbering.parts(self.vocabulary)[0])[:, None]
        spread = np.sqrt(found.power(2).mean(0) - mean**2 + 0.01)[:, None]
        together = (found.T @ found[:, -size:]).toarray() / count - np.outer(mean, mean[-size:])
        together /= spread * spread[-size:].T
        np.fill_diagonal(together[-size:], 0)  # A link must not be a clue to itself.
        # Chance alone gives a squared correlation of about 1 / count, and what is not well above that fades.
        weights = together**3 / (together**2 + 6 / count) / spread
        ends, pair = np.isin(place, ("source", "target")), np.isin(place, ("reverse", "mutual", "own"))
        parts = {"ends": weights * ends / 3, "pair": weights * pair * 2}
        return {name: LayerRules(self.vocabulary, part, -mean @ part) for name, part in parts.items()}

    def _with_own(self) -> sparse.csr_array:
        return sparse.hstack([self.found[:, : -len(self.levels)], self.clues.links[self.edges]], format="csr")

    def surprise(self, score: Floats, edges: Ints) -> tuple[Floats, Floats]:
        """The `label_loss` of these edges. Beside a listed link, the silent cells count as empty."""
        evidence, state = self.evidence, self.evidence.state[edges]
        links = state == PRESENT
        known = (state >= 0) | (self.labelling.listed[edges] & links.any(1, keepdims=True))
        if evidence.constraints:
            score = np.where(evidence.ruled_out[edges], -25, score)
        return label_loss(score, links, known)

    def strongest(self, rules: LayerRules) -> list[dict[str, Any]]:
        """The rules across layers that account for the most labelled links, one for a layer at most."""
        evidence, numbering = self.evidence, self.clues.numbering
        has = sparse.csc_array(self._with_own() > 0).astype(F32)
        hits = (has.T @ self.clues.links[self.edges]).tocoo()
        place, step, _ = numbering.parts(self.vocabulary[hits.row])
        weight, share = rules.weights[hits.row, hits.col], hits.data / has.sum(0)[hits.row]
        # That a link at an end speaks for its own layer is no news.
        news = (step != hits.col + len(evidence.layers) * (place == 1)) | (place > 1)
        news &= place != PLACES.index("degree")
        worth = hits.data * share * weight * news * (hits.data >= RARE) * (weight > 0.2) * (share > 0.3)
        order = np.argsort(-worth, kind="stable")[: np.count_nonzero(worth)]
        order = order[np.sort(np.unique(hits.col[order], return_index=True)[1])][:_LISTED]
        found = []
        for clue, layer, links in zip(hits.row[order], hits.col[order], hits.data[order], strict=True):
            edges = self.edges[has[:, [clue]].indices]
            count = int(((evidence.state[edges, layer] >= 0) | self.labelling.listed[edges, layer]).sum())
            words = numbering.words(self.vocabulary[clue])
            found.append({"layer": evidence.layers[layer], "when": words, "edges": count, "links": int(links)})
        return found
