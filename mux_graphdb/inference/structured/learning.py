"""Learn one network's weights from its labels: the recording rates, the share of wrong labels and all others."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from mux_graphdb.inference.structured.context import BaseRates
from mux_graphdb.inference.structured.effects import Attributes, Effect
from mux_graphdb.inference.structured.likelihood import EdgeRows, TrainingRows, Weights
from mux_graphdb.inference.structured.patterns import PatternScores, chance_of
from mux_graphdb.inference.structured.posterior import Posterior, learn
from mux_graphdb.inference.structured.prior import weight_prior
from mux_graphdb.inference.structured.rates import RatePrior
from mux_graphdb.model import PRESENT, UNKNOWN, Floats, Ints

_STRUCTURE_ODDS = 4.5  # before the labels: most real networks have some
# The odds of each hypothesis among those with structure, or among those without. Even ones need rates to learn.
_ODDS = {"careful": 1.0, "careless": 0.26, "even": 1.08, "featureless": 1.0, "featureless and even": 1.0}
_NEGLIGIBLE = 0.01
_EFFECTS = (6, 8)  # the most that may enter before each new fit


class Draw(NamedTuple):
    probability: float
    weights: Weights
    structured: bool  # else the weights are those of the model without features


@dataclass(frozen=True, eq=False)
class Learned:
    """The posterior over the hypotheses, and over the weights under each.

    "careful": next to no label is wrong. "careless": some are. "even": the layers are recorded at one rate.
    "featureless": the layers fall on the edges at random.
    """

    base: BaseRates
    posteriors: dict[str, Posterior]
    effects: list[Effect]

    @cached_property
    def probabilities(self) -> dict[str, float]:
        """Of the hypotheses that matter."""
        # Structure is judged between two models that are alike in all else. Wrong labels also make odd patterns of
        # layers more likely, and an even rate is taken from these very labels; neither gain is a sign of structure.
        marginal = {name: found.log_marginal for name, found in self.posteriors.items()}
        structure = expit(np.log(_STRUCTURE_ODDS) + marginal["careful"] - marginal["featureless"])
        found: dict[str, float] = {}
        for featureless, chance in ((False, structure), (True, 1 - structure)):
            names = [name for name in marginal if _is_featureless(name) == featureless]
            # Without structure the labels can speak against even rates, and never for them.
            most = marginal["featureless"] if featureless else np.inf
            shares = softmax([np.log(_ODDS[name]) + min(marginal[name], most) for name in names])
            found |= dict(zip(names, np.maximum(chance * shares - _NEGLIGIBLE, 0).tolist(), strict=True))
        return {name: share / sum(found.values()) for name, share in found.items() if share}

    @property
    def structure(self) -> float:
        """The probability that the features tell more than the layers' frequencies."""
        return sum((share for name, share in self.probabilities.items() if not _is_featureless(name)), 0.0)

    def rates(self) -> tuple[Floats, Floats]:
        """(layers,) the recording rates, and the standard deviation of their log odds."""
        shares = np.array(list(self.probabilities.values()))
        means = np.array([self.posteriors[name].mean.rate for name in self.probabilities])
        variances = np.array([self.posteriors[name].variance.rate for name in self.probabilities])
        mean = shares @ means
        variance = shares @ (variances + (means - mean) ** 2)
        return expit(mean), np.sqrt(variance)

    def draws(self, pairs: int, seed: int) -> list[Draw]:
        """Weights drawn in opposite pairs from each posterior or, with no pairs, the most probable ones."""
        found = []
        for name, probability in self.probabilities.items():
            posterior = self.posteriors[name]
            noise = np.random.default_rng(seed).standard_normal((posterior.mean.flat().size, pairs)).T
            drawn = [posterior.at(sign * row) for row in noise for sign in (1, -1)] or [posterior.mean]
            found += [Draw(probability / len(drawn), weights, not _is_featureless(name)) for weights in drawn]
        return found

    def reliabilities(self, rows: EdgeRows, draws: list[Draw]) -> Floats:
        """(draws, edges, layers)."""
        plain = rows.without_features(self.base.odds)
        return np.array([(rows if draw.structured else plain).reliability(draw.weights) for draw in draws])

    def label_doubts(self, rows: EdgeRows) -> Floats:
        """(edges, layers) the chance that each label is wrong, for rows whose features have not seen their labels."""
        training = with_wrong_labels(TrainingRows(rows, None, np.ones(len(rows))), self.base)
        doubts, careless = np.zeros(rows.state.shape), self.probabilities.get("careless", 0)
        for name, chance in {"careful": 1 - careless, "careless": careless}.items():
            if not chance:
                continue
            posterior = self.posteriors[name]
            alone = chance_of(rows.any_pattern, rows.any_pattern, rows.scores(posterior.mean)).cells
            differs = np.where(rows.state == PRESENT, 1 - alone, alone) * (rows.state != UNKNOWN)
            doubts += chance * training.slopes(posterior.mean).swapped[:, None] * differs
        return np.clip(doubts, 0, 1)


