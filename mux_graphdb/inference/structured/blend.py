"""A weighted sum of the scores of the pretrained network, the rules between layers, and the node types.

The weights are fitted on labels that were held out from all three (stacking, Wolpert 1992). The *kind* of an edge is
the pair of its ends' types, and each layer's labels are Dirichlet-multinomial over the kinds. At a low concentration, a
layer keeps to the kinds on which it was seen.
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
from mux_graphdb.inference.structured.layer_rules import LayerRules, RelationalFeatures, RuleLearner, select_features
from mux_graphdb.network import PRESENT, Bools, Evidence, Floats, Ints
from mux_graphdb.network.arrays import Names, locate

# The prior of each weight: its standard deviation, and its mean, which is 0 for those not named.
_SPREAD, _EXPECTED = 0.5, {"network": 1.0, "regression": 0.5, "pair": 0.5, "ends": 0.5, "kinds": 1.0}
_MOST_UNRECORDED = 0.95  # Silence alone never proves that an edge is in a layer that has no labels.
_LOWEST = -5.0  # An edge's best score is raised to this, so that none of its others is cut off.
_PRIOR_LOG_ODDS = 2.75  # log odds against any effect, before the labels are seen


@dataclass(frozen=True, eq=False)
class Blend:
    """A cell's score is the sum of its layer's level and of three parts, each with its weight."""

    groups: Ints  # (layers,) the place of each in the pretrained network
    levels: Floats  # (layers,)
    of_network: float = 1.0
    rules: LayerRules | None = None  # with their weight
    of_kinds: float = 0.0
    concentration: float = 1.0  # of the Dirichlet prior in `TypePairs`
    unrecorded: tuple[int, ...] = ()  # the layers that have no labels in a list, if kinds may show where they are

    @classmethod
    def nothing(cls, size: int) -> Blend:
        return cls(np.arange(size), np.zeros(size))

    def stored(self) -> dict[str, Any]:
        names = {"concentration": "balls"}
        return {names.get(name, name): value for name, value in vars(self).items()} | {
            "rules": self.rules and self.rules.text()
        }

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Blend:
        """The inverse of `stored`."""
        groups, levels = np.array(stored["groups"]), np.array(stored["levels"])
        rules = stored["rules"] and LayerRules.of(stored["rules"])
        return cls(
            groups,
            levels,
            stored["of_network"],
            rules,
            stored["of_kinds"],
            stored["balls"],
            tuple(stored["unrecorded"]),
        )


class Blender:
    """Applies a `Blend` to the pairs of some evidence."""

    def __init__(self, blend: Blend, evidence: Evidence) -> None:
        self.blend, self.evidence = blend, evidence
        self.parts = {"rules"} if blend.rules else set()
        self.parts |= {"types"} if blend.of_kinds else set()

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
            theirs, least = np.isin(np.arange(len(score)), blend.unrecorded)[:, None], self.type_pairs.unrecorded(ends)
            open_to_both = ~present.any(0) & (free & theirs).any(0) & (free & ~theirs).any(0)
            moved = _shared_out(np.where(free, score, -100), theirs, least)
            score = np.where(open_to_both & (least > 1 - _MOST_UNRECORDED), moved, score)
        return _raised(score, present, free)

    def added(self, ends: Ints, parts: set[str]) -> Floats:
        """(layers, pairs) the log odds that these `parts` add: "rules", "types" or both."""
        blend, found = self.blend, np.zeros((len(self.blend.groups), len(ends)), np.float32)
        if blend.rules and "rules" in parts:
            found += blend.rules.shift(self.features.of(ends, with_own=True))
        if blend.of_kinds and "types" in parts:
            found += np.float32(blend.of_kinds) * self.type_pairs.lift(ends, blend.concentration)
        return found

    def applying(self, ends: Ints) -> sparse.csr_array:
        """(pairs, rules) which rules apply to each pair."""
        assert self.blend.rules is not None
        return select_features(self.features.of(ends, with_own=True), self.blend.rules.features)

    def strongest(self, ends: Ints, layers: Ints, signs: Ints) -> tuple[Ints, Names]:
        """(pairs,) the rule that moves each most in its layer and by its sign, and its words, or "" if none does."""
        assert self.blend.rules is not None
        rules, found = self.blend.rules, self.applying(ends).tocoo()
        # Layers compete for an edge, so a rule counts by how it favours this one over the others.
        weights = rules.weights - rules.weights.mean(1, keepdims=True)
        effects = found.data * weights[found.col, layers[found.row]] * signs[found.row]
        order = np.flatnonzero(effects > 0)[np.argsort(-effects[effects > 0], kind="stable")]
        rows, first = np.unique(found.row[order], return_index=True)
        rule, words = np.zeros(len(ends), int), np.full(len(ends), "", object)
        rule[rows] = found.col[order[first]]
        used, at = np.unique(rule[rows], return_inverse=True)
        words[rows] = np.array([self.features.index.words(one) for one in rules.features[used]], object)[at]
        return rule, words

    def reasons(self, pair: Ints, count: int) -> list[tuple[int, str, float]]:
        """For each layer, the `count` rules that move one pair most: the layer, the rule in words, its log odds."""
        if not (rules := self.blend.rules):
            return []
        found = self.applying(pair[None])
        effects = found.data[:, None] * rules.weights[found.indices]
        words = [self.features.index.words(feature) for feature in rules.features[found.indices]]
        best = np.argsort(-np.abs(effects), axis=0, kind="stable")[:count].T
        reasons = [(at, words[feature], float(effects[feature, at])) for at, row in enumerate(best) for feature in row]
        return [reason for reason in reasons if reason[2]]


def _shared_out(score: Floats, theirs: Bools, least: Floats) -> Floats:
    """(layers, pairs) in which the (layers, 1) that are `theirs` have at `least` this share of each pair's odds."""
    inside, outside = (logsumexp(np.where(side, score, -200), axis=0) for side in (theirs, ~theirs))
    share = np.maximum(expit(inside - outside), least).clip(1e-9, _MOST_UNRECORDED)
    # Where the labels say nothing, they do not say that an edge is in several layers either.
    total = np.minimum(np.logaddexp(inside, outside), -2)
    return np.asarray(score + total + np.where(theirs, np.log(share) - inside, np.log1p(-share) - outside), np.float32)


