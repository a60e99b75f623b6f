"""Fit the structured model's prior on generated networks. Run it after any change to the features.

python scripts/train_prior.py

Each network is hidden in some way, and the weights that best predict its true cells are found. A Gaussian whose mean
is linear in the network's descriptors is then fitted to those weights by EM, and written to `trained.py`.
"""

import importlib
import textwrap
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from training_networks import KINDS, log_uniform, training_network

from mux_graphdb.inference.regime import recording
from mux_graphdb.inference.structured import trained
from mux_graphdb.inference.structured.context import Context
from mux_graphdb.inference.structured.features import View
from mux_graphdb.inference.structured.learning import Design, Lessons, learn
from mux_graphdb.inference.structured.patterns import Patterns
from mux_graphdb.inference.structured.prior import descriptors, priors, weight_names
from mux_graphdb.model import REGIMES, UNKNOWN
from mux_graphdb.synthetic.observe import observe

NETWORKS = 960
ROUNDS = 2  # the second one measures the likelihoods around the first one's answer
EDGES = 2500


def measure(seed):
    """One network's names of weights, descriptors, and its likelihood of the weights as a Gaussian's two moments."""
    importlib.reload(trained)
    rng, truth, regime = np.random.default_rng(seed), training_network(seed), REGIMES[seed // len(KINDS) % len(REGIMES)]
    evidence = observe(truth, log_uniform(rng, 0.03, 0.5), regime, seed)
    thinned, missed = recording(evidence, regime)
    state, rows = evidence.state, np.flatnonzero((evidence.settled == UNKNOWN).any(1))
    if regime == "links":  # an edge that shows no link is no fair sample of the edges
        hidden = rng.random(len(state)) < 0.3
        state, thinned, rows = np.where(hidden[:, None], UNKNOWN, state), thinned & ~hidden, np.flatnonzero(hidden)
    rows = rng.permutation(rows)[:EDGES]
    with threadpool_limits(1):
        context = Context(evidence, missed, rng)
        view = View(context, state, thinned)
        names, features = view.features(rows)
        bounds, member = (evidence.least[rows], evidence.most[rows]), truth.member[rows]
        design = Design(features, member.astype(np.int8), *bounds, np.zeros_like(member))
        lessons, prior = Lessons(design, Patterns(state[rows], *bounds)), priors(view, names)[0]
        weights = learn(lessons, prior).mean
        precision = lessons.information(weights)[0]
        shift = precision @ weights.shared + np.linalg.solve(prior.covariance, weights.shared - prior.mean.shared)
    return weight_names(context, names)[:-1], descriptors(view), precision[:-1, :-1], shift[:-1]


def fit_gaussian(kinds, precisions, shifts):
    size = shifts.shape[1]
    mean, covariance = np.zeros((size, kinds.shape[1])), np.eye(size) * 0.1
    for _ in range(60):
        inverse = np.linalg.inv(covariance)
        doubt = np.linalg.inv(precisions + inverse)
        weights = np.einsum("nij,nj->ni", doubt, shifts + kinds @ mean.T @ inverse)
        mean = np.linalg.solve(kinds.T @ kinds + np.diag([0.0, *[2.0] * (kinds.shape[1] - 1)]), kinds.T @ weights).T
        covariance = np.cov((weights - kinds @ mean.T).T) + doubt.mean(0)
    return mean, covariance


def write(names, mean, covariance):
    def table(rows):
        return "\n".join(textwrap.fill(" ".join(f"{value:.4g}" for value in row), 116) for row in rows)

    Path(trained.__file__).write_text(
        '"""The prior of the weights. Written by scripts/train_prior.py, from generated networks alone."""\n\n'
        + "NAMES = [\n"
        + "".join(f'    "{name}",\n' for name in names)
        + f']\n\n# (weights, descriptors)\nMEAN = """\n{table(mean)}\n"""\n\n'
        + "# The lower triangle, row by row, of the covariance's Cholesky factor\n"
        + f'ROOT = """\n{table([np.linalg.cholesky(covariance)[np.tril_indices(len(names))]])}\n"""\n'
    )


if __name__ == "__main__":
    write([], np.zeros((0, 0)), np.zeros((0, 0)))  # the former prior has no say in the new one
    for _ in range(ROUNDS):
        with ProcessPoolExecutor() as pool:
            names, *measured = zip(*pool.map(measure, range(NETWORKS), chunksize=5), strict=True)
        write(names[0], *fit_gaussian(*map(np.array, measured)))