def learn_network(
    training: TrainingRows, edges: Ints, base: BaseRates, rates: RatePrior, even: RatePrior, attributes: Attributes
) -> tuple[Learned, TrainingRows]:
    """The posterior from the training rows of these `edges`, and those rows with the effects that entered."""
    plain = replace(training, rows=training.rows.without_features(base.odds))
    featureless = learn(plain, weight_prior(plain.rows, rates), (4, 12))
    none = np.zeros((len(base.odds), 0))
    alone, effects = _with_effects(plain, featureless, none, [], edges, rates, attributes.of_edges_alone())
    slopes = alone.mean.layer[:, 1:]
    training = _extended(training, attributes.values(effects, edges))
    careful = learn(training, weight_prior(training.rows, rates, slopes))
    careful, further = _with_effects(training, careful, slopes, effects, edges, rates, attributes)
    training = _extended(training, attributes.values(further, edges))
    effects, slopes = effects + further, np.pad(slopes, ((0, 0), (0, len(further))))

    def nearby(rows: TrainingRows, rates: RatePrior, labels: str, rate: Floats) -> Posterior:
        """The posterior under another hypothesis, found from that of careful labels."""
        prior = replace(weight_prior(training.rows, rates, slopes, labels), layer_variance=careful.layer_variance)
        return learn(rows, prior, (15,), careful.mean._replace(wrong=prior.mean.wrong, rate=rate))

    careless = nearby(with_wrong_labels(training, base), rates, "careless", careful.mean.rate)
    found = {"careful": careful, "careless": careless, "featureless": featureless}
    if base.labelling.learned.any():
        found["even"] = nearby(training, even, "careful", even.mean)
        found["featureless and even"] = learn(plain, weight_prior(plain.rows, even), (4, 12))
    return Learned(base, found, effects), training


def _with_effects(
    training: TrainingRows,
    posterior: Posterior,
    slopes: Floats,
    chosen: list[Effect],
    edges: Ints,
    rates: RatePrior,
    attributes: Attributes,
) -> tuple[Posterior, list[Effect]]:
    """Let further effects enter a model that has those `chosen`, with these `slopes` when alone, and fit it again."""
    further: list[Effect] = []
    for count in _EFFECTS if attributes.columns else ():
        residual = training.slopes(posterior.mean).score * np.sqrt(training.importance)[:, None]
        added = attributes.choose(chosen + further, edges, residual, count)
        if not added:
            break
        further += added
        training, former = _extended(training, attributes.values(added, edges)), posterior.mean
        slopes, layer = (np.pad(matrix, ((0, 0), (0, len(added)))) for matrix in (slopes, former.layer))
        start = former._replace(tie=np.pad(former.tie, ((0, len(added)), (0, 0))), layer=layer)
        posterior = learn(training, weight_prior(training.rows, rates, slopes), (5, 12), start)
    return posterior, further


def _is_featureless(hypothesis: str) -> bool:
    return hypothesis.startswith("featureless")


def _extended(training: TrainingRows, effects: Floats) -> TrainingRows:
    return replace(training, rows=training.rows.with_effects(effects))


def with_wrong_labels(training: TrainingRows, base: BaseRates) -> TrainingRows:
    """Allow that an edge has another's labels. A mistake seldom gives the commonest layer, which is mostly right."""
    rows, log_odds = training.rows, np.log(base.odds)
    flattened = np.broadcast_to((log_odds + log_odds.mean()) / 2, rows.state.shape)
    scores = PatternScores(flattened, np.zeros(len(rows)), np.full(len(rows), rows.prior_spread.mean()))
    return replace(training, other_edge=scores)
