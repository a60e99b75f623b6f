"""Edges that the aggregate lacks: the search, the chances, their number, and the uncertainty that they add."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mux_graphdb
from mux_graphdb import MuxWarning, StateError
from mux_graphdb.inference.folds import fold_unit, split
from mux_graphdb.inference.labelling import labelling_of
from mux_graphdb.inference.link_prediction import candidates, ranking
from mux_graphdb.inference.link_prediction.candidates import candidate_pairs, inclusion_probabilities
from mux_graphdb.inference.link_prediction.next_window import Forecaster
from mux_graphdb.inference.link_prediction.shortfall import estimate, shortfall
from tests.helpers import all_pairs, frame, multiplex, refused, tables, uneven_layers


def offices(nodes=90, seed=0, directed=False):
    """Two layers within six offices. If directed, the first is always returned."""
    rng, ends = np.random.default_rng(seed), all_pairs(nodes, directed)
    same = (ends[:, 0] % 6 == ends[:, 1] % 6)[:, None]
    luck = rng.random((nodes, nodes, 2))
    luck[..., 0] = np.triu(luck[..., 0]) + np.triu(luck[..., 0]).T
    return multiplex(luck[*ends.T] < np.where(same, [0.55, 0.3], [0.01, 0.02]), ends, nodes, directed)


def thinned(truth, share=0.25):
    lost = np.random.default_rng(1).random(len(truth.ends)) < share
    rest = replace(truth, ends=truth.ends[~lost], member=truth.member[~lost])
    return mux_graphdb.observe(rest, 0.4, "edges"), truth.pairs(np.flatnonzero(lost))


def observed_graph(network):
    strengths, cells = {"edge": np.ones(len(network.ends))}, candidates.Matrix(network.member * 1.0)
    return candidates.ObservedGraph(network, strengths, cells, {}, network.ends[:0], np.random.default_rng(0))


@pytest.fixture(scope="module")
def lacking():
    evidence, lost = thinned(offices())
    return mux_graphdb.reconstruct(evidence, missing=0.25), lost


@pytest.fixture(scope="module")
def survey():
    """The truth, a log of 70% of its edges, and the answers of every other group of six nodes."""
    truth = offices(72, directed=True)
    log = truth.pairs(np.flatnonzero(np.random.default_rng(2).random(len(truth.ends)) < 0.7))
    respondents = pd.DataFrame({"node": truth.nodes[np.arange(72) // 6 % 2 == 0]})
    return truth, log, truth.links[truth.links["source"].isin(respondents["node"])], respondents


@settings(max_examples=50, derandomize=True)
@given(st.lists(st.floats(0.01, 100), min_size=1, max_size=20), st.floats(0.1, 25))
def test_capped_chances_add_up_and_keep_their_proportions(sizes, total):
    sizes = np.array(sizes)
    chances = inclusion_probabilities(sizes, total)
    assert chances.max() <= 1
    assert chances.sum() == pytest.approx(min(total, len(sizes)))
    below = (chances / sizes)[chances < 1]
    assert np.allclose(below, below[:1])


@pytest.mark.parametrize("directed", [False, True])
def test_paths_are_counted_as_dense_products_count_them(directed):
    network = uneven_layers(30, directed=directed)
    onward = network.matrix(np.ones(len(network.ends))).toarray()
    both = onward + onward.T if directed else onward
    expected = {"common neighbours": both @ both, "shared resources, edge": both / np.maximum(both.sum(1), 1) @ both}
    expected |= {"chains": onward / np.maximum(onward.sum(1), 1) @ onward} if directed else {}
    found = observed_graph(network).count_paths(np.arange(30))
    for name, counts in expected.items():
        assert np.allclose(found[name].toarray(), counts, atol=1e-5), name


@pytest.mark.parametrize("directed", [False, True])
def test_a_search_stays_within_its_budget_and_stands_for_all_pairs(directed):
    network = uneven_layers(600, directed=directed)
    given = np.array([[3, 500], [7, 8]])
    found = list(candidate_pairs(observed_graph(network), 20_000, given, np.random.default_rng(0)))
    ends, weight = np.vstack([part.ends for part in found]), np.hstack([part.weight for part in found])
    assert len(np.unique(ends, axis=0)) == len(ends) < 40_000
    assert (ends[:, 0] != ends[:, 1]).all()
    assert weight.sum() == pytest.approx(len(all_pairs(600, directed)), rel=0.03)
    assert [weight[(ends == pair).all(1)].tolist() for pair in given] == [[1], [1]]


def test_a_hub_costs_no_more_steps_than_the_budget(monkeypatch):
    monkeypatch.setattr(candidates, "_STEPS", 30_000)
    star = multiplex(np.ones((2000, 2), bool), np.column_stack([np.zeros(2000, int), np.arange(1, 2001)]), 2001)
    assert max(paths.nnz for paths in observed_graph(star).count_paths(np.arange(2001)).values()) <= 30_000


def test_edges_that_look_like_none_do_not_lower_the_chances():
    """Half of the edges are marked as wanted, so the true slope is found only with that ceiling."""
    rng = np.random.default_rng(0)
    inputs = (10 + rng.standard_normal((1, 60_000))).astype(np.float32)
    wanted = rng.random(60_000) < 0.5 / (1 + np.exp(-3 * (inputs[0] - 10)))
    examples = [ranking.TrainingSet(inputs, wanted.astype(np.float32), np.ones(60_000))]
    rise = [
        np.diff(ranking.fit_spline_regression(examples, 1, top).log_odds(np.array([[9.5, 11]], np.float32)))[0]
        for top in (0.5, 1)
    ]
    assert rise[0] == pytest.approx(4.5, abs=0.6)
    assert rise[1] < 3


def test_missing_edges_are_found_with_chances_that_hold(lacking):
    result, lost = lacking
    found = result.missing(len(lost))
    right = len(found.merge(lost)) / len(lost)
    assert right > 0.3  # By chance it would be 0.04.
    assert found["chance"].mean() == pytest.approx(right, abs=0.1)
    assert found["chance"].is_monotonic_decreasing
    assert result.join(found)["likeliest_layer"].isna().all()
    assert result.missing(10_000)["chance"].sum() == pytest.approx(len(result.fit.evidence.ends) / 3, rel=1e-3)
    told = result.predict(found.head(5)).sort_values("reliability").groupby(["source", "target"]).tail(1)
    assert len(told.merge(found.head(5), on=["source", "target", "layer"])) == 5


def test_samples_hold_the_missing_edges_as_the_degrees_say(lacking):
    result, truth = lacking[0], offices()
    samples = [result.sample(seed) for seed in range(300)]
    degrees, stated = np.array([one.degrees.ravel() for one in samples]), result.degrees
    assert np.allclose(degrees.mean(0), stated["estimated_degree"], atol=0.5)
    assert (degrees.std(0) / stated["degree_sd"]).between(0.75, 1.3).all()
    sizes = np.array([one.member.sum(0) for one in samples])
    assert (np.abs(sizes.mean(0) - truth.member.sum(0)) < 2 * sizes.std(0)).all()
    assert all((np.diff(one.keys) > 0).all() and one.member.any(1).all() for one in samples)
    assert samples[0].links.equals(result.sample(0).links)


def test_without_a_share_nothing_is_added_and_pairs_are_only_ranked(lacking):
    result = mux_graphdb.reconstruct(lacking[0].fit.evidence)
    assert np.array_equal(result.fit.reliability, lacking[0].fit.reliability)
    assert np.array_equal(result.sample(0).ends, result.fit.evidence.ends)
    with pytest.warns(MuxWarning, match="have no chances.*`missing`"):
        found = result.missing(40)
    assert found["chance"].isna().all()
    assert len(found.merge(lacking[1])) > 8  # By chance it would be 2.


@pytest.mark.slow
def test_types_and_attributes_point_to_edges_that_no_path_does():
    rng = np.random.default_rng(0)
    ends = all_pairs(400)
    ends = ends[(ends[:, 0] % 20 == ends[:, 1] % 20) & (rng.random(len(ends)) < 0.12)]
    evidence, lost = thinned(multiplex(np.eye(2, dtype=bool)[rng.integers(2, size=len(ends))], ends, 400))
    for column in ("team", "type"):
        nodes = pd.DataFrame({"id": evidence.nodes, column: [f"t{at % 20}" for at in range(400)]})
        found = mux_graphdb.reconstruct(*tables(evidence), nodes=nodes).missing(2000, 0.25)
        assert (found["source"].str[1:].astype(int) % 20 == found["target"].str[1:].astype(int) % 20).mean() > 0.97
        assert len(found.merge(lost)) > 0.35 * len(lost)


@pytest.mark.slow
def test_in_a_large_network_a_reverse_edge_is_as_likely_as_said():
    """No path points to the reverse of an edge here, so a search must take those pairs, to learn as well as to rank."""
    rng = np.random.default_rng(0)
    ends = rng.integers(4000, size=(6000, 2))
    ends = np.unique(np.vstack([ends, ends[:2000, ::-1]]), axis=0)
    ends = ends[ends[:, 0] != ends[:, 1]]
    evidence, lost = thinned(multiplex(np.eye(2, dtype=bool)[rng.integers(2, size=len(ends))], ends, 4000, True))
    found = mux_graphdb.reconstruct(evidence, model="configuration").missing(3500, 0.25)  # nearly all one-way edges
    assert found["chance"].mean() == pytest.approx(len(found.merge(lost)) / len(found), abs=0.03)


def test_declared_constraints_hold_for_missing_edges_too():
    truth = offices(48)
    nodes = pd.DataFrame({"id": truth.nodes, "type": ["a", "b"] * 24})
    kept = (truth.ends % 2 == 0).any(1)
    evidence = mux_graphdb.observe(
        multiplex(np.eye(2, dtype=bool)[truth.member[kept, 0] * 1], truth.ends[kept], 48), 0.5
    )
    allowed = frame("layer,source_type,target_type L0,a, L1,a,")
    result = mux_graphdb.reconstruct(*tables(evidence), nodes=nodes, allowed=allowed, exclusive=True, missing=0.3)
    for network in map(result.sample, range(5)):
        assert len(network.ends) > kept.sum()
        assert (network.ends % 2 == 0).any(1).all()
        assert (network.member.sum(1) == 1).all()


def test_respondents_show_what_a_log_lacks(survey):
    truth, log, answers, respondents = survey
    result = mux_graphdb.reconstruct(log, answers, respondents=respondents, directed=True)
    evidence, found = result.fit.evidence, result.prediction("missing", 60)
    named = answers[["source", "target"]].drop_duplicates()
    both = len(named.merge(log))
    assert found.expected == pytest.approx((len(named) - both) * (len(log) - both) / both)
    assert found.low < len(truth.ends) - len(evidence.ends) < found.high
    assert result.run.missing_edges == found.expected
    assert any("respondents named" in note and "`missing=0`" in note for note in result.notes)
    sizes = result.statistic(lambda network: network.member.sum(0), 40)
    assert ((sizes["low"] <= truth.member.sum(0)) & (truth.member.sum(0) <= sizes["high"])).all()
    assert not found.links["source"].isin(respondents["node"]).any()
    reverse = found.links.rename(columns={"source": "target", "target": "source"})
    assert result.join(reverse)["likeliest_layer"].notna().mean() > 0.8  # It has learned that ties are returned.
    # The share may be meant of the log, or of all that is on record.
    for share in (0.3, 1 - len(evidence.ends) / len(truth.ends)):
        assert found.low < shortfall(evidence, share).count < found.high


def test_a_directed_survey_is_hidden_by_whole_respondents(survey):
    _, log, answers, respondents = survey
    evidence = mux_graphdb.reconstruct(log, answers, respondents=respondents, directed=True, model="configuration")
    evidence = evidence.fit.evidence
    assert fold_unit(evidence, labelling_of(evidence), 5) == "respondents"
    for fold in split(evidence, "respondents", 5):
        labelled = evidence.seen.any(1)
        hidden, kept = (evidence.ends[labelled & rows, 0] for rows in (fold.hidden[:, 0], ~fold.hidden[:, 0]))
        assert not set(hidden) & set(kept)


@pytest.mark.slow
def test_answers_alone_are_known_to_be_a_part(survey):
    truth, _, answers, respondents = survey
    assert any("expected error of 0" in note for note in mux_graphdb.reconstruct(answers, complete_labels=True).notes)
    given = {"respondents": respondents, "directed": True}
    result = mux_graphdb.reconstruct(answers, **given)
    assert kinds(result) == ["missing by answers"]
    sizes = result.statistic(lambda network: network.member.sum(0), 60)
    assert ((sizes["low"] <= truth.member.sum(0)) & (truth.member.sum(0) <= sizes["high"])).all()
    degrees = result.degrees[result.degrees["node"].isin(respondents["node"])]
    assert (degrees["out_degree_sd"] == 0).all()
    assert (degrees["in_degree_sd"] > 0).all()


def kinds(result):
    """Of the remarks on edges that are not on record."""
    return [note.kind for note in result.run.notes if {"low", "high"} <= set(note.values)]


def test_an_aggregate_is_complete_if_the_user_says_so_or_the_data_leave_a_doubt(survey):
    truth, log, answers, respondents = survey
    few = respondents.head(12)
    labels = truth.links.merge(truth.pairs(np.arange(0, len(truth.ends), 3)))
    for files, more, said in [
        ((log, answers), {"respondents": respondents, "missing": 0}, ["other share"]),
        ((answers,), {"respondents": respondents, "known": True}, []),
        ((answers[answers["source"].isin(few["node"])],), {"respondents": few}, ["lacking by answers"]),
        ((log, labels), {}, ["lacking by labels"]),
    ]:
        result = mux_graphdb.reconstruct(*files, directed=True, **more)
        assert kinds(result) == said
        assert np.array_equal(result.sample(0).ends, result.fit.evidence.ends)
    assert mux_graphdb.reconstruct(frame("source,target,layer a,b,x b,c,y c,d,"), aggregation="and", missing=0).layers


def test_a_log_is_not_taken_for_answers_alone_because_the_busiest_nodes_answered():
    truth = uneven_layers(200)
    respondents = pd.DataFrame({"node": truth.nodes[np.argsort(-truth.degrees.sum(1))[:110]]})
    answers = truth.links[truth.links[["source", "target"]].isin(list(respondents["node"])).any(axis=1)]
    log = truth.pairs(np.arange(len(truth.ends)))
    assert kinds(mux_graphdb.reconstruct(log, answers, respondents=respondents)) == []
    result = mux_graphdb.reconstruct(log[log.index % 3 > 0], answers, respondents=respondents)
    assert result.run.missing == pytest.approx(1 / 3, abs=0.02)


def test_a_fit_goes_on_where_one_respondent_is_too_few_to_learn_from():
    answers = frame("source,target,layer a,b,x a,c,y a,d,x a,e,y a,f,x")
    result = mux_graphdb.reconstruct(answers, respondents=frame("node a"))
    assert (kinds(result), result.run.missing_edges, len(result.sample(0).ends)) == (["unplaced"], 0, 5)


def test_labels_are_a_second_look_only_if_they_overlap_the_aggregate(survey):
    truth, log, *_ = survey
    labels = truth.links.merge(truth.pairs(np.arange(0, len(truth.ends), 3)))

    def look(*given):
        return estimate(mux_graphdb.reconstruct(*given, directed=True, model="configuration").fit.evidence)

    assert look(log, labels).share == pytest.approx(0.3, abs=0.07)
    assert look(truth.pairs(np.arange(len(truth.ends))), labels) is None
    assert look(truth.pairs(np.arange(len(truth.ends))).merge(labels, how="left")) is None


@pytest.mark.slow
def test_a_share_that_the_data_contradict_is_remarked_on(survey):
    _, log, answers, respondents = survey
    result = mux_graphdb.reconstruct(log, answers, respondents=respondents, directed=True, missing=0.7)
    assert any("speak against" in note for note in result.notes)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"missing": 1}, "--missing is 1; it must be a share"),
        ({"missing": "some"}, "--missing is 'some'"),
        ({"missing": float("nan")}, "--missing is nan"),
        ({"missing": "auto"}, "needs a second look"),
        ({"missing": 0.2, "aggregation": "and"}, "Under AND"),
    ],
)
def test_a_share_that_cannot_be_used_is_refused(arguments, words):
    with refused(words):
        mux_graphdb.reconstruct(frame("source,target,layer a,b,x b,c,y c,d,"), **arguments)


@pytest.mark.parametrize("rows", ["a,b,x b,c,y", "a,b,x b,c,y a,c,", "a,b,x c,d,y", "a,b,x a,c,y a,d, a,e,"])
@pytest.mark.parametrize("directed", [False, True])
def test_tiny_networks_give_chances_and_samples(rows, directed):
    result = mux_graphdb.reconstruct(frame(f"source,target,layer {rows}"), directed=directed, missing=0.5)
    found, (size, edges) = result.missing(100), (len(result.nodes), len(result.fit.evidence.ends))
    assert len(found) == len(all_pairs(size, directed)) - edges
    assert found["chance"].between(0, 1).all()
    assert len(result.sample(0).ends) >= edges
    assert np.isfinite(result.degrees["degree_sd"]).all()


def weeks(count=7, nodes=60, cycle=1):
    """Links that are each pair's habit, with other habits in each step of the `cycle`."""
    rng, ends = np.random.default_rng(0), all_pairs(nodes)
    habits = rng.beta(0.06, 0.8, (len(ends), cycle))[:, np.arange(count) % cycle]
    return replace(
        multiplex(rng.random(habits.shape) < habits, ends, nodes), layers=tuple(f"w{at:02}" for at in range(count))
    )


