"""What this network's own labels add to the pretrained scores: a regression on labels that were hidden in turn.

A checked cell shows whether it is a link, so it corrects everything. A listed link shows only which layer a labelled
edge is in, and its neighbours' labels may have arisen with it. So it teaches only the attributes and the layers' sizes.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import scipy
from scipy.special import expit

from mux_graphdb.inference.structured.covariates import Covariates, Rows
from mux_graphdb.inference.structured.effects import DOUBT, Attributes, Effect, log_factor
from mux_graphdb.inference.structured.inputs import MOST_ROWS, Inputs, Labels
from mux_graphdb.inference.structured.network import chances
from mux_graphdb.inference.structured.shape import Named
from mux_graphdb.model import Bools, Floats

# Prior standard deviations, in log odds: of a layer's level or a pair of layers, of a slope, and of an attribute.
_LEVEL, _SLOPE, _ATTRIBUTE = 0.15, 0.04, 2.0


@dataclass(frozen=True, eq=False)
class Design:
    """The regression's inputs for some pairs, each scaled so that its weight is standard normal."""

    score: Floats  # (layers, pairs) the pretrained one
    of_edge: Floats  # (k, pairs) each with a weight per layer
    of_cell: Floats  # (k, layers, pairs) each with one weight

    @classmethod
    def of(cls, score: Floats, state: Floats, relative: Named, links: Floats, labels: Labels) -> Design:
        """From the network's scores and last states, and the pairs' `relative` shape and own links."""
        of_edge = [np.full((1, score.shape[1]), _LEVEL), _SLOPE * np.stack(list(relative.values()))]
        if len(links) ** 2 <= MOST_ROWS:  # There could never be the rows to learn more pairs of layers from.
            of_edge.append(_LEVEL * links)
        sharpness = score - labels.base[:, None]
        sharpness = np.clip(sharpness - sharpness.mean(0) / 2, -6, 6)
        # Links last, so where layers follow each other in time, a link in an adjacent one may count for much.
        of_cell = np.concatenate([[2 * _SLOPE * sharpness, labels.adjacent @ links], _SLOPE * state], dtype=np.float32)
        return cls(score, np.concatenate(of_edge, dtype=np.float32), of_cell)

    @classmethod
    def of_inputs(cls, score: Floats, state: Floats, inputs: Inputs, labels: Labels) -> Design:
        relative = {name: 2 * values for name, values in inputs.edge.items() if name.startswith("relative")}
        return cls.of(score, state, relative, inputs.cell["own link"], labels)

    def with_attributes(self, effects: Floats, pools: list[Floats]) -> Design:
        """With the (pairs, effects) values of effects and the (layers, pairs) values of pools."""
        if effects.shape[1] or pools:  # The level must be free to move with them.
            effects = np.column_stack([np.full(len(effects), 0.5), effects])
        of_edge = np.concatenate([self.of_edge, _ATTRIBUTE * effects.T], dtype=np.float32)
        return Design(
            self.score, of_edge, np.concatenate([self.of_cell, *(pool[None] for pool in pools)], dtype=np.float32)
        )


