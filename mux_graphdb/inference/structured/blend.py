"""A weighted sum of the scores of the pretrained network, the rules between layers, and the node types.

The weights are fitted on labels that were held out from all three (stacking, Wolpert 1992). The *type pair* of an edge
is the types of its two ends, and each layer's labels are Dirichlet-multinomial over the type pairs. At a low
concentration, a layer keeps to the type pairs on which it was seen.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy import sparse
from scipy.special import expit, gammaln, logit, logsumexp, softmax, xlogy

from mux_graphdb.inference.conditioning import chances
from mux_graphdb.inference.structured.correction import HeldOutLabels
from mux_graphdb.inference.structured.layer_rules import LayerRules, RelationalFeatures, RuleLearner
from mux_graphdb.network import PRESENT, Bools, Evidence, Floats, Ints
from mux_graphdb.network.arrays import locate

# The prior of each weight: its standard deviation, and its mean, which is 0 for those not named.
_SPREAD, _PRIOR_MEANS = 0.5, {"network": 1.0, "regression": 0.5, "pair": 0.5, "ends": 0.5, "types": 1.0}
_MOST_UNRECORDED = 0.95  # A lack of labels never proves that an edge is in a layer that has none.
_LOWEST = -5.0  # An edge's best score is raised to this, so that none of its others is cut off.
_PRIOR_LOG_ODDS = 2.75  # log odds against any effect, before the labels are seen
_STORED_AS = {"of_types": "of_kinds", "concentration": "balls"}  # the keys of these fields in stored models


@dataclass(frozen=True, eq=False)
class Blend:
    """A cell's score is the sum of its layer's intercept and of three parts, each with its weight."""

    groups: Ints  # (layers,) the group of each, which the pretrained network sees as one layer
    levels: Floats  # (layers,) intercepts
    of_network: float = 1.0
    rules: LayerRules | None = None  # Their weight is multiplied into them.
    of_types: float = 0.0
    concentration: float = 1.0  # of the Dirichlet prior in `TypePairs`
    unrecorded: tuple[int, ...] = ()  # the layers that have no labels in a list, if types may show where they are

    @classmethod
    def identity(cls, size: int) -> Blend:
        """The blend of so many layers that leaves the network's scores as they are."""
        return cls(np.arange(size), np.zeros(size))

    def stored(self) -> dict[str, Any]:
        """Its fields for JSON."""
        fields = vars(self) | {"rules": self.rules and self.rules.text()}
        return {_STORED_AS.get(name, name): value for name, value in fields.items()}

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Blend:
        """The inverse of `stored`."""
        blend = cls(**{name: stored[_STORED_AS.get(name, name)] for name in cls.__dataclass_fields__})
        groups, levels, unrecorded = np.array(blend.groups), np.array(blend.levels), tuple(blend.unrecorded)
        rules = stored["rules"] and LayerRules.of(stored["rules"])
        return replace(blend, groups=groups, levels=levels, rules=rules, unrecorded=unrecorded)


class Blender:
    """Applies a `Blend` to the pairs of some evidence."""

    def __init__(self, blend: Blend, evidence: Evidence) -> None:
        self.blend, self.evidence = blend, evidence
        self.parts = {name for name, in_use in (("rules", blend.rules), ("types", blend.of_types)) if in_use}

    @cached_property
    def features(self) -> RelationalFeatures:
        return RelationalFeatures(self.evidence)

    @cached_property
    def type_pairs(self) -> TypePairs:
        return TypePairs(self.evidence)

    def __call__(self, score: Floats, ends: Ints, present: Bools, free: Bools, parts: set[str]) -> Floats:
        """(layers, pairs) from the network's (groups, pairs) `score` of the (pairs, 2) `ends`, with these `parts`."""
        blend = self.blend
        if not self.parts:
            return score
        score = np.float32(blend.of_network) * score[blend.groups] + blend.levels.astype(np.float32)[:, None]
        score += self.added(ends, parts)
        if "types" in parts and blend.unrecorded:
            unlabelled = np.isin(np.arange(len(score)), blend.unrecorded)[:, None]
            least = self.type_pairs.unrecorded(ends)
            open_to_both = ~present.any(0) & (free & unlabelled).any(0) & (free & ~unlabelled).any(0)
            moved = _with_least_share(np.where(free, score, -100), unlabelled, least)
            score = np.where(open_to_both & (least > 1 - _MOST_UNRECORDED), moved, score)
        return _raised(score, present, free)

    def added(self, ends: Ints, parts: set[str]) -> Floats:
        """(layers, pairs) the log odds that these `parts` add: "rules", "types" or both."""
        blend, found = self.blend, np.zeros((len(self.blend.groups), len(ends)), np.float32)
        if blend.rules and "rules" in parts:
            found += blend.rules.shift(self.features.of(ends, with_own=True))
        if blend.of_types and "types" in parts:
            found += np.float32(blend.of_types) * self.type_pairs.lift(ends, blend.concentration)
        return found


