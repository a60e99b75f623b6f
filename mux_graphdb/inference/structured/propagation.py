"""Guesses that carry the observations across unobserved edges, by way of the nodes' degrees in each layer."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mux_graphdb.inference import configuration
from mux_graphdb.inference.structured.context import F32, BaseRates, Context
from mux_graphdb.model import PRESENT, UNKNOWN, Floats, Ints

_TUNINGS = {"loose": (6.0, 6), "firm": (1.0, 10), "pure": (0.15, 14)}  # pseudo-count, rounds
_PAPER_ITERATIONS = 40
_PAPER_WORK = 40_000_000  # cells times iterations


class Propagated(NamedTuple):
    guess: Floats  # (edges, layers)
    degree: Floats  # (sides, layers)
    pseudo: float  # the prior's weight on each node's shares of the layers, in edges


def propagate(
    context: Context, base: BaseRates, state: Ints, missed: Floats, first_guess: Floats
) -> dict[str, Propagated]:
    """From nodes that mix their layers to nodes that keep to one, and the paper's EM itself."""
    evidence = replace(context.evidence, state=state)
    found = {
        name: _with_prior(context, base, evidence.settled, missed, first_guess, *tuning)
        for name, tuning in _TUNINGS.items()
    }
    # A fixed number of steps: a test of convergence would let an unrelated edge change when it stops.
    steps = int(np.clip(_PAPER_WORK // state.size, 12, _PAPER_ITERATIONS))
    start = configuration.flat_start(context.evidence)
    degree = configuration.iterate(configuration.Iteration(evidence), start, None, 0, steps).degree
    guess = configuration.e_step(evidence, degree).astype(F32)
    return found | {"paper": Propagated(guess, context.incidence @ guess, 0.2)}


def _with_prior(
    context: Context, base: BaseRates, state: Ints, missed: Floats, guess: Floats, pseudo: float, rounds: int
) -> Propagated:
    """The paper's EM made Bayesian: degrees get a prior, and an edge is judged by its ends' other edges."""
    evidence, share, ones = context.evidence, base.share, np.ones(len(base.share), F32)
    present = (state == PRESENT).astype(F32)
    free = ((state == UNKNOWN) * missed).astype(F32)
    lacking = (present @ ones == 0).astype(F32)
    counted = bool((evidence.least == evidence.most).all())
    wanted, total, prior = (evidence.least - present @ ones).astype(F32), F32(base.odds.sum()), F32(pseudo) * share
    for _ in range(rounds):
        degree = context.incidence @ guess + prior
        odds = np.maximum(degree.take(context.source, 0) - guess, prior)
        odds *= np.maximum(degree.take(context.target, 0) - guess, prior)
        size = np.ones(len(degree), F32) @ degree
        odds *= share * (size.sum() / size) ** 2  # holds each layer near its observed size
        odds *= (total / (odds @ ones))[:, None]
        odds *= free
        if counted:
            chance = np.minimum(odds * (wanted / np.maximum(odds @ ones, 1e-30))[:, None], 1)
        else:
            some = -np.expm1(-(np.log1p(odds) @ ones))
            chance = odds / (1 + odds) / np.maximum(lacking * some + (1 - lacking), 1e-30)[:, None]
        guess = 0.3 * guess + 0.7 * (chance + present)
    return Propagated(guess, context.incidence @ guess, pseudo)