@dataclass(frozen=True, eq=False)
class Correction:
    by_layer: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # (k, layers) of `Design.of_edge`
    shared: Floats = field(default_factory=lambda: np.zeros(0))  # (k,) of `Design.of_cell`
    effects: list[Effect] = field(default_factory=list)
    pools: list[str] = field(default_factory=list)

    def extend(self, design: Design, given: Covariates, labels: Labels, rows: Rows) -> Design:
        """`design` with the attributes that entered. One that the network has lost since gives 0."""
        zero = np.zeros(design.score.shape)
        pools = [given.pools[name](labels, rows) if name in given.pools else zero for name in self.pools]
        return design.with_attributes(Attributes(given).values(self.effects, rows), pools)

    def by_attribute(self, given: Covariates, labels: Labels, rows: Rows) -> list[tuple[str, Floats]]:
        """For each effect and pool, the name of its column and the (layers, pairs) that it adds to the scores."""
        values, first = Attributes(given).values(self.effects, rows), len(self.by_layer) - len(self.effects)
        found = [
            (effect.attribute, _ATTRIBUTE * np.outer(self.by_layer[first + at], values[:, at]))
            for at, effect in enumerate(self.effects)
        ]
        weights = zip(self.pools, self.shared[len(self.shared) - len(self.pools) :], strict=True)
        return found + [
            (name, weight * given.pools[name](labels, rows)) for name, weight in weights if name in given.pools
        ]

    def shift(self, design: Design) -> Floats:
        """(layers, pairs) what it adds to the scores. Inputs that `design` lacks at its end count as 0."""
        if not self.shared.size:
            return np.zeros(design.score.shape, np.float32)
        by_layer, shared = self.by_layer[: len(design.of_edge)], self.shared[: len(design.of_cell)]
        return np.asarray(
            by_layer.T.astype(np.float32) @ design.of_edge + np.tensordot(shared.astype(np.float32), design.of_cell, 1)
        )


@dataclass(frozen=True, eq=False)
class Hidden:
    """The labels that were hidden on some edges. Cells are (layers, rows)."""

    present: Floats  # what the labels that were not hidden settle
    free: Floats
    links: Floats  # 1 where a hidden label is a link
    checked: Floats  # the weight of each hidden label that would be there whatever the cell held
    listed: Bools  # the cells among which the hidden links of a list were found
    trusted: Floats  # (rows,) the chance that the labels are right

    def loss(self, score: Floats, recording: Floats) -> tuple[float, Floats]:
        """The negative log-likelihood and its slope by each score. `recording` (layers, 1) scales the listed cells."""
        score = score.astype(float)
        chance = np.clip(chances(np, score, self.present, self.free), 1e-9, 1 - 1e-9)
        loss = -self.checked * np.log(np.where(self.links > 0, chance, 1 - chance))
        by_log = self.checked * (chance - self.links) / (1 - chance)
        if self.listed.any():
            share, found = chance * recording * self.listed + 1e-30, self.links * self.listed
            share /= share.sum(0)
            loss -= found * np.log(share)
            by_log += found.sum(0) * share - found
        return float(loss.sum(0) @ self.trusted), _by_score(by_log, score, chance, self.free) * self.trusted


def _by_score(by_log: Floats, score: Floats, chance: Floats, free: Floats) -> Floats:
    """A slope by the log chances as one by the scores. A score also makes it less needful that another is the link."""
    alone = expit(np.clip(score, -16, 12))
    return np.asarray((by_log * (1 - alone) - by_log.sum(0) * (chance - alone)) * free)


def levels_of_list(score: Floats, free: Floats, links: Floats, fame: Floats, doubt: Floats) -> Floats:
    """(layers,) the shifts under which a layer's listed `links` lie on some edges as its chances do, at any rate.

    The (layers, rows) `score` is from while the rows' labels were hidden. A layer is smaller than thought if its links
    keep to its highest chances. All scores may be too sharp or flat, and recording may follow an edge's `fame`.
    """
    spread, sharpness, links = np.append(doubt, [0.15, 1, 1]), score - score.mean(1, keepdims=True), links * free

    def objective(point: Floats) -> tuple[float, Floats]:
        *levels, sharper, slope, level = point * spread
        moved, recorded = score + sharper * sharpness + np.array(levels)[:, None], expit(slope * fame + level - 1)
        share = (chance := chances(np, moved, 0 * free, free)) * recorded + 1e-9
        share /= share.sum(1, keepdims=True)
        by_log = (links.sum(1, keepdims=True) * share - links) / 2  # Neighbours' labels say much the same.
        by_score, by_rate = _by_score(by_log, moved, chance, free), by_log.sum(0) * (1 - recorded)
        slopes = np.append(by_score.sum(1), [(by_score * sharpness).sum(), by_rate @ fame, by_rate.sum()])
        return (point @ point - (links * np.log(share)).sum()) / 2, slopes * spread + point

    return np.asarray(scipy.optimize.minimize(objective, 0 * spread, jac=True, method="L-BFGS-B").x[:-3] * doubt)