def _with_least_share(score: Floats, layers: Bools, least: Floats) -> Floats:
    """(layers, pairs) scores in which the (layers, 1) marked `layers` have at `least` this share of a pair's odds."""
    inside, outside = (logsumexp(np.where(side, score, -200), axis=0) for side in (layers, ~layers))
    share = np.maximum(expit(inside - outside), least).clip(1e-9, _MOST_UNRECORDED)
    # A lack of labels is no evidence that an edge is in several layers.
    total = np.minimum(np.logaddexp(inside, outside), -2)
    return np.asarray(score + total + np.where(layers, np.log(share) - inside, np.log1p(-share) - outside), np.float32)


def _raised(score: Floats, present: Floats | Bools, free: Floats | Bools) -> Floats:
    """(layers, pairs) with no edge's best score below `_LOWEST`. Down there, only the differences matter."""
    best = score.max(0, where=free > 0, initial=-200)
    return np.asarray(score + np.maximum(_LOWEST - best, 0) * ~present.any(0))


def learn_blend(
    held: HeldOutLabels,
    network: Floats,
    sizes: Floats,
    repeats: float,
    start: Blend,
    rule_learner: RuleLearner | None,
    inputs: dict[str, Floats],
) -> tuple[Blend, list[dict[str, Any]]]:
    """The blend that predicts the held-out labels best, and the strongest of its rules.

    Args:
        held: the held-out labels.
        network: (groups, rows) the pretrained network's scores of their edges.
        sizes: (groups,) the share of all edges that it expects in each.
        repeats: an unlabelled edge's mean number of links beyond its first, by how often a list names an edge twice.
        start: has the groups, and the logarithm of each layer's share of the labels as its intercept.
        rule_learner: if there are rules among the `inputs`.
        inputs: (layers, rows) the out-of-fold scores of the rules, and of the node "types".
    """
    groups, log_share, rate = start.groups, start.levels, None
    if rule_learner and rule_learner.dense and rule_learner.labelling.regime == "links":
        rate = rule_learner.labelling.rate.mean()
    log_size = np.log(sizes + 1e-9)[groups]
    base = log_size + log_share - np.log(np.bincount(groups, np.exp(log_share)))[groups]
    # The network has estimated the layers' sizes, so a list's shares of them are taken as recording rates.
    recording, level = np.exp(log_share - base), log_share - np.exp(log_share) @ log_share
    if rate is not None:  # A dense list shows the sizes better, and the network scores only the links that it lacks.
        share = (held.present + held.links).mean(1).clip(0.5 / len(held.trusted), 0.99)
        base, log_size = logit(share), logit(((sizes[groups] - share) / (1 - share)).clip(1e-4, 0.9))
    plain = {"network": network[groups] - log_size[:, None], "level": level[:, None], "constant": np.ones((1, 1))}
    weights, loss = _fit_weights(held, base, plain | inputs, recording, rate)
    if rule_learner is not None and len(sizes) == len(groups) and rate is None:
        of_types = {name: values for name, values in inputs.items() if name == "types"}
        fewer, more_loss = _fit_weights(held, base, plain | of_types, recording)
        if more_loss < loss + 2 * _PRIOR_LOG_ODDS:
            weights, rule_learner = fewer, None
    if rule_learner is None and "types" not in weights:
        return Blend.identity(len(groups)), []
    if rate is None and held.listed.sum() > held.checked.sum():
        # A list shows which layer an edge is in, but hardly in how many. That number comes from the network, as far as
        # it is trusted, and else from how often an edge is listed twice.
        score = base[:, None] + sum(weights[name] * (plain | inputs)[name] for name in weights)
        trust = np.clip(2 * weights["network"] - 0.8, 0, 1)
        further = _mean_further_links(held, base[:, None] + plain["network"]) ** trust * repeats ** (1 - trust)
        weights["constant"] += _shift_for_further_links(held, score, further)
    levels = base - weights["network"] * log_size + weights["level"] * level + weights["constant"]
    rules, listed = None, []
    if rule_learner is not None:
        parts = rule_learner.rules(np.zeros(0, int)).items()
        weight = np.sum([np.float32(weights[name]) * part.weights for name, part in parts], 0)
        bias = np.sum([weights[name] * part.bias for name, part in parts], 0)
        rules = LayerRules(rule_learner.vocabulary, weight, bias)
        rules, listed = rules.rounded(0.01 / rule_learner.ridge), rule_learner.strongest(rules)
    found = replace(start, levels=levels, of_network=weights["network"], rules=rules, of_types=weights.get("types", 0))
    return found, listed


