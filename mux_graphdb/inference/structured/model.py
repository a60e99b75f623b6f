"""Fit the structured model: features with observations hidden in turn, weights from those, and then all cells."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from mux_graphdb import progress
from mux_graphdb.inference.configuration import DegreePrior
from mux_graphdb.inference.frequency import odds_of_shares
from mux_graphdb.inference.regime import recording
from mux_graphdb.inference.structured.affinity import MOST_LAYERS, apply_affinity, learn_affinity
from mux_graphdb.inference.structured.context import Context
from mux_graphdb.inference.structured.features import Features, View
from mux_graphdb.inference.structured.folds import hidden_cells
from mux_graphdb.inference.structured.learning import Belief, Design, Lessons, learn
from mux_graphdb.inference.structured.patterns import Patterns
from mux_graphdb.inference.structured.prior import priors
from mux_graphdb.inference.structured.selection import selection_weights
from mux_graphdb.model import PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.model.arrays import distinct
from mux_graphdb.model.evidence import row_counts, settle

FOLDS = 8
_TRAINING_CELLS = 120_000  # enough for the weights, so a large network needs fewer folds
_BLOCK_CELLS = 60_000
_DRAWS = 16
_REBASINGS = 2
_RATE_TOLERANCE = 0.06
_STRUCTURE_LOG_ODDS = 1.5  # before the observations: most real networks have some


@dataclass(frozen=True)
class Outcome:
    reliability: Floats  # (edges, layers)
    error_sd: float  # of the share of wrong cells, from the doubt about the weights
    structure: float  # the probability that the features tell more than the layers' frequencies
    used: list[str]  # of the user's weights and attributes
    iterations: int
    chosen: bool  # the observations are harder than the rest, and so no random sample


def fit_structured(
    evidence: Evidence, regime: str, rng: np.random.Generator, degrees: DegreePrior | None = None
) -> Outcome:
    """For evidence under OR or SUM with some cells observed and some open."""
    thinned, missed = recording(evidence, regime)
    with progress.task("Fitting the structured model", 5) as advance:
        context = Context(evidence, missed, rng)
        advance(1)
        found = _fit_once(context, regime, thinned, rng, advance)
        # Chosen edges, or a few surveyed hubs, misstate the layers' sizes, which the fit then knows better.
        for _ in range(_REBASINGS if found.chosen or regime == "nodes" else 0):
            share = found.reliability.mean(0)
            if np.abs(share - context.rate).sum() < _RATE_TOLERANCE * share.sum():
                break
            context.rebase(odds_of_shares(evidence, share, len(evidence.ends)))
            found = replace(_fit_once(context, regime, thinned, rng, lambda amount: None), chosen=found.chosen)
    return (
        found if degrees is None else replace(found, reliability=_match_degrees(evidence, found.reliability, degrees))
    )


def _fit_once(
    context: Context, regime: str, thinned: Bools, rng: np.random.Generator, advance: progress.Advance
) -> Outcome:
    evidence, size = context.evidence, len(context.rate)
    names, lessons = _lessons(context, regime, thinned, rng)
    advance(1)
    view = View(context, evidence.state, thinned)
    advance(1)
    open_rows = np.flatnonzero(row_counts(evidence.settled == UNKNOWN))
    count = min(1 + len(open_rows) * size // _BLOCK_CELLS, len(open_rows))
    first = open_rows[::count]  # spread over the network, since it stands for all the others
    design = _design(context, view.features(first)[1], first, thinned)

    structured, random = priors(view, names)
    belief = learn(lessons, structured)
    weight = None if regime in ("nodes", "links") else selection_weights(lessons.design, design, belief.mean)
    plain = learn(replace(lessons, design=_bare(lessons.design)), random, (20,))
    structure = float(expit(belief.evidence - plain.evidence + _STRUCTURE_LOG_ODDS))
    if weight is not None:  # on hard cases any model looks like guessing, so that comparison is void
        belief, structure = learn(replace(lessons, weight=weight), structured), 1.0
    # Two layers have one pair, and the bonus for several links is its weight already.
    affinity = learn_affinity(lessons.design, belief.mean, evidence.ordered, rng) if 2 < size <= MOST_LAYERS else None
    drawn = _drawn(design, belief, rng)
    wrong = np.abs(drawn - (drawn.mean(0) > 0.5))[:, ~evidence.seen[first]].mean(1)
    advance(1)

    reliability = (evidence.settled == PRESENT).astype(float)
    for rows in np.array_split(open_rows, count):
        # Where there is much to predict, there was as a rule enough to learn from to leave the weights' doubt aside.
        design = design if count == 1 else _design(context, view.features(rows)[1], rows, thinned)
        found = drawn.mean(0) if count == 1 else design.predict(belief.mean)
        if structure < 0.999:
            found = structure * found + (1 - structure) * _bare(design).predict(plain.mean)
        reliability[rows] = found if affinity is None else apply_affinity(found, design, affinity)
        advance(1 / count)
    used = context.given.used + ["the order of the layers"] * (evidence.ordered and affinity is not None)
    used += ["reciprocity"] * evidence.directed
    return Outcome(reliability, float(wrong.std()), structure, used, belief.iterations, weight is not None)


def _design(context: Context, features: Features, rows: Ints, thinned: Bools) -> Design:
    evidence = context.evidence
    recorded = thinned[rows, None] & (context.missed < 1)
    return Design(features, evidence.settled[rows], evidence.least[rows], evidence.most[rows], recorded)


def _bare(design: Design) -> Design:
    return replace(design, features=design.features.none())


def _lessons(context: Context, regime: str, thinned: Bools, rng: np.random.Generator) -> tuple[list[str], Lessons]:
    evidence, size = context.evidence, len(context.rate)
    parts, chosen, visible = [], [], []
    room, seen = max(_TRAINING_CELLS // size, 3000), evidence.seen
    # An edge's own cells are no part of its features, so they can be hidden together however they arose.
    for hidden, _ in hidden_cells(evidence, "nodes" if regime == "nodes" else "edges", FOLDS, rng):
        out = row_counts(hidden) > 0
        rows = np.flatnonzero((row_counts(hidden & seen) > 0) | (out & thinned))
        rows = np.sort(rng.permutation(rows)[:room])
        if not len(rows):
            continue
        state = np.where(hidden, UNKNOWN, evidence.state).astype(np.int8)
        names, features = View(context, state, thinned & ~out).features(rows)
        parts.append(features)
        chosen.append(rows)
        visible.append(state[rows])
        room -= len(rows)
        if room <= 0 or (seen.size > 4 * _TRAINING_CELLS and sum(map(len, chosen)) >= 10_000):
            break
    rows, state = np.concatenate(chosen), np.concatenate(visible)
    least, most = evidence.least[rows], evidence.most[rows]
    taught = (rows[:, None] * size + np.arange(size))[(state == UNKNOWN) & seen[rows]]
    design = _design(context, Features.join(parts), rows, thinned)
    once = len(distinct(taught)) / len(taught) if len(taught) else 1.0
    return names, Lessons(design, Patterns(settle(state, least, most), least, most), once)


def _drawn(design: Design, belief: Belief, rng: np.random.Generator) -> Floats:
    """(draws, edges, layers) predictions under weights drawn in opposite pairs."""
    noise = rng.standard_normal((_DRAWS // 2, belief.size))
    return np.array([design.predict(belief.mean + belief.step(sign * row)) for row in noise for sign in (1, -1)])


def _match_degrees(evidence: Evidence, reliability: Floats, degrees: DegreePrior) -> Floats:
    """Shift each node's scores until its degrees are where the prior pulls them."""
    patterns = Patterns(evidence.settled, evidence.least, evidence.most)
    score, bonus = patterns.invert(reliability)
    target, shift = degrees.pull(evidence.incidence @ reliability), np.zeros(degrees.mean.shape)
    for _ in range(80):
        reliability = patterns(score + shift[evidence.sides].sum(1), bonus).cells
        gap, spread = target - evidence.incidence @ reliability, evidence.incidence @ (reliability * (1 - reliability))
        shift += np.clip(0.3 * gap / (spread + 0.05), -0.5, 0.5) * (degrees.strength > 0)
    return np.clip(reliability, 0, 1)
