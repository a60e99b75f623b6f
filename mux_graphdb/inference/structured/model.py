"""The structured model: the pretrained network, corrected by this network's labels and by what the user knows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
from scipy.special import expit

from mux_graphdb import progress
from mux_graphdb.inference.aggregation import meet_counts
from mux_graphdb.inference.configuration import DegreePrior
from mux_graphdb.inference.folds import Fold, fold_unit, split
from mux_graphdb.inference.labelling import Labelling
from mux_graphdb.inference.sampler import Doubt
from mux_graphdb.inference.structured import weights
from mux_graphdb.inference.structured.correction import Correction, Design, HeldOut, learn, levels_of_list
from mux_graphdb.inference.structured.covariates import MOST_TRIED, Covariates, Rows, standardised
from mux_graphdb.inference.structured.inputs import MOST_ROWS, Inputs, Labels
from mux_graphdb.inference.structured.network import Heard, Output, chances
from mux_graphdb.inference.structured.shape import Shape
from mux_graphdb.inference.structured.surroundings import F32, Pairs
from mux_graphdb.model import PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.model.evidence import row_counts
from mux_graphdb.model.hashing import uniform

_FOLDS = 5
_HELD_OUT_CELLS = 600_000  # Passes with hidden labels stop at so many cells, after the first.


@dataclass(frozen=True, eq=False)
class Learned:
    """All that a fit adds to the shipped weights."""

    coverage: Floats  # (layers,) the recording rates that the user knows, and else NaN
    correction: Correction
    levels: Floats  # (layers,) log odds that make those rates hold
    shifts: Floats  # (sides, layers) log odds that make known degrees hold

    @classmethod
    def nothing(cls, evidence: Evidence) -> Learned:
        size = len(evidence.layers)
        return cls(np.full(size, np.nan), Correction(), np.zeros(size), np.zeros((evidence.n_sides, size)))


@dataclass(frozen=True, eq=False)
class Outcome:
    reliability: Floats  # (edges, layers)
    label_doubts: Floats  # (edges, layers) the chance that a cell's label is wrong; 0 where it has none
    learned: Learned
    doubt: Doubt
    traits: Floats  # of the labels, on which the calibration of the doubt depends
    origin: dict[str, float]  # the chance that the labels are "complete", "by node", "clustered" or "chosen"
    used: list[str]  # of what the user knows
    iterations: int
    converged: bool


class Predictor:
    """One pass of the network over all edges. After it, any pair can be scored as if it were an edge."""

    def __init__(
        self,
        evidence: Evidence,
        learned: Learned,
        shape: Shape | None = None,
        advance: progress.Advance | None = None,
    ) -> None:
        """A fit gives its `shape` and `advance`, and has no use for the messages that further pairs would need."""
        self.evidence, self.learned, self.network = evidence, learned, weights.shipped()[0]
        self.labels = Labels(shape or Shape(evidence), evidence, learned.coverage)
        if advance is not None:
            self.output: Output = self.network(self.labels, False, advance)
            return
        with progress.task("Applying the stored model", 1) as advance:
            self.output = self.network(self.labels, True, advance)

    @cached_property
    def given(self) -> Covariates:
        return Covariates(self.evidence)

    def designs(self) -> Iterator[tuple[Pairs, Design]]:
        """The edges block by block, with the inputs of the correction."""
        labels = self.labels
        for pairs, state in zip(labels.shape.blocks, self.output.states, strict=True):
            score, relative = self.output.cells["score"][:, pairs.edge], labels.shape.of_pairs(pairs)[1]
            yield pairs, Design.of(score, state, relative, labels.links[pairs.edge].T, labels)

    def corrected(self, pairs: Pairs, design: Design, attributes: bool = True) -> Floats:
        """(layers, pairs) the scores with all that was learned, or without what the attributes add."""
        learned, rows = self.learned, Rows(self.given, pairs.ends, pairs.edge)
        design = learned.correction.extend(design, self.given, self.labels, rows) if attributes else design
        return np.asarray(design.score + learned.correction.shift(design) + learned.levels[:, None])

    def hear(self, pairs: Pairs) -> list[Heard]:
        return [self.network.hear(messages, pairs) for messages in self.output.rounds]

    def scores(self, pairs: Pairs, inputs: Inputs, heard: list[Heard], attributes: bool = True) -> Floats:
        """(layers, pairs) the corrected scores of pairs with these inputs and messages."""
        state = self.network.passive(self.labels, self.output.rounds, self.network.block(pairs, inputs), inputs, heard)
        score = self.network.outputs(state, self.labels)[0]
        return self.corrected(pairs, Design.of_inputs(score, state, inputs, self.labels), attributes)

    def predict(self, ends: Ints) -> Floats:
        """(pairs, layers) the reliabilities of pairs that are no edges, each as if it alone were added."""
        found = []
        for pairs in self.labels.shape.in_blocks(ends):
            inputs = self.labels.of_pairs(pairs)
            score = self.scores(pairs, inputs, self.hear(pairs)) + self.learned.shifts[pairs.sides].sum(0).T
            found.append(chances(np, score, inputs.present, inputs.free).T.clip(0, 1))
        return np.concatenate(found)

    @cached_property
    def label_doubts(self) -> Floats:
        """(edges, layers) the chance that each label is wrong. An attribute that speaks against one raises it."""
        log_odds, state = self.output.cells["wrong"].T.astype(float), self.evidence.state
        if self.learned.correction.effects or self.learned.correction.pools:
            lift = np.hstack([self.corrected(*block) - self.corrected(*block, False) for block in self.designs()]).T
            log_odds -= (lift - lift.mean(1, keepdims=True)) * np.where(state == PRESENT, 1, -1)
        return np.asarray(expit(log_odds) * (state != UNKNOWN), F32)


def fit_structured(evidence: Evidence, labelling: Labelling, known: DegreePrior | None, max_iterations: int) -> Outcome:
    """For evidence under OR or SUM with some labels. `known` are degrees that the user knows."""
    given, learned = Covariates(evidence), replace(Learned.nothing(evidence), coverage=labelling.coverage)
    checked = evidence.seen & ~labelling.listed
    # Beside a list, an edge with a link in every layer may or may not have been checked, so whole edges are no sample.
    if 10 * (evidence.seen & labelling.listed).sum() > checked.sum():
        checked &= evidence.covered | ~labelling.listed.any(0)
    folds = _folds(evidence, labelling, checked, bool(given.columns))
    with progress.task("Fitting the structured model", len(folds) + 1) as advance:
        shape, rows = Shape(evidence), min(MOST_ROWS, 2 * _HELD_OUT_CELLS / len(evidence.layers))
        parts = [_held_out(evidence, fold, rows / len(folds), checked, learned, shape, advance) for fold in folds]
        predictor = Predictor(evidence, learned, shape, advance)
    predictor.given, iterations, converged = given, 0, True
    by_layer = predictor.output.layers
    origin = {name: float(expit(by_layer[name].mean())) for name in ("complete", "by node", "clustered", "chosen")}
    if parts:
        edges, score, of_edge, of_cell, present, free, links, weight, listed = (
            np.concatenate(arrays, -1) for arrays in zip(*parts, strict=True)
        )
        if origin["chosen"] > 0.5:  # Edges that were picked for being hard say little of how sure to be of the rest.
            of_edge, of_cell = 0 * of_edge, 0 * of_cell
        trusted = 1 - expit(predictor.output.cells["wrong"][:, edges].max(0, where=evidence.seen[edges].T, initial=-30))
        held = HeldOut(
            given.of_edges(edges), Design(score, of_edge, of_cell), present, free, links, weight, listed, trusted
        )
        correction, iterations, converged = learn(held, given, predictor.labels, max_iterations)
        predictor.learned = learned = replace(learned, correction=correction)
    size, ends, error = (np.exp(by_layer[name].astype(float).clip(-4, 3) - 1) for name in ("size", "ends", "error"))
    plain_list = labelling.listed.all() and labelling.learned.all() and known is None and not evidence.rule.counts_links
    if plain_list and origin["by node"] < 0.5 and checked.size <= _HELD_OUT_CELLS:
        predictor.learned = learned = replace(learned, levels=_levels(evidence, learned, shape, size))
    score = np.hstack([predictor.corrected(*block) for block in predictor.designs()])
    taught = np.log1p(held.checked.sum() / len(evidence.layers)) / 8 if parts else 0.0
    doubt = Doubt(size, np.e * ends, float(np.exp(np.log(error).mean())))
    layers, unsure = np.log(min(len(evidence.layers), 40) / 2) / 2, np.log(doubt.error) + 1
    traits = np.array([1, labelling.learned.mean(), taught, layers, unsure])
    # A list cannot test the model on this network, so it is never trusted more than is usual in training.
    doubt = doubt.calibrated(traits).at_least(Doubt.usual(evidence), labelling.learned).holding(known)
    learned, reliability, doubt = _meet(evidence, labelling, known, score, learned, doubt, origin["chosen"] > 0.5)
    used = given.used + ["the order of the layers"] * (evidence.ordered and len(evidence.layers) > 2)
    return Outcome(
        reliability=reliability,
        label_doubts=predictor.label_doubts,
        learned=learned,
        doubt=doubt,
        traits=traits,
        origin=origin,
        used=used + ["reciprocity"] * evidence.directed + ["known degrees"] * (known is not None),
        iterations=iterations,
        converged=converged,
    )


def reliabilities(evidence: Evidence, score: Floats) -> Floats:
    """(edges, layers) from the (layers, edges) scores, under the aggregate's rule."""
    settled = evidence.somewhere.settled
    found = chances(np, score.astype(float), (settled.T == PRESENT) * 1.0, (settled.T == UNKNOWN) * 1.0).T
    # Rounding must not settle an open cell, or move one that is settled.
    found = np.where(settled == UNKNOWN, np.clip(found, 1e-9, 1 - 1e-9), settled)
    counted = np.flatnonzero((evidence.least == evidence.most) & (row_counts(settled == UNKNOWN) > 0))
    found[counted] = meet_counts(found[counted], evidence.least[counted])
    return np.ascontiguousarray(found * evidence.chance_here[:, None])


