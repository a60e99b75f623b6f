"""A ridge logistic regression that corrects the pretrained scores, fitted on labels that were held out in turn.

A checked cell shows whether it is a link, so it informs every coefficient. A listed link shows only which layer a
labelled edge is in, and its neighbours' labels may have arisen with it, so it informs only those of the attributes.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import expit

from mux_graphdb.inference.attribute_learner import Learner, learn
from mux_graphdb.inference.conditioning import chances
from mux_graphdb.inference.features import Effects, Features, covariates
from mux_graphdb.inference.structured.label_features import MOST_ROWS, Inputs, LabelFeatures
from mux_graphdb.inference.structured.topology import Named
from mux_graphdb.network import Bools, Floats, Ints

# Prior standard deviations, in log odds: of a layer's intercept or a pair of layers, of a slope, of an intercept that
# moves with attributes, and of the slope of one layer on what attributes add to another.
_LEVEL, _SLOPE, _MOVED, _MIXED = 0.15, 0.04, 1.0, 0.3
_HUBS = 0.1  # This is the prior standard deviation of the common slope on the degrees of an edge's ends.
_ENDS = 0.3  # This is that of the slope on the labels at an edge's ends.
# This is that of a covariate's slope. More covariates than this share their variance.
_COVARIATE, _COVARIATES = 0.25, 8


@dataclass(frozen=True, eq=False)
class Design:
    """The regression's inputs for some pairs, each scaled so that its weight is standard normal."""

    score: Floats  # (layers, pairs) the pretrained one
    of_edge: Floats  # (k, pairs) each with a weight per layer
    of_cell: Floats  # (k, layers, pairs) each with one weight

    @classmethod
    def of(
        cls, score: Floats, state: Floats, relative: Named, links: Floats, rates: Floats, labels: LabelFeatures
    ) -> Design:
        """From the network's scores and last states, and the pairs' `relative` shape, own links and ends' `rates`."""
        of_edge = [np.full((1, score.shape[1]), _LEVEL), _SLOPE * np.stack(list(relative.values()))]
        if len(links) ** 2 <= MOST_ROWS:  # There could never be the rows to learn more pairs of layers from.
            of_edge.append(_LEVEL * links)
        sharpness = score - labels.base[:, None]
        sharpness = np.clip(sharpness - sharpness.mean(0) / 2, -6, 6)
        degrees = relative["relative first side degree"] + relative["relative second side degree"]
        own = [
            _ENDS * 2 * rates.sum(1),
            np.broadcast_to(_HUBS * degrees, score.shape),
            2 * _SLOPE * sharpness,
            # Links last, so where layers follow each other in time, a link in an adjacent one may count for much.
            labels.adjacent @ links,
        ]
        of_cell = np.concatenate([own, _SLOPE * state], dtype=np.float32)
        return cls(score, np.concatenate(of_edge, dtype=np.float32), of_cell)

    @classmethod
    def of_inputs(cls, score: Floats, state: Floats, inputs: Inputs, labels: LabelFeatures) -> Design:
        relative = {name: 2 * values for name, values in inputs.edge.items() if name.startswith("relative")}
        return cls.of(score, state, relative, inputs.cell["own link"], inputs.end["steady rate"], labels)

    def with_attributes(self, added: Floats) -> Design:
        """With the (layers, pairs) that attributes add. The level must be free to move with them."""
        level = np.full((1, added.shape[1]), _MOVED)
        of_edge = np.concatenate([self.of_edge, level, _MIXED * added], dtype=np.float32)
        return Design(self.score, of_edge, np.concatenate([self.of_cell, added[None]], dtype=np.float32))


@dataclass(frozen=True, eq=False)
class Correction:
    by_layer: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # (k, layers) of `Design.of_edge`
    shared: Floats = field(default_factory=lambda: np.zeros(0))  # (k,) of `Design.of_cell`
    learner: Learner | None = None  # of the attributes, if they tell anything
    effects: Effects = field(default_factory=Effects)

    def shift(self, design: Design) -> Floats:
        """(layers, pairs) what it adds to the scores. Inputs that `design` lacks at its end count as 0."""
        if not self.shared.size:
            return np.zeros(design.score.shape, np.float32)
        by_layer, shared = self.by_layer[: len(design.of_edge)], self.shared[: len(design.of_cell)]
        return np.asarray(
            by_layer.T.astype(np.float32) @ design.of_edge + np.tensordot(shared.astype(np.float32), design.of_cell, 1)
        )


