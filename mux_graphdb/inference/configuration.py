"""Expectation-maximisation for a multiplex of configuration models (Wu et al., arXiv 2001.09809).

The parameters are each node's expected degree in each layer, optionally with a Gamma prior.

Under AND the unknown cells lie off the aggregate and are too many to list. Pairs whose prior reaches `FLOOR` in some
layer are listed and treated exactly. The aggregate changes the probability of any other cell by less than one part in a
hundred, so those keep their priors, which add up in closed form.

The model's Fisher information gives the Cramér-Rao bound of its expected degrees.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from mux_graphdb import progress
from mux_graphdb.errors import InputError, check_range
from mux_graphdb.inference.conditioning import BLOCK_CELLS, TINY, condition, posterior
from mux_graphdb.inference.labelling import Labelling, frequency_guess, labelling_of
from mux_graphdb.limits import BOUND_DEGREES, BOUND_LAYERS, EM_ITERATIONS, EM_TOLERANCE, PAIRS_UNDER_AND, Aggregation
from mux_graphdb.messages import Message
from mux_graphdb.network import FLOOR, PRESENT, UNKNOWN, Bools, Evidence, Floats, Graph, Ints
from mux_graphdb.network.arrays import ranges
from mux_graphdb.network.evidence import row_counts
from mux_graphdb.network.graph import incidence
from mux_graphdb.network.tables import RULES

_LEAST_DEGREE = 1e-30  # smaller numbers would soon be subnormal, which is slow
_ROUNDS, _ITERATIONS = 30, 20  # how often pairs are listed anew, and the EM's iterations in between
KNOWN_STRENGTH = 100.0  # the default strength of the prior for a known degree
_FEWEST_KNOWN_LINKS = 100  # Known degrees give a layer's recording rate if they hold this many of its links.
_LEAST_BOUNDED_DEGREE, _LARGEST_PRIOR = 1e-3, 0.99  # These keep the Fisher information finite.


@dataclass(frozen=True)
class DegreePrior:
    """A Gamma prior on the expected degrees, with the weight of `strength` further observations of the network."""

    mean: Floats  # (sides, layers)
    strength: Floats  # (sides, layers), 0 where nothing is known

    def posterior_mode(self, degree: Floats) -> Floats:
        """The M-step under this prior, given the sums of reliabilities in `degree`."""
        return (degree + self.strength * self.mean) / (1 + self.strength)

    def log_density(self, degree: Floats) -> float:
        return float((self.strength * (self.mean * np.log(np.maximum(degree, TINY)) - degree)).sum())


@dataclass(frozen=True)
class Estimate:
    """The outcome of one run of the EM."""

    degree: Floats  # (sides, layers), d in the paper
    iterations: int
    converged: bool
    log_likelihood: float | None = None


def _normaliser(graph: Graph, degree: Floats) -> Floats:
    """(layers,) what d_i d_j is divided by: sum(d) - 1 or, if directed, the number of links. At least 1."""
    total = np.ones(len(degree)) @ degree
    return np.maximum(total / 2 if graph.directed else total - 1, 1)


def cell_priors(graph: Graph, degree: Floats, sides: Ints | None = None) -> Floats:
    """(edges, layers) p = d_i d_j / (sum(d) - 1), kept inside (0, 1). Other pairs can be given by their `sides`."""
    source, target = (graph.sides if sides is None else sides).T
    prior: Floats = degree.take(source, 0) * (degree / _normaliser(graph, degree)).take(target, 0)
    return prior.clip(TINY, 1 - TINY)


def e_step(evidence: Evidence, degree: Floats) -> Floats:
    """(edges, layers) the reliabilities, given expected degrees."""
    return posterior(cell_priors(evidence, degree), evidence.settled, evidence.least, evidence.most)


class Iteration:
    """One step of the EM: `e_step` on the open edges, and the M-step, which sums their reliabilities at each side.

    That M-step is exact only for sparse layers. Under OR the E-step has a closed form, which is computed in place.
    """

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        state = evidence.settled
        links, free = row_counts(state == PRESENT), row_counts(state == UNKNOWN)
        self.known = evidence.at_sides((state == PRESENT).astype(float))
        self.open = np.flatnonzero(free)
        self.incidence = incidence(evidence.sides[self.open], evidence.n_sides).tocsc()
        self.source, self.target = np.ascontiguousarray(evidence.sides[self.open].T)
        self.is_or = bool(((evidence.least - links <= 1) & (evidence.most >= links + free)).all())
        self.ceiling = (state[self.open] == UNKNOWN) * (1 - TINY)
        self.base = (evidence.least <= links)[self.open] * 1.0  # 1 where the edge needs no further link
        self.q = np.empty(self.ceiling.shape)

    def __call__(self, degree: Floats) -> Floats:
        if not self.is_or:
            return self.evidence.at_sides(e_step(self.evidence, degree))
        scaled = degree / np.sqrt(_normaliser(self.evidence, degree))
        size = max(BLOCK_CELLS // degree.shape[1], 2048)
        for start in range(0, len(self.open), size):
            block = slice(start, start + size)
            p = scaled.take(self.source[block], 0, out=self.q[block], mode="clip")
            p *= scaled.take(self.target[block], 0, mode="clip")
            np.minimum(np.maximum(p, TINY, out=p), self.ceiling[block], out=p)
            some = self.base[block]
            for column in p.T:  # 1 - prod(1 - p), without losing small values
                some = some + column * (1 - some)
            if p.shape[1] > 4:
                p /= some[:, None]
            else:
                for column in p.T:
                    column /= some
        return np.asarray(self.known + self.incidence @ self.q)


def iterate(
    step: Callable[[Floats], Floats], start: Floats, prior: DegreePrior | None, tolerance: float, max_iterations: int
) -> Estimate:
    """Repeat an EM step until the degrees settle."""
    degree = start
    for iteration in range(1, max_iterations + 1):
        former, degree = degree, np.maximum(step(degree), _LEAST_DEGREE)
        degree = prior.posterior_mode(degree) if prior else degree
        if np.abs(degree - former).mean() < tolerance:
            return Estimate(degree, iteration, True)
    return Estimate(degree, max_iterations, False)


def flat_start(graph: Graph) -> Floats:
    """Each node's edges shared evenly among the layers."""
    return graph.at_sides(np.full(graph.shape, 1 / len(graph.layers)))


