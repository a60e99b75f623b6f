"""The paper's EM under AND, where the unknown cells lie off the aggregate and are too many to list.

Pairs whose prior reaches the floor in some layer are listed and treated exactly. For all others the aggregate tells
next to nothing (it changes a cell's probability by less than one part in a hundred), so their cells keep their priors,
and those add up in closed form.
"""

from __future__ import annotations

import numpy as np

from mux_graphdb.errors import InputError
from mux_graphdb.inference import configuration
from mux_graphdb.inference.configuration import DegreePrior, Estimate, normaliser
from mux_graphdb.limits import PAIRS_UNDER_AND
from mux_graphdb.model import FLOOR, PRESENT, Evidence, Floats, Ints
from mux_graphdb.model.arrays import ranges

_ROUNDS, _ITERATIONS = 30, 20  # listings, and iterations between two of them


def fit_conjunction(
    evidence: Evidence, prior: DegreePrior | None, tolerance: float, max_iterations: int
) -> tuple[Evidence, Floats, Floats, Estimate]:
    """The evidence with the likely pairs listed, their reliabilities, the others' part of the degrees, and the EM."""
    degree, iterations = evidence.at_sides((evidence.settled == PRESENT) * 1.0) + 0.1, 0
    for _ in range(_ROUNDS):
        listed = evidence.with_pairs(_likely_pairs(evidence, degree))

        def step(degree: Floats, listed: Evidence = listed) -> Floats:
            return listed.at_sides(configuration.e_step(listed, degree)) + _unlisted(listed, degree)

        found = configuration.iterate(step, degree, prior, tolerance, min(_ITERATIONS, max_iterations - iterations))
        degree, iterations = found.degree, iterations + found.iterations
        if found.iterations == 1 or iterations == max_iterations:
            break
    listed = evidence.with_pairs(_likely_pairs(evidence, degree))
    q, rest = configuration.e_step(listed, degree), _unlisted(listed, degree)
    return listed, q, rest, Estimate(listed.incidence @ q + rest, iterations, found.converged)


def _unlisted(evidence: Evidence, degree: Floats) -> Floats:
    """(sides, layers) the priors of each node's unknown cells among the pairs that are not listed."""

    def with_all(values: Floats) -> Floats:
        partner = np.roll(values, len(evidence.nodes), 0) if evidence.directed else values
        totals = np.repeat([half.sum(0) for half in np.split(partner, 1 + evidence.directed)], len(evidence.nodes), 0)
        return np.asarray(values * (totals - partner) - evidence.incidence @ values[evidence.sides].prod(1))

    unasked = degree.copy()
    if evidence.respondents is not None:  # They have named all their links, or all that leave them.
        unasked[: len(evidence.nodes)] *= ~evidence.respondents
    sums = with_all(unasked)
    if evidence.surveyed is not None:
        sums -= with_all(unasked * np.tile(evidence.surveyed, (1 + evidence.directed, 1)))
    return np.maximum(sums, 0) / normaliser(evidence, degree)


def _likely_pairs(evidence: Evidence, degree: Floats) -> Ints:
    size, keys = len(evidence.nodes), []
    for out, into, total in zip(degree[:size].T, degree[-size:].T, normaliser(evidence, degree), strict=True):
        order = np.argsort(-into, kind="stable")
        counts = np.searchsorted(-into[order], -FLOOR * total / np.maximum(out, 1e-30), side="right")
        if counts.sum() > PAIRS_UNDER_AND * (2 - evidence.directed):
            raise InputError(
                f"Under AND more than {PAIRS_UNDER_AND:,} pairs of a layer have a prior above {FLOOR}, which is the "
                "limit. The aggregate alone makes layers look dense: add surveyed nodes, or known degrees "
                "with --degrees."
            )
        source, target = np.repeat(np.arange(size), counts), order[ranges(np.zeros(size, int), counts)]
        keys.append((source * size + target)[source != target if evidence.directed else source < target])
    return np.concatenate(keys)