def _raised(score: Floats, present: Floats | Bools, free: Floats | Bools) -> Floats:
    """(layers, pairs) with no edge's best score below `_LOWEST`. Down there, only the differences matter."""
    best = score.max(0, where=free > 0, initial=-200)
    return np.asarray(score + np.maximum(_LOWEST - best, 0) * ~present.any(0))


def learn_blend(
    hidden: HeldOutLabels,
    network: Floats,
    sizes: Floats,
    repeats: float,
    start: Blend,
    rule_learner: RuleLearner | None,
    inputs: dict[str, Floats],
) -> tuple[Blend, list[dict[str, Any]]]:
    """The blend that predicts the `hidden` labels best, and the strongest of its rules.

    Args:
        hidden: the labels.
        network: (groups, rows) its scores of their edges.
        sizes: (groups,) the share of all edges that it expects in each.
        repeats: an unlabelled edge's mean number of links beyond its first, by how often a list names an edge twice.
        start: with the groups, and each layer's share of the labels as its level.
        rule_learner: if there are rules among the `inputs`.
        inputs: (layers, rows) from the study's rules, and from the "kinds".
    """
    groups, log_share = start.groups, start.levels
    rate = (
        rule_learner.labelling.rate.mean()
        if rule_learner and rule_learner.dense and rule_learner.labelling.regime == "links"
        else None
    )
    log_size = np.log(sizes + 1e-9)[groups]
    base = log_size + log_share - np.log(np.bincount(groups, np.exp(log_share)))[groups]
    # The network has estimated the layers' sizes, so a list's shares of them are taken as recording rates.
    recording, level = np.exp(log_share - base), log_share - np.exp(log_share) @ log_share
    if rate is not None:  # A dense list shows the sizes better, and the network speaks only of what it lacks.
        share = (hidden.present + hidden.links).mean(1).clip(0.5 / len(hidden.trusted), 0.99)
        base, log_size = logit(share), logit(((sizes[groups] - share) / (1 - share)).clip(1e-4, 0.9))
    plain = {"network": network[groups] - log_size[:, None], "level": level[:, None], "constant": np.ones((1, 1))}
    weights, loss = _weigh(hidden, base, plain | inputs, recording, rate)
    if rule_learner is not None and len(sizes) == len(groups) and rate is None:
        of_kinds = {name: values for name, values in inputs.items() if name == "kinds"}
        fewer, more_loss = _weigh(hidden, base, plain | of_kinds, recording)
        if more_loss < loss + 2 * _PRIOR_LOG_ODDS:
            weights, rule_learner = fewer, None
    if rule_learner is None and "kinds" not in weights:
        return Blend.nothing(len(groups)), []
    if rate is None and hidden.listed.sum() > hidden.checked.sum():
        # A list shows which layer an edge is in, and hardly in how many. That is the network's to say, as far as it is
        # trusted, and else it follows from how often an edge is listed twice.
        score = base[:, None] + sum(weights[name] * (plain | inputs)[name] for name in weights)
        trust = np.clip(2 * weights["network"] - 0.8, 0, 1)
        further = _further(hidden, base[:, None] + plain["network"]) ** trust * repeats ** (1 - trust)
        weights["constant"] += _matching(hidden, score, further)
    levels = base - weights["network"] * log_size + weights["level"] * level + weights["constant"]
    rules, listed = None, []
    if rule_learner is not None:
        parts = rule_learner.rules(np.zeros(0, int)).items()
        weight = np.sum([np.float32(weights[name]) * part.weights for name, part in parts], 0)
        rules = LayerRules(
            rule_learner.vocabulary, weight, np.sum([weights[name] * part.bias for name, part in parts], 0)
        )
        rules, listed = rules.rounded(0.01 / rule_learner.ridge), rule_learner.strongest(rules)
    found = replace(start, levels=levels, of_network=weights["network"], rules=rules, of_kinds=weights.get("kinds", 0))
    return found, listed