@dataclass(frozen=True, eq=False)
class HeldOutLabels:
    """The labels that were held out on some edges, and their likelihood. Cells are (layers, rows)."""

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
    """Turn a gradient by the log probabilities into one by the scores, given that each edge has some link."""
    alone = expit(np.clip(score, -16, 12))
    return np.asarray((by_log * (1 - alone) - by_log.sum(0) * (chance - alone)) * free)


class Solution(NamedTuple):
    correction: Correction
    iterations: int
    converged: bool


class CorrectionFit:
    """The regression of the `held` labels on the design that was `seen` while they were held out.

    The structural coefficients are scaled by the probability that those labels are `typical` of the other edges.
    """

    def __init__(self, held: HeldOutLabels, seen: Design, typical: float, max_iterations: int) -> None:
        expected = (chances(np, seen.score, held.present, held.free) * held.listed).sum(1, keepdims=True)
        # These rates absorb the labels' shares of the layers, since the network has allowed for them already.
        self.recording = ((held.links * held.listed).sum(1, keepdims=True) + 0.1) / (expected + 0.1)
        self.held, self.typical, self.max_iterations = held, typical, max_iterations
        checked = ((held.checked.sum(0) > 0) & (typical > 0)).astype(np.float32)
        self.design = replace(seen, of_edge=seen.of_edge * checked, of_cell=seen.of_cell * checked)
        self.plain = self._solve(self.design)
        self.score = seen.score + self.plain.correction.shift(self.design)  # (layers, rows) without attributes

    def with_attributes(
        self, features: Features, keys: list[str], edges: Ints, fold: Ints, offset: Floats
    ) -> tuple[Solution, Floats | None, Floats]:
        """Fit again with the attributes of these `edges`, beside a (layers, rows) `offset`. Those of `keys` get slopes.

        With the solution come two (layers, rows): what the learner adds while an edge's `fold` is hidden, if it has
        learned anything, and the offset with what the slopes add.
        """

        def loss(score: Floats) -> tuple[float, Floats]:
            value, slope = self.held.loss(score.T, self.recording)
            return value, slope.T

        learner, _, added = learn(features, edges, self.held.links.T, (self.score + offset).T, loss, fold)
        columns, design = covariates(features, keys, edges), replace(self.design, score=self.design.score + offset)
        if not (learner.keys or columns or offset.any()):
            return self.plain, None, offset
        design = design.with_attributes(added.T) if learner.keys else design
        values = np.reshape([*columns.values()], (len(columns), len(edges)))
        spread = _COVARIATE / max(values.var(1).sum() / _COVARIATES, 1) ** 0.5
        whole = replace(design, of_edge=np.concatenate([design.of_edge, spread * values], dtype=np.float32))
        found, steps, converged = self._solve(whole)
        by_layer, slopes = np.split(found.by_layer, [len(design.of_edge)])
        effects = Effects(dict(zip(columns, spread * slopes, strict=True)))
        correction = Correction(by_layer, found.shared, learner if learner.keys else None, effects)
        solution = Solution(correction, self.plain.iterations + steps, converged)
        return solution, added.T if learner.keys else None, offset + spread * slopes.T @ values

    def _solve(self, design: Design) -> Solution:
        found = _most_probable(self.held, design, self.recording, self.max_iterations)
        found.correction.by_layer[: len(self.design.of_edge)] *= self.typical
        found.correction.shared[: len(self.design.of_cell)] *= self.typical
        return found


def _most_probable(held: HeldOutLabels, design: Design, recording: Floats, max_iterations: int) -> Solution:
    shape = len(design.of_edge), len(design.score)
    # Each weight is measured in about its posterior spread, so that all converge at one pace.
    information = np.abs(held.loss(design.score, recording)[1]).astype(np.float32) / 2
    scale = np.append(design.of_edge**2 @ information.T, np.tensordot(design.of_cell**2, information, 2))
    scale = 1 / np.sqrt(1 + scale.astype(float))

    def unpacked(point: Floats) -> Correction:
        by_layer, shared = np.split(point * scale, [shape[0] * shape[1]])
        return Correction(by_layer.reshape(shape), shared)

    def objective(point: Floats) -> tuple[float, Floats]:
        loss, slope = held.loss(design.score + unpacked(point).shift(design), recording)
        slope, weights = slope.astype(np.float32), point * scale
        slopes = np.append(design.of_edge @ slope.T, np.tensordot(design.of_cell, slope, 2))
        return loss + weights @ weights / 2, (slopes + weights) * scale

    options = {"maxiter": max_iterations, "gtol": 0.02, "ftol": 1e-7}
    found = scipy.optimize.minimize(objective, np.zeros(len(scale)), jac=True, method="L-BFGS-B", options=options)
    return Solution(unpacked(found.x), int(found.nit), bool(found.success or found.nit < max_iterations))
