"""A ridge logistic regression that corrects the pretrained scores, fitted on labels that were held out in turn.

A checked cell shows whether it is a link, so it informs every coefficient. A listed link shows only which layer a
labelled edge is in, and its neighbours may have been labelled with it, so it informs only the attributes' coefficients.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace

import numpy as np
import scipy
from scipy.special import expit

from mux_graphdb.inference.attribute_learner import Learner, learn
from mux_graphdb.inference.conditioning import chances
from mux_graphdb.inference.features import Effects, Features, covariates
from mux_graphdb.inference.structured.label_features import MOST_ROWS, LabelFeatures
from mux_graphdb.inference.structured.topology import Named
from mux_graphdb.network import Bools, Floats, Ints

# These are prior standard deviations of coefficients, in log odds.
_LEVEL = 0.15  # a layer's intercept, and the effect of a link in one layer on another
_SLOPE = 0.04  # any slope that is not named here
_MOVED = 1.0  # the further intercept that comes with the attributes
_MIXED = 0.3  # one layer's slope on what the attributes add to another
_HUBS = 0.1  # the common slope on the degrees of an edge's ends
_ENDS = 0.3  # the slope on the label rates at an edge's ends
_COVARIATE, _COVARIATES = 0.25, 8  # A covariate's slope. More covariates than this share their variance.


@dataclass(frozen=True, eq=False)
class Design:
    """The regression's design matrix for some pairs. Each input is scaled so that its weight is standard normal."""

    score: Floats  # (layers, pairs) the pretrained scores, which are the offset
    of_edge: Floats  # (k, pairs) each with a weight per layer
    of_cell: Floats  # (k, layers, pairs) each with one weight

    @classmethod
    def of(
        cls, score: Floats, state: Floats, relative: Named, links: Floats, rates: Floats, labels: LabelFeatures
    ) -> Design:
        """Build it from the network's scores and states, and the pairs' topology, own links and ends' label rates."""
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
            # Links persist, so where layers follow each other in time, one in an adjacent layer may count for much.
            labels.adjacent @ links,
        ]
        of_cell = np.concatenate([own, _SLOPE * state], dtype=np.float32)
        return cls(score, np.concatenate(of_edge, dtype=np.float32), of_cell)

    @classmethod
    def joined(cls, parts: list[Design]) -> Design:
        """The pairs of all `parts`, end to end."""
        return cls(*(np.concatenate([getattr(part, array.name) for part in parts], -1) for array in fields(cls)))

    def with_attributes(self, added: Floats) -> Design:
        """Add the attributes' (layers, pairs) log odds as inputs, with an intercept that can offset their mean."""
        level = np.full((1, added.shape[1]), _MOVED)
        of_edge = np.concatenate([self.of_edge, level, _MIXED * added], dtype=np.float32)
        return Design(self.score, of_edge, np.concatenate([self.of_cell, added[None]], dtype=np.float32))


@dataclass(frozen=True, eq=False)
class Correction:
    by_layer: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # (k, layers) of `Design.of_edge`
    shared: Floats = field(default_factory=lambda: np.zeros(0))  # (k,) of `Design.of_cell`
    learner: Learner | None = None  # of the attributes, if any of them is predictive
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

    present: Floats  # 1 where the remaining labels settle that there is a link
    free: Floats  # 1 where they leave the cell open
    links: Floats  # 1 where a held-out label is a link
    checked: Floats  # the weight of each held-out label that would be there whatever the cell held
    listed: Bools  # the cells among which the held-out links of a list were found
    trusted: Floats  # (rows,) the probability that an edge's labels are right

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
        # The chain rule leads from the log probabilities to the scores, given that each edge has some link.
        alone = expit(np.clip(score, -16, 12))
        slope = (by_log * (1 - alone) - by_log.sum(0) * (chance - alone)) * self.free
        return float(loss.sum(0) @ self.trusted), slope * self.trusted


