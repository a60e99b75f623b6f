"""What the other edges' observations say of each cell. An edge's own cells are taken out of its features."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mux_graphdb.inference.aggregation import posterior
from mux_graphdb.inference.frequency import layer_odds
from mux_graphdb.inference.structured.covariates import covariates
from mux_graphdb.inference.structured.neighbourhood import Neighbourhood, likeness
from mux_graphdb.model import PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.model.arrays import ranges
from mux_graphdb.model.evidence import row_counts, settle

F32 = np.float32
_STEPS = (1, 4, 16, 48)
_PROPAGATIONS = {"loose": (6.0, 6), "firm": (1.0, 10), "pure": (0.15, 14)}  # pseudo-count, rounds
_SHARPNESS = {"alike": 3.0, "twins": 12.0}


@dataclass(frozen=True)
class Features:
    cells: Floats  # (features, edges, layers), weighed alike in all layers
    edges: Floats  # (edges, features), weighed per layer and in the bonus for several links
    crowding: Floats  # (edges, features), weighed in that bonus alone

    def __getitem__(self, rows: Ints | slice) -> Features:
        return Features(self.cells[:, rows], self.edges[rows], self.crowding[rows])

    @classmethod
    def join(cls, parts: list[Features]) -> Features:
        cells = np.concatenate([part.cells for part in parts], axis=1)
        return cls(cells, np.vstack([part.edges for part in parts]), np.vstack([part.crowding for part in parts]))


class Context:
    """All that stays the same whichever observations are hidden."""

    def __init__(self, evidence: Evidence, missed: Floats, rng: np.random.Generator) -> None:
        self.evidence, self.missed = evidence, missed
        self.near = near = Neighbourhood(evidence, rng)
        self.given = covariates(evidence)
        self.odds = layer_odds(evidence, missed)
        self.incidence = evidence.incidence.astype(F32).tocsc()
        self.source, self.target = np.ascontiguousarray(evidence.sides.T)
        self.base = self.first_guess(np.full(evidence.shape, UNKNOWN, np.int8), np.zeros(len(evidence.ends), bool))
        self.rate = np.clip(self.base.mean(0), 1e-4, 1 - 1e-4)  # (layers,)

        columns = near.edge_features() | self.given.edges
        self.reverse = evidence.find(*evidence.ends.T[::-1]) if evidence.directed else None
        if self.reverse is not None:
            out, into = np.log(np.maximum(self.incidence.sum(1), 1))[evidence.sides].T
            columns |= {"mutual": (self.reverse >= 0) * 1.0, "out degree": out, "in degree": into}
        self.edge_names = list(columns)
        self.edges = np.column_stack([_standard(column) for column in columns.values()])

        mine, theirs = near.companions(row_counts(evidence.seen) > 0, near.embedding @ near.embedding.std(0))
        alike = likeness(near.embedding, near.other[mine], near.other[theirs])
        pairs = sparse.csr_array((alike + 2, (mine // 2, theirs // 2)), (len(evidence.ends),) * 2)
        self.kernels = {
            name: sparse.csr_array(
                (np.exp(F32(sharpness) * np.minimum(pairs.data - 3, 0)), pairs.indices, pairs.indptr), pairs.shape
            )
            for name, sharpness in _SHARPNESS.items()
        }

    def first_guess(self, state: Ints, thinned: Bools) -> Floats:
        """(edges, layers) from the layers' frequencies and each edge's own cells."""
        odds = np.where(thinned[:, None], self.odds * self.missed, self.odds)
        least, most = self.evidence.least, self.evidence.most
        return posterior(odds / (1 + odds), settle(state, least, most), least, most).astype(F32)


class View:
    """The network as it looks with some observations hidden."""

    def __init__(self, context: Context, state: Ints, thinned: Bools) -> None:
        self.context, self.rate = context, context.rate
        guess, base = context.first_guess(state, thinned), context.base
        self.guess = guess
        # How far each cell's evidence moves it from the base rate, and how much evidence that is, from 0 to 1.
        mass = np.clip(1 - guess * (1 - guess) / np.maximum(base * (1 - base), 1e-6), 0, 1)
        mass *= (row_counts(state != UNKNOWN) > 0)[:, None]
        self.said = np.hstack([guess - base, mass])  # (edges, 2 * layers)
        self.totals = context.incidence @ self.said  # (sides, 2 * layers)
        self.beliefs = {name: self._propagate(state, thinned, *tuning) for name, tuning in _PROPAGATIONS.items()}

        evidence, self.spread = context.evidence, {}
        values = on_nodes = evidence.per_node(self.totals)
        for step in range(1, _STEPS[-1] + 1):
            values = context.near.smooth(values)
            if step in _STEPS:
                self.spread[step] = values
        self.peers = {name: left @ (right @ on_nodes) for name, (left, right) in context.given.peers.items()}
        self.on_nodes = on_nodes

    def features(self, rows: Ints) -> tuple[list[str], Features]:
        context, size = self.context, len(self.rate)
        ends, own = context.evidence.ends[rows].T, self.said[rows]
        sides = context.source[rows], context.target[rows]
        found: dict[str, Floats] = {}

        def both(name: str, first: Floats, second: Floats) -> None:
            found[name], found[f"{name} gap"] = first + second, np.abs(first - second)

        direct = [self.totals.take(side, 0) - own for side in sides]
        both("rate", *(self._lift(said, 1.0) for said in direct))
        found["steady rate"] = self._lift(direct[0], 6.0) + self._lift(direct[1], 6.0)
        for name, (guess, degree, pseudo) in self.beliefs.items():
            shares = [np.maximum(degree.take(side, 0) - guess[rows], 0) + pseudo * self.rate for side in sides]
            first, second = (np.log(_normalised(share) * self.rate.sum() / self.rate) for share in shares)
            both(name, first, second)
            joint = np.clip(_normalised(shares[0] * shares[1] / self.rate), 1e-3 * self.rate, 1 - 1e-3)
            found[f"{name} odds"] = _logit(joint) - _logit(self.rate / self.rate.sum())
        degree = np.maximum(context.near.degree, 1).astype(F32)
        for step, values in self.spread.items():
            echo = [own * ((0.5 + 0.5 / degree[end]) if step == 1 else F32(0.5**step) + 0.3 / degree[end] / step**0.5)[:, None] for end in ends]
            first, second = (self._lift(values.take(end, 0) - back, 0.6 / step) for end, back in zip(ends, echo, strict=True))
            both(f"spread {step}", first, second)
        for name, kernel in context.kernels.items():
            found[name] = self._lift(kernel[rows] @ self.said, 0.5 if name == "alike" else 0.1)
        found |= self._triangles(rows)

        if context.reverse is not None:
            back = context.reverse[rows]
            found["reverse"] = self._lift(self.said[back] * (back >= 0)[:, None], 0.5)
            found["either way"] = sum(self._lift(self.on_nodes.take(end, 0) - own, 1.0) for end in ends)
        if context.evidence.ordered:
            for name in ("firm", "spread 1"):
                padded = np.pad(found[name], ((0, 0), (1, 1)), "edge")
                found[f"adjacent {name}"] = (padded[:, 2:] + padded[:, :-2]) / 2
        for name, values in self.peers.items():
            found[f"peers by {name}"] = sum(self._lift(values.take(end, 0) - own, 2.0) for end in ends)

        # Whether the edges around have more links than usual.
        ones = np.ones(size, F32)
        extra = [said[:, :size] @ ones / (said[:, size:] @ ones / size + 3) for said in direct]
        crowding = np.column_stack([extra[0] + extra[1], np.minimum(*extra)])
        return list(found), Features(np.stack(list(found.values()), dtype=F32), context.edges[rows], crowding)

    def _lift(self, said: Floats, pseudo: float) -> Floats:
        """The log odds that pooled evidence gives each layer, against the base rate toward which it is shrunk."""
        size = len(self.rate)
        mass = np.maximum(said[:, size:], 0) + F32(pseudo)
        slack = F32(pseudo) / mass
        rate = np.clip(self.rate + said[:, :size] / mass, self.rate * slack, 1 - (1 - self.rate) * slack)
        return _logit(np.clip(rate, 1e-7, 1 - 1e-6)) - _logit(self.rate)

    def _propagate(self, state: Ints, thinned: Bools, pseudo: float, rounds: int) -> tuple[Floats, Floats, float]:
        """The paper's EM made Bayesian: degrees get a prior, and an edge is judged by its ends' other edges."""
        context = self.context
        evidence, ones = context.evidence, np.ones(len(self.rate), F32)
        state = settle(state, evidence.least, evidence.most)
        present = (state == PRESENT).astype(F32)
        free = ((state == UNKNOWN) * np.where(thinned[:, None], context.missed, 1)).astype(F32)
        lacking = (present @ ones == 0).astype(F32)
        counted = bool((evidence.least == evidence.most).all())
        wanted, total = (evidence.least - present @ ones).astype(F32), F32(context.odds.sum())
        guess, prior = self.guess, F32(pseudo) * self.rate
        for _ in range(rounds):
            degree = context.incidence @ guess + prior
            weight = np.maximum(degree.take(context.source, 0) - guess, prior)
            weight *= np.maximum(degree.take(context.target, 0) - guess, prior)
            now = np.ones(len(degree), F32) @ degree
            weight *= (self.rate / now) ** 2 * now.sum() ** 2 / self.rate
            weight *= (total / (weight @ ones))[:, None]
            weight *= free
            if counted:
                weight = np.minimum(weight * (wanted / np.maximum(weight @ ones, 1e-30))[:, None], 1)
            else:
                some = -np.expm1(-(np.log1p(weight) @ ones))
                weight /= 1 + weight
                weight /= np.maximum(lacking * some + (1 - lacking), 1e-30)[:, None]
            guess = 0.3 * guess + 0.7 * (weight + present)
        return guess, context.incidence @ guess, pseudo

    def _triangles(self, rows: Ints) -> dict[str, Floats]:
        near, rate = self.context.near, self.rate
        kept = near.kept[rows]
        chosen = ranges(near.starts[rows], kept)
        first, second = (side[chosen] for side in near.sides)
        starts = np.append(0, np.cumsum(kept))

        def summing(columns: Ints, size: int) -> sparse.csr_array:
            return sparse.csr_array((np.ones(len(chosen), F32), columns, starts), (len(rows), size))

        total, count = summing(np.arange(len(chosen)), len(chosen)), kept.astype(F32)[:, None]
        found = {"sides": self._lift((summing(first, len(self.said)) + summing(second, len(self.said))) @ self.said, 1.0)}
        for name, guess in (("seen", self.guess), ("believed", self.beliefs["firm"][0])):
            closed = total @ (guess.take(first, 0) * guess.take(second, 0))
            found[f"closed {name}"] = np.log((closed + 0.3 * rate) / (count * rate**2 + 0.3 * rate))
        found["closed share"] = np.log(_normalised(closed + 0.1 * rate) * rate.sum() / rate)
        return found


def _logit(chance: Floats) -> Floats:
    return np.log(chance / (1 - chance))


def _normalised(values: Floats) -> Floats:
    return np.asarray(values / (values @ np.ones(values.shape[1], values.dtype))[:, None])


def _standard(column: Floats) -> Floats:
    """Mean 0 and spread 1, with 0 where a value is missing."""
    known = column[~np.isnan(column)]
    if not len(known) or known.std() < 1e-6:
        return np.zeros(len(column), F32)
    return np.clip(np.nan_to_num((column - known.mean()) / known.std()), -4, 4).astype(F32)
