"""Fit the structured model's prior, and write it to `trained.py`. Run it after any change to the features.

python scripts/train_prior.py FOLDER

FOLDER holds the real networks to train on, as source,target,layer tables; docs/models.md names them. There are three
steps: the perceptron of the recording rates, that of the scores, and the Gaussian of the weights that each network then
learns for itself. They take about ten minutes on two cores.
"""

import sys
import textwrap
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from descent import descend, untrained
from scipy.special import logit
from threadpoolctl import threadpool_limits
from training_cases import WAYS, labelled, network_of, uneven_shares

from mux_graphdb.inference.labelling import labelling_of
from mux_graphdb.inference.structured import prior, rates, trained
from mux_graphdb.inference.structured.context import BaseRates, Context
from mux_graphdb.inference.structured.features import View
from mux_graphdb.inference.structured.folds import fold_unit, split
from mux_graphdb.inference.structured.likelihood import TrainingRows
from mux_graphdb.inference.structured.neighbourhood import Neighbourhood
from mux_graphdb.inference.structured.patterns import Patterns, chance_of
from mux_graphdb.inference.structured.posterior import learn
from mux_graphdb.inference.structured.training import FOLDS, describe_edges
from mux_graphdb.model import UNKNOWN
from mux_graphdb.synthetic.observe import observe

NETWORKS = 2000  # for the perceptrons
FRESH_NETWORKS = 700  # for the Gaussian, which must see how the scores fare on cases that they were not fitted on
DESCRIPTOR_NOISE = 0.3  # in standard deviations; it keeps the perceptron from recognising the few real networks


def cases_of(paths, seed):
    """One network's cases for the rates and for the scores, each a dict of arrays with a row per example."""
    rng, truth = np.random.default_rng([seed, 2]), network_of(seed, paths)
    near, chances = Neighbourhood(truth), np.array(list(WAYS.values())) / sum(WAYS.values())
    for_scores = [score_case(rng, truth, way, near) for way in rng.choice(list(WAYS), 3, p=chances)]
    for_rates = [rate_case(rng, truth, near) for _ in range(8)]
    return [case for case in for_rates if case], [case for case in for_scores if case]


def rate_case(rng, truth, near):
    shares = uneven_shares(rng, len(truth.layers))
    if len(shares) <= 4 and rng.random() < 0.05:  # a layer for "the rest", of which nobody kept labels
        shares[rng.integers(len(shares))] = 0
    evidence = observe(truth, shares, "links", int(rng.integers(2**31)))
    if not evidence.seen.any():
        return None
    labelling = labelling_of(evidence)
    wanted = logit((evidence.seen.sum(0) + 0.5) / (truth.member.sum(0) + 1)) - rates.start_of(evidence, labelling)
    return {"inputs": rates.describe_list(evidence, labelling, near)[None], "wanted": wanted[None]}


