from dataclasses import replace

import numpy as np
import pytest

import mux_graphdb
from mux_graphdb import generate, indicator, observe
from mux_graphdb.analysis.design import (
    LayerPair,
    ObservationTrials,
    layer_pairs,
    paper_forecast,
    paper_threshold,
    reach_target,
    split_budget,
)
from mux_graphdb.analysis.suggest import suggest
from tests.helpers import refused, uneven_layers

TRUTH = uneven_layers(300, 2, 6)


@pytest.mark.parametrize(
    ("numbers", "form", "expected"),
    [
        ((0.3, 0.1, 0, 0.5), "power", 0.5),  # nothing observed: a toss
        ((1, 0, 1, 0.5), "power", 1.0),  # all observed, and no overlap
        # r^c = 0.5 and cv = 0.1, so p = 0.4 and 0.7: 1 - (0.673012 + 0.610864) / 2.772589 * (1 - 2/3 * 0.5)
        ((0.25, 0.2, 0.5, 1), "power", 0.691293),
        # (1 - sqrt(c))^(2/r) = 1/16, so the estimate of r is 11/21, and p = 11/32 and 21/32: 1 - 1.286983 / 2.772589 *
        # 0.75
        ((0.5, 0, 0.25, 1), "mean-field", 0.651864),
    ],
)
def test_the_indicator_by_hand(numbers, form, expected):
    assert indicator(*numbers, form=form).indicator == pytest.approx(expected, abs=1e-5)


def test_the_exponent_is_recovered():
    pair, fractions = LayerPair(0.5, 0.1, 0.9), [0.1, 0.3, 0.6]
    assert pair.fit_exponent(fractions, pair.curve(fractions, 0.37)["indicator"]) == pytest.approx(0.37, abs=1e-3)


def test_f_has_half_the_indicators_loss_and_a_minimum_inside_from_its_threshold_on():
    pair = LayerPair(0.4, 0.1, 0.8)
    assert paper_forecast(pair, 0, 0) == pytest.approx(0.75)
    for budget, inside in ((paper_threshold(pair), True), (paper_threshold(pair) - 0.02, False)):
        first = np.linspace(max(2 * budget - 1, 0), min(2 * budget, 1), 101)
        assert (0 < paper_forecast(pair, first, (2 * budget - first).clip(0, 1)).argmin() < 100) == inside


@pytest.mark.parametrize(
    "wanted",
    [
        {"ratio": 0.5, "overlap": 0.3},
        {"ratio": 0.25, "overlap": 0.25, "layers": 4},
        {"kind": "degrees", "cosine": 0.05},
        {"kind": "degrees", "cosine": 0.95},
        {"kind": "degrees", "cosine": 0.6, "ratio": 0.5, "overlap": 0.15, "layers": 3},
        {"kind": "degrees", "heterogeneity": 0.3},
    ],
    ids=str,
)
def test_generated_networks_hit_their_parameters(wanted):
    network = generate(nodes=10_000, **wanted)
    first, last, one, other = *network.member.T[[0, -1]], *network.degrees.T[[0, -1]]
    achieved = {
        "ratio": first.sum() / last.sum(),
        "overlap": (first & last).sum() / (first | last).sum(),
        "cosine": one @ other / np.linalg.norm(one) / np.linalg.norm(other),
        "heterogeneity": one.var() / other.var(),
    }
    assert one.mean() == 5
    assert all(abs(achieved[name] - wanted[name]) < 0.02 for name in achieved.keys() & wanted)


@pytest.mark.parametrize(
    ("wanted", "words"),
    [
        ({"ratio": 0.3, "overlap": 0.5}, "between 0 and 0.3"),
        ({"kind": "degrees", "cosine": 1}, r"between 0\.\d+ and 0\.9"),
        ({"kind": "degrees", "heterogeneity": 1e-4}, "between"),
        ({"mean_degree": 150, "overlap": 0}, "99.5 at most"),
        ({"cosine": 0.5}, "--kind degrees"),
    ],
)
def test_impossible_parameters_get_the_feasible_range(wanted, words):
    with refused(words):
        generate(nodes=200, **wanted)


def test_the_observations_alone_give_ratio_overlap_and_cosine():
    truth = generate("degrees", 1500, ratio=0.5, overlap=0.2, cosine=0.6)
    (actual,), (estimated,) = layer_pairs(truth), layer_pairs(mux_graphdb.reconstruct(observe(truth, 0.3)).fit)
    for name in ("ratio", "overlap", "cosine"):
        assert getattr(estimated, name) == pytest.approx(getattr(actual, name), abs=0.06)


@pytest.mark.parametrize("costs", [[1, 8], [8, 1, 8]])
def test_splits_cost_the_same_and_the_cheap_layer_wins(costs):
    found = split_budget(
        ObservationTrials(uneven_layers(200, len(costs)), model="configuration", repeats=3), 0.1, costs
    )
    for fractions in found.splits["fractions"]:
        assert np.dot(list(fractions.values()), costs) == pytest.approx(0.1 * sum(costs), abs=1e-3)
    assert np.argmax(list(found.recommended.values())) == np.argmin(costs)


def test_the_fraction_for_a_target_reaches_it():
    trials = ObservationTrials(TRUTH, model="configuration", repeats=2)
    fraction = reach_target(trials, 0.88).fraction
    assert replace(trials, seed=1).by_fraction([fraction])["accuracy"][0] == pytest.approx(0.88, abs=0.03)
    assert reach_target(trials, 1).fraction is None


def test_suggestions_beat_chance_and_the_result_knows_that_they_were_chosen():
    evidence, step = observe(TRUTH, 0.05, "edges"), len(TRUTH.ends) // 20
    for _ in range(4):
        _, cells = suggest(mux_graphdb.reconstruct(evidence).fit, step)
        assert not (cells & evidence.seen).any()
        evidence = replace(evidence, state=np.where(cells, TRUTH.member, evidence.state).astype(np.int8))
    chosen, random = (
        mux_graphdb.reconstruct(evidence).fit,
        mux_graphdb.reconstruct(observe(TRUTH, evidence.seen.mean(), "edges")).fit,
    )
    wrong = [((found.reliability > 0.5) != TRUTH.member).sum() for found in (chosen, random)]
    assert wrong[0] < 0.85 * wrong[1]
    assert (chosen.run.chosen, random.run.chosen) == (True, False)
    assert chosen.run.expected_error_low < wrong[0] / evidence.scored.sum() < chosen.run.expected_error_high


@pytest.mark.parametrize("unit", ["edges", "cells", "nodes"])
def test_suggestions_are_distinct_and_end_with_what_is_unknown(unit):
    result = mux_graphdb.reconstruct(observe(TRUTH, 0.3))
    assert len(result.suggest(50, unit).drop_duplicates()) == 50
    assert mux_graphdb.reconstruct(observe(TRUTH, 1)).suggest(50, unit).empty
