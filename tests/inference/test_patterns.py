"""The joint distribution of an edge's layers, against enumeration."""

from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.special import expit

from mux_graphdb.inference.conditioning import posterior
from mux_graphdb.inference.uncertainty import LatentClasses, PatternModel, learn_classes
from mux_graphdb.network.evidence import settle


def enumerated(classes, chance, state, least, most):
    """All patterns of one edge, and the chance that the chain gives to each."""
    every = np.array(list(product((False, True), repeat=len(chance)))).T
    count, found = every.shape[1], np.ones(every.shape[1])
    copies = [np.repeat(np.asarray(values)[..., None], count, -1) for values in (chance, state, least, most)]
    for links, given_earlier in zip(every, PatternModel(classes, *copies).in_turn(every), strict=True):
        found *= np.where(links, given_earlier, 1 - given_earlier)
    return every, found


@given(st.integers(0, 10**6), st.integers(2, 6), st.sampled_from(["or", "sum", "and", "one"]), st.floats(-9, 2))
def test_each_cell_keeps_its_chance_and_each_pattern_its_bounds(seed, layers, rule, level):
    rng = np.random.default_rng(seed)
    count = rng.integers(1, layers)
    least, most = {"or": (1, layers), "sum": (count, count), "and": (0, layers - 1), "one": (1, 1)}[rule]
    state = rng.choice([-1, -1, -1, 0, 1], (1, layers))
    assume((state == 1).sum() <= most and (state != 0).sum() >= least)
    bounds = np.array([least]), np.array([most])
    state = settle(state, *bounds)
    chance = posterior(expit(rng.normal(level, 2, (1, layers))), state, *bounds)[0]
    classes = LatentClasses(rng.normal(size=3), rng.normal(0, 1.5, (layers, 3)))
    every, found = enumerated(classes, chance, state[0], least, most)
    links = every | (state.T == 1)
    assert found[(links.sum(0) < least) | (links.sum(0) > most)].sum() < 1e-9
    np.testing.assert_allclose(links @ found, chance, atol=1e-3)


def test_raking_keeps_the_odds_ratios_of_the_classes():
    rng = np.random.default_rng(0)
    classes = LatentClasses(rng.normal(size=2), rng.normal(0, 1.5, (3, 2)))
    every, found = enumerated(classes, np.array([0.8, 0.3, 0.4]), np.full(3, -1), 1, 3)
    plain = np.exp(classes.weights + every.T @ classes.lifts).sum(1)

    def odds_ratio(chances):
        """Of the last two layers, on edges that are in the first."""
        return chances[4] * chances[7] / (chances[5] * chances[6])

    assert abs(np.log(odds_ratio(plain))) > 0.1
    assert odds_ratio(found) == pytest.approx(odds_ratio(plain), rel=1e-4)


@pytest.mark.parametrize("known_share", [1, 0.7])
def test_classes_are_learned_from_whole_edges_and_from_single_cells(known_share):
    rng = np.random.default_rng(0)
    kind = rng.random(3000) < 0.5
    links = rng.random((4, 3000)) < np.where(kind == np.array([[True], [True], [False], [False]]), 0.85, 0.05)
    links = links[:, links.any(0)]
    known = rng.random(links.shape) < known_share
    classes = learn_classes(links & known, known, np.zeros((1, *links.shape)))
    every, found = enumerated(classes, links.mean(1), np.full(4, -1), 1, 4)
    np.testing.assert_allclose(every * found @ every.T, links * 1.0 @ links.T / links.shape[1], atol=0.025)


def test_what_the_inputs_predict_is_not_learned_again():
    rng = np.random.default_rng(0)
    strength = np.repeat(rng.normal(0, 2, (1, 4000)), 3, 0)
    links = rng.random(strength.shape) < expit(strength)

    def all_three(inputs):
        classes = learn_classes(links, np.ones_like(links), inputs[None])
        return enumerated(classes, np.full(3, 4 / 7), np.full(3, -1), 1, 3)[1][-1]

    assert all_three(strength) == pytest.approx(1 / 7, abs=0.015)
    assert all_three(0 * strength) > 0.18