def _mean_further_links(held: HeldOutLabels, score: Floats) -> float:
    """The mean number of links that the (layers, rows) `score` gives an edge beyond its first."""
    found = chances(np, _raised(score, held.present, held.free), held.present, held.free)
    return max(float(found.sum(0).mean()) - 1, 1e-6)


def _shift_for_further_links(held: HeldOutLabels, score: Floats, further: float) -> float:
    """The shift of all scores that gives an edge so many `further` links, by bisection."""
    low, high = -12.0, 12.0
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if _mean_further_links(held, score + middle) < further else (low, middle)
    return low


def _fit_weights(
    held: HeldOutLabels, base: Floats, inputs: dict[str, Floats], recording: Floats, rate: float | None = None
) -> tuple[dict[str, float], float]:
    """The posterior mode of the weight of each (layers, rows) input beside the (layers,) `base`, and the loss there.

    For a dense list, the share of its unlisted links that was held out is one more parameter. The recording `rate`
    gives its prior. The surest cells identify it, since they are held-out links just that often.
    """
    design = np.stack([np.broadcast_to(values, held.free.shape) for values in inputs.values()]).astype(np.float32)
    expected = np.array([_PRIOR_MEANS.get(name, 0.0) for name in inputs] + [0])
    if rate is not None:  # Where every edge has a label, the estimated rate is near 1 whatever the true one is.
        expected[-1] = logit(min(rate, 0.85)) + np.log(held.links.sum() / (held.links + held.present).sum())
    spread = np.array([4.0 if name == "constant" else _SPREAD for name in inputs] + [0.2])
    counted = held.listed * held.present.any(0) * held.trusted

    def objective(weights: Floats) -> tuple[float, Floats]:
        score, by_share = np.tensordot(weights[:-1].astype(np.float32), design, 1) + base[:, None], 0.0
        if rate is not None:
            chance = expit(weights[-1]) * expit(score.clip(-16, 12))
            loss = -(counted * np.log(np.where(held.links, chance, 1 - chance))).sum()
            by_log = counted * (chance - held.links) / (1 - chance)
            slope, by_share = by_log * expit(-score), by_log.sum() * expit(-weights[-1])
        else:
            loss, slope = held.loss(_raised(score, held.present, held.free), recording[:, None])
        apart, slopes = (weights - expected) / spread, np.tensordot(design, slope.astype(np.float32), 2)
        return loss + apart @ apart / 2, np.append(slopes, by_share) + apart / spread

    found = scipy.optimize.minimize(objective, expected, jac=True, method="L-BFGS-B", options={"ftol": 1e-5})
    weights = dict(zip(inputs, found.x.tolist(), strict=False))
    if rate is not None:  # With no link held out, only the truly unlisted ones remain to be predicted.
        weights["constant"] += np.log(expit(-found.x[-1]))
    return weights, float(found.fun)