def test_a_forecast_finds_the_next_window_and_knows_how_well():
    links = weeks().links
    past, coming = links[links["layer"] < "w06"], links[links["layer"] == "w06"]
    result = mux_graphdb.reconstruct(past, known=True)
    found = result.prediction("forecast", len(coming))
    right = len(found.links.merge(coming)) / len(coming)
    assert right > 0.55
    assert found.links["chance"].mean() == pytest.approx(right, abs=0.1)
    assert found.low < len(coming) < found.high
    assert found.links.equals(result.forecast(len(coming)))
    everything = result.forecast(10_000)
    assert (everything["new"] == result.join(everything)["likeliest_layer"].isna()).all()
    assert everything["new"].any()
    # A past window's figures are those of a forecast that never saw it.
    last = past[past["layer"] == "w05"]
    earlier = mux_graphdb.reconstruct(past[past["layer"] < "w05"], known=True).prediction("forecast", len(last))
    assert found.windows["expected"].iloc[-1] == pytest.approx(earlier.expected)
    assert found.windows["right"].iloc[-1] == pytest.approx(len(earlier.links.merge(last)) / len(last), abs=0.03)


@pytest.mark.slow
def test_a_forecast_follows_a_cycle():
    truth = weeks(16, 40, cycle=4)
    past = mux_graphdb.reconstruct(truth.links.query("layer < 'w15'"), known=True)
    assert Forecaster(past.fit.evidence, past.fit.evidence.state > 0).cycle(15) == 4
    coming = truth.links.query("layer == 'w15'")
    assert len(past.forecast(len(coming)).merge(coming)) > 0.45 * len(coming)


def test_a_forecast_says_what_it_lacks():
    with refused("follow each other in time"):
        mux_graphdb.reconstruct(frame("source,target,layer a,b,bus b,c,tube")).forecast()
    with refused("two windows", StateError):
        mux_graphdb.reconstruct(frame("source,target,layer a,b,day1 c,d,day2"), known=True).forecast()
    links = weeks(4).links
    cut = links[(links["layer"] < "w03") | (np.arange(len(links)) % 5 == 0)]
    assert "not over" in mux_graphdb.reconstruct(cut, known=True).prediction("forecast").notes[-1]