def score_case(rng, truth, way, near):
    """Some edges of one fold and some that are to be inferred, since the fit will score both kinds."""
    evidence, coverage = labelled(rng, truth, way, near)
    if not evidence.seen.any():
        return None
    labelling = labelling_of(evidence, None if coverage is None else dict(zip(truth.layers, coverage, strict=True)))
    base = BaseRates.of(evidence, labelling)
    hidden = next(split(evidence, fold_unit(evidence, labelling, FOLDS, 0), FOLDS, int(rng.integers(2**31)))).hidden
    view, count = View(Context(evidence, near), base, hidden), int(500 / len(truth.layers) ** 0.6)
    in_fold = (hidden & (evidence.seen | labelling.listed)).any(1)
    unlabelled = ~in_fold & (evidence.settled == UNKNOWN).any(1)
    edges = np.append(
        rng.permutation(np.flatnonzero(in_fold))[: count // 3], rng.permutation(np.flatnonzero(unlabelled))
    )
    edges = edges[:count]
    return {
        "inputs": prior.inputs(view.features(edges), prior.describe(view)).astype(np.float16),
        "log_odds": np.tile(np.log(base.odds), (len(edges), 1)),
        "importance": np.tile(base.share / base.share.sum(), (len(edges), 1)).astype(np.float32),
        "recording": np.log(np.where(hidden | evidence.seen, 1, labelling.missed)[edges]),
        "state": view.state[edges],
        "truth": truth.member[edges].astype(np.int8),
    }


def rate_batch(model, rows, rng):
    """The loss is the negative log density of a Gaussian with the first output's mean and the second's log spread."""

    def loss(outputs):
        narrowness = np.exp(-outputs[:, :, 1])
        miss = (outputs[:, :, 0] - rows["wanted"]) * narrowness
        return (miss**2 / 2 + outputs[:, :, 1]).mean(), np.stack([miss * narrowness, 1 - miss**2], 2) / miss.size

    return rows["inputs"], np.full(rows["wanted"].shape, 1 / rows["wanted"].shape[1], np.float32), loss


def score_batch(model, rows, rng):
    """The loss is the negative log chance of the true pattern, given the edge's own labels."""
    (edges, layers), importance = rows["truth"].shape, rows["importance"]
    states = rows["truth"], rows["state"], np.full((edges, layers), UNKNOWN)
    true, visible, possible = (Patterns(state, np.ones(edges, int), np.full(edges, layers)) for state in states)

    def loss(outputs):
        scores = prior.as_scores(outputs, importance)
        scores = scores._replace(cells=scores.cells + rows["log_odds"])
        whole, given = (chance_of(patterns, possible, scores, rows["recording"]) for patterns in (true, visible))
        cells, bonus, spread = (part - all_ for part, all_ in zip(given.slopes, whole.slopes, strict=True))
        slopes = np.stack([cells, bonus[:, None] * importance, spread[:, None] * importance], 2)
        return (given.log - whole.log).sum() / cells.size, slopes / cells.size

    inputs, last = rows["inputs"].astype(np.float32), -prior.NETWORK_DESCRIPTORS
    inputs[:, :, last:] += DESCRIPTOR_NOISE * model.scale[:, last:] * rng.standard_normal((edges, 1, -last))
    return inputs, importance, loss


def fit_perceptron(cases, units, outputs, steps, batch, cells):
    """Examples with the same number of layers are stacked, and each step takes about `cells` from three stacks."""
    rng, by_layers = np.random.default_rng(0), {}
    for case in cases:
        by_layers.setdefault(case["inputs"].shape[1], []).append(case)
    stacks = [{key: np.concatenate([case[key] for case in same]) for key in same[0]} for same in by_layers.values()]
    chances = np.array([len(same) for same in by_layers.values()]) / len(cases)
    sample = np.vstack([case["inputs"][:5, 0] for case in cases]).astype(np.float32)
    model = untrained(rng, sample, units, outputs)

    def next_batches():
        for at in rng.choice(len(stacks), 3, p=chances):
            count, layers, _ = stacks[at]["inputs"].shape
            chosen = rng.integers(count, size=cells // layers)
            yield batch(model, {key: values[chosen] for key, values in stacks[at].items()}, rng)

    return descend(model, next_batches, steps).arrays()


def weights_likelihood(paths, seed):
    """How well each value of the shared weights would foretell one network's true cells, as a Gaussian's moments."""
    rng, truth = np.random.default_rng([seed, 2]), network_of(seed, paths)
    near = Neighbourhood(truth)
    evidence, _ = labelled(rng, truth, rng.choice(["edges", "edges", "cells", "nodes", "respondents", "region"]), near)
    labelling = labelling_of(evidence)
    if not evidence.seen.any() or labelling.listed.any():
        return None
    view = View(Context(evidence, near), BaseRates.of(evidence, labelling), np.zeros(evidence.shape, bool))
    edges = rng.permutation(np.flatnonzero((evidence.settled == UNKNOWN).any(1)))[:2000]
    rows = describe_edges(view, prior.describe(view), edges)
    training = TrainingRows(replace(rows, state=truth.member[edges].astype(np.int8)), rows.patterns, np.ones(len(rows)))
    vague = prior.weight_prior(rows, rates.known_rates(labelling))
    posterior = learn(training, vague)
    size = len(vague.shared) - 1  # the last is the share of wrong labels, and the truth has none
    root = posterior.blocks[0][1][:size]
    precision = np.linalg.inv(root @ root.T)
    return precision - np.linalg.inv(vague.shared[:size, :size]), precision @ posterior.mean.flat()[:size]


def fit_gaussian(precisions, shifts):
    """The mean and the root of the covariance of the networks' weights, by EM."""
    size = shifts.shape[1]
    mean, covariance = np.zeros(size), np.eye(size) * 0.01
    for _ in range(40):
        inverse = np.linalg.inv(covariance)
        doubt = np.linalg.inv(precisions + inverse)
        weights = np.einsum("nij,nj->ni", doubt, shifts + inverse @ mean)
        mean, covariance = weights.mean(0), np.cov(weights.T) + doubt.mean(0)
    return [mean[None], np.linalg.cholesky(covariance)]


def as_text(matrices):
    paragraphs = (" ".join([str(len(matrix)), *(f"{value:.3g}" for value in matrix.ravel())]) for matrix in matrices)
    return "\n\n".join(textwrap.fill(paragraph, 120, break_on_hyphens=False) for paragraph in paragraphs)


def in_parallel(function, paths, seeds):
    with ProcessPoolExecutor(mp_context=get_context("fork")) as pool:
        return [found for found in pool.map(partial(function, paths), seeds, chunksize=5) if found]


def main(folder):
    paths = sorted(Path(folder).glob("*.csv"))
    if not paths:
        sys.exit(f"{folder} holds no networks.")
    for_rates, for_scores = zip(*in_parallel(cases_of, paths, range(NETWORKS)), strict=True)
    for_rates, for_scores = ([case for cases in kind for case in cases] for kind in (for_rates, for_scores))
    trained.RATES = as_text(fit_perceptron(for_rates, (24, 16), 2, 8000, rate_batch, 140))
    trained.SCORES = as_text(fit_perceptron(for_scores, (48, 32), 3, 24_000, score_batch, 700))
    # The workers are forked, so they see the new scores, and no former Gaussian has a say in the new one.
    trained.WEIGHTS = ""
    measured = in_parallel(weights_likelihood, paths, range(NETWORKS, NETWORKS + FRESH_NETWORKS))
    trained.WEIGHTS = as_text(fit_gaussian(*map(np.array, zip(*measured, strict=True))))
    about = '"""Fitted numbers. Written by scripts/train_prior.py; docs/models.md credits the data."""\n'
    parts = [f'\n{name} = """\n{getattr(trained, name)}\n"""\n' for name in ("RATES", "SCORES", "WEIGHTS")]
    Path(trained.__file__).write_text(about + "".join(parts))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1])