class TypePairs:
    """The labelled links of some evidence, counted by type pair. A missing type counts as one more type."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        self.codes, self.names = pd.factorize(evidence.types, sort=True, use_na_sentinel=False)
        self.keys, pair, self.edges = np.unique(self._key(evidence.ends), return_inverse=True, return_counts=True)
        edge, layer = np.nonzero(evidence.state == PRESENT)
        shape = len(self.keys), len(evidence.layers)
        # (type pairs, layers)
        self.links = sparse.coo_array((np.ones(len(edge)), (pair[edge], layer)), shape).toarray()

    @staticmethod
    def apply_to(evidence: Evidence) -> bool:
        """Whether the nodes have types, and few enough for these to be categories and not names."""
        return bool(1 < evidence.types.nunique(dropna=False) <= min(len(evidence.nodes) / 2, 300))

    def concentration(self) -> float | None:
        """The likeliest concentration of the Dirichlet prior, or None if type pairs do not tell the layers apart."""
        pair, layer = np.nonzero(self.links)
        count, sizes = self.links[pair, layer], self.links.sum(0)
        # The base measure is that of the labels, so a type that only shows who was asked has no effect.
        pool, concentration = self.links.sum(1)[pair] / max(sizes.sum(), 1), np.geomspace(0.3, 300, 10)[:, None]
        factors = (gammaln(count + concentration * pool) - gammaln(concentration * pool)).sum(1) - count @ np.log(pool)
        factors += (gammaln(concentration) - gammaln(concentration + sizes)).sum(1)
        return float(concentration[factors.argmax(), 0]) if factors.max() > _PRIOR_LOG_ODDS else None

    def lift(self, ends: Ints, concentration: float) -> Floats:
        """(layers, pairs) the logarithm of how much likelier each layer is given the ends' types than overall."""
        sizes, share, usual = self.links.sum(0), self.edges[:, None] / self.edges.sum(), 1.0
        # A type pair with no labels goes by what each of its two types shows with other partners.
        for types in np.divmod(self.keys, len(self.names)) if self.evidence.directed else ():
            member = sparse.csr_array((np.ones(len(types)), (types, np.arange(len(types)))))
            of_type = (member @ self.links)[types] / (member @ share)[types]
            usual = usual * (of_type + concentration) / (sizes + concentration)
        usual = usual / (share * usual).sum(0)
        lift = (self.links / share + concentration * usual) / (sizes + concentration)
        lift /= lift @ ((sizes + 0.5) / (sizes + 0.5).sum())[:, None]
        return self._of(np.log(lift), ends).T

    def unrecorded(self, ends: Ints) -> Floats:
        """(pairs,) the share of the edges of each one's type pair that is in layers with no label at all.

        It is estimated from how far a type pair has fewer listed links than the common recording rate implies.
        """
        on_record, shares = self.links.sum(1), np.linspace(0, 1, 51)
        prior, rate = np.log(0.005 + 0.5 * (shares == 0) + 0.25 * (shares == 1)), on_record.sum() / self.edges.sum()
        for _ in range(20):
            expected = rate * self.edges[:, None] * np.maximum(1 - shares, 1e-3)
            # Type pairs are recorded at somewhat different rates anyway, so the counts are negative binomial.
            fits = xlogy(on_record[:, None], expected) - (on_record[:, None] + 20) * np.log(expected + 20)
            found = softmax(prior + fits, axis=1) @ shares
            rate = on_record.sum() / (self.edges @ (1 - found))
        return self._of(found[:, None], ends)[:, 0]

    def _of(self, table: Floats, ends: Ints) -> Floats:
        """The row of a `table` for the type pair of each of the `ends`, or zeros if no edge has that type pair."""
        at = locate(self.keys, self._key(ends))
        return np.asarray(table.astype(np.float32)[at] * (at >= 0)[:, None])

    def _key(self, ends: Ints) -> Ints:
        codes = self.codes[ends]
        return np.asarray((codes if self.evidence.directed else np.sort(codes)) @ [len(self.names), 1])
