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
from mux_graphdb.inference.scores import score
from mux_graphdb.inference.structured.likelihood import EdgeRows, TrainingRows, Weights
from mux_graphdb.inference.structured.neighbourhood import Neighbourhood
from mux_graphdb.inference.structured.patterns import Patterns, PatternScores, chance_of
from mux_graphdb.inference.structured.perceptron import Perceptron
from mux_graphdb.synthetic.observe import observe
from tests.helpers import REGIMES, all_pairs, multiplex, uneven_layers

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


@given(st.lists(st.tuples(st.floats(-4, 4), st.sampled_from([-1, -1, 0, 1])), min_size=3, max_size=5), st.floats(0, 2))
def test_weak_and_strong_ties_with_recording_equal_enumeration(cells, spread):
    weight, state = (np.array(column) for column in zip(*cells, strict=True))
    assume((state != 0).any())
    patterns, recording = np.array(list(product((0, 1), repeat=len(state))))[1:], np.where(state == 1, -1.2, -0.4)
    mass = 0
    for share, strength in ((2 / 3, -0.7), (1 / 3, 1.4)):
        part = np.exp(patterns @ (weight + strength * spread) + 0.5 * (patterns.sum(1) > 1))
        mass += share * part / part.sum()
    mass *= np.exp(patterns @ recording) * ((patterns == state) | (state == -1)).all(1)
    agreeing, possible = (Patterns(row[None], np.array([1]), np.array([len(state)])) for row in (state, state * 0 - 1))
    found = chance_of(agreeing, possible, PatternScores(weight[None], np.array([0.5]), np.array([spread])), recording)
    np.testing.assert_allclose(found.log[0], np.log(mass.sum()), atol=1e-8)
    np.testing.assert_allclose(found.cells[0], mass @ patterns / mass.sum(), atol=1e-8)


@pytest.mark.parametrize(("regime", "rule"), [("cells", "or"), ("links", "or"), ("nodes", "or"), ("cells", "sum")])
def test_the_gradient_is_that_of_the_likelihood(regime, rule):
    evidence, rng = observe(uneven_layers(20, 3), 0.5, regime, aggregation=rule), np.random.default_rng(0)
    size, bounds = len(evidence.ends), (evidence.least, evidence.most)
    numbers = (rng.normal(size=(size, *shape)) for shape in ((3,), (), (), (3, 2), (2,), (2,)))
    rows = EdgeRows(*numbers, evidence.state, *bounds, np.full(evidence.shape, float(regime == "links")))
    visible = Patterns(np.where([True, False, False], evidence.state, -1), *bounds) if regime == "nodes" else None
    other_edge = PatternScores(rng.normal(size=(size, 3)), np.zeros(size), np.ones(size))
    training = TrainingRows(rows, visible, rng.uniform(0.5, 1.5, size), other_edge)
    weights = Weights(*(rng.normal(0, 0.3, shape) for shape in (2, (2, 3), 1, 3, (3, 2))))
    numeric = approx_fprime(weights.flat(), lambda flat: training.gradient(weights.shaped(flat))[0], 1e-3)
    np.testing.assert_allclose(training.gradient(weights)[1].flat(), numeric, atol=0.05)


def test_the_perceptron_takes_layers_in_any_order():
    rng = np.random.default_rng(0)
    shapes = (1, 4), (1, 4), (4, 6), (1, 6), (6, 5), (6, 5), (1, 5), (5, 2), (1, 2)
    model, inputs = Perceptron(*(rng.normal(size=shape) for shape in shapes)), rng.normal(size=(7, 3, 4))
    importance, order = np.array([0.5, 0.3, 0.2]), [2, 0, 1]
    np.testing.assert_allclose(model(inputs[:, order], importance[order]), model(inputs, importance)[:, order])


def test_a_budget_on_similar_edges_does_not_give_away_which_edges_are_labelled(monkeypatch):
    monkeypatch.setattr("mux_graphdb.inference.structured.neighbourhood._COMPARISONS", 1)
    near, order = Neighbourhood(TRUTH), np.random.default_rng(0).random(400)
    labelled = np.random.default_rng(1).random(len(TRUTH.ends)) < 0.5

    def companions_of(edge, is_labelled):
        mine, theirs = near.companions(np.where(np.arange(len(labelled)) == edge, is_labelled, labelled), order)
        return sorted(theirs[mine // 2 == edge])

    assert all(companions_of(edge, True) == companions_of(edge, False) for edge in range(0, len(labelled), 200))


def test_common_neighbours_equal_the_square_of_the_adjacency():
    matrix = TRUTH.matrix(np.ones(len(TRUTH.ends))).toarray()
    assert (Neighbourhood(TRUTH).common == (matrix @ matrix)[*TRUTH.ends.T]).all()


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


def with_attributes(shape):
    """Layers that follow two attributes of the edges in some shape, with a tenth of the values missing."""
    ends, rng = random_ends(), np.random.default_rng(3)
    first, second = rng.lognormal(size=len(ends)), rng.normal(size=len(ends))
    layer = {
        "threshold": first > 2,
        "band": (first > 0.6) & (first < 1.5),
        "crossed": (first > 1) != (second > 0),
        "category": (first * 10).astype(int) % 3 == 0,
    }[shape]
    given = pd.DataFrame({"first": first, "second": second})
    if shape == "category":
        given["first"] = (first * 10).astype(int).astype(str)
    given["first"] = given["first"].mask(rng.random(len(ends)) < 0.1)
    return one_layer_each(layer.astype(int), ends, 300), given


@pytest.mark.parametrize("shape", ["threshold", "band", "crossed", "category"])
def test_edge_attributes_are_learned_in_any_shape(shape):
    truth, given = with_attributes(shape)
    evidence = observe(truth, 0.25, "edges")
    assert scores(truth, evidence).accuracy < 0.78
    assert scores(truth, replace(evidence, edge_attributes=given)).accuracy > 0.88


def test_attributes_that_say_nothing_cost_nothing():
    evidence, rng = observe(TRUTH, 0.25, "edges"), np.random.default_rng(0)
    noise = pd.DataFrame(rng.normal(size=(len(TRUTH.ends), 6))).assign(kind=rng.choice([*"abcd"], len(TRUTH.ends)))
    assert scores(TRUTH, replace(evidence, edge_attributes=noise)).log_loss < 1.01 * scores(TRUTH, evidence).log_loss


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
