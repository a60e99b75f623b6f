"""What the other edges' observations say of each cell. An edge's own cells are taken out of its features."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mux_graphdb.inference.structured.context import F32, Context
from mux_graphdb.inference.structured.propagation import beliefs
from mux_graphdb.model import UNKNOWN, Bools, Floats, Ints
from mux_graphdb.model.arrays import ranges
from mux_graphdb.model.evidence import row_counts

_STEPS = (1, 4, 16, 48)


@dataclass(frozen=True)
class Features:
    cells: Floats  # (features, edges, layers), weighed alike in all layers
    edges: Floats  # (edges, features), weighed per layer and in the bonus for several links
    crowding: Floats  # (edges, features), weighed in that bonus alone

    def __getitem__(self, rows: Ints | slice) -> Features:
        return Features(self.cells[:, rows], self.edges[rows], self.crowding[rows])

    def none(self) -> Features:
        return Features(self.cells[:0], self.edges[:, :0], self.crowding[:, :0])

    @classmethod
    def join(cls, parts: list[Features]) -> Features:
        cells = np.concatenate([part.cells for part in parts], axis=1)
        return cls(cells, np.vstack([part.edges for part in parts]), np.vstack([part.crowding for part in parts]))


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

        self.beliefs = beliefs(context, state, thinned, guess)
        self.sizes = {name: found.degree.sum(0) + 1 for name, found in self.beliefs.items()}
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
            joint = np.clip(_normalised(shares[0] * shares[1] / self.sizes[name]), 1e-3 * self.rate, 1 - 1e-3)
            found[f"{name} odds"] = _logit(joint) - _logit(self.rate / self.rate.sum())
        degree = np.maximum(context.near.degree, 1).astype(F32)
        for step, values in self.spread.items():
            # About this much of an edge's own evidence stays at its end, or comes back to it.
            stays, returns = 0.5**step, 0.5 if step == 1 else 0.3 / step**0.5
            echo = [own * (stays + returns / degree[end])[:, None] for end in ends]
            first, second = (
                self._lift(values.take(end, 0) - back, 0.6 / step) for end, back in zip(ends, echo, strict=True)
            )
            both(f"spread {step}", first, second)
        for name, kernel in context.kernels.items():
            found[name] = self._lift(kernel[rows] @ self.said, 0.5 if name == "alike" else 0.1)
        found |= self._triangles(rows)

        if context.reverse is not None:
            back = context.reverse[rows]
            found["reverse"] = self._lift(self.said[back] * (back >= 0)[:, None], 0.5)
            found["either way"] = np.add(*(self._lift(self.on_nodes.take(end, 0) - own, 1.0) for end in ends))
        if context.evidence.ordered:
            for name in ("firm", "spread 1"):
                padded = np.pad(found[name], ((0, 0), (1, 1)), "edge")
                found[f"adjacent {name}"] = (padded[:, 2:] + padded[:, :-2]) / 2
        for name, values in self.peers.items():
            found[f"peers by {name}"] = np.add(*(self._lift(values.take(end, 0) - own, 2.0) for end in ends))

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

    def _triangles(self, rows: Ints) -> dict[str, Floats]:
        near, rate = self.context.near, self.rate
        kept = near.kept[rows]
        chosen = ranges(near.starts[rows], kept)
        first, second = (side[chosen] for side in near.sides)
        starts = np.append(0, np.cumsum(kept))

        def summing(columns: Ints, size: int) -> sparse.csr_array:
            return sparse.csr_array((np.ones(len(chosen), F32), columns, starts), (len(rows), size))

        total, count = summing(np.arange(len(chosen)), len(chosen)), kept.astype(F32)[:, None]
        found = {
            "sides": self._lift((summing(first, len(self.said)) + summing(second, len(self.said))) @ self.said, 1.0)
        }
        for name, guess in (("seen", self.guess), ("believed", self.beliefs["firm"].guess)):
            closed = total @ (guess.take(first, 0) * guess.take(second, 0))
            found[f"closed {name}"] = np.log((closed + 0.3 * rate) / (count * rate**2 + 0.3 * rate))
        found["closed share"] = np.log(_normalised(closed + 0.1 * rate) * rate.sum() / rate)
        return found


def _logit(chance: Floats) -> Floats:
    return np.log(chance / (1 - chance))


def _normalised(values: Floats) -> Floats:
    return np.asarray(values / (values @ np.ones(values.shape[1], values.dtype))[:, None])
