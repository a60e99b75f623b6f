"""What the other edges' observations say of each cell. An edge's own cells are taken out of its features."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mux_graphdb.inference.structured.context import F32, BaseRates, Context, given_own_labels
from mux_graphdb.inference.structured.propagation import propagate
from mux_graphdb.model import UNKNOWN, Bools, Floats, Ints
from mux_graphdb.model.arrays import ranges
from mux_graphdb.model.evidence import row_counts

_STEPS = (1, 4, 16, 48)


@dataclass(frozen=True)
class Features:
    names: list[str]  # of `cells`
    cells: Floats  # (features, edges, layers) log odds for the cell's layer, from the labels of other edges
    support: Floats  # (features, edges, layers) how many labels those rest on
    edges: Floats  # (edges, features) from the aggregate alone
    crowding: Floats  # (edges, features) whether the edges around have more links than usual


class View:
    """The network as it looks with some cells' labels hidden."""

    def __init__(self, context: Context, base: BaseRates, hidden: Bools) -> None:
        evidence = context.evidence
        self.context, self.base, self.share = context, base, base.share
        self.state = state = np.where(hidden, UNKNOWN, evidence.state).astype(np.int8)
        missed = np.where(hidden, F32(1), base.labelling.missed)
        self.guess = guess = given_own_labels(evidence, state, base.odds * missed)
        # How far each cell's evidence moves it from the base rate, and how much evidence that is, from 0 to 1.
        mass = np.clip(1 - guess * (1 - guess) / np.maximum(base.cells * (1 - base.cells), 1e-6), 0, 1)
        mass *= (row_counts(state != UNKNOWN) > 0)[:, None]
        self.said = np.hstack([guess - base.cells, mass])  # (edges, 2 * layers)
        self.totals = context.incidence @ self.said  # (sides, 2 * layers)

        self.propagated = propagate(context, base, state, missed, guess)
        self.sizes = {name: found.degree.sum(0) + 1 for name, found in self.propagated.items()}
        self.spread = {}
        values = self.on_nodes = evidence.per_node(self.totals)
        for step in range(1, _STEPS[-1] + 1):
            values = context.near.smooth(values)
            if step in _STEPS:
                self.spread[step] = values
        self.peers = {name: left @ (right @ self.on_nodes) for name, (left, right) in context.given.peers.items()}
        self.groups = {name: member.T @ self.said for name, member in context.given.groups.items()}

    def features(self, rows: Ints) -> Features:
        """The features of these edges."""
        context, size = self.context, len(self.share)
        ends, own = context.evidence.ends[rows].T, self.said[rows]
        sides = context.source[rows], context.target[rows]
        support: list[Floats] = []
        found: dict[str, Floats] = {}

        def both(name: str, first: Floats, second: Floats) -> None:
            found[name], found[f"{name} gap"] = first + second, np.abs(first - second)

        def rests_on(first: Floats, second: Floats, pseudo: float) -> None:
            first, second = (np.log1p(np.maximum(said[:, size:], 0) / F32(pseudo)) for said in (first, second))
            support.extend([np.minimum(first, second), np.maximum(first, second)])

        direct = [self.totals.take(side, 0) - own for side in sides]
        both("rate", *(self.lift(said, 1.0) for said in direct))
        rests_on(direct[0], direct[1], 1.0)
        found["steady rate"] = self.lift(direct[0], 6.0) + self.lift(direct[1], 6.0)
        for name, (guess, degree, pseudo) in self.propagated.items():
            shares = [np.maximum(degree.take(side, 0) - guess[rows], 0) + pseudo * self.share for side in sides]
            first, second = (np.log(_normalised(share) * self.share.sum() / self.share) for share in shares)
            both(name, first, second)
            joint = np.clip(_normalised(shares[0] * shares[1] / self.sizes[name]), 1e-3 * self.share, 1 - 1e-3)
            found[f"{name} odds"] = _logit(joint) - _logit(self.share / self.share.sum())
        degree = np.maximum(context.near.degree, 1).astype(F32)
        for step, values in self.spread.items():
            # About this much of an edge's own evidence stays at its end, or comes back to it.
            stays, returns = 0.5**step, 0.5 if step == 1 else 0.3 / step**0.5
            first, second = (values.take(end, 0) - own * (stays + returns / degree[end])[:, None] for end in ends)
            both(f"spread {step}", self.lift(first, 0.6 / step), self.lift(second, 0.6 / step))
            rests_on(first, second, 0.6 / step)
        for name, kernel in context.kernels.items():
            pooled = kernel[rows] @ self.said
            found[name] = self.lift(pooled, 0.5 if name == "alike" else 0.1)
            support.append(np.log1p(pooled[:, size:]))
        found |= self._triangles(rows)

        if context.reverse is not None:
            back = context.reverse[rows]
            found["reverse"] = self.lift(self.said[back] * (back >= 0)[:, None], 0.5)
            found["either way"] = np.add(*(self.lift(self.on_nodes.take(end, 0) - own, 1.0) for end in ends))
        if context.evidence.ordered:
            for name in ("firm", "spread 1"):
                padded = np.pad(found[name], ((0, 0), (1, 1)), "edge")
                found[f"adjacent {name}"] = (padded[:, 2:] + padded[:, :-2]) / 2
        for name, values in self.peers.items():
            found[f"peers by {name}"] = np.add(*(self.lift(values.take(end, 0) - own, 2.0) for end in ends))
        for name, values in self.groups.items():
            member = context.given.groups[name][rows]
            found[f"edges of one {name}"] = self.lift(member @ values - own * member.sum(1)[:, None], 4.0)

        ones = np.ones(size, F32)
        extra = [said[:, :size] @ ones / (said[:, size:] @ ones / size + 3) for said in direct]
        crowding = np.column_stack([extra[0] + extra[1], np.minimum(*extra)])
        cells = np.stack(list(found.values()), dtype=F32)
        return Features(list(found), cells, np.stack(support, dtype=F32), context.edges[rows], crowding)

    def lift(self, said: Floats, pseudo: float) -> Floats:
        """The log odds that pooled evidence gives each layer, against the base rate toward which it is shrunk."""
        size = len(self.share)
        mass = np.maximum(said[:, size:], 0) + F32(pseudo)
        slack = F32(pseudo) / mass
        rate = np.clip(self.share + said[:, :size] / mass, self.share * slack, 1 - (1 - self.share) * slack)
        return _logit(np.clip(rate, 1e-7, 1 - 1e-6)) - _logit(self.share)

    def _triangles(self, rows: Ints) -> dict[str, Floats]:
        near, rate = self.context.near, self.share
        kept = near.kept[rows]
        chosen = ranges(near.starts[rows], kept)
        first, second = (side[chosen] for side in near.sides)
        starts = np.append(0, np.cumsum(kept))

        def summing(columns: Ints, size: int) -> sparse.csr_array:
            return sparse.csr_array((np.ones(len(chosen), F32), columns, starts), (len(rows), size))

        total, count = summing(np.arange(len(chosen)), len(chosen)), kept.astype(F32)[:, None]
        found = {
            "sides": self.lift((summing(first, len(self.said)) + summing(second, len(self.said))) @ self.said, 1.0)
        }
        for name, guess in (("seen", self.guess), ("believed", self.propagated["firm"].guess)):
            closed = total @ (guess.take(first, 0) * guess.take(second, 0))
            found[f"closed {name}"] = np.log((closed + 0.3 * rate) / (count * rate**2 + 0.3 * rate))
        found["closed share"] = np.log(_normalised(closed + 0.1 * rate) * rate.sum() / rate)
        return found


def _logit(chance: Floats) -> Floats:
    return np.log(chance / (1 - chance))


def _normalised(values: Floats) -> Floats:
    return np.asarray(values / (values @ np.ones(values.shape[1], values.dtype))[:, None])
