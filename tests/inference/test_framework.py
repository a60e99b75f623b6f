"""SUM, AND, direction, priors on degrees, and the Cramér-Rao bound."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest

import mux_graphdb
from mux_graphdb import observe
from mux_graphdb.inference.configuration import fisher_information, variance_bound
from mux_graphdb.inference.evaluation import cross_validate, score
from mux_graphdb.inference.fitting import FitOptions, fit
from tests.helpers import MODELS, REGIMES, all_pairs, uneven_layers

TRUTH = uneven_layers(150, 3, 8)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("regime", REGIMES)
def test_under_sum_reliabilities_add_up_to_the_count(model, regime):
    found = mux_graphdb.reconstruct(observe(TRUTH, 0.2, regime, aggregation="sum"), model=model).fit
    np.testing.assert_allclose(found.reliability.sum(1), TRUTH.member.sum(1), atol=1e-6)


@pytest.mark.parametrize("directed", [False, True])
def test_and_equals_the_posterior_over_all_pairs(directed):
    truth = uneven_layers(120, 2, 8, directed=directed)
    evidence = observe(truth, 0.5, "nodes", aggregation="and")
    result = mux_graphdb.reconstruct(evidence, model="configuration")
    found = result.fit
    every = evidence.with_pairs(all_pairs(120, directed) @ [120, 1])
    assert len(found.evidence.ends) < len(every.ends)

    total = found.degree.sum(0) / 2 if directed else found.degree.sum(0) - 1
    p = np.minimum(found.degree[every.sides].prod(1) / total, 1 - 1e-12)[:, None]
    patterns = np.array(list(product((0, 1), repeat=2)))
    fits = ((patterns == every.state[:, None]) | ~every.seen[:, None]).all(2) & (
        patterns.all(1) == (every.least > 0)[:, None]
    )
    weight = np.where(patterns, p, 1 - p).prod(2) * fits
    exact = weight @ patterns / weight.sum(1, keepdims=True)
    listed = np.isin(every.keys, found.evidence.keys)
    np.testing.assert_allclose(found.reliability, exact[listed], atol=2e-3)
    assert exact[~listed].max() < 0.0101
    np.testing.assert_allclose(found.degree, every.incidence @ exact, rtol=0.01, atol=0.01)
    assert result.evaluate(truth).overall.auc > 0.6


@pytest.mark.parametrize("model", MODELS)
def test_directed_layers_have_in_and_out_degrees(model):
    truth = uneven_layers(200, 2, 8, directed=True)
    result = mux_graphdb.reconstruct(observe(truth, 0.3), model=model)
    degrees = result.degrees.query("layer == 'L0'")
    for name, side in (("out_degree", 0), ("in_degree", 1)):
        actual = np.bincount(truth.ends[:, side], truth.member[:, 0], 200)
        assert np.corrcoef(degrees[name], actual)[0, 1] > 0.95
    assert result.evaluate(truth).overall.accuracy > 0.8


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("fraction", [0, 0.05])
def test_known_degrees_are_met_and_help(model, fraction):
    node, layer = np.indices(TRUTH.degrees.shape).reshape(2, -1)
    known = pd.DataFrame(
        {"node": TRUTH.nodes[node], "layer": np.array(TRUTH.layers)[layer], "degree": TRUTH.degrees.ravel()}
    )
    evidence = observe(TRUTH, fraction)
    plain, informed = (mux_graphdb.reconstruct(evidence, model=model, known_degrees=given) for given in (None, known))
    assert np.abs(informed.fit.degree - TRUTH.degrees).mean() < 0.3 * np.abs(plain.fit.degree - TRUTH.degrees).mean()
    assert informed.evaluate(TRUTH).overall.accuracy > plain.evaluate(TRUTH).overall.accuracy + 0.03


def test_a_prior_tames_the_em():
    evidence = observe(TRUTH, 0.1)
    plain, tamed = (mux_graphdb.reconstruct(evidence, model="configuration", prior_strength=one) for one in (None, 0.3))
    assert tamed.evaluate(TRUTH).overall.log_loss < 0.7 * plain.evaluate(TRUTH).overall.log_loss


@pytest.mark.parametrize("rule", ["or", "sum", "and"])
def test_fisher_information_equals_its_definition(rule):
    degree, fraction = np.random.default_rng(0).uniform(0.8, 1.5, (4, 2)), 0.3
    patterns = np.array(list(product((0, 1), repeat=2)))
    merged = {"or": patterns.any(1), "sum": patterns.sum(1), "and": patterns.all(1)}[rule]

    def outcomes(flat):
        d = flat.reshape(4, 2)
        p = d[all_pairs(4)].prod(1)[:, None] / (d.sum(0) - 1)
        chance, found = np.where(patterns, p, 1 - p).prod(2), {}
        for look, at in product(patterns, range(4)):
            key = (merged[at], *np.where(look, patterns[at], -1))
            found[key] = found.get(key, 0) + chance[:, at] * np.where(look, fraction, 1 - fraction).prod()
        return np.concatenate(list(found.values()))

    flat = degree.ravel()
    slope = np.array([(outcomes(flat + step) - outcomes(flat - step)) / 2e-6 for step in np.eye(8) * 1e-6])
    expected = slope / outcomes(flat) @ slope.T
    np.testing.assert_allclose(fisher_information(degree, np.full(2, fraction), aggregation=rule), expected, atol=1e-6)


def test_the_bound_falls_to_the_variance_of_a_fully_seen_degree():
    degree = np.random.default_rng(0).uniform(4, 8, (150, 2))
    low, high, whole = (variance_bound(fisher_information(degree, np.full(2, share))) for share in (0.1, 0.5, 1))
    assert (low > high).all()
    np.testing.assert_allclose(whole, degree.ravel(), rtol=0.08)
    assert np.isinf(variance_bound(fisher_information(np.full((20, 2), 3.0), np.zeros(2)))).all()


@pytest.mark.parametrize("regime", ["cells", "nodes", "edges"])
@pytest.mark.slow
def test_cross_validation_predicts_the_score_against_the_truth(regime):
    evidence = observe(TRUTH, 0.4, regime)
    actual = score(TRUTH.member[evidence.scored], mux_graphdb.reconstruct(evidence).fit.reliability[evidence.scored])
    found = cross_validate(evidence, FitOptions(), 4).overall
    assert found.cells == evidence.seen.sum()
    assert found.accuracy == pytest.approx(actual.accuracy, abs=0.05)


def test_the_em_is_assessed_only_when_that_is_asked_for_and_then_once(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr("mux_graphdb.inference.fitting.fit_structured")
        found = fit(observe(TRUTH, 0.3), FitOptions("configuration", restarts=1))
        assert found.degree.sum() == pytest.approx(2 * found.reliability.sum())
    sent = pickle.loads(pickle.dumps(found))
    assert sent.run == found.run
    assert [note.kind for note in sent.run.notes] == ["overconfident"]
    assert (sent.degree_variance == found.degree_variance).all()