def _further(hidden: HeldOutLabels, score: Floats) -> float:
    """The mean number of links that the (layers, rows) `score` gives an edge beyond its first."""
    found = chances(np, _raised(score, hidden.present, hidden.free), hidden.present, hidden.free)
    return max(float(found.sum(0).mean()) - 1, 1e-6)


def _matching(hidden: HeldOutLabels, score: Floats, further: float) -> float:
    """The shift of all scores that gives an edge so many `further` links, by bisection."""
    low, high = -12.0, 12.0
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if _further(hidden, score + middle) < further else (low, middle)
    return low


def _weigh(
    hidden: HeldOutLabels, base: Floats, inputs: dict[str, Floats], recording: Floats, rate: float | None = None
) -> tuple[dict[str, float], float]:
    """The most probable weight of each (layers, rows) input beside the (layers,) `base`, and the loss that is left.

    Of the links that a dense list lacks, the hidden ones are some share, whose log odds are one more weight. Its `rate`
    is a first guess at that. The surest cells show it better, since they are hidden links just that often.
    """
    design = np.stack([np.broadcast_to(values, hidden.free.shape) for values in inputs.values()]).astype(np.float32)
    expected = np.array([_EXPECTED.get(name, 0.0) for name in inputs] + [0])
    if rate is not None:  # Where no edge is blank, the guess is near 1 whatever the rate is.
        expected[-1] = logit(min(rate, 0.85)) + np.log(hidden.links.sum() / (hidden.links + hidden.present).sum())
    spread = np.array([4.0 if name == "constant" else _SPREAD for name in inputs] + [0.2])
    counted = hidden.listed * hidden.present.any(0) * hidden.trusted

    def objective(weights: Floats) -> tuple[float, Floats]:
        score, by_share = np.tensordot(weights[:-1].astype(np.float32), design, 1) + base[:, None], 0.0
        if rate is not None:
            chance = expit(weights[-1]) * expit(score.clip(-16, 12))
            loss = -(counted * np.log(np.where(hidden.links, chance, 1 - chance))).sum()
            by_log = counted * (chance - hidden.links) / (1 - chance)
            slope, by_share = by_log * expit(-score), by_log.sum() * expit(-weights[-1])
        else:
            loss, slope = hidden.loss(_raised(score, hidden.present, hidden.free), recording[:, None])
        apart, slopes = (weights - expected) / spread, np.tensordot(design, slope.astype(np.float32), 2)
        return loss + apart @ apart / 2, np.append(slopes, by_share) + apart / spread

    found = scipy.optimize.minimize(objective, expected, jac=True, method="L-BFGS-B", options={"ftol": 1e-5})
    weights = dict(zip(inputs, found.x.tolist(), strict=False))
    if rate is not None:  # Once no link is hidden, only the others are still to be found.
        weights["constant"] += np.log(expit(-found.x[-1]))
    return weights, float(found.fun)