class CorrectionFit:
    """The regression of the `held` labels on the `design` that was computed without them.

    The structural coefficients are scaled by the probability that those labels are `representative` of all edges.

    Attributes:
        correction: the coefficients so far.
        score: (layers, rows) the corrected scores of the held-out edges.
    """

    def __init__(self, held: HeldOutLabels, design: Design, representative: float, max_iterations: int) -> None:
        self.held, self.design, self.representative, self.max_iterations = held, design, representative, max_iterations
        expected = (chances(np, design.score, held.present, held.free) * held.listed).sum(1, keepdims=True)
        # These rates absorb the labels' shares of the layers, since the network has allowed for them already.
        self.recording = ((held.links * held.listed).sum(1, keepdims=True) + 0.1) / (expected + 0.1)
        checked = ((held.checked.sum(0) > 0) & (representative > 0)).astype(np.float32)
        self._masked = replace(design, of_edge=design.of_edge * checked, of_cell=design.of_cell * checked)
        self.iterations, self.converged = 0, True
        self.correction = self._solve(self._masked)
        self.score = design.score + self.correction.shift(self._masked)

    def loss(self, score: Floats) -> tuple[float, Floats]:
        """The negative log-likelihood of the held-out labels, and its gradient by the (layers, rows) `score`."""
        return self.held.loss(score, self.recording)

    def add_attributes(self, features: Features, keys: list[str], edges: Ints, fold: Ints, offset: Floats) -> Floats:
        """Fit again with the attributes of these `edges`, beside a (layers, rows) `offset`. Those of `keys` get slopes.

        It gives (rows, layers) what the attribute learner adds to each edge when it is fitted without its `fold`.
        """

        def transposed_loss(score: Floats) -> tuple[float, Floats]:
            value, slope = self.loss(score.T)
            return value, slope.T

        learner, _, added = learn(features, edges, self.held.links.T, (self.score + offset).T, transposed_loss, fold)
        columns = covariates(features, keys, edges)
        design, masked = self.design, replace(self._masked, score=self.design.score + offset)
        if learner.keys:
            design, masked = design.with_attributes(added.T), masked.with_attributes(added.T)
        if learner.keys or columns or offset.any():
            values = np.reshape([*columns.values()], (len(columns), len(edges)))
            spread = _COVARIATE / max(values.var(1).sum() / _COVARIATES, 1) ** 0.5
            of_edge = np.concatenate([masked.of_edge, spread * values], dtype=np.float32)
            found = self._solve(replace(masked, of_edge=of_edge))
            by_layer, slopes = np.split(found.by_layer, [len(masked.of_edge)])
            effects = Effects(dict(zip(columns, spread * slopes, strict=True)))
            self.correction = Correction(by_layer, found.shared, learner if learner.keys else None, effects)
            offset = offset + spread * slopes.T @ values
        self.score = design.score + offset + self.correction.shift(design)
        return added

    def _solve(self, design: Design) -> Correction:
        """Find the posterior mode by L-BFGS."""
        shape = len(design.of_edge), len(design.score)
        # Each weight is scaled by about its posterior standard deviation, so that all converge at one pace.
        information = np.abs(self.loss(design.score)[1]).astype(np.float32) / 2
        scale = np.append(design.of_edge**2 @ information.T, np.tensordot(design.of_cell**2, information, 2))
        scale = 1 / np.sqrt(1 + scale.astype(float))

        def unpacked(point: Floats) -> Correction:
            by_layer, shared = np.split(point * scale, [shape[0] * shape[1]])
            return Correction(by_layer.reshape(shape), shared)

        def objective(point: Floats) -> tuple[float, Floats]:
            loss, slope = self.loss(design.score + unpacked(point).shift(design))
            slope, weights = slope.astype(np.float32), point * scale
            slopes = np.append(design.of_edge @ slope.T, np.tensordot(design.of_cell, slope, 2))
            return loss + weights @ weights / 2, (slopes + weights) * scale

        options = {"maxiter": self.max_iterations, "gtol": 0.02, "ftol": 1e-7}
        found = scipy.optimize.minimize(objective, np.zeros(len(scale)), jac=True, method="L-BFGS-B", options=options)
        self.iterations += int(found.nit)
        self.converged = bool(found.success or found.nit < self.max_iterations)
        correction = unpacked(found.x)
        correction.by_layer[: len(self.design.of_edge)] *= self.representative
        correction.shared[: len(self.design.of_cell)] *= self.representative
        return correction
