"""Fit the structured model: features with observations hidden in turn, weights from those, and then all cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from mux_graphdb import progress
from mux_graphdb.inference.regime import recording
from mux_graphdb.inference.structured.features import Context, Features, View
from mux_graphdb.inference.structured.folds import hidden_cells
from mux_graphdb.inference.structured.learning import Belief, Design, Lessons, Weights, learn
from mux_graphdb.inference.structured.patterns import Patterns
from mux_graphdb.inference.structured.prior import priors
from mux_graphdb.model import UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.model.evidence import row_counts, settle

FOLDS = 8
_TRAINING_CELLS = 120_000  # enough for the weights; a large network then needs fewer folds
_BLOCK_CELLS = 200_000
_DRAWS = 16
_AVERAGED_CELLS = 40_000  # up to here predictions are averaged over draws of the weights


@dataclass(frozen=True)
class Outcome:
    reliability: Floats  # (edges, layers)
    error_sd: float  # of the share of wrong cells, from the doubt about the weights
    structure: float  # the probability that the features tell more than the layers' frequencies
    used: list[str]
    iterations: int


def fit_structured(evidence: Evidence, regime: str, rng: np.random.Generator) -> Outcome:
    thinned, missed = recording(evidence, regime)
    with progress.task("Fitting the structured model", 4) as advance:
        context = Context(evidence, missed, rng)
        advance(1)
        names, lessons = _lessons(context, regime, thinned, rng)
        advance(1)
        structured, random = priors(context, names)
        belief, plain = learn(lessons, structured), learn(_featureless(lessons), _featureless_prior(random), (20,))
        structure = float(expit(belief.evidence - plain.evidence + 1.5))
        advance(1)
        view = View(context, evidence.state, thinned)
        draws = _draws(belief, rng)
        reliability = (evidence.settled == 1).astype(float)
        open_rows = np.flatnonzero(row_counts(evidence.settled == UNKNOWN))
        errors = np.zeros(len(draws))
        for at, rows in enumerate(np.array_split(open_rows, 1 + len(open_rows) * len(missed) // _BLOCK_CELLS)):
            design = _design(context, view.features(rows)[1], rows, thinned)
            if reliability.size <= _AVERAGED_CELLS:
                found = np.mean([design.predict(draw) for draw in draws], axis=0)
            else:
                found = design.predict(belief.mean)
            if structure < 0.999:
                found = structure * found + (1 - structure) * _bare(design).predict(plain.mean)
            reliability[rows] = found
    return Outcome(reliability, 0.0, structure, context.given.used, belief.iterations)


def _design(context: Context, features: Features, rows: Ints, thinned: Bools) -> Design:
    evidence = context.evidence
    recorded = thinned[rows, None] & (context.missed < 1)
    return Design(features, evidence.settled[rows], evidence.least[rows], evidence.most[rows], recorded)


def _lessons(context: Context, regime: str, thinned: Bools, rng: np.random.Generator) -> tuple[list[str], Lessons]:
    evidence, size = context.evidence, len(context.rate)
    parts, chosen, visible = [], [], []
    room = max(_TRAINING_CELLS // size, 3000)
    for hidden in hidden_cells(evidence, regime, FOLDS, rng):
        out = row_counts(hidden) > 0
        rows = np.flatnonzero((row_counts(hidden & evidence.seen) > 0) | (out & thinned))
        rows = np.sort(rng.permutation(rows)[:room])
        if not len(rows):
            continue
        state = np.where(hidden, UNKNOWN, evidence.state).astype(np.int8)
        names, features = View(context, state, thinned & ~out).features(rows)
        parts.append(features)
        chosen.append(rows)
        visible.append(state[rows])
        if (room := room - len(rows)) <= 0:
            break
    rows, state = np.concatenate(chosen), np.concatenate(visible)
    least, most = evidence.least[rows], evidence.most[rows]
    taught = ((state == UNKNOWN) & evidence.seen[rows])
    repeats = taught.sum() / max(len(np.unique((rows[:, None] * size + np.arange(size))[taught])), 1)
    design = _design(context, Features.join(parts), rows, thinned)
    return names, Lessons(design, Patterns(settle(state, least, most), least, most), 1 / max(repeats, 1))


def _bare(design: Design) -> Design:
    from dataclasses import replace
    features = design.features
    return replace(design, features=Features(features.cells[:0], features.edges[:, :0], features.crowding[:, :0]))


def _featureless(lessons: Lessons) -> Lessons:
    from dataclasses import replace
    return replace(lessons, design=_bare(lessons.design))


def _featureless_prior(prior):
    from mux_graphdb.inference.structured.learning import Prior
    return Prior(Weights(np.array([0, prior.mean.shared[-1]]), prior.mean.layered[:, :1]), np.eye(2), prior.variance[:1])


def _draws(belief: Belief, rng: np.random.Generator) -> list[Weights]:
    noise = rng.standard_normal((_DRAWS // 2, belief.size))
    return [belief.mean + belief.step(sign * row) for row in noise for sign in (1, -1)]
