"""Labels as people have them: listed at uneven rates, clustered, or partly wrong."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mux_graphdb
from mux_graphdb import InputError, observe
from mux_graphdb.inference.evaluation import against_truth, cross_validate
from mux_graphdb.inference.fitting import FitOptions
from mux_graphdb.inference.folds import split
from mux_graphdb.inference.labelling import labelling_of
from mux_graphdb.network.arrays import name_hashes, pair_hashes, uniform
from tests.helpers import all_pairs, multiplex, tables, uneven_layers

TRUTH = uneven_layers(400, 2, 9)


def error(found, truth=TRUTH):
    return 1 - against_truth(found, truth).overall.accuracy


def holds(found, truth=TRUTH):
    return found.run.expected_error_low <= error(found, truth) <= found.run.expected_error_high


def checked(evidence, edges, truth=TRUTH):
    state = evidence.state.copy()
    state[edges] = truth.member[edges]
    return replace(evidence, state=state)


def without_structure():
    """One layer per edge, at random, so that nothing but checked edges can tell the layers' sizes."""
    rng = np.random.default_rng(0)
    ends = all_pairs(300)[np.sort(rng.choice(300 * 299 // 2, 3000, replace=False))]
    return multiplex(np.eye(2, dtype=bool)[(rng.random(3000) < 0.7) * 1], ends, 300)


def test_uneven_rates_are_learned_and_cost_little():
    evidence = observe(TRUTH, [0.5, 0.06], "links")
    learned, known = (
        mux_graphdb.reconstruct(evidence, coverage=rates).fit for rates in (None, {"L0": 0.5, "L1": 0.06})
    )
    run, rates = learned.run, evidence.seen.sum(0) / TRUTH.member.sum(0)
    assert (run.recording_rates_low < rates).all()
    assert (rates / 1.05 < run.recording_rates_high).all()
    assert error(learned) < error(known) + 0.015
    assert holds(learned)
    assert known.run.recording_rates_low == pytest.approx(known.run.recording_rates_high)
    assert known.run.recording_rates == [0.5, 0.06]


def test_doubt_about_the_rates_is_told_and_checked_edges_settle_it():
    truth = without_structure()
    evidence = observe(truth, [0.5, 0.1], "links")
    before = mux_graphdb.reconstruct(evidence).fit
    count = before.run.edges_to_settle
    assert 20 <= count <= 400
    assert any(f"Checking {count} edges" in note for note in before.run.notes)
    assert any("How this list of links arose matters" in note for note in before.run.notes)
    independent = evidence.incidence @ (before.reliability * (1 - before.reliability))
    assert before.degree_variance.mean() > 1.1 * independent.mean()

    after = mux_graphdb.reconstruct(checked(evidence, np.random.default_rng(1).permutation(3000)[:count], truth)).fit
    assert after.run.edges_to_settle == 0
    np.testing.assert_allclose(after.reliability.mean(0), truth.member.mean(0), atol=0.06)
    assert holds(after, truth)


def test_one_known_rate_gives_the_other():
    truth = without_structure()
    found = mux_graphdb.reconstruct(observe(truth, [0.5, 0.1], "links"), coverage={"L0": 0.5}).fit
    assert found.run.recording_rates[1] == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize(
    ("coverage", "cause"),
    [({"L9": 0.5}, "no layer"), ({"L0": 50}, "between 0 and 1"), ({"L0": 0.01}, "more links"), ([0.5], "name")],
)
def test_impossible_coverage_is_refused(coverage, cause):
    with pytest.raises(InputError, match=cause):
        mux_graphdb.reconstruct(*tables(observe(TRUTH, 0.5, "links")), coverage=coverage)


@pytest.mark.parametrize("rates", [[0.5, 0.08], [0.3, 0.3]])
def test_cross_validation_without_absences_vouches_only_for_what_it_can_test(rates):
    evidence = observe(TRUTH, rates, "links")
    found = cross_validate(evidence, FitOptions(), 4)
    scores = found.overall
    assert np.isnan([scores.accuracy, scores.precision, scores.auc, scores.log_loss, scores.ece]).all()
    assert (scores.cells, found.edges) == (evidence.seen.sum(), evidence.seen.any(1).sum())
    assert rates[0] != rates[1] or found.edge_error < found.baseline_edge_error
    assert 0 < scores.recall < 1
    assert any("mux audit" in note for note in found.notes)


def listed(way):
    """A list of the links in the cells that were looked at, in a way that is no independent sample."""
    rng, popularity = (
        np.random.default_rng(0),
        np.log(np.bincount(TRUTH.ends.ravel())[TRUTH.ends]).sum(1, keepdims=True),
    )
    looked = {
        "whole": rng.random((len(TRUTH.ends), 1)) < 0.25,
        "answered": (rng.random((400, 1)) < 0.13)[TRUTH.ends].any(1),
        "studied": (rng.random((400, 2)) < 0.13)[TRUTH.ends].any(1),
        "famous": rng.logistic(size=TRUTH.shape) < 1.2 * (popularity - popularity.mean()) / popularity.std() - 1.3,
    }[way]
    return replace(observe(TRUTH, 0), state=np.where(looked & TRUTH.member, 1, -1).astype(np.int8))


@pytest.mark.parametrize("way", ["whole", "answered", "studied", "famous"])
def test_a_list_that_is_no_independent_sample_misleads_nothing(way):
    found = mux_graphdb.reconstruct(listed(way)).fit
    measured = against_truth(found, TRUTH)
    assert error(found) < error(mux_graphdb.reconstruct(observe(TRUTH, 0.25, "links")).fit) + 0.05
    assert measured.overall.ece < 0.05
    assert holds(found)
    assert found.run.expected_edge_error == pytest.approx(measured.edge_error, abs=0.05)


def test_the_origin_of_a_list_is_remarked_on_only_where_it_matters():
    truth, asked = without_structure(), np.random.default_rng(0).random((300, 2)) < 0.13
    state = np.where(asked[truth.ends].any(1) & truth.member, 1, -1).astype(np.int8)
    result = mux_graphdb.reconstruct(replace(observe(truth, 0), state=state))
    assert {"kind": "respondents"} in result.summary()["remarks"]
    assert any("--respondents" in note for note in result.run.notes)
    assert any("`respondents`" in note for note in result.notes)
    apart = mux_graphdb.generate("degrees", nodes=500, mean_degree=8, cosine=0.15, overlap=0, seed=1)
    assert mux_graphdb.reconstruct(observe(apart, 0.3, "links")).notes == []


def test_no_rate_is_given_where_none_can_be_told():
    complete = mux_graphdb.reconstruct(TRUTH.links, layers=["L0", "L1", "quiet week"], observations=TRUTH.links)
    assert complete.coverage.empty
    assert complete.expected_edge_error == 0
    assert not any("too thin" in note for note in complete.notes)
    assert "L1" not in mux_graphdb.reconstruct(observe(TRUTH, [0.4, 0], "links")).fit.run.recorded_layers


def test_the_edge_error_is_that_of_the_likeliest_layers():
    result = mux_graphdb.reconstruct(observe(TRUTH, 0.25, "edges"))
    open_cells = result.links[~result.links["observed"]]
    best = open_cells.sort_values("reliability").drop_duplicates(["source", "target"], keep="last")
    assert result.expected_edge_error == pytest.approx(1 - best["reliability"].mean())
    measured = result.evaluate(TRUTH)
    assert (measured.edges, measured.edge_error) == (
        len(best),
        pytest.approx(1 - len(best.merge(TRUTH.links)) / len(best)),
    )
    assert cross_validate(result.fit.evidence, FitOptions(), 4).edge_error == pytest.approx(
        measured.edge_error, abs=0.05
    )


def test_a_layer_can_be_listed_beside_one_that_was_checked():
    state = np.column_stack([observe(TRUTH, 0.3, how).state[:, at] for at, how in enumerate(("links", "cells"))])
    evidence = replace(observe(TRUTH, 0), state=state)
    assert labelling_of(evidence).listed.any(0).tolist() == [True, False]
    assert against_truth(mux_graphdb.reconstruct(evidence).fit, TRUTH).overall.ece < 0.04


def test_respondents_are_recognised_and_confidence_fades_away_from_them():
    asked = np.random.default_rng(0).random(400) < 0.06
    evidence = checked(observe(TRUTH, 0), asked[TRUTH.ends].any(1))
    found = mux_graphdb.reconstruct(evidence).fit
    random = mux_graphdb.reconstruct(observe(TRUTH, evidence.seen.mean(), "edges")).fit
    assert (found.run.clustered, random.run.clustered) == (True, False)
    assert holds(found)
    nearby = (evidence.incidence @ evidence.seen[:, 0].astype(float))[TRUTH.ends].sum(1)
    uncertainty, hidden = np.minimum(found.reliability, 1 - found.reliability).mean(1), ~evidence.seen[:, 0]
    assert uncertainty[hidden & (nearby == 0)].mean() > 1.2 * uncertainty[hidden & (nearby > 3)].mean()


def test_wrong_labels_are_found_and_keep_their_reliability():
    truth = mux_graphdb.generate("degrees", nodes=500, mean_degree=8, cosine=0.15, seed=1)
    clean = observe(truth, 0.4, "edges")
    wrong = (clean.state.sum(1) == 1) & (np.random.default_rng(5).random(len(truth.ends)) < 0.1)
    noisy = replace(clean, state=np.where(wrong[:, None], 1 - clean.state, clean.state).astype(np.int8))
    before, after = mux_graphdb.reconstruct(clean).fit, mux_graphdb.reconstruct(noisy).fit
    assert before.run.wrong_labels < 0.02
    assert after.run.wrong_labels == pytest.approx(0.1, abs=0.04)
    assert (after.reliability == noisy.state)[noisy.seen].all()
    assert wrong[np.argsort(-after.label_doubts.max(1))[: wrong.sum()]].mean() > 0.5
    assert after.run.expected_error == pytest.approx(error(after, truth), abs=0.025)


def test_an_unrelated_edge_or_another_seed_moves_next_to_nothing():
    aggregate, observations = tables(observe(TRUTH, 0.25, "edges"))
    wider = pd.concat([pd.DataFrame({"source": ["a"], "target": ["b"]}), aggregate])
    first = mux_graphdb.reconstruct(aggregate, observations).links["reliability"].to_numpy()
    with_edge = mux_graphdb.reconstruct(wider, observations).links["reliability"].to_numpy()[2:]
    with_seed = mux_graphdb.reconstruct(aggregate, observations, seed=1).links["reliability"].to_numpy()
    assert np.abs(with_edge - first).mean() < 0.001
    assert np.mean((with_seed > 0.5) != (first > 0.5)) < 0.01


@pytest.mark.parametrize("unit", ["cells", "edges", "respondents", "regions"])
def test_each_cell_is_in_one_fold(unit):
    hidden = np.array([fold.hidden for fold in split(observe(TRUTH, 0.3, "edges"), unit, 5, 0)])
    assert (hidden.sum(0) == 1).all()
    assert hidden.any((1, 2)).all()


@given(st.lists(st.text(max_size=5), min_size=3, max_size=6, unique=True), st.integers(0, 2**63 - 1))
def test_a_pairs_number_follows_from_its_names_alone(names, seed):
    ours = uniform(pair_hashes(name_hashes(tuple(names)), np.array([[0, 1]]), False), seed)
    theirs = uniform(pair_hashes(name_hashes((names[1], names[0])), np.array([[0, 1]]), False), seed)
    assert 0 < ours[0] == theirs[0] < 1