def learn(held: Hidden, seen: Design, rows: Rows, labels: Labels, max_iterations: int) -> tuple[Correction, int, bool]:
    """The most probable correction, the iterations that it took, and whether they were enough.

    `seen` is how the network saw these `rows` while their labels were `held` back.
    """
    given = rows.given
    expected = (chances(np, seen.score, held.present, held.free) * held.listed).sum(1, keepdims=True)
    # These rates make the labels' shares of the layers no news, since the network has allowed for them already.
    recording = ((held.links * held.listed).sum(1, keepdims=True) + 0.1) / (expected + 0.1)
    checked = (held.checked.sum(0) > 0).astype(np.float32)
    plain = replace(seen, of_edge=seen.of_edge * checked, of_cell=seen.of_cell * checked)
    found, iterations = Correction(), 0
    for more in (6, 8, 8, 0):
        design = found.extend(plain, given, labels, rows)
        found, steps, converged = _most_probable(held, design, recording, found, max_iterations)
        iterations += steps
        slope = held.loss(design.score + found.shift(design), recording)[1]
        effects = Attributes(given).choose(found.effects, rows, -slope.T, more) if more else []
        # A pool stands in for many levels, so it is tried only on what their own columns leave.
        pools = _telling_pools(found, given, labels, rows, slope) if more and (found.effects or not effects) else []
        if not effects and not pools:
            break
        found = replace(found, effects=found.effects + effects, pools=found.pools + pools)
    return found, iterations, converged


def _telling_pools(found: Correction, given: Covariates, labels: Labels, rows: Rows, slope: Floats) -> list[str]:
    """Those whose Bayes factor outweighs the number tried, and that speak for the labels that they pool."""
    factors = {}
    for name in sorted(given.pools.keys() - {*found.pools}):
        gains = -(slope * given.pools[name](labels, rows)).sum(0)
        factors[name] = log_factor(np.array([max(gains.sum(), 0)]), gains @ gains) - np.log(len(given.pools)) - DOUBT
    return [name for name in sorted(factors, key=lambda name: -factors[name])[:3] if factors[name] > 0]


def _most_probable(
    held: Hidden, design: Design, recording: Floats, start: Correction, max_iterations: int
) -> tuple[Correction, int, bool]:
    shape = len(design.of_edge), len(design.score)
    # Each weight is measured in about its posterior spread, so that all converge at one pace.
    information = np.abs(held.loss(design.score, recording)[1]).astype(np.float32) / 2
    scale = np.append(design.of_edge**2 @ information.T, np.tensordot(design.of_cell**2, information, 2))
    scale = 1 / np.sqrt(1 + scale.astype(float))

    def unpacked(point: Floats) -> Correction:
        by_layer, shared = np.split(point * scale, [shape[0] * shape[1]])
        return replace(start, by_layer=by_layer.reshape(shape), shared=shared)

    def objective(point: Floats) -> tuple[float, Floats]:
        loss, slope = held.loss(design.score + unpacked(point).shift(design), recording)
        slope, weights = slope.astype(np.float32), point * scale
        slopes = np.append(design.of_edge @ slope.T, np.tensordot(design.of_cell, slope, 2))
        return loss + weights @ weights / 2, (slopes + weights) * scale

    options = {"maxiter": max_iterations, "gtol": 0.02, "ftol": 1e-7}
    found = scipy.optimize.minimize(objective, np.zeros(len(scale)), jac=True, method="L-BFGS-B", options=options)
    return unpacked(found.x), int(found.nit), bool(found.success or found.nit < max_iterations)
