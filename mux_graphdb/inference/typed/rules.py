"""Rules between layers: a regression of each layer on the clues around a pair, learned from the labelled edges.

It has two parts. In the first, a clue speaks only for its own layer, with weights that all layers share. The second
gives each clue a weight for each layer. It is shrunk toward 0, and kept only if it foretells hidden labels better.
"""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from mux_graphdb import progress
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

    def rounded(self) -> LayerRules:
        """Without the many weights that hardly count."""
        weights = self.weights.astype(np.float16).astype(F32) * (np.abs(self.weights) > 0.01)
        return LayerRules(self.clues[weights.any(1)], weights[weights.any(1)], self.bias.astype(F32))


class Study:
    """The labelled edges with their clues, and the rules by which clues speak for their `own` layers."""

    def __init__(self, evidence: Evidence, labelling: Labelling) -> None:
        self.evidence, self.labelling, self.clues = evidence, labelling, Clues(evidence)
        size, labelled = len(evidence.layers), np.flatnonzero(row_counts(evidence.seen))
        # Of very many labelled edges, or of those with very many clues, a sample is enough.
        width = 20 + int(np.diff(self.clues.at_nodes.indptr)[evidence.ends[labelled]].sum(1).mean())
        most = min(MOST_ROWS * max(size // 8, 1), max(evidence.state.size // 4, _MOST_WEIGHTS // 2) // width)
        self.edges = labelled[np.argsort(uniform(evidence.edge_hashes[labelled], 5))][:most]
        found = [self.clues.of(evidence.ends[self.edges[block]]) for block in blocks(len(self.edges), width)]
        seen, counts = np.unique(np.concatenate([part.indices for part in found]), return_counts=True)
        counts[seen < self.clues.numbering.starts[PLACES.index("path")]] += _FEWEST
        commonest = np.argsort(-counts, kind="stable")[: _MOST_WEIGHTS // size]
        self.vocabulary = np.sort(seen[commonest[counts[commonest] >= _FEWEST]]).astype(np.int64)
        self.found = sparse.csr_array(sparse.vstack([only(part, self.vocabulary) for part in found], format="csr"))
        links = (evidence.state == PRESENT).sum(0)
        self.log_share = np.log((links + 0.5) / (links + 0.5).sum()).astype(F32)
        self.own = self._own_rules()

    def across(self, left_out: Ints) -> LayerRules:
        """What a weight per clue and layer adds to the `own` rules, learned without the edges that are `left_out`.

        This is AdaGrad (Duchi, Hazan and Singer 2011) on a ridge of 1. A batch touches only the clues that it has.
        """
        rows = np.flatnonzero(~np.isin(self.edges, left_out))
        weights, bias = np.zeros(self.own.weights.shape, F32), np.zeros(len(self.log_share), F32)
        squares, bias_squares = np.ones_like(weights), np.ones_like(bias)
        counts = np.bincount(self.found[rows].indices, minlength=len(weights))
        rate, epochs = (
            F32((np.mean(self.found.power(2).sum(1)) / 2 + 4) ** -0.5),
            4 if len(rows) > 10**5 else int(np.clip(len(rows) // 400, 8, 20)),
        )
        batches = []
        for part in np.array_split(rows, max(min(len(rows) // 32, 24), len(rows) // 1000, 1)):
            found = self.found[part]
            used, columns, count = np.unique(found.indices, return_inverse=True, return_counts=True)
            found = sparse.csr_array((found.data, columns.astype(np.int32), found.indptr), (len(part), len(used)))
            batches.append((found, found.T, used, (count / counts[used]).astype(F32)[:, None], self.edges[part]))
        with progress.task("Learning what layers tell of each other", epochs) as advance:
            for _ in range(epochs):
                for found, turned, used, share, edges in batches:
                    score = found @ (self.own.weights[used] + weights[used]) + (self.own.bias + bias)
                    slope = self.surprise(score, edges, loss=False)
                    step = turned @ slope + share * weights[used]
                    squares[used] += step**2
                    weights[used] -= rate * step / np.sqrt(squares[used])
                    step = slope.sum(0) + bias / len(batches)
                    bias_squares += step**2
                    bias -= rate * step / np.sqrt(bias_squares)
                advance(1)
        return LayerRules(self.vocabulary, weights, bias)

    def surprise(self, score: Floats, edges: Ints, loss: bool = True) -> Floats:
        """(edges,) the negative log-likelihood of these edges' labels or, without `loss`, its slope by each score.

        Cells are independent, given that an edge has a link. Beside a listed link, the silent cells count as empty.
        """
        evidence, state = self.evidence, self.evidence.state[edges]
        links, odds = state == PRESENT, np.exp(np.clip(score, -25, 15))
        if evidence.constraints:
            odds = np.where(evidence.ruled_out[edges], F32(1e-12), odds)
        linked, each = links.any(1, keepdims=True), np.log1p(odds)
        known = (state >= 0) | (self.labelling.listed[edges] & linked)
        anywhere = np.expm1(each.sum(1, keepdims=True).clip(None, 60))
        unknown = np.where(linked, np.inf, np.expm1((each * ~known).sum(1, keepdims=True).clip(1e-20, 60)))
        if not loss:
            return np.asarray(odds / (1 + odds) * (known + 1 / anywhere - ~known / unknown) - links, F32)
        cells = (each * known).sum(1) - np.log(odds, out=np.zeros_like(odds), where=links).sum(1)
        return np.asarray(cells + (np.log1p(1 / unknown) - np.log1p(1 / anywhere))[:, 0])

    def strongest(self, rules: LayerRules) -> list[dict[str, Any]]:
        """The rules across layers that account for the most labelled links, one for a layer at most."""
        evidence, numbering = self.evidence, self.clues.numbering
        has = sparse.csc_array(self.found > 0).astype(F32)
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

    def _own_rules(self) -> LayerRules:
        size, numbering = len(self.log_share), self.clues.numbering
        place, first, second = numbering.parts(self.vocabulary)
        layer, opposite = first % size, (first >= size) != (place == 1)
        groups = [
            (place < 2) & ~opposite,
            (place < 2) & opposite,
            place == 2,
            (place == PLACES.index("path")) & (layer == second % size),
        ]
        # A clue counts by itself, and the more the rarer its layer is.
        patterns = [
            sparse.csr_array((scale[layer[group]], (np.flatnonzero(group), layer[group])), (len(layer), size))
            for group in groups
            for scale in (np.ones(size, F32), -self.log_share / 3)
        ]
        rows = slice(MOST_ROWS * 20 // max(size, 40))
        edges, found = self.edges[rows], self.found[rows]
        inputs = [(found @ pattern).toarray() for pattern in patterns]
        design = np.stack([*inputs, *np.broadcast_arrays(self.log_share, F32(1), inputs[0])[:2]])

        def objective(weights: Floats) -> tuple[float, Floats]:
            score = np.tensordot(weights.astype(F32), design, 1) + self.log_share
            slope = np.tensordot(design, self.surprise(score, edges, loss=False), 2) + weights
            return float(self.surprise(score, edges).sum(dtype=float) + weights @ weights / 2), slope

        best = scipy.optimize.minimize(
            objective, np.zeros(len(design)), jac=True, method="L-BFGS-B", options={"ftol": 1e-4}
        ).x
        weights = reduce(add, (weight * pattern for weight, pattern in zip(best, patterns, strict=False))).toarray()
        return LayerRules(
            self.vocabulary, weights.astype(F32), ((1 + best[-2]) * self.log_share + best[-1]).astype(F32)
        )


def try_out(study: Study, tests: Sequence[tuple[Evidence, Ints]]) -> tuple[Floats, Floats | None]:
    """(layers, rows) what each part makes of labelled edges that it was not shown. The second is None if it is no help.

    `tests` has, for each fold, the evidence without its labels and the edges that are tested.
    """
    own, across, gains = [], [], np.zeros(0)
    for rest, edges in tests:
        found = Clues(rest).of(rest.ends[edges])
        own.append(study.own.shift(found))
        if gains.sum() >= 0:  # Once it is behind, no more is spent on it.
            across.append(study.across(edges).shift(found))
            before, after = (study.surprise(score.T, edges) for score in (own[-1], own[-1] + 0.7 * across[-1]))
            gains = np.append(gains, before - after)
    return np.hstack(own), np.hstack(across) if gains.sum() > 2 * np.linalg.norm(gains) else None