def log_likelihood(evidence: Evidence, degree: Floats) -> float:
    """The log-likelihood of the aggregate and the observations.

    Off the aggregate log(1 - p) is approximated by -p, which sums in closed form.
    """
    p = cell_priors(evidence, degree)
    _, chance = condition(p * ~evidence.ruled_out, evidence.state, evidence.least, evidence.most)
    cells = np.where(evidence.state == PRESENT, np.log(p), np.log1p(-p) * evidence.seen)
    if evidence.directed:
        out, into = np.split(degree, 2)
        products = out.sum(0) * into.sum(0) - (out * into).sum(0)
    else:
        products = (degree.sum(0) ** 2 - (degree**2).sum(0)) / 2
    products -= (degree[evidence.sides[:, 0]] * degree[evidence.sides[:, 1]]).sum(0)
    off_aggregate = (products / _normaliser(evidence, degree)).sum()
    return float(cells.sum() + np.log(np.maximum(chance, 1e-300)).sum() - off_aggregate)


def estimate(
    evidence: Evidence,
    rng: np.random.Generator,
    restarts: int,
    prior: DegreePrior | None = None,
    tolerance: float = EM_TOLERANCE,
    max_iterations: int = EM_ITERATIONS,
) -> Estimate:
    """Run the EM several times, and give the most probable estimate. It starts flat, and then at random around that."""
    step, flat = Iteration(evidence), flat_start(evidence)
    runs = []
    with progress.task("Fitting the configuration model", restarts) as advance:
        for restart in range(restarts):
            start = flat * rng.uniform(0.5, 1.5, flat.shape) if restart else flat
            run = iterate(step, start, prior, tolerance, max_iterations)
            likelihood = log_likelihood(evidence, run.degree)
            density = likelihood + (prior.log_density(run.degree) if prior else 0)
            runs.append((density, replace(run, log_likelihood=likelihood)))
            advance(1)
    return max(runs, key=lambda scored: scored[0])[1]


