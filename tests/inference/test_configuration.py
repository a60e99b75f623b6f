from itertools import product

import numpy as np
import pytest

from mux_graphdb import observe
from mux_graphdb.inference import configuration
from mux_graphdb.limits import EM_ITERATIONS, EM_TOLERANCE
from tests.dense_em import dense_em, dense_problem
from tests.helpers import REGIMES, all_pairs, multiplex, uneven_layers


def test_e_step_equals_enumeration_of_whole_networks():
    truth = multiplex(np.array([[1, 0], [1, 1], [0, 0], [0, 1], [1, 0], [0, 1]], bool), all_pairs(4), 4)
    evidence = observe(truth, 0.3, seed=1)
    assert 0 < evidence.seen.sum() < evidence.seen.size
    degree = np.random.default_rng(0).uniform(0.8, 1.6, (4, 2))
    p = degree[evidence.ends[:, 0]] * degree[evidence.ends[:, 1]] / (degree.sum(0) - 1)
    networks = np.array(list(product((0, 1), repeat=p.size))).reshape(-1, *p.shape)
    fits = networks.any(2).all(1) & ((networks == evidence.state) | ~evidence.seen).all((1, 2))
    weight = np.where(networks, p, 1 - p).prod((1, 2)) * fits
    expected = np.tensordot(weight, networks, 1) / weight.sum()
    np.testing.assert_allclose(configuration.e_step(evidence, degree), expected, atol=1e-10)


@pytest.mark.parametrize("layers", [2, 3, 6])
@pytest.mark.parametrize("regime", REGIMES)
def test_em_equals_the_dense_transcription(layers, regime):
    evidence = observe(uneven_layers(40, layers), 0.3, regime)
    start = np.random.default_rng(1).uniform(0.5, 4, (40, layers))
    ours = configuration.iterate(configuration.Iteration(evidence), start, None, EM_TOLERANCE, EM_ITERATIONS)
    degree, q, iterations = dense_em(*dense_problem(evidence), start.T, EM_TOLERANCE)
    assert ours.iterations == iterations
    np.testing.assert_allclose(ours.degree, degree.T, atol=1e-6)
    np.testing.assert_allclose(configuration.e_step(evidence, ours.degree), q[:, *evidence.ends.T].T, atol=0.02)


def test_restarts_never_end_below_the_flat_start():
    evidence = observe(uneven_layers(80, 3), 0.03)
    flat, best = (configuration.estimate(evidence, np.random.default_rng(0), restarts) for restarts in (1, 8))
    assert configuration.log_likelihood(evidence, best.degree) > configuration.log_likelihood(evidence, flat.degree)


def test_an_empty_layer_and_a_hub_keep_priors_inside_the_unit_interval():
    evidence = observe(uneven_layers(20), 0.2)
    degree = np.column_stack([np.zeros(20), np.r_[500.0, 500.0, np.ones(18)]])
    p = configuration.cell_priors(evidence, degree)
    assert ((p > 0) & (p < 1)).all()
