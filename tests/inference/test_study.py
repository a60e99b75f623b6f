"""Samples hold the numbers that a paper reports: overlaps, homophily, slopes, and the sizes of layers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mux_graphdb
from mux_graphdb import Result, observe
from tests.helpers import all_pairs, multiplex, tables, uneven_layers

SIZE = 400


def village(seed, leaning=lambda ends: 0, size=SIZE):
    """Ties at random in four layers. Strong ties are in several, and `leaning` adds to the log odds of the first."""
    rng = np.random.default_rng(seed)
    ends = all_pairs(size)
    ends = ends[rng.random(len(ends)) < 8 / size]
    score = rng.normal(-1.2, 2, (len(ends), 1)) + rng.logistic(size=(len(ends), 4))
    score[:, 0] += leaning(ends)
    return multiplex((score > 0) | (score == score.max(1, keepdims=True)), ends, size)


def fitted(truth, seed=0, share=0.25, **attributes):
    evidence = replace(observe(truth, share, "edges", seed=seed), attributes=pd.DataFrame(attributes))
    return mux_graphdb.reconstruct(evidence).fit


def drawn(found, measure, samples=40):
    return np.array([measure(found.draw(np.random.default_rng(seed))) for seed in range(samples)])


def test_edges_have_as_many_layers_in_samples_as_in_the_labels():
    truth = village(0)

    def shares(member):
        return np.bincount(member.sum(1), minlength=5) / len(member)

    assert shares(truth.member)[4] > 0.09
    np.testing.assert_allclose(drawn(fitted(truth), shares).mean(0), shares(truth.member), atol=0.04)


def test_layers_that_go_together_in_the_labels_do_so_in_samples():
    ends, rng = village(0).ends, np.random.default_rng(1)
    kind = rng.random((len(ends), 1)) < 0.5
    truth = multiplex(rng.random((len(ends), 4)) < np.where(kind == [True, False, True, False], 0.9, 0.03), ends, SIZE)
    together = drawn(fitted(truth), lambda member: np.corrcoef(member.T)).mean(0)
    np.testing.assert_allclose(together, np.corrcoef(truth.member.T), atol=0.15)


def test_a_weak_effect_of_an_attribute_is_kept_and_drawn():
    sex, gaps, held = np.random.default_rng(9).choice(["f", "m"], SIZE), [], 0
    for seed in range(10):
        truth = village(seed, lambda ends: 0.6 * np.equal(*sex[ends.T]))
        same = np.equal(*sex[truth.ends.T])
        shares = drawn(fitted(truth, seed, sex=sex), lambda member, same=same: same[member[:, 0]].mean())
        true, (low, high) = same[truth.member[:, 0]].mean(), np.quantile(shares, [0.05, 0.95])
        gaps.append((shares.mean() - same.mean(), true - same.mean()))
        held += low <= true <= high
    assert np.divide(*np.sum(gaps, 0)) > 0.7
    assert held >= 7


def slope(truth, member, outcome):
    """On the degree in the first layer, given all ties."""
    degrees = truth.incidence @ np.column_stack([member[:, 0], np.ones(len(member))])
    return np.linalg.lstsq(np.column_stack([degrees, np.ones(len(outcome))]), outcome)[0][0]


@pytest.mark.parametrize(
    ("kind", "within"), [("linear", 0.15), ("curved", 0.15), ("of all ties", 0.06), ("noise", 0.06)]
)
def test_an_outcome_keeps_its_slope_on_a_degree_and_is_given_none_that_it_lacks(kind, within):
    gaps, used = [], []
    for seed in range(6):
        truth = village(seed)
        degree, ties = truth.degrees[:, 0], np.diff(truth.incidence.indptr)
        outcome = {"linear": degree, "curved": 4 * np.log1p(degree), "of all ties": 3 * np.sqrt(ties), "noise": 0}[kind]
        outcome = outcome + np.random.default_rng([seed, 1]).normal(0, 1.5, SIZE)
        found = fitted(truth, seed, income=outcome)
        slopes = drawn(found, lambda member, truth=truth, outcome=outcome: slope(truth, member, outcome), 10)
        gaps.append(slopes.mean() - slope(truth, truth.member, outcome))
        used.append("income (an outcome)" in found.run.reason)
    assert abs(np.mean(gaps)) < within
    assert used == [kind in ("linear", "curved")] * 6


def test_a_copy_of_an_outcome_and_its_blanks_add_nothing():
    truth = village(0)
    income = truth.degrees[:, 0] + np.random.default_rng(1).normal(0, 1.5, SIZE)
    income[::5] = np.nan
    once, twice = fitted(truth, income=income), fitted(truth, income=income, cents=100 * income)
    assert twice.run.reason.count("an outcome") == 1
    assert not once.uncertainty.precision[::5].any()
    np.testing.assert_allclose(twice.uncertainty.precision, once.uncertainty.precision, rtol=1e-3)


@pytest.fixture(scope="module")
def grouped():
    """Twelve villages, in which the first layer is of very different sizes. The last four have no labels."""
    parts = [village(at, lambda _, at=at: 1.5 * (-1) ** at, 80) for at in range(12)]
    ends = np.vstack([part.ends + 80 * at for at, part in enumerate(parts)])
    truth, rng = multiplex(np.vstack([part.member for part in parts]), ends, 960), np.random.default_rng(0)
    seen = (rng.random(len(ends)) < 0.2) & (ends[:, 0] < 640)
    attributes = pd.DataFrame({"village": np.arange(960) // 80, "income": truth.degrees[:, 0] + rng.normal(0, 2, 960)})
    state = np.where(seen[:, None], truth.member, -1).astype(np.int8)
    return truth, replace(observe(truth, 0), state=state, attributes=attributes)


def test_each_group_has_its_own_sizes_and_one_without_labels_has_the_doubt_of_all(grouped):
    truth, evidence = grouped
    found = mux_graphdb.reconstruct(replace(evidence, attributes=evidence.attributes[["village"]]), group="village").fit

    def shares(member):
        return pd.Series(member[:, 0]).groupby(truth.ends[:, 0] // 80).mean().to_numpy()

    true, samples = shares(truth.member), drawn(found, shares, 100)
    assert np.abs(samples.mean(0) - true)[:8].mean() < 0.06
    assert samples.std(0)[8:].min() > 2 * samples.std(0)[:8].mean()
    assert (np.abs(samples.mean(0) - true) < 2.5 * samples.std(0)).all()


def test_with_groups_and_an_outcome_cells_keep_their_rates_and_a_stored_model_its_samples(db, net, grouped):
    evidence = grouped[1]
    db.import_links(net, *tables(evidence), nodes=evidence.attributes.assign(id=evidence.nodes))
    found = db.reconstruct(net, group="village").fit
    assert found.uncertainty.precision.any()
    assert found.uncertainty.groups.any()
    q, samples = found.reliability, drawn(found, lambda member: member, 600)
    assert (np.abs(samples.mean(0) - q) <= 4.7 * np.sqrt(q * (1 - q) / 600) + 0.01).all()
    loaded = db.result(net).fit
    assert (loaded.draw(np.random.default_rng(3)) == samples[3]).all()
    ends = np.array([[0, 79], [100, 141], [900, 959]])
    np.testing.assert_allclose(loaded.predict(ends), found.predict(ends), atol=1e-6)


def test_a_layer_that_is_hard_to_predict_keeps_the_size_that_a_random_sample_shows():
    ends = uneven_layers(1500, 1, 12).ends
    truth = multiplex(np.random.default_rng(0).random((len(ends), 2)) < [1, 0.15], ends, 1500)
    sizes = Result(fitted(truth)).statistic(lambda network: network.member[:, 1].sum(), 40).iloc[0]
    assert sizes["low"] <= truth.member[:, 1].sum() <= sizes["high"]
    assert sizes["mean"] == pytest.approx(truth.member[:, 1].sum(), rel=0.12)


def test_examples_of_each_layer_are_not_taken_for_a_random_sample():
    ratios, held = [], 0
    for seed in range(6):
        rng, whole = np.random.default_rng(seed), uneven_layers(300, 3, 10, seed)
        truth = multiplex(whole.member & (rng.random(whole.shape) < [1, 0.4, 0.12]), whole.ends, 300)
        picked = np.concatenate([rng.permutation(np.flatnonzero(links))[:50] for links in truth.member.T])
        state = np.where(np.isin(np.arange(len(truth.ends)), picked)[:, None], truth.member, -1).astype(np.int8)
        found = mux_graphdb.reconstruct(replace(observe(truth, 0), state=state)).fit
        error = ((found.reliability > 0.5) != truth.member)[state < 0].mean()
        held += found.run.expected_error_low <= error <= found.run.expected_error_high
        ratios.append(found.reliability[:, 2].sum() / truth.member[:, 2].sum())
    # Taken for a random sample, the labels would make the smallest layer four times its size.
    assert np.mean(ratios) < 2
    assert held >= 4