def fit_conjunction(
    evidence: Evidence, prior: DegreePrior | None, tolerance: float, max_iterations: int
) -> tuple[Evidence, Floats, Floats, Estimate]:
    """Run the EM under AND.

    It gives the evidence with the likely pairs listed, their reliabilities, the unlisted pairs' part of the degrees,
    and the estimate.
    """
    degree, iterations = evidence.at_sides((evidence.settled == PRESENT) * 1.0) + 0.1, 0
    for _ in range(_ROUNDS):
        listed = evidence.with_pairs(_likely_pairs(evidence, degree))

        def step(degree: Floats, listed: Evidence = listed) -> Floats:
            return listed.at_sides(e_step(listed, degree)) + _unlisted(listed, degree)

        found = iterate(step, degree, prior, tolerance, min(_ITERATIONS, max_iterations - iterations))
        degree, iterations = found.degree, iterations + found.iterations
        if found.iterations == 1 or iterations == max_iterations:
            break
    listed = evidence.with_pairs(_likely_pairs(evidence, degree))
    q, rest = e_step(listed, degree), _unlisted(listed, degree)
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
    return np.maximum(sums, 0) / _normaliser(evidence, degree)


def _likely_pairs(evidence: Evidence, degree: Floats) -> Ints:
    """The keys of the pairs whose prior reaches `FLOOR` in some layer."""
    size, keys = len(evidence.nodes), []
    for out, into, total in zip(degree[:size].T, degree[-size:].T, _normaliser(evidence, degree), strict=True):
        order = np.argsort(-into, kind="stable")
        counts = np.searchsorted(-into[order], -FLOOR * total / np.maximum(out, 1e-30), side="right")
        if counts.sum() > PAIRS_UNDER_AND * (2 - evidence.directed):
            raise InputError(
                Message(
                    "Under AND more than {most:,} pairs of a layer have a prior above {floor}, which is the limit. The "
                    "aggregate alone makes layers look dense: add surveyed nodes, or known degrees with {--degrees}.",
                    most=PAIRS_UNDER_AND,
                    floor=FLOOR,
                )
            )
        source, target = np.repeat(np.arange(size), counts), order[ranges(np.zeros(size, int), counts)]
        keys.append((source * size + target)[source != target if evidence.directed else source < target])
    return np.concatenate(keys)


def degree_prior(evidence: Evidence, strength: float | None, known: pd.DataFrame | None) -> DegreePrior | None:
    """The prior that the user's `strength` and `known` degrees call for, if any.

    `known` has node, layer and degree or, if directed, out_degree and in_degree. A strength alone pulls each node
    toward its aggregate degree, shared out by the layers' frequencies.
    """
    if strength is not None:
        check_range("--prior-strength", strength, 0, 1e9)
    if known is None:
        if not strength:
            return None
        under_and = evidence.rule.unknown_off_aggregate
        mean = evidence.at_sides((evidence.settled == PRESENT) * 1.0 if under_and else frequency_guess(evidence))
        return DegreePrior(mean, np.full(mean.shape, strength))

    columns = ["out_degree", "in_degree"] if evidence.directed else ["degree"]
    if not set(columns) & set(known.columns):
        raise InputError(f"The known degrees need the columns node, layer and {' or '.join(columns)}.")
    node = evidence.node_positions(known["node"].tolist())
    codes, names = known["layer"].factorize()
    layer = np.array([evidence.layer_position(name) for name in names], int)[codes]
    mean = np.full((evidence.n_sides, len(evidence.layers)), np.nan)
    for side, column in enumerate(columns):
        if column in known:
            mean[node + side * len(evidence.nodes), layer] = known[column]
    return DegreePrior(np.nan_to_num(mean), ~np.isnan(mean) * (KNOWN_STRENGTH if strength is None else strength))


def with_known_sizes(evidence: Evidence, labelling: Labelling, degrees: DegreePrior) -> Labelling:
    """Where known degrees account for some dozens of a layer's links, they give its recording rate."""
    known = degrees.strength > 0
    on_record = (evidence.incidence @ ((evidence.state == PRESENT) & labelling.listed) * known).sum(0)
    checked = (evidence.incidence @ ((evidence.state == PRESENT) & ~labelling.listed) * known).sum(0)
    links = (degrees.mean * known).sum(0) - checked
    informed = labelling.estimated & (links > _FEWEST_KNOWN_LINKS)
    rates = labelling.with_rates(np.where(informed, (on_record + 0.5) / np.maximum(links + 1, 1), labelling.rate))
    return replace(rates, given=labelling.given | informed)


