"""Fit the structured model: features with labels hidden in turn, weights from those, and then all cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mux_graphdb import progress
from mux_graphdb.inference.labelling import Labelling
from mux_graphdb.inference.structured.affinity import MOST_LAYERS, apply_affinity, learn_affinity
from mux_graphdb.inference.structured.context import F32, BaseRates, Context
from mux_graphdb.inference.structured.effects import Attributes
from mux_graphdb.inference.structured.explanation import stored_weights
from mux_graphdb.inference.structured.features import View
from mux_graphdb.inference.structured.folds import fold_unit
from mux_graphdb.inference.structured.learning import Learned, learn_network
from mux_graphdb.inference.structured.likelihood import EdgeRows
from mux_graphdb.inference.structured.patterns import chance_of
from mux_graphdb.inference.structured.prior import describe
from mux_graphdb.inference.structured.rates import even_rates, first_rates, rate_prior
from mux_graphdb.inference.structured.training import FOLDS, LARGE_CELLS, describe_edges, training_rows
from mux_graphdb.model import PRESENT, UNKNOWN, Evidence, Floats, Ints
from mux_graphdb.model.evidence import row_counts
from mux_graphdb.model.hashing import name_hashes, uniform

_BLOCK_CELLS = 60_000
_PAIRS = 10  # of draws of the weights
_PAIRS_IF_LARGE = 3  # and only for the rates, since there was enough to learn the other weights from
_FEW_SUSPECTS = 0.002
_HARDER = 1.2  # labelled edges that are this much more doubtful than the rest, beyond chance, count as chosen


@dataclass(frozen=True)
class Outcome:
    reliability: Floats  # (edges, layers)
    weights: str  # as `explanation.stored_weights` gives them
    label_doubts: Floats  # (edges, layers) the chance that a cell's label is wrong; 0 where it has none
    labelling: Labelling  # with the learned recording rates
    rate_sd: Floats  # (layers,) of their log odds
    share_sd: Floats  # (layers,) of each layer's share of the edges, from the doubt about the weights
    error_sd: float  # of the share of wrong cells, likewise
    structure: float  # the probability that the features tell more than the layers' frequencies
    unit: str  # what was hidden together
    hardness: float  # how much more doubtful the labelled edges are than the rest; 1 unless they are no random sample
    used: list[str]  # of the user's weights and attributes
    iterations: int


@dataclass(frozen=True, eq=False)
class _Describer:
    """Gives the rows of any edges, as the learned weights expect them."""

    view: View
    descriptors: Floats
    attributes: Attributes
    learned: Learned

    def __call__(self, edges: Ints) -> EdgeRows:
        rows = describe_edges(self.view, self.descriptors, edges)
        return rows.with_effects(self.attributes.values(self.learned.effects, edges))


def fit_structured(evidence: Evidence, labelling: Labelling, seed: int) -> Outcome:
    """For evidence under OR or SUM with some cells observed and some open."""
    size = len(evidence.layers)
    with progress.task("Fitting the structured model", 5) as advance:
        context = Context(evidence)
        rates, even = rate_prior(evidence, labelling, context.near), even_rates(labelling)
        if labelling.learned.any():
            labelling = labelling.with_rates(first_rates(evidence, labelling, rates))
        base = BaseRates.of(evidence, labelling)
        view = View(context, base, np.zeros(evidence.shape, bool))
        descriptors, unit = describe(view), fold_unit(evidence, labelling, FOLDS)
        advance(1)
        taught, training = training_rows(context, base, descriptors, unit)
        advance(1)
        attributes = Attributes(context.given.edges, context.given.own)
        learned, training = learn_network(training, taught, base, rates, even, attributes)
        rows_of = _Describer(view, descriptors, attributes, learned)
        doubts, unjudged = np.zeros(evidence.shape, F32), row_counts(evidence.seen) > 0
        doubts[taught], unjudged[taught] = learned.label_doubts(training.rows) * evidence.seen[taught], False
        # Labels that are more likely wrong than right are not shown to their neighbours.
        suspect = row_counts(doubts > 0.5) > 0
        if hidden_suspects := bool(suspect.sum() > _FEW_SUSPECTS * len(taught) and not unjudged.any()):
            hidden = np.broadcast_to(suspect[:, None], evidence.shape)
            rows_of = _Describer(View(context, base, hidden), descriptors, attributes, learned)
        affinity = None
        if 2 < size <= MOST_LAYERS:  # two layers have one pair, and the bonus for several links is its weight already
            lots = uniform(evidence.edge_hashes[taught, None], name_hashes(evidence.layers))
            affinity = learn_affinity(training.rows, lots, learned.posteriors["careful"].mean, evidence.ordered)
        advance(1)
        found = _Prediction(evidence, learned, affinity, seed)
        for edges in (
            blocks := _blocks(np.flatnonzero(unjudged | (row_counts(evidence.settled == UNKNOWN) > 0)), size)
        ):
            found.add(edges, rows := rows_of(edges))
            # A large network has labels that are in no training row. Their features only discount them.
            if len(rest := np.flatnonzero(unjudged[edges])):
                doubts[edges[rest]] = learned.label_doubts(rows[rest]) * evidence.seen[edges[rest]]
            advance(2 / len(blocks))

    used = context.given.used + ["the order of the layers"] * (evidence.ordered and affinity is not None)
    rate, rate_sd = learned.rates()
    rest_rows = rows[np.flatnonzero(row_counts(rows.state == UNKNOWN))]
    return Outcome(
        reliability=found.reliability,
        weights=stored_weights(learned, hidden_suspects),
        label_doubts=doubts,
        labelling=labelling.with_rates(rate),
        rate_sd=rate_sd,
        share_sd=found.sd(found.links / len(evidence.ends)),
        error_sd=float(found.sd(found.wrong / evidence.scored.sum())),
        structure=learned.structure,
        unit=unit,
        hardness=_hardness(training.rows, rest_rows, learned) if labelling.regime in ("cells", "edges") else 1.0,
        used=used + ["reciprocity"] * evidence.directed,
        iterations=learned.posteriors["careful"].iterations,
    )


class _Prediction:
    """The open cells' reliabilities, averaged over draws of the weights, and what each draw makes of their sums."""

    def __init__(self, evidence: Evidence, learned: Learned, affinity: Floats | None, seed: int) -> None:
        self.evidence, self.learned, self.affinity = evidence, learned, affinity
        pairs = _PAIRS if evidence.state.size <= LARGE_CELLS else _PAIRS_IF_LARGE * learned.base.labelling.learned.any()
        self.draws = learned.draws(int(pairs), seed)
        self.probability = np.array([draw.probability for draw in self.draws])
        self.reliability = (evidence.settled == PRESENT).astype(float)
        self.links = np.zeros((len(self.draws), len(evidence.layers)))
        self.wrong = np.zeros(len(self.draws))

    def add(self, edges: Ints, rows: EdgeRows) -> None:
        drawn = self.learned.reliabilities(rows, self.draws)
        if self.affinity is not None:
            drawn = apply_affinity(drawn, rows, self.affinity)
        mean, settled = np.clip(np.tensordot(self.probability, drawn, 1), 0, 1), self.evidence.settled[edges]
        # Rounding must not move a cell that the labels and the aggregate settle.
        self.reliability[edges] = np.where(settled == UNKNOWN, mean, settled)
        if len(self.draws) > 1:
            drawn = drawn - mean
            self.wrong += np.tensordot(drawn, np.where(mean > 0.5, -1, 1), 2)
            self.links += drawn.sum(1)

    def sd(self, deviations: Floats) -> Floats:
        """From each draw's deviation from the mean."""
        return np.asarray(np.sqrt(np.tensordot(self.probability, deviations**2, 1)))


def _blocks(edges: Ints, layers: int) -> list[Ints]:
    """Each block is spread over the network, so that one can stand for all."""
    count = min(1 + len(edges) * layers // _BLOCK_CELLS, len(edges))
    return [edges[at::count] for at in range(count)]


def _hardness(labelled: EdgeRows, rest: EdgeRows, learned: Learned) -> float:
    def doubt(rows: EdgeRows) -> Floats:
        cells = chance_of(rows.any_pattern, rows.any_pattern, rows.scores(learned.posteriors["careful"].mean)).cells
        return np.asarray(np.minimum(cells, 1 - cells).mean(1))

    if min(len(labelled), len(rest)) < 20:
        return 1.0
    ours, theirs = doubt(labelled), doubt(rest)
    noise = np.sqrt(ours.var() / len(ours) + theirs.var() / len(theirs))
    return float(ours.mean() / max(theirs.mean(), 1e-6)) if ours.mean() > _HARDER * theirs.mean() + 2 * noise else 1.0