class TypePairs:
    """The labelled links of some evidence, counted by kind. A missing type is one more type."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        self.codes, self.names = pd.factorize(evidence.types, sort=True, use_na_sentinel=False)
        self.keys, kind, self.edges = np.unique(self._key(evidence.ends), return_inverse=True, return_counts=True)
        edge, layer = np.nonzero(evidence.state == PRESENT)
        shape = len(self.keys), len(evidence.layers)
        self.links = sparse.coo_array((np.ones(len(edge)), (kind[edge], layer)), shape).toarray()  # (kinds, layers)

    @staticmethod
    def offered(evidence: Evidence) -> bool:
        """Whether the nodes have types, and few enough for these to be kinds and not names."""
        return bool(1 < evidence.types.nunique(dropna=False) <= min(len(evidence.nodes) / 2, 300))

    def concentration(self) -> float | None:
        """The likeliest concentration of the Dirichlet prior, or None if all layers fall on the kinds alike."""
        kind, layer = np.nonzero(self.links)
        count, sizes = self.links[kind, layer], self.links.sum(0)
        # The pool is that of the labels, so a type that only tells who was asked says nothing.
        pool, concentration = self.links.sum(1)[kind] / max(sizes.sum(), 1), np.geomspace(0.3, 300, 10)[:, None]
        factors = (gammaln(count + concentration * pool) - gammaln(concentration * pool)).sum(1) - count @ np.log(pool)
        factors += (gammaln(concentration) - gammaln(concentration + sizes)).sum(1)
        return float(concentration[factors.argmax(), 0]) if factors.max() > _PRIOR_LOG_ODDS else None

    def lift(self, ends: Ints, concentration: float) -> Floats:
        """(layers, pairs) the logarithm of how much likelier each layer is on these pairs' kinds than on any."""
        sizes, share, usual = self.links.sum(0), self.edges[:, None] / self.edges.sum(), 1.0
        # A kind with no labels goes by what each of its two types shows with other partners.
        for types in np.divmod(self.keys, len(self.names)) if self.evidence.directed else ():
            member = sparse.csr_array((np.ones(len(types)), (types, np.arange(len(types)))))
            usual = (
                usual
                * ((member @ self.links)[types] / (member @ share)[types] + concentration)
                / (sizes + concentration)
            )
        usual = usual / (share * usual).sum(0)
        lift = (self.links / share + concentration * usual) / (sizes + concentration)
        lift /= lift @ ((sizes + 0.5) / (sizes + 0.5).sum())[:, None]
        return self._of(np.log(lift), ends).T

    def unrecorded(self, ends: Ints) -> Floats:
        """(pairs,) the share of their kinds' edges that is in layers with no label at all, for a list of links.

        It is what a kind lacks of the labels that it would have if it were recorded like the others.
        """
        on_record, shares = self.links.sum(1), np.linspace(0, 1, 51)
        prior, rate = np.log(0.005 + 0.5 * (shares == 0) + 0.25 * (shares == 1)), on_record.sum() / self.edges.sum()
        for _ in range(20):
            expected = rate * self.edges[:, None] * np.maximum(1 - shares, 1e-3)
            # Kinds are recorded at somewhat different rates anyway, so the counts are negative binomial.
            fits = xlogy(on_record[:, None], expected) - (on_record[:, None] + 20) * np.log(expected + 20)
            found = softmax(prior + fits, axis=1) @ shares
            rate = on_record.sum() / (self.edges @ (1 - found))
        return self._of(found[:, None], ends)[:, 0]

    def _of(self, table: Floats, ends: Ints) -> Floats:
        """The rows of the pairs' kinds, and zeros for a kind that no edge has."""
        at = locate(self.keys, self._key(ends))
        return np.asarray(table.astype(np.float32)[at] * (at >= 0)[:, None])

    def _key(self, ends: Ints) -> Ints:
        codes = self.codes[ends]
        return np.asarray((codes if self.evidence.directed else np.sort(codes)) @ [len(self.names), 1])
