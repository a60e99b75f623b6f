"""Guesses that carry the observations across unobserved edges, by way of the nodes' degrees in each layer."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mux_graphdb.inference import configuration
from mux_graphdb.inference.structured.context import F32, Context
from mux_graphdb.model import PRESENT, UNKNOWN, Bools, Floats, Ints
from mux_graphdb.model.evidence import settle

_TUNINGS = {"loose": (6.0, 6), "firm": (1.0, 10), "pure": (0.15, 14)}  # pseudo-count, rounds
_PAPER_ITERATIONS = 60
_PAPER_TOLERANCE = 2e-3
_PAPER_WORK = 40_000_000  # cells times iterations


class Propagated(NamedTuple):
    guess: Floats  # (edges, layers)
    degree: Floats  # (sides, layers)
    pseudo: float  # the prior's weight on each node's shares of the layers, in edges


def beliefs(context: Context, state: Ints, thinned: Bools, first_guess: Floats) -> dict[str, Propagated]:
    """From nodes that mix their layers to nodes that keep to one, and the paper's EM itself."""
    evidence = replace(context.evidence, state=state)
    found = {name: _propagate(context, state, thinned, first_guess, *tuning) for name, tuning in _TUNINGS.items()}
    most = int(np.clip(_PAPER_WORK // state.size, 12, _PAPER_ITERATIONS))
    start = configuration.flat_start(context.evidence)
    degree = configuration.iterate(configuration.Iteration(evidence), start, None, _PAPER_TOLERANCE, most).degree
    guess = configuration.e_step(evidence, degree).astype(F32)
    return found | {"paper": Propagated(guess, context.incidence @ guess, 0.2)}


def _propagate(context: Context, state: Ints, thinned: Bools, guess: Floats, pseudo: float, rounds: int) -> Propagated:
    """The paper's EM made Bayesian: degrees get a prior, and an edge is judged by its ends' other edges."""
    evidence, rate, ones = context.evidence, context.rate, np.ones(len(context.rate), F32)
    state = settle(state, evidence.least, evidence.most)
    present = (state == PRESENT).astype(F32)
    free = ((state == UNKNOWN) * np.where(thinned[:, None], context.missed, 1)).astype(F32)
    lacking = (present @ ones == 0).astype(F32)
    counted = bool((evidence.least == evidence.most).all())
    wanted, total, prior = (evidence.least - present @ ones).astype(F32), F32(context.odds.sum()), F32(pseudo) * rate
    for _ in range(rounds):
        degree = context.incidence @ guess + prior
        odds = np.maximum(degree.take(context.source, 0) - guess, prior)
        odds *= np.maximum(degree.take(context.target, 0) - guess, prior)
        size = np.ones(len(degree), F32) @ degree
        odds *= rate * (size.sum() / size) ** 2  # holds each layer near its observed size
        odds *= (total / (odds @ ones))[:, None]
        odds *= free
        if counted:
            chance = np.minimum(odds * (wanted / np.maximum(odds @ ones, 1e-30))[:, None], 1)
        else:
            some = -np.expm1(-(np.log1p(odds) @ ones))
            chance = odds / (1 + odds) / np.maximum(lacking * some + (1 - lacking), 1e-30)[:, None]
        guess = 0.3 * guess + 0.7 * (chance + present)
    return Propagated(guess, context.incidence @ guess, pseudo)
