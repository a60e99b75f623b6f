from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.frequency import frequency_guess
from mux_graphdb.inference.regime import recording
from mux_graphdb.inference.scores import score
from mux_graphdb.inference.structured import trained
from mux_graphdb.inference.structured.context import Context
from mux_graphdb.inference.structured.features import Features, View
from mux_graphdb.inference.structured.learning import Design, Lessons, Weights
from mux_graphdb.inference.structured.neighbourhood import Neighbourhood
from mux_graphdb.inference.structured.patterns import Patterns
from mux_graphdb.inference.structured.prior import weight_names
from mux_graphdb.model import REGIMES
from mux_graphdb.synthetic.observe import observe
from tests.helpers import all_pairs, multiplex, uneven_layers

TRUTH = uneven_layers(400, 3, 7)


def scores(truth, evidence, model="auto"):
    return score(truth.member[evidence.scored], fit(evidence, FitOptions(model)).reliability[evidence.scored])


def one_layer_each(layer, ends, nodes, directed=False):
    return multiplex(np.eye(layer.max() + 1, dtype=bool)[layer], ends, nodes, directed)


def random_ends(nodes=300, edges=2000):
    return all_pairs(nodes)[np.sort(np.random.default_rng(0).choice(nodes * (nodes - 1) // 2, edges, replace=False))]


@given(st.lists(st.tuples(st.floats(-6, 6), st.sampled_from([-1, -1, 0, 1])), min_size=2, max_size=6), st.floats(-4, 4))
def test_patterns_equal_enumeration(cells, bonus):
    weight, state = (np.array(column) for column in zip(*cells, strict=True))
    assume((state != 0).any())
    patterns = np.array(list(product((0, 1), repeat=len(state))))[1:]
    several = patterns.sum(1) > 1
    mass = np.exp(patterns @ weight + bonus * several) * ((patterns == state) | (state == -1)).all(1)
    found = Patterns(state[None], np.array([1]), np.array([len(state)]))(weight[None], np.array([bonus]))
    np.testing.assert_allclose(found.log_weight[0], np.log(mass.sum()), atol=1e-8)
    np.testing.assert_allclose(found.cells[0], mass @ patterns / mass.sum(), atol=1e-8)
    np.testing.assert_allclose(found.several[0], mass @ several / mass.sum(), atol=1e-8)


@pytest.mark.parametrize(("regime", "rule"), [("cells", "or"), ("links", "or"), ("cells", "sum")])
def test_the_gradient_is_that_of_the_likelihood(regime, rule):
    evidence, rng = observe(uneven_layers(20, 3), 0.5, regime, aggregation=rule), np.random.default_rng(0)
    size, bounds = len(evidence.ends), (evidence.least, evidence.most)
    features = Features(rng.normal(size=(2, size, 3)), rng.normal(size=(size, 1)), rng.normal(size=(size, 1)))
    design = Design(features, evidence.state, *bounds, np.full(evidence.shape, regime == "links"))
    lessons = Lessons(design, Patterns(np.full(evidence.shape, -1), *bounds))

    def at(point):
        return lessons.gradient(Weights(point[:6], point[6:].reshape(3, 2)))

    point = rng.normal(0, 0.3, 12)
    slope = at(point)[1]
    np.testing.assert_allclose(
        [*slope.shared, *slope.layered.ravel()], approx_fprime(point, lambda x: at(x)[0], 1e-3), atol=0.05
    )


def test_common_neighbours_equal_the_square_of_the_adjacency():
    matrix = TRUTH.matrix(np.ones(len(TRUTH.ends))).toarray()
    assert (Neighbourhood(TRUTH, np.random.default_rng(0)).common == (matrix @ matrix)[*TRUTH.ends.T]).all()


def test_the_shipped_prior_is_for_todays_features():
    evidence = observe(uneven_layers(), 0.3)
    thinned, missed = recording(evidence, "cells")
    context = Context(evidence, missed, np.random.default_rng(0))
    names, _ = View(context, evidence.state, thinned).features(np.arange(3))
    assert weight_names(context, names)[:-1] == trained.NAMES


@pytest.mark.parametrize("regime", REGIMES)
def test_it_is_calibrated_and_beats_the_em_and_the_guess(regime):
    evidence = observe(TRUTH, 0.25, regime)
    ours, paper = scores(TRUTH, evidence), scores(TRUTH, evidence, "configuration")
    guess = score(TRUTH.member[evidence.scored], frequency_guess(evidence)[evidence.scored])
    assert ours.log_loss < 0.9 * min(paper.log_loss, guess.log_loss)
    assert ours.ece < 0.03
    for model, found in (("auto", ours), ("configuration", paper)):
        assert fit(evidence, FitOptions(model)).run.expected_error == pytest.approx(1 - found.accuracy, abs=0.03)


@pytest.mark.parametrize("regime", REGIMES)
def test_random_layers_get_no_claim_of_skill(regime):
    truth = replace(TRUTH, member=np.random.default_rng(0).permutation(TRUTH.member))
    evidence = observe(truth, 0.3, regime)
    guess = score(truth.member[evidence.scored], frequency_guess(evidence)[evidence.scored])
    assert scores(truth, evidence).log_loss < 1.02 * guess.log_loss
    assert any("too thin" in note for note in fit(evidence, FitOptions()).run.notes)


@pytest.mark.parametrize("kind", ["weight", "category", "number", "position"])
def test_what_the_user_knows_is_used(kind):
    ends, place = random_ends(), np.random.default_rng(1).random((300, 2))
    group, weight = (place[:, 0] * 4).astype(int), np.random.default_rng(2).lognormal(size=len(ends))
    layer, known = {
        "weight": (weight > 1, {"weight": weight}),
        "category": (np.equal(*group[ends].T), {"attributes": pd.DataFrame({"team": group.astype(str)})}),
        "number": (np.ptp(place[ends, 0], axis=1) > 0.3, {"attributes": pd.DataFrame({"age": place[:, 0]})}),
        "position": (
            np.hypot(*np.ptp(place[ends], axis=1).T) > 0.5,
            {"attributes": pd.DataFrame(place, columns=["x", "y"])},
        ),
    }[kind]
    truth = one_layer_each(layer.astype(int), ends, 300)
    evidence = observe(truth, 0.25, "edges")
    assert scores(truth, evidence).accuracy < 0.8
    assert scores(truth, replace(evidence, **known)).accuracy > 0.93


def test_the_order_of_layers_is_used():
    start = np.random.default_rng(0).integers(-2, 30, 700)
    since = np.arange(30) - start[:, None]
    truth = multiplex((since >= 0) & (since < 3), random_ends(edges=700), 300)
    evidence = observe(truth, 0.3)
    assert scores(truth, replace(evidence, ordered=True)).log_loss < 0.93 * scores(truth, evidence).log_loss


def test_reciprocity_is_evidence():
    half = random_ends(edges=1000)
    ends, layer = np.vstack([half, half[:, ::-1]]), np.tile(np.random.default_rng(1).integers(2, size=1000), 2)
    order = np.lexsort(ends.T[::-1])
    truth = one_layer_each(layer[order], ends[order], 300, directed=True)
    assert scores(truth, observe(truth, 0.5, "edges")).accuracy > 0.72  # half are given away, and half are a toss