def fisher_information(
    degree: Floats,
    fractions: Floats,
    regime: str = "cells",
    aggregation: Aggregation = "or",
    surveyed: Bools | None = None,
) -> Floats:
    """The Fisher information of an undirected network's expected degrees, in the order of `degree.ravel()`.

    Args:
        degree: (nodes, layers) the expected degrees.
        fractions: (layers,) the share of each layer that is observed.
        regime: how those observations arise.
        aggregation: how the layers make the aggregate.
        surveyed: (nodes, layers) the surveys of the regime "nodes".
    """
    nodes, layers = degree.shape
    if degree.size > BOUND_DEGREES or layers > BOUND_LAYERS:
        raise InputError(
            f"The bound is for up to {BOUND_LAYERS} layers and {BOUND_DEGREES:,} degrees (nodes times layers); "
            f"here there are {layers} and {degree.size:,}. Take a part with mux subset."
        )
    degree = np.maximum(degree, _LEAST_BOUNDED_DEGREE)
    total = np.maximum(degree.sum(0) - 1, 1)
    patterns = np.array(list(product((0, 1), repeat=layers)))
    surveys = surveyed if regime == "nodes" and surveyed is not None else None
    designs = [fractions] if surveys is None else list(patterns.astype(float))
    channels = [_channel(patterns, shares, regime, aggregation) for shares in designs]

    information = np.zeros((nodes, layers, nodes, layers))
    for node in range(nodes - 1):
        others = np.arange(node + 1, nodes)
        p = np.minimum(degree[node] * degree[others] / total, _LARGEST_PRIOR)[:, None]
        chance = np.where(patterns, p, 1 - p).prod(2)
        slope = chance[:, :, None] * (patterns - p) / (1 - p)  # by log p
        design = np.zeros(len(others))
        if surveys is not None:
            design = (surveys[node] & surveys[others]) @ 2 ** np.arange(layers)[::-1]
        for at in np.unique(design):
            channel, rows = channels[int(at)], design == at
            moved = channel @ slope[rows]
            pair = (moved / (chance[rows] @ channel.T)[:, :, None]).transpose(0, 2, 1) @ moved
            information[node, :, others[rows]] = information[others[rows], :, node] = pair
            information[others[rows], :, others[rows]] += pair
            information[node, :, node] += pair.sum(0)

    # From log(d_i / sqrt(sum(d) - 1)), in which log p is a plain sum, to the degrees themselves.
    for _ in range(2):
        information = (information / degree - information.sum(2, keepdims=True) / (2 * total)).transpose(2, 3, 0, 1)
    return information.reshape(degree.size, degree.size)


def variance_bound(information: Floats) -> Floats:
    """The diagonal of the inverse `information`. It is infinite for a parameter that is not identified."""
    scale = np.sqrt(np.maximum(np.diag(information), 1e-300))
    values, vectors = np.linalg.eigh(information / scale / scale[:, None])
    identified = values > 1e-10
    bound = vectors[:, identified] ** 2 @ (1 / values[identified]) / scale**2
    return np.where((vectors[:, ~identified] ** 2).sum(1) > 1e-8, np.inf, bound)


def cramer_rao(evidence: Evidence, degree: Floats, rates: Floats | None = None) -> Floats:
    """(nodes, layers) the least variance of an unbiased estimate, at these degrees and this manner of observing."""
    if evidence.directed:
        raise InputError("The Cramér-Rao bound is computed for undirected networks only.")
    labelling = labelling_of(evidence)
    regime, fractions = labelling.regime, evidence.seen.mean(0)
    if evidence.rule.unknown_off_aggregate:
        fractions = evidence.seen.sum(0) / (len(degree) * (len(degree) - 1) / 2)
    elif regime == "links":
        fractions = labelling.rate if rates is None else rates
    information = fisher_information(degree, fractions, regime, evidence.aggregation, evidence.surveyed)
    return variance_bound(information).reshape(degree.shape)


def _channel(patterns: np.ndarray, fractions: Floats, regime: str, aggregation: Aggregation) -> Floats:
    """(outcomes, patterns) the probability of each possible observation of a pair, given its pattern of links."""
    mask_chances = np.where(patterns, fractions, 1 - fractions).prod(1)
    if regime == "edges":
        mask_chances = patterns.all(1) * fractions.mean() + ~patterns.any(1) * (1 - fractions.mean())
    merged = RULES[aggregation].aggregate(patterns.sum(1), len(fractions))
    outcomes: dict[tuple[int, bytes], Floats] = defaultdict(lambda: np.zeros(len(patterns)))
    for (mask, chance), (at, pattern) in product(zip(patterns, mask_chances, strict=True), enumerate(patterns)):
        if chance > 0:
            shown = mask * pattern if regime == "links" else mask * (1 + pattern)
            outcomes[int(merged[at]), shown.tobytes()][at] += chance
    return np.array(list(outcomes.values()))