def _folds(evidence: Evidence, labelling: Labelling, checked: Bools, has_attributes: bool) -> list[Fold]:
    """The labels to hide in turn, if anything can be learned from that."""
    # The pretrained scores of a huge network are corrected only for its attributes, since a pass is long.
    if not has_attributes and (not checked.any() or checked.size > 10 * _HELD_OUT_CELLS):
        return []
    # Where labels are plenty, a fold is a smaller share of them, so that the rest is more like the whole.
    parts = int(np.clip(np.count_nonzero(row_counts(evidence.seen)) // MOST_ROWS, _FOLDS, 10 * _FOLDS))
    useful = evidence.seen if has_attributes else checked
    folds = split(evidence, fold_unit(evidence, labelling, _FOLDS), parts)
    folds = (fold for fold in folds if (fold.hidden & useful).any())
    return list(islice(folds, max(_HELD_OUT_CELLS // checked.size, 1)))


def _held_out(
    evidence: Evidence,
    fold: Fold,
    most: float,
    checked: Bools,
    learned: Learned,
    shape: Shape,
    advance: progress.Advance,
) -> list[np.ndarray]:
    """The arrays of `HeldOut` for one fold, with about `most` rows at most, on their last axes."""
    size, hidden = len(evidence.layers), fold.hidden & evidence.seen
    kept = row_counts(hidden) > 0
    kept &= uniform(evidence.edge_hashes, 4) * kept.sum() < most
    predictor, edges = Predictor(fold.rest(evidence), learned, shape, advance), np.flatnonzero(kept)
    blocks = [
        [array[..., kept[pairs.edge]] for array in vars(design).values()] for pairs, design in predictor.designs()
    ]
    settled, links = predictor.labels.settled[edges].T, (hidden & (evidence.state == PRESENT))[edges].T
    free = settled == UNKNOWN
    weight = (hidden & checked)[edges].T * free
    listed = free & ~weight & (links & ~checked[edges].T).any(0)
    # The cells of one edge say much the same, the more so the fewer layers there are.
    weight = weight / (1 + np.maximum(weight.sum(0) - 1, 0) / (size - 1))
    design = [np.concatenate(arrays, -1) for arrays in zip(*blocks, strict=True)]
    return [edges, *design, (settled == PRESENT) * 1.0, free * 1.0, links * 1.0, weight, listed]


def _levels(evidence: Evidence, learned: Learned, shape: Shape, doubt: Floats) -> Floats:
    """(layers,) what a list shows of the layers' sizes. The network has heard a part of it, so it counts for less."""
    parts, fame = [], np.log(shape.around.degree[evidence.ends]).sum(1)
    for fold in islice(split(evidence, "edges", _FOLDS), _HELD_OUT_CELLS // evidence.state.size):
        rest, rows = Predictor(fold.rest(evidence), learned, shape, lambda _: None), fold.hidden[:, 0]
        cells = rest.output.cells["score"].T, rest.labels.settled == UNKNOWN, evidence.state == PRESENT
        parts.append([values[rows].T.astype(float) for values in (*cells, standardised(fame, fame))])
    return 0.8 * levels_of_list(*(np.concatenate(arrays, -1) for arrays in zip(*parts, strict=True)), doubt)


def _meet(
    evidence: Evidence,
    labelling: Labelling,
    known: DegreePrior | None,
    score: Floats,
    learned: Learned,
    doubt: Doubt,
    chosen: bool,
) -> tuple[Learned, Floats, Doubt]:
    """Shift the scores until known rates, degrees and measured sizes hold. Gives reliabilities and the doubt left."""
    found = reliabilities(evidence, score)
    silent, rate = labelling.listed & ~evidence.seen, np.maximum(labelling.rate, 1e-6)
    whole = (row_counts(labelling.listed) == 0) & (row_counts(evidence.state == UNKNOWN) == 0)
    measured = labelling.learned & (whole.sum() >= MOST_TRIED) & (not chosen)
    if known is None and not (labelling.given | measured).any():
        return learned, found, doubt
    on_record, expected = (labelling.listed & (evidence.state == PRESENT)).sum(0), (found * silent).sum(0)
    # A rate tells the number of unrecorded links only as well as a count of those on record can.
    told, told_variance = on_record * (1 - rate) / rate, (on_record + 1) * (1 - rate) / rate**2
    reach = (found * (1 - found) * silent).sum(0)
    own = reach + (doubt.size * reach) ** 2
    if measured.any():
        # Edges that were checked beside a list are a sample of those that lack a layer. It tells how the sizes differ.
        share, sizes = (evidence.state[whole].sum(0) + 0.5) / (whole.sum() + 1), found.sum(0)
        lacking = len(found) - np.maximum(found.sum(1) - found.shape[1] + 1, found.prod(1) * (len(share) > 2)).sum()
        gap = (share - share.mean()) * lacking - (sizes - sizes.mean())
        told, own = np.where(measured, expected + gap, told), np.maximum(own, measured * gap**2)
        told_variance = np.where(measured, share * (1 - share) / whole.sum() * lacking**2, told_variance)
    weight = (labelling.given | measured) * own / (own + told_variance)
    links = (1 - weight) * expected + weight * told
    degrees = None if known is None else known.pull(evidence.incidence @ found)
    levels, shifts = learned.levels.copy(), learned.shifts.copy()
    for _ in range(12 if known is None else 80):
        variance = found * (1 - found)
        gap = (links - (found * silent).sum(0)) / ((variance * silent).sum(0) + 0.05)
        levels += np.clip((0.6 if known is None else 0.2) * gap, -1, 1) * (weight > 0)
        if known is not None:
            gap = (degrees - evidence.incidence @ found) / (evidence.incidence @ variance + 0.05)
            shifts += np.clip(0.3 * gap, -0.5, 0.5) * (known.strength > 0)
        found = reliabilities(evidence, score + (levels + shifts[evidence.sides].sum(1)).T)
    return replace(learned, levels=levels, shifts=shifts), found, replace(doubt, size=doubt.size * np.sqrt(1 - weight))
