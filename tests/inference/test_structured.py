import runpy
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from scipy.special import expit

import mux_graphdb
from mux_graphdb import ConvergenceWarning, generate, observe
from mux_graphdb.inference.conditioning import chances, meet_counts
from mux_graphdb.inference.evaluation import score
from mux_graphdb.inference.labelling import frequency_guess
from mux_graphdb.inference.structured.correction import HeldOutLabels
from mux_graphdb.inference.structured.label_features import LabelFeatures
from mux_graphdb.inference.structured.neural_network import shipped_network
from mux_graphdb.inference.structured.topology import IncidentLabels, Neighbourhoods, Topology
from tests.helpers import REGIMES, ROOT, all_pairs, multiplex, uneven_layers

TRUTH = uneven_layers(400, 3, 7)


def scores(truth, evidence, model="auto"):
    return score(
        truth.member[evidence.scored], mux_graphdb.reconstruct(evidence, model=model).fit.reliability[evidence.scored]
    )


def one_layer_each(layer, ends, nodes, directed=False):
    return multiplex(np.eye(layer.max() + 1, dtype=bool)[layer], ends, nodes, directed)


def random_ends(nodes=300, edges=2000):
    return all_pairs(nodes)[np.sort(np.random.default_rng(0).choice(nodes * (nodes - 1) // 2, edges, replace=False))]


@given(st.lists(st.tuples(st.floats(-6, 6), st.sampled_from([-1, -1, 0, 1])), min_size=2, max_size=6))
def test_chances_equal_enumeration(cells):
    score, state = (np.array(column) for column in zip(*cells, strict=True))
    assume((state != 0).any())
    patterns = np.array(list(product((0, 1), repeat=len(state))))[1:]
    mass = np.exp(patterns @ score) * ((patterns == state) | (state == -1)).all(1)
    found = chances(np, score[:, None], (state[:, None] == 1) * 1.0, (state[:, None] == -1) * 1.0)
    np.testing.assert_allclose(found[:, 0], mass @ patterns / mass.sum(), atol=1e-8)


@given(st.lists(st.floats(-18, 18), min_size=2, max_size=8), st.integers(0, 6))
def test_counts_are_met_by_one_shift(log_odds, count):
    count = 1 + count % (len(log_odds) - 1)
    found = meet_counts(expit(np.array([log_odds])), np.array([count]))[0]
    assert found.sum() == pytest.approx(count, abs=1e-6)
    assert (np.diff(found[np.argsort(log_odds)]) >= -1e-12).all()


def test_the_corrections_gradient_is_that_of_its_likelihood():
    rng = np.random.default_rng(0)
    state, links, listed = rng.choice([-1, -1, -1, 1], (3, 12)), rng.random((3, 12)) < 0.4, np.arange(12) < 5
    free = state == -1
    held = HeldOutLabels(state == 1, free * 1.0, links * 1.0, free * ~listed * 0.7, free & listed, rng.random(12))
    score, recording = rng.normal(size=(3, 12)), rng.uniform(0.1, 1, (3, 1))
    numeric = approx_fprime(score.ravel(), lambda flat: held.loss(flat.reshape(3, 12), recording)[0], 1e-7)
    np.testing.assert_allclose(held.loss(score, recording)[1].ravel(), numeric, atol=1e-4)


TRAINED = np.load(ROOT / "mux_graphdb" / "inference" / "structured" / "trained.npz")["probe: scores"]


def probed(network):
    return network(runpy.run_path(ROOT / "scripts" / "training" / "probe.py")["probe"]()).cells["score"]


def test_the_shipped_network_gives_what_the_trained_one_gave():
    np.testing.assert_allclose(probed(shipped_network()), TRAINED, atol=5e-3)


@pytest.mark.parametrize("kind", ["end", "cell", "edge", "layer"])
def test_weights_are_bound_to_their_inputs_by_name(kind):
    network = shipped_network()
    names, matrix = network.names[kind], network.first[kind]
    swapped = replace(network, names=network.names | {kind: names[::-1]})
    assert np.abs(probed(swapped) - TRAINED).max() > 0.1
    columns = [*reversed(range(len(names))), *range(len(names), matrix.shape[1])]
    np.testing.assert_allclose(
        probed(replace(swapped, first=network.first | {kind: matrix[:, columns]})), TRAINED, atol=5e-3
    )
    with pytest.raises(KeyError, match="renamed"):
        probed(replace(network, names=network.names | {kind: ["renamed", *names[1:]]}))


def test_the_network_takes_layers_in_any_order_and_edges_in_any_blocks():
    evidence, order, unknown = observe(TRUTH, [0.1, 0.3, 0.5]), [2, 0, 1], np.full(3, np.nan)
    turned, network = replace(evidence, state=evidence.state[:, order]), shipped_network()
    whole = network(LabelFeatures(Topology(evidence, 10**9), evidence, unknown)).cells["score"]
    np.testing.assert_allclose(
        network(LabelFeatures(Topology(turned, 1000), turned, unknown)).cells["score"], whole[order], atol=5e-3
    )


def test_a_budget_on_similar_edges_does_not_give_away_which_edges_are_labelled():
    around, labelled = Neighbourhoods(TRUTH), np.random.default_rng(1).random(len(TRUTH.ends)) < 0.5

    def compared_with(edge, is_labelled):
        incident = IncidentLabels(around, np.where(np.arange(len(labelled)) == edge, is_labelled, labelled))
        incident.cap = 3
        return incident.of(around.pairs(TRUTH.ends[[edge]])).indices.tolist()

    for edge in range(0, len(labelled), 200):
        assert compared_with(edge, True) == compared_with(edge, False) != []


def test_common_neighbours_of_any_pair_equal_the_square_of_the_adjacency():
    matrix, pairs = TRUTH.matrix(np.ones(len(TRUTH.ends))).toarray(), all_pairs(400)[::7]
    assert (Neighbourhoods(TRUTH).pairs(pairs).common == (matrix @ matrix)[*pairs.T]).all()


def test_convergence_is_measured():
    evidence = observe(TRUTH, 0.25)
    assert mux_graphdb.reconstruct(evidence).fit.run.converged
    with pytest.warns(ConvergenceWarning, match="after 1 iterations"):
        assert not mux_graphdb.reconstruct(evidence, max_iterations=1).fit.run.converged


@pytest.mark.parametrize("regime", REGIMES)
def test_it_is_calibrated_and_beats_the_em_and_the_guess(regime):
    evidence = observe(TRUTH, 0.25, regime)
    ours, paper = scores(TRUTH, evidence), scores(TRUTH, evidence, "configuration")
    guess = score(TRUTH.member[evidence.scored], frequency_guess(evidence)[evidence.scored])
    assert ours.log_loss < 0.9 * min(paper.log_loss, guess.log_loss)
    assert ours.ece < 0.03
    for model, found in (("auto", ours), ("configuration", paper)):
        assert mux_graphdb.reconstruct(evidence, model=model).fit.run.expected_error == pytest.approx(
            1 - found.accuracy, abs=0.03
        )


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.slow
def test_random_layers_get_no_claim_of_skill(regime):
    truth = replace(TRUTH, member=np.random.default_rng(0).permutation(TRUTH.member))
    evidence = observe(truth, 0.3, regime)
    guess = score(truth.member[evidence.scored], frequency_guess(evidence)[evidence.scored])
    assert scores(truth, evidence).log_loss < 1.02 * guess.log_loss
    assert any("too thin" in note for note in mux_graphdb.reconstruct(evidence).fit.run.notes)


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


def test_the_last_of_many_node_attributes_is_used():
    ends, rng = random_ends(), np.random.default_rng(1)
    attributes = pd.DataFrame({f"column {at:02}": rng.choice([*"abc"], 300) for at in range(20)})
    truth = one_layer_each(np.equal(*attributes["column 19"].to_numpy(str)[ends].T).astype(int), ends, 300)
    assert scores(truth, replace(observe(truth, 0.25, "edges"), attributes=attributes)).accuracy > 0.95


def test_attributes_are_learned_from_a_list():
    truth, given = with_attributes("threshold")
    assert scores(truth, replace(observe(truth, [0.4, 0.2], "links"), edge_attributes=given)).accuracy > 0.9


def test_an_attribute_that_only_says_who_was_asked_teaches_nothing():
    asked = np.random.default_rng(0).random(400) < 0.15
    listed = asked[TRUTH.ends].any(1, keepdims=True) & TRUTH.member
    evidence = replace(observe(TRUTH, 0), state=np.where(listed, 1, -1).astype(np.int8))
    told = replace(evidence, attributes=pd.DataFrame({"asked": asked.astype(str)}))
    assert (
        np.abs(mux_graphdb.reconstruct(told).fit.reliability - mux_graphdb.reconstruct(evidence).fit.reliability).mean()
        < 0.005
    )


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


def test_a_fit_is_the_same_on_any_number_of_cores(monkeypatch):
    evidence, found = observe(generate("degrees", 5000, 3, layers=3), 0.25, "edges"), []
    noise = np.random.default_rng(0).normal(size=len(evidence.ends))
    evidence = replace(evidence, edge_attributes=pd.DataFrame({"length": (evidence.state[:, 0] == 1) + noise}))
    assert len(Topology(evidence).blocks) >= 4
    for cores in "13":
        monkeypatch.setenv("MUX_WORKERS", cores)
        found.append(mux_graphdb.reconstruct(evidence).fit)
    assert "length" in found[0].run.reason
    np.testing.assert_array_equal(found[0].reliability, found[1].reliability)
    np.testing.assert_array_equal(found[0].degree_variance, found[1].degree_variance)


def test_states_in_16_bits_give_nearly_the_same_reliabilities(monkeypatch):
    evidence = observe(generate("degrees", 500, 3, layers=3), 0.25, "links")
    exact = mux_graphdb.reconstruct(evidence).fit.reliability
    monkeypatch.setattr("mux_graphdb.network.arrays._LARGE", 100)
    assert 0 < np.abs(mux_graphdb.reconstruct(evidence).fit.reliability - exact).max() < 1e-3
